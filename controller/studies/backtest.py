"""One policy on a stretch of a trace, priced against the baseline and, if asked, against PD."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.scheduling.bound import Bound, competitive_bound
from controller.scheduling.chase import Chase
from controller.scheduling.cost import (
    Breaches,
    Costs,
    baseline_costs,
    breaches,
    schedule_costs,
    started,
)
from controller.scheduling.guarded import guard_constant, overdraft
from controller.scheduling.heat_led import heat_led_schedule
from controller.scheduling.loss_bound import LossBound, loss_bound
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.perfect import Dispatch, perfect_dispatch
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import PolicySettings, State
from controller.scheduling.replay import exact_forecasts, replay
from controller.site import scheduling_site, trace_inputs
from controller.studies.learned import learned_forecasts, with_likely_peaks

PERFECT = "perfect"
HEAT_LED = "heat_led"

Progress = Callable[[int, int], None]


@dataclass(frozen=True, slots=True)
class Promise:
    """λ, D and K of the `guarded` policy."""

    tolerance: float
    overdraft: float
    constant: float


@dataclass(frozen=True, slots=True, eq=False)
class Backtest:
    settings: PolicySettings
    learned: bool
    first: int
    """The trace's index of the first slot."""
    site: Site
    inputs: Inputs
    schedule: Schedule
    perfect: Dispatch | None = None
    solver_failures: int = 0
    fallback_slots: int = 0

    @property
    def costs(self) -> Costs:
        return schedule_costs(self.site, self.inputs, self.schedule)

    @property
    def cost(self) -> float:
        return float(self.costs.total.sum())

    @property
    def baseline_cost(self) -> float:
        return float(baseline_costs(self.site, self.inputs).total.sum())

    @property
    def starts(self) -> int:
        return int(started(self.schedule).sum())

    @property
    def breaches(self) -> Breaches:
        return breaches(self.site, self.inputs, self.schedule)

    @property
    def heat_led(self) -> Schedule:
        """What the thermostat does in the same slots. It is worked out anew each time."""
        if self.settings.name == HEAT_LED:
            return self.schedule
        return heat_led_schedule(self.site, self.inputs)

    @property
    def bound(self) -> Bound:
        """CHASE's worst case on this site and these prices, if this run is one that it covers."""
        site, inputs = self.site, self.inputs
        prices, sells = inputs.price_per_kwh, inputs.export_price_per_kwh is not None
        bound = competitive_bound(site, float(prices.min()), float(prices.max()), sells=sells)
        costs = np.column_stack([inputs.boiler_costs(site), inputs.unit_costs(site)])
        own = [site.boiler_cost_per_kwh, *(unit.cost_per_kwh for unit in site.units)]
        unmet = self._unmet_by_the_run
        if (costs != own).any():
            unmet += ("fuel or boiler costs change within the range",)
        return Bound(None, unmet + bound.unmet) if unmet else bound

    @property
    def loss_bound(self) -> LossBound:
        """The most that CHASE loses for each start, if this run is one that it covers."""
        bound, unmet = loss_bound(self.site, self.inputs), self._unmet_by_the_run
        return LossBound(None, unmet + bound.unmet) if unmet else bound

    @property
    def _unmet_by_the_run(self) -> tuple[str, ...]:
        failed = {
            "the policy is not chase": self.settings.name != "chase",
            "the forecasts are not exact": self.learned,
        }
        return tuple(condition for condition, fails in failed.items() if fails)

    @property
    def promise(self) -> Promise | None:
        """What `guarded` promises at these prices and the highest of these costs."""
        if self.settings.name != "guarded":
            return None
        site, inputs = self.site, self.inputs
        per_kwh, per_hour = inputs.unit_costs(site).max(0), inputs.running_costs(site).max(0)
        highest = zip(site.units, per_kwh.tolist(), per_hour.tolist(), strict=True)
        dearest = replace(
            site,
            units=tuple(
                replace(unit, cost_per_kwh=kwh, running_cost_per_hour=hour)
                for unit, kwh, hour in highest
            ),
            boiler_cost_per_kwh=float(inputs.boiler_costs(site).max()),
        )
        constant = guard_constant(
            dearest, float(np.abs([inputs.price_per_kwh, inputs.export_prices()]).max())
        )
        return Promise(self.settings.tolerance, overdraft(site), constant)


def run_backtest(
    config: SiteConfig,
    trace: Trace,
    settings: PolicySettings,
    *,
    first: int,
    end: int,
    learned: bool,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Run the trace's slots from `first` up to `end`, with all units off and free to start.

    The policy may be `perfect`, which needs no forecast; `gap` and `time_limit_s` are its own.
    """
    fuel = trace.fuel_price_per_kwh
    site = scheduling_site(
        config, trace.time_at(first), None if fuel is None else float(fuel[first])
    )
    inputs = trace_inputs(config, trace, first, end)
    if settings.name == PERFECT:
        perfect = _solve(site, inputs, gap, time_limit_s, progress)
        return Backtest(settings, False, first, site, inputs, perfect.schedule, perfect)
    if settings.name == HEAT_LED:
        return Backtest(settings, False, first, site, inputs, heat_led_schedule(site, inputs))

    forecast_at = exact_forecasts(inputs, settings.lookahead_slots)
    if learned:
        learned_at = learned_forecasts(config, trace, settings.lookahead_slots)
        forecast_at = lambda slot: learned_at(first + slot)  # noqa: E731
    else:
        forecast_at = with_likely_peaks(config, trace, first, forecast_at)
    is_chase = settings.name == "chase"
    policy = Chase(site, settings, explains=False) if is_chase else make_policy(site, settings)
    run = replay(policy, State.initial(site), inputs, forecast_at, progress=progress, site=site)
    counts = {"solver_failures": run.solver_failures, "fallback_slots": run.fallback_slots}
    return Backtest(settings, learned, first, site, inputs, run.schedule, None, **counts)


def compared(
    backtest: Backtest,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """The backtest with Perfect Dispatch of the same slots."""
    perfect = backtest.perfect or _solve(
        backtest.site, backtest.inputs, gap, time_limit_s, progress
    )
    return replace(backtest, perfect=perfect)


def _solve(
    site: Site, inputs: Inputs, gap: float, time_limit_s: float | None, progress: Progress | None
) -> Dispatch:
    return perfect_dispatch(
        site, inputs, gap=gap, time_limit_s=time_limit_s, clock=time.monotonic, progress=progress
    )
