"""Building the report of a day, or of any period, from the history."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from config.schema import SiteConfig
from controller.history.store import History
from controller.reports import incidents
from controller.reports.causes import REPLAYS, Causes, replayed_causes
from controller.reports.comparison import Comparison, Report, Shadow
from controller.reports.hindsight import compared
from controller.reports.ledger import stretches
from controller.reports.period import Period
from controller.reports.recorded import Recorded
from controller.reports.slots import priced_slots, reported_slots

Progress = Callable[[int, int], None]

DAY_GAP, RANGE_GAP = 1e-4, 1e-3
LEAST_TIME_LIMIT_S, TIME_LIMIT_S_PER_DAY = 30.0, 1.0
_LONGEST_DAY_HOURS = 25
_CORRECTIONS = ("trim", "peak", "heat", "limit")


def daily_report(config: SiteConfig, history: History, day: date) -> Report:
    return period_report(config, history, Period.day(day, config.site.timezone))


def period_report(
    config: SiteConfig,
    history: History,
    period: Period,
    *,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Report:
    """PD is one solve, unless a gap in the data or a change of the fleet splits the period."""
    bounds = period.start, period.end
    records = reported_slots(history.slots(*bounds))
    corrections = [each for each in history.commands(*bounds) if each.kind in _CORRECTIONS]
    events = history.events(*bounds)
    slots = priced_slots(records, history.decisions(*bounds), corrections)
    parts = stretches(config, history, slots, accrue=period.kind != "range")
    policies = list(dict.fromkeys(made.settings.name for s in slots for made in s.decisions))

    counter = _Counter(len(slots) * (1 + REPLAYS), progress)
    comparisons = _compare(parts, time_limit_s, counter)
    # Any policy but CHASE takes a solve for each replayed slot.
    by_day = period.hours > _LONGEST_DAY_HOURS and any(name != "chase" for name in policies)
    report = Report(
        config,
        period,
        policies,
        comparisons,
        _causes_by_day(config, history, parts, counter)
        if by_day
        else _causes(config, parts, counter),
        estimated=[incidents.is_estimated(slot.record) for slot in slots],
        forecast_errors=incidents.forecast_errors(slots),
        data_gaps=incidents.data_gaps(records, period),
        alarms=incidents.alarms(events),
        overrides=incidents.overrides(events),
        holds=incidents.holds(slots),
        trims=incidents.trims(each for each in corrections if each.kind == "trim"),
        shadow=_shadow(parts),
        records=[slot.record for slot in slots],
        limited_hours=sum(
            share * slot.record.site.slot_hours
            for slot in slots
            for share, limit_kw in slot.limits_kw
            if limit_kw is not None
        ),
        usage={
            unit.name: history.since_service((unit.name, *unit.former_names), period.end)
            for unit in config.units
        },
    )
    if period.kind != "day":
        return report
    day = period.start.astimezone(config.site.timezone).date()
    earlier = history.report_summaries(day.replace(month=1, day=1), day - timedelta(days=1))
    return replace(report, earlier_days=earlier)


class _Counter:
    """Progress in slots, over the solve and each replay."""

    def __init__(self, total: int, progress: Progress | None) -> None:
        self._total, self._progress, self._done = total, progress, 0.0

    def advance(self, slots: int) -> None:
        self._done += slots
        self.show(0.0)

    def show(self, further_slots: float) -> None:
        if self._progress:
            self._progress(round(self._done + further_slots), self._total)

    def within(self, slots: int) -> Progress:
        """For work on that many slots that counts in steps of its own."""
        return lambda done, total: self.show(slots * done / max(total, 1))


def _compare(
    parts: Sequence[Recorded], time_limit_s: float | None, counter: _Counter
) -> list[Comparison]:
    stretch_hours = [len(part.stretch) * part.stretch.site.slot_hours for part in parts]
    hours = sum(stretch_hours)
    gap = DAY_GAP if hours <= _LONGEST_DAY_HOURS else RANGE_GAP
    if time_limit_s is None:
        time_limit_s = max(LEAST_TIME_LIMIT_S, TIME_LIMIT_S_PER_DAY * hours / 24)
    comparisons = []
    for part, own_hours in zip(parts, stretch_hours, strict=True):
        limit_s, progress = time_limit_s * own_hours / hours, counter.within(len(part.slots))
        comparisons.append(compared(part, gap=gap, time_limit_s=limit_s, progress=progress))
        counter.advance(len(part.slots))
    return comparisons


def _causes(config: SiteConfig, parts: Sequence[Recorded], counter: _Counter) -> Causes:
    return sum((replayed_causes(config, part, counter.advance) for part in parts), Causes())


def _causes_by_day(
    config: SiteConfig, history: History, parts: Sequence[Recorded], counter: _Counter
) -> Causes:
    """The sum over the days, taken from their stored reports where those cover the same slots."""
    zone, causes = config.site.timezone, Causes()
    slots = [slot for part in parts for slot in part.slots]
    for day, group in groupby(slots, lambda slot: slot.record.start.astimezone(zone).date()):
        own, stored = list(group), history.report(day)
        if stored and stored["slots"] == len(own):
            causes += Causes(
                *(stored["gap_by_cause"].get(each.name, 0.0) for each in fields(Causes))
            )
            counter.advance(REPLAYS * len(own))
        else:
            causes += _causes(config, stretches(config, history, own, accrue=True), counter)
    if all(slot.record.shadow for slot in slots):
        # A range charges all of a peak, where its days have accrued only a part.
        saved = sum((p.stretch.billed.total - p.controller_costs().total).sum() for p in parts)
        return replace(causes, not_following_commands=float(saved))
    return causes


def _shadow(parts: Sequence[Recorded]) -> Shadow | None:
    within = np.array([slot.record.shadow for part in parts for slot in part.slots], dtype=bool)
    if not within.any():
        return None
    operations = [part.controlled for part in parts]
    return Shadow(within, operations, [part.controller_costs() for part in parts])
