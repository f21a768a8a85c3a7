"""CHASE's worst case against Perfect Dispatch. docs/guarantees.md has the proof."""

import math
from dataclasses import dataclass

from controller.scheduling.limits import fleet_limits
from controller.scheduling.loss_bound import parts_with_memory
from controller.scheduling.model import Site
from controller.scheduling.site_limits import has_site_limits


@dataclass(frozen=True, slots=True)
class Bound:
    ratio: float | None
    """The most that CHASE can cost, as a multiple of Perfect Dispatch. None if none is claimed."""
    unmet: tuple[str, ...] = ()
    """The conditions that fail, each as a clause."""


def competitive_bound(
    site: Site, lowest_price_per_kwh: float, highest_price_per_kwh: float, *, sells: bool = False
) -> Bound:
    """The bound for a whole run with exact forecasts, steady costs and all units off at first."""
    if unmet := _unmet(site, lowest_price_per_kwh, sells):
        return Bound(None, unmet)
    unit = site.units[0]
    largest_kw = max(unit.capacity_kw for unit in site.units)
    worth_per_kwh = highest_price_per_kwh + unit.heat_ratio * site.boiler_cost_per_kwh
    full_load_per_kwh = unit.cost_per_kwh + unit.running_cost_per_hour / largest_kw
    alpha = full_load_per_kwh / worth_per_kwh if full_load_per_kwh < worth_per_kwh else 1.0
    slowness = max(_ramp_factor(site, worth_per_kwh), _delay_factor(site, worth_per_kwh))
    if math.isinf(slowness):
        return Bound(None, ("the units have ramp limits but no running cost",))
    return Bound((3 - 2 * alpha) * slowness)


def _unmet(site: Site, lowest_price_per_kwh: float, sells: bool) -> tuple[str, ...]:
    units, boiler_cost = site.units, site.boiler_cost_per_kwh
    kinds = {(u.cost_per_kwh, u.running_cost_per_hour, u.start_cost, u.heat_ratio) for u in units}
    failed = parts_with_memory(site) | {
        "power is sold": sells,
        "a unit has a heat offset": any(unit.heat_offset_kw for unit in units),
        "a price is negative": lowest_price_per_kwh < 0,
        "the units differ in their costs or heat ratio": len(kinds) > 1,
        "a unit has no start cost": any(unit.start_cost == 0 for unit in units),
        "a unit's heat alone is worth more than its fuel": any(
            unit.cost_per_kwh < unit.heat_ratio * boiler_cost for unit in units
        ),
        "a unit has a minimum load": any(unit.min_kw > 0 for unit in units),
        "the site has export, import or heat limits": has_site_limits(site),
    }
    return tuple(condition for condition, fails in failed.items() if fails)


def _ramp_factor(site: Site, worth_per_kwh: float) -> float:
    """r1: what ramps add to a slot in which a unit is wanted and on."""
    fuel, running = site.units[0].cost_per_kwh, site.units[0].running_cost_per_hour
    limits = fleet_limits(site)
    short_kw = max(own.capacity_kw - own.up_kw for own in limits)
    over_kw = max(own.capacity_kw - own.down_kw for own in limits)
    smallest_kw = min(own.capacity_kw for own in limits)
    return 1 + max(
        _share((worth_per_kwh - fuel) * short_kw, smallest_kw * fuel + running),
        _share(fuel * over_kw, running),
    )


def _delay_factor(site: Site, worth_per_kwh: float) -> float:
    """r2: what a late start and a late stop add, for each start cost."""
    unit, limits = site.units[0], fleet_limits(site)
    ramp_down_slots = max(math.ceil(own.capacity_kw / own.down_kw) - 1 for own in limits)
    on_slots = max(_binding(max(own.on_slots for own in limits)), ramp_down_slots)
    off_slots = _binding(max(own.off_slots for own in limits))
    worth_per_hour = max(own.capacity_kw for own in limits) * worth_per_kwh
    extra = unit.running_cost_per_hour * on_slots + worth_per_hour * (on_slots + off_slots)
    return 1 + extra * site.slot_hours / unit.start_cost


def _binding(minimum_slots: int) -> int:
    return minimum_slots if minimum_slots > 1 else 0


def _share(extra: float, base: float) -> float:
    if extra <= 0:
        return 0.0
    return extra / base if base > 0 else math.inf
