"""The registers of a device, and the points that are read from them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from config.base import Number, Table

TableName = Literal["holding", "input", "coil", "discrete"]
Order = Literal["high_first", "low_first"]
NumberType = Literal["u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64"]
Word = Annotated[int, Field(strict=True, ge=0, le=0xFFFF)]
Integer = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]

BIT_TABLES = ("coil", "discrete")

# For each unit: the unit that the program works in, and the factor that leads there.
UNITS = {
    "": ("", 1.0),
    "W": ("kW", 1e-3),
    "kW": ("kW", 1.0),
    "MW": ("kW", 1e3),
    "Wh": ("kWh", 1e-3),
    "kWh": ("kWh", 1.0),
    "MWh": ("kWh", 1e3),
    "GWh": ("kWh", 1e6),
    "l/h": ("m3/h", 1e-3),
    "l/s": ("m3/h", 3.6),
    "m3/h": ("m3/h", 1.0),
    "C": ("C", 1.0),
    "Hz": ("Hz", 1.0),
    "%": ("%", 1.0),
    "/kWh": ("/kWh", 1.0),
    "/MWh": ("/kWh", 1e-3),
}


def _known_unit(unit: str) -> str:
    unit = unit.replace("°", "").replace("³", "3")
    if unit not in UNITS:
        raise ValueError(f"must be one of {', '.join(filter(None, UNITS))}")
    return unit


def listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Unit = Annotated[str, AfterValidator(_known_unit)]
Words = Annotated[tuple[Word, ...], BeforeValidator(listed), Field(min_length=1, max_length=16)]
Codes = Annotated[tuple[Integer, ...], BeforeValidator(listed)]


class Register(Table):
    """A place on a device."""

    address: Word
    """Zero-based, as sent on the wire. Many manuals print one more, or 40001 more."""
    table: TableName = "holding"
    """Where the address lies."""
    model: Annotated[Word, Field(gt=0)] | None = None
    """A SunSpec model. Addresses then count from its id register."""

    @property
    def count(self) -> int:
        return 1

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.count)

    @property
    def field_mask(self) -> int:
        """The bits that are this register's own."""
        return 1 if self.table in BIT_TABLES else (1 << 16 * self.count) - 1

    @model_validator(mode="after")
    def _within_the_table(self) -> Self:
        if self.addresses[-1] > 0xFFFF:
            raise ValueError("runs past the last address, 65535")
        if self.table in BIT_TABLES and self.count > 1:
            raise ValueError(f"a {self.table} is a single bit, and cannot hold {self.count} words")
        return self


class Bits(Register):
    """A register, or some bits of one."""

    bit: Annotated[int, Field(strict=True, ge=0, le=15)] | None = None
    """Only this bit of the word, where 0 is the least significant."""
    mask: Annotated[Word, Field(gt=0)] | None = None
    """Only these bits of the word. The value counts from the lowest of them."""

    @property
    def partial(self) -> bool:
        """Whether other bits of the word belong to something else."""
        return self.bit is not None or self.mask is not None

    @property
    def field_mask(self) -> int:
        return 1 << self.bit if self.bit is not None else self.mask or super().field_mask

    @property
    def shift(self) -> int:
        return (self.field_mask & -self.field_mask).bit_length() - 1

    @model_validator(mode="after")
    def _bits_of_one_word(self) -> Self:
        if self.bit is not None and self.mask is not None:
            raise ValueError("give bit or mask, not both")
        if self.partial and (self.count > 1 or self.table in BIT_TABLES):
            raise ValueError("bit and mask are for a single 16-bit register")
        return self


class Numeric(Register):
    """A number in one or more registers."""

    type: NumberType = "u16"
    """Unsigned, signed or float, and its bits."""
    word_order: Order = "high_first"
    """Which word of a long value comes first. By default, as the device says."""
    byte_order: Order = "high_first"
    """Which byte of each word comes first. By default, as the device says."""
    unit: Unit = ""
    """W, kW, MW, Wh, kWh, MWh, GWh, l/h, l/s, m3/h, C, Hz, %, or for a price /kWh or /MWh."""
    scale: Number = 1.0
    """What one count is in `unit`."""

    @property
    def count(self) -> int:
        return int(self.type[1:]) // 16

    @property
    def base_unit(self) -> str:
        """The unit of decoded values: kW, kWh, m3/h, C, Hz, %, /kWh, or none."""
        return UNITS[self.unit][0]

    @property
    def greatest_count(self) -> float:
        if self.type[0] == "f":
            return 3.4e38
        return (1 << 16 * self.count - (self.type[0] == "s")) - 1

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if not self.scale:
            raise ValueError("scale cannot be 0")
        return self


class Point(Numeric, Bits):
    """A value that is read."""

    sentinels: Codes = ()
    """Raw values or bit patterns that mean "no value". NaN and a type's extremes always do."""
    reserved_top: Annotated[Integer, Field(ge=0)] = 1
    """How many of an integer type's highest values mean "no value"."""
    min: Number | None = None
    """The least plausible value, in `unit`."""
    max: Number | None = None
    """The greatest plausible value, in `unit`."""
    exponent_address: Word | None = None
    """A register with a power of ten to multiply by, like SunSpec's scale factors."""
    unit_address: Word | None = None
    """A register that holds the code of the value's unit."""
    unit_codes: dict[int, Unit] = Field(default_factory=dict)
    """The unit for each code in `unit_address`. Any other code fails the reading."""
    optional: Flag = False
    """Some models lack it, which is no fault of the device."""

    @property
    def companions(self) -> tuple[int, ...]:
        """The other addresses, in the same table, that are needed to decode it."""
        return tuple(at for at in (self.exponent_address, self.unit_address) if at is not None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min {self.min:g} is not below max {self.max:g}")
        if (self.unit_address is None) == bool(self.unit_codes):
            raise ValueError("unit_address and unit_codes go together")
        if any(UNITS[unit][0] != self.base_unit for unit in self.unit_codes.values()):
            raise ValueError(f'unit_codes must all measure the same as unit "{self.unit}"')
        return self
