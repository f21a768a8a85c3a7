"""What the user can say about a file that the file itself leaves open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from config.errors import InputError
from config.feeds import PriceConfig
from config.schema import SiteConfig

Fix = tuple[str, str]
"""A command-line option without its dashes, and a value for it."""


class NeedsOptionError(InputError):
    """The file leaves something open. `fixes` are the options that are likeliest to settle it."""

    def __init__(self, message: str, fixes: Sequence[Fix]):
        super().__init__(message)
        self.fixes = fixes


@dataclass(frozen=True)
class ReadOptions:
    """The command line's options by their names, and what the site file adds."""

    prices: Path | None = None
    zone: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    """Several columns for one signal are added."""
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
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    heat: Path | None = None
    heat_where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    heating_value: float | None = None
    """In kWh per m³."""
    boiler_efficiency: float | None = None
    commands_battery: bool = False
    """The site file has batteries, so that a metered one is replaced by their schedule."""

    @property
    def chosen(self) -> dict[str, Sequence[str]]:
        return {
            role: (names,) if isinstance(names, str) else names
            for role, names in self.columns.items()
        }

    def only(self, wanted: Callable[[str], bool]) -> Self:
        """The same, with the chosen columns of only some roles."""
        return replace(self, columns={k: v for k, v in self.columns.items() if wanted(k)})

    def for_site(self, config: SiteConfig) -> Self:
        """The same, with the site's currency, exchange rates, tariffs and taxes."""
        return replace(
            self,
            currency=config.site.currency,
            tariff=config.grid.price,
            commands_battery=bool(config.batteries),
        )
