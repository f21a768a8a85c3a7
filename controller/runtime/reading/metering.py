"""The import as the utility meters it: means over its intervals, and each period's peak."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import get_args

from adapters.local_time import day_start, slot_start
from config.feeds import Weekday
from config.plant import DemandChargeConfig
from config.schema import SiteConfig
from controller.history.records import SlotRecord
from controller.scheduling.policy import Peak
from controller.site import period_id, with_given_peaks

# An interval counts as measured if this share of it was.
_ENOUGH = 0.5
# So late in an interval, what it has saved up is not spent: the next one starts with nothing, and
# an engine needs time to rise.
_LEAD = timedelta(minutes=3)
_MARGIN = 0.002
_CHUNK = timedelta(days=31)


@dataclass(slots=True)
class Metered:
    """Stored across restarts."""

    start: datetime | None = None
    good_s: float = 0.0
    kw_s: float = 0.0
    """The open interval."""
    peaks: dict[str, Peak] = field(default_factory=dict)
    """By a charge's period, times and given peak, so it outlasts a change of price or order."""


class Meter:
    def __init__(self, config: SiteConfig, saved: Metered) -> None:
        self._config, self._saved = config, saved
        self._minutes = config.grid.metering_minutes
        self._interval = timedelta(minutes=self._minutes)
        self._zone = config.site.timezone
        self._charges = {_key(charge): charge for charge in config.grid.demand_charges}
        saved.peaks = {key: peak for key, peak in saved.peaks.items() if key in self._charges}
        self._now: datetime | None = None
        self._missed: tuple[datetime, float] | None = None
        self.unsaved = False

    def recall(
        self, slots: Callable[[datetime, datetime], Iterable[SlotRecord]], until: datetime
    ) -> None:
        """Take from the history the peaks that the state lacks, as for a charge that is new.

        A given peak replaces what was measured up to its day, so that a wrong one can be mended.
        """
        day = until.astimezone(self._zone).date()
        for key, charge in self._charges.items():
            if self._saved.peaks.get(key, Peak()).period == (period := period_id(charge, day)):
                continue
            first = day.replace(month=1 if charge.period == "year" else day.month, day=1)
            if charge.peak_date and period_id(charge, charge.peak_date) == period:
                first = charge.peak_date + timedelta(days=1)
            since, peak_kw = day_start(first, self._zone), 0.0
            while since < until:
                read = slots(since, since := min(since + _CHUNK, until))
                peak_kw = max([peak_kw, *(self._sure_peak_kw(charge, slot) for slot in read)])
            self._saved.peaks[key] = Peak(peak_kw, period)

    def add(self, since: datetime, until: datetime, grid_kw: float | None) -> Iterator[float]:
        """Account for that time, and yield the mean of each interval that ends in it."""
        saved, self._now = self._saved, until
        while self._charges and since < until:
            start = slot_start(since, self._minutes)
            if saved.start != start:
                saved.start, saved.good_s, saved.kw_s = start, 0.0, 0.0
            reached = min(end := start + self._interval, until)
            if grid_kw is not None:
                saved.good_s += (seconds := (reached - since).total_seconds())
                saved.kw_s += max(grid_kw, 0.0) * seconds
            if reached == end and saved.good_s >= _ENOUGH * self._interval.total_seconds():
                self._bill(start, saved.kw_s / saved.good_s)
                yield saved.kw_s / saved.good_s
            since = reached

    def note_rise(self, since: datetime, until: datetime, rise_kw: float) -> None:
        """The load rose between two samples, perhaps just after the first. The worst one counts."""
        start = slot_start(until, self._minutes)
        missed_kw_s = rise_kw * (until - max(since, start)).total_seconds()
        if self._missed is None or self._missed[0] != start or missed_kw_s > self._missed[1]:
            self._missed = start, max(missed_kw_s, 0.0)

    def peaks(self, at: datetime) -> tuple[Peak, ...]:
        """By charge, in the periods of that time, with any that the site file gives."""
        peaks = []
        for charge in self._config.grid.demand_charges:
            known = self._saved.peaks.get(_key(charge), Peak())
            period = period_id(charge, at.astimezone(self._zone))
            peaks.append(known if known.period == period else Peak(0.0, period))
        return with_given_peaks(self._config, peaks, at)

    def billed_kw(self) -> float | None:
        """The lowest peak of the charges that count now. None if none does."""
        if (now := self._now) is None:
            return None
        pairs = zip(self.peaks(now), self._config.grid.demand_charges, strict=True)
        return min((peak.kw for peak, charge in pairs if self._counts(charge, now)), default=None)

    def held_kw(self, accepted_kw: float | None) -> float:
        """The peak that the plan accepted, or the one already billed if that is higher."""
        billed_kw = self.billed_kw()
        return math.inf if accepted_kw is None or billed_kw is None else max(accepted_kw, billed_kw)

    def allowed_kw(self, peak_kw: float, now: datetime) -> float:
        """The import from now on with which this interval's mean comes to that peak."""
        saved, start = self._saved, slot_start(now, self._minutes)
        aim_kw, left = (1 - _MARGIN) * peak_kw, start + self._interval - now
        if saved.start != start or peak_kw == math.inf:
            return aim_kw
        left_s = max(left.total_seconds(), self._config.control.sample_s)
        used_kw_s = saved.kw_s + (
            self._missed[1] if self._missed and self._missed[0] == start else 0
        )
        allowed_kw = max(aim_kw + (aim_kw * saved.good_s - used_kw_s) / left_s, 0.0)
        return min(allowed_kw, aim_kw) if left <= _LEAD else allowed_kw

    def _bill(self, start: datetime, mean_kw: float) -> None:
        for key, charge in self._charges.items():
            known = self._saved.peaks.get(key, Peak())
            period = period_id(charge, start.astimezone(self._zone))
            if self._counts(charge, start) and (known.period != period or mean_kw > known.kw):
                self._saved.peaks[key], self.unsaved = Peak(mean_kw, period), True

    def _sure_peak_kw(self, charge: DemandChargeConfig, slot: SlotRecord) -> float:
        """What the utility is sure to have billed. With too high a peak we would allow a rise."""
        length = timedelta(hours=slot.site.slot_hours)
        moments = slot.start, slot.start + length - timedelta(minutes=1)
        if slot.origin != "measured" or not all(self._counts(charge, at) for at in moments):
            return 0.0
        if slot.peak_kw is not None:
            return slot.peak_kw
        is_mean = length >= self._interval and "load" not in slot.estimated
        return (slot.grid_kw or 0.0) * is_mean

    def _counts(self, charge: DemandChargeConfig, at: datetime) -> bool:
        (first, end), local = charge.minutes, at.astimezone(self._zone)
        return (
            (local.hour * 60 + local.minute - first) % 1440 < ((end - first) % 1440 or 1440)
            and (not charge.weekdays or get_args(Weekday)[local.weekday()] in charge.weekdays)
            and (not charge.months or local.month in charge.months)
        )


def _key(charge: DemandChargeConfig) -> str:
    times = f"{charge.period} {charge.minutes} {sorted(charge.weekdays)} {sorted(charge.months)}"
    return f"{times} {charge.peak_kw} {charge.peak_date}" if charge.peak_date else times
