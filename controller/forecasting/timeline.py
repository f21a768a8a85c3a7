"""A run of slots laid out by local day and time of day, across clock changes."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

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
            if offset_at(end) != offsets[first]:
                offsets[first:end] = [offset_at(index) for index in range(first, end)]
        self._local = np.arange(slots) + offsets - offsets.min()

    def earlier(self, values: Floats, days: int) -> Floats:
        """For each slot, the value at the same local time that many days before, or NaN."""
        shift = days * self.per_day
        local = np.full(self._local[-1] + self.per_day + shift, np.nan)
        local[self._local[: len(values)] + shift] = values
        return local[self._local]

    def usual(self, values: Floats, period_days: int, keep: float) -> Floats:
        """For each slot, the mean at the same local time in earlier periods, or NaN.

        Each period counts `keep` times as much as the next. No slot sees its own value, so a
        model fitted on these means meets the same errors in training as in use.
        """
        period = period_days * self.per_day
        periods = self._local.max() // period + 1
        grid = np.full(periods * period, np.nan)
        grid[self._local[: len(values)]] = values
        grid = grid.reshape(periods, period)
        known = ~np.isnan(grid)
        age = np.subtract.outer(np.arange(periods), np.arange(periods))
        weights = np.where(age > 0, keep ** np.abs(age), 0.0)
        with np.errstate(invalid="ignore"):
            means: Floats = (weights @ np.where(known, grid, 0.0)) / (weights @ known)
        return means.ravel()[self._local]
