"""Temperature and wind speed by slot."""

from datetime import datetime

import numpy as np

from adapters.clock import Clock
from adapters.tariffs import Floats
from config.schema import SiteConfig


class WeatherBook:
    def __init__(self, config: SiteConfig, clock: Clock):
        self.problem: str | None = None

    def weather(self, start: datetime, slots: int) -> tuple[Floats, Floats]:
        return np.full(slots, np.nan), np.full(slots, np.nan)

    def refresh(self) -> None:
        pass
