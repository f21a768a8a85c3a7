"""Forecasts for the daemon, from its recent slots and its feeds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.feeds.prices import PriceBook
from adapters.feeds.weather import WeatherBook
from adapters.local_time import slot_start
from config.schema import SiteConfig
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.series import Series
from controller.history.records import ForecastRecord, SlotRecord
from controller.outlook import PeakOutlook
from controller.runtime.reading.averages import POWER_SIGNALS
from controller.scheduling.model import Floats, Inputs, Site
from controller.site import policy_settings, scheduling_site, site_inputs

SUPPLY_SIGNALS = ("wind", "solar", "battery")
_QUARTER = timedelta(minutes=15)
# The forecaster must not learn from its own forecasts.
_MOSTLY_ESTIMATED = 0.75


class Predictor:
    """Keeps the past by quarter-hour, so that the slot length may change."""

    def __init__(self, config: SiteConfig, prices: PriceBook, weather: WeatherBook) -> None:
        self._config, self._slot_minutes = config, config.site.slot_minutes
        self._peaks = PeakOutlook(config)
        self.lacking: list[str] = []
        """What the last forecast failed for."""
        self._slots = policy_settings(config).lookahead_slots + 1
        self._prices, self._weather = prices, weather
        self._forecaster = Forecaster(config.site.timezone, self._slot_minutes)
        self._signals = [name for name in POWER_SIGNALS if name in config.signals.names]
        self._last_kw: dict[str, float] = {}
        self.memory = self._forecaster.history_slots * timedelta(minutes=self._slot_minutes)
        self._past = np.full((6, self.memory // _QUARTER), np.nan)
        self._past_end: datetime | None = None

    def remember(self, slots: Iterable[SlotRecord]) -> None:
        """Add closed slots, oldest first."""
        for slot in slots:
            quarters = round(slot.site.slot_hours * 4)
            self._move_to(slot.start + quarters * _QUARTER)
            self._past[:, -quarters:] = np.array(_learnable(slot), dtype=float)[:, None]
            values = {name: getattr(slot, f"{name}_kw") for name in SUPPLY_SIGNALS}
            self._last_kw = {name: kw for name, kw in values.items() if kw is not None}

    def knows_price(self, start: datetime) -> bool:
        return not math.isnan(self._prices.prices(slot_start(start, self._slot_minutes), 1)[0])

    @property
    def corrections(self) -> int:
        return self._prices.corrections

    def site_at(self, start: datetime) -> Site:
        """With that slot's fuel and boiler costs."""
        return scheduling_site(self._config, start, self._fuel_price(start))

    def forecast(
        self, start: datetime, live_kw: Mapping[str, float], *, as_it_is: bool = False
    ) -> ForecastRecord | None:
        """None if a signal has never been seen. The live readings stand in for a missing slot.

        `as_it_is` takes them for this slot too, whose forecast has turned out wrong.
        """
        start = slot_start(start, self._slot_minutes)
        self._move_to(start)
        past = self._past.reshape(6, -1, self._slot_minutes // 15).mean(axis=2)
        live = {name: live_kw.get(name, math.nan) for name in self._signals}
        supply_kw = sum(live.get(name, 0.0) for name in SUPPLY_SIGNALS)
        present_kw = np.array([live["load"], supply_kw, live.get("heat", 0.0)])
        past[:3, -1] = np.where(np.isnan(past[:3, -1]), present_kw, past[:3, -1])
        prices = self._prices.prices(start, self._slots)
        temperature_c, wind_speed_m_per_s = self._weather.weather(start, self._slots)
        ahead = replace(
            Series.unknown(self._slots),
            price_per_kwh=prices,
            temperature_c=temperature_c,
            wind_speed_m_per_s=wind_speed_m_per_s,
        )
        made = self._forecaster.forecast(start, Series(*past), ahead)
        rows = np.array([made.load_kw, made.wind_kw, made.heat_kw, made.price_per_kwh])
        supplies = [name for name in SUPPLY_SIGNALS if math.isnan(live.get(name, 0.0))]
        by_row = zip((["load"], supplies, ["heat"], ["price"]), rows, strict=True)
        self.lacking = [name for names, row in by_row if np.isnan(row).any() for name in names]
        if not np.isfinite(rows).all():
            return None
        if as_it_is:
            rows[:3, 0] = np.where(np.isnan(present_kw), rows[:3, 0], present_kw)
        load_kw, wind_kw, heat_kw, price_per_kwh = map(tuple, rows.tolist())
        sold, fuel = self._prices.export_prices(start, rows[3]), self._fuel_prices(start)
        record = ForecastRecord(
            load_kw,
            wind_kw,
            heat_kw,
            price_per_kwh,
            published_prices=int(np.cumprod(~np.isnan(prices)).sum()),
            export_price_per_kwh=None if sold is None else tuple(sold.tolist()),
            fuel_price_per_kwh=fuel,
            net_spread_kw=tuple(made.net_spread_kw.round(1).tolist()),
            heat_spread_kw=tuple(made.heat_spread_kw.round(1).tolist()),
        )
        if not self._config.grid.demand_charges:
            return record
        inputs = forecast_inputs(self._config, start, record)
        likely_kw = self._peaks.likely_peaks(start, Series(*past), inputs)
        return replace(record, likely_peak_kw=() if likely_kw is None else _changes(likely_kw))

    def bridges_kw(self, forecast: ForecastRecord | None, index: int) -> dict[str, float | None]:
        """For each configured signal, what stands in for it in that slot of the forecast."""
        if forecast is None or not 0 <= index < len(forecast.load_kw):
            return dict.fromkeys(self._signals)
        # The supply is forecast as a whole, so all but its first signal stay as they were.
        supply = [name for name in self._signals if name in SUPPLY_SIGNALS]
        bridges = {name: self._last_kw.get(name, 0.0) for name in supply[1:]}
        if supply:
            bridges[supply[0]] = forecast.wind_kw[index] - sum(bridges.values())
        bridges |= {"load": forecast.load_kw[index], "heat": forecast.heat_kw[index]}
        return {name: bridges[name] for name in self._signals}

    def completed(
        self, slot: SlotRecord, forecast: ForecastRecord | None, index: int
    ) -> SlotRecord:
        """The slot with its price, or else the price's forecast, and its weather."""
        start = slot_start(slot.start, self._slot_minutes)
        price, estimated = _known(self._prices.prices(start, 1)[0]), slot.estimated
        if price is None and forecast is not None and 0 <= index < len(forecast.price_per_kwh):
            price = forecast.price_per_kwh[index]
            if index >= forecast.published_prices:
                estimated = {**estimated, "price": 1.0}
        temperature_c, wind_speed_m_per_s = self._weather.weather(start, 1)
        sold = self._prices.export_prices(start, np.array([price], dtype=float))
        return replace(
            slot,
            price_per_kwh=price,
            export_price_per_kwh=None if sold is None else _known(sold[0]),
            fuel_price_per_kwh=self._fuel_price(start),
            estimated=estimated,
            temperature_c=_known(temperature_c[0]),
            wind_speed_m_per_s=_known(wind_speed_m_per_s[0]),
        )

    def _fuel_prices(self, start: datetime) -> tuple[float | None, ...] | None:
        prices = self._prices.fuel_prices(start, self._slots)
        return None if prices is None else tuple(map(_known, prices))

    def _fuel_price(self, start: datetime) -> float | None:
        prices = self._prices.fuel_prices(slot_start(start, self._slot_minutes), 1)
        return None if prices is None else _known(prices[0])

    def _move_to(self, end: datetime) -> None:
        steps = (end - (self._past_end or end)) // _QUARTER
        self._past = np.roll(self._past, -steps, axis=1)
        self._past[:, slice(-steps, None) if steps > 0 else slice(-steps)] = np.nan
        self._past_end = end


def forecast_inputs(config: SiteConfig, start: datetime, forecast: ForecastRecord) -> Inputs:
    rows = forecast.load_kw, forecast.wind_kw, forecast.heat_kw, forecast.price_per_kwh
    sold, fuel = forecast.export_price_per_kwh, forecast.fuel_price_per_kwh
    inputs = site_inputs(
        config,
        start,
        *np.array(rows),
        export_price_per_kwh=None if sold is None else np.array(sold),
        fuel_price_per_kwh=None if fuel is None else np.array(fuel, dtype=float),
    )
    return forecast.with_doubts(inputs)


def _changes(likely_kw: Floats) -> tuple[tuple[int, tuple[tuple[float, ...], ...]], ...]:
    changed = np.flatnonzero((likely_kw[1:] != likely_kw[:-1]).any(axis=(1, 2))) + 1
    return tuple((n, tuple(map(tuple, likely_kw[n].tolist()))) for n in (0, *changed.tolist()))


def _learnable(slot: SlotRecord) -> list[float | None]:
    def unless_estimated(value: float | None, *signals: str) -> float | None:
        shares = (slot.estimated.get(signal, 0.0) for signal in signals)
        return None if max(shares) > _MOSTLY_ESTIMATED else value

    return [
        unless_estimated(slot.load_kw, "load"),
        unless_estimated(slot.supply_kw, *SUPPLY_SIGNALS),
        unless_estimated(slot.heat_kw, "heat"),
        unless_estimated(slot.price_per_kwh, "price"),
        slot.temperature_c,
        slot.wind_speed_m_per_s,
    ]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
