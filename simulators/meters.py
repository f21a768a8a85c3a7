"""Working back from the site's signals and machines to what each point must show."""

import itertools
from collections.abc import Collection

from config.schema import SiteConfig
from config.signals import Term, parse_sum
from simulators.dials import Dials
from simulators.generator import Generator
from simulators.physics import Flows, Physics
from simulators.tank import layer_warmth

Place = tuple[str, str]
"""A device and one of its points."""

_SUPPLY_C, _RETURN_C = 80.0, 50.0


class Meters:
    """Solves the signals' sums one by one. Where several meters make up a signal, they share it."""

    def __init__(self, config: SiteConfig, physics: Physics):
        self._config = config
        self._physics = physics
        self._circuits = config.signals.circuits
        devices = {device.name: device for device in config.devices}
        self._points = {
            (device.name, name): point
            for device in config.devices
            for name, point in device.declared_points.items()
        }
        self._unsigned = {
            place
            for place, point in self._points.items()
            if (point.type[0] == "u" or (point.min is not None and point.min >= 0))
            and point.scale > 0
        } | {(name, "power") for name in self._circuits}
        self._borrowed = {
            (device.name, name): parse_sum(source)[0]
            for device in config.devices
            for name, source in device.points_from.items()
        }
        self._dials: dict[str, Dials] = {}
        self.tells_of: dict[Place, Generator] = {}
        for name, machine in physics.machines.items():
            if device := devices.get(machine.unit.device_name):
                in_percent = self._unit(self._source((device.name, "level"))) == "%"
                self._dials[name] = Dials(machine, device, in_percent)
                telling = ("fault", "state", *sorted(device.when.points), "power")
                point = next((each for each in telling if each in device.point_names), "")
                self.tells_of[self._source((device.name, point))] = machine
        self._sums = config.signals.sums(config.generators, config.heaters, config.batteries)
        self._breaker = self._sums.pop("breaker", ())
        own = {(m.device_name, point) for m in config.machines for point in ("power", "heat")}
        self._steps = _in_solving_order(self._sums, own | {*map(self._source, own)})
        self._flows: Flows | None = None
        self._values: dict[Place, float] = {}

    @property
    def now_s(self) -> float:
        return self._physics.now_s

    def used_on(self, device: str) -> set[str]:
        """The device's points that the site's signals name."""
        signals = self._config.signals
        texts = [
            signals.store,
            *(t for cap in signals.output_limits for t in (cap.point, cap.when)),
        ]
        terms = [term for text in texts if text for term in parse_sum(text)]
        terms += [term for circuit in self._circuits.values() for term in circuit.terms]
        terms += [*self._breaker, *(signals.tank.terms if signals.tank else ())]
        terms += itertools.chain(*self._sums.values())
        return {term.point for term in terms if term.device == device}

    def leave_to_its_make(self, machine: str, points: Collection[str]) -> None:
        dials = self._dials[machine]
        dials.names = dials.names - ({*points} - dials.device.points_from.keys())

    def device_kw(self, name: str) -> float:
        """A machine's power as its own controller measures it."""
        return self._physics.flows().units_kw[name] / self._physics.machines[name].kw_per_device_kw

    def values(self) -> dict[Place, float]:
        """Each point that a signal or a machine depends on, in its base unit."""
        if (flows := self._physics.flows()) is not self._flows:
            self._flows, self._values = flows, self._solve(flows)
        return self._values

    def _source(self, place: Place) -> Place:
        return term[1:] if (term := self._borrowed.get(place)) else place

    def _unit(self, place: Place) -> str:
        return point.base_unit if (point := self._points.get(place)) else ""

    def _solve(self, flows: Flows) -> dict[Place, float]:
        values = self._machines()
        for signal, known, unknown in self._steps:
            rest = flows.signals[signal] - sum(t.sign * values.get(t[1:], 0.0) for t in known)
            # Of an import and an export register, only one can carry the flow.
            able = [t for t in unknown if t.sign * rest >= 0 or t[1:] not in self._unsigned]
            able = able or unknown
            for term in unknown:
                values[term[1:]] = term.sign * rest / len(able) if term in able else 0.0
        for term in self._breaker:
            values[term[1:]] = float(bool(flows.signals["breaker"]) == (term.sign > 0))
        for name, circuit in self._circuits.items():
            kwh_per_m3 = circuit.kwh_per_m3_k * (_SUPPLY_C - _RETURN_C)
            shown = (values.get((name, "power"), 0.0) / kwh_per_m3, _SUPPLY_C, _RETURN_C)
            values.update(zip((term[1:] for term in circuit.terms), shown, strict=True))
        return values | self._tank() | self._caps(flows.signals["output_limit"])

    def _machines(self) -> dict[Place, float]:
        values = {}
        for name, machine in self._physics.machines.items():
            device, power_kw = machine.unit.device_name, self.device_kw(name)
            shown = self._dials[name].values(power_kw) if name in self._dials else {}
            for point, value in ({"power": power_kw, "heat": machine.heat_kw} | shown).items():
                values[device, point] = value
                if term := self._borrowed.get((device, point)):
                    turned = -value if self._unit(term[1:]) else float(not value)
                    values[term[1:]] = value if term.sign > 0 else turned
        return values

    def _tank(self) -> dict[Place, float]:
        signals, heat, store = self._config.signals, self._physics.heat, self._config.heat.store
        if signals.store:
            place = parse_sum(signals.store)[0][1:]
            return {place: 100 * heat.fill if self._unit(place) == "%" else heat.level_kwh}
        if not (tank := signals.tank) or not store:
            return {}
        water = tank if tank.hot_c is not None else store
        hot_c, cold_c = water.hot_c or 0.0, water.cold_c or 0.0
        shares = tank.shares or [1.0] * len(tank.sensors)
        # Each sensor is halfway down its share of the tank.
        depths = (
            (end - s / 2) / sum(shares)
            for s, end in zip(shares, itertools.accumulate(shares), strict=True)
        )
        return {
            term[1:]: cold_c + (hot_c - cold_c) * layer_warmth(heat.fill, depth)
            for term, depth in zip(tank.terms, depths, strict=True)
        }

    def _caps(self, cap_kw: float) -> dict[Place, float]:
        """Of the fixed caps, the highest that keeps within `cap_kw` is switched on."""
        if not (caps := self._config.signals.output_limits):
            return {}
        percent = 100 * cap_kw / self._physics.full_output_kw
        steps = [cap.percent for cap in caps if cap.percent is not None]
        step = max((s for s in steps if s <= percent + 1e-9), default=min(steps, default=None))
        values = {}
        for cap in caps:
            if cap.point:
                place = parse_sum(cap.point)[0][1:]
                values[place] = percent if self._unit(place) == "%" else cap_kw
            if cap.when:
                contact = parse_sum(cap.when)[0]
                active = percent < 100 and cap.percent in (None, step)
                values[contact[1:]] = float(active == (contact.sign > 0))
        return values


def _in_solving_order(
    sums: dict[str, tuple[Term, ...]], known: set[Place]
) -> list[tuple[str, list[Term], list[Term]]]:
    """Each signal with its known and unknown terms, those with the fewest unknowns first."""

    def unknown(signal: str) -> list[Term]:
        return [term for term in sums[signal] if term[1:] not in known]

    steps = []
    # The load yields in a tie: it is the signal that is usually derived from the others.
    while left := sorted((len(unknown(s)), s == "load", s) for s in sums if unknown(s)):
        signal = left[0][2]
        steps.append((signal, [t for t in sums[signal] if t[1:] in known], unknown(signal)))
        known = known | {term[1:] for term in sums[signal]}
    return steps
