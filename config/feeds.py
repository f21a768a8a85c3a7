"""The tables that say where prices and weather come from."""

import re
from datetime import date, time
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from config.base import Name, NonNegative, Number, Positive, SitePath, Table
from config.zones import zone_code

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Source = Literal[
    "fixed",
    "time_of_use",
    "file",
    "modbus",
    "energi_data_service",
    "entsoe",
    "awattar",
    "energy_charts",
    "json",
]

# By source, the keys that it needs and the keys that it may have.
_KEYS: dict[Source, tuple[set[str], set[str]]] = {
    "fixed": ({"price_per_kwh"}, set()),
    "time_of_use": ({"price_per_kwh", "periods"}, set()),
    "file": ({"path"}, {"zone", "published_at", "date_order", "decimal"}),
    "modbus": (set(), set()),
    "energi_data_service": ({"zone"}, {"url", "published_at"}),
    "entsoe": ({"zone", "token_secret"}, {"url", "published_at"}),
    "awattar": ({"zone"}, {"url", "published_at"}),
    "energy_charts": ({"zone"}, {"url", "published_at"}),
    "json": ({"url", "mapping"}, {"token_secret", "published_at"}),
}
_SOURCE_KEYS = {key for needed, optional in _KEYS.values() for key in needed | optional}


def _minutes(hours: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d\d?)(?::([0-5]\d))? ?[-–] ?(\d\d?)(?::([0-5]\d))?", hours.strip())
    if match:
        first, end = (int(match[i]) * 60 + int(match[i + 1] or 0) for i in (1, 3))
        if first != end and first < 1440 and end <= 1440 and first % 15 == end % 15 == 0:
            return first, end
    raise ValueError('must be two different times on the quarter-hour, such as "22:00-06:00"')


def _hours(text: str) -> str:
    _minutes(text)
    return text


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an address that starts with https:// or http://")
    if parts.username or not re.fullmatch(r"[!-~]+", url):
        raise ValueError("must hold no user name, password, space or non-ASCII letter")
    return url


def _clock_time(value: object) -> object:
    if isinstance(value, int | float) or re.search("[Z+-]", str(value)):
        raise ValueError('must be a time of day with no offset, such as "13:00"')
    return value


def _short_day(value: object) -> object:
    days = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    return next((day[:3] for day in days if str(value).lower() in (day, day[:3])), value)


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("must be the lowest and then the highest price, such as [-1, 5]")
    return limits


Url = Annotated[str, AfterValidator(_web_address)]
PriceRange = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class Times(Table):
    """Certain hours, weekdays and months, in site time."""

    hours: Annotated[str, AfterValidator(_hours)] = "00:00-24:00"
    """Start (included) and end (excluded), such as `"17:00-21:00"`. It may wrap midnight."""
    weekdays: tuple[Annotated[Weekday, BeforeValidator(_short_day)], ...] = ()
    """Such as `["sat", "sun"]`; every day if absent. The hours after midnight count as the day on
    which they fall."""
    months: tuple[Annotated[int, Field(strict=True, ge=1, le=12)], ...] = ()
    """From 1 to 12. All year if absent."""

    @property
    def minutes(self) -> tuple[int, int]:
        """`hours`, in minutes after midnight."""
        return _minutes(self.hours)


class Period(Times):
    """A price that holds at certain times, in site time."""

    price_per_kwh: Number
    """In the site's currency, before VAT."""
    from_date: date | None = None
    """First day on which it holds."""
    to_date: date | None = None
    """First day on which it no longer holds."""

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.from_date and self.to_date and self.to_date <= self.from_date:
            raise ValueError(f"to_date {self.to_date} is not after from_date {self.from_date}")
        return self


class JsonMapping(Table):
    """Where a JSON reply keeps its prices. A path is keys or list positions joined by dots."""

    records: str = ""
    """Path to the list of records, or to an object of parallel lists. By default, the reply."""
    time: str
    """Path, within a record, to its start: an ISO time (in site time unless it has an offset), or
    Unix seconds or milliseconds."""
    end: str | None = None
    """Path to a record's end. By default, its length follows from the spacing of the records. A
    record whose end is null or absent holds until the next one, or until further notice."""
    price: str
    """Path to a record's price."""
    per: Literal["kWh", "MWh"]
    """The energy that the price is for."""
    scale: Positive = 1.0
    """What the price is multiplied by, such as 0.01 for cents."""
    currency: Name | None = None
    """The prices' currency. By default, the site's."""
    where: dict[str, str | bool | int | tuple[str | int, ...]] = Field(default_factory=dict)
    """Only the records with these values at these paths, such as `{ channel = "general" }`. The
    values of a list are alternatives."""


class FuelFeed(Table):
    """The keys of `[fuel]` that take its price from a file or an address."""

    path: SitePath | None = None
    """A file of dates and prices, read again whenever it changes. Each holds until the next."""
    date_order: Literal["dmy", "mdy"] | None = None
    """For `path`: how to read a date such as 03/04/2026, where the file does not show it."""
    decimal: Literal["point", "comma"] | None = None
    """For `path`: the decimal mark, where the file does not show it."""
    url: Url | None = None
    """A JSON address, filled in as that of `[grid.price]` is."""
    mapping: JsonMapping | None = None
    """For `url`: where the reply keeps its prices."""
    token_secret: Name | None = None
    """For `url`: name of the environment variable or systemd credential that holds the token."""
    plausible_per_kwh: PriceRange | None = None
    """A price from `path` or `url` outside this range raises an alarm and is not used. By default,
    about -0.1 to 1.5 EUR in the site's currency."""

    @property
    def has_feed(self) -> bool:
        return bool(self.path or self.url)

    @model_validator(mode="after")
    def _one_whole_feed(self) -> Self:
        if self.path and self.url:
            raise ValueError("give path or url, not both")
        needs = {"url": "mapping", "mapping": "url", "token_secret": "url"}
        for key, needed in (needs | {"date_order": "path", "decimal": "path"}).items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed}")
        if "{token}" in (self.url or "") and not self.token_secret:
            raise ValueError("needs token_secret for the {token} in url")
        return self


class PriceConfig(Table):
    """The grid price: (energy price × exchange rate + tariffs + tax) × (1 + VAT)."""

    source: Source | None = None
    """Where the energy price comes from. `modbus` takes it from the signal `price`. It defaults to
    `fixed` if there is a price. A site that is only backtested needs none."""
    price_per_kwh: Number | None = None
    """The price, for `fixed`. For `time_of_use`, the price outside every period."""
    periods: tuple[Period, ...] = ()
    """For `time_of_use`. The first period that matches gives the price."""
    path: SitePath | None = None
    """For `file`: a price file, which is read again whenever it changes."""
    date_order: Literal["dmy", "mdy"] | None = None
    """For `file`: how to read a date such as 03/04/2026, where the file does not show it."""
    decimal: Literal["point", "comma"] | None = None
    """For `file`: the decimal mark, where the file does not show it."""
    zone: Name | None = None
    """The bidding zone, such as `DK1` or `DE-LU`. `entsoe` also takes an EIC code."""
    url: Url | None = None
    """The address, for `json`, where `{today}`, `{tomorrow}`, `{start}`, `{end}` and `{token}` are
    filled in. For a named service, an address to use instead of its own, such as a proxy's."""
    mapping: JsonMapping | None = None
    """For `json`: where the reply keeps its prices."""
    token_secret: Name | None = None
    """Name of the environment variable or systemd credential that holds the token. `json` sends it
    as a bearer token, unless `url` has `{token}`."""
    published_at: Annotated[time, BeforeValidator(_clock_time)] | None = None
    """When tomorrow's prices are due: in Central European time for a named service, by default
    13:00, and otherwise in site time. With `file`, each day's prices stay hidden until then."""
    exchange_rates: dict[Name, Positive] = Field(default_factory=dict)
    """What one unit of another currency is in the site's, such as `{ EUR = 7.46 }`."""
    tariffs: tuple[Period, ...] = ()
    """Network tariffs. Every one that matches is added."""
    tax_per_kwh: Number = 0.0
    """Taxes and mark-ups that are added to every kWh."""
    vat_percent: Annotated[NonNegative, Field(le=100)] = 0.0
    """VAT on all of the above. Leave it out if the site gets it back."""
    plausible_per_kwh: PriceRange | None = None
    """An energy price from a feed outside this range raises an alarm and is not used. By default,
    about -2.5 to 7.5 EUR in the site's currency, and up to 12 USD, 30 AUD or 60 NZD."""

    @model_validator(mode="before")
    @classmethod
    def _fixed_if_priced(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("price_per_kwh") is not None:
            return {"source": "fixed", **table}
        return table

    @model_validator(mode="after")
    def _keys_suit_the_source(self) -> Self:
        needed, optional = _KEYS[self.source] if self.source else (set(), {"zone"})
        given = {key for key in _SOURCE_KEYS if getattr(self, key) not in (None, ())}
        problems = [f"needs {key}" for key in sorted(needed - given)]
        problems += [f"does not use {key}" for key in sorted(given - needed - optional)]
        if problems := problems or self._service_problems():
            source = f'source "{self.source}"' if self.source else "a table with no source"
            raise ValueError(f"{source} {' and '.join(problems)}")
        return self

    def _service_problems(self) -> list[str]:
        zone = self.zone or ""
        if self.source == "entsoe" and zone_code(zone) is None:
            return [f'does not know the zone "{zone}": give its EIC code of 16 characters']
        if self.source == "awattar" and zone.upper() not in ("AT", "DE", "DE-LU"):
            return [f'has the zones "AT" and "DE-LU", not "{zone}"']
        if "{token}" in (self.url or "") and not self.token_secret:
            return ["needs token_secret for the {token} in url"]
        return []


class WeatherConfig(Table):
    """Wind speed and temperature from Open-Meteo, as inputs to the forecasts."""

    latitude: Annotated[Number, Field(ge=-90, le=90)]
    """Degrees north."""
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    """Degrees east."""
    token_secret: Name | None = None
    """Name of the environment variable or systemd credential that holds the API key, which
    commercial use needs."""
    url: Url | None = None
    """An address to use instead of Open-Meteo's own, such as that of a server you host."""
