"""`chase-ems simulate`: serve a simulated plant at the site file's addresses."""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated, get_args

import typer

from adapters.clock import Clock, SystemClock
from adapters.files.options import ReadOptions
from adapters.local_time import parse_time
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from adapters.systemd import notify
from adapters.trace import Trace
from config.devices import DeviceConfig
from config.errors import InputError
from config.loader import load_site
from config.problems import suggestion
from config.schema import SiteConfig
from controller.cli.clocks import check_speed
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, tell
from controller.cli.file_options import load_optional_trace, with_file_options
from controller.runtime.process.signals import catching_signals
from simulators.demand import repeat_period
from simulators.events import Event, SiteLimit, Violation
from simulators.faults import UNIT_FAULTS, Fault
from simulators.plant import SimulatedPlant
from simulators.scenario import read_scenario

_TICK_REAL_S = 0.05
_LONGEST_STEP_S = 600.0


def _devices_option(name: str, text: str) -> object:
    return typer.Option(name, help=f"{text} Repeat it, or use commas.", metavar="DEVICE")


@with_file_options
def command(
    config_path: ConfigOption = DEFAULT_CONFIG,
    trace_path: Annotated[
        Path | None, typer.Option("--trace", help="Replay this trace. Default: a synthetic one.")
    ] = None,
    first: Annotated[
        str | None,
        typer.Option("--from", help="Where a new fast clock starts. Default: the trace's start."),
    ] = None,
    speed: Annotated[
        float, typer.Option(help="Run this many times faster than real time, with `run --speed`.")
    ] = 1.0,
    scenario: Annotated[Path | None, typer.Option(help="A TOML file of timed faults.")] = None,
    only: Annotated[list[str] | None, _devices_option("--only", "Serve only this device.")] = None,
    others: Annotated[
        list[str] | None, _devices_option("--except", "Leave out this device, which is real.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the noise and the synthetic trace.")] = 1,
    noise: Annotated[bool, typer.Option(help="Whether the meters have noise.")] = True,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Serve a simulated plant over Modbus, at the addresses in the site file.

    It runs until Ctrl-C or SIGTERM, and then says how many commands broke a unit's limits.
    """
    config = load_site(config_path)
    served = _served(config, config_path, only or [], others or [])
    trace = load_optional_trace(trace_path, config, files)
    faults = read_scenario(scenario, config) if scenario else []
    clock = _clock(config, speed, first, trace)
    log = _Log(config)
    names = [device.name for device in served]
    plant = SimulatedPlant(
        config, trace, clock, faults=faults, noise=noise, seed=seed, only=names, on_record=log.add
    )
    for note in (*_mixed_signals(config, names), *_idle_faults(config, names, faults, plant.now)):
        tell(f"note: {note}")
    with catching_signals() as signals, plant:
        log.ready(served, trace, plant.now)
        while not signals.wake.is_set():
            _pass_time(clock, speed, signals.wake)
            plant.catch_up()
    log.sum_up(plant.violations, plant.breaches, as_json=as_json)


def _served(config: SiteConfig, path: Path, only: list[str], but: list[str]) -> list[DeviceConfig]:
    if not config.devices:
        raise InputError(
            f"{path}: has no [[devices]] to simulate; `chase-ems demo --config` supplies its own"
        )
    names = [device.name for device in config.devices]
    chosen = (_named("--only", only, names) or set(names)) - _named("--except", but, names)
    if not chosen:
        raise InputError("--except: leaves no device to serve")
    return [device for device in config.devices if device.name in chosen]


def _named(option: str, given: list[str], names: list[str]) -> set[str]:
    lists = ([text] if text in names else map(str.strip, text.split(",")) for text in given)
    named = {name for each in lists for name in each}
    if unknown := sorted(named - set(names)):
        advice = suggestion(unknown[0], names) or f"; there are {', '.join(names)}"
        raise InputError(f'{option}: no device is named "{unknown[0]}"{advice}')
    return named


def _mixed_signals(config: SiteConfig, served: list[str]) -> Iterator[str]:
    for name, terms in config.signals.sums(
        config.generators, config.heaters, config.batteries
    ).items():
        devices = {term.device for term in terms} - set(config.signals.circuits)
        if (real := devices - set(served)) and real != devices:
            yield (
                f"signals.{name} adds simulated devices to real ones ({', '.join(sorted(real))}), "
                "whose power the simulated meters do not see"
            )


def _idle_faults(
    config: SiteConfig, served: list[str], faults: list[Fault], now: datetime
) -> Iterator[str]:
    controllers = {unit.name: unit.device_name for unit in config.machines}
    for fault in faults:
        device = controllers[str(fault.target)] if fault.kind in UNIT_FAULTS else fault.target
        if device and device not in served:
            yield f'the fault "{fault.kind}" does nothing, since "{device}" is not simulated'
        if isinstance(fault.at, datetime) and fault.duration and fault.at + fault.duration <= now:
            yield f'the fault "{fault.kind}" does nothing, since its time has passed'


def _clock(config: SiteConfig, speed: float, first: str | None, trace: Trace | None) -> Clock:
    check_speed(speed)
    if speed == 1:
        if first:
            raise InputError("--from: needs --speed, since at speed 1 the plant keeps real time")
        return SystemClock()
    start = trace.start if trace else SystemClock().now().replace(microsecond=0)
    if first:
        start = parse_time(first, config.site.timezone, "--from")
    path = config.storage.state_dir / CLOCK_FILE
    if path.exists():
        tell(f"note: the time goes on from {path}; use an empty state_dir to start afresh")
    clock = SteppedClock(start, speed, path)
    clock.set_wall_error(0.0)  # A killed simulator may have left a clock fault behind.
    return clock


def _pass_time(clock: Clock, speed: float, stop: threading.Event) -> None:
    """One short step. A fast clock is ours to move only while no daemon does."""
    driven = False
    if isinstance(clock, SteppedClock):
        with clock.driving(wait=False) as driven:
            if driven:
                clock.wait(min(speed * _TICK_REAL_S, _LONGEST_STEP_S), stop)
    # Even a driver pauses, so that a daemon that waits for the clock gets it.
    stop.wait(0.002 if driven else 4 * _TICK_REAL_S)


def _as_json(violation: Violation) -> dict[str, object]:
    return asdict(violation) | {"at": violation.at.isoformat()}


class _Log:
    """Lines on stderr, in site time, and the count of what happened."""

    def __init__(self, config: SiteConfig):
        self._zone = config.site.timezone
        self._counts: Counter[str] = Counter()

    def add(self, record: Event | Violation) -> None:
        self._counts[record.kind] += 1
        if isinstance(record, Violation):
            word = "beyond its" if record.kind in get_args(SiteLimit) else "BROKEN LIMIT"
            self._line(record.at, f"{record.unit}: {word} {record.kind}: {record.detail}")
        elif record.kind not in ("setpoint", "running"):
            what = f"{record.kind.replace('_', ' ')}: {record.detail}".removesuffix(": ")
            self._line(record.at, f"{record.subject}: {what}")

    def ready(self, served: Sequence[DeviceConfig], trace: Trace | None, now: datetime) -> None:
        if trace and not trace.start <= now < trace.end:
            period = repeat_period(trace)
            shift = (now - trace.start) % period
            tell(
                f"note: the trace does not cover this time, so it is shifted and repeats every "
                f"{period.total_seconds() / 86400:.4g} days; now is its "
                f"{(trace.start + shift).astimezone(self._zone):%Y-%m-%d %H:%M}"
            )
        counts = Counter(device.endpoint for device in served)
        places = [f"{n} device{'s' * (n > 1)} on {endpoint}" for endpoint, n in counts.items()]
        self._line(now, f"ready: serving {', '.join(places)}")
        notify("READY=1")

    def sum_up(
        self, violations: Sequence[Violation], breaches: Sequence[Violation], *, as_json: bool
    ) -> None:
        counts = {f"{kind}s": self._counts[kind] for kind in ("start", "stop", "fault")}
        counts["broken_limits"] = len(violations)
        if as_json:
            lists = {"violations": violations, "breaches": breaches}
            print_json(counts | {name: [*map(_as_json, each)] for name, each in lists.items()})
        else:
            print(", ".join(f"{name.replace('_', ' ')}: {n}" for name, n in counts.items()))

    def _line(self, at: datetime, text: str) -> None:
        tell(f"{at.astimezone(self._zone):%Y-%m-%d %H:%M:%S} {text}")
