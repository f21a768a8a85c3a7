"""Between numbers and the 16-bit words that carry them."""

import math
import struct
from collections.abc import Mapping, Sequence

from adapters.modbus.readings import Failed, Good
from config.registers import BIT_TABLES, UNITS, Numeric, Point
from config.writes import Setpoint

_FORMATS = {
    "u16": ">H",
    "s16": ">h",
    "u32": ">I",
    "s32": ">i",
    "u64": ">Q",
    "s64": ">q",
    "f32": ">f",
    "f64": ">d",
}
_EXPONENTS = {exponent & 0xFFFF: exponent for exponent in range(-10, 11)}


def unpack(register: Numeric, words: Sequence[int]) -> float:
    """The raw count in these words."""
    count: float = struct.unpack(_FORMATS[register.type], _high_first(register, words))[0]
    return count


def pack(register: Numeric, count: float) -> list[int]:
    """The words for a raw count. Raises ValueError if the type cannot hold it."""
    try:
        data = struct.pack(
            _FORMATS[register.type], count if register.type[0] == "f" else round(count)
        )
    except (struct.error, OverflowError) as error:
        raise ValueError(f"{count:g} does not fit in a {register.type}") from error
    words = struct.unpack(_layout(register), data)
    return list(words if register.word_order == "high_first" else reversed(words))


def decode(point: Point, table: Mapping[int, int]) -> Good | Failed:
    """A point's value in its base unit, from its table's words by address."""
    words = [table[address] for address in point.addresses]
    if point.partial or point.table in BIT_TABLES:
        count: float = (words[0] & point.field_mask) >> point.shift
        missing = words[0] in point.sentinels
    else:
        count = unpack(point, words)
        missing = _means_no_value(point, count, words)
    if missing:
        return Failed(f'reads "no value" ({hex_words(words)})')
    value = count * point.scale * UNITS[point.unit][1]
    if point.exponent_address is not None:
        if isinstance(factor := power_of_ten(table[point.exponent_address]), Failed):
            return factor
        value *= factor
    if point.unit_address is not None:
        if (code := table[point.unit_address]) not in point.unit_codes:
            return Failed(f"has the unknown unit code {code}")
        value *= UNITS[point.unit_codes[code]][1] / UNITS[point.unit][1]
    return _in_range(point, value)


def encode(point: Point, value: float, exponent: int = 0) -> dict[int, int]:
    """The words, by address, from which `decode` reads that value. Other bits of a word are 0."""
    table, unit = {}, point.unit
    if point.exponent_address is not None:
        table[point.exponent_address] = exponent & 0xFFFF
        value /= 10.0**exponent
    if point.unit_address is not None:
        by_unit = {each: code for code, each in point.unit_codes.items()}
        unit = unit if unit in by_unit else next(iter(by_unit))
        table[point.unit_address] = by_unit[unit]
    count = value / point.scale / UNITS[unit][1]
    if point.partial or point.table in BIT_TABLES:
        return table | {point.address: (round(count) << point.shift) & point.field_mask}
    return table | dict(zip(point.addresses, pack(point, count), strict=True))


def encode_setpoint(setpoint: Setpoint, power_kw: float, capacity_kw: float) -> list[int]:
    """All the words of the write."""
    count = power_kw / setpoint.kw_per_count(capacity_kw)
    words = pack(setpoint, setpoint.zero + count) * setpoint.phases
    if setpoint.mirror:
        words += pack(setpoint, setpoint.zero - count)
    return [*setpoint.prefix, *words, *setpoint.suffix]


def decode_setpoint(setpoint: Setpoint, words: Sequence[int], capacity_kw: float) -> float:
    count = unpack(setpoint, words[len(setpoint.prefix) :][: setpoint.count])
    return (count - setpoint.zero) * setpoint.kw_per_count(capacity_kw)


def power_of_ten(word: int) -> float | Failed:
    if word not in _EXPONENTS:
        return Failed(f"has no valid scale factor ({hex_words([word])})")
    return 10.0 ** _EXPONENTS[word]


def hex_words(words: Sequence[int]) -> str:
    return " ".join(f"{word:04X}" for word in words)


def _layout(register: Numeric) -> str:
    return f"{'>' if register.byte_order == 'high_first' else '<'}{register.count}H"


def _high_first(register: Numeric, words: Sequence[int]) -> bytes:
    ordered = words if register.word_order == "high_first" else reversed(words)
    return struct.pack(_layout(register), *ordered)


def _means_no_value(point: Point, count: float, words: Sequence[int]) -> bool:
    if point.sentinels and (
        count in point.sentinels or int.from_bytes(_high_first(point, words)) in point.sentinels
    ):
        return True
    if point.type[0] == "f":
        return not math.isfinite(count)
    greatest = point.greatest_count
    return count > greatest - point.reserved_top or count < -greatest


def _in_range(point: Point, value: float) -> Good | Failed:
    # Rounded, so that a value exactly on a limit is not failed by the conversion's last digit.
    in_unit = round(value / UNITS[point.unit][1], 9)
    if point.min is not None and in_unit < point.min:
        return Failed(f"is out of range: {in_unit:g} is below the min of {point.min:g}")
    if point.max is not None and in_unit > point.max:
        return Failed(f"is out of range: {in_unit:g} is above the max of {point.max:g}")
    return Good(value)
