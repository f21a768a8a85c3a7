"""The words that a point shows, for a true value or a spoilt one."""

import math
from collections.abc import Iterable

from adapters.modbus.codec import encode, pack
from config.registers import BIT_TABLES, UNITS, Point

_FINEST_EXPONENT, _COARSEST_EXPONENT = -2, 10


def true_words(point: Point, value: float, exponent: int) -> dict[int, int]:
    """By address. A value that the register cannot hold shows as "no value", as on a real meter."""
    try:
        return encode(point, value, exponent)
    except ValueError:
        return spoilt_words(point, "sentinel")


def with_last_bit_flipped(point: Point, words: dict[int, int]) -> dict[int, int]:
    address = point.addresses[-1 if point.word_order == "high_first" else 0]
    return words | {address: words[address] ^ (1 if point.byte_order == "high_first" else 0x100)}


def fitting_exponent(values: Iterable[tuple[Point, float]]) -> int:
    """The finest scale factor at which all the points that share it can hold their values."""
    fill = max(
        abs(value / point.scale / UNITS[point.unit][1]) / _greatest_valid(point)
        for point, value in values
    )
    needed = math.ceil(math.log10(fill)) if fill else 0
    return min(max(needed, _FINEST_EXPONENT), _COARSEST_EXPONENT)


def spoilt_words(point: Point, fault: str) -> dict[int, int]:
    """For the faults `nan`, `sentinel` and `out_of_range`."""
    if point.partial or point.table in BIT_TABLES:
        return {point.address: point.field_mask}
    if fault == "out_of_range":
        return _out_of_range(point)
    if point.sentinels and (fault == "sentinel" or point.type[0] != "f"):
        sentinel = point.sentinels[0]
        as_bits = point.model_copy(update={"type": f"u{16 * point.count}"})
        return _raw(as_bits if sentinel >= 0 else point, sentinel)
    return _raw(point, math.nan if point.type[0] == "f" else point.greatest_count)


def _out_of_range(point: Point) -> dict[int, int]:
    """Beyond the point's `min` or `max`, or else as large as a value can be."""
    beyond = []
    if point.max is not None:
        beyond.append(point.max + abs(point.max) + 1)
    if point.min is not None and (point.min > 1 or point.type[0] != "u"):
        beyond.append(point.min - 1)
    for value in beyond:
        if abs(value / point.scale) <= _greatest_valid(point):
            return true_words(point, value * UNITS[point.unit][1], 0)
    return _raw(point, min(_greatest_valid(point), 1e15), exponent=_COARSEST_EXPONENT)


def _greatest_valid(point: Point) -> float:
    return point.greatest_count - point.reserved_top


def _raw(point: Point, count: float, exponent: int = 0) -> dict[int, int]:
    words = dict(zip(point.addresses, pack(point, count), strict=True))
    return encode(point, 0, exponent) | words
