"""Carrying out one command on one machine's controller, and reading it back."""

import math
from collections.abc import Callable
from dataclasses import replace

from adapters.clock import Clock
from adapters.modbus.codec import decode_setpoint, encode_setpoint, hex_words
from adapters.modbus.connection import DeviceError, NoAnswerError, WritingConnection
from adapters.modbus.machine import MachineView
from adapters.modbus.points import Answers
from adapters.modbus.reader import DeviceReader
from adapters.modbus.readings import Command, Failed, Good, WriteResult
from adapters.modbus.sequence import Registers, Waits, place
from config.machines import BatteryConfig
from config.ratings import has_fixed_output, kw_per_device_kw, range_kw, size_kw
from config.writes import Setpoint, Switch

# A register that has not moved is taken to be at its clamp only this near, as a share of the size.
_NEAR_CLAMP = 0.1
_NUDGE = 0.02


class _NotSentError(Exception):
    """The command is refused before its main write."""


class UnitWriter:
    """Its writes belong to the thread of the device's line. `answers` gives every device's last."""

    def __init__(
        self,
        view: MachineView,
        reader: DeviceReader,
        connection: WritingConnection,
        clock: Clock,
        answers: Callable[[], Answers],
    ):
        self._view, self._machine, self._reader = view, view.machine, reader
        self._clock, self._answers = clock, answers
        self._registers = Registers(reader, connection, clock)
        self._factor = kw_per_device_kw(view.machine)
        self._beat_at_s = -math.inf
        self._clamps_kw: set[float] = set()
        self._held_kw: float | None = None
        """Where the device clamped the last setpoint, if it did."""

    @property
    def beat_due(self) -> bool:
        # From half the period on: then no gap exceeds it, at any rate of calls within the period.
        heartbeat, since_s = (
            self._reader.device.heartbeat,
            self._clock.monotonic_s() - self._beat_at_s,
        )
        return heartbeat is not None and since_s >= heartbeat.every_s / 2

    def beat(self) -> str | None:
        """Returns the problem, if there is one."""
        try:
            self._locate()
            if heartbeat := self._reader.device.heartbeat:
                self._registers.beat(heartbeat)
        except (DeviceError, _NotSentError) as error:
            return f"heartbeat: {self._noted(error)}"
        self._beat_at_s = self._clock.monotonic_s()
        return None

    def carry_out(self, command: Command) -> Waits[WriteResult]:
        written: list[str] = []
        try:
            if self._reader.silent and command.action in ("start", "setpoint"):
                raise _NotSentError("the device does not answer")
            self._locate()
            if command.action == "setpoint":
                return (yield from self._set(command, written))
            result = yield from self._switch(command, written)
        except _NotSentError as error:
            return WriteResult(command, "failed", f"not sent: {error}")
        except DeviceError as error:
            detail = ", but ".join(filter(None, ["; ".join(written), self._noted(error)]))
            return WriteResult(command, "failed", detail)
        self._view.told_to_run = command.action == "start"
        self._view.has_turned &= command.repeat
        return result

    def _switch(self, command: Command, written: list[str]) -> Waits[WriteResult]:
        device, starts = self._reader.device, command.action == "start"
        # Without a start of its own, its setpoint has started it already.
        if starts and device.start and not command.repeat:
            self._refuse_too_low_a_clamp()
        self._look(command)
        if device.start is None and device.setpoint:
            if starts:
                return WriteResult(command, "accepted", "nothing to write: its setpoint starts it")
            return (yield from self._write_setpoint(command, device.setpoint, 0.0, written))
        switch = {"start": device.start, "stop": device.stop}.get(command.action, device.withdrawal)
        if switch is None:
            raise _NotSentError(f"the device has no {command.action}")
        waited = yield from self._lead_up(switch, written)
        zeros = [0] * switch.count
        if switch.edge_s is not None:
            written.append(self._registers.write(switch, zeros))
            yield switch.edge_s
        if waited or switch.edge_s:
            self._look(command)
        yield 0.0
        try:
            written.append(self._registers.write(switch, switch.words))
            if switch.pulse_s:
                yield switch.pulse_s
        finally:
            # Also if it is dropped, or seemed to fail: a pulse that stands is a level.
            if switch.pulse_s is not None:
                written.append(self._registers.write(switch, zeros))
        checked = yield from self._follow_up(switch, written)
        if switch.read_back and (switch.reply or switch.pulse_s is None):
            expected = switch.reply or switch.words
            if (found := (yield from self._read_back(switch, [*expected]))) != [*expected]:
                raise DeviceError(f"it reads back {hex_words(found)}")
            checked = True
        return WriteResult(command, "confirmed" if checked else "accepted", "; ".join(written))

    def _refuse_too_low_a_clamp(self) -> None:
        least_kw = range_kw(self._machine)[0]
        if self._held_kw is not None and self._held_kw < least_kw - _NUDGE * abs(least_kw):
            held = f"{self._held_kw:g} kW"
            raise _NotSentError(f"it clamps its setpoint to {held}, below its minimum load")

    def _look(self, command: Command) -> None:
        """The last poll may be older than a turn of the key, a trip, or a start or stop by hand."""
        device, stops = self._reader.device, command.action == "stop"
        harmless = device.withdrawal is device.stop or self._reader.silent
        if command.action == "withdraw" or (stops and harmless):
            return
        self._reader.read()
        objection = self._view.against_stop if stops else self._view.against_start
        repeat = command.repeat and command.action != "setpoint"
        if why := objection(self._answers(), repeat=repeat):
            raise _NotSentError(why)

    def _set(self, command: Command, written: list[str]) -> Waits[WriteResult]:
        device = self._reader.device
        if (setpoint := device.setpoint) is None:
            if has_fixed_output(self._machine):
                return WriteResult(command, "accepted", "nothing to write: the output is fixed")
            raise _NotSentError("the device has no setpoint")
        if device.start is None and command.setpoint_kw:
            self._look(command)
        if setpoint.exponent_address is not None or setpoint.rated_point:
            sized = self._reader.latest.setpoint or self._reader.read().setpoint
            if not isinstance(sized, Setpoint):
                cause = sized.cause if isinstance(sized, Failed) else "cannot be scaled"
                raise _NotSentError(f"its setpoint {cause}")
            setpoint = sized
        power_kw = self._within_limits(setpoint, command.setpoint_kw)
        return (yield from self._write_setpoint(command, setpoint, power_kw, written))

    def _within_limits(self, setpoint: Setpoint, power_kw: float | None) -> float:
        """Rounding to the register's steps must not carry the machine past its limits."""
        machine = self._machine
        if isinstance(machine, BatteryConfig):
            low_kw, least_kw, high_kw = -machine.charge_kw, -machine.charge_kw, machine.discharge_kw
        else:
            low_kw, least_kw, high_kw = 0.0, machine.min_kw, machine.capacity_kw
            if power_kw is not None and math.inf > power_kw > high_kw:
                high_kw, power_kw = self._coming_down(high_kw, power_kw)
        if power_kw is None or not low_kw - 1e-6 <= power_kw <= high_kw + 1e-6:
            raise _NotSentError(f"{power_kw} kW is outside {low_kw:g} to {high_kw:g} kW")
        if setpoint.rated_kw:
            rated_kw = setpoint.rated_kw * self._factor
            least_kw, high_kw = max(least_kw, -rated_kw), min(high_kw, rated_kw)
        if setpoint.type[0] != "f":
            step_kw = abs(setpoint.kw_per_count(self._view.rated_kw)) * self._factor
            least_kw = math.ceil(round(least_kw / step_kw, 6)) * step_kw
            high_kw = math.floor(round(high_kw / step_kw, 6)) * step_kw
        below_least = not isinstance(machine, BatteryConfig) and power_kw < machine.min_kw
        return min(power_kw if below_least else max(power_kw, least_kw), high_kw)

    def _coming_down(self, capacity_kw: float, power_kw: float) -> tuple[float, float]:
        """The ceiling and the setpoint for a unit that may be above a lowered `capacity_kw`."""
        view = self._view
        rated_kw, present_kw = view.rated_kw * self._factor, view.asked_kw
        if present_kw is None:
            measured = view.shown(self._answers())[0].power_kw
            present_kw = max(rated_kw, measured.value if isinstance(measured, Good) else 0.0)
        if max(rated_kw, present_kw) <= capacity_kw + 1e-6:
            return capacity_kw, power_kw
        ceiling_kw = max(present_kw, capacity_kw)
        return ceiling_kw, min(power_kw, ceiling_kw)

    def _write_setpoint(
        self, command: Command, setpoint: Setpoint, power_kw: float, written: list[str]
    ) -> Waits[WriteResult]:
        view, before_kw = self._view, self._view.asked_kw
        words, self._held_kw = self._encoded(setpoint, power_kw), None
        if setpoint.stored and setpoint.read_back and self._registers.read(setpoint) == words:
            return WriteResult(command, "confirmed", f"{place(setpoint)} holds {hex_words(words)}")
        yield from self._lead_up(setpoint, written)
        yield 0.0
        written.append(self._registers.write(setpoint, words))
        checked = (yield from self._follow_up(setpoint, written)) or setpoint.read_back
        result = WriteResult(command, "confirmed" if checked else "accepted", "; ".join(written))
        if setpoint.read_back and (found := (yield from self._read_back(setpoint, words))) != words:
            held_kw = decode_setpoint(setpoint, found, view.rated_kw) * self._factor
            if not (yield from self._is_clamp(setpoint, before_kw, power_kw, held_kw)):
                raise DeviceError(f"it reads back {hex_words(found)}")
            detail = f"{result.detail}, which it clamps to {held_kw:g} kW"
            result = replace(result, outcome="accepted", detail=detail, held_kw=held_kw)
            power_kw = self._held_kw = held_kw
        view.asked_kw = power_kw
        return result

    def _encoded(self, setpoint: Setpoint, power_kw: float) -> list[int]:
        try:
            return encode_setpoint(setpoint, power_kw / self._factor, self._view.rated_kw)
        except ValueError as error:
            raise _NotSentError(error) from error

    def _is_clamp(
        self, setpoint: Setpoint, before_kw: float | None, asked_kw: float, held_kw: float
    ) -> Waits[bool]:
        """A clamped setpoint has moved, was near, or can be moved. An ignored one stays far off."""
        size = size_kw(self._machine) * self._factor
        if not (held_kw and abs(held_kw) <= max(size, self._view.rated_kw * self._factor) * 1.5):
            return False
        if before_kw is None or math.isclose(held_kw, before_kw, abs_tol=0.01 * size):
            if held_kw in self._clamps_kw or abs(held_kw - asked_kw) <= _NEAR_CLAMP * size:
                return True
            nudge_kw = math.copysign(_NUDGE * size, held_kw - asked_kw)
            if not (yield from self._can_move(setpoint, held_kw, nudge_kw)):
                return False
        # Only the two ends of its range are worth keeping.
        ends = {*self._clamps_kw, held_kw}
        self._clamps_kw = {min(ends), max(ends)}
        return True

    def _can_move(self, setpoint: Setpoint, held_kw: float, nudge_kw: float) -> Waits[bool]:
        """One that already stood at its clamp shows that it listens only by a step and back."""
        least_kw, most_kw = range_kw(self._machine)
        if not least_kw <= held_kw + nudge_kw <= most_kw:
            return False
        steps = [self._encoded(setpoint, kw) for kw in (held_kw + nudge_kw, held_kw)]
        for words in steps:
            yield from self._lead_up(setpoint, [])
            self._registers.write(setpoint, words)
            yield from self._follow_up(setpoint, [])
            if (yield from self._read_back(setpoint, words)) != words:
                return False
        return steps[0] != steps[1]

    def _lead_up(self, register: Switch | Setpoint, written: list[str]) -> Waits[bool]:
        """Returns whether any time has been let pass."""
        device = self._reader.device
        if device.heartbeat and device.heartbeat.echo_address is not None:
            self._registers.beat(device.heartbeat)
        try:
            waited = yield from self._registers.steps(device.login, [])
        except NoAnswerError:
            raise
        except DeviceError as error:
            raise _NotSentError(f"the log-in failed: {error}") from error
        return (yield from self._registers.steps(register.before, written)) or waited

    def _follow_up(self, register: Switch | Setpoint, written: list[str]) -> Waits[bool]:
        """Returns whether a condition has confirmed the command."""
        if register.wait_s:
            yield register.wait_s
        yield from self._registers.steps(register.after, written)
        return bool(register.after and register.after[-1].until)

    def _read_back(self, register: Switch | Setpoint, expected: list[int]) -> Waits[list[int]]:
        try:
            return (yield from self._registers.read_back(register, expected))
        except DeviceError as error:
            raise DeviceError(f"it cannot be read back: {self._noted(error)}") from error

    def _locate(self) -> None:
        if not self._reader.located:
            problem = self._reader.read().health.problem
            if not self._reader.located:
                raise _NotSentError(problem)

    def _noted(self, error: Exception) -> str:
        if isinstance(error, NoAnswerError):
            self._reader.note_silence()
        return str(error)
