"""The best plan for the look-ahead, found as cheaply as its first slot allows."""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.advance import opened
from controller.scheduling.cost import baseline_costs, schedule_costs
from controller.scheduling.holds import held_course
from controller.scheduling.lookahead.stakes import Stakes
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import alike
from controller.scheduling.milp.formulation import Formulation
from controller.scheduling.milp.outputs import committed, dispatch_plant, exact_schedule
from controller.scheduling.milp.problem import Problem, breach_penalty_per_kwh
from controller.scheduling.milp.program import Solution
from controller.scheduling.model import Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State

_GAP = 0.001
"""What is proved of each plan, as a share of what it saves."""
_GOOD_GAP = 0.1
"""At the time limit, a plan within this share is used. CHASE does about as well as that."""
_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True, eq=False)
class Found:
    schedule: Schedule
    peak_kw: list[float | None]
    """By slot, the import that it accepts. None where no demand charge counts it."""
    proven: bool


def best_plan(
    site: Site,
    state: State,
    forecast: Inputs,
    seconds: float,
    *,
    firm_slots: int,
    whole: bool = False,
) -> Found | None:
    """None if the solver finds no good plan in time.

    Beyond `firm_slots` a unit may be partly on, which makes the solve far quicker. Those slots are
    then rounded, or with `whole` are solved in a second step.
    """
    state = opened(site, state, forecast)
    held = held_course(site, state, len(forecast), forecast.day)
    if held.fixed.all() and not np.isnan(held.battery_kw).any():
        schedule = Schedule(held.on, held.output_kw, held.battery_kw if site.batteries else None)
        return Found(schedule, [None] * len(forecast), proven=True)
    problem = Problem(site, forecast, state, breach_penalty_per_kwh(site, forecast), held=held)
    return _Solver(problem, Budget(seconds)).solve(firm_slots, whole)


class _Solver:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        site = problem.site
        self._problem, self._budget, self._stakes = problem, budget, Stakes(problem)
        self._groups = alike(site, problem.inputs, apart=problem.course.units)
        # Only then could a plan gain by holding heat back, which nobody can tell a store to do.
        passive = math.isfinite(site.boiler_capacity_kw)
        self._formulation = Formulation(problem, self._groups, passive=passive)
        self._program, self._plant = self._formulation.program, self._formulation.columns
        self._own_cost = self._program.cost.copy()
        kinds = [site.units[group[0]] for group in self._groups]
        self._stakes.add(self._program, self._plant, kinds)

    def solve(self, firm_slots: int, whole: bool) -> Found | None:
        program, running = self._program, self._plant.running
        later = running[firm_slots:][program.whole[running[firm_slots:]]]
        program.whole[later] = False
        # Without the relaxation there is no plan at all, so it may take nearly all of the time.
        relaxed = program.relax(seconds := self._budget.for_solve(0.8))
        self._budget.give_back(seconds - relaxed.seconds)
        solution = self._branched(relaxed, 0.5 if whole else 0.8)
        if (values := solution.values) is None:
            return None
        if whole:
            program.fix(running[:firm_slots], values[running[:firm_slots]].round())
            # The first slot stays as it was decided.
            for first in (self._plant.output[0], self._plant.battery_kwh[0]):
                program.fix(first, values[first])
            program.whole[later] = True
            completed = self._branched(solution, 0.7).values
            values = values if completed is None else completed
        schedule = self._formulation.schedule(values) or self._dispatched(values)
        peak_kw = self._stakes.accepted_kw(self._plant, values)
        return None if schedule is None else Found(schedule, peak_kw, solution.finished)

    def _branched(self, relaxed: Solution, share: float) -> Solution:
        """With whole numbers where they are asked for. Most relaxations have them already."""
        if relaxed.values is None:
            return relaxed
        counts = relaxed.values[self._program.whole]
        if np.abs(counts - counts.round()).max(initial=0.0) <= _ROUNDING:
            return relaxed
        saving = self._saving(relaxed.values)
        found = self._program.solve(self._budget.for_solve(share), 0.0, _GAP * saving)
        if found.values is None or found.finished:
            return found
        gap = self._program.cost @ found.values - max(found.bound, relaxed.bound)
        return found if gap <= _GOOD_GAP * saving else Solution()

    def _saving(self, values: Floats) -> float:
        """Against running nothing. Peaks are left out: a period's first would swamp the rest."""
        problem, own = self._problem, values[: len(self._own_cost)].copy()
        peaks = [peak.column for peak in self._plant.peaks]
        own[peaks] = [billed_kw for _, _, billed_kw in problem.billing_periods]
        baseline = baseline_costs(problem.site, problem.inputs, problem.state)
        return abs(float((baseline.total - baseline.demand).sum() - self._own_cost @ own))

    def _dispatched(self, values: Floats) -> Schedule | None:
        """Where ramps bind, the counts are given to real units, whose outputs are solved anew."""
        problem, counts = self._problem, self._formulation.counts(values)
        prompt, patient = (
            committed(problem, self._groups, counts, patient=p) for p in (False, True)
        )
        best, least = None, math.inf
        for on in [prompt] if (prompt == patient).all() else [prompt, patient]:
            program, plant = dispatch_plant(problem, on)
            self._stakes.add(program, plant, list(problem.site.units))
            solution = program.relax(self._budget.for_solve(0.5))
            if (found := solution.values) is None:
                continue
            schedule = exact_schedule(problem, on, found[plant.output], plant.battery_kw(found))
            costs = schedule_costs(problem.site, problem.inputs, schedule, problem.state)
            # That program leaves out what is settled with the commitment.
            if (cost := solution.bound + (costs.running + costs.starts).sum()) < least:
                best, least = schedule, cost
        return best
