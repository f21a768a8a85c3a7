"""The scheduling model as rows and columns. docs/perfect-dispatch.md gives the reasoning."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.scheduling.milp.fleet import Counts, Group
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Columns, Program, Term
from controller.scheduling.model import Bools, Floats

_MOST_RUNGS = 10
_RUNGS_IN_ALL = 100
"""More rungs make the relaxation tighter and slower. A fleet of many kinds has no need of them."""


@dataclass(frozen=True, slots=True)
class _Ladder:
    """A unit's range of output, cut into rungs one ramp high: it climbs at most one a slot."""

    base_kw: float
    """Below the first rung: the part of the least output that a start takes beyond the ramp."""
    ramp_kw: float
    heights_kw: Floats

    @classmethod
    def of(cls, capacity_kw: float, min_kw: float, ramp_kw: float, most_rungs: int) -> "_Ladder":
        base_kw = max(min_kw - ramp_kw, 0.0)
        rungs = min(math.ceil((capacity_kw - base_kw) / ramp_kw - 1e-9), most_rungs)
        heights_kw = np.full(rungs, ramp_kw)
        heights_kw[-1] = capacity_kw - base_kw - (rungs - 1) * ramp_kw
        return cls(base_kw, ramp_kw, heights_kw)

    def fill(self, output_kw: Floats) -> Floats:
        """By rung, how many times these outputs fill it."""
        bottoms_kw = self.base_kw + self.ramp_kw * np.arange(len(self.heights_kw))
        shares = np.clip((output_kw[:, None] - bottoms_kw) / self.heights_kw, 0.0, 1.0)
        return np.asarray(shares.sum(axis=0))


class Formulation:
    """One whole number a slot for each group: how many of its units run.

    Exact for groups of one, and a relaxation otherwise. Rows look only backwards, so all that one
    range of slots passes to the next is in a few columns, its `memory`. With `open_start` the
    memory before the first slot is left free, and the problem's state is not used.
    """

    def __init__(self, problem: Problem, groups: list[Group], *, open_start: bool = False) -> None:
        self.program = Program()
        self._problem = problem
        self._slots = len(problem.inputs)
        self._open_start = open_start
        self._most_rungs = max(min(_RUNGS_IN_ALL // len(groups), _MOST_RUNGS), 2)
        self._remembered: list[Columns] = []
        added = [self._add_group(group) for group in groups]
        self._running = np.column_stack([running for running, _ in added])
        output = np.column_stack([output for _, output in added])
        _balance(self.program, problem, output, [group[0] for group in groups])

    def counts(self, values: Floats) -> Counts:
        return np.rint(values[self._running]).astype(np.int64)

    def memory(self, slot: int) -> Columns:
        """The columns before `slot` on which the rows from there on depend."""
        return np.concatenate(
            [past[slot : slot + len(past) - self._slots].ravel() for past in self._remembered]
        )

    def _add_group(self, group: Group) -> tuple[Columns, Columns]:
        limits = self._problem.fleet.limits[group[0]]
        running, capacity_kw = self._commitment(group), limits.capacity_kw
        output = self.program.columns((self._slots,), capacity_kw * len(group))
        for ramp_kw in sorted({limits.up_kw, limits.down_kw} - {capacity_kw}) or [capacity_kw]:
            ladder = _Ladder.of(capacity_kw, limits.min_kw, ramp_kw, self._most_rungs)
            rungs = self._rungs(group, ladder, running, output)
            if ramp_kw == limits.up_kw:
                self._climb(ladder, rungs[:-1], rungs[1:])
            if ramp_kw == limits.down_kw:
                self._climb(ladder, rungs[1:], rungs[:-1])
        return running, output

    def _commitment(self, group: Group) -> Columns:
        problem, program, size = self._problem, self.program, len(group)
        unit, fleet, members = problem.site.units[group[0]], problem.fleet, list(group)
        on_slots, off_slots = fleet.limits[group[0]].on_slots, fleet.limits[group[0]].off_slots
        slot_cost = unit.running_cost_per_hour * problem.site.slot_hours
        running = self._with_past(size, off_slots, fleet.on[members].sum(), slot_cost, whole=True)
        starts = self._with_past(size, max(on_slots, off_slots) - 1, 0.0, unit.start_cost)
        now, before = running[off_slots:], running[off_slots - 1 : -1]
        if group[0] in problem.forced_on:
            program.fix(now, problem.forced_on[group[0]])
        locked = np.arange(self._slots)[:, None] < fleet.locked_slots[members]
        locked &= not self._open_start
        staying, resting = (locked & fleet.on[members]).sum(1), (locked & ~fleet.on[members]).sum(1)
        started = starts[-self._slots :]
        program.at_most(0.0, (1.0, now), (-1.0, before), (-1.0, started))
        program.at_most(-staying, (-1.0, now), (1.0, self._latest(starts, on_slots)))
        program.at_most(
            size - resting, (1.0, running[: self._slots]), (1.0, self._latest(starts, off_slots))
        )
        return now

    def _rungs(self, group: Group, ladder: _Ladder, running: Columns, output: Columns) -> Columns:
        """By slot and rung, how many units fill it. The first row is the slot before."""
        program, problem = self.program, self._problem
        filled = ladder.fill(problem.fleet.output_kw[list(group)])
        rungs = self._with_past(len(group), 1, filled)
        now = rungs[1:]
        program.at_most(
            0.0, (-1.0, output), (ladder.base_kw, running), (ladder.heights_kw, now), equal=True
        )
        program.at_most(0.0, (1.0, now), (-1.0, np.column_stack([running, now[:, :-1]])))
        if min_kw := problem.fleet.limits[group[0]].min_kw:
            least = (min_kw - ladder.base_kw) / ladder.heights_kw[0]
            program.at_most(0.0, (least, running), (-1.0, now[:, 0]))
        return rungs

    def _climb(self, ladder: _Ladder, before: Columns, after: Columns) -> None:
        """A rung holds no more than the one below it did. Backwards in time, this is a descent."""
        heights = ladder.heights_kw[1:] / ladder.ramp_kw
        # Where the ladder is cut short, its top rung also keeps what it held.
        kept = heights * (heights > 1 + 1e-9)
        self.program.at_most(
            0.0, (heights, after[:, 1:]), (-1.0, before[:, :-1]), (-kept, before[:, 1:])
        )

    def _with_past(
        self, size: int, past: int, known: Floats | float, cost: float = 0.0, whole: bool = False
    ) -> Columns:
        """Columns for every slot, after those for some slots before the first."""
        columns = self.program.columns((past + self._slots, *np.shape(known)), size, whole=whole)
        self.program.cost[columns[past:]] = cost
        if not self._open_start:
            self.program.fix(columns[:past], known)
        self._remembered.append(columns)
        return columns

    def _latest(self, columns: Columns, slots: int) -> Columns:
        """By slot, its own column and those before it, that many in all."""
        return sliding_window_view(columns, min(slots, self._slots))[-self._slots :]


def dispatch_program(problem: Problem, on: Bools) -> tuple[Program, Columns]:
    """The linear program for each unit's output, once it is settled which units run."""
    program, fleet = Program(), problem.fleet
    before = program.columns((1, on.shape[1]), 0.0)
    program.fix(before, fleet.output_kw)
    output = program.columns(on.shape, on * fleet.each("capacity_kw"))
    program.lowest[output] = on * fleet.each("min_kw")
    before, was_on = np.vstack([before, output[:-1]]), np.vstack([fleet.on, on[:-1]])
    rise_kw = np.where(was_on, fleet.each("up_kw"), fleet.each("start_kw"))
    fall_kw = np.where(on, fleet.each("down_kw"), fleet.each("stop_kw"))
    program.at_most(rise_kw, (1.0, output), (-1.0, before))
    program.at_most(fall_kw, (1.0, before), (-1.0, output))
    _balance(program, problem, output, list(range(on.shape[1])))
    return program, output


def _balance(program: Program, problem: Problem, output: Columns, units: list[int]) -> None:
    """Fuel, grid, boiler and the site's limits, for outputs by slot of the kinds in `units`."""
    site, inputs, hours = problem.site, problem.inputs, problem.site.slot_hours
    net_kw, heat_kw, price = inputs.net_kw, inputs.heat_kw, inputs.price_per_kwh
    heat_ratio = np.array([site.units[index].heat_ratio for index in units])

    def excess(cost_per_kwh: Floats | float, made: Term, limit_kw: Floats) -> None:
        over = program.columns((len(inputs),), math.inf, hours * cost_per_kwh)
        program.at_most(limit_kw, (-1.0, over), made)

    # At a negative price each kWh made costs that price, whether it is used or is surplus.
    rebate = np.minimum(price, 0.0)
    program.cost[output] = hours * (inputs.unit_costs(site)[:, units] - rebate[:, None])
    program.constant(hours * float(rebate @ net_kw))
    excess(price - rebate, (-1.0, output), -net_kw)
    excess(inputs.boiler_costs(site), (-heat_ratio, output), -heat_kw)
    for made, limit_kw in (
        (1.0, net_kw + site.export_limit_kw),
        (-1.0, site.import_limit_kw - net_kw),
        (heat_ratio, heat_kw + (math.inf if site.heat_dump else 0.0)),
        (-heat_ratio, site.boiler_capacity_kw - heat_kw),
    ):
        if np.isfinite(limit_kw).all():
            excess(problem.penalty_per_kwh, (made, output), limit_kw)
