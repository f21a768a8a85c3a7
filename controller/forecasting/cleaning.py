"""Outliers and gaps."""

from dataclasses import dataclass

import numpy as np

from controller.forecasting.series import Floats
from controller.forecasting.timeline import Timeline

_USUAL_RANGE = (0.05, 0.95)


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
        if np.count_nonzero(~np.isnan(values)) < timeline.per_day:
            return cls(np.full(timeline.slots, -np.inf), np.full(timeline.slots, np.inf))
        low, high = quantiles(values[~np.isnan(values)], _USUAL_RANGE)
        yesterday, last_week = timeline.earlier(values, 1), timeline.earlier(values, 7)
        return cls(
            np.fmin(np.fmin(yesterday, last_week), low) - (high - low),
            np.fmax(np.fmax(yesterday, last_week), high) + (high - low),
        )

    def inside(self, values: Floats, first: int = 0) -> Floats:
        """`values`, which begin at slot `first`, with NaN for the outliers.

        If the last two are both outside, the signal has really moved, and that run is kept.
        """
        end = first + len(values)
        outside = (values < self.low[first:end]) | (values > self.high[first:end])
        if not outside.any():
            return values
        known = np.flatnonzero(~np.isnan(values))
        if len(known) > 1 and outside[known[-2:]].all():
            outside[known[~outside[known]].max(initial=0) :] = False
        return np.where(outside, np.nan, values)


def quantiles(values: Floats, shares: tuple[float, float]) -> Floats:
    """Order statistics along the last axis: `np.quantile` at a fraction of its cost."""
    ranks = [round(share * (values.shape[-1] - 1)) for share in shares]
    return np.sort(values)[..., ranks]


def bridged(values: Floats) -> Floats:
    """Gaps filled by straight lines, and the ends by the nearest value. One must be known."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    known = np.flatnonzero(~missing)
    return np.interp(np.arange(len(values)), known, values[known])


def trailing_mean(values: Floats, slots: int) -> Floats:
    """The mean of the known values among each slot and those before it, `slots` in all.

    The first window stands in for the shorter ones before it, which would hold only part of a
    daily or weekly cycle.
    """
    known = ~np.isnan(values)
    sums = np.concatenate(([0.0], np.cumsum(np.where(known, values, 0.0))))
    counts = np.concatenate(([0], np.cumsum(known)))
    ends = np.maximum(np.arange(1, len(values) + 1), min(int(known.argmax()) + slots, len(values)))
    firsts = np.maximum(ends - slots, 0)
    count = counts[ends] - counts[firsts]
    return (sums[ends] - sums[firsts]) / np.where(count > 0, count, np.nan)
