"""The table that says what fuel costs."""

from typing import Annotated, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from config.base import NonNegative, Positive
from config.feeds import FuelFeed

_Price = TypeVar("_Price", float, NDArray[np.float64])


class FuelConfig(FuelFeed):
    """The fuel of the units and the boiler that give efficiencies in place of costs."""

    price_per_kwh: NonNegative
    """As billed, without the carbon price. `[[cost_changes]]` changes it by date. With `path` or
    `url`, it holds only while they have given no price."""
    heating_value: Literal["lower", "higher"]
    """The kWh that the price is for. Gas bills mostly use the higher, and data sheets the lower."""
    higher_to_lower: Annotated[Positive, Field(ge=1, le=1.5)] = 1.11
    """The higher heating value over the lower. The default is that of natural gas."""
    carbon_price_per_tonne: NonNegative = 0.0
    """Paid on each tonne of CO₂."""
    co2_kg_per_kwh: Annotated[NonNegative, Field(le=2)] = 0.202
    """CO₂ per kWh of fuel, on the lower heating value. The default is that of natural gas."""

    def cost_per_kwh(self, price_per_kwh: _Price) -> _Price:
        """What a kWh on the lower heating value costs at that billed price, with its carbon."""
        billed_kwh = self.higher_to_lower if self.heating_value == "higher" else 1.0
        return price_per_kwh * billed_kwh + self.carbon_price_per_tonne * self.co2_kg_per_kwh / 1000
