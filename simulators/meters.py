"""Working back from the site's signals to what each meter must show."""

from config.schema import SiteConfig
from config.signals import Term
from simulators.physics import Flows

Place = tuple[str, str]
"""A device and one of its points."""

_SUPPLY_C, _RETURN_C = 80.0, 50.0


class Meters:
    """Solves the signals' sums one by one. Where several meters make up a signal, they share it."""

    def __init__(self, config: SiteConfig):
        self._circuits = config.signals.circuits
        self._units = {(unit.device_name, "power"): unit.name for unit in config.generators}
        self._unsigned = {
            (device.name, name)
            for device in config.devices
            for name, point in device.declared_points.items()
            if (point.type[0] == "u" or (point.min is not None and point.min >= 0))
            and point.scale > 0
        } | {(name, "power") for name in self._circuits}
        sums = config.signals.sums(config.generators)
        self._breaker = sums.pop("breaker", ())
        self._steps = _in_solving_order(sums, set(self._units))
        self._flows: Flows | None = None
        self._values: dict[Place, float] = {}

    def values(self, flows: Flows) -> dict[Place, float]:
        """Each point that a signal or a unit's power depends on, in its base unit."""
        if flows is not self._flows:
            self._flows, self._values = flows, self._solve(flows)
        return self._values

    def _solve(self, flows: Flows) -> dict[Place, float]:
        values = {place: flows.units_kw[name] for place, name in self._units.items()}
        for signal, known, unknown in self._steps:
            rest = flows.signals[signal] - sum(term.sign * values[term[1:]] for term in known)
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
