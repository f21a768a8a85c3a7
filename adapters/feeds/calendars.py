"""When a source's prices are due, and for how long each holds."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.intervals import Floats, Intervals, moment
from adapters.local_time import published_until, slot_start

# Auctions are often late by an hour, and aWATTar is said to publish at 14:00.
OVERDUE_AFTER = timedelta(hours=3)
_FOR_EVER_S = 2**40


class Calendar:
    """When a source's prices are due: tomorrow's at `published_at`, or only ever those for now."""

    def __init__(self, zone: ZoneInfo, published_at: time | None, slot_minutes: int):
        self.zone, self.published_at, self._slot_minutes = zone, published_at, slot_minutes

    def means(self, prices: Intervals, start: datetime, slots: int) -> Floats:
        return prices.slot_means(int(start.timestamp()), self._slot_minutes * 60, slots)

    def slots_due(self, start: datetime, at: datetime) -> int:
        """How many slots from `start` have been published by then."""
        if self.published_at is None:
            return 1
        until = published_until(at, self.zone, self.published_at)
        return max((until - start) // timedelta(minutes=self._slot_minutes), 0)

    def missing(
        self, prices: Intervals, now: datetime, grace: timedelta = OVERDUE_AFTER
    ) -> str | None:
        """What should have been published by `grace` ago and is not there, in words."""
        start = slot_start(now, self._slot_minutes)
        slots = max(self.slots_due(start, now - grace), 1)
        if not len(gaps := np.flatnonzero(np.isnan(self.means(prices, start, slots)))):
            return None
        first = start + timedelta(minutes=self._slot_minutes * int(gaps[0]))
        if first == start:
            return "no price for now"
        return f"the prices from {first.astimezone(self.zone):%Y-%m-%d %H:%M %Z} are overdue"

    def matters_since(self, prices: Intervals, now: datetime) -> datetime:
        """A price that ended before this has no bearing on now."""
        return now


class StandingCalendar(Calendar):
    """For prices that each hold until the next, as a fuel's do."""

    def means(self, prices: Intervals, start: datetime, slots: int) -> Floats:
        return super().means(prices.known().held_until(_FOR_EVER_S), start, slots)

    def matters_since(self, prices: Intervals, now: datetime) -> datetime:
        begun = prices.known().start_s[prices.known().start_s <= now.timestamp()]
        return moment(begun[-1] if len(begun) else 0)
