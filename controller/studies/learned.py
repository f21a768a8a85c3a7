"""Forecasts of a trace, made from no more than the daemon would have known."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from adapters.local_time import published_until
from adapters.trace import Trace
from config.schema import SiteConfig
from controller.forecasting.following import followed
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.series import Forecast, Series
from controller.outlook import PeakOutlook
from controller.scheduling.model import Floats, Inputs, is_plain
from controller.site import scheduling_site, site_inputs, trace_inputs

_FOLLOWING_DAYS = 7


def published_end(trace: Trace, index: int, zone: ZoneInfo) -> int:
    """The first slot whose price is not known at the start of slot `index`."""
    # Rounded up: in a zone such as India's, local midnight falls inside a slot.
    end = -((trace.start - published_until(trace.time_at(index), zone)) // trace.slot)
    return min(end, len(trace))


def signal_forecasts(config: SiteConfig, trace: Trace, slots: int) -> Callable[[int], Forecast]:
    """By trace index, the forecast of that many slots, from earlier rows and published prices."""
    zone = config.site.timezone
    forecaster = Forecaster(zone, trace.slot_minutes)
    past_at = _pasts(trace, forecaster.history_slots)

    def forecast_at(index: int) -> Forecast:
        ahead = Series.unknown(slots)
        published = trace.price_per_kwh[index : published_end(trace, index, zone)][:slots]
        ahead.price_per_kwh[: len(published)] = published
        return forecaster.forecast(trace.time_at(index), past_at(index), ahead)

    return forecast_at


def learned_forecasts(
    config: SiteConfig, trace: Trace, lookahead_slots: int
) -> Callable[[int], Inputs]:
    """By trace index, what a policy sees of that slot and its look-ahead.

    The export price is published with the buying price. The fuel price is that of the slot being
    decided.
    """
    slots, day = lookahead_slots + 1, timedelta(days=1) // trace.slot
    signals_at = signal_forecasts(config, trace, slots)

    def with_the_price(column: Floats | None, index: int, price_per_kwh: Floats) -> Floats | None:
        if column is None:
            return None
        first = max(index - _FOLLOWING_DAYS * day, 0)
        known = column[first : published_end(trace, index, config.site.timezone)]
        leader = np.concatenate([trace.price_per_kwh[first:index], price_per_kwh])
        return followed(known, leader, day)[index - first :]

    def forecast_at(index: int) -> Inputs:
        forecast, fuel = signals_at(index), trace.fuel_price_per_kwh
        load_kw, wind_kw, heat_kw = forecast.load_kw, forecast.wind_kw, forecast.heat_kw
        if index == 0:
            load_kw, wind_kw, heat_kw = np.repeat(_first_reading(config, trace), slots, axis=1)
            forecast = replace(forecast, load_kw=load_kw, wind_kw=wind_kw, heat_kw=heat_kw)
        price = forecast.price_per_kwh
        inputs = site_inputs(
            config,
            trace.time_at(index),
            load_kw,
            wind_kw,
            heat_kw,
            price,
            export_price_per_kwh=with_the_price(trace.export_price_per_kwh, index, price),
            energy_price_per_kwh=with_the_price(trace.energy_price_per_kwh, index, price),
            fuel_price_per_kwh=None if fuel is None else np.full(slots, fuel[index]),
        )
        return replace(
            inputs, net_spread_kw=forecast.net_spread_kw, heat_spread_kw=forecast.heat_spread_kw
        )

    return with_likely_peaks(config, trace, 0, forecast_at)


def with_likely_peaks(
    config: SiteConfig, trace: Trace, first: int, forecast_at: Callable[[int], Inputs]
) -> Callable[[int], Inputs]:
    """The forecasts, with what earlier rows say of each period's peak. Slot 0 is row `first`."""
    if not config.grid.demand_charges:
        return forecast_at
    outlook = PeakOutlook(config)
    past_at = _pasts(trace, outlook.history_slots)

    def informed_at(slot: int) -> Inputs:
        inputs, index = forecast_at(slot), first + slot
        likely_kw = outlook.likely_peaks(trace.time_at(index), past_at(index), inputs)
        return replace(inputs, likely_peak_kw=likely_kw)

    return informed_at


def _first_reading(config: SiteConfig, trace: Trace) -> Floats:
    """A column of the load, wind and heat that stand in for history in the first row.

    A new daemon begins from its live readings. So does a backtest that reads each slot's means for
    its corrections, since a blind slot could set a month's peak. Any other expects no demand.
    """
    if is_plain(scheduling_site(config), trace_inputs(config, trace, 0, 1)):
        return np.zeros((3, 1))
    return np.array([trace.load_kw[:1], trace.wind_kw[:1], trace.heat_kw[:1]])


def _pasts(trace: Trace, slots: int) -> Callable[[int], Series]:
    """By trace index, up to that many rows before it."""
    no_weather = np.full(len(trace), np.nan)
    signals = (trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh)
    columns = (*signals, no_weather, no_weather)
    return lambda index: Series(*(column[max(index - slots, 0) : index] for column in columns))
