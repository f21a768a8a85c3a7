"""A long range cut into pieces, whose bounds add up to a bound on the whole."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.scheduling.advance import opened
from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.formulation import Formulation
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Program, Solution
from controller.scheduling.milp.search import cost_share
from controller.scheduling.model import Floats, Schedule
from controller.scheduling.policy import State, UnitState

_LONGEST_HOURS = 168.0
_LONGEST_MONTH_HOURS = 745.0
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
    likely_peak_kw: Floats | None = None
    """By demand charge, where a period is longer than the piece: the peak that it will reach."""
    peak_shares: Floats | None = None
    """By demand charge, how much of its price this piece pays on its own peak, for its bound."""

    @property
    def slots(self) -> int:
        return self.end - self.first

    def with_overlap(self, state: State) -> Problem:
        """Its slots and some of the next piece's, so that it ends in a state fit to go on from."""
        overlap_slots = max(self.slots // 4, _shortest_slots(self.whole))
        if self.whole.site.demand_charges:
            overlap_slots = 2 * _shortest_slots(self.whole)
        problem = self._until(self.end + overlap_slots)
        state = opened(problem.site, state, problem.inputs)
        if self.likely_peak_kw is not None:
            pairs = zip(state.peaks, self.likely_peak_kw.tolist(), strict=True)
            state = replace(state, peaks=tuple(replace(p, kw=max(p.kw, kw)) for p, kw in pairs))
        return replace(problem, state=state)

    def relax(self, seconds: float) -> bool:
        """Find a quick bound. Returns whether the time was enough."""
        program, self.bound = self._priced_program()
        return self._keep(program.relax(seconds))

    def branch(self, seconds: float, gap: float, absolute: float = 0.0) -> bool:
        """Raise the bound with whole numbers. Returns whether the time was enough."""
        program, floor = self._priced_program()
        return self._keep(program.solve(seconds, gap * cost_share(floor, self.bound), absolute))

    def _keep(self, solution: Solution) -> bool:
        self.bound = max(self.bound, solution.bound)
        return solution.finished

    def _until(self, end: int) -> Problem:
        """From its first slot. Only the end of the whole has floors."""
        problem = replace(self.whole, inputs=self.whole.inputs.window(self.first, end))
        if end >= len(self.whole.inputs):
            return problem
        return replace(problem, end_store_kwh=0.0, end_battery_kwh=())

    def _priced_program(self) -> tuple[Program, float]:
        """The program with the payments, and a bound on it that needs no solver."""
        problem, site = self._until(self.end), self.whole.site
        if self.first:
            full_kwh = site.store.capacity_kwh if site.store else 0.0
            problem = replace(problem, state=replace(problem.state, store_kwh=full_kwh))
        if self.peak_shares is not None:
            charges = tuple(
                replace(charge, price_per_kw=charge.price_per_kw * share)
                for charge, share in zip(site.demand_charges, self.peak_shares, strict=True)
            )
            problem = replace(problem, site=replace(site, demand_charges=charges))
        formulation = Formulation(problem, self.groups, open_start=self.first > 0)
        program, floor = formulation.program, problem.floor
        for slot, sign, prices in ((0, -1, self.start_prices), (self.slots, 1, self.end_prices)):
            if prices is not None:
                memory = formulation.memory(slot)
                program.cost[memory] += sign * prices
                floor += float(np.minimum(sign * prices, 0.0) @ program.highest[memory])
        return program, floor


def cut(whole: Problem, groups: list[Group]) -> list[Piece]:
    """Pieces of about a week or a billed month, and shorter for a fleet of many kinds."""
    site, slots = whole.site, len(whole.inputs)
    longest = site.slots(_LONGEST_MONTH_HOURS if site.demand_charges else _LONGEST_HOURS)
    length = max(min(longest, _COUNTS_PER_PIECE // max(len(groups), 1)), _shortest_slots(whole))
    changes = np.flatnonzero(np.diff(whole.inputs.periods(site), axis=0).any(axis=1)) + 1
    if round(slots / length) <= 1:
        changes = changes[:0]
    edges = [0]
    for first, end in pairwise([0, *changes.tolist(), slots]):
        count = max(round((end - first) / length), 1)
        edges += np.linspace(first, end, count + 1).astype(int).tolist()[1:]
    return [Piece(whole, groups, first, end) for first, end in pairwise(edges)]


def share_peaks(pieces: list[Piece], seconds: float) -> None:
    """Where a billing period has several pieces, give each its likely peak and share of the price.

    Both come from the whole range solved with fractional counts of units that have no ramp limits.
    Any shares that add up to 1 give a valid bound, and without that solve they are equal.
    """
    whole, firsts = pieces[0].whole, [piece.first for piece in pieces]
    owners = [np.searchsorted(firsts, own[1], side="right") - 1 for own in whole.billing_periods]
    if all(own[0] == own[-1] for own in owners):
        return
    no_ramps = {"ramp_up_kw_per_hour": math.inf, "ramp_down_kw_per_hour": math.inf}
    units = tuple(replace(unit, **no_ramps) for unit in whole.site.units)  # type: ignore[arg-type]
    guide = Formulation(replace(whole, site=replace(whole.site, units=units)), pieces[0].groups)
    solution = guide.program.relax(seconds)
    likely_kw, shares = np.zeros((2, len(pieces), len(whole.site.demand_charges)))
    for peak, own in zip(guide.columns.peaks, owners, strict=True):
        weights = np.full(len(own), 1e-9)
        if solution.values is not None:
            weights += np.abs(solution.duals[peak.rows])
            likely_kw[own, peak.charge] = solution.values[peak.column] * (own[0] != own[-1])
        np.add.at(shares[:, peak.charge], own, weights / weights.sum())
    for piece, piece_kw, share in zip(pieces, likely_kw, shares, strict=True):
        piece.likely_peak_kw, piece.peak_shares = piece_kw, share


def state_after(before: State, schedule: Schedule) -> State:
    """Only the units' outputs and ages. `advance.state_after` gives the whole plant's state."""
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
    longest = max((max(own.on_slots, own.off_slots) for own in whole.fleet.limits), default=1)
    return max(whole.site.slots(_SHORTEST_HOURS), 2 * longest)
