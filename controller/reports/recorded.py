"""From the history's records to stretches that can be priced and replayed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from controller.history.records import CommandRecord, DecisionRecord, SlotRecord
from controller.reports.stretch import Operation, Stretch
from controller.scheduling.model import Floats, Inputs, Site, net_demand_kw
from controller.scheduling.policy import HoldKind, State, UnitState

_NOT_COMMANDED = (HoldKind.OUT, HoldKind.EXTERNAL)


@dataclass(frozen=True, slots=True)
class RecordedSlot:
    """A slot with the decisions made in it from a forecast, and the units trimmed in it."""

    record: SlotRecord
    decisions: tuple[DecisionRecord, ...]
    trimmed: frozenset[str]
    before: State | None
    """The real units at its start, if a decision recorded them."""

    @property
    def held(self) -> bool:
        """Whether any unit was out of the policy's hands. A stop by a trim is the daemon's own."""
        return not self.decisions or any(
            kind != HoldKind.OUT or unit.name not in self.trimmed
            for index, unit in enumerate(self.record.site.units)
            for kind in self._holds(index)
        )

    def uncommanded(self, index: int) -> bool:
        """Whether what that unit did cannot be held against a command."""
        if not self.decisions:
            return True
        return not self.record.shadow and any(kind in _NOT_COMMANDED for kind in self._holds(index))

    def _holds(self, index: int) -> list[HoldKind]:
        holds = [made.state.units[index].hold for made in self.decisions]
        holds.append(self.record.units[self.record.site.units[index].name].hold)
        return [hold.kind for hold in holds if hold]


@dataclass(frozen=True, slots=True, eq=False)
class Recorded:
    """A stretch with the records behind it."""

    stretch: Stretch
    slots: Sequence[RecordedSlot]
    commanded: Operation
    """What the daemon wanted. Where it had no say, what the unit did."""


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
    return unknown + [unit.name for unit in slot.site.units if unit.name not in slot.units]


def priced_slots(
    slots: Iterable[SlotRecord], decisions: Iterable[DecisionRecord], trims: Iterable[CommandRecord]
) -> list[RecordedSlot]:
    """The slots that can be priced, each with its decisions and trims."""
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
        own = [made for made in decided[slot.start] if _same_fleet(made.site, slot.site)]
        before = (own[0].plant or own[0].state) if own else None
        forecast = tuple(made for made in own if made.forecast)
        priced.append(RecordedSlot(slot, forecast, frozenset(trimmed), before))
    return priced


def stretches(slots: Sequence[RecordedSlot]) -> list[Recorded]:
    """Split at gaps and where the fleet, a limit or the slot length changes."""
    runs: list[list[RecordedSlot]] = []
    for slot in slots:
        last = runs[-1][-1].record if runs else None
        if (
            last
            and slot_end(last) == slot.record.start
            and _same_fleet(last.site, slot.record.site)
        ):
            runs[-1].append(slot)
        else:
            runs.append([slot])
    return [_recorded(run) for run in runs]


def _same_fleet(one: Site, other: Site) -> bool:
    """Equal but for fuel and boiler costs, which may change from slot to slot in one solve."""
    return one == other or one.without_dated_costs() == other.without_dated_costs()


def _recorded(slots: Sequence[RecordedSlot]) -> Recorded:
    records = [slot.record for slot in slots]
    site = records[0].site

    def by_slot(field: str) -> Floats:
        return np.array([getattr(record, field) for record in records], dtype=float)

    def by_unit(field: str) -> Floats:
        rows = [[getattr(r.units[unit.name], field) for unit in site.units] for r in records]
        return np.array(rows, dtype=float)

    load_kw, wind_kw = by_slot("load_kw"), by_slot("supply_kw")
    inputs = Inputs(
        net_demand_kw(load_kw, wind_kw),
        by_slot("heat_kw"),
        by_slot("price_per_kwh"),
        np.array([record.site.boiler_cost_per_kwh for record in records]),
        np.array([[unit.cost_per_kwh for unit in record.site.units] for record in records]),
    )
    # A stopped unit's meter may show its own pumps as a small negative output.
    output_kw = np.maximum(by_unit("output_kw"), 0.0)
    actual = Operation(by_unit("on_share"), output_kw, by_unit("starts"))
    free = np.array([[slot.uncommanded(i) for i in range(len(site.units))] for slot in slots])
    wanted = Operation(*map(by_unit, ("commanded_share", "commanded_kw", "commanded_starts")))
    before = _within_limits(site, slots[0].before or _state_seen_in(actual))
    stretch = Stretch(records[0].start, site, inputs, load_kw, wind_kw, before, actual)
    return Recorded(stretch, slots, actual.where(free, wanted))


def _state_seen_in(actual: Operation) -> State:
    """The state that the first slot implies. No age is known, so none binds PD."""
    units = []
    for share, output_kw, starts in zip(
        actual.on_share[0], actual.output_kw[0], actual.starts[0], strict=True
    ):
        on = bool(share > 0 and not starts)
        units.append(UnitState(on, float(output_kw / share) if on else 0.0))
    return State(tuple(units))


def _within_limits(site: Site, state: State) -> State:
    """Without holds, and without the meter's noise beyond a unit's range."""
    return State(
        tuple(
            replace(
                now,
                output_kw=min(max(now.output_kw, unit.min_kw), unit.capacity_kw) if now.on else 0.0,
                hold=None,
            )
            for unit, now in zip(site.units, state.units, strict=True)
        )
    )
