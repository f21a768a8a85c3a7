"""How high a billing period's peak will go anyway, judged from past days. It needs no solver.

Holding the import under a level costs something in each past slot, or cannot be done. If the rest
of the period is like some past week, its best level weighs those costs against the demand charge.
A peak below that level is then free today, and one above it costs the charge less what it spares
on later days. docs/forecasts.md has the method.
"""

import numpy as np

from controller.scheduling.lookahead.shaving import Shaving
from controller.scheduling.model import Bools, Floats, Inputs, Site

STEPS = 16
"""How many equally likely levels describe a period."""
_LEVELS = 96
_LEVELS_AT_ONCE = 16
"""This bounds the memory."""
_HALF_LIFE_DAYS = 28
_REACH = 2
"""Past costs are counted on for this many times the history. A peak, once let in, stays billed."""
_STORE_SHARE = 0.5
"""Without hindsight, a hard day finds the stores half ready."""


class PastPeaks:
    """What each level would have cost to hold, in the slots of `past` that are `charged`."""

    def __init__(self, site: Site, past: Inputs, charged: Bools) -> None:
        self._day = site.slots(24.0)
        self._charged = charged
        net_kw = past.net_kw - past.spare()
        self._levels_kw = np.linspace(0.0, net_kw[charged].max(initial=0.0), _LEVELS)
        shaving = Shaving(site, past, _STORE_SHARE)
        heat_kw = _in_season(past.heat_kw, 7 * self._day)
        self._failures, self._costs = np.empty((2, _LEVELS, len(charged) + 1))
        for first in range(0, _LEVELS, _LEVELS_AT_ONCE):
            rows = slice(first, first + _LEVELS_AT_ONCE)
            need_kw = np.where(charged, net_kw - self._levels_kw[rows, None], -np.inf)
            self._failures[rows] = _running_sum(~shaving.can_cover(need_kw, heat_kw))
            self._costs[rows] = _running_sum(shaving.extra_cost(need_kw))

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
        repeats = min(charged_left, _REACH * counts[-1]) / (counts[ends] - counts[firsts])
        weights = 0.5 ** ((slots - ends) / (_HALF_LIFE_DAYS * self._day))
        weights /= weights.sum()
        costs = (self._costs[:, ends] - self._costs[:, firsts]) * repeats
        # Over several weeks, their costs even out, and a level must be held in every one.
        weeks, usual = max(slots_left / (7 * self._day), 1.0), (costs @ weights)[:, None]
        totals = usual + (costs - usual) / np.sqrt(weeks) + price_per_kw * self._levels_kw[:, None]
        fails = self._failures[:, ends] > self._failures[:, firsts]
        totals[fails] = np.inf
        # From any peak so far, the period can still go on to a higher one.
        to_go = np.minimum.accumulate(totals[::-1])[::-1]
        paid_share = np.diff(to_go @ weights) / (price_per_kw * step_kw)
        paid_share *= (~fails[:-1] @ weights) ** (weeks - 1)
        shares = (np.arange(STEPS) + 0.5) / STEPS
        return np.asarray(self._levels_kw[np.searchsorted(np.sort(paid_share), shares)])


def _in_season(heat_kw: Floats, week: int) -> Floats:
    """The demand, raised to the last week's where it was less, so that autumn is not summer."""
    sums, ends = _running_sum(heat_kw), np.arange(1, len(heat_kw) + 1).clip(min(week, len(heat_kw)))
    weekly_kwh = sums[ends] - sums[(ends - week).clip(0)]
    return np.asarray(heat_kw * np.maximum(weekly_kwh[-1] / np.maximum(weekly_kwh, 1e-9), 1.0))


def _running_sum(values: Floats | Bools) -> Floats:
    """Along the last axis, the sum of all before each place, and then the whole."""
    return np.asarray(np.insert(values.cumsum(axis=-1, dtype=float), 0, 0.0, axis=-1))
