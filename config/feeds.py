"""The tables that say where prices and weather come from."""

from typing import Literal

from config.base import Number, Table


class PriceConfig(Table):
    """The grid price."""

    source: Literal["fixed"] = "fixed"
    """Where the energy price comes from."""
    price_per_kwh: Number | None = None
    """The price, for `fixed`."""


class WeatherConfig(Table):
    """Wind speed and temperature from Open-Meteo, as inputs to the forecasts."""

    latitude: Number
    """Degrees north."""
    longitude: Number
    """Degrees east."""
