"""How fast the policies and Perfect Dispatch are. Times are of CPU, but for one decision's."""

import re
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields, replace
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.reports.wording import counted
from controller.scheduling.chase import Chase
from controller.scheduling.model import Inputs, net_demand_kw
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import PolicySettings, State
from controller.site import policy_settings, scheduling_site, trace_inputs
from controller.studies.backtest import PERFECT, Backtest, Progress, run_backtest
from controller.studies.benchmarks.figures import Figure

_YEAR_HOURS = 8760
_WEEK_HOURS = 168
_STRETCHES = 4
_PYPSA_GAP = 0.001
_YEAR_GAP = 0.005
_PLANT_GAP = 0.02
"""Of the saving."""
_LINEAR = 12.0
"""Ten times the work may take this many times as much: a fifth is allowed for noise."""


@dataclass(frozen=True, slots=True)
class _Targets:
    """Times are for a year."""

    against_pypsa: float
    stretch_days: int
    perfect_s: float
    guarded_s: float


_FLEET = _Targets(5, 7, 120, 600)
_PLANT = _Targets(3, 30, 180, 900)


def against_pypsa(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    """The same stretches, spread over the trace, solved by both to the same gap."""
    targets = _targets(config, trace)
    name = "Perfect Dispatch, {} against PyPSA".format
    speed = Figure(name("speed"), None, targets.against_pypsa, "×", at_least=True)
    agreement = Figure(name("cost"), None, 100 * _PYPSA_GAP, "%")
    if obstacle := _obstacle(config, trace):
        yield from (replace(figure, detail=obstacle) for figure in (speed, agreement))
        return
    from controller.studies.benchmarks.pypsa_model import VERSION, solve_with_pypsa

    slots = min(targets.stretch_days * 24 * 60 // trace.slot_minutes, len(trace))
    count = min(_STRETCHES, len(trace) // slots)
    times_s, difference = [], 0.0
    for index in range(count):
        first = (len(trace) - slots) * (2 * index + 1) // (2 * count)
        ours, seconds = _timed(config, trace.window(first, first + slots), PERFECT, gap=_PYPSA_GAP)
        site, inputs, dispatch = ours.site, ours.inputs, ours.perfect
        assert dispatch is not None
        if index == 0:  # PyPSA imports much on its first call, which is not its solving time.
            solve_with_pypsa(site, inputs.window(0, 4), _PYPSA_GAP)
        # It never has to prove more than we did.
        theirs = solve_with_pypsa(site, inputs, _PYPSA_GAP, dispatch.cost - dispatch.lower_bound)
        times_s.append((seconds, theirs[1]))
        scale = max(abs(ours.cost), abs(theirs[0]), 1.0)
        difference = max(difference, abs(ours.cost - theirs[0]) / scale)
        progress(index + 1, count)
    ours_s, theirs_s = np.sum(times_s, axis=0).tolist()
    detail = (
        f"{ours_s:.2f} s against {theirs_s:.1f} s for PyPSA {VERSION}, "
        f"{count} × {_days(trace.window(0, slots))} at 0.1%"
    )
    if count > 1:
        detail += "; each " + ", ".join(f"{slow / quick:.1f} ×" for quick, slow in times_s)
    yield replace(speed, measured=theirs_s / ours_s, detail=detail)
    yield replace(agreement, measured=100 * difference, detail="the largest difference")


def _obstacle(config: SiteConfig, trace: Trace) -> str | None:
    if find_spec("pypsa") is None:
        return "needs PyPSA: install chase-ems[bench]"
    from controller.studies.benchmarks.pypsa_model import beyond_pypsa

    lacking = beyond_pypsa(scheduling_site(config), trace_inputs(config, trace))
    return lacking and f"the PyPSA model cannot have {lacking}"


def perfect_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    targets, began = _targets(config, trace), time.process_time()
    on_saving = targets is _PLANT
    gap = _PLANT_GAP if on_saving else _YEAR_GAP
    site, inputs = scheduling_site(config, trace.start), trace_inputs(config, trace)
    dispatch = perfect_dispatch(
        site, inputs, gap=gap, gap_on_saving=on_saving, clock=time.process_time, progress=progress
    )
    seconds, cost = time.process_time() - began, f"cost {dispatch.cost:,.2f}"
    yield _year_figure("Perfect Dispatch", trace, seconds, targets.perfect_s, cost)
    bound = f"lower bound {dispatch.lower_bound:,.0f}" + "; a share of the saving" * on_saving
    yield Figure("Perfect Dispatch, proven gap", 100 * dispatch.gap, 100 * gap, "%", bound)


def chase_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    backtest, seconds = _timed(config, trace, "chase", progress)
    yield _year_figure("chase, learned forecasts", trace, seconds, 10, f"cost {backtest.cost:,.0f}")


def guarded_year(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    backtest, seconds = _timed(config, trace, "guarded", progress)
    detail = f"cost {backtest.cost:,.0f}, {backtest.solver_failures} solver failures"
    year_s = _targets(config, trace).guarded_s
    yield _year_figure("guarded, learned forecasts", trace, seconds, year_s, detail)


def large_decision(config: SiteConfig, trace: Trace, progress: Progress) -> Iterator[Figure]:
    """Ten times the site's units and demand, through the trace's first week."""
    site, settings = scheduling_site(config), PolicySettings()
    site = replace(site, units=site.units * 10)
    net_kw = net_demand_kw(trace.load_kw, trace.wind_kw)
    inputs = Inputs(10 * net_kw, 10 * trace.heat_kw, trace.price_per_kwh)
    chase, state, times_ms = Chase(site, settings), State.initial(site), []
    slots = _WEEK_HOURS - settings.lookahead_slots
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
                pool.submit(_use, config, _repeated(trace, times), policy).result()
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


PAPER_PARTS = ("chase", "decision", "growth")
"""These have targets for the paper's site alone."""


def first_days(trace: Trace, days: int) -> Trace:
    return trace.window(0, min(days * 24 * 60 // trace.slot_minutes, len(trace)))


def _targets(config: SiteConfig, trace: Trace) -> _Targets:
    parts = (config.heat.store, config.batteries, config.heaters, config.grid.demand_charges)
    sells = config.grid.export or trace.export_price_per_kwh is not None
    return _PLANT if any(parts) or sells else _FLEET


def _repeated(trace: Trace, times: int) -> Trace:
    columns = {field.name: getattr(trace, field.name) for field in fields(trace)}
    tiled: dict[str, Any] = {
        name: np.tile(each, times) for name, each in columns.items() if isinstance(each, np.ndarray)
    }
    return replace(trace, **tiled)


def _days(trace: Trace) -> str:
    return counted(round(len(trace) * trace.slot_minutes / 60 / 24), "day")


def _timed(
    config: SiteConfig,
    trace: Trace,
    policy: str,
    progress: Progress | None = None,
    gap: float = _YEAR_GAP,
) -> tuple[Backtest, float]:
    settings, began = policy_settings(config, policy), time.process_time()
    backtest = run_backtest(
        config, trace, settings, first=0, end=len(trace), learned=True, gap=gap, progress=progress
    )
    return backtest, time.process_time() - began


def _year_figure(name: str, trace: Trace, seconds: float, year_s: float, detail: str) -> Figure:
    """The target is for a year, and in proportion for a shorter trace."""
    target_s = year_s * len(trace) * trace.slot_minutes / 60 / _YEAR_HOURS
    return Figure(f"{name}, {_days(trace)}", seconds, target_s, "s", detail)


def _use(config: SiteConfig, trace: Trace, policy: str) -> tuple[float, float]:
    """The seconds of CPU that a backtest takes, and the MB of resident memory that it adds."""
    before_s, before_mb = time.process_time(), _memory_mb("VmRSS")
    _timed(config, trace, policy)
    return time.process_time() - before_s, _memory_mb("VmHWM") - before_mb


def _memory_mb(field: str) -> float:
    # getrusage would not do: a new process inherits its parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) / 1024
