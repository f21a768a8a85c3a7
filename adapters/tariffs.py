"""From an energy price to what the site pays: currency, network tariffs, taxes and VAT."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from config.errors import InputError
from config.feeds import Period, PriceConfig, Weekday

Floats = NDArray[np.float64]

_QUARTER = timedelta(minutes=15)


def same_currency(one: str, other: str) -> bool:
    """Whether two codes or signs can mean the same currency. Several share `kr` and `$`."""
    signs = {
        "€": {"EUR"},
        "EURO": {"EUR"},
        "£": {"GBP"},
        "$": {"USD", "CAD", "AUD", "NZD"},
        "KR": {"DKK", "NOK", "SEK", "ISK"},
    }
    first, second = (signs.get(name, {name}) for name in (one.upper(), other.upper()))
    return bool(first & second)


def exchange_rate(currency: str | None, own: str, tariff: PriceConfig | None) -> float | None:
    """What one unit of `currency` is in the site's `own`, or None if the site file does not say."""
    if currency is None or same_currency(currency, own):
        return 1.0
    rates = tariff.exchange_rates if tariff else {}
    return next((rate for name, rate in rates.items() if same_currency(name, currency)), None)


def required_rate(currency: str | None, own: str, tariff: PriceConfig | None, where: str) -> float:
    rate = exchange_rate(currency, own, tariff)
    if rate is None:
        raise InputError(
            f"{where}: the prices are in {currency}, but the site's currency is {own}; add "
            f"exchange_rates = {{ {currency} = … }} to [grid.price] in the site file"
        )
    return rate


def has_charges(tariff: PriceConfig) -> bool:
    return bool(tariff.tariffs or tariff.tax_per_kwh or tariff.vat_percent)


class Tariff:
    """A site's own prices and charges, as means over slots."""

    def __init__(self, config: PriceConfig, zone: ZoneInfo, slot_minutes: int):
        self._config = config
        self._zone = zone
        self._quarters = slot_minutes // 15

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        """The fixed or time-of-use price."""
        config = self._config
        prices = np.full(slots * self._quarters, config.price_per_kwh, dtype=float)
        for period, holds in reversed(self._matches(config.periods, start, slots)):
            prices[holds] = period.price_per_kwh
        return self._by_slot(prices)

    def with_charges(self, start: datetime, price_per_kwh: Floats) -> Floats:
        charges = self._charges(start, len(price_per_kwh))
        return (price_per_kwh + charges) * (1 + self._config.vat_percent / 100)

    def without_charges(self, start: datetime, price_per_kwh: Floats) -> Floats:
        charges = self._charges(start, len(price_per_kwh))
        return price_per_kwh / (1 + self._config.vat_percent / 100) - charges

    def _charges(self, start: datetime, slots: int) -> Floats:
        charges = np.full(slots * self._quarters, self._config.tax_per_kwh)
        for period, holds in self._matches(self._config.tariffs, start, slots):
            charges[holds] += period.price_per_kwh
        return self._by_slot(charges)

    def _by_slot(self, by_quarter: Floats) -> Floats:
        return np.asarray(by_quarter.reshape(-1, self._quarters).mean(axis=1))

    def _matches(
        self, periods: Sequence[Period], start: datetime, slots: int
    ) -> list[tuple[Period, NDArray[np.bool_]]]:
        """Each period, with the quarter-hours in which it holds."""
        if not periods:
            return []
        quarters = range(slots * self._quarters)
        local = [(start + index * _QUARTER).astimezone(self._zone) for index in quarters]
        minute = np.array([moment.hour * 60 + moment.minute for moment in local])
        day = np.array([moment.toordinal() for moment in local])
        month = np.array([moment.month for moment in local])
        weekday = np.array(get_args(Weekday))[[moment.weekday() for moment in local]]
        matches = []
        for period in periods:
            first, end = period.minutes
            holds = (minute - first) % 1440 < (end - first if end > first else end - first + 1440)
            if period.weekdays:
                holds &= np.isin(weekday, period.weekdays)
            if period.months:
                holds &= np.isin(month, period.months)
            if period.from_date:
                holds &= day >= period.from_date.toordinal()
            if period.to_date:
                holds &= day < period.to_date.toordinal()
            matches.append((period, holds))
        return matches
