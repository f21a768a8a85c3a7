"""What held units and batteries will do over a window, so that every policy plans around them."""

from dataclasses import dataclass, field, replace

import numpy as np

from controller.scheduling.flows import unmet_kw
from controller.scheduling.limits import Limits, age_after
from controller.scheduling.model import Battery, Bools, Floats, Inputs, Ints, Site
from controller.scheduling.policy import BatteryState, Hold, HoldKind, State, UnitState


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """The course of the held units. Where no hold binds, a unit is shown as off and at 0."""

    committed: Bools
    """By unit: a hold settles when it is on, throughout the window."""
    fixed: Bools
    """By unit: that hold settles its output too. That is every hold but RUN."""
    on: Bools
    """By slot and unit."""
    output_kw: Floats
    """By slot and unit, for the fixed ones."""
    settled: Bools = field(default_factory=lambda: np.zeros((1, 1), dtype=bool))
    """By slot and unit: `on` binds, also for a hold that begins or ends within the window."""
    pinned_kw: Floats = field(default_factory=lambda: np.full((1, 1), np.nan))
    """By slot and unit, the output that binds, or NaN."""
    battery_kw: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    """By slot and battery, the power that binds, or NaN."""
    opening: State = field(default_factory=lambda: State(()))
    """The state to plan from. From it, what binds a unit that is not fixed is within its limits."""

    def remaining(self, site: Site, inputs: Inputs) -> Inputs:
        """The demand that the fixed units leave.

        It is negative where they make a surplus, which keeps costs and site limits exact.
        """
        net_kw, heat_kw = unmet_kw(site, inputs, self.output_kw, self.on & self.fixed)
        return replace(inputs, net_kw=net_kw, heat_kw=heat_kw)

    def beyond_pinned(self, site: Site, inputs: Inputs) -> Inputs:
        """The demand that is left by every output that binds, also for a part of the window."""
        on = self.on & ~np.isnan(self.pinned_kw)
        net_kw, heat_kw = unmet_kw(site, inputs, np.nan_to_num(self.pinned_kw), on)
        return replace(inputs, net_kw=net_kw, heat_kw=heat_kw)

    def as_now(self) -> "Held":
        """With every unit fixed whose output binds in the first slot. It is off once released."""
        pinned = ~np.isnan(self.pinned_kw)
        on, output_kw = self.on & (pinned | ~pinned[0]), np.nan_to_num(self.pinned_kw) * pinned[0]
        return replace(self, fixed=pinned[0], on=on, output_kw=output_kw)


def held_course(site: Site, state: State, slots: int, days: Ints | None = None) -> Held:
    """`days` is `Inputs.day`, for a unit that must wait for the next day to start."""
    shape = (slots, len(site.units))
    committed, fixed = np.zeros((2, shape[1]), dtype=bool)
    on, settled = np.zeros((2, *shape), dtype=bool)
    output_kw, pinned_kw = np.zeros(shape), np.full(shape, np.nan)
    opening = state
    for index, unit in enumerate(state.units):
        if unit.hold is None and not unit.booked:
            continue
        if unit.on and unit.hold and unit.hold.kind == HoldKind.OUT:
            unit = replace(unit, on=False, output_kw=0.0, age_slots=0)
            units = (*opening.units[:index], unit, *opening.units[index + 1 :])
            opening = replace(opening, units=units)
        holds = _by_slot(unit, slots)
        course = _course(Limits.of(site, site.units[index]), unit, holds, days)
        for slot, (hold, (is_on, kw)) in enumerate(zip(holds, course, strict=True)):
            if hold is not None:
                settled[slot, index], on[slot, index] = True, is_on
                pinned_kw[slot, index] = np.nan if hold.kind == HoldKind.RUN else kw
        committed[index] = settled[:, index].all()
        fixed[index] = not np.isnan(pinned_kw[:, index]).any()
        if fixed[index]:
            output_kw[:, index] = pinned_kw[:, index]
    battery_kw = np.empty((slots, len(site.batteries)))
    for index, pair in enumerate(zip(site.batteries, state.batteries_of(site), strict=True)):
        battery_kw[:, index] = _battery_course(*pair, slots, site.slot_hours)
    return Held(committed, fixed, on, output_kw, settled, pinned_kw, battery_kw, opening)


def _by_slot(state: UnitState | BatteryState, slots: int) -> list[Hold | None]:
    """Nobody can foresee when what is not ours to command comes back, or what it will do."""
    if state.hold and state.hold.kind == HoldKind.EXTERNAL:
        return [state.hold] * slots
    holds = [h for h in (state.hold, *state.booked) if h and h.kind != HoldKind.EXTERNAL]
    return [next((hold for hold in holds if hold.covers(slot)), None) for slot in range(slots)]


def _course(
    limits: Limits, unit: UnitState, holds: list[Hold | None], days: Ints | None
) -> list[tuple[bool, float]]:
    """While it is free, the unit makes ready for its next hold, so that it can be on time."""
    if unit.hold and unit.hold.kind == HoldKind.EXTERNAL:
        return [(unit.on, unit.hold.output_kw if unit.on else 0.0)] * len(holds)
    course, unit = [], replace(unit, hold=None, booked=())
    for slot in range(len(holds)):
        if slot and days is not None and days[slot] != days[slot - 1]:
            unit = replace(unit, starts_today=0)
        hold = holds[slot] or next(filter(None, holds[slot:]), None)
        on, kw = limits.step(unit, hold.runs, hold.output_kw) if hold else (False, 0.0)
        starts = unit.starts_today + (on and not unit.on)
        unit = UnitState(on, kw, age_after(unit, on), starts_today=starts)
        course.append((on, kw))
    return course


def _battery_course(battery: Battery, state: BatteryState, slots: int, hours: float) -> list[float]:
    """It keeps a setpoint for as long as its level allows, if it rests while it is free."""
    if state.hold is None and not state.booked:
        return [np.nan] * slots
    course, level_kwh = [], state.level_kwh
    for hold in _by_slot(state, slots):
        least_kw, most_kw = battery.reach_kw(level_kwh, hours)
        told = hold is not None and hold.kind in (HoldKind.SETPOINT, HoldKind.EXTERNAL)
        kw = min(max(hold.output_kw, least_kw), most_kw) if hold and told else 0.0
        level_kwh = battery.level_after(level_kwh, kw, hours)
        course.append(kw if hold and hold.kind != HoldKind.RUN else np.nan)
    return course
