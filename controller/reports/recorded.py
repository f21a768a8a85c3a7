"""From the history's records to stretches that can be priced and replayed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from config.schema import SiteConfig
from controller.history.records import OUTSIDE_LIMIT, CommandRecord, DecisionRecord, SlotRecord
from controller.reports.inputs import measured_inputs
from controller.reports.stretch import Operation, Priced, Stretch, levels_in
from controller.scheduling.model import Floats, Site
from controller.scheduling.policy import BatteryState, Hold, HoldKind, State, UnitState

_NOT_COMMANDED = (HoldKind.OUT, HoldKind.EXTERNAL)


@dataclass(frozen=True, slots=True)
class RecordedSlot:
    """A slot with the decisions made in it from a forecast, and the machines corrected in it.

    A machine's index counts the units, then the batteries.
    """

    record: SlotRecord
    decisions: tuple[DecisionRecord, ...]
    trimmed: frozenset[str]
    before: State | None
    """The real plant at its start, if a decision recorded it."""

    @property
    def held(self) -> bool:
        """Whether anything was out of the policy's hands. A stop by a trim is the daemon's own."""
        return not self.decisions or any(
            hold.kind != HoldKind.OUT or name not in self.trimmed
            for index, name in enumerate(machine_names(self.record.site))
            for hold in self._holds(index)
        )

    @property
    def booked(self) -> bool:
        """Whether the policy planned around a hold that was still to come."""
        return any(each.booked for made in self.decisions for each in machines(made.state))

    @property
    def limited(self) -> bool:
        limits_kw = [self.record.output_limit_kw, *(m.output_limit_kw for m in self.decisions)]
        return any(kw is not None for kw in limits_kw)

    @property
    def stuck(self) -> bool:
        """Whether the policy had to plan with less than a machine's capacity."""
        site = self.record.site
        return not self.limited and not all(same_fleet(m.site, site) for m in self.decisions)

    def uncommanded(self, index: int) -> bool:
        """Whether what that machine did cannot be held against a command."""
        if self.record.shadow:
            return self.record.origin == "outage"
        return not self.decisions or any(h.kind in _NOT_COMMANDED for h in self._holds(index))

    def last_hold(self, name: str) -> Hold | None:
        return (self.record.units.get(name) or self.record.batteries[name]).hold

    def _holds(self, index: int) -> list[Hold]:
        holds = [machines(made.state)[index].hold for made in self.decisions]
        holds.append(self.last_hold(machine_names(self.record.site)[index]))
        return [hold for hold in holds if hold and hold.why != OUTSIDE_LIMIT]


@dataclass(frozen=True, slots=True, eq=False)
class Recorded:
    """A stretch with the records behind it."""

    stretch: Stretch
    slots: Sequence[RecordedSlot]
    commanded: Operation
    """What the daemon wanted. Where it had no say, what the machine did."""

    @property
    def controlled(self) -> Operation:
        """What the controller made of the plant, or in shadow would have."""
        shadow = np.array([slot.record.shadow for slot in self.slots])
        return self.commanded.where(shadow, self.stretch.actual)

    def controller_costs(self) -> Priced:
        return self.stretch.costs(self.controlled, self.stretch.opening("controller"))

    def taken_over(self) -> Priced:
        """Whose stores and peaks PD takes over: the plant's, or in shadow the controller's."""
        in_shadow = "controller" in self.stretch.openings
        return self.controller_costs() if in_shadow else self.stretch.billed

    def accepted_peaks_kw(self) -> Floats:
        """By edge of a slot and charge, the peak as far as it was planned.

        Only the whole billing period shows whether that was wise, so over less PD pays it too.
        """
        ours, stretch = self.taken_over(), self.stretch
        planned_kw = [0 if s.held else s.decisions[0].decision.peak_kw or 0 for s in self.slots]
        import_kw = np.minimum(ours.flows.import_kw, planned_kw)
        counted_kw = import_kw[:, None] * stretch.inputs.charged_slots(stretch.site)
        if accrual := stretch.accrual:
            counted_kw[:, accrual.share[-1] - accrual.share[0] == 1] = 0.0
        return np.maximum.accumulate(np.vstack([ours.peaks_kw[0], counted_kw]))


def machine_names(site: Site) -> list[str]:
    return [unit.name for unit in site.units] + [battery.name for battery in site.batteries]


def machines(state: State) -> list[UnitState | BatteryState]:
    return [*state.units, *state.batteries]


def slot_end(slot: SlotRecord) -> datetime:
    return slot.start + timedelta(hours=slot.site.slot_hours)


def reported_slots(slots: Iterable[SlotRecord]) -> list[SlotRecord]:
    """Without imported slots, and without the overlap that a change of slot length can leave."""
    kept: list[SlotRecord] = []
    for slot in slots:
        if slot.origin != "imported" and not (kept and slot.start < slot_end(kept[-1])):
            kept.append(slot)
    return kept


def unknown_values(slot: SlotRecord) -> list[str]:
    """What the slot lacks to be priced."""
    signals = {
        "load": slot.load_kw,
        "wind": slot.wind_kw,
        "solar": slot.solar_kw,
        "battery": slot.battery_kw,
        "heat": slot.heat_kw,
        "price": slot.price_per_kwh,
    }
    unknown = [name for name, value in signals.items() if value is None]
    read = slot.units.keys() | slot.batteries.keys()
    return unknown + [name for name in machine_names(slot.site) if name not in read]


def priced_slots(
    slots: Iterable[SlotRecord], decisions: Iterable[DecisionRecord], trims: Iterable[CommandRecord]
) -> list[RecordedSlot]:
    """The slots that can be priced, each with its decisions and corrections."""
    decided = defaultdict(list)
    for made in decisions:
        decided[made.slot_start].append(made)
    waiting = sorted(trims, key=lambda trim: trim.at, reverse=True)
    priced = []
    for slot in slots:
        trimmed = set()
        while waiting and waiting[-1].at < slot_end(slot):
            if (trim := waiting.pop()).at >= slot.start:
                trimmed.add(trim.unit)
        if unknown_values(slot):
            continue
        own = [made for made in decided[slot.start] if _is_for(made.site, slot.site)]
        before = (own[0].plant or own[0].state) if own else None
        forecast = tuple(made for made in own if made.forecast)
        priced.append(RecordedSlot(slot, forecast, frozenset(trimmed), before))
    return priced


def unbroken(slots: Sequence[RecordedSlot]) -> list[list[RecordedSlot]]:
    """Split at gaps and where the fleet, a limit or the slot length changes."""
    runs: list[list[RecordedSlot]] = []
    for slot in slots:
        last = runs[-1][-1].record if runs else None
        if last and slot_end(last) == slot.record.start and _alike(last, slot.record):
            runs[-1].append(slot)
        else:
            runs.append([slot])
    return runs


def same_fleet(one: Site, other: Site) -> bool:
    """Equal but for fuel and boiler costs, which may change from slot to slot in one solve."""
    return one == other or one.without_dated_costs() == other.without_dated_costs()


def _is_for(decided: Site, site: Site) -> bool:
    """Whether a decision was for that site, perhaps with lower capacities."""
    if decided == site:
        return True
    if machine_names(decided) != machine_names(site) or len(decided.units) != len(site.units):
        return False
    units = tuple(
        replace(own, capacity_kw=unit.capacity_kw, min_kw=unit.min_kw)
        for own, unit in zip(decided.units, site.units, strict=True)
    )
    return same_fleet(replace(decided, units=units, batteries=site.batteries), site)


def _alike(one: SlotRecord, other: SlotRecord) -> bool:
    sold = one.export_price_per_kwh is not None, other.export_price_per_kwh is not None
    return sold[0] == sold[1] and same_fleet(one.site, other.site)


def recorded(config: SiteConfig, slots: Sequence[RecordedSlot]) -> Recorded:
    """`slots` are unbroken."""
    records = [slot.record for slot in slots]
    site = records[0].site

    def table(rows: Iterable[Iterable[Any]]) -> Floats:
        return np.array([list(row) for row in rows], dtype=float)

    def by_unit(field: str) -> Floats:
        return table((getattr(r.units[u.name], field) for u in site.units) for r in records)

    def by_battery(field: str) -> Floats:
        return table((getattr(r.batteries[b.name], field) for b in site.batteries) for r in records)

    load_kw, wind_kw, store_kwh = table((r.load_kw, r.supply_kw, r.store_kwh) for r in records).T
    # A stopped unit's meter may show its own pumps as a small negative output.
    output_kw = np.maximum(by_unit("output_kw"), 0.0)
    actual = Operation(by_unit("on_share"), output_kw, by_unit("starts"), by_battery("power_kw"))
    wanted = Operation(
        by_unit("commanded_share"),
        by_unit("commanded_kw"),
        by_unit("commanded_starts"),
        by_battery("commanded_kw"),
    )
    indices = range(len(machine_names(site)))
    free = np.array([[slot.uncommanded(index) for index in indices] for slot in slots])
    measured_kwh = np.column_stack([store_kwh, by_battery("level_kwh")])
    before = within_limits(site, slots[0].before or _state_seen_in(site, actual, measured_kwh[0]))
    measured_kwh = np.vstack([levels_in(before), measured_kwh])
    inputs = measured_inputs(config, records)
    stretch = Stretch(
        records[0].start, site, inputs, load_kw, wind_kw, before, actual, measured_kwh
    )
    return Recorded(stretch, slots, actual.where(free, wanted))


def _state_seen_in(site: Site, actual: Operation, levels_kwh: Floats) -> State:
    """The state that the first slot implies. No age is known, so none binds PD."""
    units = []
    for share, output_kw, starts in zip(
        actual.on_share[0], actual.output_kw[0], actual.starts[0], strict=True
    ):
        on = bool(share > 0 and not starts)
        units.append(UnitState(on, float(output_kw / share) if on else 0.0))
    store_kwh, *batteries_kwh = np.nan_to_num(levels_kwh).tolist()
    before_kwh = batteries_kwh + actual.battery_kw[0] * site.slot_hours
    batteries = tuple(map(BatteryState, before_kwh.tolist()))
    return replace(
        State.initial(site), units=tuple(units), store_kwh=store_kwh, batteries=batteries
    )


def within_limits(site: Site, state: State) -> State:
    """Without holds, and without the meters' noise beyond a machine's range."""
    units = (
        replace(
            now,
            output_kw=min(max(now.output_kw, unit.min_kw), unit.capacity_kw) if now.on else 0.0,
            hold=None,
            booked=(),
        )
        for unit, now in zip(site.units, state.units, strict=True)
    )
    batteries = (
        BatteryState(min(max(now.level_kwh, 0.0), battery.capacity_kwh))
        for battery, now in zip(site.batteries, state.batteries_of(site), strict=True)
    )
    return State(
        tuple(units),
        store_kwh=min(max(state.store_kwh, 0.0), site.store.capacity_kwh if site.store else 0.0),
        batteries=tuple(batteries),
        peaks=state.peaks,
        day=state.day,
    )
