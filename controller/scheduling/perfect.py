"""Perfect Dispatch: the least cost with all inputs known, and the proof of how near it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.scheduling.chase import Chase
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Group, alike
from controller.scheduling.milp.pieces import Piece, cut, state_after
from controller.scheduling.milp.problem import Priced, Problem, breach_penalty_per_kwh
from controller.scheduling.milp.search import Search
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import PolicySettings, State, UnitState

_DEFAULT_LIMIT_S = 60.0
_DEFAULT_PIECE_S = 5.0
_DEFAULT_PIECE_PER_GROUP_S = 0.125


@dataclass(frozen=True, slots=True, eq=False)
class Dispatch:
    schedule: Schedule
    """It keeps the units' limits, and the site's wherever those allow."""
    cost: float
    """What the schedule costs. A breach of a site limit adds nothing."""
    lower_bound: float
    """No schedule costs less, unless it breaches the site's limits by more kWh than this one."""
    timed_out: bool
    """The time limit stopped a solve, and the gap is wider than the one asked for."""

    @property
    def gap(self) -> float:
        """The proven gap: between 0 and 2, and a share of the cost when it is small."""
        scale = max(abs(self.cost), abs(self.lower_bound))
        return (self.cost - self.lower_bound) / scale if scale > 1e-6 else 0.0


def perfect_dispatch(
    site: Site,
    inputs: Inputs,
    state: State | None = None,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    clock: Callable[[], float] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Dispatch:
    """Solve from `state`, or from all units off and free to start. Holds are ignored.

    The time limit is by default a minute, and more for each further piece of a long range. Pass a
    monotonic `clock` to let a hard solve use the time that easy ones left.
    """
    units = (state or State.initial(site)).units
    state = State(tuple(UnitState(unit.on, unit.output_kw, unit.age_slots) for unit in units))
    whole = Problem(site, inputs, state, breach_penalty_per_kwh(site, inputs))
    if not len(inputs) or not site.units:
        nothing = np.zeros((len(inputs), len(site.units)))
        idle = whole.price(Schedule(nothing > 0, nothing))
        return Dispatch(idle.schedule, idle.cost, idle.cost, timed_out=False)
    groups = alike(site, inputs)
    pieces = cut(whole, groups)
    if time_limit_s is None:
        piece_s = max(_DEFAULT_PIECE_S, _DEFAULT_PIECE_PER_GROUP_S * len(groups))
        time_limit_s = _DEFAULT_LIMIT_S + piece_s * (len(pieces) - 1)
    budget = Budget(time_limit_s, clock)
    if len(pieces) == 1:
        best, bound, finished = _solve_whole(whole, groups, gap, budget)
    else:
        best, bound, finished = _solve_pieces(whole, pieces, gap, budget, progress)
    timed_out = not finished and not best.within(gap, bound)
    return Dispatch(best.schedule, best.cost, _on_cost(whole, best, bound), timed_out)


def _solve_whole(
    problem: Problem, groups: list[Group], gap: float, budget: Budget
) -> tuple[Priced, float, bool]:
    search = Search(problem, groups, gap, budget)
    return _best(problem, search), search.bound, search.finished


def _solve_pieces(
    whole: Problem,
    pieces: list[Piece],
    gap: float,
    budget: Budget,
    progress: Callable[[int, int], None] | None,
) -> tuple[Priced, float, bool]:
    """First a schedule and a quick bound for each piece, then better bounds while needed."""
    count, finished, state = len(pieces), True, whole.state
    first_pass = budget.part(0.7)
    on = np.zeros((len(whole.inputs), len(whole.site.units)), dtype=bool)
    output_kw = np.zeros(on.shape)
    for index, piece in enumerate(pieces):
        share = first_pass.part(1 / (count - index))
        problem = piece.with_overlap(state)
        search = Search(problem, piece.groups, gap / 2, share.part(0.75))
        found, kept = _best(problem, search).schedule, slice(piece.first, piece.end)
        on[kept], output_kw[kept] = found.on[: piece.slots], found.output_kw[: piece.slots]
        state = state_after(state, Schedule(on[kept], output_kw[kept]))
        if index + 1 < count:
            piece.end_prices = pieces[index + 1].start_prices = search.memory_prices(piece.slots)
        finished &= piece.relax(share.for_solve(1.0)) and search.finished
        if progress:
            progress(index + 1, 2 * count)
    best = whole.price(Schedule(on, output_kw))
    for index, piece in enumerate(pieces):
        if best.within(gap, sum(each.bound for each in pieces)):
            break
        finished &= piece.branch(budget.part(1 / (count - index)).for_solve(1.0), gap / 4)
        if progress:
            progress(count + index + 1, 2 * count)
    return best, sum(piece.bound for piece in pieces), finished


def _best(problem: Problem, search: Search) -> Priced:
    """The solver's schedule. Where it was cut short, CHASE's may be better, or the only one."""
    if search.finished and search.best:
        return search.best
    chase = Chase(problem.site, PolicySettings(lookahead_slots=problem.site.slots(24.0)))
    found = problem.price(chase.plan(problem.state, problem.inputs))
    return min(search.best or found, found, key=lambda priced: priced.objective)


def _on_cost(problem: Problem, best: Priced, bound: float) -> float:
    """From a bound on cost and penalty together, one on the cost alone."""
    return min(max(bound - best.penalty, problem.floor), best.cost)
