"""When to charge and discharge: a merit order of the grid's and the generators' power."""

import numpy as np

from controller.scheduling.gains.grid import Grid
from controller.scheduling.gains.merit import Offers, clear
from controller.scheduling.model import Floats, Site, Store
from controller.scheduling.policy import State


def battery_plan(
    site: Site, state: State, grid: Grid, draw_kw: Floats, generators: Offers, held_kw: Floats
) -> tuple[Floats, Floats]:
    """By slot and battery, its power and what a stored kWh is worth.

    `draw_kw` is what the site would draw without them, and without the `generators`, whose offers
    are for an hour. `held_kw` is NaN where a battery is free. Each plans after those before it.
    """
    hours, power_kw = site.slot_hours, np.nan_to_num(held_kw)
    worth_per_kwh = np.zeros_like(power_kw)
    own_kw = generators.kwh.sum(axis=1)
    for index, battery in enumerate(site.batteries):
        free = np.isnan(held_kw[:, index])
        into, out_of = battery.charge_efficiency, battery.discharge_efficiency
        left_kw = draw_kw - power_kw.sum(axis=1)
        out_kw = (left_kw + site.export_limit_kw).clip(0, battery.discharge_kw) * free
        in_kw = (grid.most_draw_kw + own_kw - left_kw).clip(0, battery.charge_kw) * free
        bought = grid.offers(left_kw - own_kw - out_kw, left_kw + in_kw, site.export_limit_kw)
        supply = Offers.joined([bought, generators])
        # It is as if it always discharged in full, and could buy that back before it charges.
        idle_kw = own_kw + out_kw
        kept_back = Offers(
            (supply.price_per_kwh - battery.wear_per_kwh) * out_of,
            supply.between(own_kw, idle_kw) * hours / out_of,
        )
        charged = Offers(
            supply.price_per_kwh / into, supply.between(idle_kw, idle_kw + in_kw) * hours * into
        )
        demand_kwh, level_kwh = out_kw * hours / out_of, state.batteries[index].level_kwh
        offers = Offers.joined([kept_back, charged])
        # A charge can be kept for nothing, so it never pays to be rid of what is left at the end.
        cleared = clear(offers, demand_kwh, Store(battery.capacity_kwh), level_kwh, hours, 0.0)
        fall_kw = (demand_kwh - cleared.taken_kwh.sum(axis=1)) / hours
        power_kw[:, index] += np.where(fall_kw > 0, fall_kw * out_of, fall_kw / into)
        worth_per_kwh[:, index] = cleared.worth_per_kwh
    return power_kw, worth_per_kwh
