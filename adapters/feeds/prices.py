"""The grid price by slot, from whichever source the site has."""

from datetime import datetime

from adapters.clock import Clock
from adapters.feeds.cache import FeedCache
from adapters.feeds.price_services import MARKET_TIME, mapped_service, named_service
from adapters.feeds.sources import (
    Calendar,
    FileSource,
    RegisterSource,
    Source,
    TariffSource,
    WebSource,
)
from adapters.files.intervals import Floats
from adapters.files.options import ReadOptions
from adapters.local_time import DAY_AHEAD_PUBLICATION
from adapters.tariffs import Tariff
from config.errors import InputError
from config.feeds import PriceConfig
from config.schema import SiteConfig

_SHAPES_THE_CACHE = {"source", "zone", "url", "path", "mapping", "exchange_rates"}


class PriceBook:
    """Only `refresh` blocks or uses the network.

    A missing `[grid.price]`, secret or exchange rate is an InputError.
    """

    def __init__(self, config: SiteConfig, clock: Clock):
        price = config.grid.price
        if price is None or price.source is None:
            raise InputError("grid.price.source: is missing; it says where the prices come from")
        self._tariff = Tariff(price, config.site.timezone, config.site.slot_minutes)
        self._source: Source
        if price.price_per_kwh is not None:
            self._source = TariffSource(self._tariff)
        elif price.source == "modbus":
            self._source = RegisterSource(config.site.slot_minutes, clock)
        else:
            self._source = _cached_source(config, price, clock)

    def prices(self, start: datetime, slots: int) -> Floats:
        """Per kWh in the site's currency, with tariffs and taxes. NaN where unknown."""
        return self._tariff.with_charges(start, self._source.energy_prices(start, slots))

    def refresh(self) -> None:
        """Fetch whatever is due. Call it about every minute, from one thread."""
        self._source.refresh()

    def observe(self, at: datetime, price_per_kwh: float) -> None:
        """Take a reading of the signal `price`. Other sources than `modbus` ignore it."""
        if isinstance(self._source, RegisterSource):
            self._source.observe(at, price_per_kwh)

    @property
    def problem(self) -> str | None:
        """What an operator should act on."""
        return self._source.problem()


def _cached_source(config: SiteConfig, price: PriceConfig, clock: Clock) -> Source:
    site = config.site
    identity = site.currency + price.model_dump_json(include=_SHAPES_THE_CACHE)
    cache = FeedCache(config.storage.state_dir / "price-cache.json", identity)
    if price.path:
        options = ReadOptions(zone=price.zone, decimal=price.decimal, date_order=price.date_order)
        return FileSource(price.path, options.for_site(config), site, cache, clock)
    if price.url and price.mapping:
        service = mapped_service(price.url, price.mapping, price, site)
        calendar = Calendar(site.timezone, price.published_at, site.slot_minutes)
    else:
        service = named_service(price, site)
        published_at = price.published_at or DAY_AHEAD_PUBLICATION
        calendar = Calendar(MARKET_TIME, published_at, site.slot_minutes)
    return WebSource(service, calendar, cache, clock)
