"""The points of one device of the site file, played from its register map alone."""

import itertools
from collections.abc import Mapping, Sequence

from config.devices import DeviceConfig
from config.registers import Point
from simulators.faults import VALUE_FAULTS, Fault
from simulators.meters import Meters
from simulators.protocol import Words
from simulators.words import fitting_exponent, spoilt_words, true_words, with_last_bit_flipped

# What a point shows if no signal depends on it.
_IDLE_VALUES = {"Hz": 50.0, "C": 60.0, "kWh": 1000.0}
_ABSURDITY = 1000
_SUNSPEC_SLEEPING = 2


class Points:
    def __init__(self, config: DeviceConfig, points: Mapping[str, Point], meters: Meters):
        self.name = config.name
        self.points = points
        self._meters = meters
        self._reads = itertools.count(1)
        # For each point, its last true words and when they last changed.
        self._shown: dict[str, tuple[Words, float]] = {}
        self._encoded: dict[str, tuple[tuple[float, int], Words]] = {}
        self._steady_s = config.frozen_after_s / 2
        watched = config.frozen_after_s and not config.states and "alive" not in points
        self._flickering = {name for name in points if watched and points[name].base_unit == "kW"}

    def show(self, name: str, table: Words, faults: Sequence[Fault]) -> None:
        """Bring one point up to date."""
        point = self.points[name]
        fault = value_fault(faults, name, point) if faults else None
        if fault == "frozen" and name in self._shown:
            return
        if fault in (None, "frozen"):
            words = self._live_words(name, point)
        else:
            words = faulty_words(point, str(fault), self._value(name))
        if point.partial:
            others = table[point.address] & ~point.field_mask
            words = words | {point.address: words[point.address] | others}
        table.update(words)

    def _live_words(self, name: str, point: Point) -> Words:
        """A meter's last digit flickers now and then, or a steady power would look frozen."""
        value = self._value(name)
        number = (value, self._exponent(point))
        # Most points show what they showed before, and encoding is most of a request's work.
        if name not in self._encoded or self._encoded[name][0] != number:
            self._encoded[name] = (number, true_words(point, *number))
        words, now_s = self._encoded[name][1], self._meters.now_s
        before, since_s = self._shown.get(name, ({}, now_s))
        if words != before:
            self._shown[name] = (words, now_s)
        elif name in self._flickering and value and now_s - since_s >= self._steady_s:
            self._shown[name] = (words, now_s)
            return with_last_bit_flipped(point, words)
        return words

    def _value(self, name: str) -> float:
        if name == "alive":
            return next(self._reads) % 30_000 * self.points[name].scale
        value = self._meters.values().get((self.name, name))
        return _idle_value(self.points[name]) if value is None else value

    def _exponent(self, point: Point) -> int:
        if point.exponent_address is None:
            return 0
        return fitting_exponent(
            (other, self._value(name))
            for name, other in self.points.items()
            if other.exponent_address == point.exponent_address
        )


def value_fault(faults: Sequence[Fault], name: str, point: Point) -> str | None:
    """The kind of fault that spoils this point."""
    for fault in faults:
        by_default = {
            "frozen": True,
            "absurd": point.base_unit in ("kW", "/kWh"),
            "asleep": name in ("power", "state", "status"),
        }.get(fault.kind, bool(point.unit))
        if fault.kind in VALUE_FAULTS and (fault.point == name if fault.point else by_default):
            return fault.kind
    return None


def faulty_words(point: Point, fault: str, value: float) -> Words:
    if fault == "absurd":
        value *= _ABSURDITY
        scaled = point.exponent_address is not None
        return true_words(point, value, fitting_exponent([(point, value)]) if scaled else 0)
    if fault == "asleep" and not point.unit:
        return true_words(point, _SUNSPEC_SLEEPING, 0)
    return spoilt_words(point, "sentinel" if fault == "asleep" else fault)


def _idle_value(point: Point) -> float:
    if point.min is not None and point.max is not None and point.base_unit != "kW":
        return (point.min + point.max) / 2
    return _IDLE_VALUES.get(point.base_unit, 0.0)
