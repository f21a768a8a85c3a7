"""The grid price by slot, from whichever source the site has."""

from datetime import datetime

import numpy as np

from adapters.clock import Clock
from adapters.files.traces import read_trace
from adapters.local_time import published_until
from adapters.tariffs import Floats, Tariff
from config.errors import InputError
from config.schema import SiteConfig


class PriceBook:
    def __init__(self, config: SiteConfig, clock: Clock):
        if config.grid.price is None:
            raise InputError(
                "grid.price: is missing; the site file must say where prices come from"
            )
        self._price, self._site, self._clock = config.grid.price, config.site, clock
        self._tariff = Tariff(self._price, self._site.timezone, self._site.slot_minutes)
        path = self._price.path
        self._trace = path and read_trace(path, self._site.timezone, self._site.slot_minutes)
        self.problem: str | None = None

    def prices(self, start: datetime, slots: int) -> Floats:
        prices = self._tariff.energy_prices(start, slots)
        if trace := self._trace:
            end = len(trace)
            if at := self._price.published_at:
                until = published_until(self._clock.now(), self._site.timezone, at)
                end = min(end, trace.index_at(until))
            index = trace.index_at(start) + np.arange(slots)
            known = (index >= 0) & (index < end)
            prices[known] = trace.price_per_kwh[index[known]]
        return self._tariff.with_charges(start, prices)

    def refresh(self) -> None:
        pass

    def observe(self, at: datetime, price_per_kwh: float) -> None:
        pass
