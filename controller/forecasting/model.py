"""One signal's model: its usual daily and weekly shape, and how departures from them fade.

With a = signal − shapes, the change of a from the last known slot to each lead is a ridge
regression on the last day of a. With no history the weights stay at their prior, and the forecast
is the last value carried along the shapes.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.forecasting.cleaning import Fences, bridged, quantiles, trailing_mean
from controller.forecasting.series import INTERVAL_COVERAGE, Floats
from controller.forecasting.timeline import Timeline

# Weights are fitted at these leads, and interpolated between them.
_LEAD_HOURS = (1, 2, 3, 5, 8, 12, 16, 20, 24, 36, 72, 168)
_DAY_KEEP = 0.9
_WEEK_KEEP = 0.85
_LEVEL_DAYS = 14
# The prior counts as this many independent cases. Cases closer together than their lead overlap.
_PRIOR_CASES = 2.0
_INTERVAL_DAYS = 28


class SignalModel:
    """Fitted on `values`, the first slots of `timeline`. It forecasts the timeline's later ones."""

    def __init__(self, values: Floats, timeline: Timeline):
        self._per_day = timeline.per_day
        self._fences = Fences.around(values, timeline)
        values = self._fences.inside(values)
        daily = timeline.usual(values - trailing_mean(values, self._per_day), 1, _DAY_KEEP)
        has_shape = ~np.isnan(daily[: len(values)])
        daily = _filled(daily)
        rest = values - daily[: len(values)]
        rest = np.where(has_shape, rest - trailing_mean(rest, 7 * self._per_day), np.nan)
        weekly = _filled(timeline.usual(rest, 7, _WEEK_KEEP))
        self._shapes = np.stack([daily, weekly])
        self._shape = daily + weekly
        departure = values - self._shape[: len(values)]
        level = _filled(trailing_mean(values, _LEVEL_DAYS * self._per_day))
        self._level = np.concatenate([level, np.full(timeline.slots - len(level), level[-1])])
        self._fit(np.where(has_shape, departure, np.nan), timeline)

    def _fit(self, departure: Floats, timeline: Timeline) -> None:
        day = self._per_day
        leads = np.array(sorted({1, *(hours * timeline.per_hour for hours in _LEAD_HOURS)}))
        filled = _filled(departure)
        cases = len(departure) - day - 1
        origins = slice(day, day + cases)
        windows = sliding_window_view(filled, day + 1)[:cases]
        common = self._origin_features(windows.T, origins)
        padded = np.concatenate([departure, np.full(leads[-1], np.nan)])
        rows = np.empty((len(leads), len(common) + 4, cases))
        rows[:, :-4] = common
        for row, lead in zip(rows, leads, strict=True):
            targets = slice(day + lead, day + lead + cases)
            row[-4:-2] = self._shapes[:, targets] - self._shapes[:, origins]
            row[-2] = windows[:, (lead - 1) % day + 1] - filled[origins]
            row[-1] = padded[targets] - departure[origins]
        usable = ~np.isnan(rows[:, -1])
        rows[:, -1][~usable] = 0.0
        rows *= usable[:, None]
        weights = _ridge(rows, usable.sum(axis=1), leads)
        recent = slice(-_INTERVAL_DAYS * day, None)
        errors = rows[:, -1, recent] - (weights[:, None] @ rows[:, :-1, recent])[:, 0]
        bands = [_band(error[use], day) for error, use in zip(errors, usable[:, recent])]
        self._table = _between(tuple(leads)) @ np.hstack([weights, np.nan_to_num(bands)])

    def _origin_features(self, windows: Floats, origins: slice | int) -> Floats:
        features = _filters(self._per_day) @ windows
        features[-1] -= self._level[origins]
        return np.concatenate([features, self._shapes[:, origins]])

    def predict(self, values: Floats, first: int, end: int) -> Floats:
        """Rows of forecast, low and high for slots `first` to `end`, from the `values` before."""
        day = self._per_day
        origin = last_known(values)
        window = self._fences.inside(values[max(origin - day, 0) : origin + 1], max(origin - day, 0))
        if np.isnan(window[-1]) and not np.isnan(window).all():
            return self.predict(values[:origin], first, end)
        window = window - self._shape[origin + 1 - len(window) : origin + 1]
        if len(window) <= day:
            window = np.concatenate([np.full(day + 1 - len(window), np.nan), window])
        window = _filled(window)
        steps = np.arange(first - origin - 1, end - origin - 1)
        table = self._table.take(steps, axis=0, mode="clip").T
        shapes = self._shapes[:, first:end] - self._shapes[:, origin, None]
        point = (
            self._shape[first:end]
            + window[-1]
            + self._origin_features(window, origin) @ table[:-5]
            + table[-5] * shapes[0]
            + table[-4] * shapes[1]
            + table[-3] * (window[steps % day + 1] - window[-1])
        )
        return np.array([point, point + table[-2], point + table[-1]])


def last_known(values: Floats) -> int:
    """The index of the last value that is not NaN, or −1."""
    if len(values) and values[-1] == values[-1]:
        return len(values) - 1
    return int(np.flatnonzero(~np.isnan(values)).max(initial=-1))


def _filled(values: Floats) -> Floats:
    return np.zeros(len(values)) if np.isnan(values).all() else bridged(values)


def _band(errors: Floats, least: int) -> Floats:
    if len(errors) < least:
        return np.full(2, np.nan)
    return quantiles(errors, ((1 - INTERVAL_COVERAGE) / 2, (1 + INTERVAL_COVERAGE) / 2))


def _ridge(rows: Floats, counts, leads) -> Floats:
    gram = rows @ rows.transpose(0, 2, 1)
    features = np.arange(rows.shape[1] - 1)
    squares = gram[:, features, features]
    penalty = squares * (_PRIOR_CASES * leads / np.maximum(counts, 1))[:, None]
    gram[:, features, features] += penalty + 1e-9 * squares.max() + 1e-12
    return np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[..., 0]


@cache
def _filters(day: int) -> Floats:
    last = np.eye(day + 1)[::-1]
    hour = day // 24
    mean = last[:day].mean(axis=0)
    return np.array([last[0] - last[1], last[0] - last[3 * hour], last[0] - last[day], last[0] - mean, last[0]])


@cache
def _between(leads: tuple[int, ...]) -> Floats:
    every = np.arange(1, leads[-1] + 1)
    return np.array([np.interp(every, leads, row) for row in np.eye(len(leads))]).T
