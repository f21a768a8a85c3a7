"""A heat store and batteries together: each is scheduled in turn, around the other."""

from dataclasses import replace

from controller.scheduling.levels.search import LevelSearch, expected_s, kinds_of
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.outputs import best_outputs
from controller.scheduling.milp.problem import Priced, Problem

_TURNS = 3


def in_turns(problem: Problem, groups: list[Group], gap: float, budget: Budget) -> Priced | None:
    """A good schedule, with no bound. None if the recursion cannot give one in time.

    The recursion commits the units around the batteries' powers, and a linear program then sets
    those powers, and the outputs, around the commitment.
    """
    site, inputs, best = problem.site, problem.inputs, None
    alone = replace(problem, site=replace(site, batteries=()), end_battery_kwh=())
    if not (kinds := kinds_of(alone, groups)):
        return None
    for _ in range(_TURNS):
        if expected_s(alone, kinds) > budget.left_s:
            break
        if not (units := LevelSearch(alone, groups, kinds, gap, budget.part(0.7)).best):
            break
        seconds, battery_kw = budget.for_solve(0.3), best.schedule.battery_kw if best else None
        schedule = best_outputs(problem, units.schedule.on, seconds, units.tolerance(gap) / 10)
        found = problem.price(schedule or replace(units.schedule, battery_kw=battery_kw))
        if best and found.objective >= best.objective:
            break
        best = found
        net_kw = inputs.net_kw - best.schedule.batteries(site).sum(axis=1)
        alone = replace(alone, inputs=replace(inputs, net_kw=net_kw))
    return best
