"""A unit's hard limits in slots, and the one step that keeps them."""

import math
from dataclasses import dataclass
from typing import Self

from controller.scheduling.model import Site, Unit
from controller.scheduling.policy import LONG_AGO_SLOTS, HoldKind, UnitState

# Repeated ramp steps, and a solver's outputs, miss a round figure by less than this.
ROUNDING_KW = 1e-6


@dataclass(frozen=True, slots=True)
class Limits:
    capacity_kw: float
    min_kw: float
    up_kw: float
    """The greatest rise from one slot to the next."""
    down_kw: float
    start_kw: float
    """The greatest output in the first slot of a run."""
    stop_kw: float
    """The greatest output in the last slot of a run."""
    on_slots: int
    """The shortest run. It is at least 1."""
    off_slots: int
    max_starts: float = math.inf
    """In a calendar day."""

    @classmethod
    def of(cls, site: Site, unit: Unit) -> Self:
        up_kw = min(unit.ramp_up_kw_per_hour * site.slot_hours, unit.capacity_kw)
        down_kw = min(unit.ramp_down_kw_per_hour * site.slot_hours, unit.capacity_kw)
        return cls(
            capacity_kw=unit.capacity_kw,
            min_kw=unit.min_kw,
            up_kw=up_kw,
            down_kw=down_kw,
            start_kw=max(unit.min_kw, up_kw),
            stop_kw=max(unit.min_kw, down_kw),
            on_slots=max(site.slots(unit.min_on_hours), 1),
            off_slots=max(site.slots(unit.min_off_hours), 1),
            max_starts=math.inf if unit.max_starts_per_day is None else unit.max_starts_per_day,
        )

    def wait_slots(self, state: UnitState) -> int:
        """What is left of its minimum run or rest.

        An age of 0 means that it switched within this slot, or that its age is unknown. That binds
        nothing where the minimum is a single slot.
        """
        least = self.on_slots if state.on else self.off_slots
        return max(least - state.age_slots, 0) if least > 1 else 0

    def may_be_on(self, state: UnitState) -> bool:
        """It does not start if its minimum run would reach into a stop that is booked."""
        if state.on:
            return True
        if self.wait_slots(state) or state.starts_today >= self.max_starts:
            return False
        return not state.booked or booked_in(state, runs=False) >= self.on_slots

    def may_be_off(self, state: UnitState) -> bool:
        """It does not stop if it could not start again for a run that is booked."""
        if not state.on:
            return True
        if state.booked and booked_in(state, runs=True) < self.off_slots:
            return False
        return state.output_kw <= self.stop_kw + ROUNDING_KW and not self.wait_slots(state)

    def reach_kw(self, state: UnitState) -> tuple[float, float]:
        """Its least and greatest output in the next slot, if it is on then."""
        least_kw, most_kw = self.min_kw, self.start_kw
        if state.on:
            # A real unit may be found outside its range, as while it starts.
            last_kw = min(max(state.output_kw, self.min_kw), self.capacity_kw)
            least_kw = max(last_kw - self.down_kw, self.min_kw)
            most_kw = min(last_kw + self.up_kw, self.capacity_kw)
        if state.booked:
            in_time_kw = self.stop_kw + (booked_in(state, runs=False) - 1) * self.down_kw
            most_kw = max(min(most_kw, in_time_kw), least_kw)
        return least_kw, most_kw

    def step(self, state: UnitState, wanted: bool, aim_kw: float) -> tuple[bool, float]:
        """On or off, and the output: as near as it may come to `aim_kw`, or else to a stop."""
        if not (self.may_be_on(state) if wanted else not self.may_be_off(state)):
            return False, 0.0
        least_kw, most_kw = self.reach_kw(state)
        return True, min(max(aim_kw, least_kw), most_kw) if wanted else least_kw


def fleet_limits(site: Site) -> tuple[Limits, ...]:
    return tuple(Limits.of(site, unit) for unit in site.units)


def booked_in(state: UnitState, *, runs: bool) -> float:
    """The slots until a free unit's next hold, if that is a run, or a stop. Otherwise infinity."""
    if state.hold is not None or not state.booked:
        return math.inf
    hold = state.booked[0]
    return hold.start_slot if hold.runs == runs and hold.kind != HoldKind.EXTERNAL else math.inf


def age_after(state: UnitState, on: bool) -> int:
    """The unit's age after a slot in which it was on, or off."""
    return min(state.age_slots + 1, LONG_AGO_SLOTS) if on == state.on else 1
