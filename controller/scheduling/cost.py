"""What a schedule costs, and by how much it breaches the site's limits."""

from dataclasses import dataclass, field

import numpy as np

from controller.scheduling.flows import flows, measured_flows
from controller.scheduling.flows import unmet_kw as unmet_kw
from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State

# A breach of less than a watt is the rounding of a sum or of the solver.
NEGLIGIBLE_KW = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class Costs:
    """Money, by slot."""

    grid: Floats
    boiler: Floats
    fuel: Floats
    running: Floats
    starts: Floats
    sales: Floats = field(default_factory=lambda: np.zeros(1))
    """Negative where sold power earns. Without an export price, a surplus counts under `grid`."""
    demand: Floats = field(default_factory=lambda: np.zeros(1))
    """The rise in demand charges."""
    wear: Floats = field(default_factory=lambda: np.zeros(1))
    """Of the batteries."""

    @property
    def total(self) -> Floats:
        units = self.fuel + self.running + self.starts
        return self.grid + self.boiler + units + self.sales + self.demand + self.wear


@dataclass(frozen=True, slots=True)
class Breaches:
    """Energy beyond each site limit."""

    export_kwh: float
    import_kwh: float
    boiler_kwh: float
    dumped_heat_kwh: float

    @property
    def total_kwh(self) -> float:
        return self.export_kwh + self.import_kwh + self.boiler_kwh + self.dumped_heat_kwh


def grid_cost_per_hour(unmet_power_kw: Floats, price_per_kwh: Floats) -> Floats:
    """Surplus power earns nothing, and at a negative price it costs."""
    billed = (unmet_power_kw > 0) | (price_per_kwh < 0)
    return np.where(billed, price_per_kwh * unmet_power_kw, 0.0)


def started(schedule: Schedule, before: State | None = None) -> Bools:
    """Where a unit starts, by slot and unit. Without `before`, all were off."""
    was_on = np.zeros_like(schedule.on)
    was_on[1:] = schedule.on[:-1]
    if before is not None:
        was_on[:1] = [unit.on for unit in before.units]
    return schedule.on & ~was_on


def energy_costs(
    site: Site,
    inputs: Inputs,
    on_share: Floats,
    output_kw: Floats,
    starts: Floats,
    battery_kw: Floats | None = None,
    before: State | None = None,
) -> Costs:
    """Costs from the share of the slot on, mean output and start count, each by slot and unit.

    This is the one place where a slot is priced.
    """
    found = measured_flows(site, inputs, on_share, output_kw, battery_kw, before)
    hours, nothing = site.slot_hours, np.zeros(len(inputs))
    bought = hours * inputs.price_per_kwh * found.import_kw
    sold = 0.0 - hours * inputs.export_prices() * found.export_kw
    sells = inputs.export_price_per_kwh is not None
    wear_per_kwh = np.array([battery.wear_per_kwh for battery in site.batteries])
    return Costs(
        grid=bought if sells else bought + sold,
        boiler=hours * inputs.boiler_costs(site) * found.boiler_kw,
        fuel=hours * (inputs.unit_costs(site) * output_kw).sum(axis=1),
        running=hours * (inputs.running_costs(site) * on_share).sum(axis=1),
        starts=starts @ np.array([unit.start_cost for unit in site.units]),
        sales=sold if sells else nothing,
        demand=found.peak_rise_kw @ np.array([each.price_per_kw for each in site.demand_charges]),
        wear=nothing if battery_kw is None else hours * (battery_kw.clip(min=0) @ wear_per_kwh),
    )


def schedule_costs(
    site: Site, inputs: Inputs, schedule: Schedule, before: State | None = None
) -> Costs:
    on, starts = schedule.on.astype(float), started(schedule, before).astype(float)
    return energy_costs(site, inputs, on, schedule.output_kw, starts, schedule.battery_kw, before)


def baseline_costs(site: Site, inputs: Inputs, before: State | None = None) -> Costs:
    """The costs with no unit, heater or battery running."""
    nothing = np.zeros((len(inputs), len(site.units)))
    return energy_costs(site, inputs, nothing, nothing, nothing, before=before)


def breaches(
    site: Site, inputs: Inputs, schedule: Schedule, before: State | None = None
) -> Breaches:
    found = flows(site, inputs, schedule, before)

    def energy_kwh(over_kw: Floats) -> float:
        return float(over_kw[over_kw > NEGLIGIBLE_KW].sum() * site.slot_hours)

    return Breaches(
        export_kwh=energy_kwh(found.export_kw - site.export_limit_kw),
        import_kwh=energy_kwh(found.import_kw - site.import_limit_kw),
        boiler_kwh=energy_kwh(found.boiler_kw - site.boiler_capacity_kw),
        dumped_heat_kwh=0.0 if site.heat_dump else energy_kwh(found.dumped_kw),
    )
