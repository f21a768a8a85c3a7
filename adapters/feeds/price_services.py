"""What to ask each price service, and how to read its reply."""

import json
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from urllib.parse import quote
from zoneinfo import ZoneInfo

from adapters.clock import Clock
from adapters.feeds.cache import KEPT_DAYS
from adapters.feeds.mapped_prices import REPLY, mapped_prices
from adapters.feeds.polling import PartialReplyError, Service, with_query
from adapters.files.intervals import Intervals
from adapters.files.options import ReadOptions
from adapters.files.prices import parse_prices
from adapters.local_time import day_start
from adapters.tariffs import required_rate, same_currency
from config.feeds import JsonMapping, PriceConfig
from config.plant import SiteTable
from config.schema import SiteConfig
from config.secrets import read_secret
from config.zones import zone_code, zone_name

MARKET_TIME = ZoneInfo("Europe/Brussels")
# A correction is seen within the hour, also across a restart, and neither restarts nor the retries
# after failures take a day past aWATTar's 100 requests.
_RENEW_S, _FIRST_RENEW_S = 45 * 60, 14 * 60

Query = Mapping[str, object]


def _energi_data_service(zone: str, start: datetime, end: datetime) -> Query:
    return {
        "start": start.astimezone(MARKET_TIME).date(),
        "end": end.astimezone(MARKET_TIME).date(),
        "filter": json.dumps({"PriceArea": [zone]}),
        "sort": "TimeUTC asc",
        "limit": 0,
    }


def _entsoe(zone: str, start: datetime, end: datetime) -> Query:
    # These two zones also hold the prices of a second auction.
    sequence = {"classificationSequence_AttributeInstanceComponent.position": 1}
    return {
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": zone_code(zone),
        "out_Domain": zone_code(zone),
        "periodStart": f"{start:%Y%m%d%H%M}",
        "periodEnd": f"{end:%Y%m%d%H%M}",
        **(sequence if zone in ("DE-LU", "AT") else {}),
    }


def _awattar(_zone: str, start: datetime, end: datetime) -> Query:
    return {"start": int(start.timestamp()) * 1000, "end": int(end.timestamp()) * 1000}


def _energy_charts(zone: str, start: datetime, end: datetime) -> Query:
    return {"bzn": zone, "start": int(start.timestamp()), "end": int(end.timestamp())}


_NAMED: dict[str | None, tuple[str, str, Callable[[str, datetime, datetime], Query]]] = {
    "energi_data_service": (
        "Energi Data Service",
        "https://api.energidataservice.dk/dataset/DayAheadPrices",
        _energi_data_service,
    ),
    "entsoe": ("ENTSO-E", "https://web-api.tp.entsoe.eu/api", _entsoe),
    "awattar": ("aWATTar", "https://api.awattar.{country}/v1/marketdata", _awattar),
    "energy_charts": ("Energy-Charts", "https://api.energy-charts.info/price", _energy_charts),
}


def named_service(price: PriceConfig, site: SiteTable) -> Service:
    """Their replies are the same documents as their exports, and are read by the same code."""
    name, own_url, query = _NAMED[price.source]
    zone = zone_name(price.zone or "")
    url = price.url or own_url.format(country="at" if zone == "AT" else "de")
    token = read_secret(price.token_secret) if price.token_secret else None
    if not (price.source == "energi_data_service" and same_currency(site.currency, "DKK")):
        required_rate("EUR", site.currency, price, f"grid.price: {name}")
    options = ReadOptions(zone=zone, currency=site.currency, tariff=price)

    def address(now: datetime) -> str:
        secret = {"securityToken": token.get_secret_value()} if token else {}
        return with_query(url, {**query(zone, *_window(now, MARKET_TIME)), **secret})

    def parse(body: bytes) -> dict[str, Intervals]:
        signal, _ = parse_prices(body, REPLY, MARKET_TIME, options)
        if signal.advice:
            raise PartialReplyError(f"its reply {signal.advice}", {"price": signal.intervals})
        return {"price": signal.intervals}

    return Service(name, address, parse, token, renew_s=_RENEW_S, first_renew_s=_FIRST_RENEW_S)


def mapped_service(
    url: str, mapping: JsonMapping, token_secret: str | None, config: SiteConfig, clock: Clock
) -> Service:
    site = config.site
    token = read_secret(token_secret) if token_secret else None
    secret = token.get_secret_value() if token else ""
    rate = required_rate(mapping.currency, site.currency, config.grid.price, "mapping.currency")

    def address(now: datetime) -> str:
        today = now.astimezone(site.timezone).date()
        start, end = _window(now, site.timezone)
        filled = url.replace("{today}", f"{today}")
        filled = filled.replace("{tomorrow}", f"{today + timedelta(days=1)}")
        filled = filled.replace("{start}", f"{start:%Y-%m-%dT%H:%M:%SZ}")
        filled = filled.replace("{end}", f"{end:%Y-%m-%dT%H:%M:%SZ}")
        return filled.replace("{token}", quote(secret, safe=""))

    def parse(body: bytes) -> dict[str, Intervals]:
        _, until = _window(clock.now() + timedelta(days=1), site.timezone)
        prices = mapped_prices(body, mapping, site.timezone, until)
        return {"price": prices.scaled(mapping.scale * rate)}

    headers = {"Authorization": f"Bearer {secret}"} if token and "{token}" not in url else {}
    return Service("the price URL", address, parse, token, headers, renew_s=_RENEW_S)


def _window(now: datetime, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """To the end of tomorrow, and far enough back to price the slots of an outage."""
    today = now.astimezone(zone).date()
    return day_start(today - timedelta(KEPT_DAYS), zone), day_start(today + timedelta(2), zone)
