"""What a schedule costs, and by how much it breaches the site's limits."""

from dataclasses import dataclass

import numpy as np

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

    @property
    def total(self) -> Floats:
        return self.grid + self.boiler + self.fuel + self.running + self.starts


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


def unmet_kw(site: Site, inputs: Inputs, output_kw: Floats) -> tuple[Floats, Floats]:
    """The power and the heat that the units leave to grid and boiler. A surplus is negative."""
    heat_ratios = np.array([unit.heat_ratio for unit in site.units])
    return inputs.net_kw - output_kw.sum(axis=1), inputs.heat_kw - output_kw @ heat_ratios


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
    site: Site, inputs: Inputs, on_share: Floats, output_kw: Floats, starts: Floats
) -> Costs:
    """Costs from the share of the slot on, mean output and start count, each by slot and unit."""
    power_kw, heat_kw = unmet_kw(site, inputs, output_kw)
    hours = site.slot_hours
    return Costs(
        grid=hours * grid_cost_per_hour(power_kw, inputs.price_per_kwh),
        boiler=hours * inputs.boiler_costs(site) * np.maximum(heat_kw, 0.0),
        fuel=hours * (inputs.unit_costs(site) * output_kw).sum(axis=1),
        running=hours * (on_share @ np.array([unit.running_cost_per_hour for unit in site.units])),
        starts=starts @ np.array([unit.start_cost for unit in site.units]),
    )


def schedule_costs(
    site: Site, inputs: Inputs, schedule: Schedule, before: State | None = None
) -> Costs:
    starts = started(schedule, before).astype(float)
    return energy_costs(site, inputs, schedule.on.astype(float), schedule.output_kw, starts)


def baseline_costs(site: Site, inputs: Inputs) -> Costs:
    """The costs with no unit running."""
    nothing = np.zeros((len(inputs), len(site.units)))
    return energy_costs(site, inputs, nothing, nothing, nothing)


def breaches(site: Site, inputs: Inputs, schedule: Schedule) -> Breaches:
    power_kw, heat_kw = unmet_kw(site, inputs, schedule.output_kw)

    def energy_kwh(over_kw: Floats) -> float:
        return float(over_kw[over_kw > NEGLIGIBLE_KW].sum() * site.slot_hours)

    return Breaches(
        export_kwh=energy_kwh(-power_kw - site.export_limit_kw),
        import_kwh=energy_kwh(power_kw - site.import_limit_kw),
        boiler_kwh=energy_kwh(heat_kw - site.boiler_capacity_kw),
        dumped_heat_kwh=0.0 if site.heat_dump else energy_kwh(-heat_kw),
    )
