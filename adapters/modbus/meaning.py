"""From the devices' points to the site's signals and the units' states."""

import math
from collections.abc import Callable, Mapping, Sequence

from adapters.modbus.codec import decode_setpoint
from adapters.modbus.reader import Answer
from adapters.modbus.readings import Failed, Good, Reading, RunState, Snapshot, Stale, UnitReading
from config.devices import DeviceConfig
from config.plant import GeneratorConfig
from config.schema import SiteConfig
from config.signals import SIGNAL_UNITS, Term

# Shares of a unit's capacity, which allow for reverse power and for overload.
UNIT_POWER_RANGE = (-0.25, 1.5)
# Meters' noise and a turbine's own use at rest go below zero, but by less than this share of the
# fleet's capacity. No microgrid reaches a gigawatt.
_NEGATIVE_SHARE = 0.1
_MOST_KW = 1e6
NEVER_NEGATIVE = ("load", "wind", "solar", "heat")
_STATE_POINTS = ("state", "mode", "fault")

Answers = Mapping[str, Answer]


class Meaning:
    def __init__(self, config: SiteConfig):
        self._devices = {device.name: device for device in config.devices}
        self._units = config.generators
        self._capacities = {unit.device_name: unit.capacity_kw for unit in config.generators}
        self._least_kw = -_NEGATIVE_SHARE * sum(self._capacities.values())
        self._sums = config.signals.sums(config.generators)
        self._circuits = {n: (c.terms, c.kwh_per_m3_k) for n, c in config.signals.circuits.items()}
        self._states = {
            device.name: {code: RunState(state) for state, codes in device.states for code in codes}
            for device in config.devices
            if device.states
        }

    def points_in_use(self) -> dict[str, set[str]]:
        """By device. One that no signal or unit needs is left out."""
        terms = [term for terms in self._sums.values() for term in terms]
        terms += [t for term in terms for t in self._circuits.get(term.device, ((), 0))[0]]
        terms += [
            Term(1, d, point) for d in self._capacities for point in ("power", *_STATE_POINTS)
        ]
        used: dict[str, set[str]] = {}
        for term in terms:
            if term.device in self._devices:
                used.setdefault(term.device, {"alive"}).add(term.point)
        return used

    def snapshot(self, answers: Answers) -> Snapshot:
        return Snapshot(
            {name: self._signal(name, terms, answers) for name, terms in self._sums.items()},
            {unit.name: self._unit(unit, answers) for unit in self._units},
            {name: answer.health for name, answer in answers.items()},
        )

    def _signal(self, name: str, terms: Sequence[Term], answers: Answers) -> Reading:
        readings = [self._term(term, answers) for term in terms]
        if name == "breaker":
            return _combined(readings, lambda values: float(bool(values[0]) == (terms[0].sign > 0)))
        total = _combined(
            readings, lambda values: sum(t.sign * v for t, v in zip(terms, values, strict=True))
        )
        least = self._least_kw if name in NEVER_NEGATIVE else -_MOST_KW
        if isinstance(total, Good) and not least <= total.value <= _MOST_KW:
            return Failed(f"{total.value:g} {SIGNAL_UNITS[name]} is not a plausible {name}")
        return total

    def _term(self, term: Term, answers: Answers) -> Reading:
        """A point, or a circuit's heat, without the term's sign and with its name in any cause."""
        if term.device in self._circuits:
            parts, kwh_per_m3_k = self._circuits[term.device]
            readings = [self._term(part, answers) for part in parts]
            return _combined(readings, lambda v: v[0] * (v[1] - v[2]) * kwh_per_m3_k)
        reading = answers[term.device].value(term.point)
        if isinstance(reading, Good):
            capacity_kw = self._capacities.get(term.device) if term.point == "power" else None
            low, high = UNIT_POWER_RANGE
            if not capacity_kw or low <= reading.value / capacity_kw <= high:
                return reading
            reading = Failed(f"is out of range: {reading.value:g} kW from {capacity_kw:g} kW")
        cause = f"{term.device}.{term.point} {reading.cause}"
        return Stale(reading.last_value, cause) if isinstance(reading, Stale) else Failed(cause)

    def _unit(self, unit: GeneratorConfig, answers: Answers) -> UnitReading:
        if (device := self._devices.get(unit.device_name)) is None:
            cause = f'no device is named "{unit.device_name}"'
            return UnitReading(RunState.UNKNOWN, Failed(cause), unknown_because=cause)
        power = self._term(Term(1, device.name, "power"), answers)
        setpoint = _setpoint(unit, device, answers[device.name])
        codes = {}
        for point in _STATE_POINTS:
            if point == "state" or point in device.points:
                reading = self._term(Term(1, device.name, point), answers)
                if not isinstance(reading, Good):
                    return UnitReading(RunState.UNKNOWN, power, False, setpoint, reading.cause)
                codes[point] = round(reading.value)
        local = "mode" in codes and codes["mode"] not in device.remote_modes
        if codes.get("fault"):
            return UnitReading(RunState.FAULTED, power, local, setpoint)
        if state := self._states.get(device.name, {}).get(codes["state"]):
            return UnitReading(state, power, local, setpoint)
        cause = f"{device.name}.state reads {codes['state']}, which is in none of its states"
        return UnitReading(RunState.UNKNOWN, power, local, setpoint, cause)


def _setpoint(unit: GeneratorConfig, device: DeviceConfig, answer: Answer) -> Reading | None:
    if not device.setpoint or not device.setpoint.read_back:
        return None
    if not isinstance(words := answer.setpoint_words, list):
        cause = words.cause if words else f"cannot be read: {answer.health.problem}"
        return Failed(f"{device.name}.setpoint {cause}")
    setpoint_kw = decode_setpoint(device.setpoint, words, unit.capacity_kw)
    if not math.isfinite(setpoint_kw):
        return Failed(f"{device.name}.setpoint is not a number")
    return Good(setpoint_kw)


def _combined(readings: Sequence[Reading], formula: Callable[[list[float]], float]) -> Reading:
    """A result is as bad as its worst part."""
    values, cause = [], None
    for reading in readings:
        if isinstance(reading, Failed):
            return reading
        if isinstance(reading, Stale):
            cause = cause or reading.cause
        values.append(reading.value if isinstance(reading, Good) else reading.last_value)
    return Stale(formula(values), cause) if cause else Good(formula(values))
