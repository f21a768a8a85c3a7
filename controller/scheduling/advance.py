"""From one slot to the next: the units' ages and counts, the stores, the peaks and the holds."""

from collections.abc import Sequence
from dataclasses import replace

from controller.scheduling.flows import flows, opening_peaks_kw
from controller.scheduling.limits import age_after
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import Decision, Holdable, Peak, State, UnitState, with_holds


def opened(site: Site, state: State, inputs: Inputs) -> State:
    """The state as the first slot finds it: a new day has no starts, and a new period no peak."""
    if inputs.day is not None and len(inputs) and (day := int(inputs.day[0])) != state.day:
        units = state.units
        if state.day is not None:
            units = tuple(replace(u, starts_today=0) if u.starts_today else u for u in units)
        state = replace(state, units=units, day=day)
    if site.demand_charges and len(inputs):
        billed_kw = opening_peaks_kw(site, inputs, state).tolist()
        state = replace(state, peaks=_peaks(billed_kw, inputs, 0))
    if len(state.batteries) != len(site.batteries):
        state = replace(state, batteries=state.batteries_of(site))
    return state


def advance(
    site: Site,
    state: State,
    decision: Decision,
    measured: Inputs,
    sums: Sequence[tuple[float | None, bool]] | None = None,
) -> State:
    """The state after that slot was carried out, without any plan or account.

    `sums` gives each unit's new Δ and whether it is wanted. By default these stay.
    """
    state = opened(site, state, measured)
    sums = sums or [(unit.delta, unit.wanted) for unit in state.units]
    units = tuple(
        _unit_after(unit, done.on, done.output_kw, site.slot_hours, *own)
        for unit, done, own in zip(state.units, decision.units, sums, strict=True)
    )
    if not (site.store or site.batteries or site.demand_charges):
        return State(units, day=state.day)
    return _with_stores(site, measured, decision.schedule(), state, State(units, day=state.day))


def state_after(
    site: Site, inputs: Inputs, schedule: Schedule, before: State | None = None
) -> State:
    """The state after a whole schedule, with the Δ of `before`."""
    before = opened(site, before or State.initial(site), inputs)
    if not len(inputs):
        return before
    state = State(before.units, day=before.day)
    for slot, row in enumerate(zip(schedule.on.tolist(), schedule.output_kw.tolist(), strict=True)):
        if inputs.day is not None and inputs.day[slot] != state.day:
            state = opened(site, state, inputs.window(slot, slot + 1))
        units = tuple(
            _unit_after(unit, on, kw, site.slot_hours, unit.delta, unit.wanted)
            for unit, on, kw in zip(state.units, *row, strict=True)
        )
        state = State(units, day=state.day)
    return _with_stores(site, inputs, schedule, before, state)


def _unit_after(
    unit: UnitState, on: bool, output_kw: float, hours: float, delta: float | None, wanted: bool
) -> UnitState:
    after = UnitState(
        on,
        output_kw,
        age_after(unit, on),
        delta,
        wanted,
        unit.hold,
        unit.starts_today + (on and not unit.on),
        unit.run_hours + on * hours,
        unit.booked,
        unit.role,
    )
    return _later(after, 1)


def _with_stores(
    site: Site, inputs: Inputs, schedule: Schedule, before: State, after: State
) -> State:
    found = flows(site, inputs, schedule, before)
    levels = zip(before.batteries, found.battery_kwh[-1].tolist(), strict=True)
    return replace(
        after,
        store_kwh=float(found.store_kwh[-1]),
        batteries=tuple(_later(replace(own, level_kwh=kwh), len(inputs)) for own, kwh in levels),
        peaks=_peaks(found.peak_kw[-1].tolist(), inputs, -1),
    )


def _peaks(billed_kw: list[float], inputs: Inputs, slot: int) -> tuple[Peak, ...]:
    periods = [None] * len(billed_kw) if inputs.period is None else inputs.period[slot].tolist()
    return tuple(map(Peak, billed_kw, periods))


def _later(state: Holdable, slots: int) -> Holdable:
    """With its holds as they stand that many slots on."""
    if not state.booked and (state.hold is None or state.hold.end_slot is None):
        return state
    holds = [
        replace(
            hold,
            start_slot=hold.start_slot - slots,
            end_slot=None if hold.end_slot is None else hold.end_slot - slots,
        )
        for hold in filter(None, (state.hold, *state.booked))
    ]
    return with_holds(state, holds)
