"""Each unit's slice of the demand, its best output there, and what running would gain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.cost import grid_cost_per_hour
from controller.scheduling.holds import Held
from controller.scheduling.model import Floats, Inputs, Site


@dataclass(frozen=True, slots=True, eq=False)
class Layering:
    order: NDArray[np.intp]
    """The units from the bottom layer to the top."""
    best_kw: Floats
    """u*, by slot and unit."""
    gain: Floats
    """δ, by slot and unit."""
    draw_kw: Sequence[float] = ()
    """By unit, the power demand that is left for it in the first slot."""
    heat_worth: Sequence[float] = ()
    """By unit, what its heat at full load is worth then, for an hour."""
    blocked: Sequence[bool] = ()
    """By unit, that a site limit leaves no room for it then."""


class Layers:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._capacity_kw = np.array([unit.capacity_kw for unit in site.units], dtype=float)
        self._min_kw = np.array([unit.min_kw for unit in site.units])
        self._heat_ratio = np.array([unit.heat_ratio for unit in site.units])
        self._cost_per_kwh = np.array([[unit.cost_per_kwh for unit in site.units]])
        self._running_cost = np.array([[unit.running_cost_per_hour for unit in site.units]])

    def share_out(self, inputs: Inputs, held: Held, roles: Sequence[int] = ()) -> Layering:
        """Stack the units on the demand that the fixed ones leave, which is `inputs`.

        A unit that must run comes first, since it is paid for. A fixed one has an empty layer.
        `roles` orders those that are alike.
        """
        dated = inputs.unit_cost_per_kwh
        unit_cost = self._cost_per_kwh if dated is None else dated
        running_cost = inputs.running_cost_per_hour
        running_cost = self._running_cost if running_cost is None else running_cost
        full_load_cost = unit_cost[0] * self._capacity_kw + running_cost[0]
        free = ~(held.committed | held.settled[0])
        places = np.array(roles or range(len(free)))
        order = np.lexsort((places, full_load_cost, -self._capacity_kw, free))
        depth_kw = np.where(held.fixed, 0.0, self._capacity_kw)[None]
        if held.settled.any():
            depth_kw = depth_kw * np.isnan(held.pinned_kw)
        power_kw = _slices(inputs.net_kw, depth_kw, order)
        heat_kw = _slices(inputs.heat_kw, depth_kw * self._heat_ratio, order)

        price = inputs.price_per_kwh[:, None]
        boiler_cost = inputs.boiler_costs(self._site)[:, None]
        best_kw = self._best_kw(power_kw, heat_kw, price - unit_cost, boiler_cost)
        gain_per_hour = (
            price * power_kw
            - grid_cost_per_hour(power_kw - best_kw, price)
            + boiler_cost * np.minimum(self._heat_ratio * best_kw, heat_kw)
            - unit_cost * best_kw
            - running_cost
        )
        heat_worth = (boiler_cost[0] * heat_kw[0]).tolist()
        gain = gain_per_hour * self._site.slot_hours
        return Layering(order, best_kw, gain, power_kw[0].tolist(), heat_worth)

    def _best_kw(
        self, power_kw: Floats, heat_kw: Floats, margin_per_kwh: Floats, boiler_cost: Floats
    ) -> Floats:
        ratio = self._heat_ratio
        for_heat_kw = np.divide(heat_kw, ratio, out=power_kw.copy(), where=ratio > 0)
        best_kw = np.minimum(for_heat_kw, power_kw)
        if self._site.heat_dump:
            best_kw = np.where(margin_per_kwh >= 0, power_kw, best_kw)
        pays = margin_per_kwh + ratio * boiler_cost > 0
        raised_kw: Floats = np.maximum(best_kw * pays, self._min_kw)
        return raised_kw


def _slices(demand_kw: Floats, depth_kw: Floats, order: NDArray[np.intp]) -> Floats:
    below_kw = np.zeros(depth_kw.shape)
    below_kw[:, order[1:]] = depth_kw[:, order[:-1]].cumsum(axis=1)
    return np.minimum(np.maximum(demand_kw[:, None] - below_kw, 0.0), depth_kw)
