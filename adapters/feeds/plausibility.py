"""Keeping out prices that no market can have set."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from adapters.files.intervals import Floats, Intervals, moment
from adapters.tariffs import exchange_rate, same_currency
from config.feeds import PriceConfig

Range = tuple[float, float]

# Europe's day-ahead auction is capped near 4 EUR a kWh, and gas has peaked near 0.35.
_POWER_EUR, _FUEL_EUR = (-2.5, 7.5), (-0.1, 1.5)
# Texas has cleared at 9 USD a kWh, and Australia's and New Zealand's caps are higher still.
_HIGHEST_POWER = {"USD": 12.0, "AUD": 30.0, "NZD": 60.0}
# Only the order of magnitude matters.
_PER_EUR = {
    **dict.fromkeys(("EUR", "GBP", "CHF", "USD"), 1.0),
    **dict.fromkeys(("CAD", "AUD", "NZD", "SGD", "BGN"), 1.7),
    **dict.fromkeys(("PLN", "RON", "BRL"), 5.0),
    **dict.fromkeys(("NOK", "SEK"), 11.0),
    **dict.fromkeys(("DKK", "CNY"), 7.5),
    **dict.fromkeys(("CZK", "ZAR", "MXN"), 22.0),
    **dict.fromkeys(("UAH", "TRY"), 50.0),
    **dict.fromkeys(("INR", "RSD", "ISK", "JPY"), 140.0),
    "HUF": 400.0,
    "KRW": 1500.0,
}


def plausible_range(currency: str, rates: PriceConfig | None, *, fuel: bool = False) -> Range:
    """Per kWh. It is boundless in a currency of unknown worth."""
    known = (worth for name, worth in _PER_EUR.items() if same_currency(name, currency))
    per_eur = next(known, None) or exchange_rate("EUR", currency, rates) or np.inf
    lowest, highest = (limit * per_eur for limit in (_FUEL_EUR if fuel else _POWER_EUR))
    return lowest, highest if fuel else _HIGHEST_POWER.get(currency.upper(), highest)


class Screen:
    """Passes plausible prices, and remembers the others until they are corrected or past."""

    def __init__(self, limits: Range, table: str, zone: ZoneInfo):
        self._limits, self._table, self._zone = limits, table, zone
        self._refused = Intervals.empty()

    def admit(self, prices: Intervals) -> Intervals:
        latest = self._refused.overlaid(prices) if len(self._refused) else prices
        self._refused = latest.where(self._outside(latest.values))
        return self.plausible(prices)

    def plausible(self, prices: Intervals) -> Intervals:
        return prices.where(~self._outside(prices.values))

    def problem(self, since: datetime) -> str | None:
        """The first refused price that lasts beyond `since`."""
        refused = self._refused.where(self._refused.end_s > since.timestamp())
        if not len(refused):
            return None
        start = moment(refused.start_s[0]).astimezone(self._zone)
        lowest, highest = self._limits
        return (
            f"the price of {refused.values[0]:g} a kWh for {start:%Y-%m-%d %H:%M %Z} is "
            f"implausible, and is not used; if it is right, widen {self._table}.plausible_per_kwh "
            f"from [{lowest:g}, {highest:g}]"
        )

    def _outside(self, values: Floats) -> NDArray[np.bool_]:
        return (values < self._limits[0]) | (values > self._limits[1])
