"""The best schedule by dynamic programming, with a search for each billing period's peak."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from controller.scheduling.cost import baseline_costs
from controller.scheduling.levels.candidates import Ceiling
from controller.scheduling.levels.curves import Curves
from controller.scheduling.levels.moves import Kind, moves_of
from controller.scheduling.levels.recursion import Recursion, Sweep
from controller.scheduling.levels.tank import Tank
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import Counts, Group, idles_freely
from controller.scheduling.milp.outputs import best_outputs, committed, shared_equally
from controller.scheduling.milp.plant import battery_powers
from controller.scheduling.milp.problem import Priced, Problem
from controller.scheduling.model import Floats

_MOST_STATES = 100
_MOST_GROUPS = 4
_MOST_CEILINGS = 60
_USUAL_CEILINGS = 6
_QUICK_SLOTS = 3000
_STATE_S = 1e-4
_EXCESS = 30.0
"""Import above a ceiling costs this many times the demand charge. Any factor from 1 up is valid."""
_FOR_PEAKS, _FOR_CORNERS = 0.4, 0.1
"""Shares of the gap."""
_LEVELS = np.linspace(0.0, 1.0, 5)


def kinds_of(problem: Problem, groups: list[Group]) -> tuple[Kind, ...] | None:
    """The fleet as the recursion sees it, without ramps. None for a site that it cannot solve."""
    site, fleet = problem.site, problem.fleet
    simple = len(site.demand_charges) <= 1 and not (problem.held or problem.forced_on)
    if not simple or Tank.of(problem) is None or not 0 < len(groups) <= _MOST_GROUPS:
        return None
    kinds = []
    for group in groups:
        unit, limits, most = site.units[group[0]], fleet.limits[group[0]], math.inf
        left = math.inf if fleet.starts_left is None else fleet.starts_left[0, group].sum()
        if unit.max_starts_per_day is not None:
            most = unit.max_starts_per_day * len(group)
        units = tuple(sorted((bool(fleet.on[i]), int(fleet.locked_slots[i])) for i in group))
        free = idles_freely(site, problem.inputs, group[0])
        opening = (units, float(left))
        kinds.append(Kind(opening, limits.on_slots, limits.off_slots, unit.start_cost, most, free))
    unlimited = [replace(k, opening=(k.opening[0], math.inf), daily_starts=math.inf) for k in kinds]
    few = (each for each in (kinds, unlimited) if math.prod(k.states for k in each) <= _MOST_STATES)
    return next(map(tuple, few), None)


def expected_s(problem: Problem, kinds: tuple[Kind, ...]) -> float:
    """Roughly the least time in which the search gives a good schedule."""
    sweeps = _USUAL_CEILINGS if problem.billing_periods else 1
    return sweeps * len(problem.inputs) * _STATE_S * math.prod(kind.states for kind in kinds)


class LevelSearch:
    """Solves on construction. Exact where no ramp binds, and otherwise a relaxation."""

    best: Priced | None = None
    """None if time ran out before the first slot was reached."""
    bound: float = -math.inf
    """No schedule's cost and penalty together are lower."""
    finished: bool = True
    """Whether time was enough."""
    exact: bool = False
    """Whether the real units can do what was found, so that no other method would do better."""

    def __init__(
        self,
        problem: Problem,
        groups: list[Group],
        kinds: tuple[Kind, ...],
        gap: float,
        budget: Budget,
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        self._problem, self._gap, self._budget, moves = problem, gap, budget, moves_of(kinds)
        site, inputs, tank = problem.site, problem.inputs, Tank.of(problem)
        assert tank is not None
        self._recursion, self._states = Recursion(problem, groups, moves, tank), moves.states
        capacity_kwh, self._opening = tank.capacity_kwh, tank.opening_kwh / tank.capacity_kwh
        self._baseline = baseline_costs(site, inputs, problem.state).total
        # The floor knows no peaks, and may promise several times the real saving.
        scale = min(abs(problem.baseline - problem.floor) / 5, abs(problem.floor))
        self._per_slot = _FOR_CORNERS * gap * scale / len(inputs)

        levels = np.unique([0.0, min(tank.floor_kwh / capacity_kwh, 1.0), 1.0])
        short_kwh = np.maximum(tank.floor_kwh - levels * capacity_kwh, 0.0)
        curves = Curves.alike(self._states, levels, problem.shortfall_per_kwh * short_kwh)
        changes = np.flatnonzero(np.diff(inputs.periods(site), axis=0).any(axis=1)) + 1
        periods = list(pairwise([0, *changes.tolist(), len(inputs)]))
        sweeps: list[Sweep] = []
        for first, end in reversed(periods):
            solved = self._period(
                slice(first, end), curves, budget.part(0.95 * (end - first) / end)
            )
            if solved is None:
                self.finished = False
                return
            sweep, curves = solved
            sweeps.append(sweep)
            if progress:
                progress(len(sweeps), len(periods))
        self.bound = float(curves.at(0, self._opening))
        self._realise(groups, *self._recursion.forward(sweeps[::-1]))

    def _realise(
        self, groups: list[Group], counts: Counts, output_kw: Floats, levels_kwh: Floats
    ) -> None:
        problem = self._problem
        schedule = shared_equally(
            problem, groups, counts, output_kw, battery_powers(problem, levels_kwh[:, None])
        )
        made_kw = np.column_stack([schedule.output_kw[:, group].sum(axis=1) for group in groups])
        self.best, self.exact = problem.price(schedule), np.allclose(made_kw, output_kw, atol=1e-3)
        brief = problem.billing_periods and len(problem.inputs) <= _QUICK_SLOTS
        if self.best.within(0.0 if brief else self._gap, self.bound):
            return
        # A linear program keeps the ramps, and finds the best peak between two ceilings.
        seconds, absolute = self._budget.for_solve(0.5), self.best.tolerance(self._gap) / 10
        on = committed(problem, groups, counts, patient=False)
        if polished := best_outputs(problem, on, seconds, absolute):
            self.best = min(self.best, problem.price(polished), key=lambda each: each.objective)

    def _period(self, rows: slice, last: Curves, share: Budget) -> tuple[Sweep, Curves] | None:
        """The sweep under the best ceiling, and a bound from the period's first slot on.

        A peak between two ceilings costs at least the sweep under the higher one, and the charge
        for the lower. The range with the least such bound is split until the gap is closed.
        """
        problem = self._problem
        best = self._recursion.backward(rows, None, last, self._per_slot, self._budget)
        billing = [each for each in problem.billing_periods if rows.start <= each[1][0] < rows.stop]
        price = problem.site.demand_charges[0].price_per_kw if billing else 0.0
        if best is None or not price:
            return None if best is None else (best, best.opening)
        _, slots, billed_kw = billing[0]
        full_kw = np.array(
            [unit.power_ratio * unit.capacity_kw for unit in problem.site.units]
            + [kw for own in problem.site.batteries for kw in (own.discharge_kw, -own.charge_kw)]
        )
        highest_kw = float((problem.inputs.net_kw - problem.spare_kw)[slots].max())
        least_kw = max(highest_kw - full_kw.clip(min=0.0).sum(), billed_kw)
        best_kw = max(highest_kw - full_kw.clip(max=0.0).sum(), least_kw)
        openings = {best_kw: best.opening}
        probed = {best_kw: self._probe(rows, best.opening)}
        paid = float(last.values.min()) + price * billed_kw
        while True:
            total = float((probed[best_kw] + price * best_kw).min()) - paid
            next_kw = _next_ceiling(probed, least_kw, price, self._tolerance(rows, total))
            if next_kw is None or len(probed) >= _MOST_CEILINGS:
                break
            ceiling = Ceiling(np.full(len(problem.inputs), np.inf), _EXCESS * price)
            ceiling.kw[slots] = next_kw
            if not (sweep := self._recursion.backward(rows, ceiling, last, self._per_slot, share)):
                self.finished = False
                break
            openings[next_kw], probed[next_kw] = sweep.opening, self._probe(rows, sweep.opening)
            if (probed[next_kw] - probed[best_kw]).mean() < price * (best_kw - next_kw):
                best, best_kw = sweep, next_kw
            del sweep  # Its curves would stay in memory throughout the next.
        ranges = pairwise([least_kw, *sorted(openings)])
        bounds = (openings[high].plus(price * (low - billed_kw)) for low, high in ranges)
        return best, reduce(Curves.lesser, bounds)

    def _probe(self, rows: slice, curves: Curves) -> Floats:
        """Their values where the period may begin."""
        if rows.start == 0:
            return curves.at(0, np.array([self._opening]))
        return curves.at(np.arange(self._states)[:, None], _LEVELS).ravel()

    def _tolerance(self, rows: slice, cost: float) -> float:
        scale = self._problem.scale(cost, float(self._baseline[rows].sum()))
        # The periods' scales may add up to twice that of the whole, but their savings do not.
        share = _FOR_PEAKS * (1 + self._problem.gap_on_saving)
        return share * max(self._gap * (abs(cost) if scale is None else scale), 1e-3)


def _next_ceiling(
    probed: dict[float, Floats], least_kw: float, price: float, tolerance: float
) -> float | None:
    """None once no peak can beat the best so far by more than the tolerance."""
    best = np.min([values + price * kw for kw, values in probed.items()], axis=0)
    # In each range, only a peak up to here can.
    ranges = [
        (float((best - tolerance - probed[high]).max()) / price, low, high)
        for low, high in pairwise([least_kw, *sorted(probed)])
    ]
    top_kw, low_kw, high_kw = max(ranges, key=lambda each: each[0] - each[1])
    if top_kw <= low_kw + 0.01 * tolerance / price:
        return None
    # Where shaving has been cheap so far, the best peak is mostly the least possible one.
    free_kw = max(probed)
    cheap = (probed[high_kw] - probed[free_kw]).max() < 0.1 * price * (free_kw - high_kw)
    if cheap and low_kw not in probed:
        return low_kw
    return top_kw if top_kw - low_kw < 0.6 * (high_kw - low_kw) else (low_kw + top_kw) / 2
