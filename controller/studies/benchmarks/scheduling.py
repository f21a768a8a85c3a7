"""How fast the policies and Perfect Dispatch are on the paper's site."""

import re
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.scheduling.chase import Chase
from controller.scheduling.model import Inputs, net_demand_kw
from controller.scheduling.policy import PolicySettings, State
from controller.site import scheduling_site
from controller.studies.backtest import PERFECT, Backtest, Progress, run_backtest
from controller.studies.benchmarks.figures import Figure

_YEAR_SLOTS = 8760
_WEEK_SLOTS = 168
_WEEKS = 4
_WEEK_GAP = 0.001
_YEAR_GAP = 0.005
_LINEAR = 12.0
"""Ten times the work may take this many times as much: a fifth is allowed for noise."""


def against_pypsa(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    """The same weeks, spread over the trace, solved by both to the same gap."""
    speed = Figure("Perfect Dispatch, speed against PyPSA", None, 5, "×", at_least=True)
    agreement = Figure("Perfect Dispatch, cost against PyPSA", None, 100 * _WEEK_GAP, "%")
    if find_spec("pypsa") is None:
        for figure in (speed, agreement):
            yield replace(figure, detail="needs PyPSA: install chase-ems[bench]")
        return
    from controller.studies.benchmarks.pypsa_model import VERSION, solve_with_pypsa

    weeks = min(_WEEKS, len(trace) // _WEEK_SLOTS)
    ours_s = theirs_s = difference = 0.0
    for week in range(weeks):
        first = (len(trace) - _WEEK_SLOTS) * (2 * week + 1) // (2 * weeks)
        ours, seconds = _timed(config, _rows(trace, first, _WEEK_SLOTS), PERFECT, gap=_WEEK_GAP)
        if week == 0:  # PyPSA imports much on its first call, which is not its solving time.
            solve_with_pypsa(ours.site, ours.inputs.window(0, 4), _WEEK_GAP)
        their_cost, their_seconds = solve_with_pypsa(ours.site, ours.inputs, _WEEK_GAP)
        ours_s, theirs_s = ours_s + seconds, theirs_s + their_seconds
        scale = max(abs(ours.cost), abs(their_cost), 1.0)
        difference = max(difference, abs(ours.cost - their_cost) / scale)
        progress(week + 1, weeks)
    times = f"{ours_s:.2f} s against {theirs_s:.1f} s for PyPSA {VERSION}"
    yield replace(speed, measured=theirs_s / ours_s, detail=f"{times}, {weeks} × 7 days at 0.1%")
    yield replace(agreement, measured=100 * difference, detail="the largest difference in a week")


def perfect_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    backtest, seconds = _timed(config, trace, PERFECT, progress)
    dispatch = backtest.perfect
    assert dispatch is not None
    yield _year_figure("Perfect Dispatch", trace, seconds, 120, f"cost {dispatch.cost:,.0f}")
    bound = f"lower bound {dispatch.lower_bound:,.0f}"
    yield Figure("Perfect Dispatch, proven gap", 100 * dispatch.gap, 100 * _YEAR_GAP, "%", bound)


def chase_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    backtest, seconds = _timed(config, trace, "chase", progress)
    yield _year_figure("chase, learned forecasts", trace, seconds, 10, f"cost {backtest.cost:,.0f}")


def guarded_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    backtest, seconds = _timed(config, trace, "guarded", progress)
    detail = f"cost {backtest.cost:,.0f}, {backtest.solver_failures} solver failures"
    yield _year_figure("guarded, learned forecasts", trace, seconds, 600, detail)


def large_decision(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    """Ten times the site's units and demand, through the trace's first week."""
    site, settings = scheduling_site(config), PolicySettings()
    site = replace(site, units=site.units * 10)
    net_kw = net_demand_kw(trace.load_kw, trace.wind_kw)
    inputs = Inputs(10 * net_kw, 10 * trace.heat_kw, trace.price_per_kwh)
    chase, state, times_ms = Chase(site, settings), State.initial(site), []
    slots = _WEEK_SLOTS - settings.lookahead_slots
    for slot in range(slots):
        forecast = inputs.window(slot, slot + settings.lookahead_slots + 1)
        began = time.perf_counter()
        decision = chase.decide(state, forecast)
        times_ms.append(1000 * (time.perf_counter() - began))
        state = chase.observe(state, decision, forecast.window(0, 1))
        progress(slot + 1, slots)
    detail = f"the median of {slots}; the slowest took {max(times_ms):.1f} ms"
    name = f"One CHASE decision, {len(site.units)} units"
    yield Figure(name, statistics.median(times_ms), 5, "ms", detail)


def growth(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    """The trace, and the trace ten times over, each in a fresh process."""
    for index, (policy, name) in enumerate((("chase", "chase"), (PERFECT, "Perfect Dispatch"))):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            once, tenfold = (
                pool.submit(_use, config, _rows(trace, 0, times * len(trace)), policy).result()
                for times in (1, 10)
            )
        for what, unit, small, large in zip(
            ("time", "memory"), ("s of CPU", "MB"), once, tenfold, strict=True
        ):
            detail = f"{small:.1f} {unit}, then {large:.1f} {unit}"
            yield Figure(
                f"{name}, {what} for ten times the range", large / small, _LINEAR, "×", detail
            )
        progress(index + 1, 2)


PARTS: dict[str, Callable[[SiteConfig, Trace, Progress], Iterator[Figure]]] = {
    "pypsa": against_pypsa,
    "perfect": perfect_year,
    "chase": chase_year,
    "guarded": guarded_year,
    "decision": large_decision,
    "growth": growth,
}


def first_days(trace: Trace, days: int) -> Trace:
    return _rows(trace, 0, min(24 * days, len(trace)))


def _rows(trace: Trace, first: int, slots: int) -> Trace:
    """That many rows. Past the trace's end they repeat."""
    rows = np.arange(first, first + slots) % len(trace)
    columns = (trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh)
    load_kw, wind_kw, heat_kw, price_per_kwh = (column[rows] for column in columns)
    return Trace(trace.time_at(first), trace.slot_minutes, load_kw, wind_kw, heat_kw, price_per_kwh)


def _timed(
    config: SiteConfig,
    trace: Trace,
    policy: str,
    progress: Progress | None = None,
    gap: float = _YEAR_GAP,
) -> tuple[Backtest, float]:
    settings, began = PolicySettings(policy), time.perf_counter()
    backtest = run_backtest(
        config, trace, settings, first=0, end=len(trace), learned=True, gap=gap, progress=progress
    )
    return backtest, time.perf_counter() - began


def _year_figure(name: str, trace: Trace, seconds: float, year_s: float, detail: str) -> Figure:
    """The target is for a year, and in proportion for a shorter trace."""
    target_s = year_s * len(trace) / _YEAR_SLOTS
    return Figure(f"{name}, {len(trace) / 24:.0f} days", seconds, target_s, "s", detail)


def _use(config: SiteConfig, trace: Trace, policy: str) -> tuple[float, float]:
    """The seconds of CPU that a backtest takes, and the MB of resident memory that it adds."""
    before_s, before_mb = time.process_time(), _memory_mb("VmRSS")
    _timed(config, trace, policy)
    return time.process_time() - before_s, _memory_mb("VmHWM") - before_mb


def _memory_mb(field: str) -> float:
    # getrusage would not do: a new process inherits its parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) / 1024
