"""From a site file to the scheduler's terms."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.local_time import day_start
from config.schema import SiteConfig
from controller.scheduling.model import Inputs, Site, Unit
from controller.scheduling.policy import PolicySettings


def scheduling_site(config: SiteConfig, at: datetime | None = None) -> Site:
    """The site, with the costs in force `at` that time, or else those before any change."""
    boiler_cost, unit_costs = _costs_at(config, at)
    units = tuple(
        Unit(
            name=unit.name,
            capacity_kw=unit.capacity_kw,
            cost_per_kwh=cost_per_kwh,
            running_cost_per_hour=unit.running_cost_per_hour,
            start_cost=unit.start_cost,
            heat_ratio=unit.heat_ratio,
            min_kw=unit.least_kw,
            ramp_up_kw_per_hour=_limit(unit.ramp_up_kw_per_hour),
            ramp_down_kw_per_hour=_limit(unit.ramp_down_kw_per_hour),
            min_on_hours=unit.min_on_hours,
            min_off_hours=unit.min_off_hours,
        )
        for unit, cost_per_kwh in zip(config.generators, unit_costs, strict=True)
    )
    return Site(
        units=units,
        boiler_cost_per_kwh=boiler_cost,
        slot_hours=config.site.slot_minutes / 60,
        heat_dump=config.heat.dump,
        export_limit_kw=_limit(config.grid.export_limit_kw),
        import_limit_kw=_limit(config.grid.import_limit_kw),
        boiler_capacity_kw=_limit(config.heat.boiler_capacity_kw),
    )


def policy_settings(config: SiteConfig) -> PolicySettings:
    policy = config.policy
    lookahead_slots = scheduling_site(config).slots(policy.lookahead_hours)
    return PolicySettings(
        policy.name, lookahead_slots, policy.tolerance, policy.solver_time_limit_s
    )


def with_dated_costs(inputs: Inputs, config: SiteConfig, start: datetime) -> Inputs:
    """Inputs that begin at `start`, with each slot's fuel and boiler costs."""
    if not config.cost_changes:
        return inputs
    slot = timedelta(minutes=config.site.slot_minutes)
    boiler = np.empty(len(inputs))
    units = np.empty((len(inputs), len(config.generators)))
    changes = [day_start(change.from_date, config.site.timezone) for change in config.cost_changes]
    for since in sorted([start, *changes]):
        first = max(math.ceil((since - start) / slot), 0)
        boiler[first:], units[first:] = _costs_at(config, since)
    return replace(inputs, boiler_cost_per_kwh=boiler, unit_cost_per_kwh=units)


def _costs_at(config: SiteConfig, at: datetime | None) -> tuple[float, list[float]]:
    boiler = config.heat.boiler_cost_per_kwh
    units = {unit.name: unit.cost_per_kwh for unit in config.generators}
    for change in sorted(config.cost_changes, key=lambda change: change.from_date):
        if at is None or at < day_start(change.from_date, config.site.timezone):
            break
        if change.boiler_cost_per_kwh is not None:
            boiler = change.boiler_cost_per_kwh
        if change.cost_per_kwh is not None:
            units.update(dict.fromkeys(change.generators or units, change.cost_per_kwh))
    return boiler, list(units.values())


def _limit(value: float | str | None) -> float:
    return math.inf if value is None or isinstance(value, str) else value
