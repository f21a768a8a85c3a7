"""A site with a long history, run by a daemon in a process of its own."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from adapters.clock import Clock
from adapters.files.output import write_atomically
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from adapters.trace import Trace
from config.errors import InputError
from config.loader import load_site
from config.operation import ControlConfig, StorageConfig
from config.schema import SiteConfig
from config.toml import read_toml
from controller.history.records import Sample
from controller.history.store import History
from controller.studies import rig
from controller.studies.benchmarks.clocks import FAST, ShiftedClock
from controller.studies.benchmarks.daemon import DaemonProcess
from controller.studies.benchmarks.long_history import fill_history
from simulators.plant import SimulatedPlant
from simulators.synthetic import synthetic_trace

DAY = date(2026, 2, 3)
MIDNIGHT = datetime(2026, 2, 3, 23, tzinfo=UTC)  # At the paper's site, where that day ends.
_HOUR = timedelta(hours=1)

Progress = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]
Running = tuple[DaemonProcess, SimulatedPlant]


@dataclass(frozen=True, slots=True)
class Bench:
    site_file: Path
    policy: str
    parent: Path
    """Where the state is kept meanwhile."""
    progress: Progress


@contextmanager
def before_midnight(bench: Bench, past: timedelta, lead_s: float) -> Iterator[Running]:
    """In real time, ahead of the most that an hour can ask for: every start, and a daily report."""
    until, document = MIDNIGHT - _HOUR, read_toml(bench.site_file)
    # A daemon that is new to the plant would otherwise rest every unit, and write nothing.
    generators = document.get("generators", [])
    document["generators"] = [unit | {"min_off_hours": 0} for unit in generators]
    trace = _trace(bench, until - past)
    price, midnight = trace.price_per_kwh.copy(), trace.index_at(MIDNIGHT)
    price[midnight - 1], price[midnight : midnight + 6] = -0.4, 2.0
    trace = replace(trace, load_kw=trace.load_kw + trace.load_kw.max(), price_per_kwh=price)
    with _site(document, bench, trace, until) as config:
        clock = ShiftedClock(MIDNIGHT.timestamp() - lead_s - time.time())
        with _running(config, trace, clock, repr(clock.shift_s)) as running:
            yield running


@contextmanager
def on_fast_clock(bench: Bench, past: timedelta, start: datetime) -> Iterator[Running]:
    trace = _trace(bench, start - past)
    with _site(read_toml(bench.site_file), bench, trace, start) as config:
        clock = SteppedClock(start, path=config.storage.state_dir / CLOCK_FILE)
        with _running(config, trace, clock, FAST) as running:
            yield running


def _trace(bench: Bench, start: datetime) -> Trace:
    return synthetic_trace(load_site(bench.site_file), start, (MIDNIGHT - start) // _HOUR + 10 * 24)


@contextmanager
def _running(config: SiteConfig, trace: Trace, clock: Clock, choice: str) -> Iterator[Running]:
    command = [sys.executable, "-P", "-m", "controller.cli.bench_child", choice]
    command += ["run", "--config", str(config.storage.state_dir / rig.SITE_FILE)]
    with SimulatedPlant(config, trace, clock) as plant, DaemonProcess(command, clock.now) as child:
        child.logged("started")
        yield child, plant


@contextmanager
def _site(
    document: dict[str, Any], bench: Bench, trace: Trace, until: datetime
) -> Iterator[SiteConfig]:
    """In a temporary folder, as after running on the trace up to `until`."""
    if not (parent := bench.parent).is_dir():
        raise InputError(f"--folder: {parent} is not a folder")
    with tempfile.TemporaryDirectory(prefix="chase-ems-", dir=parent) as folder:
        prices = rig.part(trace, until - 48 * _HOUR, trace.end)
        config = _write_site(document, Path(folder), bench.policy, prices)
        with bench.progress("Making the history") as advance:
            fill_history(config, rig.part(trace, trace.start, until), advance)
            _fill_samples(config, until)
        yield config


def _write_site(document: dict[str, Any], folder: Path, policy: str, prices: Trace) -> SiteConfig:
    """With the periods of a real site, where the rig has longer ones for its fast clock."""
    rig.write_simulated_site(
        document,
        folder,
        prices,
        policy={"name": policy},
        control={"sample_s": ControlConfig().sample_s},
        storage={"flush_s": StorageConfig().flush_s},
        web={"port": 0},
    )
    written = read_toml(folder / rig.SITE_FILE)
    for device in written["devices"]:
        for key in ("heartbeat", "keep_alive_s", "revert_s"):
            device.pop(key, None)
    write_atomically(folder / rig.SITE_FILE, tomli_w.dumps(written))
    return load_site(folder / rig.SITE_FILE)


def _fill_samples(config: SiteConfig, until: datetime) -> None:
    """As many as are kept, so that the day's pruning has its real work to do."""
    signals = dict.fromkeys(config.signals.names, 12_345.67)
    units_kw = {machine.name: 1_234.56 for machine in config.machines}
    period = timedelta(seconds=config.control.sample_s)
    count = timedelta(days=config.storage.raw_days) // period
    with History(config.storage.state_dir) as history:
        history.add(Sample(until - n * period, signals, units_kw) for n in range(count, 0, -1))
