"""History in, forecast out."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasting.cleaning import bridged
from controller.forecasting.fitted import FittedSignal
from controller.forecasting.series import SIGNALS, Floats, Forecast, Interval, Series
from controller.forecasting.timeline import Timeline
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
        rows = {name: self._signal(name, joined(name), span) for name in SIGNALS}
        intervals = {name: Interval(row[1], row[2]) for name, row in rows.items()}
        return Forecast(**{name: row[0] for name, row in rows.items()}, intervals=intervals)

    def _signal(self, name: str, values: Floats, span: _Span) -> Floats:
        """Rows of forecast, low and high. What `values` holds from now on is kept as it is."""
        unknown = np.isnan(values)
        given, wanted = values[span.now :], unknown[span.now :]
        if not np.count_nonzero(wanted) or unknown[first := int(unknown.argmin())]:
            return np.array([given, given, given])
        gap = span.now + int(wanted.argmax())
        if first > gap:
            return np.array([bridged(given), given, given])
        midnight = max(span.midnight, 0)
        young = midnight - np.count_nonzero(unknown[:midnight]) < _YOUNG_DAYS * self._day
        # Cutting off the unknown beginning makes a short past and a padded one the same.
        terms = None if span.terms is None else span.terms[:, first:]
        fitted = self._fitted(
            name,
            values[first : gap if young else midnight],
            terms,
            span.start + first * self._slot,
            max(len(values), span.midnight + _REACH_DAYS * self._day) - first,
        )
        rows = np.empty((3, len(given)))
        rows[:, gap - span.now :] = fitted.predict(values[first:gap], len(values) - first, terms)
        return np.where(wanted, rows, given)

    def _fitted(
        self, name: str, values: Floats, terms: Floats | None, start: datetime, slots: int
    ) -> FittedSignal:
        terms = None if terms is None else terms[:, : len(values)]
        key = (start, slots, values.tobytes(), None if terms is None else terms.tobytes())
        if name not in self._fits or self._fits[name][0] != key:
            timeline = _timeline(start, slots, self._slot_minutes, self._zone)
            self._fits[name] = key, FittedSignal(values, terms, timeline)
        return self._fits[name][1]
