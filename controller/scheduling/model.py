"""The site, its inputs and its schedules. The symbols are those of docs/algorithm.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Unit:
    """A generator. One with a fixed output has `min_kw` equal to `capacity_kw`."""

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


@dataclass(frozen=True, slots=True)
class Site:
    units: tuple[Unit, ...]
    boiler_cost_per_kwh: float = 0.0
    slot_hours: float = 1.0
    heat_dump: bool = True
    export_limit_kw: float = math.inf
    import_limit_kw: float = math.inf
    boiler_capacity_kw: float = math.inf

    def slots(self, hours: float) -> int:
        """That many hours, rounded up to whole slots."""
        return math.ceil(hours / self.slot_hours - 1e-9)

    def without_dated_costs(self) -> "Site":
        """What stays the same when fuel and boiler costs change by date."""
        units = tuple(replace(unit, cost_per_kwh=0.0) for unit in self.units)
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

    def __len__(self) -> int:
        return len(self.net_kw)

    def window(self, first: int, end: int) -> "Inputs":
        boiler, units = self.boiler_cost_per_kwh, self.unit_cost_per_kwh
        return Inputs(
            self.net_kw[first:end],
            self.heat_kw[first:end],
            self.price_per_kwh[first:end],
            None if boiler is None else boiler[first:end],
            None if units is None else units[first:end],
        )

    def boiler_costs(self, site: Site) -> Floats:
        if self.boiler_cost_per_kwh is not None:
            return self.boiler_cost_per_kwh
        return np.full(len(self), site.boiler_cost_per_kwh)

    def unit_costs(self, site: Site) -> Floats:
        if self.unit_cost_per_kwh is not None:
            return self.unit_cost_per_kwh
        return np.tile([unit.cost_per_kwh for unit in site.units], (len(self), 1))


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """Commitment and output, by slot and unit."""

    on: Bools
    output_kw: Floats


def net_demand_kw(load_kw: Floats, supply_kw: Floats) -> Floats:
    """a: what wind, sun and battery leave of the load."""
    return np.maximum(load_kw - supply_kw, 0.0)
