"""The heat side: a stratified tank, a boiler on a thermostat, and a cooler for what is left."""

import math
from typing import NamedTuple

from config.plant import HeatConfig

# The share of the tank's height over which hot water fades into cold.
_THERMOCLINE = 0.2


class HeatFlows(NamedTuple):
    boiler_kw: float
    dumped_kw: float
    unmet_kw: float


def layer_warmth(fill: float, depth: float) -> float:
    """From 0 for cold to 1 for hot, at a depth from 0 at the top to 1. Hot water lies on top."""
    return min(max((fill - depth) / _THERMOCLINE + 0.5, 0.0), 1.0)


class HeatSide:
    """A site with no store has one that holds nothing."""

    def __init__(self, config: HeatConfig):
        store = config.store
        self.capacity_kwh = store.capacity_kwh if store else 0.0
        self.level_kwh = store.initial_kwh if store else 0.0
        self._loss_per_hour = store.loss_per_hour if store else 0.0
        self._charge_kw = (store and store.charge_kw) or math.inf
        self._discharge_kw = (store and store.discharge_kw) or math.inf
        boiler_kw = config.boiler_capacity_kw
        self._boiler_kw = math.inf if boiler_kw is None else boiler_kw

    @property
    def fill(self) -> float:
        return self.level_kwh / self.capacity_kwh if self.capacity_kwh else 0.0

    def room_kw(self, hours: float) -> float:
        """The most that the tank can take for that long."""
        return min((self.capacity_kwh - self.level_kwh) / hours, self._charge_kw)

    def flows(self, surplus_kw: float, hours: float) -> HeatFlows:
        """The means over the time to come, if the units make that much more than the demand."""
        return self._share_out(surplus_kw, hours)[1]

    def advance(self, surplus_kw: float, hours: float) -> HeatFlows:
        self.level_kwh, flows = self._share_out(surplus_kw, hours)
        return flows

    def _share_out(self, surplus_kw: float, hours: float) -> tuple[float, HeatFlows]:
        level_kwh = self.level_kwh * (1 - self._loss_per_hour) ** hours
        if surplus_kw >= 0:
            taken_kw = min(surplus_kw, self._charge_kw, (self.capacity_kwh - level_kwh) / hours)
            return level_kwh + taken_kw * hours, HeatFlows(0.0, surplus_kw - taken_kw, 0.0)
        given_kw = min(-surplus_kw, self._discharge_kw, level_kwh / hours)
        boiler_kw = min(-surplus_kw - given_kw, self._boiler_kw)
        flows = HeatFlows(boiler_kw, 0.0, -surplus_kw - given_kw - boiler_kw)
        return max(level_kwh - given_kw * hours, 0.0), flows
