"""Forecasts of a trace, made from no more than the daemon would have known."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from adapters.local_time import published_until
from adapters.trace import Trace
from config.schema import SiteConfig
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.series import Forecast, Series
from controller.scheduling.model import Inputs, net_demand_kw
from controller.site import with_dated_costs


def published_end(trace: Trace, index: int, zone: ZoneInfo) -> int:
    """The first slot whose price is not known at the start of slot `index`."""
    # Rounded up: in a zone such as India's, local midnight falls inside a slot.
    end = -((trace.start - published_until(trace.time_at(index), zone)) // trace.slot)
    return min(end, len(trace))


def signal_forecasts(config: SiteConfig, trace: Trace, slots: int) -> Callable[[int], Forecast]:
    """By trace index, the forecast of that many slots, from earlier rows and published prices."""
    zone = config.site.timezone
    forecaster = Forecaster(zone, trace.slot_minutes)
    no_weather = np.full(len(trace), np.nan)
    columns = (trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh)

    def forecast_at(index: int) -> Forecast:
        rows = slice(max(index - forecaster.history_slots, 0), index)
        past = Series(*(column[rows] for column in (*columns, no_weather, no_weather)))
        ahead = Series.unknown(slots)
        published = trace.price_per_kwh[index : published_end(trace, index, zone)][:slots]
        ahead.price_per_kwh[: len(published)] = published
        return forecaster.forecast(trace.time_at(index), past, ahead)

    return forecast_at


def learned_forecasts(
    config: SiteConfig, trace: Trace, lookahead_slots: int
) -> Callable[[int], Inputs]:
    """By trace index, what a policy sees of that slot and its look-ahead.

    The first row has no history. It is forecast as no demand, so no unit starts in it.
    """
    signals_at = signal_forecasts(config, trace, lookahead_slots + 1)

    def forecast_at(index: int) -> Inputs:
        forecast = signals_at(index)
        net_kw, heat_kw = net_demand_kw(forecast.load_kw, forecast.wind_kw), forecast.heat_kw
        if index == 0:
            net_kw, heat_kw = np.zeros((2, lookahead_slots + 1))
        inputs = Inputs(net_kw, heat_kw, forecast.price_per_kwh)
        return with_dated_costs(inputs, config, trace.time_at(index))

    return forecast_at
