"""Reading every point of every device once, for a person to look at. It cannot write."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

from adapters.clock import SystemClock
from adapters.modbus.balance import site_hints
from adapters.modbus.blocks import plan_blocks, read_blocks
from adapters.modbus.connection import Connection, DeviceError, MalformedError, NoAnswerError
from adapters.modbus.hints import Expectation, Rereader, expectation, point_hints
from adapters.modbus.meaning import Meaning
from adapters.modbus.reader import Answer, DeviceReader
from adapters.modbus.readings import DeviceHealth, Failed, Good, Snapshot
from adapters.modbus.sunspec import discover, needs_discovery
from config.devices import DeviceConfig
from config.ratings import Ratings
from config.registers import Point
from config.schema import SiteConfig
from config.wiring import unreadable


@dataclass(frozen=True, slots=True)
class PointReport:
    name: str
    point: Point
    used: bool
    """Whether `run` needs it."""
    words: list[int] | None
    reading: Good | Failed
    latency_s: float
    hints: list[str]


@dataclass(frozen=True, slots=True)
class DeviceReport:
    device: DeviceConfig
    problem: str | None = None
    points: list[PointReport] = field(default_factory=list)
    unreachable: bool = False
    """Nothing listens at its address."""


@dataclass(frozen=True, slots=True)
class Survey:
    devices: list[DeviceReport]
    snapshot: Snapshot
    """The plant as `run` would see it."""
    hints: list[str]
    """What is suspect about the signals and units together."""

    @property
    def problems(self) -> list[str]:
        """All that is wrong or suspect in what `run` would read."""
        # An inverter that sleeps is healthy, though it does not answer.
        healthy = {name for name, health in self.snapshot.devices.items() if not health.problem}
        silent = [d for d in self.devices if d.problem and d.device.name not in healthy]
        by_cause: dict[str | None, list[str]] = {}
        for report in silent:
            by_cause.setdefault(report.problem, []).append(report.device.name)
        found = [f"{', '.join(names)}: {cause}" for cause, names in by_cause.items()]
        dead = tuple(f"{d.device.name}." for d in silent)
        readings = [*self.snapshot.signals.values()]
        for unit in self.snapshot.units.values():
            readings += filter(None, (unit.power_kw, unit.setpoint_kw, unit.level_kwh))
        causes = [reading.cause for reading in readings if not isinstance(reading, Good)]
        causes += [u.unknown_because for u in self.snapshot.units.values() if u.unknown_because]
        causes += self.snapshot.degraded.values()
        found += [c for c in causes if not c.split("sensors failed: ")[-1].startswith(dead)]
        for report in self.devices:
            name = report.device.name
            found += [f"{name}.{p.name}: {h}" for p in report.points if p.used for h in p.hints]
        return list(dict.fromkeys(found + self.hints))


def survey(config: SiteConfig) -> Survey:
    """Units that have no controller, state or power yet are left out."""
    lines: dict[str, list[DeviceConfig]] = {}
    for device in config.devices:
        lines.setdefault(device.endpoint, []).append(device)
    meaning = Meaning(config, SystemClock(), Ratings(config))
    in_use = meaning.points_in_use()
    with ThreadPoolExecutor(max_workers=32) as pool:
        by_line = pool.map(lambda line: _inspect(config, line, in_use), lines.values())
        reports = {report.device.name: report for line in by_line for report in line}
        # Once more in batches, and all at one moment, or the powers would not add up.
        polls = pool.map(lambda line: _poll(config, line, in_use, reports), lines.values())
        answers = {name: answer for poll in polls for name, answer in poll.items()}
    whole = meaning.snapshot(answers)
    units = {
        name: whole.units[name]
        for name, view in meaning.views.items()
        if not unreadable(view.machine, view.device)
    }
    snapshot = replace(whole, units=units)
    in_order = [reports[device.name] for device in config.devices]
    return Survey(in_order, snapshot, site_hints(config, snapshot, answers))


def _inspect(
    config: SiteConfig, line: Sequence[DeviceConfig], in_use: Mapping[str, set[str]]
) -> list[DeviceReport]:
    with closing(Connection()) as connection:
        return [_device_report(config, connection, d, in_use.get(d.name, set())) for d in line]


def _device_report(
    config: SiteConfig, connection: Connection, device: DeviceConfig, used: set[str]
) -> DeviceReport:
    try:
        points = (discover(connection, device).device if needs_discovery(device) else device).points
    except DeviceError as error:
        return _dead(device, error)
    reports: list[PointReport] = []
    for name, point in points.items():
        expected = expectation(config, device, name, point)
        try:
            report = _point_report(connection, device, name, point, name in used, expected)
        except NoAnswerError as error:
            if not reports:
                return _dead(device, error)
            failed = Failed(f"cannot be read: {error}")
            report = PointReport(name, point, name in used, None, failed, device.timeout_s, [])
        reports.append(report)
    return DeviceReport(device, None, reports)


def _point_report(
    connection: Connection,
    device: DeviceConfig,
    name: str,
    point: Point,
    used: bool,
    expected: Expectation | None,
) -> PointReport:
    image = read_blocks(connection, device, plan_blocks([point], device.max_registers, 0))
    words, reading = image.words(point), image.value(point)
    readable = not isinstance(words, Failed)
    hints = []
    if isinstance(reading, Good) or not point.optional:
        hints = point_hints(point, reading, readable, expected, _rereader(connection, device))
    shown = None if isinstance(words, Failed) else words
    return PointReport(name, point, used, shown, reading, image.latency_s, hints)


def _rereader(connection: Connection, device: DeviceConfig) -> Rereader:
    def reread(point: Point) -> float | None:
        # Some devices ignore a request for an address that they lack.
        with suppress(NoAnswerError):
            blocks = plan_blocks([point], device.max_registers, 0)
            if isinstance(reading := read_blocks(connection, device, blocks).value(point), Good):
                return reading.value
        return None

    return reread


def _dead(device: DeviceConfig, error: DeviceError) -> DeviceReport:
    advice = _silence_advice(device, error) if isinstance(error, NoAnswerError) else ""
    refused = isinstance(error.__cause__, ConnectionRefusedError)
    return DeviceReport(device, f"{error}{advice}", unreachable=refused)


def _silence_advice(device: DeviceConfig, error: NoAnswerError) -> str:
    if isinstance(error, MalformedError):
        return "; check baud and parity" if device.serial_port else "; check framing"
    if error.code:
        return "; check unit_id"
    if not isinstance(error.__cause__, TimeoutError):
        return ""
    if device.serial_port:
        return "; check unit_id, baud, parity and the wiring"
    return f'; check unit_id, or try framing = "{"tcp" if device.rtu else "rtu"}"'


def _poll(
    config: SiteConfig,
    line: Sequence[DeviceConfig],
    in_use: Mapping[str, set[str]],
    reports: Mapping[str, DeviceReport],
) -> dict[str, Answer]:
    answers, commanded = {}, {machine.device_name for machine in config.machines}
    with closing(Connection()) as connection:
        for device in (device for device in line if device.name in in_use):
            names, clock = in_use[device.name], SystemClock()
            reader = DeviceReader(
                device, names, connection, clock, commanded=device.name in commanded
            )
            problem = reports[device.name].problem
            answers[device.name] = Answer(DeviceHealth(problem)) if problem else reader.read()
    return answers
