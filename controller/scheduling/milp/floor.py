"""A bound on the cost that needs no solver: the merit order of each slot on its own."""

import numpy as np

from controller.scheduling.model import Floats, Inputs, Site


def merit_order_cost(site: Site, inputs: Inputs, stored_kwh: float) -> float:
    """Without starts, ramps, minimum times, peaks or the batteries' levels."""
    boiler_per_kwh = inputs.boiler_costs(site)
    free_heat = _at_heat_price(site, inputs, 0 * boiler_per_kwh)
    if site.store is None:
        by_slot = np.maximum(_at_heat_price(site, inputs, boiler_per_kwh), free_heat)
        return site.slot_hours * float(by_slot.sum())
    # A store gains nothing from moving heat that has one price throughout.
    least = float(boiler_per_kwh.min())
    dear_heat = _at_heat_price(site, inputs, np.full(len(inputs), least))
    hours = site.slot_hours
    return max(hours * float(dear_heat.sum()) - least * stored_kwh, hours * float(free_heat.sum()))


def _at_heat_price(site: Site, inputs: Inputs, heat_per_kwh: Floats) -> Floats:
    """By slot, the least cost an hour if heat were traded at a price up to the boiler's."""
    capacity_kw, min_kw, heat_ratio, offset_kw, power_ratio = (
        np.array([getattr(unit, name) for unit in site.units], dtype=float)
        for name in ("capacity_kw", "min_kw", "heat_ratio", "heat_offset_kw", "power_ratio")
    )
    per_kwh = inputs.unit_costs(site) - np.outer(heat_per_kwh, heat_ratio)
    per_hour = inputs.running_costs(site) - np.outer(heat_per_kwh, offset_kw)
    full_load = per_kwh + per_hour / capacity_kw
    order = full_load.argsort(axis=1)
    enough = (capacity_kw * (power_ratio > 0))[order].cumsum(axis=1) >= inputs.net_kw[:, None]
    ranked = np.where(enough, np.take_along_axis(full_load, order, 1), np.inf)
    marginal = ranked.min(axis=1, initial=np.inf)

    def at_power_price(price: Floats) -> Floats:
        margin = np.outer(price, power_ratio) - per_kwh
        gain = np.maximum(margin * capacity_kw, margin * min_kw) - per_hour
        profit = np.maximum(gain, 0.0).sum(axis=1)
        for battery in site.batteries:
            selling = (price - battery.wear_per_kwh) * battery.discharge_kw
            profit += np.maximum(np.maximum(selling, -price * battery.charge_kw), 0.0)
        power = price * inputs.net_kw - np.maximum(price, 0.0) * inputs.spare()
        return np.asarray(power + heat_per_kwh * inputs.heat_kw - profit)

    # The two are the same, unless a sale earns more than a purchase costs.
    buy, sell = inputs.price_per_kwh, inputs.export_prices()
    return np.minimum(
        at_power_price(np.minimum(np.maximum(marginal, sell), buy)),
        at_power_price(np.maximum(np.minimum(marginal, buy), sell)),
    )
