"""Joining what a policy remembers with what the plant shows."""

from collections.abc import Sequence
from dataclasses import replace

from controller.history.records import DecisionRecord, SlotRecord
from controller.scheduling.policy import (
    BatteryDecision,
    BatteryState,
    Decision,
    Hold,
    Holdable,
    HoldKind,
    State,
    UnitDecision,
    UnitState,
)


def situations(state: State) -> list[tuple[Hold | None, list[str]]]:
    """By machine, its hold and what is booked for it."""
    machines: tuple[UnitState | BatteryState, ...] = (*state.units, *state.batteries)
    return [(each.hold, [hold.why for hold in each.booked]) for each in machines]


def with_holds_of(state: State, other: State) -> State:
    def held(own: Holdable, found: Holdable) -> Holdable:
        return replace(own, hold=found.hold, booked=found.booked)

    return replace(
        state,
        units=tuple(map(held, state.units, other.units)),
        batteries=tuple(map(held, state.batteries, other.batteries)),
    )


def as_found(state: State, plant: State, *, store_known: bool) -> State:
    """All is as measured but the policy's own memory, and a store that cannot be read."""
    pairs = zip(state.units, plant.units, strict=True)
    return replace(
        state,
        units=tuple(
            replace(found, delta=unit.delta, wanted=unit.wanted, role=unit.role)
            for unit, found in pairs
        ),
        store_kwh=plant.store_kwh if store_known else state.store_kwh,
        batteries=plant.batteries,
        peaks=plant.peaks,
        day=plant.day,
    )


def with_starts_paid(state: State, started: Sequence[bool]) -> State:
    """A unit that this slot has started need not earn its start again when it is decided anew."""
    units = (
        replace(unit, delta=0.0, wanted=True) if was and unit.on and not unit.wanted else unit
        for unit, was in zip(state.units, started, strict=True)
    )
    return replace(state, units=tuple(units))


def kept(state: State, why: str, *, failed: bool = False) -> Decision:
    """With nothing to decide by, a unit follows its hold or stays as it is. A battery idles."""
    batteries = tuple(
        BatteryDecision(hold.output_kw, hold.why)
        if (hold := battery.hold) and hold.kind == HoldKind.SETPOINT
        else BatteryDecision(0.0, f"Idle: {why}")
        for battery in state.batteries
    )
    units = tuple(_kept(unit, why) for unit in state.units)
    return Decision(units, note=why, solver_failed=failed, batteries=batteries)


def _kept(unit: UnitState, why: str) -> UnitDecision:
    on, output_kw = unit.on, unit.output_kw
    if (hold := unit.hold) is not None:
        why = hold.why
        if hold.kind != HoldKind.EXTERNAL:
            on = hold.kind in (HoldKind.RUN, HoldKind.SETPOINT)
        if hold.kind != HoldKind.RUN:
            output_kw = hold.output_kw
    reason = f"{'On' if on else 'Off'}: {why}"
    return UnitDecision(on, output_kw * on, reason, unit.wanted, unit.delta)


def imagined(slot: SlotRecord, made: DecisionRecord, corrected: Decision) -> SlotRecord:
    """A shadow run's slot, with what the corrections would have made of its decision."""
    units, batteries = dict(slot.units), dict(slot.batteries)
    for unit, was, now in zip(made.site.units, made.decision.units, corrected.units, strict=True):
        if now.output_kw != was.output_kw and (own := units.get(unit.name)):
            units[unit.name] = replace(own, commanded_kw=now.output_kw * own.commanded_share)
    aims = zip(made.site.batteries, made.decision.batteries, corrected.batteries, strict=False)
    for battery, planned, aim in aims:
        if aim.power_kw != planned.power_kw and battery.name in batteries:
            batteries[battery.name] = replace(batteries[battery.name], commanded_kw=aim.power_kw)
    return replace(slot, units=units, batteries=batteries)
