"""The prices of power and fuel by slot, from whichever sources the site has."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from adapters.clock import Clock
from adapters.feeds.cache import FeedCache
from adapters.feeds.calendars import Calendar, StandingCalendar
from adapters.feeds.plausibility import Screen, plausible_range
from adapters.feeds.price_services import MARKET_TIME, mapped_service, named_service
from adapters.feeds.sources import FileSource, RegisterSource, Source, TariffSource, WebSource
from adapters.files.intervals import Floats
from adapters.files.options import ReadOptions
from adapters.local_time import DAY_AHEAD_PUBLICATION, slot_start
from adapters.tariffs import Tariff
from config.errors import InputError
from config.feeds import FuelFeed, PriceConfig
from config.schema import SiteConfig

_SHAPES_THE_CACHE = {"source", "zone", "url", "path", "mapping", "exchange_rates"}
_WATCHED_HOURS = 168
_FUEL_KEPT_DAYS = 400


class PriceBook:
    """Only `refresh` blocks or uses the network.

    A missing `[grid.price]`, secret or exchange rate is an InputError.
    """

    def __init__(self, config: SiteConfig, clock: Clock):
        price = config.grid.price
        if price is None or price.source is None:
            raise InputError("grid.price.source: is missing; it says where the prices come from")
        self._config, self._clock = config, clock
        self._tariff = Tariff(price, config.site.timezone, config.site.slot_minutes)
        self._source = _power_source(config, price, self._tariff, clock)
        fuel = config.fuel
        self._fuel = _fuel_source(config, fuel, clock) if fuel and fuel.has_feed else None
        self.corrections = 0
        """Rises when a price that was known for now or later changes."""

    def prices(self, start: datetime, slots: int) -> Floats:
        """Per kWh in the site's currency, with tariffs and taxes. NaN where unknown."""
        return self._tariff.with_charges(start, self._source.energy_prices(start, slots))

    def export_prices(self, start: datetime, price_per_kwh: Floats) -> Floats | None:
        """What sales earn in slots with those buying prices. None if the site sells nothing."""
        if (export := self._config.grid.export) is None:
            return None
        market = self._tariff.without_charges(start, price_per_kwh)
        # A fixed export price is known even where the market's is not.
        market = market if export.market_share else np.zeros(len(market))
        prices = np.round(export.price_per_kwh + export.market_share * market, 12)
        if not isinstance(self._source, FileSource):
            return prices
        stated = self._source.export_prices(start, len(prices))
        return np.where(np.isnan(stated), prices, stated)

    def fuel_prices(self, start: datetime, slots: int) -> Floats | None:
        """Per kWh as published, and NaN before the first. None if `[fuel]` has no feed."""
        return self._fuel.energy_prices(start, slots) if self._fuel else None

    def refresh(self) -> None:
        """Fetch whatever is due. Call it about every minute, from one thread."""
        start = slot_start(self._clock.now(), self._config.site.slot_minutes)
        for source in (self._source, self._fuel):
            if isinstance(source, FileSource | WebSource):
                before = self._ahead(source, start)
                source.refresh()
                same = np.isclose(before, self._ahead(source, start), rtol=1e-9, atol=1e-12)
                self.corrections += not (same | np.isnan(before)).all()

    def _ahead(self, source: Source, start: datetime) -> Floats:
        slots = _WATCHED_HOURS * 60 // self._config.site.slot_minutes
        sales = source.export_prices(start, slots) if isinstance(source, FileSource) else ()
        return np.append(source.energy_prices(start, slots), sales)

    def observe(self, at: datetime, price_per_kwh: float) -> None:
        """Take a reading of the signal `price`. Other sources than `modbus` ignore it."""
        if isinstance(self._source, RegisterSource):
            self._source.observe(at, price_per_kwh)

    @property
    def problem(self) -> str | None:
        """What an operator should act on."""
        fuel = self._fuel.problem() if self._fuel else None
        return "; ".join(filter(None, (self._source.problem(), fuel and f"fuel: {fuel}"))) or None


def _power_source(config: SiteConfig, price: PriceConfig, tariff: Tariff, clock: Clock) -> Source:
    site = config.site
    if price.price_per_kwh is not None:
        return TariffSource(tariff)
    limits = price.plausible_per_kwh or plausible_range(site.currency, price)
    screen = Screen(limits, "grid.price", site.timezone)
    if price.source == "modbus":
        return RegisterSource(site.slot_minutes, screen, clock)
    cache = FeedCache(config.storage.state_dir / "price-cache.json", _identity(config, price))
    calendar = Calendar(site.timezone, price.published_at, site.slot_minutes)
    if price.path:
        options = ReadOptions(zone=price.zone, decimal=price.decimal, date_order=price.date_order)
        return FileSource(price.path, options.for_site(config), calendar, cache, screen, clock)
    if price.url and price.mapping:
        service = mapped_service(price.url, price.mapping, price.token_secret, config, clock)
    else:
        service = named_service(price, site)
        published_at = price.published_at or DAY_AHEAD_PUBLICATION
        calendar = Calendar(MARKET_TIME, published_at, site.slot_minutes)
    return WebSource(service, calendar, cache, screen, clock)


def _fuel_source(config: SiteConfig, fuel: FuelFeed, clock: Clock) -> Source:
    site, path = config.site, config.storage.state_dir / "fuel-cache.json"
    limits = fuel.plausible_per_kwh or plausible_range(site.currency, config.grid.price, fuel=True)
    screen = Screen(limits, "fuel", site.timezone)
    cache = FeedCache(path, _identity(config, fuel), kept_days=_FUEL_KEPT_DAYS)
    calendar = StandingCalendar(site.timezone, None, site.slot_minutes)
    if fuel.url and fuel.mapping:
        service = mapped_service(fuel.url, fuel.mapping, fuel.token_secret, config, clock)
        return WebSource(replace(service, name="the fuel URL"), calendar, cache, screen, clock)
    assert fuel.path
    options = ReadOptions(decimal=fuel.decimal, date_order=fuel.date_order).for_site(config)
    return FileSource(fuel.path, options, calendar, cache, screen, clock, role="fuel_price")


def _identity(config: SiteConfig, feed: PriceConfig | FuelFeed) -> str:
    unused = None if feed.mapping and feed.mapping.where else {"mapping": {"where"}}
    return config.site.currency + feed.model_dump_json(include=_SHAPES_THE_CACHE, exclude=unused)
