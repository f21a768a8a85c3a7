"""Guessing what is wrong with a point, by reading it in other ways until it makes sense."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from adapters.modbus.points import power_range_kw
from adapters.modbus.readings import Failed, Good
from config.devices import DeviceConfig
from config.ratings import fleet_kw, size_kw
from config.registers import BIT_TABLES, UNITS, Point
from config.schema import SiteConfig

Rereader = Callable[[Point], float | None]
Change = dict[str, Any]

_RANGES = {
    "kWh": (0.0, 1e10),
    "m3/h": (-1.0, 1e4),
    "C": (-60.0, 700.0),
    "Hz": (45.0, 65.0),
    "%": (-200.0, 200.0),
    "/kWh": (-100.0, 1000.0),
}
# A meter may well show more than the units can make, but hardly this many times as much.
_METER_TO_FLEET = 50
# Misplaced words make floats like 1e-38, which no instrument resolves.
_TINY = 1e-6


@dataclass(frozen=True, slots=True)
class Expectation:
    """The values that make sense for a point. For a quantity, zero always does."""

    low: float = -math.inf
    high: float = math.inf
    codes: frozenset[int] = frozenset()

    def met_by(self, value: float) -> bool:
        if self.codes:
            return value in self.codes
        return value == 0 or (abs(value) >= _TINY and self.low <= value <= self.high)


def expectation(
    config: SiteConfig, device: DeviceConfig, name: str, point: Point
) -> Expectation | None:
    if name == "state" and device.states and not point.optional:
        return Expectation(codes=frozenset(code for _, codes in device.states for code in codes))
    if point.max is not None:
        return Expectation()  # The user's own limits are tested when the point is decoded.
    if point.base_unit != "kW":
        return Expectation(*_RANGES[point.base_unit]) if point.base_unit else None
    for machine in config.machines:
        if (machine.device_name, "power") == (device.name, name):
            return Expectation(*power_range_kw(machine, size_kw(machine)))
    most_kw = _METER_TO_FLEET * fleet_kw(config)
    return Expectation(-most_kw, most_kw)


def point_hints(
    point: Point,
    reading: Good | Failed,
    readable: bool,
    expected: Expectation | None,
    reread: Rereader,
) -> list[str]:
    """Nothing for a value that makes sense. Else the changes that would give one."""
    if readable and (
        not expected or (isinstance(reading, Good) and expected.met_by(reading.value))
    ):
        return []
    expected = expected or Expectation()
    changes = [*_other_places(point, readable)]
    if readable and not expected.codes:
        scales = _other_scales(point) if isinstance(reading, Good) else []
        changes = [*_other_layouts(point), *changes, *scales]
    guesses: dict[str, str] = {}
    for fault, change in changes:
        value = reread(point.model_copy(update=change))
        # Registers that hold nothing read as zero, so a zero proves little.
        if value is not None and expected.met_by(value) and (value or not readable):
            keys = " and ".join(f"{key} = {json.dumps(new)}" for key, new in change.items())
            guesses.setdefault(fault, f"{fault}? With {keys} it reads {_shown(value, point)}")
    if guesses or isinstance(reading, Failed) or expected.codes:
        return [*guesses.values()]
    return [
        f"{_shown(reading.value, point)} is not plausible; if it is right, give the point a max"
    ]


def _shown(value: float, point: Point) -> str:
    return f"{value:.6g} {point.base_unit}".strip()


def _other_layouts(point: Point) -> Iterator[tuple[str, Change]]:
    flipped = {"high_first": "low_first", "low_first": "high_first"}
    if point.type[0] == "u":
        yield "a signed value", {"type": f"s{point.type[1:]}"}
    if point.count > 1:
        yield "wrong word order", {"word_order": flipped[point.word_order]}
        yield "wrong type", {"type": ("s" if point.type[0] == "f" else "f") + point.type[1:]}
    yield "wrong byte order", {"byte_order": flipped[point.byte_order]}


def _other_places(point: Point, readable: bool) -> Iterator[tuple[str, Change]]:
    for address in (point.address - 1, point.address + 1):
        if 0 <= address <= 0x10000 - point.count:
            yield "address off by one", {"address": address}
    if readable or point.table in BIT_TABLES:
        return
    yield "wrong table", {"table": "input" if point.table == "holding" else "holding"}
    for table, first in (("input", 30001), ("holding", 40001)):
        if first <= point.address < first + 9999:
            yield "a printed register number", {"address": point.address - first, "table": table}


def _other_scales(point: Point) -> list[tuple[str, Change]]:
    base, factor = UNITS[point.unit]
    smaller = [u for u, (b, f) in UNITS.items() if b == base and math.isclose(f * 1000, factor)]
    changes: list[Change] = [{"unit": unit} for unit in smaller]
    changes += [{"scale": float(f"{point.scale / by:.9g}")} for by in (10, 100)]
    return [
        *(("wrong scale", change) for change in changes),
        ("wrong sign", {"scale": -point.scale}),
    ]
