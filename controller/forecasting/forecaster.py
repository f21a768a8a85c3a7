"""History in, forecast out."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasting.cleaning import bridged
from controller.forecasting.fitted import FittedSignal
from controller.forecasting.local_days import Timeline
from controller.forecasting.model import OPEN, WARY
from controller.forecasting.series import Bools, Floats, Forecast, Interval, Series
from controller.forecasting.weather import weather_terms

_FIT_DAYS = 84
# With less history than this, every new slot matters, so it is fitted at once.
_YOUNG_DAYS = 2
# One fit serves a day of decisions, each of which looks up to a week and a slot ahead.
_REACH_DAYS = 9

_timeline = lru_cache(maxsize=2)(Timeline)


@dataclass(frozen=True, slots=True, eq=False)
class _Span:
    """The slots that a forecast reads and fills. `midnight` and `now` count from `start`."""

    start: datetime
    midnight: int
    now: int
    terms: Floats | None
    surprises: dict[str, float] = field(default_factory=dict)
    """Filled in as each signal is forecast."""


class Forecaster:
    """Refits at each UTC midnight, on the twelve weeks before it.

    A forecast depends only on the arguments of its call. The fits are no more than a cache.
    """

    def __init__(self, zone: ZoneInfo, slot_minutes: int):
        self._zone = zone
        self._slot_minutes = slot_minutes
        self._slot = timedelta(minutes=slot_minutes)
        self._day = 24 * 60 // slot_minutes
        self.history_slots = (_FIT_DAYS + 1) * self._day
        self._fits: dict[str, tuple[object, FittedSignal]] = {}

    def forecast(self, start: datetime, past: Series, ahead: Series) -> Forecast:
        """`past` ends just before `start`. `ahead` starts there, with what is known of it."""
        start = start.astimezone(UTC)
        today = (start.hour * 60 + start.minute) // self._slot_minutes
        now = min(len(past), _FIT_DAYS * self._day + today)
        skipped = len(past) - now

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(past, name)[skipped:], getattr(ahead, name)])

        terms = None
        if not np.isnan(past.temperature_c[skipped:]).all():
            terms = weather_terms(joined("temperature_c"), joined("wind_speed_m_per_s"))
        span = _Span(start - now * self._slot, now - today, now, terms)
        prices, no_news = joined("price_per_kwh"), np.zeros(now + len(ahead))
        price_rows = self._signal("price_per_kwh", prices, no_news, span)
        prices[now:] = price_rows[0]
        dear = self._dear(prices, no_news, span)
        rows = {
            "load_kw": self._signal("load_kw", joined("load_kw"), dear, span),
            "wind_kw": self._signal("wind_kw", joined("wind_kw"), dear, span),
            "heat_kw": self._signal("heat_kw", joined("heat_kw"), no_news, span),
            "price_per_kwh": price_rows,
        }
        intervals = {name: Interval(row[1], row[2]) for name, row in rows.items()}
        points = {name: row[0] for name, row in rows.items()}
        return Forecast(**points, intervals=intervals, surprises=span.surprises)

    def _signal(self, name: str, values: Floats, dear: Floats, span: _Span) -> Floats:
        """Rows of forecast, low and high. What `values` holds from now on is kept as it is."""
        unknown = np.isnan(values)
        given, wanted = values[span.now :], unknown[span.now :]
        if not np.count_nonzero(wanted) or unknown[first := int(unknown.argmin())]:
            return np.array([given, given, given])
        gap = span.now + int(wanted.argmax())
        if first > gap:
            return np.array([bridged(given), given, given])
        end = gap if self._is_young(unknown, span) else span.midnight
        fitted = self._fitted(name, values, dear, span, slice(first, end))
        terms = None if span.terms is None else span.terms[:, first:]
        rows = np.empty((3, len(given)))
        rows[:, gap - span.now :] = fitted.predict(values[first:gap], dear[first:], terms)
        if not math.isnan(surprise := fitted.surprise(values[first:gap])):
            span.surprises[name] = surprise
        return np.where(wanted, rows, given)

    def _dear(self, prices: Floats, no_news: Floats, span: _Span) -> Floats:
        """By slot, how unusually high the price is."""
        unknown = np.isnan(prices)
        if self._is_young(unknown, span):
            return no_news
        first = int(unknown.argmin())
        fitted = self._fitted("price_per_kwh", prices, no_news, span, slice(first, span.midnight))
        return np.concatenate([no_news[:first], fitted.unusual(prices[first:])])

    def _is_young(self, unknown: Bools, span: _Span) -> bool:
        before = unknown[: max(span.midnight, 0)]
        return bool(len(before) - np.count_nonzero(before) < _YOUNG_DAYS * self._day)

    def _fitted(
        self, name: str, values: Floats, dear: Floats, span: _Span, part: slice
    ) -> FittedSignal:
        """`part` begins at the first known value, so a short past and a padded one are the same."""
        start = span.start + part.start * self._slot
        slots = max(len(values), span.midnight + _REACH_DAYS * self._day) - part.start
        values, dear = values[part], dear[part]
        terms = None if span.terms is None else span.terms[:, part]
        key = (start, slots, values.tobytes(), dear.tobytes(), terms is None or terms.tobytes())
        if name not in self._fits or self._fits[name][0] != key:
            timeline = _timeline(start, slots, self._slot_minutes, self._zone)
            prior = WARY if name == "heat_kw" else OPEN
            self._fits[name] = key, FittedSignal(values, dear, terms, timeline, prior)
        return self._fits[name][1]
