"""The site's signals, as sums and differences of device points."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.base import Name, NonNegative, Number, Positive, Table
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig, MachineConfig
from config.terms import OnePoint, SignedPoint, Sum
from config.terms import Term as Term
from config.terms import parse_sum as parse_sum

# The unit of each sum, to which its points must convert.
SUM_UNITS = {
    "load": "kW",
    "wind": "kW",
    "solar": "kW",
    "battery": "kW",
    "heat": "kW",
    "grid": "kW",
    "breaker": "",
    "price": "/kWh",
    "heat_made": "kW",
}
# The unit of each signal that a poll can give.
SIGNAL_UNITS = {name: unit for name, unit in SUM_UNITS.items() if name != "heat_made"} | {
    "store": "kWh",
    "output_limit": "kW",
}
ALL_UNITS, ALL_HEATERS, ALL_BATTERIES = "generators", "heaters", "batteries"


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


class Tank(Table):
    """The heat store's level, from a column of temperature sensors."""

    sensors: Annotated[tuple[OnePoint, ...], Field(min_length=1, max_length=100)]
    """The points with the temperatures, from top to bottom."""
    hot_c: Number | None = None
    """A full layer's temperature. By default, that of `[heat.store]`."""
    cold_c: Number | None = None
    """An empty layer's temperature. By default, that of `[heat.store]`."""
    shares: tuple[Positive, ...] = ()
    """The volume that each sensor stands for, in any unit. By default they are equal."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for sensor in self.sensors for term in parse_sum(sensor))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shares and len(self.shares) != len(self.sensors):
            raise ValueError(f"has {len(self.sensors)} sensors, but {len(self.shares)} shares")
        if (self.hot_c is None) != (self.cold_c is None):
            raise ValueError("give both hot_c and cold_c, or neither")
        if self.hot_c is not None and self.cold_c is not None and self.hot_c <= self.cold_c:
            raise ValueError(f"hot_c {self.hot_c:g} is not above cold_c {self.cold_c:g}")
        return self


class OutputLimit(Table):
    """A cap from the grid operator or the power's buyer on what the generators and batteries
    give. Percent are of their full output. Of several caps, the lowest holds."""

    point: OnePoint | None = None
    """The point with the cap, as a power or in %."""
    percent: Annotated[NonNegative, Field(le=100)] | None = None
    """A fixed cap, in place of `point`."""
    when: SignedPoint | None = None
    """The cap holds only while this point is not zero. With a minus before it, while it is."""

    @model_validator(mode="after")
    def _one_cap(self) -> Self:
        if (self.point is None) == (self.percent is None):
            raise ValueError("give either point or percent")
        if self.percent is not None and self.when is None:
            raise ValueError("a fixed percent needs when, the contact that switches it")
        return self


class SignalsConfig(Table):
    """Most signals are sums such as `"grid.power + generators.power - heaters.power"`.
    `generators.power` is the output of all generators, `batteries.power` the discharge of all
    batteries, and `heaters.power` what all electric heaters draw. `generators.heat` and
    `heaters.heat` are their heat: a point of that name, or else what follows from their power."""

    load: Sum | None = None
    """Electrical load, without the heaters and batteries that we command."""
    wind: Sum | None = None
    """Wind power."""
    solar: Sum | None = None
    """Solar power. Its devices may fall silent at night."""
    battery: Sum | None = None
    """The power of a battery that we do not command. Discharge is positive."""
    heat: Sum | None = None
    """Heat demand: what the site takes, after any tank and cooler."""
    grid: Sum | None = None
    """Power at the grid connection. Import is positive."""
    breaker: Sum | None = None
    """The grid breaker: not zero when closed. With a minus before it, zero when closed."""
    price: Sum | None = None
    """The energy price, for the price source `modbus`."""
    circuits: dict[Name, Circuit] = Field(default_factory=dict)
    """Heat circuits, by name."""
    heat_made: Sum | None = None
    """In place of `heat`: what the units, heaters and boiler make, less what is dumped. The
    demand is derived from it and the store's level."""
    heat_smoothing_s: Annotated[Positive, Field(le=21_600)] = 1800.0
    """The time constant with which a derived demand is smoothed."""
    store: OnePoint | None = None
    """The point with the heat store's level, as an energy or in %."""
    tank: Tank | None = None
    """In place of `store`: temperature sensors."""
    output_limits: Annotated[tuple[OutputLimit, ...], Field(max_length=32)] = ()
    """Caps from outside."""

    @property
    def names(self) -> tuple[str, ...]:
        """The signals that a poll gives."""
        others = {
            "heat": self.heat or self.heat_made,
            "store": self.store or self.tank,
            "output_limit": self.output_limits,
        }
        return tuple(n for n in SIGNAL_UNITS if (others[n] if n in others else getattr(self, n)))

    def sums(
        self,
        generators: Sequence[GeneratorConfig],
        heaters: Sequence[HeaterConfig] = (),
        batteries: Sequence[BatteryConfig] = (),
    ) -> dict[str, tuple[Term, ...]]:
        """The terms of each configured sum, with `generators.power` and its like spelt out."""

        def spelt_out(term: Term) -> list[Term]:
            machines: Sequence[MachineConfig]
            if term.device == ALL_UNITS:
                machines = generators
            elif term.device == ALL_HEATERS and heaters:
                machines = [each for each in heaters if each.cop or term.point != "power"]
            elif term.device == ALL_BATTERIES and batteries:
                machines = batteries
            else:
                return [term]
            return [term._replace(device=each.device_name) for each in machines]

        return {
            signal: tuple(each for term in parse_sum(text) for each in spelt_out(term))
            for signal in SUM_UNITS
            if (text := getattr(self, signal)) is not None
        }

    @model_validator(mode="after")
    def _one_source_each(self) -> Self:
        if self.store and self.tank:
            raise ValueError("give store or tank, not both")
        if self.heat and self.heat_made:
            raise ValueError("give heat or heat_made, not both")
        return self
