"""The site's signals, as sums and differences of device points."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from config.base import Name, Positive, Table
from config.devices import POINT_NAME
from config.plant import GeneratorConfig

# The unit of each signal, to which its points must convert.
SIGNAL_UNITS = {
    "load": "kW",
    "wind": "kW",
    "solar": "kW",
    "battery": "kW",
    "heat": "kW",
    "grid": "kW",
    "breaker": "",
    "price": "/kWh",
}
ALL_UNITS = "generators"

_TERM = re.compile(rf"\s*+([+-]?+)\s*+(\S.*?)\.({POINT_NAME})\s*(?=[+-]|$)")


class Term(NamedTuple):
    sign: int
    device: str
    """A device, or a heat circuit."""
    point: str


def parse_sum(text: str) -> tuple[Term, ...]:
    terms: list[Term] = []
    text, at = text.replace("−", "-"), 0
    while at < len(text) or not terms:
        if not (match := _TERM.match(text, at)):
            raise ValueError('must be points with + or - between, like "grid.power - wind.power"')
        terms.append(Term(-1 if match[1] == "-" else 1, match[2], match[3]))
        at = match.end()
    return tuple(terms)


def _a_sum(text: str) -> str:
    parse_sum(text)
    return text


def _a_point(text: str) -> str:
    if [term.sign for term in parse_sum(text)] != [1]:
        raise ValueError('must be one point, like "plc.flow"')
    return text


Sum = Annotated[str, Field(max_length=100_000), AfterValidator(_a_sum)]
OnePoint = Annotated[str, Field(max_length=300), AfterValidator(_a_point)]


class Circuit(Table):
    """Heat from a flow and two temperatures. Signals name it as `NAME.power`."""

    flow: OnePoint
    """The point with the volume flow."""
    hot: OnePoint
    """The point with the supply temperature."""
    cold: OnePoint
    """The point with the return temperature."""
    kwh_per_m3_k: Positive = 1.15
    """The fluid's heat capacity. The default is water's at about 50 °C."""

    @property
    def terms(self) -> tuple[Term, ...]:
        """Flow, hot and cold."""
        return parse_sum(self.flow) + parse_sum(self.hot) + parse_sum(self.cold)


class SignalsConfig(Table):
    """Each signal is a sum such as `"grid.power + generators.power - export.power"`, where
    `generators.power` is the output of all the units."""

    load: Sum | None = None
    """Electrical load."""
    wind: Sum | None = None
    """Wind power."""
    solar: Sum | None = None
    """Solar power."""
    battery: Sum | None = None
    """Battery power. Discharge is positive."""
    heat: Sum | None = None
    """Heat demand: what the units and the boiler deliver together."""
    grid: Sum | None = None
    """Power at the grid connection. Import is positive."""
    breaker: Sum | None = None
    """The grid breaker: not zero when closed. With a minus before it, zero when closed."""
    price: Sum | None = None
    """The energy price, for the price source `modbus`."""
    circuits: dict[Name, Circuit] = Field(default_factory=dict)
    """Heat circuits, by name."""

    def sums(self, generators: Sequence[GeneratorConfig]) -> dict[str, tuple[Term, ...]]:
        """The terms of each configured signal, with `generators.power` spelt out."""

        def spelt_out(term: Term) -> list[Term]:
            if term.device != ALL_UNITS:
                return [term]
            return [term._replace(device=unit.device_name) for unit in generators]

        return {
            signal: tuple(each for term in parse_sum(text) for each in spelt_out(term))
            for signal in SIGNAL_UNITS
            if (text := getattr(self, signal)) is not None
        }
