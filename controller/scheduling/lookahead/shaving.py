"""What it takes to hold the import under a level, reckoned without a solver.

A *need* is the net demand less that level, by level and slot. The generators are one machine that
is loaded in merit order, without starts or ramps, and the batteries are one battery.
"""

import numpy as np

from controller.scheduling.model import Bools, Floats, Inputs, Site

_OUTPUTS = 24


class Shaving:
    def __init__(self, site: Site, inputs: Inputs, store_share: float = 1.0) -> None:
        """Only that share of each store's capacity counts."""
        self._site, self._inputs = site, inputs
        per_kwh, per_hour = inputs.unit_costs(site)[-1], inputs.running_costs(site)[-1]
        self._order = [index for index, unit in enumerate(site.units) if not unit.is_heater]
        self._order.sort(key=lambda i: per_kwh[i] + per_hour[i] / site.units[i].capacity_kw)
        units = [site.units[index] for index in self._order]
        capacity_kw = np.array([unit.capacity_kw for unit in units])
        self.capacity_kw = float(capacity_kw.sum())
        self._totals_kw = np.linspace(0.0, self.capacity_kw, _OUTPUTS + 1)
        self._on = self._totals_kw[:, None] > capacity_kw.cumsum() - capacity_kw + 1e-6
        least_kw = self._on * [unit.min_kw for unit in units]
        range_kw = self._on * capacity_kw - least_kw
        rest_kw = self._totals_kw - least_kw.sum(axis=1)
        below_kw = range_kw.cumsum(axis=1) - range_kw
        self._output_kw = least_kw + np.clip(rest_kw[:, None] - below_kw, 0.0, range_kw)
        self._heat_kw = self._output_kw @ [unit.heat_ratio for unit in units]
        self._heat_kw += self._on @ [unit.heat_offset_kw for unit in units]
        # What the generators may not make for want of room for its heat, the batteries must.
        limited = not site.heat_dump and self._heat_kw[-1] > 0
        self.power_per_heat = self.capacity_kw / self._heat_kw[-1] if limited else 0.0
        self.room_kwh = store_share * site.store.capacity_kwh if site.store else 0.0
        self.stock_kwh = store_share * sum(
            b.capacity_kwh * b.discharge_efficiency for b in site.batteries
        )
        self.discharge_kw = sum(battery.discharge_kw for battery in site.batteries)

    def draws_kwh(self, rest_kw: Floats) -> Floats:
        """What the batteries give for the need that generators leave. A recharge is negative."""
        batteries = self._site.batteries
        kept = min((b.charge_efficiency * b.discharge_efficiency for b in batteries), default=1.0)
        recharge_kw = kept * np.maximum(rest_kw, -sum(b.charge_kw for b in batteries))
        return self._site.slot_hours * np.where(rest_kw > 0, rest_kw, recharge_kw)

    def surplus_kwh(self, need_kw: Floats, heat_kw: Floats) -> Floats:
        """The heat that comes with the need, less the demand for it."""
        made_kw = np.interp(need_kw, self._totals_kw, self._heat_kw)
        return np.asarray(self._site.slot_hours * (made_kw - heat_kw))

    def can_cover(self, need_kw: Floats, heat_kw: Floats, out_kw: Floats | float = 0.0) -> Bools:
        """Whether the stores, if kept for nothing else, last. `out_kw` of capacity is not there."""
        rest_kw = need_kw - self.capacity_kw + out_kw
        drawn_kwh = backlog(self.draws_kwh(rest_kw))
        if self.power_per_heat:
            over_kwh = backlog(self.surplus_kwh(need_kw, heat_kw)) - self.room_kwh
            drawn_kwh += self.power_per_heat * np.maximum(over_kwh, 0.0)
        lasts = (rest_kw <= self.discharge_kw) & (drawn_kwh <= self.stock_kwh + 1e-6)
        return np.asarray(lasts | (need_kw <= 0))

    def extra_cost(self, need_kw: Floats) -> Floats:
        """What making at least the need costs, beyond each slot's best output."""
        site, inputs, order = self._site, self._inputs, self._order
        if not order:
            return np.zeros(need_kw.shape)
        grid_kw = inputs.net_kw - self._output_kw.sum(axis=1)[:, None]
        used_kw = np.minimum(self._heat_kw[:, None], np.inf if site.store else inputs.heat_kw)
        costs = self._output_kw @ inputs.unit_costs(site)[:, order].T
        costs += self._on @ inputs.running_costs(site)[:, order].T
        costs += np.where(grid_kw > 0, inputs.price_per_kwh, inputs.export_prices()) * grid_kw
        costs -= used_kw * inputs.boiler_costs(site)
        at_least = np.minimum.accumulate(costs[::-1])[::-1]
        extra = site.slot_hours * (at_least - at_least[0])
        place = np.clip(need_kw / self.capacity_kw, 0.0, 1.0) * _OUTPUTS
        below = np.minimum(place.astype(int), _OUTPUTS - 1)
        low, high = (np.take_along_axis(extra, rows, 0) for rows in (below, below + 1))
        return np.asarray(low + (place - below) * (high - low))


def backlog(changes: Floats) -> Floats:
    """Along the last axis, the running sum of the changes, which never falls below 0."""
    sums = changes.cumsum(axis=-1)
    return np.asarray(sums - np.minimum(np.minimum.accumulate(sums, axis=-1), 0.0))
