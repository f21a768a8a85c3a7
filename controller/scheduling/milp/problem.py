"""One range of slots to be scheduled, and what a schedule of it is worth."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.scheduling.cost import breaches, schedule_costs
from controller.scheduling.milp.fleet import Fleet
from controller.scheduling.model import Bools, Inputs, Schedule, Site
from controller.scheduling.policy import State

_CENT_FRACTION = 1e-6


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
        return self.objective - bound <= gap * abs(self.cost) + _CENT_FRACTION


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
        """A bound that needs no solver: each kWh at the lowest price of the slot, and heat free."""
        cheapest = self.inputs.unit_costs(self.site).min(axis=1)
        per_kwh = np.minimum(self.inputs.price_per_kwh, cheapest)
        return self.site.slot_hours * float(per_kwh @ self.inputs.net_kw)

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
