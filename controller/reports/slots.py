"""The history's slots that can be priced, each with its decisions, in unbroken runs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

from controller.history.records import OUTSIDE_LIMIT, CommandRecord, DecisionRecord, SlotRecord
from controller.scheduling.model import Site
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
    def shares(self) -> list[float]:
        """The share of the slot for which each of its decisions stood."""
        length = timedelta(hours=self.record.site.slot_hours)
        changes = [(made.at - self.record.start) / length for made in self.decisions[1:]]
        edges = (min(max(edge, 0.0), 1.0) for edge in (0.0, *changes, 1.0))
        return [end - begin for begin, end in pairwise(edges)]

    @property
    def limits_kw(self) -> list[tuple[float, float | None]]:
        """Shares of the slot, in order, with their outside limits. Each change is decided on."""
        limits_kw = [made.output_limit_kw for made in self.decisions]
        if all(kw is None for kw in limits_kw):
            return [(1.0, self.record.output_limit_kw)]
        return list(zip(self.shares, limits_kw, strict=True))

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
