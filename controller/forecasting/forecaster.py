"""History in, forecast out."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasting.model import SignalModel, last_known
from controller.forecasting.series import SIGNALS, Floats, Forecast, Interval, Series
from controller.forecasting.timeline import Timeline

_FIT_DAYS = 84
_YOUNG_DAYS = 2
_AHEAD_DAYS = 9


class Forecaster:
    """A forecast depends only on its arguments: the fitted models are no more than a cache."""

    def __init__(self, zone: ZoneInfo, slot_minutes: int):
        self._zone = zone
        self._slot_minutes = slot_minutes
        self._per_day = 24 * 60 // slot_minutes
        self._fit_slots = _FIT_DAYS * self._per_day
        self.history_slots = self._fit_slots + self._per_day
        self._models: dict[str, tuple[object, SignalModel]] = {}

    def forecast(self, start: datetime, past: Series, ahead: Series) -> Forecast:
        """`past` ends just before `start`. `ahead` starts there, and holds what is known of it."""
        start = start.astimezone(UTC)
        rows = {name: self._signal(name, start, getattr(past, name), getattr(ahead, name)) for name in SIGNALS}
        intervals = {name: Interval(row[1], row[2]) for name, row in rows.items()}
        return Forecast(**{name: row[0] for name, row in rows.items()}, intervals=intervals)

    def _signal(self, name: str, start: datetime, past: Floats, ahead: Floats) -> Floats:
        today = (start.hour * 60 + start.minute) // self._slot_minutes
        now = self._fit_slots + today
        past = past[-now:]
        values = np.concatenate([np.full(now - len(past), np.nan), past, ahead])
        result = np.array([ahead] * 3)
        unknown = np.isnan(ahead)
        if not unknown.any():
            return result
        first = now + int(unknown.argmax())
        if last_known(values[:first]) < 0:
            return result
        fit = self._fit_slots
        if np.count_nonzero(values[:fit] == values[:fit]) < _YOUNG_DAYS * self._per_day:
            fit = first
        key = (start.date(), values[:fit].tobytes())
        if name not in self._models or self._models[name][0] != key:
            origin = start - now * timedelta(minutes=self._slot_minutes)
            timeline = Timeline(origin, self._fit_slots + _AHEAD_DAYS * self._per_day, self._slot_minutes, self._zone)
            self._models[name] = key, SignalModel(values[:fit], timeline)
        rows = self._models[name][1].predict(values[:first], first, len(values))
        result[:, first - now :] = rows if name in ("wind_kw", "price_per_kwh") else np.maximum(rows, 0)
        return np.where(unknown, result, ahead)
