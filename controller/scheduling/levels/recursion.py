"""The least cost from each slot to the end, as a function of the fleet's state and the level."""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.levels.candidates import Ceiling
from controller.scheduling.levels.curves import Curves, Indices, Lines, joined, lowest, spread
from controller.scheduling.levels.moves import Moves
from controller.scheduling.levels.offers import Offers, offers
from controller.scheduling.levels.tank import Tank
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Counts, Group
from controller.scheduling.milp.problem import Problem
from controller.scheduling.model import Floats

_SLOTS_AT_ONCE = 168
_FEW_CORNERS, _MANY_CORNERS = 30, 300
"""For each state. With few the curves are kept exact, and they never have more than many."""
_CORNERS_IN_ALL = 7000
"""This bounds the memory, and the time for a slot."""
_ROUNDING_MONEY = 1e-8
_THINNINGS = ((1e-4, 1e-6), (2e-3, 1e-4), *((0.02, 1e-3 * 4**step) for step in range(12)))
_SLOT_S, _CORNER_S = 5e-4, 2e-6
"""What a slot is taken to need where there is no clock."""


@dataclass(frozen=True, slots=True, eq=False)
class Sweep:
    """One pass backwards through some slots."""

    rows: slice
    ceiling: Ceiling | None
    opening: Curves
    """No schedule from the first slot on costs less."""
    after: list[Curves]
    """By slot, what is still to pay after it, give or take a constant."""


class Recursion:
    """Exact, since the level is continuous and the curves are not sampled."""

    def __init__(self, problem: Problem, groups: list[Group], moves: Moves, tank: Tank) -> None:
        self._problem, self._groups, self._moves, self._tank = problem, groups, moves, tank
        self._capacity_kwh, self._kept = tank.capacity_kwh, tank.kept
        self._most_corners = min(_MANY_CORNERS * moves.states, _CORNERS_IN_ALL)
        self._day_ends = np.diff(problem.inputs.days(), append=0) != 0

    def backward(
        self, rows: slice, ceiling: Ceiling | None, last: Curves, tolerance: float, budget: Budget
    ) -> Sweep | None:
        """Each slot may err by `tolerance`, which the result allows for. None if time runs out."""
        curves, constant, after = last, 0.0, []
        for block in reversed(_blocks(rows)):
            made = self._offers(block, ceiling)
            for slot in range(block.stop - 1, block.start - 1, -1):
                if not budget.allows(_SLOT_S + _CORNER_S * len(curves.places)):
                    return None
                after.append(curves)
                curves = lowest(self._step(slot, curves, made, slot - block.start))
                least = float(curves.values.min())
                many = len(after[-1].places) > _FEW_CORNERS * self._moves.states
                curves, raised = self._thinned(curves.plus(-least), tolerance * many)
                constant += least - raised
        return Sweep(rows, ceiling, curves.plus(constant), after[::-1])

    def forward(self, sweeps: list[Sweep]) -> tuple[Counts, Floats, Floats]:
        """By slot and group, the units that run and their output together; and the levels."""
        shape = (len(self._problem.inputs), len(self._groups))
        counts, output_kw = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        state, level_kwh, lineups = 0, self._tank.opening_kwh, self._moves.lineups
        levels_kwh = np.zeros(shape[0])
        for sweep in sweeps:
            for block in _blocks(sweep.rows):
                made = self._offers(block, sweep.ceiling)
                for at, slot in enumerate(range(block.start, block.stop)):
                    after, kept_kwh = sweep.after[slot - sweep.rows.start], self._kept * level_kwh
                    offer, state, flow_kwh = self._choose(slot, after, made, at, state, kept_kwh)
                    counts[slot] = lineups[offer % len(lineups)]
                    corners_kwh = made.flow_kwh[at, offer]
                    for group, corners_kw in enumerate(made.output_kw[at, offer].T):
                        output_kw[slot, group] = np.interp(flow_kwh, corners_kwh, corners_kw)
                    level_kwh = min(max(kept_kwh + flow_kwh, 0.0), self._capacity_kwh)
                    levels_kwh[slot] = level_kwh
        return counts, output_kw, levels_kwh

    def _thinned(self, curves: Curves, tolerance: float) -> tuple[Curves, float]:
        """And the most by which a value rose. The first corners to go are those of a breach."""
        curves, raised = curves.simplified(tolerance + _ROUNDING_MONEY)
        for share, money in _THINNINGS:
            if len(curves.places) <= self._most_corners:
                break
            curves, more = curves.simplified(
                tolerance + money, share, self._problem.penalty_per_kwh
            )
            raised += more
        return curves, raised

    def _offers(self, block: slice, ceiling: Ceiling | None) -> Offers:
        return offers(self._problem, self._groups, self._moves.lineups, block, ceiling)

    def _options(self, slot: int, made: Offers, at: int) -> tuple[Indices, Indices, Indices]:
        """Each move that is open in that slot, once for each offer, and the state it leads to."""
        moves, count = self._moves, len(self._moves.lineups)
        variant, move = made.open[at].reshape(-1, count)[:, moves.lineup].nonzero()
        target = moves.target[move]
        target = moves.next_day[target] if self._day_ends[slot] else target
        return move, variant * count + moves.lineup[move], target

    def _extended(self, slot: int, after: Curves, reach_kwh: float) -> Lines:
        """The curves, continued below empty and above full."""
        reach_kwh, states = reach_kwh + 0.01 * self._capacity_kwh, np.arange(self._moves.states)
        edges_kwh = [-reach_kwh, 0.0, self._capacity_kwh, self._capacity_kwh + reach_kwh]
        if 0 < self._tank.plenty_kwh < reach_kwh:
            edges_kwh.insert(1, -self._tank.plenty_kwh)
        edges = np.array(edges_kwh) / self._capacity_kwh
        values = after.at(states[:, None], edges.clip(0.0, 1.0))
        values += self._tank.beyond(slot, np.array(edges_kwh))
        own, ones = after.lines(), np.ones(len(states))
        parts = [
            Lines(states, ones * edges[at], ones * edges[at + 1], values[:, at], values[:, at + 1])
            if edges[at]
            else own
            for at in range(len(edges) - 1)
        ]
        return joined(parts)

    def _step(self, slot: int, after: Curves, made: Offers, at: int) -> Lines:
        """The candidates for the curves before that slot.

        Each straight piece of a later curve is best reached by one corner of an offer: that at
        which energy costs what it is worth. Where the best corner changes, the offer's own pieces
        lead from one to the next.
        """
        flow_kwh, cost = made.flow_kwh[at], made.cost[at]
        later = self._extended(slot, after, float(np.abs(flow_kwh).max()))
        worth = (later.at_left - later.at_right) / ((later.right - later.left) * self._capacity_kwh)
        move, offer, target = self._options(slot, made, at)
        sizes = np.bincount(later.owner)
        option, piece = spread((sizes.cumsum() - sizes)[target], sizes[target])
        piece = later.owner.argsort(kind="stable")[piece]
        offer, move = offer[option], move[option]
        best = sum(prices[offer] < worth[piece] for prices in made.per_kwh[at].T)
        corner = offer * flow_kwh.shape[1] + best
        flow, cost = flow_kwh.ravel() / self._capacity_kwh, cost.ravel()
        owner, start_cost = self._moves.source[move], self._moves.start_cost[move]
        left, at_left = later.left[piece], later.at_left[piece] + start_cost

        passed = np.zeros_like(corner)
        passed[1:] = np.maximum(corner[:-1] - corner[1:], 0) * (option[:-1] == option[1:])
        bend, own = spread(corner, passed)
        return Lines(
            np.concatenate([owner, owner[bend]]),
            np.concatenate([left - flow[corner], left[bend] - flow[own + 1]]) / self._kept,
            np.concatenate([later.right[piece] - flow[corner], left[bend] - flow[own]])
            / self._kept,
            np.concatenate([at_left + cost[corner], at_left[bend] + cost[own + 1]]),
            np.concatenate(
                [later.at_right[piece] + start_cost + cost[corner], at_left[bend] + cost[own]]
            ),
        )

    def _choose(
        self, slot: int, after: Curves, made: Offers, at: int, state: int, kept_kwh: float
    ) -> tuple[int, int, float]:
        """The best offer from that state, the state that follows, and the flow to the store."""
        moves, offer, target = self._options(slot, made, at)
        least, best = math.inf, (0, 0, 0.0)
        for option in np.flatnonzero(self._moves.source[moves] == state).tolist():
            own, later = int(offer[option]), int(target[option])
            corners_kwh = made.flow_kwh[at, own]
            aims_kwh = np.append(after.corners(later) * self._capacity_kwh, -self._tank.plenty_kwh)
            flow_kwh = np.concatenate(
                [corners_kwh, (aims_kwh - kept_kwh).clip(corners_kwh[0], corners_kwh[-1])]
            )
            level_kwh = kept_kwh + flow_kwh
            cost = np.interp(flow_kwh, corners_kwh, made.cost[at, own]) + self._tank.beyond(
                slot, level_kwh
            )
            cost += after.at(later, (level_kwh / self._capacity_kwh).clip(0.0, 1.0))
            chosen = cost.argmin()
            if (total := cost[chosen] + self._moves.start_cost[moves[option]]) < least:
                least, best = total, (own, later, float(flow_kwh[chosen]))
        return best


def _blocks(rows: slice) -> list[slice]:
    firsts = range(rows.start, rows.stop, _SLOTS_AT_ONCE)
    return [slice(first, min(first + _SLOTS_AT_ONCE, rows.stop)) for first in firsts]
