"""What every study is given: a site, a stretch of a trace, and the cores to work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import TypeVar

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.reports.verdict import Totals
from controller.reports.wording import counted
from controller.scheduling.cost import baseline_costs
from controller.site import policy_settings, scheduling_site
from controller.studies.backtest import Backtest, run_backtest
from controller.studies.experiments.parallel import Progress, Task, run_tasks

T = TypeVar("T")

PD_GAP = 1e-3
_WARM_UP_DAYS = 14


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    config: SiteConfig
    trace: Trace
    first: int
    end: int
    jobs: int
    progress: Progress

    @property
    def slots_per_day(self) -> int:
        return 24 * 60 // self.trace.slot_minutes

    def local(self, index: int) -> datetime:
        return self.trace.time_at(index).astimezone(self.config.site.timezone)

    def span(self) -> str:
        return f"{self.local(self.first):%Y-%m-%d %H:%M} to {self.local(self.end):%Y-%m-%d %H:%M}"

    def run(self, tasks: Sequence[Task[T]]) -> list[T]:
        return run_tasks(tasks, self.jobs, self.progress)

    def after_warm_up(self) -> "Setting":
        """Without the trace's first two weeks, or first third, which are left to learn from."""
        warm_up = min(_WARM_UP_DAYS * self.slots_per_day, self.end // 3)
        return replace(self, first=max(self.first, warm_up))

    def weeks_by_heat(self) -> list["Setting"]:
        """The range cut into weeks, most heat demand first. A shorter range stays whole."""
        week = 7 * self.slots_per_day
        firsts = range(self.first, self.end - week + 1, week)
        weeks = [replace(self, first=first, end=first + week) for first in firsts] or [self]
        return sorted(weeks, key=lambda each: -self.trace.heat_kw[each.first : each.end].sum())

    def backtest(
        self, policy: str, lookahead_hours: float = 0.0, *, learned: bool = False
    ) -> Task[Backtest]:
        slots = scheduling_site(self.config).slots(lookahead_hours)
        settings = replace(policy_settings(self.config), name=policy, lookahead_slots=slots)
        return partial(
            run_backtest,
            self.config,
            self.trace,
            settings,
            first=self.first,
            end=self.end,
            learned=learned,
            gap=PD_GAP,
        )


def captured_share(cost: float, perfect: Backtest) -> float | None:
    """None where Perfect Dispatch saves too little for a share to mean anything."""
    dispatch = perfect.perfect
    unproven = dispatch.cost - dispatch.lower_bound if dispatch and dispatch.timed_out else 0.0
    turnover = float(np.abs(baseline_costs(perfect.site, perfect.inputs).total).sum())
    return Totals(cost, perfect.cost, perfect.baseline_cost, turnover, unproven).captured_share


def caveats(backtests: Sequence[Backtest]) -> list[str]:
    """What a reader must know before comparing these runs."""
    notes = []
    if solved := [run.perfect for run in backtests if run.perfect]:
        widest = max(solved, key=lambda dispatch: dispatch.gap)
        scale = "its saving" if widest.gap_on_saving else "the least cost"
        notes.append(f"Perfect Dispatch is proven to within {widest.gap:.2%} of {scale}.")
    if failures := sum(run.solver_failures for run in backtests):
        notes.append(f"CHASE decided {counted(failures, 'slot')} for which the solver had no plan.")
    if names := sorted({run.settings.name for run in backtests if run.breaches.total_kwh}):
        notes.append(f"A site limit was breached, which costs nothing here: {', '.join(names)}.")
    return notes
