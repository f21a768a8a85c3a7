"""The import as the utility meters it: means over its intervals, and each period's peak."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from adapters.local_time import slot_start
from config.plant import DemandChargeConfig
from config.schema import SiteConfig
from controller.history.records import SlotRecord
from controller.scheduling.policy import Peak
from controller.site import period_id, site_inputs

# An interval counts as measured if this share of it was.
_ENOUGH = 0.5
# So late in an interval, what it has saved up is not spent: the next one starts with nothing, and
# an engine needs time to rise.
_LEAD = timedelta(minutes=3)
_MARGIN = 0.002


@dataclass(slots=True)
class Metered:
    """Stored across restarts."""

    start: datetime | None = None
    good_s: float = 0.0
    kw_s: float = 0.0
    """The open interval."""
    peaks: dict[str, Peak] = field(default_factory=dict)
    """By a charge's period and times, so that it outlasts a change of price or order."""


class Meter:
    def __init__(self, config: SiteConfig, saved: Metered) -> None:
        self._config, self._saved = config, saved
        self._minutes = config.grid.metering_minutes
        self._interval = timedelta(minutes=self._minutes)
        self._keys = [_key(charge) for charge in config.grid.demand_charges]
        self._calendar: tuple[datetime, list[tuple[str, int, bool]]] | None = None
        self._now: datetime | None = None
        self._missed: tuple[datetime, float] | None = None
        self.unsaved = False

    def remember(self, slots: Iterable[SlotRecord]) -> None:
        """Take from the history the peaks that the state lacks, as for a charge that is new."""
        lacking = set(self._keys) - self._saved.peaks.keys()
        for slot in slots if lacking else ():
            mean_kw = slot.grid_kw if slot.peak_kw is None else slot.peak_kw
            if slot.origin == "measured" and mean_kw is not None:
                self._bill(slot.start, mean_kw, lacking)

    def add(self, since: datetime, until: datetime, grid_kw: float | None) -> Iterator[float]:
        """Account for that time, and yield the mean of each interval that ends in it."""
        saved, self._now = self._saved, until
        while self._keys and since < until:
            start = slot_start(since, self._minutes)
            if saved.start != start:
                saved.start, saved.good_s, saved.kw_s = start, 0.0, 0.0
            reached = min(end := start + self._interval, until)
            if grid_kw is not None:
                saved.good_s += (seconds := (reached - since).total_seconds())
                saved.kw_s += max(grid_kw, 0.0) * seconds
            if reached == end and saved.good_s >= _ENOUGH * self._interval.total_seconds():
                self._bill(start, saved.kw_s / saved.good_s, set(self._keys))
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
        for charge, (key, period, _) in zip(
            self._config.grid.demand_charges, self._standing(at), strict=True
        ):
            known = self._saved.peaks.get(key, Peak())
            given = charge.peak_date is not None and period_id(charge, charge.peak_date) == period
            measured_kw = known.kw if known.period == period else 0.0
            peaks.append(Peak(max(measured_kw, (charge.peak_kw or 0.0) * given), period))
        return tuple(peaks)

    def billed_kw(self) -> float | None:
        """The lowest peak of the charges that count now. None if none does."""
        if self._now is None:
            return None
        pairs = zip(self.peaks(self._now), self._standing(self._now), strict=True)
        return min((peak.kw for peak, (_, _, counts) in pairs if counts), default=None)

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

    def _bill(self, start: datetime, mean_kw: float, keys: set[str]) -> None:
        for key, period, counts in self._standing(start):
            known = self._saved.peaks.get(key, Peak())
            if key in keys and counts and (known.period != period or mean_kw > known.kw):
                self._saved.peaks[key], self.unsaved = Peak(max(mean_kw, 0.0), period), True

    def _standing(self, at: datetime) -> list[tuple[str, int, bool]]:
        """By charge: its key, its period then, and whether that slot counts."""
        if not self._keys:
            return []
        start = slot_start(at, self._config.site.slot_minutes)
        if self._calendar is None or self._calendar[0] != start:
            slot = site_inputs(self._config, start, *np.zeros((4, 1)))
            assert slot.period is not None and slot.charged is not None
            rows = zip(self._keys, slot.period[0].tolist(), slot.charged[0].tolist(), strict=True)
            self._calendar = start, list(rows)
        return self._calendar[1]


def _key(charge: DemandChargeConfig) -> str:
    return f"{charge.period} {charge.minutes} {sorted(charge.weekdays)} {sorted(charge.months)}"
