"""The requests of one command, as a generator that yields each time it must wait.

It yields the seconds to wait, or 0 where it can be dropped. So a wait never holds the line.
"""

from collections.abc import Generator, Iterable, Sequence
from typing import TypeVar

from adapters.clock import Clock
from adapters.modbus.codec import hex_words, unpack
from adapters.modbus.connection import DeviceError, NoAnswerError, WritingConnection
from adapters.modbus.reader import DeviceReader
from config.registers import Bits, Numeric, Register
from config.writes import Heartbeat, Setpoint, Step

T = TypeVar("T")
Waits = Generator[float, None, T]

# A PLC shows a written value only after its next scan. Each further wait is twice as long.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.05, 1.0
# The counter stays within 1 to 32767, which a signed register also holds.
_BEATS = 0x7FFF


class Registers:
    """One device's registers. It belongs to the thread of the device's line."""

    def __init__(self, reader: DeviceReader, connection: WritingConnection, clock: Clock):
        self._reader, self._connection, self._clock = reader, connection, clock
        # From the time, so that a restarted daemon does not repeat its predecessor's only beat.
        self._beat = int(clock.now().timestamp())

    def read(self, register: Register, count: int = 0) -> list[int]:
        count = count or len(register.addresses)
        return self._connection.read(self._reader.device, register.table, register.address, count)

    def write(self, register: Register, words: Sequence[int]) -> str:
        """Keeps the word's other bits, and returns what it wrote."""
        device = self._reader.device
        if isinstance(register, Bits) and register.partial:
            words = [self.read(register)[0] & ~register.field_mask | words[0]]
        if isinstance(register, Setpoint) and register.unit_id:
            device = device.model_copy(update={"unit_id": register.unit_id})
        function = register.function if isinstance(register, Step) else None
        self._connection.write(device, register, words, function)
        self._reader.note_answer()
        return f"{place(register)} = {hex_words(words)}"

    def beat(self, heartbeat: Heartbeat) -> None:
        """It is not read back, since many controllers clear it as their answer."""
        beat, field = self._beat + 1, heartbeat.field_mask >> heartbeat.shift
        if heartbeat.echo_address is not None:
            value = self.read(Register(address=heartbeat.echo_address))[0] & field
        elif heartbeat.value is None:
            value = beat % _BEATS + 1 if field == 0xFFFF else beat & field
        else:
            value = heartbeat.value
        self.write(heartbeat, [value << heartbeat.shift])
        self._beat = beat

    def steps(self, steps: Iterable[Step], written: list[str]) -> Waits[bool]:
        """Adds each write to `written`. Returns whether any time has been let pass."""
        waited = False
        for step in steps:
            if step.until:
                yield from self._until(step)
            elif not (step.stored and _own_bits(step, self.read(step)) == list(step.words)):
                written.append(self.write(step, step.words))
            if step.wait_s:
                yield step.wait_s
            waited |= bool(step.until or step.wait_s)
        return waited

    def read_back(self, register: Register, expected: Sequence[int]) -> Waits[list[int]]:
        """The register's own bits, once they are as expected or the device has had its time."""
        found: list[int] | DeviceError = []
        for wait_s in self._waits(self._reader.device.read_back_s):
            if wait_s:
                yield wait_s
            if (found := self._try(register, len(expected))) == list(expected):
                break
        if isinstance(found, DeviceError):
            raise found
        return found

    def _until(self, step: Step) -> Waits[None]:
        device, seen = self._reader.device, ""
        for wait_s in self._waits(step.within_s):
            if wait_s:
                yield wait_s
            if isinstance(found := self._try(step, step.count), DeviceError):
                seen = f"cannot be read: {found}"
                continue
            number = Numeric(address=0, type=step.type, word_order=device.word_order)
            if (value := int(unpack(number, found)) >> step.shift) in step.until:
                return
            seen = f"reads {value}"
        raise DeviceError(f"{place(step)} {seen} after {step.within_s:g} s, not {step.until[0]}")

    def _try(self, register: Register, count: int) -> list[int] | DeviceError:
        """A device that is busy with a command may refuse a read for a moment."""
        try:
            return _own_bits(register, self.read(register, count))
        except NoAnswerError:
            raise
        except DeviceError as error:
            return error

    def _waits(self, within_s: float) -> Iterable[float]:
        until_s, wait_s = self._clock.monotonic_s() + within_s, _FIRST_WAIT_S
        yield 0.0
        while (left_s := until_s - self._clock.monotonic_s()) > _FIRST_WAIT_S / 10:
            yield min(wait_s, left_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def place(register: Register) -> str:
    return f"{register.table} {register.address}"


def _own_bits(register: Register, words: Sequence[int]) -> list[int]:
    return [word & register.field_mask for word in words]
