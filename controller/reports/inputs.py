"""The scheduler's inputs for recorded slots, with the site as it was then."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from config.plant import DemandChargeConfig
from config.schema import SiteConfig
from controller.history.records import ForecastRecord, SlotRecord
from controller.scheduling.model import Floats, Inputs, Site
from controller.site import site_inputs


def measured_inputs(config: SiteConfig, records: Sequence[SlotRecord]) -> Inputs:
    """Of unbroken slots that have all their values."""
    sites = [record.site for record in records]
    return replace(
        dated_inputs(config, sites[0], records[0].start, measured_signals(records)),
        boiler_cost_per_kwh=np.array([site.boiler_cost_per_kwh for site in sites]),
        unit_cost_per_kwh=np.array([[u.cost_per_kwh for u in site.units] for site in sites]),
        running_cost_per_hour=np.array(
            [[unit.running_cost_per_hour for unit in site.units] for site in sites]
        ),
    )


def measured_signals(records: Sequence[SlotRecord]) -> Floats:
    """Rows of load, supply, heat, price and export price. The last is NaN if there is none."""
    rows = [
        (r.load_kw, r.supply_kw, r.heat_kw, r.price_per_kwh, r.export_price_per_kwh)
        for r in records
    ]
    return np.array(rows, dtype=float).T


def forecast_signals(forecast: ForecastRecord) -> Floats:
    """The same rows, as they were foreseen."""
    sold = forecast.export_price_per_kwh or [np.nan] * len(forecast.load_kw)
    rows = forecast.load_kw, forecast.wind_kw, forecast.heat_kw, forecast.price_per_kwh, sold
    return np.array(rows, dtype=float)


def dated_inputs(config: SiteConfig, site: Site, start: datetime, signals: Floats) -> Inputs:
    """Those signals with their calendar. No cost or price is taken from today's site file."""
    then = config.model_copy(
        update={
            "site": config.site.model_copy(update={"slot_minutes": round(site.slot_hours * 60)}),
            "grid": config.grid.model_copy(
                update={"export": None, "demand_charges": _charges(config, site)}
            ),
            "cost_changes": (),
        }
    )
    load_kw, supply_kw, heat_kw, price, export_price = signals
    sold = None if np.isnan(export_price).any() else export_price
    return site_inputs(then, start, load_kw, supply_kw, heat_kw, price, export_price_per_kwh=sold)


def _charges(config: SiteConfig, site: Site) -> tuple[DemandChargeConfig, ...]:
    """The history has a charge's price and period, and only the site file its hours."""
    today = config.grid.demand_charges
    return tuple(
        today[index]
        if index < len(today) and today[index].period == charge.period
        else DemandChargeConfig.model_validate({"price_per_kw": 0, "period": charge.period})
        for index, charge in enumerate(site.demand_charges)
    )
