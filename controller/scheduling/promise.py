"""The amounts in the promise of `guarded`. docs/planning.md states it and proves it."""

import math

from controller.scheduling.limits import Limits, fleet_limits
from controller.scheduling.model import Site
from controller.scheduling.policy import State

_OVERDRAFT_HOURS = 2.0


def overdraft(site: Site) -> float:
    """D: how far the balance may fall below 0, and rise above it.

    An advisor that looks ahead pays for starts and ramps before CHASE does, and gains only later.
    So it may owe one start of every unit, and a short run of each at full load.
    """
    return sum(
        unit.start_cost
        + _OVERDRAFT_HOURS * (unit.running_cost_per_hour + unit.cost_per_kwh * unit.capacity_kw)
        for unit in site.units
    )


def rejoin_slots(limits: Limits) -> int:
    """N: the slots that a unit needs to come into step with its shadow."""
    range_kw = limits.capacity_kw - limits.min_kw
    ramp_slots = math.ceil(range_kw / limits.down_kw) + math.ceil(range_kw / limits.up_kw)
    shorter = min(limits.on_slots, limits.off_slots)
    return ramp_slots + (shorter + 1) * (limits.on_slots + limits.off_slots) + shorter


def allowance(site: Site, real: State, shadow: State, price_per_kwh: float) -> float:
    """A: the most that it can be worth that two states differ in their stores and peaks.

    A kWh in a store has a value, and so has the room for one, so the sign does not matter.
    """
    batteries = zip(real.batteries_of(site), shadow.batteries_of(site), strict=True)
    return _worth(
        site,
        abs(real.store_kwh - shadow.store_kwh),
        [abs(ours.level_kwh - twin.level_kwh) for ours, twin in batteries],
        [abs(ours.kw - twin.kw) for ours, twin in zip(real.peaks, shadow.peaks, strict=False)],
        price_per_kwh,
    )


def guard_constant(site: Site, price_limit_per_kwh: float) -> float:
    """K in the promise, for buying and selling prices no further from 0 than the limit."""
    hours, batteries = site.slot_hours, site.batteries
    # A kWh more in one slot may raise every peak.
    power_per_kwh = price_limit_per_kwh + sum(c.price_per_kw for c in site.demand_charges) / hours
    swing_kw = sum(battery.charge_kw + battery.discharge_kw for battery in batteries)
    constant = overdraft(site) + hours * swing_kw * power_per_kwh
    constant += hours * sum(battery.wear_per_kwh * battery.discharge_kw for battery in batteries)
    for unit, limits in zip(site.units, fleet_limits(site), strict=True):
        swing_kw += abs(unit.power_ratio) * unit.capacity_kw
        heat_per_kwh = unit.heat_ratio * site.boiler_cost_per_kwh
        per_kwh = abs(unit.power_ratio) * power_per_kwh + max(unit.cost_per_kwh, heat_per_kwh)
        per_hour = unit.running_cost_per_hour + abs(unit.heat_offset_kw) * site.boiler_cost_per_kwh
        stake = hours * (per_hour + unit.capacity_kw * per_kwh)
        constant += (rejoin_slots(limits) + 1) * stake + 2 * unit.start_cost
    widest = (
        site.store.capacity_kwh if site.store else 0.0,
        [battery.capacity_kwh for battery in batteries],
        [swing_kw] * len(site.demand_charges),
    )
    return (
        constant + _worth(site, *widest, price_limit_per_kwh) + _worth(site, *widest, power_per_kwh)
    )


def _worth(
    site: Site, store_kwh: float, battery_kwh: list[float], peak_kw: list[float], price: float
) -> float:
    # Where heat may not be dumped, room in the store lets power be made, or used.
    power_per_heat = [
        abs(unit.power_ratio) * unit.capacity_kw / heat_kw
        for unit in site.units
        if (heat_kw := unit.heat_kw(unit.capacity_kw)) > 0 and not site.heat_dump
    ]
    worth = store_kwh * (site.boiler_cost_per_kwh + price * max(power_per_heat, default=0.0))
    for battery, kwh in zip(site.batteries, battery_kwh, strict=True):
        worth += kwh * price / battery.charge_efficiency
    charges = zip(site.demand_charges, peak_kw, strict=False)
    return worth + sum(charge.price_per_kw * kw for charge, kw in charges)
