"""A site's load, wind, heat and prices over equal slots."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trace:
    """Slot averages without gaps. `start` is the first slot's start, in UTC."""

    start: datetime
    slot_minutes: int
    load_kw: NDArray[np.float64]
    wind_kw: NDArray[np.float64]
    heat_kw: NDArray[np.float64]
    price_per_kwh: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    """What the user should know about how it was read, such as an absent column."""
    export_price_per_kwh: NDArray[np.float64] | None = None
    fuel_price_per_kwh: NDArray[np.float64] | None = None
    """As billed, like the price in the site file's `[fuel]`."""
    energy_price_per_kwh: NDArray[np.float64] | None = None
    """The price before tariffs, where these were added to it."""

    def __len__(self) -> int:
        return len(self.load_kw)

    @property
    def slot(self) -> timedelta:
        return timedelta(minutes=self.slot_minutes)

    @property
    def end(self) -> datetime:
        return self.time_at(len(self))

    def time_at(self, index: int) -> datetime:
        return self.start + index * self.slot

    def index_at(self, time: datetime) -> int:
        """The slot that holds `time`. It may lie outside the trace."""
        return (time - self.start) // self.slot

    def window(self, first: int, end: int) -> "Trace":
        """The slots from `first` up to `end`, with every column."""
        columns: dict[str, Any] = {
            name: column[first:end]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        return replace(self, start=self.time_at(first), **columns)
