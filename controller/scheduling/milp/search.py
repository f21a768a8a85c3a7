"""The best schedule of one range: cheap methods first, dearer ones while the gap is open."""

import math

import numpy as np

from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Counts, Group
from controller.scheduling.milp.formulation import Formulation
from controller.scheduling.milp.outputs import best_outputs, committed
from controller.scheduling.milp.problem import Priced, Problem
from controller.scheduling.model import Bools, Floats, Schedule


class Search:
    """Solves on construction."""

    best: Priced | None
    """The best that was found, proven or not. None if the solver found nothing in time."""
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
            self._realise(self._grouped, groups, self._relaxed.values)
        singles: list[Group] = [(index,) for index in range(len(problem.site.units))]
        self.finished = self._closed or self._branch(self._grouped, groups)
        if self.finished and not self._closed and problem.site.store:
            self.finished = self._branch(Formulation(problem, groups, passive=True), groups)
        if self.finished and not self._closed and len(groups) < len(singles):
            self.finished = self._branch(Formulation(problem, singles, passive=True), singles)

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
        gap, absolute = self._gap, 0.0
        if len(groups) < len(self._problem.site.units):
            gap *= 0.8  # The rest is for what is lost when the counts are shared out.
        if self.best is not None and math.isfinite(self.bound):
            hoped = self._problem.scale(self.bound - self.best.penalty)
            if hoped is None:
                gap *= cost_share(self.best.cost, self.bound)
            else:
                gap, absolute = 0.0, gap * max(self.best.scale or 0.0, hoped / 2)
        solution = formulation.program.solve(self._budget.for_solve(0.7), gap, absolute)
        self.bound = max(self.bound, solution.bound)
        if solution.values is None:
            return False
        dispatched = self._realise(formulation, groups, solution.values)
        return self._closed or (solution.finished and dispatched)

    def _realise(self, formulation: Formulation, groups: list[Group], values: Floats) -> bool:
        """Make a schedule of a solution. Returns whether the time was enough."""
        self._keep(formulation.schedule(values))
        return self._closed or self._dispatch(groups, formulation.counts(values))

    def _dispatch(self, groups: list[Group], counts: Counts) -> bool:
        prompt, patient = (
            committed(self._problem, groups, counts, patient=choice) for choice in (False, True)
        )
        in_time = self._set_outputs(prompt)
        if in_time and not self._closed and (prompt != patient).any():
            return self._set_outputs(patient)
        return in_time

    def _set_outputs(self, on: Bools) -> bool:
        absolute = self.best.tolerance(self._gap) / 10 if self.best else 0.0
        found = best_outputs(self._problem, on, self._budget.for_solve(0.15), absolute)
        self._keep(found)
        return found is not None

    def _keep(self, schedule: Schedule | None) -> None:
        if schedule is not None:
            found = self._problem.price(schedule)
            if self.best is None or found.objective < self.best.objective:
                self.best = found


def cost_share(cost: float, objective: float) -> float:
    """What scales a gap on the cost to one on an objective that holds penalties or prices too."""
    return abs(cost / objective) if abs(objective) > abs(cost) else 1.0
