"""How high a billing period's peak will go anyway, judged from past days. It needs no solver.

Holding the import under a level costs something in each past slot, or cannot be done. If the rest
of the period is like some past week, its best level weighs those costs against the demand charge.
A peak below that level is then free today, and one above it costs the charge less what it spares
on later days. docs/forecasts.md has the method.
"""

import numpy as np

from controller.scheduling.model import Bools, Floats, Inputs, Site

STEPS = 16
"""How many equally likely levels describe a period."""
_LEVELS = 96
_OUTPUTS = 24
_HALF_LIFE_DAYS = 7


class PastPeaks:
    """What each level would have cost to hold, in the slots of `past` that are `charged`."""

    def __init__(self, site: Site, past: Inputs, charged: Bools) -> None:
        self._day = site.slots(24.0)
        self._charged = charged
        net_kw = past.net_kw - past.spare()
        self._levels_kw = np.linspace(0.0, net_kw[charged].max(initial=0.0), _LEVELS)
        need_kw = np.where(charged, net_kw - self._levels_kw[:, None], -np.inf)
        fleet = _Fleet(site, past)
        self._failures = _running_sum(charged & ~_can_hold(site, past, fleet, need_kw))
        self._costs = _running_sum(fleet.extra_cost(need_kw))

    def likely_kw(self, price_per_kw: float, slots_left: int, charged_left: int) -> Floats:
        """Ascending levels, for a period with that many slots to go and that many charged."""
        slots = len(self._charged)
        length = min(-(-slots_left // self._day) * self._day, 7 * self._day, slots)
        ends = np.arange(slots, max(length, 1) - 1, -self._day)
        counts = _running_sum(self._charged)
        ends = ends[counts[ends] > counts[ends - length]]
        step_kw = self._levels_kw[1]
        if not (len(ends) and charged_left and step_kw and price_per_kw):
            return np.zeros(STEPS)
        firsts = ends - length
        repeats = charged_left / (counts[ends] - counts[firsts])
        totals = (self._costs[:, ends] - self._costs[:, firsts]) * repeats
        totals += price_per_kw * self._levels_kw[:, None]
        totals[self._failures[:, ends] > self._failures[:, firsts]] = np.inf
        # From any peak so far, the period can still go on to a higher one.
        to_go = np.minimum.accumulate(totals[::-1])[::-1]
        weights = 0.5 ** ((slots - ends) / (_HALF_LIFE_DAYS * self._day))
        paid_share = np.diff(to_go @ weights / weights.sum()) / (price_per_kw * step_kw)
        shares = (np.arange(STEPS) + 0.5) / STEPS
        return np.asarray(self._levels_kw[np.searchsorted(np.sort(paid_share), shares)])


class _Fleet:
    """The generators as one machine, loaded in merit order. Starts and ramps are left out."""

    def __init__(self, site: Site, past: Inputs) -> None:
        order = [index for index, unit in enumerate(site.units) if not unit.is_heater]
        per_kwh, per_hour = past.unit_costs(site), past.running_costs(site)
        order.sort(key=lambda i: per_kwh[-1, i] + per_hour[-1, i] / site.units[i].capacity_kw)
        units = [site.units[index] for index in order]
        capacity_kw = np.array([unit.capacity_kw for unit in units])
        self.capacity_kw = float(capacity_kw.sum())
        self._totals_kw = np.linspace(0.0, self.capacity_kw, _OUTPUTS + 1)
        on = self._totals_kw[:, None] > capacity_kw.cumsum() - capacity_kw + 1e-6
        least_kw = on * [unit.min_kw for unit in units]
        range_kw = on * capacity_kw - least_kw
        rest_kw = self._totals_kw - least_kw.sum(axis=1)
        below_kw = range_kw.cumsum(axis=1) - range_kw
        output_kw = least_kw + np.clip(rest_kw[:, None] - below_kw, 0.0, range_kw)
        self._heat_kw = output_kw @ [unit.heat_ratio for unit in units]
        self._heat_kw += on @ [unit.heat_offset_kw for unit in units]

        grid_kw = past.net_kw - output_kw.sum(axis=1)[:, None]
        used_kw = np.minimum(self._heat_kw[:, None], np.inf if site.store else past.heat_kw)
        costs = output_kw @ per_kwh[:, order].T + on @ per_hour[:, order].T
        costs += np.where(grid_kw > 0, past.price_per_kwh, past.export_prices()) * grid_kw
        costs -= used_kw * past.boiler_costs(site)
        at_least = np.minimum.accumulate(costs[::-1])[::-1]
        self._extra = site.slot_hours * (at_least - at_least[0])

    def extra_cost(self, need_kw: Floats) -> Floats:
        """By level and slot, what making at least that much costs beyond the best output."""
        if not self.capacity_kw:
            return np.zeros(need_kw.shape)
        place = np.clip(need_kw / self.capacity_kw, 0.0, 1.0) * _OUTPUTS
        below = np.minimum(place.astype(int), _OUTPUTS - 1)
        low, high = (np.take_along_axis(self._extra, rows, 0) for rows in (below, below + 1))
        return np.asarray(low + (place - below) * (high - low))

    def heat_kw(self, need_kw: Floats) -> Floats:
        return np.asarray(np.interp(need_kw, self._totals_kw, self._heat_kw))


def _can_hold(site: Site, past: Inputs, fleet: _Fleet, need_kw: Floats) -> Bools:
    """By level and slot: whether generators and batteries can cover the need, if kept for that."""
    batteries, hours = site.batteries, site.slot_hours
    rest_kw = need_kw - fleet.capacity_kw
    recharge_kw = sum(each.charge_kw for each in batteries)
    round_trip = min(
        (each.charge_efficiency * each.discharge_efficiency for each in batteries), default=1.0
    )
    drawn_kwh = backlog(
        hours * np.where(rest_kw > 0, rest_kw, round_trip * np.maximum(rest_kw, -recharge_kw))
    )
    most_heat_kw = float(fleet.heat_kw(np.array(np.inf)))
    if not site.heat_dump and most_heat_kw:
        # Power whose heat has nowhere to go must come from the batteries too.
        stored_kwh = backlog(hours * (fleet.heat_kw(need_kw) - past.heat_kw))
        over_kwh = np.maximum(stored_kwh - (site.store.capacity_kwh if site.store else 0.0), 0.0)
        drawn_kwh += over_kwh * fleet.capacity_kw / most_heat_kw
    stock_kwh = sum(each.capacity_kwh * each.discharge_efficiency for each in batteries)
    rate_kw = sum(each.discharge_kw for each in batteries)
    return np.asarray((need_kw <= 0) | ((rest_kw <= rate_kw) & (drawn_kwh <= stock_kwh + 1e-6)))


def backlog(changes: Floats) -> Floats:
    """Along the last axis, the running sum of the changes, which never falls below 0."""
    sums = changes.cumsum(axis=-1)
    return np.asarray(sums - np.minimum(np.minimum.accumulate(sums, axis=-1), 0.0))


def _running_sum(values: Floats | Bools) -> Floats:
    """Along the last axis, the sum of all before each place, and then the whole."""
    return np.asarray(np.insert(values.cumsum(axis=-1, dtype=float), 0, 0.0, axis=-1))
