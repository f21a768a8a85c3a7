"""A run of slots laid out by local day and time of day, across clock changes."""

from bisect import bisect_left
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.forecasting.series import Floats


class Timeline:
    """`slots` slots from `start` on."""

    def __init__(self, start: datetime, slots: int, slot_minutes: int, zone: ZoneInfo):
        self.slots = slots
        self.per_hour = 60 // slot_minutes
        self.per_day = 24 * self.per_hour
        slot = timedelta(minutes=slot_minutes)

        def offset_at(index: int) -> int:
            return ((start + index * slot).astimezone(zone).utcoffset() or timedelta()) // slot

        # Asking the zone about every slot would cost more than a fit. Few weeks hold a change.
        offsets = np.empty(slots, dtype=np.intp)
        for first in range(0, slots, 7 * self.per_day):
            end = min(first + 7 * self.per_day, slots)
            offsets[first:end] = offset_at(first)
            if (later := offset_at(end)) != offsets[first]:
                change = bisect_left(range(end), True, first, key=lambda i: offset_at(i) == later)
                offsets[change:end] = later
        self._local: NDArray[np.intp] = np.arange(slots) + offsets - offsets.min()
        self._time_of_day = self._local % self.per_day

    def earlier(self, values: Floats, days: int) -> Floats:
        """For each slot, the value at the same local time that many days before, or NaN."""
        shift = days * self.per_day
        local = np.full(self._local.max() + 1 + shift, np.nan)
        local[self._local[: len(values)] + shift] = values
        return local.take(self._local)

    def usual(self, values: Floats, period_days: int, keep: float) -> Floats:
        """For each slot, the mean at the same local time in earlier periods, or NaN.

        Each week counts `keep` times as much as the next, and its days alike, so that the mean does
        not swing with the weekday. No slot sees its own value, so a model fitted on these means
        meets the same errors in training as in use.
        """
        grid = self._grid(values, period_days)
        known = ~np.isnan(grid)
        weights = _fading(len(grid), period_days, keep)
        with np.errstate(invalid="ignore"):
            means: Floats = (weights @ np.where(known, grid, 0.0)) / (weights @ known)
        # Past the values, the last means are held: later ones would miss some weekdays.
        period, beyond = period_days * self.per_day, int(self._local[len(values) - 1]) + 1
        return means.take(np.minimum(self._local, beyond + (self._local - beyond) % period))

    def daily_range(self, values: Floats, days: int) -> tuple[Floats, Floats]:
        """For each slot, the least and greatest of the last `days` values at that local time.

        They are NaN unless at least half of those are known.
        """
        today = self._local[len(values) - 1] // self.per_day
        grid = self._grid(values, 1)[max(today - days, 0) : today + 1]
        enough = np.where((~np.isnan(grid)).sum(axis=0) >= days / 2, 1.0, np.nan)
        low, high = np.fmin.reduce(grid) * enough, np.fmax.reduce(grid) * enough
        return low[self._time_of_day], high[self._time_of_day]

    def _grid(self, values: Floats, period_days: int) -> Floats:
        """One row a period. An hour that the clocks skip is NaN; a repeated one is its last."""
        period = period_days * self.per_day
        grid = np.full((self._local.max() // period + 1) * period, np.nan)
        grid[self._local[: len(values)]] = values
        return grid.reshape(-1, period)


@lru_cache(maxsize=8)
def _fading(periods: int, period_days: int, keep: float) -> Floats:
    """By period, the weight of each earlier one."""
    age = np.subtract.outer(np.arange(periods), np.arange(periods))
    return np.where(age > 0, keep ** (np.abs(age - 1) * period_days // 7), 0.0)
