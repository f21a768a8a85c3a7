"""What a larger heat store, a battery or a heater would have saved."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from config.errors import InputError
from controller.reports.wording import number
from controller.scheduling.cost import breaches
from controller.scheduling.model import Battery, Inputs, Site, Store, Unit
from controller.scheduling.perfect import Dispatch, perfect_dispatch
from controller.site import scheduling_site, trace_inputs
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.parallel import Progress
from controller.studies.experiments.setting import PD_GAP, Setting

PARTS = {"store": "kWh", "battery": "kWh", "heater": "kW"}

_MULTIPLES = (0.5, 1.0, 2.0, 4.0)
_LOSS_PER_HOUR = 0.002
_EFFICIENCY = 0.95
_LEAST_S, _WEEK_S = 20.0, 2.5
"""The time for each solve."""
_COLUMNS = (
    Column("part", "Part", "text"),
    Column("size_unit", "In", "text"),
    Column("added", "Added", "fine"),
    Column("cost", "Cost"),
    Column("saving", "Saving"),
    Column("saving_per_added", "Per kWh or kW", 2),
    Column("unproven", "Unproven"),
)


@dataclass(frozen=True, slots=True)
class Equipment:
    """What is taken of a battery where the site has none, and of the added heater."""

    battery_hours: float
    wear_per_kwh: float
    cop: float


def size_study(
    setting: Setting, parts: Sequence[str], sizes: Sequence[float], equipment: Equipment
) -> Findings:
    """No `parts` means all that could be of use, and no `sizes` some that suit the site."""
    config, currency = setting.config, setting.config.site.currency
    site = scheduling_site(config, setting.trace.time_at(setting.first))
    inputs = trace_inputs(config, setting.trace, setting.first, setting.end)
    useless = {part: why for part in parts or PARTS if (why := _why_useless(part, site, inputs))}
    if parts and useless:
        raise InputError("; ".join(f"--part {part}: {why}" for part, why in useless.items()))
    curves = {
        part: sorted(set(sizes)) or _suitable(part, site, inputs)
        for part in parts or PARTS
        if part not in useless
    }
    cases = [(part, size) for part, own in curves.items() for size in own]
    plants = [(site, inputs), *(_enlarged(site, inputs, *case, equipment) for case in cases)]
    solved = setting.run([partial(_solve, *plant) for plant in plants])
    today, *others = solved
    savings = {
        case: round(today.cost - each.cost, 2) + 0.0
        for case, each in zip(cases, others, strict=True)
    }
    rows = [
        (part, PARTS[part], size, each.cost, saving, saving / size, each.cost - each.lower_bound)
        for ((part, size), saving), each in zip(savings.items(), others, strict=True)
    ]
    as_it_is = ("none", "", 0.0, today.cost, 0.0, None, today.cost - today.lower_bound)
    panels = [
        Panel(
            f"{'A larger' if _has(part, site) else 'An added'} {part}",
            f"{PARTS[part]} added",
            f"Saving, {currency}",
            [0.0, *own],
            {"saving against the plant as it is": [0.0, *(savings[part, size] for size in own)]},
        )
        for part, own in curves.items()
    ]
    days = (setting.end - setting.first) / setting.slots_per_day
    notes = [
        f"These are Perfect Dispatch's savings in {number(days)} days, before the part's price.",
        "A policy, which does not know the future, captures less.",
        "Each cost may be above the least possible one by what is unproven.",
        *(_assumed(part, site, equipment, currency) for part in curves),
        *(f"No {part} is tried: {why}." for part, why in useless.items()),
    ]
    if site.demand_charges and days < 28:
        notes.append("So short a range pays a whole demand charge, which flatters what cuts peaks.")
    pairs = zip(plants, solved, strict=True)
    if any(breaches(*plant, each.schedule).total_kwh for plant, each in pairs):
        notes.append("A site limit is breached in some cases, which costs nothing here.")
    table = Table("size", f"Against the plant as it is, {currency}", _COLUMNS, [as_it_is, *rows])
    title = f"What more plant would have saved, {setting.span()}"
    return Findings(title, [table], panels, notes, one_scale=True)


def _solve(site: Site, inputs: Inputs, *, progress: Progress) -> Dispatch:
    seconds = _LEAST_S + _WEEK_S * len(inputs) * site.slot_hours / 168
    return perfect_dispatch(
        site, inputs, gap=PD_GAP, time_limit_s=seconds, clock=time.process_time, progress=progress
    )


def _has(part: str, site: Site) -> bool:
    return bool({"store": site.store, "battery": site.batteries}.get(part))


def _why_useless(part: str, site: Site, inputs: Inputs) -> str | None:
    if part != "battery" and not inputs.heat_kw.any():
        return "the trace has no heat demand in this range"
    if part == "store" and not any(unit.heat_kw(unit.capacity_kw) for unit in site.units):
        return "no unit of this site makes heat"
    return None


def _suitable(part: str, site: Site, inputs: Inputs) -> list[float]:
    """From a round figure near what the site has, or near what it uses in an hour or two."""
    heat_kw = float(inputs.heat_kw.mean())
    if part == "heater":
        base = heat_kw / 2
    elif part == "store":
        base = max(site.store.capacity_kwh if site.store else 0.0, 2 * heat_kw)
    elif site.batteries:
        base = site.batteries[0].capacity_kwh
    else:
        made_kw = sum(unit.capacity_kw for unit in site.units if not unit.is_heater)
        base = max(float(np.abs(inputs.net_kw).mean()), made_kw / 2, 1.0)
    base = round(base, -math.floor(math.log10(base)))
    return [multiple * base for multiple in _MULTIPLES]


def _enlarged(
    site: Site, inputs: Inputs, part: str, size: float, equipment: Equipment
) -> tuple[Site, Inputs]:
    if part == "store":
        store = site.store or Store(0.0, _LOSS_PER_HOUR)
        return replace(site, store=replace(store, capacity_kwh=store.capacity_kwh + size)), inputs
    if part == "battery":
        kw, wear = size / equipment.battery_hours, equipment.wear_per_kwh
        battery = Battery("added", size, kw, kw, _EFFICIENCY, _EFFICIENCY, wear)
        for own in site.batteries[:1]:
            times = 1 + size / own.capacity_kwh
            battery = replace(
                own,
                capacity_kwh=times * own.capacity_kwh,
                charge_kw=times * own.charge_kw,
                discharge_kw=times * own.discharge_kw,
            )
        return replace(site, batteries=(battery, *site.batteries[1:])), inputs
    heater = Unit("added", size, 0.0, heat_ratio=1.0, power_ratio=-1 / equipment.cop)
    one_more = ((0, 0), (0, 1))
    return replace(site, units=(*site.units, heater)), replace(
        inputs,
        unit_cost_per_kwh=np.pad(inputs.unit_costs(site), one_more),
        running_cost_per_hour=np.pad(inputs.running_costs(site), one_more),
    )


def _assumed(part: str, site: Site, equipment: Equipment, currency: str) -> str:
    if part == "heater":
        return (
            f"The heater's size is its heat. It has a cop of {equipment.cop:g} and no minimum load."
        )
    if part == "store":
        if site.store:
            return "The store keeps its rates and its share of loss."
        return f"The store loses {_LOSS_PER_HOUR:.1%} of its heat an hour."
    if site.batteries:
        return f"The power of {site.batteries[0].name} grows with its capacity."
    return (
        f"The battery fills in {equipment.battery_hours:g} h, is {_EFFICIENCY:.0%} efficient each "
        f"way, and wears by {equipment.wear_per_kwh:g} {currency} a kWh."
    )
