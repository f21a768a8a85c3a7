"""The whole plant behind one object: poll it, command it, keep its heartbeats going."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, Self

import structlog

from adapters.clock import Clock
from adapters.files.output import write_atomically
from adapters.modbus.connection import Connection, WritingConnection
from adapters.modbus.errands import Errand, Errands
from adapters.modbus.line import Line, Turn
from adapters.modbus.meaning import Meaning
from adapters.modbus.reader import Answer, DeviceReader
from adapters.modbus.readings import Command, RunState, Snapshot, WriteResult
from adapters.modbus.writer import UnitWriter
from adapters.ownership import as_owner_of
from config.errors import InputError, OperationError
from config.ratings import Ratings
from config.schema import SiteConfig

PATIENCE_S = 0.4
_LOOK_AGAIN_S = 0.1

_log = structlog.get_logger(__name__)


@dataclass(slots=True)
class _Station:
    """A device, and the poll that is under way."""

    line: Line
    reader: DeviceReader
    reading: Future[Answer] | None = None


@dataclass(slots=True)
class _Controller:
    """A device that is commanded, and the writes that are under way."""

    station: _Station
    writer: UnitWriter
    errands: Errands
    working: Future[None] | None = None
    beating: Future[str | None] | None = None
    beat_problem: str | None = None


class PlantLink:
    """Use it from one thread. A device's fault is never raised: it is in the result.

    Each connection has a thread. In real time no call but `complete` waits longer than PATIENCE_S,
    and a slower answer is used by the next. On a stepped clock they wait for every answer. Nothing
    is written unasked: a command that has had to wait goes on only in `advance`.
    """

    def __init__(self, config: SiteConfig, clock: Clock, *, read_only: bool):
        self._clock, self._sample_s = clock, config.control.sample_s
        ratings = Ratings(config)
        if not read_only:
            _remember(ratings)
        self._meaning = Meaning(config, clock, ratings)
        self._lines: dict[str, Line] = {}
        self._stations: dict[str, _Station] = {}
        self._controllers: dict[str, _Controller] = {}
        self._pending: list[Errand] = []
        self._beaten: Collection[str] = ()
        in_use, views = self._meaning.points_in_use(), self._meaning.views
        commanded = {view.device.name for view in views.values()}
        for device in (device for device in config.devices if device.name in in_use):
            if device.endpoint not in self._lines:
                kind = Connection if read_only else WritingConnection
                self._lines[device.endpoint] = Line(device.endpoint, kind(pauses=not clock.stepped))
            line, name = self._lines[device.endpoint], device.name
            reader = DeviceReader(
                device, in_use[name], line.connection, clock, commanded=name in commanded
            )
            self._stations[name] = _Station(line, reader)
        for name, view in views.items():
            station = self._stations[view.device.name]
            if isinstance(connection := station.line.connection, WritingConnection):
                writer = UnitWriter(view, station.reader, connection, clock, self._answers)
                errands = Errands(writer.carry_out, clock)
                self._controllers[name] = _Controller(station, writer, errands)
        devices = [views[name].device for name in self._controllers]
        self._beat_s = min((d.heartbeat.every_s / 2 for d in devices if d.heartbeat), default=None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A stop that is on its way still goes out, and a pulse is ended."""
        for stops_too in (False, True):
            busy = [each for name, each in self._controllers.items() if self.busy(name)]
            for controller in busy:
                controller.errands.drop(stops_too=stops_too)
            wait([self._work(controller) for controller in busy])
        for line in self._lines.values():
            line.close()
        for line in self._lines.values():
            line.join()

    def resume(
        self, unit: str, told_to_run: bool | None, state: RunState, harmless_alarms: float | None
    ) -> None:
        """Before the first poll: what a controller's points cannot tell without their past."""
        if view := self._meaning.views.get(unit):
            view.resume(told_to_run, state, harmless_alarms)

    def lay_up(self, units: Collection[str]) -> None:
        """From now on, these add nothing to a signal while they cannot be read."""
        self._meaning.laid_up = units

    def poll(self) -> Snapshot:
        asked = []
        for station in self._stations.values():
            if _under_way(station.reading) or not station.reader.due:
                continue
            if station.reader.silent and not self._clock.stepped:
                # Between two polls, where its time-out is in the way of no reading or command.
                delay_s = min(self._sample_s / 2, 15.0)
                read = station.line.submit(Turn.READ, station.reader.read, delay_s)
            else:
                asked.append(read := station.line.submit(Turn.READ, station.reader.read))
            station.reading = read
        self._wait(asked)
        return self._meaning.snapshot(self._answers())

    def send(self, commands: Sequence[Command]) -> list[WriteResult]:
        """The results, in the order of the commands. `advance` gives those that are pending.

        A stop or withdrawal drops the machine's unfinished starts and setpoints of earlier calls.
        """
        errands = self._begin(commands)
        results = [errand.so_far for errand in errands]
        self._pending += [
            e for e, r in zip(errands, results, strict=True) if r.outcome == "pending"
        ]
        return results

    def advance(self) -> list[WriteResult]:
        """Go on with the commands whose wait is over. Returns each pending one's result, once."""
        self._resume(self._controllers)
        results = {errand: result for errand in self._pending if (result := errand.result)}
        self._pending = [errand for errand in self._pending if errand not in results]
        return [*results.values()]

    def complete(self, commands: Sequence[Command]) -> list[WriteResult]:
        """Like `send`, but waits for the end. The last heartbeats go on meanwhile."""
        errands, never = self._begin(commands), threading.Event()
        while unfinished := {errand.command.unit for errand in errands if not errand.result}:
            self._clock.wait(self._due_in_s(unfinished) or 0.0, never)
            self.beat(self._beaten)
            self._resume(unfinished)
        return [errand.so_far for errand in errands]

    def cancel(self, unit: str) -> None:
        """Drop the machine's unfinished starts and setpoints. They end as failed."""
        if controller := self._controllers.get(unit):
            controller.errands.drop()

    def busy(self, unit: str) -> bool:
        return unit in self._controllers and self._controllers[unit].errands.due_in_s is not None

    @property
    def due_in_s(self) -> float | None:
        """The longest time until `advance` and `beat` should be called again."""
        if any(errand.result for errand in self._pending):
            return 0.0
        return self._due_in_s({errand.command.unit for errand in self._pending})

    def beat(self, units: Collection[str]) -> Mapping[str, str]:
        """Write the heartbeats that are due, to these machines only. Returns their problems."""
        self._beaten, asked = units, []
        for unit, each in self._controllers.items():
            if unit not in units:
                if each.beating and each.beating.cancel():
                    each.beating = None
            elif _beat_problem(each) is not None or each.writer.beat_due:
                if each.beating:
                    continue
                if each.station.reader.silent:
                    each.beat_problem = "not kept alive: the device does not answer"
                else:
                    each.beating = each.station.line.submit(Turn.HEARTBEAT, each.writer.beat)
                    asked.append(each.beating)
        self._wait(asked)
        beaten = ((unit, each) for unit, each in self._controllers.items() if unit in units)
        return {unit: problem for unit, each in beaten if (problem := _beat_problem(each))}

    def _begin(self, commands: Sequence[Command]) -> list[Errand]:
        errands: list[Errand] = []
        setpoints: dict[str, Errand] = {}
        for unit in {each.unit for each in commands if each.action in ("stop", "withdraw")}:
            self.cancel(unit)
        for command in commands:
            needs = setpoints.get(command.unit) if command.action == "start" else None
            errands.append(errand := Errand(command, needs))
            if command.action == "setpoint":
                setpoints[command.unit] = errand
            if controller := self._controllers.get(command.unit):
                controller.errands.add(errand)
            else:
                cause = "not sent: this link cannot write to the unit"
                errand.result = WriteResult(command, "failed", cause)
        units = dict.fromkeys(errand.command.unit for errand in errands if not errand.result)
        # The silent last, so that a line has taken the others before it waits for them.
        order = sorted((self._controllers[u] for u in units), key=lambda c: c.station.reader.silent)
        self._wait([self._work(controller) for controller in order])
        return errands

    def _resume(self, units: Iterable[str]) -> None:
        idle = [c for c in (self._controllers[u] for u in units) if not _under_way(c.working)]
        self._wait([self._work(each) for each in idle if each.errands.due_in_s == 0])

    def _work(self, controller: _Controller) -> Future[None]:
        station = controller.station
        turn = Turn.COMMAND_TO_SILENT if station.reader.silent else Turn.COMMAND
        controller.working = station.line.submit(turn, controller.errands.work)
        return controller.working

    def _due_in_s(self, units: Iterable[str]) -> float | None:
        waits = [self._beat_s]
        for each in (self._controllers[unit] for unit in units):
            waits.append(
                _LOOK_AGAIN_S if _under_way(each.working) else each.errands.due_in_s or 0.0
            )
        return min((wait_s for wait_s in waits if wait_s is not None), default=None)

    def _wait(self, futures: Collection[Future[Any]]) -> None:
        if futures:
            for future in wait(futures, None if self._clock.stepped else PATIENCE_S).done:
                future.result()

    def _answers(self) -> dict[str, Answer]:
        now_s, answers = self._clock.monotonic_s(), {}
        for name, station in self._stations.items():
            answer = station.reader.latest
            age_s = now_s - answer.at_s
            if answer.values and age_s > 1.5 * self._sample_s + station.reader.device.timeout_s:
                answer = answer.aged(f"has had no answer for {age_s:.0f} s")
            answers[name] = answer
        return answers


def _remember(ratings: Ratings) -> None:
    """A full disk must not keep the plant from being controlled."""
    if (folder := ratings.path.parent).is_dir() and (text := ratings.news()):
        try:
            with as_owner_of(folder):
                write_atomically(ratings.path, text)
        except (InputError, OperationError) as error:
            _log.warning("ratings_not_saved", message=str(error))


def _under_way(future: Future[Any] | None) -> bool:
    """A fault in our own code is raised here, where the work has ended."""
    if future is not None and future.done():
        future.result()
        return False
    return future is not None


def _beat_problem(controller: _Controller) -> str | None:
    if controller.beating and controller.beating.done():
        done, controller.beating = controller.beating, None
        controller.beat_problem = done.result()
    return controller.beat_problem
