"""One range of slots to be scheduled, and what a schedule of it is worth."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.scheduling.cost import breaches, schedule_costs
from controller.scheduling.milp.fleet import Fleet
from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State

_LEAST_GAP = 1e-9
_LEAST_MONEY = 1e-6
"""Less than these is rounding."""


@dataclass(frozen=True, slots=True, eq=False)
class Priced:
    schedule: Schedule
    cost: float
    penalty: float
    """For breaching the site's limits. It ranks schedules, and nobody pays it."""

    @property
    def objective(self) -> float:
        return self.cost + self.penalty

    def within(self, gap: float, bound: float) -> bool:
        return self.objective - bound <= max(gap, _LEAST_GAP) * abs(self.cost) + _LEAST_MONEY


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    inputs: Inputs
    state: State
    penalty_per_kwh: float
    forced_on: dict[int, Bools] = field(default_factory=dict)
    """By unit, the slots in which it runs whatever that costs."""

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.site, self.state)

    @property
    def floor(self) -> float:
        """A bound on the cost that needs no solver: the merit order of each slot on its own."""
        boiler_per_kwh = self.inputs.boiler_costs(self.site)
        by_slot = np.maximum(
            self._at_heat_price(boiler_per_kwh), self._at_heat_price(0 * boiler_per_kwh)
        )
        return self.site.slot_hours * float(by_slot.sum())

    def _at_heat_price(self, heat_per_kwh: Floats) -> Floats:
        """By slot, the least cost an hour if heat were traded at a price up to the boiler's."""
        inputs, units, capacity_kw = self.inputs, self.site.units, self.fleet.each("capacity_kw")
        per_kwh = inputs.unit_costs(self.site) - np.outer(
            heat_per_kwh, [u.heat_ratio for u in units]
        )
        per_kwh += [unit.running_cost_per_hour / unit.capacity_kw for unit in units]
        order = per_kwh.argsort(axis=1)
        enough = capacity_kw[order].cumsum(axis=1) >= inputs.net_kw[:, None]
        marginal = np.where(enough, np.take_along_axis(per_kwh, order, 1), np.inf).min(axis=1)
        power_per_kwh = np.minimum(np.maximum(marginal, 0.0), inputs.price_per_kwh)
        profit = np.maximum(power_per_kwh[:, None] - per_kwh, 0.0) @ capacity_kw
        return np.asarray(power_per_kwh * inputs.net_kw + heat_per_kwh * inputs.heat_kw - profit)

    def price(self, schedule: Schedule) -> Priced:
        cost = schedule_costs(self.site, self.inputs, schedule, self.state).total.sum()
        breached_kwh = breaches(self.site, self.inputs, schedule).total_kwh
        return Priced(schedule, float(cost), self.penalty_per_kwh * breached_kwh)


def breach_penalty_per_kwh(site: Site, inputs: Inputs) -> float:
    """So high that a tenth of a kWh is worth the dearest unit's start and shortest run."""
    prices = (inputs.price_per_kwh, inputs.unit_costs(site), inputs.boiler_costs(site))
    dearest_per_kwh = max(float(np.abs(values).max(initial=0.0)) for values in prices)
    runs = [
        unit.start_cost
        + max(unit.min_on_hours, 1.0)
        * (unit.running_cost_per_hour + dearest_per_kwh * unit.capacity_kw)
        for unit in site.units
    ]
    return 10.0 * max([*runs, 1.0])
