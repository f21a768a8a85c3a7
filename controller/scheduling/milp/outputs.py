"""From a solver's counts to real units, and to outputs that keep their limits exactly."""

import numpy as np

from controller.scheduling.milp.fleet import Counts, Group, commit, idles_freely, within_limits
from controller.scheduling.milp.plant import PlantColumns
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Program
from controller.scheduling.model import Bools, Floats, Schedule


def committed(problem: Problem, groups: list[Group], counts: Counts, *, patient: bool) -> Bools:
    """Which units run. A held one stands alone in its group, and does as it is counted."""
    on, course = commit(problem.fleet, groups, counts, patient=patient), problem.course
    for group, wanted in zip(groups, counts.T, strict=True):
        if (settled := course.settled[:, group[0]]).any():
            on[:, group[0]] = np.where(settled, course.on[:, group[0]], wanted > 0)
    return on


def shared_equally(
    problem: Problem,
    groups: list[Group],
    counts: Counts,
    output_kw: Floats,
    battery_kw: Floats | None = None,
) -> Schedule:
    """From counts and outputs by slot and group."""
    on = committed(problem, groups, counts, patient=False)
    aim_kw = np.zeros(on.shape)
    for group, together_kw in zip(groups, output_kw.T, strict=True):
        aim_kw[:, group] = (together_kw / np.maximum(on[:, group].sum(axis=1), 1))[:, None]
    return exact_schedule(problem, on, aim_kw, battery_kw)


def best_outputs(problem: Problem, on: Bools, seconds: float, absolute: float) -> Schedule | None:
    """The cheapest schedule in which those units run. None if time runs out."""
    program, columns = dispatch_plant(problem, on)
    whole = program.whole.any()
    values = (program.solve(seconds, 0.0, absolute) if whole else program.relax(seconds)).values
    if values is None:
        return None
    return exact_schedule(problem, on, values[columns.output], columns.battery_kw(values))


def dispatch_plant(problem: Problem, on: Bools) -> tuple[Program, PlantColumns]:
    """The program for each unit's output and each battery, once it is settled which units run."""
    program, fleet, pinned_kw = Program(), problem.fleet, problem.course.pinned_kw
    pinned, capacity_kw = ~np.isnan(pinned_kw), fleet.each("capacity_kw")
    before = program.columns((1, on.shape[1]), 0.0)
    program.fix(before, fleet.output_kw)
    output = program.columns(on.shape, on * capacity_kw)
    program.lowest[output] = on * fleet.each("min_kw")
    program.fix(output[pinned], pinned_kw[pinned])
    before, was_on = np.vstack([before, output[:-1]]), np.vstack([fleet.on, on[:-1]])
    rise_kw = np.where(was_on, fleet.each("up_kw"), fleet.each("start_kw"))
    fall_kw = np.where(on, fleet.each("down_kw"), fleet.each("stop_kw"))
    free_kw = pinned * (capacity_kw + np.abs(np.nan_to_num(pinned_kw)).max(axis=0))
    outside_kw = np.abs(
        np.nan_to_num(pinned_kw - pinned_kw.clip(fleet.each("min_kw") * on, capacity_kw))
    )
    free_kw[1:] += outside_kw[:-1]
    program.at_most(rise_kw + free_kw, (1.0, output), (-1.0, before))
    program.at_most(fall_kw + free_kw, (1.0, before), (-1.0, output))
    running = program.columns(on.shape, 1.0)
    program.fix(running, on)
    units = list(range(on.shape[1]))
    return program, PlantColumns(program, problem, running, output, units)


def exact_schedule(
    problem: Problem, on: Bools, aim_kw: Floats, battery_kw: Floats | None = None
) -> Schedule:
    """The solver's tolerances are removed, and a unit that is on for nothing is off."""
    course = problem.course
    output_kw = within_limits(problem.fleet, on, aim_kw).output_kw
    on = on.copy()
    for index, limits in enumerate(problem.fleet.limits):
        if (settled := course.settled[:, index]).any():
            own_kw = aim_kw[:, index].round(9).clip(limits.min_kw, limits.capacity_kw)
            pinned_kw = course.pinned_kw[:, index]
            output_kw[:, index] = np.where(np.isnan(pinned_kw), own_kw * on[:, index], pinned_kw)
        if idles_freely(problem.site, problem.inputs, index):
            on[:, index] &= settled | (output_kw[:, index] > 0)
    return Schedule(on, output_kw, battery_kw)
