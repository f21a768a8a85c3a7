"""The whole plant behind one object: poll it, command it, keep it alive."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from adapters.clock import Clock
from adapters.modbus.connection import Connection, WritingConnection
from adapters.modbus.line import Line, Turn
from adapters.modbus.meaning import Meaning
from adapters.modbus.reader import Answer, DeviceReader
from adapters.modbus.readings import Command, DeviceHealth, Snapshot, Wanted, WriteResult
from adapters.modbus.writer import UnitWriter
from config.schema import SiteConfig

PATIENCE_S = 0.4
_NO_ANSWER_YET = Answer(DeviceHealth("no answer yet"))


@dataclass(slots=True)
class _Station:
    """A device, and what it has been asked."""

    line: Line
    reader: DeviceReader
    answer: Answer = _NO_ANSWER_YET
    reading: Future[Answer] | None = None
    keeping_alive: Future[str | None] | None = None
    keep_alive_problem: str | None = None


class PlantLink:
    """Use it from one thread. A device's fault is never raised: it is in the result.

    Each connection has a thread. In real time, `poll` and `keep_alive` wait no longer than
    PATIENCE_S, and a slower answer is used by the next call. On a stepped clock they wait for all.
    """

    def __init__(self, config: SiteConfig, clock: Clock, *, read_only: bool):
        self._clock, self._sample_s = clock, config.control.sample_s
        self._meaning = Meaning(config)
        self._lines: dict[str, Line] = {}
        self._stations: dict[str, _Station] = {}
        self._writers: dict[str, tuple[_Station, UnitWriter]] = {}
        in_use = self._meaning.points_in_use()
        for device in (device for device in config.devices if device.name in in_use):
            if device.endpoint not in self._lines:
                kind = Connection if read_only else WritingConnection
                self._lines[device.endpoint] = Line(device.endpoint, kind(pauses=not clock.stepped))
            line = self._lines[device.endpoint]
            reader = DeviceReader(device, in_use[device.name], line.connection, clock)
            self._stations[device.name] = _Station(line, reader)
        for unit in config.generators:
            station = self._stations.get(unit.device_name)
            if station and isinstance(connection := station.line.connection, WritingConnection):
                writer = UnitWriter(unit, station.reader, connection, clock)
                self._writers[unit.name] = (station, writer)
        controllers = [station.reader.device for station, _ in self._writers.values()]
        periods = [device.heartbeat.every_s for device in controllers if device.heartbeat]
        periods += [device.keep_alive_s for device in controllers if device.keep_alive_s]
        self.keep_alive_s: float | None = min(periods, default=None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for line in self._lines.values():
            line.close()
        for line in self._lines.values():
            line.join()

    def poll(self) -> Snapshot:
        asked = []
        for station in self._stations.values():
            _collect(station)
            if station.reading or not station.reader.due:
                continue
            if station.reader.silent and not self._clock.stepped:
                # Between two polls, where its time-out is in the way of no reading or command.
                delay_s = min(self._sample_s / 2, 15.0)
                read = station.line.submit(Turn.READ, station.reader.read, delay_s)
            else:
                asked.append(read := station.line.submit(Turn.READ, station.reader.read))
            station.reading = read
        self._wait(asked)
        return self._meaning.snapshot({n: self._latest(s) for n, s in self._stations.items()})

    def send(self, commands: Sequence[Command]) -> list[WriteResult]:
        """The results, in the order of the commands. It waits for them all."""
        by_unit: dict[str, list[Command]] = {}
        for command in commands:
            by_unit.setdefault(command.unit, []).append(command)
        sending = {}
        # The silent last, so that a line has taken the others before it waits for them.
        for unit in sorted(by_unit.keys() & self._writers.keys(), key=self._silent_then_name):
            station, writer = self._writers[unit]
            _drop_keep_alive(station)
            turn = Turn.COMMAND_TO_SILENT if station.reader.silent else Turn.COMMAND
            sending[unit] = station.line.submit(turn, partial(writer.send, by_unit[unit]))
        results = {unit: iter(future.result()) for unit, future in sending.items()}
        return [
            next(results[command.unit])
            if command.unit in results
            else WriteResult(command, "failed", "not sent: this link cannot write to the unit")
            for command in commands
        ]

    def keep_alive(self, units: Mapping[str, Wanted]) -> Mapping[str, str]:
        """Write the heartbeats and repeats that are due, to these units only. Returns problems."""
        stations, asked = {}, []
        for unit, (station, writer) in self._writers.items():
            if (wanted := units.get(unit)) is None:
                _drop_keep_alive(station)
                continue
            stations[unit] = station
            _collect(station)
            if station.keeping_alive or not writer.keep_alive_due:
                continue
            if station.reader.silent:
                station.keep_alive_problem = "not kept alive: the device does not answer"
            else:
                work = partial(writer.keep_alive, wanted)
                station.keeping_alive = station.line.submit(Turn.KEEP_ALIVE, work)
                asked.append(station.keeping_alive)
        self._wait(asked)
        for station in stations.values():
            _collect(station)
        return {unit: p for unit, s in stations.items() if (p := s.keep_alive_problem)}

    def _silent_then_name(self, unit: str) -> tuple[bool, str]:
        return self._writers[unit][0].reader.silent, unit

    def _wait(self, futures: Iterable[Future[Any]]) -> None:
        wait(futures, None if self._clock.stepped else PATIENCE_S)

    def _latest(self, station: _Station) -> Answer:
        _collect(station)
        answer, age_s = station.answer, self._clock.monotonic_s() - station.answer.at_s
        if answer.values and age_s > 1.5 * self._sample_s + station.reader.device.timeout_s:
            return answer.aged(f"has had no answer for {age_s:.0f} s")
        return answer


def _drop_keep_alive(station: _Station) -> None:
    """One that still waits for its turn would repeat a command that no longer holds."""
    if station.keeping_alive and station.keeping_alive.cancel():
        station.keeping_alive = None


def _collect(station: _Station) -> None:
    if station.reading and station.reading.done():
        done, station.reading = station.reading, None
        station.answer = done.result()
    if station.keeping_alive and station.keeping_alive.done():
        kept, station.keeping_alive = station.keeping_alive, None
        station.keep_alive_problem = kept.result()
