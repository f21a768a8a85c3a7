"""The writes that command a device. Each is one main write, with any steps before and after it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from config.base import NonNegative, Number, Positive, Table
from config.registers import (
    UNITS,
    Bits,
    Codes,
    Flag,
    Integer,
    Numeric,
    Word,
    Words,
    listed,
)

Wait = Annotated[NonNegative, Field(le=900)]


class Step(Bits):
    """One step of a sequence: a write if it has `value`, or a condition if it has `until`."""

    value: Words | None = None
    """The word to write, or a list of words for one request."""
    function: Literal[6, 16] | None = None
    """The Modbus function that writes a single register. By default, as the device says."""
    stored: Flag = False
    """The device keeps it in EEPROM, so it is read first and written only if it differs."""
    until: Codes = ()
    """Read the register until it holds one of these values."""
    type: Literal["u16", "u32"] = "u16"
    """What `until` reads."""
    within_s: Wait = 5.0
    """The command fails if `until` is not met in this time."""
    wait_s: Wait = 0.0
    """A pause after this step."""

    @property
    def words(self) -> tuple[int, ...]:
        return tuple(word << self.shift for word in self.value or ())

    @property
    def count(self) -> int:
        return len(self.value) if self.value else int(self.type[1:]) // 16

    @model_validator(mode="after")
    def _one_job(self) -> Self:
        if bool(self.value) == bool(self.until):
            raise ValueError("give either value, to write, or until, to wait")
        if self.value and self.table not in ("holding", "coil"):
            raise ValueError(f'the table "{self.table}" cannot be written')
        if self.value and self.words[0] & ~self.field_mask:
            raise ValueError(f"value {self.value[0]} does not fit in the bits that it is given")
        return self


Steps = Annotated[tuple[Step, ...], BeforeValidator(listed), Field(max_length=32)]


class Sequenced(Table):
    """A write that may be part of a sequence."""

    before: Steps = ()
    """Steps that come first."""
    after: Steps = ()
    """Steps that follow."""
    wait_s: Wait = 0.0
    """A pause between the write and what follows it."""


class Setpoint(Sequenced, Numeric):
    """The register that sets a unit's power. A battery's is positive to discharge."""

    table: Literal["holding"] = "holding"
    """Always a holding register."""
    unit: Literal["W", "kW", "MW", "%"]
    """A power, or percent of `rated_kw`."""
    rated_kw: Positive | None = None
    """What 100% is. By default, the `capacity_kw` with which the unit was first commanded."""
    read_back: Flag = True
    """False if the register does not read as it was written."""
    stored: Flag = False
    """The controller keeps it in EEPROM, so it is never repeated or moved in small steps."""
    rated_point: str | None = None
    """A point that says what 100% is, in place of `rated_kw`."""
    zero: Number = 0.0
    """The count for no power, such as 4000 on an output of 4 to 20 mA in µA."""
    exponent_address: Word | None = None
    """A register with a power of ten that one count is multiplied by."""
    prefix: Annotated[tuple[Word, ...], BeforeValidator(listed), Field(max_length=16)] = ()
    """Words before the value, for a value inside a command. It is then not read back."""
    suffix: Annotated[tuple[Word, ...], BeforeValidator(listed), Field(max_length=16)] = ()
    """Words after the value, such as the command's code."""
    phases: Annotated[Integer, Field(ge=1, le=3)] = 1
    """The power is shared among this many values in a row."""
    mirror: Flag = False
    """The value's negative follows it, for a pair of limits that pin a battery's power."""
    unit_id: Annotated[Integer, Field(ge=1, le=255)] | None = None
    """Another unit id than the device's. It is then not read back."""

    @property
    def addresses(self) -> range:
        values = self.count * (self.phases + self.mirror)
        return range(self.address, self.address + len(self.prefix) + values + len(self.suffix))

    @property
    def in_a_command(self) -> bool:
        return bool(self.prefix or self.suffix)

    def kw_per_count(self, capacity_kw: float) -> float:
        percent_kw = (self.rated_kw or capacity_kw) / 100
        return self.phases * self.scale * (percent_kw if self.unit == "%" else UNITS[self.unit][1])

    @model_validator(mode="before")
    @classmethod
    def _unreadable(cls, own: Any) -> Any:
        if isinstance(own, Mapping) and any(map(own.get, ("prefix", "suffix", "unit_id"))):
            return {**own, "read_back": False}
        return own

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mirror and (self.phases > 1 or self.type[0] == "u"):
            raise ValueError("mirror needs a signed type, and one phase")
        return self


class Switch(Sequenced, Bits):
    """The write that starts, or stops, a unit. With `bit` or `mask`, the other bits are kept."""

    table: Literal["holding", "coil"] = "holding"
    """Where the address lies."""
    value: Words
    """The word to write, or a list of words for one request. 1 or 0 for a coil."""
    complement: Flag = False
    """Write 65535 − value to the next register, in the same request."""
    read_back: Flag = True
    """False if the register cannot be read back. The unit's state then confirms the command."""
    reply: Words | None = None
    """What the registers read after success, if not what was written: 0 if they clear."""
    edge_s: Wait | None = None
    """For a rising edge: write 0 this long before the value."""
    pulse_s: Wait | None = None
    """For a pulse: write 0 this long after the value, whatever happens meanwhile."""

    @property
    def words(self) -> tuple[int, ...]:
        """What is written, shifted to its bits."""
        words = tuple(word << self.shift for word in self.value)
        return words + tuple(0xFFFF - word for word in words) if self.complement else words

    @property
    def count(self) -> int:
        return len(self.value) * (2 if self.complement else 1)

    @property
    def stands(self) -> bool:
        """Whether the register goes on showing what was written."""
        return self.read_back and not self.reply and self.pulse_s is None

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        if self.words[0] & ~self.field_mask:
            raise ValueError(f"value {self.value[0]} does not fit in the bits that it is given")
        return self


class Heartbeat(Bits):
    """A register that is written for as long as the daemon controls the unit."""

    table: Literal["holding", "coil"] = "holding"
    """Where the address lies."""
    value: Word | None = None
    """The word to write. By default a counter, which toggles a coil or a single bit."""
    every_s: Annotated[Positive, Field(ge=0.1)] = 20.0
    """The longest time between two writes."""
    timeout_s: Positive = 120.0
    """How long the controller is set to wait before it falls back to local control."""
    echo_address: Word | None = None
    """Copy the controller's own counter from this holding register, also before each command."""

    @model_validator(mode="after")
    def _survives_a_missed_beat(self) -> Self:
        if self.timeout_s < 2 * self.every_s:
            raise ValueError("timeout_s must be at least twice every_s, to allow for a lost beat")
        if ((self.value or 0) << self.shift) & ~self.field_mask:
            raise ValueError(f"value {self.value} does not fit in the bits that it is given")
        if self.value is not None and self.echo_address is not None:
            raise ValueError("give value or echo_address, not both")
        return self
