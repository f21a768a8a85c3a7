"""What the forecaster reads and what it returns, one value a slot."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

SIGNALS = ("load_kw", "wind_kw", "heat_kw", "price_per_kwh")
INTERVAL_COVERAGE = 0.8
"""The share of outcomes that an interval is meant to hold."""
_INTERVAL_DEVIATIONS = 2 * NormalDist().inv_cdf(0.5 + INTERVAL_COVERAGE / 2)
_UNTRIED_SHARE = 0.1
"""Until its errors have been seen, a forecast is taken to be off by this share of itself."""
_NEWS = 0.3
"""Errors come in spells, so this share of the next one's variance is the last surprise's."""


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """Signals over equal slots. NaN is unknown. `wind_kw` is all supply that we do not command."""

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
    surprises: dict[str, float] = field(default_factory=dict)
    """By signal, how far its last change differed from the usual one at that time."""

    @property
    def net_spread_kw(self) -> Floats:
        """By slot, the standard deviation of the error in load less wind.

        Little wind cannot fall far, and it is a fall that puts a peak at stake.
        """
        fall_kw = np.where(self.wind_kw >= 0, self.wind_kw / 2, np.inf)
        return np.hypot(self._spread("load_kw"), np.minimum(self._spread("wind_kw"), fall_kw))

    @property
    def heat_spread_kw(self) -> Floats:
        return self._spread("heat_kw")

    def _spread(self, name: str) -> Floats:
        interval = self.intervals[name]
        seen = (interval.high - interval.low) / _INTERVAL_DEVIATIONS
        if np.count_nonzero(untried := np.isnan(seen)):
            guess = _UNTRIED_SHARE * np.abs(np.nan_to_num(getattr(self, name)))
            # Errors far ahead are the last to be known, and are no smaller than nearer ones.
            seen = np.where(untried, np.fmax(guess, np.fmax.accumulate(seen)), seen)
        if name not in self.surprises:
            return seen
        news = _NEWS * (self.surprises[name] ** 2 - seen[0] ** 2)
        return np.asarray(np.sqrt(np.maximum(seen * seen + news, 0.0)))
