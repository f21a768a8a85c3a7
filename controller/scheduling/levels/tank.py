"""The one store whose level the recursion follows: the heat store, or a battery."""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.milp.problem import Problem
from controller.scheduling.model import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Tank:
    capacity_kwh: float
    kept: float
    """The share of its level that lasts a slot."""
    opening_kwh: float
    floor_kwh: float
    lack_per_kwh: Floats
    """By slot, the price of what is asked of it when it is empty."""
    plenty_kwh: float
    """A lack beyond this, in one slot, is a breach."""
    breach_per_kwh: float
    overflow_per_kwh: float

    @classmethod
    def of(cls, problem: Problem) -> "Tank | None":
        """None unless the site has exactly one store, of a kind that the recursion can follow."""
        site, penalty = problem.site, problem.penalty_per_kwh
        if len(site.batteries) + (site.store is not None) != 1:
            return None
        if store := site.store:
            kept = store.kept(site.slot_hours)
            rationed = math.isfinite(store.discharge_kw) and 0 < site.boiler_capacity_kw < math.inf
            if rationed or store.capacity_kwh * kept <= 0:
                return None
            return cls(
                store.capacity_kwh,
                kept,
                problem.store_kwh,
                problem.end_store_kwh,
                problem.inputs.boiler_costs(site),
                site.boiler_capacity_kw * site.slot_hours,
                penalty,
                penalty * (not site.heat_dump),
            )
        # A battery cannot go beyond its ends. That is priced above all that it could gain.
        battery = site.batteries[0]
        never = 10 * penalty / battery.charge_efficiency
        (opening_kwh,), (floor_kwh,) = problem.battery_kwh, problem.end_battery_kwh or (0.0,)
        prices = np.full(len(problem.inputs), never)
        return cls(battery.capacity_kwh, 1.0, opening_kwh, floor_kwh, prices, math.inf, 0.0, never)

    def beyond(self, slot: int, level_kwh: Floats) -> Floats:
        """The cost of what it lacks or cannot hold, if it were to end that slot at these levels."""
        lack_kwh = np.maximum(-level_kwh, 0.0)
        return np.asarray(
            self.lack_per_kwh[slot] * lack_kwh
            + self.breach_per_kwh * np.maximum(lack_kwh - self.plenty_kwh, 0.0)
            + self.overflow_per_kwh * np.maximum(level_kwh - self.capacity_kwh, 0.0)
        )
