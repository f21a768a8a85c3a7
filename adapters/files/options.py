"""What the user can say about a file that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from config.feeds import PriceConfig
from config.schema import SiteConfig


@dataclass(frozen=True)
class ReadOptions:
    """Each field up to `gaps` is the command-line option of that name."""

    prices: Path | None = None
    zone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    file_timezone: ZoneInfo | None = None
    prices_timezone: ZoneInfo | None = None
    stamps: Literal["start", "end"] | None = None
    repeated_hour: Literal["first", "second"] | None = None
    negative_demand: Literal["refuse", "zero"] = "refuse"
    gaps: Literal["refuse", "fill"] = "refuse"
    keep_unknown: bool = False
    """Unless gaps are filled, leave them NaN, as well as absent wind, heat and prices."""
    currency: str = "EUR"
    """The site's. Prices in another one need an exchange rate in `tariff`."""
    tariff: PriceConfig | None = None
    site: SiteConfig | None = None

    def for_site(self, config: SiteConfig) -> Self:
        """The same, with the site's currency, exchange rates, tariffs and taxes."""
        return replace(self, currency=config.site.currency, tariff=config.grid.price, site=config)
