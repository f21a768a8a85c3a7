"""Giving PD's runs the names of the real units that they resemble most.

Identical units are interchangeable, so the solver's choice among them means nothing.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from controller.reports.stretch import Stretch
from controller.scheduling.compiled import linear_sum_assignment
from controller.scheduling.model import Floats, Schedule, Unit

# Runs are compared over this many hours, the nearer ones counting more.
_HORIZON_HOURS = 24


def matched(stretch: Stretch, perfect: Schedule) -> Schedule:
    """The same dispatch at the same cost, as near to the plant's as exchanging units can make it.

    Two identical units can exchange the rest of their schedules whenever they are in one state.
    """
    on, output_kw = perfect.on.copy(), perfect.output_kw.copy()
    for group in _identical_units(stretch):
        source = _sources(stretch, perfect, group)
        on[:, group] = np.take_along_axis(perfect.on, source, axis=1)
        output_kw[:, group] = np.take_along_axis(perfect.output_kw, source, axis=1)
    return replace(perfect, on=on, output_kw=output_kw)


def _identical_units(stretch: Stretch) -> list[list[int]]:
    site, inputs = stretch.site, stretch.inputs
    costs = np.vstack([inputs.unit_costs(site), inputs.running_costs(site)])
    groups: dict[tuple[Unit, bytes], list[int]] = defaultdict(list)
    for index, unit in enumerate(site.units):
        groups[replace(unit, name=""), costs[:, index].tobytes()].append(index)
    return [group for group in groups.values() if len(group) > 1]


def _sources(
    stretch: Stretch, perfect: Schedule, group: list[int]
) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    """By slot, the unit of PD's that stands for each real unit of the group."""
    site, unit = stretch.site, stretch.site.units[group[0]]
    real = stretch.actual.on_share + stretch.actual.output_kw / unit.capacity_kw
    ideal = perfect.on + perfect.output_kw / unit.capacity_kw
    before = [stretch.before.units[index] for index in group]
    on = np.array([state.on for state in before])
    output_kw = np.array([state.output_kw for state in before])
    age = np.array([state.age_slots for state in before])
    least_on, least_off = site.slots(unit.min_on_hours), site.slots(unit.min_off_hours)
    # A unit that can reach any output in one slot is in the same state whatever it makes.
    ramp_kw = min(unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour) * site.slot_hours
    grain_kw = np.inf if ramp_kw >= unit.capacity_kw else unit.capacity_kw / 100

    members, source = np.array(group), np.array(group)
    sources = np.empty((len(stretch), len(group)), dtype=np.intp)
    for slot in range(len(stretch)):
        alike = defaultdict(list)
        bound = np.minimum(age, np.where(on, least_on, least_off))
        for member, key in enumerate(zip(on, np.round(output_kw / grain_kw), bound, strict=True)):
            alike[key].append(member)
        ahead = slice(slot, slot + site.slots(_HORIZON_HOURS))
        for same in alike.values():
            if np.ptp(ideal[slot, source[same]]) > 0:
                order = _nearest(real[ahead, members[same]], ideal[ahead, source[same]])
                source[same] = source[same][order]
        sources[slot] = source
        age = np.where(perfect.on[slot, source] == on, age + 1, 1)
        on, output_kw = perfect.on[slot, source], perfect.output_kw[slot, source]
    return sources


def _nearest(real: Floats, ideal: Floats) -> list[int]:
    """For each real column, the ideal one to pair it with."""
    weights = np.linspace(1.0, 0.1, len(real))[:, None, None]
    distance = (weights * (real[:, :, None] - ideal[:, None, :]) ** 2).sum(axis=0)
    return [int(column) for column in linear_sum_assignment(distance)[1]]
