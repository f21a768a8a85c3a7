"""The states that a fleet without ramp limits can be in, and the moves between them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from controller.scheduling.levels.curves import Indices
from controller.scheduling.model import Floats

Standing = tuple[tuple[tuple[bool, int], ...], float]
"""A group's state. For each unit, sorted, whether it runs and for how many slots more it must stay
so; and the starts that the group has left today."""


@dataclass(frozen=True, slots=True)
class Kind:
    """A group of units that are alike."""

    opening: Standing
    on_slots: int
    off_slots: int
    start_cost: float
    daily_starts: float
    always_on: bool
    """It costs nothing and binds nothing to run at no output."""

    @property
    def states(self) -> float:
        """At most."""
        size = len(self.opening[0])
        standings = math.comb(self.on_slots + self.off_slots + size - 1, size)
        counts = self.daily_starts + 1 if math.isfinite(self.daily_starts) else 1
        return 1 if self.always_on else standings * counts

    def next(self, standing: Standing) -> list[tuple[Standing, float]]:
        """With the cost of each move. It never pays to start one unit and stop its twin."""
        units, left = standing
        if self.always_on:
            return [((((True, 0),) * len(units), left), 0.0)]
        locked = [(on, wait - 1) for on, wait in units if wait]
        resting, running = ([own for own in units if own == (on, 0)] for on in (False, True))
        options = [
            ([(True, self.on_slots - 1)] * count + resting[count:] + running, count)
            for count in range(int(min(len(resting), left)) + 1)
        ] + [
            ([(False, self.off_slots - 1)] * count + running[count:] + resting, 0)
            for count in range(1, len(running) + 1)
        ]
        return [
            ((tuple(sorted(locked + free)), left - starts), self.start_cost * starts)
            for free, starts in options
        ]


@dataclass(frozen=True, slots=True, eq=False)
class Moves:
    """The fleet begins in state 0."""

    source: Indices
    """By move."""
    target: Indices
    start_cost: Floats
    lineup: Indices
    """Its row in `lineups`."""
    lineups: Indices
    """By lineup and group, how many units run."""
    next_day: Indices
    """By state, what it becomes at midnight."""

    @property
    def states(self) -> int:
        return len(self.next_day)


@lru_cache(maxsize=64)
def moves_of(kinds: tuple[Kind, ...]) -> Moves:
    states: list[tuple[Standing, ...]] = []
    numbers: dict[tuple[Standing, ...], int] = {}

    def number(state: tuple[Standing, ...]) -> int:
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    number(tuple(kind.opening for kind in kinds))
    lineups: dict[tuple[int, ...], int] = {}
    rows, costs, next_day = [], [], []
    for source, state in enumerate(states):
        pairs = zip(kinds, state, strict=True)
        next_day.append(number(tuple((units, kind.daily_starts) for kind, (units, _) in pairs)))
        for choice in product(*map(Kind.next, kinds, state)):
            after = tuple(standing for standing, _ in choice)
            counts = tuple(sum(on for on, _ in units) for units, _ in after)
            rows.append((source, number(after), lineups.setdefault(counts, len(lineups))))
            costs.append(sum(cost for _, cost in choice))
    sources, targets, lineup = np.array(rows).T
    return Moves(
        sources, targets, np.array(costs), lineup, np.array(list(lineups)), np.array(next_day)
    )
