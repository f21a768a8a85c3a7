"""One range of slots to be scheduled, and what a schedule of it is worth."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.scheduling.cost import baseline_costs, breaches, schedule_costs
from controller.scheduling.flows import flows, opening_peaks_kw
from controller.scheduling.holds import Held
from controller.scheduling.milp.fleet import Fleet
from controller.scheduling.milp.floor import merit_order_cost
from controller.scheduling.model import Bools, Floats, Inputs, Ints, Schedule, Site
from controller.scheduling.policy import State

_LEAST_GAP = 1e-9
_LEAST_MONEY = 1e-6
_LEAST_KWH = 1e-3
"""Less than these is rounding."""
_NEAR_ZERO = 0.25
"""A cost below this share of the saving is no measure for a gap."""


@dataclass(frozen=True, slots=True, eq=False)
class Priced:
    schedule: Schedule
    cost: float
    penalty: float
    """For breaching the site's limits or the stores' floors. It ranks schedules; nobody pays it."""
    scale: float | None = None
    """What a gap is a share of, where that is not the cost."""

    @property
    def objective(self) -> float:
        return self.cost + self.penalty

    def tolerance(self, gap: float) -> float:
        """The money that this gap comes to."""
        scale = abs(self.cost) if self.scale is None else self.scale
        return max(gap * scale, _LEAST_GAP * abs(self.cost)) + _LEAST_MONEY

    def within(self, gap: float, bound: float) -> bool:
        return self.objective - bound <= self.tolerance(gap)


@dataclass(frozen=True, slots=True, eq=False)
class Course:
    """What is settled beforehand, by slot and unit. It outranks a unit's own limits."""

    settled: Bools
    on: Bools
    pinned_kw: Floats
    """NaN where the output is free."""

    @property
    def units(self) -> frozenset[int]:
        """Those that must stand apart from their group."""
        return frozenset(np.flatnonzero(self.settled.any(axis=0)).tolist())


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    inputs: Inputs
    state: State
    """A peak above the one that was billed makes import up to it free."""
    penalty_per_kwh: float
    forced_on: dict[int, Bools] = field(default_factory=dict)
    """By unit, the slots in which it runs whatever that costs."""
    end_store_kwh: float = 0.0
    """The heat store ends at least this full, or as near to it as it can."""
    end_battery_kwh: tuple[float, ...] = ()
    held: Held | None = None
    gap_on_saving: bool = False
    """Whether a gap is a share of the saving, whatever the cost."""

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.site, self.state, self.inputs)

    @cached_property
    def course(self) -> Course:
        shape = (len(self.inputs), len(self.site.units))
        settled, on, pinned_kw = (
            np.zeros(shape, bool),
            np.zeros(shape, bool),
            np.full(shape, np.nan),
        )
        if held := self.held:
            settled[:], on[:], pinned_kw[:] = held.settled, held.on, held.pinned_kw
        for index, slots in self.forced_on.items():
            settled[:, index], on[:, index] = True, slots
        return Course(settled, on, np.where(settled & ~on, 0.0, pinned_kw))

    @property
    def store_kwh(self) -> float:
        """Before the first slot. A sensor may show more than the store holds."""
        store = self.site.store
        return min(max(self.state.store_kwh, 0.0), store.capacity_kwh) if store else 0.0

    @cached_property
    def battery_kwh(self) -> list[float]:
        pairs = zip(self.site.batteries, self.state.batteries_of(self.site), strict=True)
        return [min(max(own.level_kwh, 0.0), battery.capacity_kwh) for battery, own in pairs]

    @cached_property
    def spare_kw(self) -> Floats:
        """The unpriced surplus of wind and sun, if anything could use it."""
        takers = self.site.batteries or any(unit.power_ratio < 0 for unit in self.site.units)
        return self.inputs.spare() * (bool(takers) | (self.inputs.net_kw > 0))

    @cached_property
    def billing_periods(self) -> list[tuple[int, Ints, float]]:
        """For each period of each demand charge: the charge, its slots, and the kW billed."""
        site, inputs, found = self.site, self.inputs, []
        periods, charged = inputs.periods(site), inputs.charged_slots(site)
        for charge, billed_kw in enumerate(opening_peaks_kw(site, inputs, self.state)):
            own = periods[:, charge]
            for period in np.unique(own[charged[:, charge]]):
                slots = np.flatnonzero((own == period) & charged[:, charge])
                found.append((charge, slots, float(billed_kw) * bool(period == own[0])))
        return found

    @property
    def shortfall_per_kwh(self) -> float:
        """For ending below a floor. Less than for a breach, so that no limit is broken for one."""
        return 0.1 * self.penalty_per_kwh

    @cached_property
    def baseline(self) -> float:
        return float(baseline_costs(self.site, self.inputs, self.state).total.sum())

    @property
    def floor(self) -> float:
        """A bound on the cost that needs no solver."""
        return merit_order_cost(self.site, self.inputs, self.store_kwh)

    def scale(self, cost: float, baseline: float | None = None) -> float | None:
        """What a gap is a share of, where that is not the cost: sales can bring that near zero."""
        if not self.gap_on_saving and self.inputs.export_price_per_kwh is None:
            return None
        saving = (self.baseline if baseline is None else baseline) - cost
        return max(saving, 0.0) if self.gap_on_saving or abs(cost) < _NEAR_ZERO * saving else None

    def price(self, schedule: Schedule) -> Priced:
        site, inputs, state = self.site, self.inputs, self.state
        cost = float(schedule_costs(site, inputs, schedule, state).total.sum())
        penalty = self.penalty_per_kwh * breaches(site, inputs, schedule, state).total_kwh
        if len(inputs) and (self.end_store_kwh or any(self.end_battery_kwh)):
            levels = flows(site, inputs, schedule, state)
            short_kwh = [self.end_store_kwh - levels.store_kwh[-1]]
            if self.end_battery_kwh:
                short_kwh += list(self.end_battery_kwh - levels.battery_kwh[-1])
            penalty += self.shortfall_per_kwh * sum(kwh for kwh in short_kwh if kwh > _LEAST_KWH)
        return Priced(schedule, cost, float(penalty), self.scale(cost))


def breach_penalty_per_kwh(site: Site, inputs: Inputs) -> float:
    """So high that a tenth of a kWh is worth the dearest unit's start and shortest run."""
    prices = (
        inputs.price_per_kwh,
        inputs.export_prices(),
        inputs.unit_costs(site),
        inputs.boiler_costs(site),
    )
    dearest_per_kwh = max(float(np.abs(values).max(initial=0.0)) for values in prices)
    per_hour = inputs.running_costs(site).max(axis=0, initial=0.0) if len(inputs) else None
    runs = [
        unit.start_cost
        + max(unit.min_on_hours, 1.0)
        * ((0.0 if per_hour is None else per_hour[index]) + dearest_per_kwh * unit.capacity_kw)
        for index, unit in enumerate(site.units)
    ]
    peaks_per_kwh = sum(charge.price_per_kw for charge in site.demand_charges) / site.slot_hours
    return 10.0 * float(max([*runs, 1.0, 10.0 * dearest_per_kwh]) + 2 * peaks_per_kwh)
