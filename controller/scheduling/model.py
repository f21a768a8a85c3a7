"""The site, its inputs and its schedules. The symbols are those of docs/algorithm.md."""

import math
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Unit:
    """A generator, whose output is power, or a heater, whose output is heat.

    One with a fixed output has `min_kw` equal to `capacity_kw`.
    """

    name: str
    capacity_kw: float
    cost_per_kwh: float
    running_cost_per_hour: float = 0.0
    start_cost: float = 0.0
    heat_ratio: float = 0.0
    min_kw: float = 0.0
    ramp_up_kw_per_hour: float = math.inf
    ramp_down_kw_per_hour: float = math.inf
    min_on_hours: float = 0.0
    min_off_hours: float = 0.0
    heat_offset_kw: float = 0.0
    """Heat that it makes whenever it is on."""
    power_ratio: float = 1.0
    """Power per kW of output. A heater has −1/cop or 0, and a `heat_ratio` of 1."""
    max_starts_per_day: int | None = None

    @property
    def is_heater(self) -> bool:
        return self.power_ratio <= 0

    def heat_kw(self, output_kw: float) -> float:
        """Its heat while it is on."""
        return self.heat_ratio * output_kw + self.heat_offset_kw


@dataclass(frozen=True, slots=True)
class Battery:
    """Its power is that at the site's bus, and positive when it discharges."""

    name: str
    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    initial_kwh: float = 0.0

    def reach_kw(self, level_kwh: float, hours: float) -> tuple[float, float]:
        """The least and greatest power that it can keep up for that long."""
        room_kw = max(self.capacity_kwh - level_kwh, 0.0) / self.charge_efficiency / hours
        stock_kw = max(level_kwh, 0.0) * self.discharge_efficiency / hours
        return -min(self.charge_kw, room_kw), min(self.discharge_kw, stock_kw)

    def level_after(self, level_kwh: float, power_kw: float, hours: float) -> float:
        factor = 1 / self.discharge_efficiency if power_kw > 0 else self.charge_efficiency
        return min(max(level_kwh - power_kw * hours * factor, 0.0), self.capacity_kwh)


@dataclass(frozen=True, slots=True)
class Store:
    """A heat store. Nobody commands it."""

    capacity_kwh: float
    loss_per_hour: float = 0.0
    charge_kw: float = math.inf
    discharge_kw: float = math.inf
    initial_kwh: float = 0.0

    def kept(self, hours: float) -> float:
        """The share of its level that is left after that long."""
        return math.pow(1 - self.loss_per_hour, hours)

    def reach_kw(self, level_kwh: float, hours: float) -> tuple[float, float]:
        """The most that it can give, and take, in a slot that begins at that level."""
        kept_kwh = level_kwh * self.kept(hours)
        room_kwh = max(self.capacity_kwh - kept_kwh, 0.0)
        return min(self.discharge_kw, kept_kwh / hours), min(self.charge_kw, room_kwh / hours)


@dataclass(frozen=True, slots=True)
class DemandCharge:
    """`Inputs` says which slots it counts, and where its periods change."""

    price_per_kw: float
    period: str = "month"


@dataclass(frozen=True, slots=True)
class Site:
    units: tuple[Unit, ...]
    boiler_cost_per_kwh: float = 0.0
    slot_hours: float = 1.0
    heat_dump: bool = True
    export_limit_kw: float = math.inf
    import_limit_kw: float = math.inf
    boiler_capacity_kw: float = math.inf
    batteries: tuple[Battery, ...] = ()
    store: Store | None = None
    demand_charges: tuple[DemandCharge, ...] = ()
    currency: str = field(default="", compare=False)
    """For the reasons that people read."""

    def slots(self, hours: float) -> int:
        """That many hours, rounded up to whole slots."""
        return math.ceil(hours / self.slot_hours - 1e-9)

    def without_dated_costs(self) -> "Site":
        """What stays the same when fuel and boiler costs change by date."""
        units = tuple(
            replace(unit, cost_per_kwh=0.0, running_cost_per_hour=0.0) for unit in self.units
        )
        return replace(self, units=units, boiler_cost_per_kwh=0.0)


@dataclass(frozen=True, slots=True, eq=False)
class Inputs:
    """Demand and prices, measured or forecast, one value a slot."""

    net_kw: Floats
    heat_kw: Floats
    price_per_kwh: Floats
    boiler_cost_per_kwh: Floats | None = None
    """By slot, where it differs from the site's."""
    unit_cost_per_kwh: Floats | None = None
    """By slot and unit, where it differs from the units' own."""
    export_price_per_kwh: Floats | None = None
    """q. Where there is one, `net_kw` is negative while wind and sun exceed the load."""
    spare_kw: Floats | None = None
    """Where there is none, that surplus. It is not priced, and heaters and batteries may use it."""
    running_cost_per_hour: Floats | None = None
    """By slot and unit, where it differs from the units' own."""
    day: Ints | None = None
    """The ordinal of the site's calendar day."""
    minute: Ints | None = None
    """When the slot begins on the site's clock, in minutes after midnight."""
    period: Ints | None = None
    """By slot and demand charge, a number that differs from one billing period to the next."""
    charged: Bools | None = None
    """By slot and demand charge, whether the slot's import counts."""
    net_spread_kw: Floats | None = None
    """The standard deviation of the forecast's error. None where it is exact, or unknown."""
    heat_spread_kw: Floats | None = None
    likely_peak_kw: Floats | None = None
    """By slot and demand charge, equally likely levels that the period will reach anyway.

    They are learned from history, and ascend along a third axis.
    """

    def __len__(self) -> int:
        return len(self.net_kw)

    def window(self, first: int, end: int) -> "Inputs":
        columns: list[Any] = [None if each is None else each[first:end] for each in _columns(self)]
        return Inputs(*columns)

    def boiler_costs(self, site: Site) -> Floats:
        if self.boiler_cost_per_kwh is not None:
            return self.boiler_cost_per_kwh
        return np.full(len(self), site.boiler_cost_per_kwh)

    def unit_costs(self, site: Site) -> Floats:
        if self.unit_cost_per_kwh is not None:
            return self.unit_cost_per_kwh
        return np.tile([unit.cost_per_kwh for unit in site.units], (len(self), 1))

    def running_costs(self, site: Site) -> Floats:
        if self.running_cost_per_hour is not None:
            return self.running_cost_per_hour
        return np.tile([unit.running_cost_per_hour for unit in site.units], (len(self), 1))

    def export_prices(self) -> Floats:
        """Without a buyer, surplus power earns nothing, and at a negative price it costs."""
        if self.export_price_per_kwh is not None:
            return self.export_price_per_kwh
        return np.minimum(self.price_per_kwh, 0.0)

    def spare(self) -> Floats:
        return np.zeros(len(self)) if self.spare_kw is None else self.spare_kw

    def days(self) -> Ints:
        """Without a calendar, all slots are of one day."""
        return np.zeros(len(self), dtype=np.int64) if self.day is None else self.day

    def periods(self, site: Site) -> Ints:
        """Without a calendar, all slots are of one period."""
        if self.period is not None:
            return self.period
        return np.zeros((len(self), len(site.demand_charges)), dtype=np.int64)

    def charged_slots(self, site: Site) -> Bools:
        if self.charged is not None:
            return self.charged
        return np.ones((len(self), len(site.demand_charges)), dtype=bool)


_columns = attrgetter(*(each.name for each in fields(Inputs)))


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """Commitment and output, by slot and unit."""

    on: Bools
    output_kw: Floats
    battery_kw: Floats | None = None
    """By slot and battery, discharge positive. None leaves them idle."""

    def batteries(self, site: Site) -> Floats:
        if self.battery_kw is not None:
            return self.battery_kw
        return np.zeros((len(self.on), len(site.batteries)))

    def window(self, first: int, end: int) -> "Schedule":
        battery_kw = None if self.battery_kw is None else self.battery_kw[first:end]
        return Schedule(self.on[first:end], self.output_kw[first:end], battery_kw)


def is_plain(site: Site, inputs: Inputs) -> bool:
    """Whether it is the site of CHASE's paper: generators, a boiler and a grid that only sells."""
    parts = site.store or site.batteries or site.demand_charges
    if parts or inputs.export_price_per_kwh is not None:
        return False
    return not any(unit.power_ratio <= 0 or unit.heat_offset_kw for unit in site.units)


def net_demand_kw(load_kw: Floats, supply_kw: Floats) -> Floats:
    """a: what wind, sun and battery leave of the load."""
    return np.maximum(load_kw - supply_kw, 0.0)
