"""A long range cut into pieces, whose bounds add up to a bound on the whole."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.formulation import Formulation
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Program, Solution
from controller.scheduling.milp.search import cost_share
from controller.scheduling.model import Floats, Schedule
from controller.scheduling.policy import State, UnitState

_LONGEST_HOURS = 168.0
_SHORTEST_HOURS = 24.0
_COUNTS_PER_PIECE = 4000


@dataclass(eq=False)
class Piece:
    """Slots `first` to `end` of the whole.

    For its bound a piece may begin in any state. It buys that state from the piece before, and
    sells its last one to the next. Over the whole range the payments cancel, whatever the prices.
    """

    whole: Problem
    groups: list[Group]
    first: int
    end: int
    start_prices: Floats | None = None
    end_prices: Floats | None = None
    bound: float = -math.inf

    @property
    def slots(self) -> int:
        return self.end - self.first

    def with_overlap(self, state: State) -> Problem:
        """Its slots and some of the next piece's, so that it ends in a state fit to go on from."""
        overlap_slots = max(self.slots // 4, _shortest_slots(self.whole))
        inputs = self.whole.inputs.window(self.first, self.end + overlap_slots)
        return replace(self.whole, inputs=inputs, state=state)

    def relax(self, seconds: float) -> bool:
        """Find a quick bound. Returns whether the time was enough."""
        program, self.bound = self._priced_program()
        return self._keep(program.relax(seconds))

    def branch(self, seconds: float, gap: float) -> bool:
        """Raise the bound with whole numbers. Returns whether the time was enough."""
        program, floor = self._priced_program()
        return self._keep(program.solve(seconds, gap * cost_share(floor, self.bound)))

    def _keep(self, solution: Solution) -> bool:
        self.bound = max(self.bound, solution.bound)
        return solution.finished

    def _priced_program(self) -> tuple[Program, float]:
        """The program with the payments, and a bound on it that needs no solver."""
        problem = replace(self.whole, inputs=self.whole.inputs.window(self.first, self.end))
        formulation = Formulation(problem, self.groups, open_start=self.first > 0)
        program, floor = formulation.program, problem.floor
        for slot, sign, prices in ((0, -1, self.start_prices), (self.slots, 1, self.end_prices)):
            if prices is not None:
                memory = formulation.memory(slot)
                program.cost[memory] += sign * prices
                floor += float(np.minimum(sign * prices, 0.0) @ program.highest[memory])
        return program, floor


def cut(whole: Problem, groups: list[Group]) -> list[Piece]:
    """Pieces of about a week, or shorter for a fleet of many kinds."""
    site, slots = whole.site, len(whole.inputs)
    length = min(site.slots(_LONGEST_HOURS), _COUNTS_PER_PIECE // len(groups))
    length = max(length, _shortest_slots(whole))
    edges = np.linspace(0, slots, max(round(slots / length), 1) + 1).astype(int).tolist()
    return [Piece(whole, groups, first, end) for first, end in pairwise(edges)]


def state_after(before: State, schedule: Schedule) -> State:
    units = []
    for unit, on, output_kw in zip(
        before.units, schedule.on.T, schedule.output_kw[-1], strict=True
    ):
        others = np.flatnonzero(on != on[-1])
        if len(others):
            age_slots = len(on) - 1 - int(others[-1])
        else:
            age_slots = len(on) + (unit.age_slots if unit.on == on[-1] else 0)
        units.append(UnitState(bool(on[-1]), float(output_kw), age_slots))
    return State(tuple(units))


def _shortest_slots(whole: Problem) -> int:
    """For a piece and for its overlap: enough to see any minimum run or rest to its end."""
    longest = max(max(own.on_slots, own.off_slots) for own in whole.fleet.limits)
    return max(whole.site.slots(_SHORTEST_HOURS), 2 * longest)
