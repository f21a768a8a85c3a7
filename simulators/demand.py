"""Load, wind, heat and price at any moment, from a trace or made up as time goes."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from adapters.trace import Trace
from config.schema import SiteConfig
from simulators.synthetic import synthetic_sun_kw, synthetic_trace

_SYNTHETIC_SLOTS = 2000


class Demand(NamedTuple):
    load_kw: float
    wind_kw: float
    heat_kw: float
    price_per_kwh: float
    export_price_per_kwh: float | None
    fuel_price_per_kwh: float | None
    solar_kw: float
    """The part of `wind_kw` that the site's solar meters show."""


def repeat_period(trace: Trace) -> timedelta:
    """How much of a trace is repeated outside it: what keeps season, weekday or hour in place."""
    length = trace.end - trace.start
    periods = (timedelta(weeks=52), timedelta(weeks=1), timedelta(days=1), trace.slot)
    return next(length - length % period for period in periods if period <= length)


class Replay:
    """A trace as steps. Without one, an endless synthetic trace."""

    def __init__(self, config: SiteConfig, trace: Trace | None, seed: int):
        self._config = config
        self._seed = seed
        self._endless = trace is None
        self._trace = trace
        # The last answer, and the time for which it holds.
        self._held: tuple[float, float, Demand] | None = None

    def at(self, now_s: float) -> Demand:
        if self._held is None or not self._held[0] <= now_s < self._held[1]:
            self._held = self._look_up(now_s)
        return self._held[2]

    def _look_up(self, now_s: float) -> tuple[float, float, Demand]:
        now = datetime.fromtimestamp(now_s, UTC)
        trace = self._trace
        if trace is None or (self._endless and not trace.start <= now < trace.end):
            trace = self._trace = synthetic_trace(self._config, now, _SYNTHETIC_SLOTS, self._seed)
        index = trace.index_at(now)
        begins_s = trace.time_at(index).timestamp()
        if not 0 <= index < len(trace):
            index %= repeat_period(trace) // trace.slot
        columns = (trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh)
        load_kw, wind_kw, heat_kw, price = (float(column[index]) for column in columns)
        sold, fuel, energy = (
            None if column is None or math.isnan(column[index]) else float(column[index])
            for column in (
                trace.export_price_per_kwh,
                trace.fuel_price_per_kwh,
                trace.energy_price_per_kwh,
            )
        )
        if sold is None and (export := self._config.grid.export):
            sold = export.price_per_kwh + export.market_share * (
                price if energy is None else energy
            )
        solar_kw = self._solar_kw(wind_kw, datetime.fromtimestamp(begins_s, UTC))
        demand = Demand(load_kw, wind_kw, heat_kw, price, sold, fuel, solar_kw)
        return begins_s, begins_s + trace.slot.total_seconds(), demand

    def _solar_kw(self, supply_kw: float, start: datetime) -> float:
        """A trace has one column for wind and sun, so a site with both gets a made-up split."""
        if self._config.signals.solar and not self._config.signals.wind:
            return supply_kw
        return min(float(synthetic_sun_kw(self._config, start, 1, self._seed)[0]), supply_kw)
