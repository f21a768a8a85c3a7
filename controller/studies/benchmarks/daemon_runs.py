"""The runs from which the figures of the daemon and its status page are taken."""

from datetime import timedelta

from config.errors import OperationError
from config.operation import ControlConfig
from controller.studies.benchmarks import daemon as measures
from controller.studies.benchmarks import web as pages
from controller.studies.benchmarks.daemon import DaemonProcess, Usage
from controller.studies.benchmarks.daemon_site import (
    DAY,
    MIDNIGHT,
    Bench,
    before_midnight,
    on_fast_clock,
)
from controller.studies.benchmarks.figures import Figure
from simulators.plant import SimulatedPlant

_TWELVE_WEEKS, _YEAR = timedelta(weeks=12), timedelta(days=366)
_SECOND, _HOUR = timedelta(seconds=1), timedelta(hours=1)


def daemon_figures(bench: Bench) -> list[Figure]:
    quiet, delay, real_mb = _across_midnight(bench)
    day, fast_mb = _whole_day(bench)
    memory = measures.memory_figure({"in real time": real_mb, "in a fast day": fast_mb})
    return [memory, measures.cpu_figure(quiet, day), measures.disk_figure(day), delay]


def web_figures(bench: Bench) -> list[Figure]:
    reported = DAY - timedelta(days=1)
    with (
        before_midnight(bench, _YEAR, lead_s=50) as (child, plant),
        bench.progress("Loading the status page") as advance,
    ):
        url = child.logged("status_page")["url"]
        child.run_until(plant.now + 5 * _SECOND, advance)
        slowest = pages.time_routes(url, reported)
        child.run_until(MIDNIGHT - 15 * _SECOND, advance)
        with pages.busy_clients(url, reported) as load:
            _time_left_s(plant, at_least=2)
            child.run_until(MIDNIGHT + 15 * _SECOND, advance)
        delay = _delay("From the hour to the registers, with 50 clients", plant)
    figures = [Figure(f"GET {r}", 1e3 * s, 1e3 * pages.TARGET_S, "ms") for r, s in slowest.items()]
    answered = f"{load.answered:,} were answered in {load.seconds:.0f} s"
    return [*figures, delay, Figure("Failed requests", load.failed, 0, "", answered)]


def _across_midnight(bench: Bench) -> tuple[Usage, Figure, float]:
    with (
        before_midnight(bench, _TWELVE_WEEKS, lead_s=100) as (child, plant),
        bench.progress("Running in real time") as advance,
    ):
        child.run_until(plant.now + 10 * _SECOND, advance)
        # Whole sampling periods, which end before the hour's work begins.
        period_s = ControlConfig().sample_s
        seconds = (_time_left_s(plant, at_least=3 * period_s) - 1) // period_s * period_s
        before = child.usage()
        child.run_until(plant.now + seconds * _SECOND, advance)
        quiet = child.usage().since(before)
        child.run_until(MIDNIGHT + 15 * _SECOND, advance)
        return quiet, _delay("From the hour to the registers", plant), _peak_mb(child)


def _whole_day(bench: Bench) -> tuple[Usage, float]:
    """From 04:00 UTC, so that its one pruning, at 03:30, takes a whole day's samples."""
    first = MIDNIGHT - 19 * _HOUR
    with (
        on_fast_clock(bench, _TWELVE_WEEKS, first - _HOUR) as (child, plant),
        bench.progress("Running a fast day") as advance,
    ):
        child.run_until(first, advance)
        before = child.usage()
        child.run_until(plant.now + 24 * _HOUR, advance)
        child.logged("daily_report")
        return child.usage().since(before), _peak_mb(child)


def _peak_mb(child: DaemonProcess) -> float:
    child.logged("daily_report")
    pages.time_routes(child.logged("status_page")["url"], DAY - timedelta(days=1), rounds=1)
    return child.peak_mb()


def _delay(name: str, plant: SimulatedPlant) -> Figure:
    taken = [(e.at, e.subject) for e in plant.events if e.kind in ("start", "stop", "setpoint")]
    return measures.delay_figure(name, MIDNIGHT, taken)


def _time_left_s(plant: SimulatedPlant, at_least: float) -> float:
    if (left_s := (MIDNIGHT - plant.now).total_seconds()) < at_least:
        raise OperationError("the machine is too busy: the benchmark was not ready by the hour")
    return left_s
