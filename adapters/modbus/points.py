"""A point's value by its name in the site file, wherever it comes from."""

from collections.abc import Iterable, Iterator, Mapping

from adapters.modbus.reader import Answer
from adapters.modbus.readings import Failed, Good, Reading, Stale, combined, scaled
from config.machines import BatteryConfig
from config.ratings import Machine, Ratings, kw_per_device_kw
from config.schema import SiteConfig
from config.terms import Term, parse_point

# Shares of a unit's size, which allow for reverse power and for overload.
UNIT_POWER_RANGE = (-0.25, 1.5)

Answers = Mapping[str, Answer]


def power_range_kw(machine: Machine, size_kw: float) -> tuple[float, float]:
    low, high = UNIT_POWER_RANGE
    return (-high if isinstance(machine, BatteryConfig) else low) * size_kw, high * size_kw


class Points:
    def __init__(self, config: SiteConfig, ratings: Ratings):
        self.devices = devices = {device.name: device for device in config.devices}
        self._circuits = {n: (c.terms, c.kwh_per_m3_k) for n, c in config.signals.circuits.items()}
        self._lent = {
            (device.name, name): parse_point(source)
            for device in config.devices
            for name, source in device.points_from.items()
        }
        self._machines = {
            name: (machine, ratings.rated_kw(machine, devices[name]))
            for machine in config.machines
            if (name := machine.device_name) in devices
        }
        self._heat_from_power = {
            unit.device_name: unit
            for unit in config.units
            if unit.device_name in devices and "heat" not in devices[unit.device_name].point_names
        }

    def sources(self, terms: Iterable[Term]) -> Iterator[Term]:
        """The devices' own points behind these."""
        for term in terms:
            if term.device in self._circuits:
                yield from self.sources(self._circuits[term.device][0])
            elif term.point == "heat" and term.device in self._heat_from_power:
                yield from self.sources([term._replace(point="power")])
            else:
                yield self._lent.get((term.device, term.point), term)

    def unit_of(self, term: Term) -> str:
        (source,) = self.sources([term])
        return self.devices[source.device].declared_points[source.point].base_unit

    def value(self, term: Term, answers: Answers) -> Reading:
        """Without the term's sign, and with the point's name in any cause."""
        if term.device in self._circuits:
            parts, kwh_per_m3_k = self._circuits[term.device]
            readings = [self.value(part, answers) for part in parts]
            return combined(readings, lambda v: v[0] * (v[1] - v[2]) * kwh_per_m3_k)
        if term.point == "heat" and term.device in self._heat_from_power:
            return self._heat(term.device, answers)
        reading = self._read(term, answers)
        if term.point == "power" and term.device in self._machines and isinstance(reading, Good):
            machine, size_kw = self._machines[term.device]
            low_kw, high_kw = power_range_kw(machine, size_kw)
            if not low_kw <= reading.value <= high_kw:
                cause = f"is out of range: {reading.value:g} kW from {size_kw:g} kW"
                return Failed(f"{term.device}.power {cause}")
        return reading

    def contact(self, term: Term, answers: Answers) -> Reading:
        """1 if the point is not zero, or with a minus before it, if it is."""
        return _contact(self.value(term, answers), term.sign)

    def _read(self, term: Term, answers: Answers) -> Reading:
        if source := self._lent.get((term.device, term.point)):
            reading = self._read(source, answers)
            if source.sign < 0 and not self.unit_of(source):
                return _contact(reading, source.sign)
            return scaled(reading, source.sign)
        reading = answers[term.device].value(term.point)
        if isinstance(reading, Good):
            return reading
        cause = f"{term.device}.{term.point} {reading.cause}"
        return Stale(reading.last_value, cause) if isinstance(reading, Stale) else Failed(cause)

    def _heat(self, device: str, answers: Answers) -> Reading:
        unit = self._heat_from_power[device]
        output = scaled(self.value(Term(1, device, "power"), answers), kw_per_device_kw(unit))

        def heat_kw(values: list[float]) -> float:
            # Below its least output it is on its way, and so is the offset.
            on = min(values[0] / max(unit.least_kw, 0.05 * unit.capacity_kw), 1.0)
            return max(unit.heat_ratio * values[0] + unit.heat_offset_kw * on, 0.0)

        return combined([output], heat_kw)


def _contact(reading: Reading, sign: int) -> Reading:
    return combined([reading], lambda values: float(bool(values[0]) == (sign > 0)))
