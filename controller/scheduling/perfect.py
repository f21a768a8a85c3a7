"""Perfect Dispatch: the least cost with all inputs known, and the proof of how near it is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.advance import opened, state_after
from controller.scheduling.chase import Chase
from controller.scheduling.levels.search import LevelSearch, expected_s, kinds_of
from controller.scheduling.levels.turns import in_turns
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import alike, ramps
from controller.scheduling.milp.pieces import Piece, cut, share_peaks
from controller.scheduling.milp.problem import Priced, Problem, breach_penalty_per_kwh
from controller.scheduling.milp.search import Search
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import BatteryState, PolicySettings, State, UnitState

_Progress = Callable[[int, int], None] | None
_Solved = tuple[Priced, float, bool]
"""The best schedule, a bound on cost and penalty together, and whether time was enough."""

_FEW_SLOTS = 100
"""Up to here, the MILP may well close a gap that the search for the peak has left."""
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
    baseline: float | None = None
    """The cost with no unit, heater or battery running."""
    gap_on_saving: bool = False
    """Whether `gap` is a share of the saving, as where sales bring the cost near zero."""

    @property
    def gap(self) -> float:
        """The proven gap: between 0 and 2, and a share of the cost when it is small."""
        if self.gap_on_saving:
            return self.saving_gap
        scale = max(abs(self.cost), abs(self.lower_bound))
        return (self.cost - self.lower_bound) / scale if scale > 1e-6 else 0.0

    @property
    def saving_gap(self) -> float:
        """The proven gap as a share of the saving against the baseline, and at most 1."""
        unproven = self.cost - self.lower_bound
        saving = (self.cost if self.baseline is None else self.baseline) - self.cost
        return unproven / max(saving, unproven) if unproven > 1e-6 else 0.0


def perfect_dispatch(
    site: Site,
    inputs: Inputs,
    state: State | None = None,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    clock: Callable[[], float] | None = None,
    progress: Callable[[int, int], None] | None = None,
    end_store_kwh: float | None = None,
    end_battery_kwh: Sequence[float] | None = None,
    gap_on_saving: bool = False,
) -> Dispatch:
    """Solve from `state`, or from all units off and free to start. Holds are ignored.

    Each store ends at least as full as it began or as is asked, or as near to that as it can.
    The time limit is by default a minute, and more for each further week of a long range. Pass a
    monotonic `clock` to let a hard solve use the time that easy ones left.
    """
    state = _without_holds(opened(site, state or State.initial(site), inputs))
    whole = Problem(
        site, inputs, state, breach_penalty_per_kwh(site, inputs), gap_on_saving=gap_on_saving
    )
    whole = replace(
        whole,
        end_store_kwh=whole.store_kwh if end_store_kwh is None or not site.store else end_store_kwh,
        end_battery_kwh=tuple(whole.battery_kwh if end_battery_kwh is None else end_battery_kwh),
    )
    if not len(inputs) or not (site.units or site.batteries):
        nothing = np.zeros((len(inputs), len(site.units)))
        idle = whole.price(Schedule(nothing > 0, nothing))
        return Dispatch(idle.schedule, idle.cost, idle.cost, timed_out=False, baseline=idle.cost)
    groups = alike(site, inputs)
    pieces = cut(whole, groups)
    if time_limit_s is None:
        piece_s = max(_DEFAULT_PIECE_S, _DEFAULT_PIECE_PER_GROUP_S * len(groups))
        weeks = max(len(pieces), round(len(inputs) * site.slot_hours / 168))
        time_limit_s = _DEFAULT_LIMIT_S + piece_s * (weeks - 1)
    best, bound, finished = _solve(whole, pieces, gap, Budget(time_limit_s, clock), progress)
    return Dispatch(
        best.schedule,
        best.cost,
        _on_cost(whole, best, bound),
        timed_out=not finished and not best.within(gap, bound),
        baseline=whole.baseline,
        gap_on_saving=best.scale is not None,
    )


def _without_holds(state: State) -> State:
    units = tuple(
        UnitState(
            u.on, u.output_kw, u.age_slots, starts_today=u.starts_today, run_hours=u.run_hours
        )
        for u in state.units
    )
    batteries = tuple(BatteryState(battery.level_kwh) for battery in state.batteries)
    return State(
        units, store_kwh=state.store_kwh, batteries=batteries, peaks=state.peaks, day=state.day
    )


def _solve(
    whole: Problem, pieces: list[Piece], gap: float, budget: Budget, progress: _Progress
) -> _Solved:
    """By dynamic programming where the site allows it. The MILP does what that leaves."""
    site, groups, earlier, floor = whole.site, pieces[0].groups, [], -math.inf
    kinds = kinds_of(whole, groups)
    if kinds and expected_s(whole, kinds) < budget.left_s:
        share = budget.part(0.5 if any(map(ramps, whole.fleet.limits)) else 0.95)
        levels = LevelSearch(whole, groups, kinds, gap, share, progress)
        if levels.best:
            final = levels.exact and levels.finished and len(whole.inputs) > _FEW_SLOTS
            if final or levels.best.within(gap, levels.bound):
                return levels.best, levels.bound, True
            earlier, floor = [levels.best], levels.bound
    if site.store and site.batteries and (found := in_turns(whole, groups, gap, budget.part(0.6))):
        earlier = [found]
    if len(pieces) == 1:
        search = Search(whole, groups, gap, budget)
        best, bound, finished = _best(whole, search), search.bound, search.finished
    else:
        best, bound, finished = _solve_pieces(whole, pieces, gap, budget, progress)
    return min([best, *earlier], key=lambda priced: priced.objective), max(bound, floor), finished


def _solve_pieces(
    whole: Problem, pieces: list[Piece], gap: float, budget: Budget, progress: _Progress
) -> _Solved:
    """First a schedule and a quick bound for each piece, then better bounds while needed."""
    count, finished, state, site = len(pieces), True, whole.state, whole.site
    if site.demand_charges:
        share_peaks(pieces, budget.part(0.2).for_solve(1.0))
    first_pass, parts = budget.part(0.7), []
    for index, piece in enumerate(pieces):
        share = first_pass.part(1 / (count - index))
        problem = piece.with_overlap(state)
        search = Search(problem, piece.groups, gap / 2, share.part(0.75))
        parts.append(_best(problem, search).schedule.window(0, piece.slots))
        state = state_after(site, problem.inputs.window(0, piece.slots), parts[-1], state)
        if index + 1 < count:
            piece.end_prices = pieces[index + 1].start_prices = search.memory_prices(piece.slots)
        finished &= piece.relax(share.for_solve(1.0)) and search.finished
        if progress:
            progress(index + 1, 2 * count)
    best = whole.price(_joined(site, parts))
    gaps = (gap / 4, 0.0) if best.scale is None else (0.0, best.tolerance(gap) / 4 / count)
    for index, piece in enumerate(pieces):
        if best.within(gap, sum(each.bound for each in pieces)):
            break
        finished &= piece.branch(budget.part(1 / (count - index)).for_solve(1.0), *gaps)
        if progress:
            progress(count + index + 1, 2 * count)
    return best, sum(piece.bound for piece in pieces), finished


def _joined(site: Site, parts: list[Schedule]) -> Schedule:
    return Schedule(
        np.vstack([part.on for part in parts]),
        np.vstack([part.output_kw for part in parts]),
        np.vstack([part.batteries(site) for part in parts]) if site.batteries else None,
    )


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
