"""The most that CHASE loses to Perfect Dispatch for each start. docs/guarantees.md has the proof.

Unlike the ratio in `bound`, it allows for minimum loads, sales, negative prices and dated costs.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.limits import Limits, fleet_limits
from controller.scheduling.model import Inputs, Site, is_plain
from controller.scheduling.site_limits import has_site_limits


@dataclass(frozen=True, slots=True)
class LossBound:
    per_start: tuple[float, ...] | None
    """By unit. None if none is claimed."""
    unmet: tuple[str, ...] = ()
    """The conditions that fail, each as a clause."""


def loss_bound(site: Site, inputs: Inputs) -> LossBound:
    """For a whole run on those inputs, with exact forecasts and all units off at first."""
    if unmet := _unmet(site, inputs):
        return LossBound(None, unmet)
    limits = enumerate(fleet_limits(site))
    return LossBound(tuple(_per_start(site, inputs, index, own) for index, own in limits))


def parts_with_memory(site: Site) -> dict[str, bool]:
    """What ties one slot's gain to the others, beyond both proofs; and whether the site has it."""
    return {
        "the site has a heat store or a battery": bool(site.store or site.batteries),
        "the site has a demand charge": bool(site.demand_charges),
        "the site has a heater": any(unit.is_heater for unit in site.units),
        "a unit's starts are limited": any(unit.max_starts_per_day for unit in site.units),
    }


def _unmet(site: Site, inputs: Inputs) -> tuple[str, ...]:
    units, limits = site.units, fleet_limits(site)
    alone, apart, plain = len(units) == 1, _independent(site, inputs), is_plain(site, inputs)
    slow = any(max(own.on_slots, own.off_slots) > 1 for own in limits)
    has_floor = math.isfinite(min(site.import_limit_kw, site.boiler_capacity_kw))
    allows_ceilings = alone and not slow and not (plain and units[0].min_kw)
    heat_worth = np.outer(inputs.boiler_costs(site), [unit.heat_ratio for unit in units])
    failed = parts_with_memory(site) | {
        "a ramp limit binds": any(
            min(own.start_kw, own.stop_kw) < own.capacity_kw for own in limits
        ),
        "the units compete for power or heat demand": not (alone or apart),
        "the site has export, import or heat limits": has_floor
        or (has_site_limits(site) and not allows_ceilings),
        "a unit's heat alone is worth more than its fuel": plain
        and not apart
        and bool((heat_worth > inputs.unit_costs(site)).any()),
    }
    return tuple(condition for condition, fails in failed.items() if fails)


def _independent(site: Site, inputs: Inputs) -> bool:
    """Whether, in every slot, all the fleet's power has one price, and all its heat one worth."""
    power = inputs.net_kw >= sum(unit.capacity_kw for unit in site.units)
    if inputs.export_price_per_kwh is not None:
        power |= (inputs.net_kw <= 0) | (inputs.export_price_per_kwh == inputs.price_per_kwh)
    heat = inputs.heat_kw >= sum(unit.heat_kw(unit.capacity_kw) for unit in site.units)
    return bool((power & (heat | (inputs.heat_kw == 0))).all())


def _per_start(site: Site, inputs: Inputs, index: int, limits: Limits) -> float:
    unit, prices = site.units[index], np.array([inputs.price_per_kwh, inputs.export_prices()])
    per_kwh, per_hour = inputs.unit_costs(site)[:, index], inputs.running_costs(site)[:, index]
    idling = per_hour + (per_kwh - prices.min(axis=0)) * unit.min_kw
    missed = [
        (prices.max(axis=0) - per_kwh) * kw
        + inputs.boiler_costs(site) * unit.heat_kw(kw)
        - per_hour
        for kw in (unit.min_kw, unit.capacity_kw)
    ]
    run, rest = limits.on_slots, limits.off_slots
    late = (run - 1) * np.max(idling, initial=0.0) + (rest - 1) * np.max(missed, initial=0.0)
    return float(unit.start_cost * (2 + run // 2 + rest // 2) + late * site.slot_hours)
