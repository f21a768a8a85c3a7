"""A site's load, wind, heat and prices over equal slots."""

from dataclasses import dataclass
from datetime import datetime, timedelta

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
