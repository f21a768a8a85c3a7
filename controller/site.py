"""From a site file to the scheduler's terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import get_args

import numpy as np

from adapters.local_time import day_start
from adapters.trace import Trace
from config.feeds import Weekday
from config.plant import DemandChargeConfig
from config.schema import SiteConfig
from controller.scheduling.model import (
    Battery,
    Bools,
    DemandCharge,
    Floats,
    Inputs,
    Ints,
    Site,
    Store,
    Unit,
)
from controller.scheduling.policy import Peak, PolicySettings


@dataclass(frozen=True, slots=True)
class _Costs:
    boiler_per_kwh: float
    per_kwh: list[float]
    per_hour: list[float]


def scheduling_site(
    config: SiteConfig, at: datetime | None = None, fuel_price: float | None = None
) -> Site:
    """The site, with the costs in force `at` that time, or else those before any change.

    `fuel_price` is a billed price per kWh, which outranks the site file's.
    """
    costs = _costs_at(config, at, fuel_price)
    units = tuple(
        Unit(
            name=unit.name,
            capacity_kw=unit.capacity_kw,
            cost_per_kwh=per_kwh,
            running_cost_per_hour=per_hour,
            start_cost=unit.start_cost,
            heat_ratio=unit.heat_ratio,
            min_kw=unit.least_kw,
            ramp_up_kw_per_hour=_limit(unit.ramp_up_kw_per_hour),
            ramp_down_kw_per_hour=_limit(unit.ramp_down_kw_per_hour),
            min_on_hours=unit.min_on_hours,
            min_off_hours=unit.min_off_hours,
            heat_offset_kw=unit.heat_offset_kw,
            power_ratio=unit.power_ratio,
            max_starts_per_day=unit.max_starts_per_day,
        )
        for unit, per_kwh, per_hour in zip(config.units, costs.per_kwh, costs.per_hour, strict=True)
    )
    batteries = tuple(
        Battery(
            name=battery.name,
            capacity_kwh=battery.capacity_kwh,
            charge_kw=battery.charge_kw,
            discharge_kw=battery.discharge_kw,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            wear_per_kwh=battery.wear_per_kwh,
            initial_kwh=battery.initial_kwh,
        )
        for battery in config.batteries
    )
    store = None
    if tank := config.heat.store:
        rates_kw = _limit(tank.charge_kw), _limit(tank.discharge_kw)
        store = Store(tank.capacity_kwh, tank.loss_per_hour, *rates_kw, tank.initial_kwh)
    return Site(
        units=units,
        boiler_cost_per_kwh=costs.boiler_per_kwh,
        slot_hours=config.site.slot_minutes / 60,
        heat_dump=config.heat.dump,
        export_limit_kw=_limit(config.grid.export_limit_kw),
        import_limit_kw=_limit(config.grid.import_limit_kw),
        boiler_capacity_kw=_limit(config.heat.boiler_capacity_kw),
        batteries=batteries,
        store=store,
        demand_charges=tuple(
            DemandCharge(charge.price_per_kw, charge.period)
            for charge in config.grid.demand_charges
        ),
        currency=config.site.currency,
    )


def policy_settings(config: SiteConfig, name: str | None = None) -> PolicySettings:
    """For the site file's policy, or the one named."""
    policy, site = config.policy, scheduling_site(config)
    name, hours = name or policy.name, policy.lookahead_hours
    if "lookahead_hours" not in policy.model_fields_set and _needs_two_days(site, name):
        hours *= 2
    return PolicySettings(name, site.slots(hours), policy.tolerance, policy.solver_time_limit_s)


def _needs_two_days(site: Site, policy_name: str) -> bool:
    """A large store carries heat into the next day. A dear start takes days to earn.

    CHASE's running sum carries that over, but a plan must see it.
    """
    heat_kw = sum(unit.heat_kw(unit.capacity_kw) for unit in site.units)
    if site.store and site.store.capacity_kwh > 4 * heat_kw:
        return True
    return policy_name in ("mpc", "guarded") and any(
        unit.start_cost > 2 * (unit.running_cost_per_hour + unit.cost_per_kwh * unit.capacity_kw)
        for unit in site.units
    )


def site_inputs(
    config: SiteConfig,
    start: datetime,
    load_kw: Floats,
    supply_kw: Floats,
    heat_kw: Floats,
    price_per_kwh: Floats,
    *,
    export_price_per_kwh: Floats | None = None,
    energy_price_per_kwh: Floats | None = None,
    fuel_price_per_kwh: Floats | None = None,
) -> Inputs:
    """Measurements or forecasts that begin at `start`, with all that the site file adds to them.

    `supply_kw` is what we do not command: wind and sun. The energy price is that before tariffs.
    """
    if export_price_per_kwh is None and (export := config.grid.export):
        market = price_per_kwh if energy_price_per_kwh is None else energy_price_per_kwh
        export_price_per_kwh = export.price_per_kwh + export.market_share * market
    net_kw, spare_kw = load_kw - supply_kw, None
    if export_price_per_kwh is None:
        net_kw, spare_kw = np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0)
    inputs = Inputs(
        net_kw, heat_kw, price_per_kwh, export_price_per_kwh=export_price_per_kwh, spare_kw=spare_kw
    )
    return with_dated_costs(
        _with_calendar(inputs, config, start), config, start, fuel_price_per_kwh
    )


def trace_inputs(
    config: SiteConfig, trace: Trace, first: int = 0, end: int | None = None
) -> Inputs:
    rows = trace.window(first, len(trace) if end is None else end)
    return site_inputs(
        config,
        rows.start,
        rows.load_kw,
        rows.wind_kw,
        rows.heat_kw,
        rows.price_per_kwh,
        export_price_per_kwh=rows.export_price_per_kwh,
        energy_price_per_kwh=rows.energy_price_per_kwh,
        fuel_price_per_kwh=rows.fuel_price_per_kwh,
    )


def with_dated_costs(
    inputs: Inputs, config: SiteConfig, start: datetime, fuel_price_per_kwh: Floats | None = None
) -> Inputs:
    """Inputs that begin at `start`, with each slot's fuel and boiler costs.

    Where `fuel_price_per_kwh` is NaN, the site file's price holds.
    """
    prices = fuel_price_per_kwh if config.fuel else None
    if not config.cost_changes and prices is None:
        return inputs
    slot = timedelta(minutes=config.site.slot_minutes)
    changes = [day_start(change.from_date, config.site.timezone) for change in config.cost_changes]
    firsts = {0, *(math.ceil((since - start) / slot) for since in changes)}
    if prices is not None:
        firsts.update((np.flatnonzero(prices[1:] != prices[:-1]) + 1).tolist())
    edges = [*sorted(first for first in firsts if 0 <= first < len(inputs)), len(inputs)]
    boiler = np.empty(len(inputs))
    per_kwh, per_hour = np.empty((2, len(inputs), len(config.units)))
    for first, end in pairwise(edges):
        price = None if prices is None or np.isnan(prices[first]) else float(prices[first])
        costs = _costs_at(config, start + first * slot, price)
        boiler[first:end] = costs.boiler_per_kwh
        per_kwh[first:end], per_hour[first:end] = costs.per_kwh, costs.per_hour
    return replace(
        inputs,
        boiler_cost_per_kwh=boiler,
        unit_cost_per_kwh=per_kwh,
        running_cost_per_hour=per_hour if config.fuel else None,
    )


def period_id(charge: DemandChargeConfig, day: date) -> int:
    """The number in `Inputs.period` of the billing period that holds that local day."""
    return day.year * 100 + (day.month if charge.period == "month" else 0)


def with_given_peaks(config: SiteConfig, peaks: Sequence[Peak], at: datetime) -> tuple[Peak, ...]:
    """The peaks by charge, each at least what the site file gives for the period of that time."""
    found = list(peaks)
    for index, charge in enumerate(config.grid.demand_charges[: len(found)]):
        period = period_id(charge, at.astimezone(config.site.timezone))
        if charge.peak_date and period_id(charge, charge.peak_date) == period:
            own_kw = found[index].kw * (found[index].period in (None, period))
            found[index] = Peak(max(own_kw, charge.peak_kw or 0.0), period)
    return tuple(found)


def _with_calendar(inputs: Inputs, config: SiteConfig, start: datetime) -> Inputs:
    slot, zone = timedelta(minutes=config.site.slot_minutes), config.site.timezone
    local = [(start + index * slot).astimezone(zone) for index in range(len(inputs))]
    day = np.array([moment.toordinal() for moment in local], dtype=np.int64)
    minute = np.array([moment.hour * 60 + moment.minute for moment in local], dtype=np.int64)
    if not (charges := config.grid.demand_charges):
        return replace(inputs, day=day, minute=minute)
    period = np.array([[period_id(charge, at) for at in local] for charge in charges]).T
    charged = np.array([_counted(charge, local, minute, slot) for charge in charges]).T
    return replace(inputs, day=day, minute=minute, period=period, charged=charged)


def _counted(
    charge: DemandChargeConfig, local: list[datetime], minute: Ints, slot: timedelta
) -> Bools:
    """The slots of which any part lies within the charge's times."""
    first, end = charge.minutes
    quarters = minute[:, None] + np.arange(0, slot // timedelta(minutes=1), 15)
    within = (quarters - first) % 1440 < ((end - first) % 1440 or 1440)
    counted: Bools = np.asarray(within.any(axis=1))
    if charge.weekdays:
        counted &= np.isin([get_args(Weekday)[at.weekday()] for at in local], charge.weekdays)
    if charge.months:
        counted &= np.isin([at.month for at in local], charge.months)
    return counted


def _costs_at(config: SiteConfig, at: datetime | None, fuel_price: float | None) -> _Costs:
    fuel, boiler = config.fuel, None
    stated: dict[str, float] = {}
    for change in sorted(config.cost_changes, key=lambda change: change.from_date):
        if at is None or at < day_start(change.from_date, config.site.timezone):
            break
        if fuel and change.fuel_price_per_kwh is not None:
            fuel = fuel.model_copy(update={"price_per_kwh": change.fuel_price_per_kwh})
            # What burns this fuel follows its price again.
            boiler = None if config.heat.boiler_efficiency else boiler
            burners = {unit.name for unit in config.units if unit.fuel_line}
            stated = {name: cost for name, cost in stated.items() if name not in burners}
        if fuel and (carbon := change.carbon_price_per_tonne) is not None:
            fuel = fuel.model_copy(update={"carbon_price_per_tonne": carbon})
        if change.boiler_cost_per_kwh is not None:
            boiler = change.boiler_cost_per_kwh
        if change.cost_per_kwh is not None:
            names = change.generators or [unit.name for unit in config.generators]
            stated.update(dict.fromkeys(names, change.cost_per_kwh))
    fuel_cost = 0.0
    if fuel:
        fuel_cost = fuel.cost_per_kwh(fuel.price_per_kwh if fuel_price is None else fuel_price)
    own = {unit.name: unit.costs_at(fuel_cost) for unit in config.units}
    return _Costs(
        config.heat.boiler_cost_at(fuel_cost) if boiler is None else boiler,
        [stated.get(name, per_kwh) for name, (per_kwh, _) in own.items()],
        [per_hour for _, per_hour in own.values()],
    )


def _limit(value: float | str | None) -> float:
    return math.inf if value is None or isinstance(value, str) else value
