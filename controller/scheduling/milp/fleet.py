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
    run_slots: Floats | None = None
    """How long it has run in all."""
    days: Counts | None = None
    """By slot, the day, counted from 0. None where no unit's starts are limited."""
    starts_left: Floats | None = None
    """By day and unit."""

    @classmethod
    def of(cls, site: Site, state: State, inputs: Inputs | None = None) -> Self:
        limits, output_kw, locked_slots = fleet_limits(site), [], []
        for own, unit in zip(limits, state.units, strict=True):
            # A meter may show more than the capacity, or less than the least output.
            output_kw.append(min(max(unit.output_kw, own.min_kw), own.capacity_kw) * unit.on)
            descent_slots = math.ceil((output_kw[-1] - own.stop_kw - ROUNDING_KW) / own.down_kw)
            locked_slots.append(max(own.wait_slots(unit), descent_slots))
        on = np.array([unit.on for unit in state.units], dtype=bool)
        run_slots = np.array([unit.run_hours for unit in state.units]) / site.slot_hours
        return cls(
            limits,
            on,
            np.array(output_kw, dtype=float),
            np.array(locked_slots, dtype=int),
            run_slots,
            *_starts_left(site, state, inputs),
        )

    def each(self, limit: str) -> Floats:
        """The field of `Limits` with that name, by unit."""
        return np.array([getattr(own, limit) for own in self.limits], dtype=float)


def _starts_left(
    site: Site, state: State, inputs: Inputs | None
) -> tuple[Counts | None, Floats | None]:
    most = [unit.max_starts_per_day for unit in site.units]
    if not inputs or all(starts is None for starts in most):
        return None, None
    dates, days = np.unique(inputs.days(), return_inverse=True)
    left = np.tile(
        [math.inf if starts is None else float(starts) for starts in most], (len(dates), 1)
    )
    if inputs.day is None or state.day in (None, dates[0]):
        left[0] -= [unit.starts_today for unit in state.units]
    return days, np.maximum(left, 0.0)


def ramps(limits: Limits) -> bool:
    """Whether a ramp limit can bind."""
    slowest_kw = min(limits.up_kw, limits.down_kw)
    return max(slowest_kw, limits.min_kw) < limits.capacity_kw


def idles_freely(site: Site, inputs: Inputs, index: int) -> bool:
    """Whether being on at no output is the same to that unit as being off."""
    unit = site.units[index]
    limits = Limits.of(site, unit)
    return not (
        unit.min_kw
        or unit.start_cost
        or unit.heat_offset_kw
        or unit.max_starts_per_day is not None
        or max(limits.on_slots, limits.off_slots) > 1
        or ramps(limits)
        or inputs.running_costs(site)[:, index].any()
    )


def alike(site: Site, inputs: Inputs, apart: frozenset[int] = frozenset()) -> list[Group]:
    """Groups of units that differ only in name. Those in `apart` stand alone."""
    groups: dict[object, list[int]] = {}
    dated = [c for c in (inputs.unit_cost_per_kwh, inputs.running_cost_per_hour) if c is not None]
    for index, unit in enumerate(site.units):
        costs = tuple(each[:, index].tobytes() for each in dated)
        key = index if index in apart else (replace(unit, name=""), costs)
        groups.setdefault(key, []).append(index)
    return [tuple(members) for members in groups.values()]


def commit(fleet: Fleet, groups: list[Group], counts: Counts, *, patient: bool) -> Bools:
    """Which units run, as near to the counts by slot and group as their own limits allow.

    The one with the most starts left today is started, and then the one that has run least. The
    last to start is the first to stop, since it has the least to ramp down. If it may not stop
    yet, an older unit stops instead, or with `patient` the stop waits.
    """
    on = np.zeros((len(counts), len(fleet.on)), dtype=bool)
    free_at = fleet.locked_slots.tolist()
    ran = np.zeros(len(fleet.on)) if fleet.run_slots is None else fleet.run_slots.copy()
    days = np.zeros(len(counts), dtype=np.int64) if fleet.days is None else fleet.days
    left = np.full((1, len(ran)), np.inf) if fleet.starts_left is None else fleet.starts_left.copy()
    for members, wanted in zip(groups, counts.T.tolist(), strict=True):
        running = sorted((i for i in members if fleet.on[i]), key=lambda i: -fleet.output_kw[i])
        for slot, count in enumerate(wanted):
            change = count - len(running)
            if change > 0:
                today = left[days[slot]]
                free = [i for i in members if i not in running and free_at[i] <= slot and today[i]]
                for *_, i in sorted((-today[i], ran[i], i) for i in free)[:change]:
                    running.append(i)
                    today[i] -= 1
                    free_at[i] = slot + fleet.limits[i].on_slots
            elif change < 0:
                asked = running[change:] if patient else running
                for i in [i for i in asked if free_at[i] <= slot][change:]:
                    running.remove(i)
                    free_at[i] = slot + fleet.limits[i].off_slots
            for i in running:
                on[slot, i] = True
                ran[i] += 1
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
