"""The scheduling model as rows and columns. docs/perfect-dispatch.md gives the reasoning."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.scheduling.milp.fleet import Counts, Group, idles_freely, ramps
from controller.scheduling.milp.outputs import dispatch_plant, shared_equally
from controller.scheduling.milp.plant import PlantColumns
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Columns, Program
from controller.scheduling.model import Bools, Floats, Schedule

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

    def __init__(
        self,
        problem: Problem,
        groups: list[Group],
        *,
        open_start: bool = False,
        passive: bool = False,
    ) -> None:
        self.program = Program()
        self._problem, self._groups = problem, groups
        self._slots = len(problem.inputs)
        self._open_start = open_start
        self._most_rungs = max(min(_RUNGS_IN_ALL // max(len(groups), 1), _MOST_RUNGS), 2)
        self._remembered: list[Columns] = []
        added = [self._add_group(group) for group in groups]
        running, output = (
            np.array(added, dtype=np.int64).reshape(-1, 2, self._slots).transpose(1, 2, 0)
        )
        kinds = [group[0] for group in groups]
        self.columns = PlantColumns(
            self.program, problem, running, output, kinds, open_start=open_start, passive=passive
        )
        self._remembered += self.columns.levels

    def counts(self, values: Floats) -> Counts:
        return np.rint(values[self.columns.running]).astype(np.int64)

    def schedule(self, values: Floats) -> Schedule | None:
        """The solution with each group's output shared equally. None if ramps may forbid that."""
        problem, groups = self._problem, self._groups
        if any(len(group) > 1 and ramps(problem.fleet.limits[group[0]]) for group in groups):
            return None
        output_kw, battery_kw = values[self.columns.output], self.columns.battery_kw(values)
        return shared_equally(problem, groups, self.counts(values), output_kw, battery_kw)

    def memory(self, slot: int) -> Columns:
        """The columns before `slot` on which the rows from there on depend."""
        return np.concatenate(
            [past[slot : slot + len(past) - self._slots].ravel() for past in self._remembered]
        )

    def _add_group(self, group: Group) -> tuple[Columns, Columns]:
        problem, program = self._problem, self.program
        limits = problem.fleet.limits[group[0]]
        capacity_kw, pinned_kw = limits.capacity_kw, problem.course.pinned_kw[:, group[0]]
        pinned = ~np.isnan(pinned_kw)
        free = idles_freely(problem.site, problem.inputs, group[0])
        running = program.columns((self._slots,), len(group)) if free else self._commitment(group)
        output = program.columns((self._slots,), capacity_kw * len(group))
        program.fix(output[pinned], pinned_kw[pinned])
        if free:
            program.fix(running, len(group))
            return running, output
        for ramp_kw in sorted({limits.up_kw, limits.down_kw} - {capacity_kw}) or [capacity_kw]:
            ladder = _Ladder.of(capacity_kw, limits.min_kw, ramp_kw, self._most_rungs)
            rungs = self._rungs(group, ladder, running, output)
            if ramp_kw == limits.up_kw:
                self._climb(ladder, rungs[:-1], rungs[1:], pinned)
            if ramp_kw == limits.down_kw:
                self._climb(ladder, rungs[1:], rungs[:-1], pinned)
        return running, output

    def _commitment(self, group: Group) -> Columns:
        problem, program, size = self._problem, self.program, len(group)
        unit, fleet, members = problem.site.units[group[0]], problem.fleet, list(group)
        on_slots, off_slots = fleet.limits[group[0]].on_slots, fleet.limits[group[0]].off_slots
        slot_cost = (
            problem.inputs.running_costs(problem.site)[:, group[0]] * problem.site.slot_hours
        )
        running = self._with_past(size, off_slots, fleet.on[members].sum(), slot_cost, whole=True)
        starts = self._with_past(size, max(on_slots, off_slots) - 1, 0.0, unit.start_cost)
        now, before = running[off_slots:], running[off_slots - 1 : -1]
        started = starts[-self._slots :]
        run_starts, rest_starts = self._latest(starts, on_slots), self._latest(starts, off_slots)
        locked = np.arange(self._slots)[:, None] < fleet.locked_slots[members]
        locked &= not self._open_start
        staying, resting = (locked & fleet.on[members]).sum(1), (locked & ~fleet.on[members]).sum(1)
        in_run: Floats | float = 1.0
        in_rest: Floats | float = 1.0
        if (settled := problem.course.settled[:, group[0]]).any():
            # A hold ends a minimum run, and its start waits for no minimum rest.
            held_on = problem.course.on[:, group[0]]
            program.fix(now[settled], held_on[settled])
            stops = (settled & ~held_on).cumsum()
            staying = staying * (stops == 0)
            since = (run_starts - started[0]).clip(0)
            in_run = 1.0 * (stops[since] - (settled & ~held_on)[since] == stops[:, None])
            in_rest = 1.0 * ~settled[(rest_starts - started[0]).clip(0)]
        program.at_most(0.0, (1.0, now), (-1.0, before), (-1.0, started))
        program.at_most(-staying, (-1.0, now), (in_run, run_starts))
        program.at_most(size - resting, (1.0, running[: self._slots]), (in_rest, rest_starts))
        if unit.max_starts_per_day is not None:
            self._limit_starts(members, started, ~settled)
        return now

    def _limit_starts(self, members: list[int], started: Columns, counted: Bools) -> None:
        days, starts_left = self._problem.fleet.days, self._problem.fleet.starts_left
        assert days is not None and starts_left is not None
        firsts = np.flatnonzero(np.diff(days, prepend=-1))
        lengths = np.diff(firsts, append=self._slots)
        places = np.arange(lengths.max())
        slots = np.minimum(firsts[:, None] + places, self._slots - 1)
        self.program.at_most(
            starts_left[:, members].sum(axis=1),
            (0.0, started[firsts]),
            ((places < lengths[:, None]) & counted[slots], started[slots]),
            slots=firsts,
        )

    def _rungs(self, group: Group, ladder: _Ladder, running: Columns, output: Columns) -> Columns:
        """By slot and rung, how many units fill it. The first row is the slot before."""
        program, problem = self.program, self._problem
        filled = ladder.fill(problem.fleet.output_kw[list(group)])
        rungs = self._with_past(len(group), 1, filled)
        now = rungs[1:]
        # A unit that is not ours to command may be outside its range.
        limits, course = problem.fleet.limits[group[0]], problem.course
        pinned_kw = course.pinned_kw[:, group[0]]
        within_kw = pinned_kw.clip(limits.min_kw, limits.capacity_kw) * course.on[:, group[0]]
        program.at_most(
            np.nan_to_num(within_kw - pinned_kw),
            (-1.0, output),
            (ladder.base_kw, running),
            (ladder.heights_kw, now),
            equal=True,
        )
        program.at_most(0.0, (1.0, now), (-1.0, np.column_stack([running, now[:, :-1]])))
        if min_kw := limits.min_kw:
            least = (min_kw - ladder.base_kw) / ladder.heights_kw[0]
            program.at_most(0.0, (least, running), (-1.0, now[:, 0]))
        return rungs

    def _climb(self, ladder: _Ladder, before: Columns, after: Columns, pinned: Bools) -> None:
        """A rung holds no more than the one below it did. Backwards in time, this is a descent."""
        heights = ladder.heights_kw[1:] / ladder.ramp_kw
        # Where the ladder is cut short, its top rung also keeps what it held.
        kept = heights * (heights > 1 + 1e-9)
        self.program.at_most(
            pinned[:, None] * heights,
            (heights, after[:, 1:]),
            (-1.0, before[:, :-1]),
            (-kept, before[:, 1:]),
        )

    def _with_past(
        self,
        size: int,
        past: int,
        known: Floats | float,
        cost: Floats | float = 0.0,
        whole: bool = False,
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
    """`dispatch_plant`, with only the outputs' columns."""
    program, columns = dispatch_plant(problem, on)
    return program, columns.output
