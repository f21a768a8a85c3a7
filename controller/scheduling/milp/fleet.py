"""The units' limits in slots, the groups of units that are alike, and schedules that keep both."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.limits import ROUNDING_KW, Limits, fleet_limits
from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State

Counts = NDArray[np.int64]
Group = tuple[int, ...]
"""The places in the site of units that can stand in for each other."""


@dataclass(frozen=True, slots=True, eq=False)
class Fleet:
    """The units' limits, and how they stand before the first slot. All by unit."""

    limits: tuple[Limits, ...]
    on: Bools
    output_kw: Floats
    locked_slots: Counts
    """How long it must stay on, or off, for its minimum time and its ramp down."""

    @classmethod
    def of(cls, site: Site, state: State) -> Self:
        limits, output_kw, locked_slots = fleet_limits(site), [], []
        for own, unit in zip(limits, state.units, strict=True):
            # A meter may show more than the capacity, or less than the least output.
            output_kw.append(min(max(unit.output_kw, own.min_kw), own.capacity_kw) * unit.on)
            descent_slots = math.ceil((output_kw[-1] - own.stop_kw - ROUNDING_KW) / own.down_kw)
            locked_slots.append(max(own.wait_slots(unit), descent_slots))
        on = np.array([unit.on for unit in state.units], dtype=bool)
        return cls(limits, on, np.array(output_kw, dtype=float), np.array(locked_slots, dtype=int))

    def each(self, limit: str) -> Floats:
        """The field of `Limits` with that name, by unit."""
        return np.array([getattr(own, limit) for own in self.limits], dtype=float)


def alike(site: Site, inputs: Inputs, apart: frozenset[int] = frozenset()) -> list[Group]:
    """Groups of units that differ only in name. Those in `apart` stand alone."""
    groups: dict[object, list[int]] = {}
    dated = inputs.unit_cost_per_kwh
    for index, unit in enumerate(site.units):
        costs = None if dated is None else dated[:, index].tobytes()
        key = index if index in apart else (replace(unit, name=""), costs)
        groups.setdefault(key, []).append(index)
    return [tuple(members) for members in groups.values()]


def commit(fleet: Fleet, groups: list[Group], counts: Counts, *, patient: bool) -> Bools:
    """Which units run, as near to the counts by slot and group as their minimum times allow.

    The last to start is the first to stop, since it has the least to ramp down. If it may not stop
    yet, an older unit stops instead, or with `patient` the stop waits.
    """
    on = np.zeros((len(counts), len(fleet.on)), dtype=bool)
    free_at = fleet.locked_slots.tolist()
    for members, wanted in zip(groups, counts.T.tolist(), strict=True):
        running = sorted((i for i in members if fleet.on[i]), key=lambda i: -fleet.output_kw[i])
        for slot, count in enumerate(wanted):
            change = count - len(running)
            if change > 0:
                for i in [i for i in members if i not in running and free_at[i] <= slot][:change]:
                    running.append(i)
                    free_at[i] = slot + fleet.limits[i].on_slots
            elif change < 0:
                asked = running[change:] if patient else running
                for i in [i for i in asked if free_at[i] <= slot][change:]:
                    running.remove(i)
                    free_at[i] = slot + fleet.limits[i].off_slots
            on[slot, running] = True
    return on


def within_limits(fleet: Fleet, on: Bools, aim_kw: Floats) -> Schedule:
    """The outputs nearest to the aims that keep the limits exactly, not just to a tolerance."""
    up_kw, down_kw, start_kw, stop_kw = map(fleet.each, ("up_kw", "down_kw", "start_kw", "stop_kw"))
    ceiling_kw = on * fleet.each("capacity_kw")
    for slot in range(len(on) - 2, -1, -1):
        reach_kw = np.where(on[slot + 1], ceiling_kw[slot + 1] + down_kw, stop_kw)
        ceiling_kw[slot] = np.minimum(ceiling_kw[slot], reach_kw)
    output_kw = np.maximum(aim_kw.round(9) + 0.0, fleet.each("min_kw"))
    was_on, last_kw = fleet.on, fleet.output_kw
    for slot in range(len(on)):
        reach_kw = np.where(was_on, last_kw + up_kw, start_kw)
        held_kw = np.maximum(output_kw[slot], last_kw - down_kw)
        output_kw[slot] = np.minimum(held_kw, np.minimum(reach_kw, ceiling_kw[slot]))
        was_on, last_kw = on[slot], output_kw[slot]
    return Schedule(on, output_kw)
