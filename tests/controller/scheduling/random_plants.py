"""Random whole plants, and a slot-by-slot account of one that shares no code with the product."""

import math
from dataclasses import replace

import numpy as np

from controller.scheduling.model import Battery, DemandCharge, Store, Unit
from tests.controller.scheduling.stories import pick, random_inputs, random_site


def random_plant(random, most_units=2):
    site = random_site(random, most_units)
    units = [
        replace(
            unit,
            heat_offset_kw=pick(random, 0.0, 40.0) * bool(unit.heat_ratio),
            max_starts_per_day=pick(random, None, None, 1, 2),
        )
        for unit in site.units
    ]
    if pick(random, True, False):
        heater = Unit("heater", 300, 0.01, pick(random, 0, 2), pick(random, 0, 5), 1.0)
        ratio, min_kw = pick(random, 0.0, -1.0, -0.3), pick(random, 0, 100)
        units.append(replace(heater, power_ratio=ratio, min_kw=min_kw, min_on_hours=min_kw / 50))
    rates = pick(random, math.inf, 200.0), pick(random, math.inf, 150.0)
    store = Store(900, pick(random, 0, 0.05), *rates, pick(random, 0, 300, 900))
    battery = Battery("b", 400, 200, 300, 0.9, 0.8, pick(random, 0, 0.02), pick(random, 0, 400))
    return replace(
        site,
        units=tuple(units),
        store=pick(random, None, store, store),
        batteries=(battery, replace(battery, name="c"))[: pick(random, 0, 1, 1, 2)],
        demand_charges=(DemandCharge(2.0), DemandCharge(0.3, "year"))[: pick(random, 0, 1, 2)],
    )


def plant_inputs(random, site, slots):
    """With surplus wind, negative prices, export dearer than import, and days of five slots."""
    inputs = random_inputs(random, site, slots)
    net_kw, slot = inputs.net_kw - pick(random, 0, 250), np.arange(slots)
    charges = len(site.demand_charges)
    inputs = replace(
        inputs,
        day=slot // 5,
        period=np.array([slot // 7, 0 * slot]).T[:, :charges],
        charged=np.array([slot % 4 > 0, slot >= 0]).T[:, :charges],
    )
    if pick(random, True, True, False):
        export_price = inputs.price_per_kwh + random.choice([-0.05, -0.05, 0, 0.04], slots)
        return replace(inputs, net_kw=net_kw, export_price_per_kwh=export_price)
    return replace(inputs, net_kw=net_kw.clip(min=0), spare_kw=(-net_kw).clip(min=0))


def by_hand(site, inputs, schedule):
    """For each slot: cost, grid power, boiler heat, dumped heat, and each store's level."""
    hours, store, rows, peaks = site.slot_hours, site.store, [], {}
    level = store.initial_kwh if store else 0.0
    charge = [battery.initial_kwh for battery in site.batteries]
    for t in range(len(inputs)):
        spare = 0.0 if inputs.spare_kw is None else inputs.spare_kw[t]
        grid, surplus, cost = inputs.net_kw[t] - spare, -inputs.heat_kw[t], 0.0
        for i, unit in enumerate(site.units):
            on, kw = schedule.on[t, i], schedule.output_kw[t, i]
            grid -= unit.power_ratio * kw
            surplus += unit.heat_ratio * kw + unit.heat_offset_kw * on
            cost += hours * (unit.cost_per_kwh * kw + unit.running_cost_per_hour * on)
            cost += unit.start_cost * (on and not (t and schedule.on[t - 1, i]))
        for i, battery in enumerate(site.batteries):
            kw = 0.0 if schedule.battery_kw is None else schedule.battery_kw[t, i]
            grid -= kw
            charge[i] -= hours * max(kw, 0) / battery.discharge_efficiency
            charge[i] += hours * max(-kw, 0) * battery.charge_efficiency
            cost += hours * max(kw, 0) * battery.wear_per_kwh
        if store:
            level *= (1 - store.loss_per_hour) ** hours
            flow = min(surplus, store.charge_kw, (store.capacity_kwh - level) / hours)
            flow = max(flow, -store.discharge_kw, -level / hours)
            level, surplus = level + flow * hours, surplus - flow
        price = inputs.price_per_kwh[t]
        cost += hours * (price * max(grid, 0) + site.boiler_cost_per_kwh * max(-surplus, 0))
        if inputs.export_price_per_kwh is None:
            cost -= hours * min(price, 0) * max(-grid - spare, 0)
        else:
            cost -= hours * inputs.export_price_per_kwh[t] * max(-grid, 0)
        for i, demand_charge in enumerate(site.demand_charges):
            key = (i, inputs.period[t, i])
            if inputs.charged[t, i] and grid > peaks.get(key, 0):
                cost += demand_charge.price_per_kw * (grid - peaks.get(key, 0))
                peaks[key] = grid
        rows.append([cost, grid, max(-surplus, 0), max(surplus, 0), level, *charge])
    return np.array(rows).T
