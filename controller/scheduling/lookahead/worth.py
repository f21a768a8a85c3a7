"""What stored energy is worth to the days beyond the look-ahead.

Those days are taken to be like the ones in view.
"""

import numpy as np

from controller.scheduling.model import Floats, Inputs, Site

STORE_LAYERS = 8


def battery_values_per_kwh(site: Site, forecast: Inputs) -> Floats:
    """By battery: at the median price, between what a kWh in it fetches and what it costs."""
    prices = np.where(forecast.net_kw > 0, forecast.price_per_kwh, forecast.export_prices())
    price = float(np.median(prices))
    return np.array(
        [
            (price * b.discharge_efficiency - b.wear_per_kwh + price / b.charge_efficiency) / 2
            for b in site.batteries
        ]
    )


def store_values_per_kwh(site: Site, forecast: Inputs) -> Floats:
    """By equal layer of the heat store, from the bottom: the cost of the heat that it replaces.

    Every unit offers its heat in every slot, at its cost less its power's value. The demand takes
    the cheapest offers, and the last one taken sets the value. A store that is more than half full
    lowers that demand, and one that is less raises it.
    """
    assert site.store is not None
    hours, boiler_per_kwh = site.slot_hours, float(forecast.boiler_costs(site).min())
    costs, amounts_kwh = [np.array([boiler_per_kwh])], [np.array([np.inf])]
    per_kwh, per_hour = forecast.unit_costs(site), forecast.running_costs(site)
    left_kw = forecast.net_kw
    for index, unit in enumerate(site.units):
        if (heat_kw := unit.heat_kw(unit.capacity_kw)) <= 0:
            continue
        before_kw = forecast.net_kw if unit.is_heater else left_kw
        after_kw = before_kw - unit.power_ratio * unit.capacity_kw
        left_kw = left_kw if unit.is_heater else after_kw
        cost = per_kwh[:, index] * unit.capacity_kw + per_hour[:, index]
        costs.append((cost + _bill(forecast, after_kw) - _bill(forecast, before_kw)) / heat_kw)
        amounts_kwh.append(np.full(len(forecast), hours * heat_kw))
    offers = np.concatenate(costs)
    order = offers.argsort(kind="stable")
    offered_kwh = np.concatenate(amounts_kwh)[order].cumsum()

    demand_kwh, capacity_kwh = hours * float(forecast.heat_kw.sum()), site.store.capacity_kwh
    above_half = (np.arange(STORE_LAYERS) + 0.5) / STORE_LAYERS - 0.5
    # A store that holds several windows' demand evens out over as many.
    wanted_kwh = demand_kwh - above_half * min(capacity_kwh, demand_kwh)
    values = offers[order][offered_kwh.searchsorted(wanted_kwh)]
    kept = site.store.kept(hours)
    return np.asarray(kept * (np.maximum(values, 0.0) if site.heat_dump else values))


def _bill(forecast: Inputs, grid_kw: Floats) -> Floats:
    bought_kw = np.maximum(grid_kw - forecast.spare(), 0.0)
    return forecast.price_per_kwh * bought_kw + forecast.export_prices() * np.minimum(grid_kw, 0.0)
