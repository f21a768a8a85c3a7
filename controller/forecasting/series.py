"""What the forecaster reads and what it returns, one value a slot."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

SIGNALS = ("load_kw", "wind_kw", "heat_kw", "price_per_kwh")
INTERVAL_COVERAGE = 0.8
"""The share of outcomes that an interval is meant to hold."""


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """Signals over equal slots. NaN is unknown. `wind_kw` includes sun and battery."""

    load_kw: Floats
    wind_kw: Floats
    heat_kw: Floats
    price_per_kwh: Floats
    temperature_c: Floats
    wind_speed_m_per_s: Floats

    def __len__(self) -> int:
        return len(self.load_kw)

    @classmethod
    def unknown(cls, slots: int) -> Self:
        return cls(*np.full((len(cls.__match_args__), slots), np.nan))


@dataclass(frozen=True, slots=True, eq=False)
class Interval:
    """Where the outcome should lie. NaN until there is history enough to tell."""

    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Forecast:
    """The coming slots. A signal with no data at all is NaN."""

    load_kw: Floats
    wind_kw: Floats
    heat_kw: Floats
    price_per_kwh: Floats
    intervals: dict[str, Interval]
    """By the signal's name, such as `load_kw`."""
