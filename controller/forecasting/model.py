"""One signal's model: its usual shape, and how departures from that shape go on.

The departure's change from the last known slot to each lead is a regression on the last two days'
departures, and on the price's. With no history the weights are zero, and the last value is carried
along the shape.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from controller.forecasting import regression
from controller.forecasting.cleaning import bridged, last_known, trailing_mean
from controller.forecasting.local_days import Timeline
from controller.forecasting.series import Floats
from controller.forecasting.shape import usual_shapes

# Weights are fitted at these leads, and interpolated between them.
_LEAD_HOURS = (1, 2, 3, 6, 12, 18, 24, 48, 168)
_LEVEL_DAYS = 14
_INTERVAL_DAYS = 42
# Neighbouring cases say nearly the same. Every fifth still visits each time of day in turn.
_STRIDE = 5
# The features are the five of `_design`, then the price's two.
_LEVEL = 3

OPEN = regression.Prior(deviation=0.5)
WARY = regression.Prior(deviation=0.2, doubt=np.array([0, 0, 0, 2.0, 2.0, 2.0, 2.0]))
"""For a signal that drifts with the season. Its slow features show patterns that do not last."""


class SignalModel:
    """Fitted on `values`, the first slots of `timeline`. It forecasts the timeline's later ones.

    `dear` is by slot how unusually high the price is, on a scale of about ±1. Day-ahead prices
    carry the market's own forecasts: an unusually cheap afternoon is often windy or sunny.
    """

    def __init__(self, values: Floats, dear: Floats, timeline: Timeline, prior: regression.Prior):
        self._day = timeline.per_day
        daily, weekly = usual_shapes(values, timeline)
        self._shape = daily + weekly
        departure = values - self._shape[: len(values)]
        levels = bridged(trailing_mean(departure, _LEVEL_DAYS * self._day))
        design = _design(self._day)
        self.usual = self._shape + levels.take(np.arange(timeline.slots), mode="clip")
        self.spread = float(np.nanmean(np.abs(departure - levels)))
        weights, bands = _fit(departure, daily, levels, self.spread * dear, self._day, prior)
        weights = design.between @ weights
        weights, (change, last) = weights[:, :-2], self.spread * weights[:, -2:].T
        self._price_weights = np.array([change, last - change])
        # Every feature is linear in the window, so each lead's forecast is one row of a matrix.
        self._matrix = (weights[:, None] @ design.filters)[:, 0]
        self._matrix[:, -1] += 1.0
        low, high = (np.interp(design.every_lead, design.leads, side) for side in bands)
        self._offsets = np.array([np.zeros(len(low)), low, high]) - weights[:, _LEVEL] * levels[-1]

    def predict(self, values: Floats, dear: Floats) -> Floats:
        """Rows of forecast, low and high for the slots from the end of `values` to `dear`'s."""
        known, now, end = last_known(values) + 1, len(values), len(dear)
        width = self._matrix.shape[1]
        first = max(known - width, 0)
        window = bridged(values[first:known] - self._shape[first:known])
        if len(window) < width:
            window = np.concatenate([np.full(width - len(window), window[0]), window])
        steps = np.arange(now - known, end - known)
        departure = self._matrix.take(steps, axis=0, mode="clip") @ window
        then, last = self._price_weights.take(steps, axis=1, mode="clip")
        point = self._shape[now:end] + departure + then * dear[now:] + last * dear[known - 1]
        rows: Floats = point + self._offsets.take(steps, axis=1, mode="clip")
        return rows


def _fit(
    departure: Floats,
    daily: Floats,
    levels: Floats,
    dear: Floats,
    day: int,
    prior: regression.Prior,
) -> tuple[Floats, Floats]:
    """The weights by fitted lead, and rows of the low and high ends of their recent errors."""
    design, slots = _design(day), len(departure)
    # The first day's shape is its own, so its departures say nothing.
    origins = np.arange(day, slots, _STRIDE)
    windows = bridged(departure).take(np.arange(-2 * day, 1)[:, None] + origins, mode="clip")
    features = design.filters[design.leads - 1] @ windows
    features[:, _LEVEL] -= levels[origins]
    outcomes = np.append(departure + daily[:slots], np.nan)
    ends = design.leads[:, None] + origins
    # Beyond a day ahead, prices are seldom known when the forecast is made.
    dearer = (dear.take(ends, mode="clip") - dear[origins]) * (design.leads <= day)[:, None]
    prices = np.stack(np.broadcast_arrays(dearer, dear[origins]), axis=1)
    features = np.concatenate([features, prices], axis=1)
    # In use the daily shape is as old as the last fit, so it must be as old in training.
    midnights = (ends - slots) // day - (origins - slots) // day
    targets = outcomes.take(ends, mode="clip") - daily[ends - midnights * day] - departure[origins]
    overlap = np.maximum(design.leads / _STRIDE, 1)
    weights = regression.fit(features, targets, overlap, prior)
    errors = targets - regression.predict(weights, features)
    return weights, regression.bands(errors[:, -_INTERVAL_DAYS * day // _STRIDE :], overlap)


@dataclass(frozen=True, slots=True, eq=False)
class _Design:
    """What all models with the same slot length share. Leads are in slots."""

    leads: NDArray[np.intp]
    every_lead: NDArray[np.intp]
    between: Floats
    """Interpolates from `leads` to `every_lead`."""
    filters: Floats
    """By lead and feature, the weights on a window's slots that make the feature."""


@cache
def _design(day: int) -> _Design:
    leads = np.array(sorted({1, *(hours * day // 24 for hours in _LEAD_HOURS)}))
    every_lead = np.arange(1, leads[-1] + 1)
    between = np.array([np.interp(every_lead, leads, row) for row in np.eye(len(leads))]).T
    ago = np.eye(2 * day + 1)[::-1]
    today, yesterday = ago[:day].mean(axis=0), ago[day : 2 * day].mean(axis=0)
    features = np.broadcast_arrays(
        ago[0] - ago[1],  # the last slot's change
        ago[0] - ago[day // 8],  # the last three hours' change
        (ago[0] - today) - (ago[day] - yesterday),  # how today is turning, against yesterday
        ago[0],  # less the level: the pull back to normal
        ago[-every_lead % day] - ago[day],  # yesterday's change over the same hours
    )
    return _Design(leads, every_lead, between, np.stack(features, axis=1))
