"""The best schedule of one range: cheap methods first, dearer ones while the gap is open."""

import math

import numpy as np

from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Counts, Group, commit, within_limits
from controller.scheduling.milp.formulation import Formulation, dispatch_program
from controller.scheduling.milp.problem import Priced, Problem
from controller.scheduling.model import Bools, Floats


class Search:
    """Solves on construction."""

    best: Priced | None
    """None if the solver found nothing in time."""
    bound: float
    """No schedule's cost and penalty together are lower."""
    finished: bool
    """Whether the gap was reached in time."""

    def __init__(self, problem: Problem, groups: list[Group], gap: float, budget: Budget) -> None:
        self._problem, self._gap, self._budget = problem, gap, budget
        self._grouped = Formulation(problem, groups)
        self._relaxed = self._grouped.program.relax(budget.for_solve(0.3))
        self.best, self.bound = None, self._relaxed.bound
        if self._relaxed.values is not None:
            self._dispatch(groups, self._grouped.counts(self._relaxed.values))
        singles: list[Group] = [(index,) for index in range(len(problem.site.units))]
        self.finished = self._closed or self._branch(self._grouped, groups)
        if self.finished and not self._closed and len(groups) < len(singles):
            self.finished = self._branch(Formulation(problem, singles), singles)

    def memory_prices(self, slot: int) -> Floats:
        """What each thing that is handed on at `slot` costs the slots from there on."""
        memory = self._grouped.memory(slot)
        if not self._relaxed.finished:
            return np.zeros(len(memory))
        return self._grouped.program.worth(self._relaxed.duals, slot)[memory]

    @property
    def _closed(self) -> bool:
        return self.best is not None and self.best.within(self._gap, self.bound)

    def _branch(self, formulation: Formulation, groups: list[Group]) -> bool:
        gap = self._gap
        if len(groups) < len(self._problem.site.units):
            gap *= 0.8  # The rest is for what is lost when the counts are shared out.
        if self.best is not None and math.isfinite(self.bound):
            gap *= cost_share(self.best.cost, self.bound)
        solution = formulation.program.solve(self._budget.for_solve(0.7), gap)
        self.bound = max(self.bound, solution.bound)
        if solution.values is None:
            return False
        dispatched = self._dispatch(groups, formulation.counts(solution.values))
        return self._closed or (solution.finished and dispatched)

    def _dispatch(self, groups: list[Group], counts: Counts) -> bool:
        """Give the counts to real units. Returns whether the time was enough."""
        prompt, patient = (
            commit(self._problem.fleet, groups, counts, patient=choice) for choice in (False, True)
        )
        in_time = self._set_outputs(prompt)
        if in_time and not self._closed and (prompt != patient).any():
            return self._set_outputs(patient)
        return in_time

    def _set_outputs(self, on: Bools) -> bool:
        problem = self._problem
        program, output = dispatch_program(problem, on)
        values = program.relax(self._budget.for_solve(0.15)).values
        if values is None:
            return False
        found = problem.price(within_limits(problem.fleet, on, values[output]))
        if self.best is None or found.objective < self.best.objective:
            self.best = found
        return True


def cost_share(cost: float, objective: float) -> float:
    """What scales a gap on the cost to one on an objective that holds penalties or prices too."""
    return abs(cost / objective) if abs(objective) > abs(cost) else 1.0
