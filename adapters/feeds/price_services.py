"""What to ask each price service, and how to read its reply."""

import json
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from adapters.feeds.cache import KEPT_DAYS
from adapters.feeds.polling import Service, with_query
from adapters.files.intervals import Intervals
from adapters.files.options import ReadOptions
from adapters.files.prices import parse_prices, table_prices
from adapters.files.sheets import NoDataError, Sheet, cell_text, parse_json
from adapters.files.table import Table
from adapters.local_time import day_start
from adapters.tariffs import required_rate, same_currency
from config.errors import InputError
from config.feeds import JsonMapping, PriceConfig
from config.plant import SiteTable
from config.secrets import read_secret
from config.text import decode
from config.zones import zone_code, zone_name

MARKET_TIME = ZoneInfo("Europe/Brussels")
_REPLY = Path("the reply")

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
        return {"price": parse_prices(body, _REPLY, MARKET_TIME, options)[0].intervals}

    return Service(name, address, parse, token)


def mapped_service(url: str, mapping: JsonMapping, price: PriceConfig, site: SiteTable) -> Service:
    token = read_secret(price.token_secret) if price.token_secret else None
    secret = token.get_secret_value() if token else ""
    rate = required_rate(mapping.currency, site.currency, price, "grid.price.mapping")

    def address(now: datetime) -> str:
        today = now.astimezone(site.timezone).date()
        start, end = _window(now, site.timezone)
        filled = url.replace("{today}", f"{today}")
        filled = filled.replace("{tomorrow}", f"{today + timedelta(days=1)}")
        filled = filled.replace("{start}", f"{start:%Y-%m-%dT%H:%M:%SZ}")
        filled = filled.replace("{end}", f"{end:%Y-%m-%dT%H:%M:%SZ}")
        return filled.replace("{token}", quote(secret, safe=""))

    def parse(body: bytes) -> dict[str, Intervals]:
        return {"price": _mapped_prices(body, mapping, site.timezone).scaled(mapping.scale * rate)}

    headers = {"Authorization": f"Bearer {secret}"} if token and "{token}" not in url else {}
    return Service("the price URL", address, parse, token, headers, renew_s=3600)


def _window(now: datetime, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """To the end of tomorrow, and far enough back to price the slots of an outage."""
    today = now.astimezone(zone).date()
    return day_start(today - timedelta(KEPT_DAYS), zone), day_start(today + timedelta(2), zone)


def _mapped_prices(body: bytes, mapping: JsonMapping, zone: tzinfo) -> Intervals:
    records = _at(parse_json(decode(body, _REPLY), str(_REPLY)), mapping.records)
    if not records:
        raise NoDataError(f"{_REPLY} has no records at {mapping.records!r}")
    paths = {"time": mapping.time, "end": mapping.end, f"price per {mapping.per}": mapping.price}
    columns = {name: _column(records, path) for name, path in paths.items() if path is not None}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{_REPLY}: its lists of times and prices differ in length")
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    table = Table(Sheet(str(_REPLY), rows, records=True), {})
    return table_prices(table, zone, ReadOptions(decimal="point"))[0].intervals


def _column(records: Any, path: str) -> list[str]:
    if isinstance(records, list):
        values = [_at(record, path) for record in records]
    else:
        found = _at(records, path)
        values = found if isinstance(found, list) else [found]
    if not any(column := [cell_text(value) for value in values]):
        raise InputError(f"{_REPLY}: no record has a value at {path!r}")
    return column


def _at(value: Any, path: str) -> Any:
    for key in filter(None, path.split(".")):
        if isinstance(value, list) and key.isdecimal():
            value = value[int(key)] if int(key) < len(value) else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value
