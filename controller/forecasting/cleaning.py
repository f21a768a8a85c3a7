"""Outliers and gaps."""

import math
from dataclasses import dataclass

import numpy as np

from controller.forecasting.local_days import Timeline
from controller.forecasting.series import Floats

_UNUSUAL_SHARE = 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Fences:
    """By slot of a timeline, the range outside which a value is taken for an outlier."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, values: Floats, timeline: Timeline) -> "Fences":
        """The usual range, widened by its own width on each side.

        What was seen at the same time a day or a week before is usual too, so a short daily or
        weekly peak is learned from its second occurrence on.
        """
        ordered = np.sort(values[~np.isnan(values)])
        if len(ordered) < timeline.per_day:
            return cls(np.full(timeline.slots, -np.inf), np.full(timeline.slots, np.inf))
        rank = int(_UNUSUAL_SHARE * len(ordered))
        low, high = ordered[rank], ordered[-1 - rank]
        yesterday, last_week = timeline.earlier(values, 1), timeline.earlier(values, 7)
        return cls(
            np.fmin(np.fmin(yesterday, last_week), low) - (high - low),
            np.fmax(np.fmax(yesterday, last_week), high) + (high - low),
        )

    def inside(self, values: Floats) -> Floats:
        """The timeline's first `values`, with NaN for the outliers.

        If the last two are both outside, the signal has really moved, and that run is kept.
        """
        outside = (values < self.low[: len(values)]) | (values > self.high[: len(values)])
        if not np.count_nonzero(outside):
            return values
        known = np.flatnonzero(~np.isnan(values))
        if outside[known[-2:]].all():
            outside[known[~outside[known]].max(initial=0) :] = False
        return np.where(outside, np.nan, values)


def last_known(values: Floats) -> int:
    """The index of the last value that is not NaN, or −1."""
    if len(values) and not math.isnan(values[-1]):
        return len(values) - 1
    return int(np.flatnonzero(~np.isnan(values)).max(initial=-1))


def bridged(values: Floats) -> Floats:
    """Gaps filled by straight lines, and the ends by the nearest value. One must be known."""
    missing = np.isnan(values)
    if not np.count_nonzero(missing):
        return values
    known = np.flatnonzero(~missing)
    return np.interp(np.arange(len(values)), known, values[known])


def trailing_mean(values: Floats, slots: int) -> Floats:
    """The mean of the known values among each slot and those before it, `slots` in all.

    The first window stands in for the shorter ones before it, which would hold only part of a
    daily or weekly cycle.
    """
    known = ~np.isnan(values)
    totals = np.cumsum([np.where(known, values, 0.0), known], axis=1)
    totals[:, slots:] = totals[:, slots:] - totals[:, :-slots]
    whole = min(int(known.argmax()) + slots, len(values)) - 1
    totals[:, :whole] = totals[:, whole, None]
    means: Floats = totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
    return means
