"""A demand charge as a plan sees it.

A peak is paid for only as far as the period would not pass it anyway. And the forecast is one of
several cases. In each of the others the first slot is as decided, and then everything serves the
peak, whose cost counts by the case's chance. So a plan keeps charge in the batteries, room in the
heat store and engines running for as long as that is the cheaper, and it does not hurry to a peak
that a good case would be spared.
"""

import math

import numpy as np

from controller.scheduling.lookahead.shaving import Shaving, backlog
from controller.scheduling.milp.plant import PlantColumns
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Columns, Program, Term
from controller.scheduling.model import Floats, Ints, Unit

_ERRORS = np.array([-1.0, 1.0, 2.0, 3.0, 4.0])
"""The cases besides the forecast itself, in standard deviations."""
_BEYOND = 1 / (1 + np.exp((_ERRORS[1:] - 0.5) * math.pi / math.sqrt(3)))
_CHANCES = np.append(_BEYOND[0], -np.diff(_BEYOND, append=0.0))
"""By a logistic distribution: large errors are more common than a normal one allows."""
_LEVELS = 12
_BLIND_HOURS = 6.0
"""A bad case takes time to show, so the plan must keep its reserves for this long."""


class PeakRisk:
    """One period of one charge, whose counted `slots` are in view."""

    def __init__(self, problem: Problem, charge: int, slots: Ints, billed_kw: float) -> None:
        self._problem, self._slots = problem, slots
        site, forecast = problem.site, problem.inputs
        self._price = site.demand_charges[charge].price_per_kw
        self._likely_kw = np.zeros(1)
        if forecast.likely_peak_kw is not None:
            self._likely_kw = forecast.likely_peak_kw[slots[0], charge]
        self._free_kw = max(billed_kw, float(self._likely_kw[0]))
        self._shaving = Shaving(site, forecast)
        spread_kw = forecast.net_spread_kw
        self._errors = _ERRORS if spread_kw is not None and spread_kw.any() else _ERRORS[:0]
        self._net_kw = forecast.net_kw - forecast.spare() + self._errors[:, None] * _or_0(spread_kw)
        heat_kw = forecast.heat_kw - self._errors[:, None] * _or_0(forecast.heat_spread_kw)
        self._heat_kw = np.maximum(heat_kw, 0.0)

    def add(self, program: Program, plant: PlantColumns, kinds: list[Unit], peak: int) -> None:
        count = len(self._errors)
        program.cost[peak], program.lowest[peak] = 0.0, self._free_kw
        self._count_whole_units(program, plant, kinds, peak)
        cases = program.columns((count,), math.inf)
        # A good case is spared the plan's later imports, but not the first slot's.
        paid = np.where(self._errors > 0, peak, plant.imported[0])
        counts = (self._errors > 0) | (self._slots[0] == 0)
        program.at_most(0.0, (-1.0, cases), (1.0 * counts, paid))
        peaks = np.append(cases, peak)
        chances = np.append(_CHANCES[:count], 1 - _CHANCES[:count].sum())
        steps_kw, repeats = np.unique(self._likely_kw.clip(self._free_kw), return_counts=True)
        prices = self._price * np.outer(chances, repeats / repeats.sum())
        above = program.columns(prices.shape, math.inf, prices)
        program.at_most(steps_kw, (-1.0, above), (1.0, peaks[:, None].repeat(len(steps_kw), 1)))
        if count:
            self._keep_running(program, plant, kinds, cases)
            self._keep_reserves(program, plant, cases)

    def _count_whole_units(
        self, program: Program, plant: PlantColumns, kinds: list[Unit], peak: int
    ) -> None:
        """Holding the free level takes so many whole units, and one fewer leaves a rest unshaved.

        No schedule breaks this. It keeps the slots in which a unit may be partly on from shaving
        with less than a minimum load, and less heat.
        """
        generators = np.array([not unit.is_heater for unit in kinds])
        if not generators.any():
            return
        forecast, pinned_kw = self._problem.inputs, self._problem.course.pinned_kw
        largest_kw = max(unit.capacity_kw for unit in kinds if not unit.is_heater)
        largest_kw = max(largest_kw, np.nan_to_num(pinned_kw).max())
        need_kw = forecast.net_kw - forecast.spare() - self._shaving.discharge_kw - self._free_kw
        slots = self._slots[need_kw[self._slots] > 0]
        units = np.ceil(need_kw[slots] / largest_kw)
        rest_kw = need_kw[slots] - (units - 1) * largest_kw
        program.at_most(
            -self._free_kw - rest_kw * units,
            (-1.0, np.full(len(slots), peak)),
            (-np.outer(rest_kw, generators), plant.running[slots]),
        )

    def _keep_running(
        self, program: Program, plant: PlantColumns, kinds: list[Unit], cases: Columns
    ) -> None:
        """Until a unit that stops now could start again, only those that run can help."""
        problem, shaving = self._problem, self._shaving
        site, hours = problem.site, problem.site.slot_hours
        soon = max((limits.off_slots for limits in problem.fleet.limits), default=1)
        batteries = zip(site.batteries, problem.battery_kwh, self._free_batteries(), strict=True)
        battery_kw = sum(b.reach_kw(kwh, hours)[1] for b, kwh, free in batteries if free)
        capacity_kw = np.array([unit.capacity_kw * (not unit.is_heater) for unit in kinds])
        for slot in self._slots[self._slots < soon]:
            running = plant.running[[slot] * len(cases)]
            short_kw = self._net_kw[:, slot] - battery_kw
            program.at_most(-short_kw, (-1.0, cases), (-capacity_kw, running))
        if self._slots[0] == 0 and shaving.power_per_heat:
            room_kw = site.store.reach_kw(problem.store_kwh, hours)[1] if site.store else 0.0
            ratio = min(unit.heat_ratio for unit in kinds if not unit.is_heater)
            offsets_kw = np.array([unit.heat_offset_kw for unit in kinds])
            program.at_most(
                self._heat_kw[:, 0] + room_kw - ratio * (self._net_kw[:, 0] - battery_kw),
                (-ratio, cases),
                (offsets_kw * (ratio > 0), plant.running[[0] * len(cases)]),
            )

    def _keep_reserves(self, program: Program, plant: PlantColumns, cases: Columns) -> None:
        """Each case's peak is a mix of levels, and the first slot leaves what those take."""
        problem, shaving = self._problem, self._shaving
        site, later = problem.site, self._slots[self._slots > 0]
        if not len(later):
            return
        top_kw = np.maximum(self._net_kw[:, later].max(axis=1), self._free_kw)
        # Most is at stake just above the free level.
        shares = np.linspace(0.0, 1.0, _LEVELS) ** 2
        levels_kw = self._free_kw + np.outer(top_kw - self._free_kw, shares)
        need_kw = np.full((*levels_kw.shape, len(problem.inputs)), -np.inf)
        need_kw[..., later] = self._net_kw[:, None, later] - levels_kw[..., None]
        need_kw, heat_kw, out_kw = need_kw[..., 1:], self._heat_kw[:, None, 1:], self._out_kw()[1:]
        mix = program.columns(levels_kw.shape, shaving.can_cover(need_kw, heat_kw, out_kw).all(-1))
        program.at_most(0.0, (-1.0, cases), (levels_kw, mix))
        program.at_most(1.0, (0.0, cases), (1.0, mix), equal=True)

        # By case, slot and level: the most that is drawn from the end of that slot on.
        blind = min(site.slots(_BLIND_HOURS), len(problem.inputs) - 1)
        rows = cases[:, None].repeat(blind, 1)
        slots, mixes = np.indices(rows.shape)[1], mix[:, None].repeat(blind, 1)
        efficiencies = np.array([b.discharge_efficiency for b in site.batteries])
        stock: Term = (-efficiencies * self._free_batteries(), plant.battery_kwh[slots])
        drawn_kwh = _deepest(shaving.draws_kwh(need_kw - shaving.capacity_kw + out_kw), blind)
        if drawn_kwh.any():
            program.at_most(0.0, (0.0, rows), (drawn_kwh, mixes), stock)
        if (ratio := shaving.power_per_heat) and plant.store_kwh is not None:
            drawn_kwh += ratio * _deepest(shaving.surplus_kwh(need_kw, heat_kw), blind)
            level: Term = (ratio, plant.store_kwh[slots])
            program.at_most(ratio * shaving.room_kwh, (0.0, rows), (drawn_kwh, mixes), stock, level)

    def _free_batteries(self) -> Floats:
        held = self._problem.held
        return np.isnan(held.battery_kw[0]) if held else np.ones(len(self._problem.site.batteries))

    def _out_kw(self) -> Floats:
        """By slot, the generators' capacity that holds take away."""
        units, pinned_kw = self._problem.site.units, self._problem.course.pinned_kw
        lost_kw = np.nan_to_num([unit.capacity_kw for unit in units] - pinned_kw)
        return np.asarray(lost_kw @ [not unit.is_heater for unit in units])


def _deepest(changes_kwh: Floats, slots: int) -> Floats:
    """From each of the first slots on, the most that the changes add up to. Slots become axis 1."""
    return backlog(changes_kwh[..., ::-1])[..., ::-1][..., :slots].swapaxes(1, 2)


def _or_0(spread_kw: Floats | None) -> Floats | float:
    return 0.0 if spread_kw is None else spread_kw
