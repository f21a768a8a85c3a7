"""Writing to one unit's controller, and reading each write back."""

import math
import time
from collections.abc import Sequence

from adapters.clock import Clock
from adapters.modbus.codec import encode_setpoint, hex_words
from adapters.modbus.connection import DeviceError, NoAnswerError, WritingConnection
from adapters.modbus.reader import DeviceReader
from adapters.modbus.readings import Command, Wanted, WriteResult
from config.plant import GeneratorConfig
from config.registers import Heartbeat, Setpoint, Switch

# A PLC shows a written value only after its next scan.
_READ_BACK_WAITS_S = (0.0, 0.05, 0.15)
# The counter stays within 1 to 32767, which a signed register also holds.
_BEATS = 0x7FFF


class UnitWriter:
    """Its writes belong to the thread of the device's line."""

    def __init__(
        self,
        unit: GeneratorConfig,
        reader: DeviceReader,
        connection: WritingConnection,
        clock: Clock,
    ):
        self._unit, self._device = unit, reader.device
        self._reader, self._connection, self._clock = reader, connection, clock
        self._beat_at_s = self._repeated_at_s = -math.inf
        # From the time, so that a restarted daemon does not repeat its predecessor's only beat.
        self._beat = int(clock.now().timestamp())

    def send(self, commands: Sequence[Command]) -> list[WriteResult]:
        results: list[WriteResult] = []
        setpoint_failed = False
        for command in commands:
            if command.action == "start" and setpoint_failed:
                result = WriteResult(command, "failed", "not sent: its setpoint failed")
            elif self._reader.silent and command.action != "stop":
                result = WriteResult(command, "failed", "not sent: the device does not answer")
            else:
                result = self._attempt(command)
            if command.action == "setpoint":
                setpoint_failed = result.outcome == "failed"
            results.append(result)
        return results

    @property
    def keep_alive_due(self) -> bool:
        return self._beat_due or self._repeat_due

    def keep_alive(self, wanted: Wanted) -> str | None:
        """Write what is due, and return the first problem."""
        problems = []
        if self._beat_due and self._device.heartbeat:
            try:
                self._write_beat(self._device.heartbeat)
                self._beat_at_s = self._clock.monotonic_s()
            except DeviceError as error:
                problems.append(f"heartbeat: {self._noted(error)}")
        if self._repeat_due:
            failed = [r for r in self.send(self._repeats(wanted)) if r.outcome == "failed"]
            problems += [f"keep-alive: {result.detail}" for result in failed]
            if not failed:
                self._repeated_at_s = self._clock.monotonic_s()
        return next(iter(problems), None)

    @property
    def _beat_due(self) -> bool:
        heartbeat = self._device.heartbeat
        return self._due(self._beat_at_s, heartbeat.every_s if heartbeat else None)

    @property
    def _repeat_due(self) -> bool:
        return self._due(self._repeated_at_s, self._device.keep_alive_s)

    def _due(self, last_s: float, period_s: float | None) -> bool:
        # From half the period on: then no gap exceeds it, at any rate of calls within the period.
        return period_s is not None and self._clock.monotonic_s() - last_s >= period_s / 2

    def _repeats(self, wanted: Wanted) -> list[Command]:
        name, setpoint = self._unit.name, self._device.setpoint
        if not wanted.on:
            return [Command(name, "stop")]
        if setpoint and not setpoint.stored:
            return [Command(name, "setpoint", wanted.setpoint_kw), Command(name, "start")]
        return [Command(name, "start")]

    def _attempt(self, command: Command) -> WriteResult:
        register = self._device.writes.get(command.action)
        try:
            if isinstance(register, Setpoint):
                return self._write_setpoint(command, register)
            if isinstance(register, Switch):
                return self._write(command, register, register.words, register.reply)
        except DeviceError as error:
            return WriteResult(command, "failed", self._noted(error))
        if command.action == "setpoint" and self._unit.fixed_output:
            return WriteResult(command, "accepted", "nothing to write: the output is fixed")
        return WriteResult(command, "failed", f"not sent: the device has no {command.action}")

    def _write_setpoint(self, command: Command, setpoint: Setpoint) -> WriteResult:
        power_kw, capacity_kw = command.setpoint_kw, self._unit.capacity_kw
        if power_kw is None or not 0 <= round(power_kw / capacity_kw, 9) <= 1:
            cause = f"not sent: {power_kw} kW is outside 0 to {capacity_kw:g} kW"
            return WriteResult(command, "failed", cause)
        words = encode_setpoint(setpoint, self._within_limits(setpoint, power_kw), capacity_kw)
        if setpoint.stored and setpoint.read_back and self._read(setpoint) == words:
            return WriteResult(command, "confirmed", f"{_place(setpoint)} holds {hex_words(words)}")
        return self._write(command, setpoint, words)

    def _within_limits(self, setpoint: Setpoint, power_kw: float) -> float:
        """Rounding to the register's steps must not carry the unit past its limits."""
        if setpoint.type[0] == "f":
            return power_kw
        step_kw = abs(setpoint.kw_per_count(self._unit.capacity_kw))
        if power_kw >= self._unit.min_kw:
            power_kw = max(power_kw, math.ceil(round(self._unit.min_kw / step_kw, 6)) * step_kw)
        return min(power_kw, math.floor(round(self._unit.capacity_kw / step_kw, 6)) * step_kw)

    def _write(
        self,
        command: Command,
        register: Switch | Setpoint,
        words: Sequence[int],
        reply: Sequence[int] | None = None,
    ) -> WriteResult:
        detail = f"{_place(register)} = {hex_words(self._put(register, words))}"
        if not register.read_back:
            return WriteResult(command, "accepted", detail)
        expected, mask = list(reply or words), register.field_mask
        for wait_s in _READ_BACK_WAITS_S:
            if wait_s:
                time.sleep(wait_s)
            try:
                found = self._read(register, len(expected))
            except DeviceError as error:
                cause = f"{detail}, but it cannot be read back: {self._noted(error)}"
                return WriteResult(command, "failed", cause)
            if [word & mask for word in found] == expected:
                return WriteResult(command, "confirmed", detail)
        return WriteResult(command, "failed", f"{detail}, but it reads back {hex_words(found)}")

    def _write_beat(self, heartbeat: Heartbeat) -> None:
        # It is not read back, since many controllers clear it as their answer.
        beat, field = self._beat + 1, heartbeat.field_mask >> heartbeat.shift
        count = beat % _BEATS + 1 if field == 0xFFFF else beat & field
        value = count if heartbeat.value is None else heartbeat.value
        self._put(heartbeat, [value << heartbeat.shift])
        self._beat = beat

    def _put(self, register: Switch | Setpoint | Heartbeat, words: Sequence[int]) -> Sequence[int]:
        if not isinstance(register, Setpoint) and register.partial:
            words = [self._read(register)[0] & ~register.field_mask | words[0]]
        self._connection.write(self._device, register, words)
        self._reader.note_answer()
        return words

    def _read(self, register: Switch | Setpoint | Heartbeat, count: int = 0) -> list[int]:
        count = count or register.count
        return self._connection.read(self._device, register.table, register.address, count)

    def _noted(self, error: DeviceError) -> str:
        if isinstance(error, NoAnswerError):
            self._reader.note_silence()
        return str(error)


def _place(register: Switch | Setpoint) -> str:
    return f"{register.table} {register.address}"
