"""A merit order across slots: meet each slot's demand from the cheapest offers, through a store.

What a store's content is worth falls in steps as it fills. Going back through the slots, each one's
offers are sorted in among those steps. That is exact for offers that can be taken in part.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.model import Floats, Store

# The worth with its sign turned, so that the best use sorts first; whether it is in the store; kWh.
_Use = tuple[float, bool, float]
_TINY_KWH = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Offers:
    """By slot and offer. Of equal offers, the first is taken first."""

    price_per_kwh: Floats
    kwh: Floats

    @classmethod
    def joined(cls, parts: "list[Offers]") -> "Offers":
        return cls(np.hstack([p.price_per_kwh for p in parts]), np.hstack([p.kwh for p in parts]))

    def between(self, low_kwh: Floats, high_kwh: Floats) -> Floats:
        """The part of each offer that lies between those totals, the cheapest lowest."""
        rows = np.arange(len(self.kwh))[:, None]
        order = self.price_per_kwh.argsort(axis=1, kind="stable")
        above_kwh = np.empty_like(self.kwh)
        above_kwh[rows, order] = self.kwh[rows, order].cumsum(axis=1)
        top_kwh = np.minimum(above_kwh, high_kwh[:, None])
        part_kwh: Floats = top_kwh - np.maximum(above_kwh - self.kwh, low_kwh[:, None])
        return np.maximum(part_kwh, 0.0)


@dataclass(frozen=True, slots=True, eq=False)
class Cleared:
    taken_kwh: Floats
    """By slot and offer."""
    level_kwh: Floats
    """By slot, at its start."""
    worth_per_kwh: Floats
    """By slot, what one more kWh would save from then on."""


def cheapest_steps(kwh: Floats, cost: Floats, forced_price: Floats, steps: int) -> Offers:
    """A machine's operating points, by slot and point, as offers of rising price from rest.

    Where `forced_price` is not NaN, it cannot rest, and its first point is offered at that price.
    """
    rows, forced = np.arange(len(kwh)), ~np.isnan(forced_price)
    at_kwh, at_cost = kwh[:, 0] * forced, cost[:, 0] * forced
    prices, amounts = [np.where(forced, forced_price, 0.0)], [at_kwh]
    for _ in range(steps):
        more_kwh = kwh - at_kwh[:, None]
        ahead = more_kwh > _TINY_KWH
        if not ahead.any():
            break
        slope = np.where(ahead, (cost - at_cost[:, None]) / np.where(ahead, more_kwh, 1.0), np.inf)
        # Of points on one line, the furthest.
        point = (slope - 1e-12 * more_kwh).argmin(axis=1)
        moves = ahead[rows, point]
        prices.append(np.where(moves, slope[rows, point], 0.0))
        amounts.append(more_kwh[rows, point] * moves)
        at_kwh, at_cost = at_kwh + amounts[-1], np.where(moves, cost[rows, point], at_cost)
    return Offers(np.array(prices).T, np.array(amounts).T)


def clear(
    offers: Offers,
    demand_kwh: Floats,
    store: Store,
    level_kwh: float,
    hours: float,
    least_worth: float = -math.inf,
) -> Cleared:
    """Each slot's offers must cover its demand.

    What is left in the store at the end is worth the price at which the whole window's offers would
    meet its demand, since the days that follow are likely to be alike; but at least `least_worth`.
    """
    least_kwh = np.maximum(demand_kwh - store.discharge_kw * hours, 0.0)
    open_kwh = offers.between(least_kwh, demand_kwh + store.charge_kw * hours)
    needed_kwh = demand_kwh - least_kwh
    slack_kwh = (open_kwh.sum(axis=1) - needed_kwh).tolist()
    kept, capacity_kwh = store.kept(hours), store.capacity_kwh

    end_worth = _clearing_price(offers.price_per_kwh, open_kwh, float(needed_kwh.sum()))
    stored: list[_Use] = [(-max(end_worth, least_worth), True, capacity_kwh)]
    uses_by_slot = []
    rows = zip((-offers.price_per_kwh).tolist(), open_kwh.tolist(), slack_kwh, strict=True)
    for turned, amounts, slack in reversed(list(rows)):
        # With every offer taken, a kWh can be stored, or let an offer be given back.
        offered = [
            (p, False, kwh) for p, kwh in zip(turned, amounts, strict=True) if kwh > _TINY_KWH
        ]
        uses_by_slot.append(uses := sorted(stored + offered))
        stored = _steps_before(uses, slack, capacity_kwh * kept, kept)

    levels_kwh, worths = [min(level_kwh, capacity_kwh)], []
    for uses, slack in zip(reversed(uses_by_slot), slack_kwh, strict=True):
        after_kwh, worth = _spend(uses, levels_kwh[-1] * kept + slack)
        levels_kwh.append(after_kwh)
        worths.append(worth)
    levels = np.array(levels_kwh)
    total_kwh = demand_kwh + levels[1:] - levels[:-1] * kept
    return Cleared(offers.between(0 * total_kwh, total_kwh), levels[:-1], np.array(worths))


def _clearing_price(price_per_kwh: Floats, kwh: Floats, demand_kwh: float) -> float:
    prices, amounts = price_per_kwh[kwh > _TINY_KWH], kwh[kwh > _TINY_KWH]
    if not len(prices):
        return 0.0
    order = prices.argsort()
    met = np.searchsorted(amounts[order].cumsum(), demand_kwh * (1 - 1e-9))
    return float(prices[order[min(int(met), len(order) - 1)]])


def _steps_before(uses: list[_Use], skip_kwh: float, span_kwh: float, kept: float) -> list[_Use]:
    """What each kWh in the store at the slot's start is worth."""
    steps = []
    for turned, _, kwh in uses:
        if kwh <= skip_kwh:
            skip_kwh -= kwh
            continue
        part_kwh = min(kwh - skip_kwh, span_kwh)
        steps.append((turned * kept, True, part_kwh / kept))
        skip_kwh, span_kwh = 0.0, span_kwh - part_kwh
        if span_kwh <= _TINY_KWH:
            break
    return steps


def _spend(uses: list[_Use], left_kwh: float) -> tuple[float, float]:
    """How much of that is stored, and the worth of the first use that it does not reach."""
    stored_kwh, worth = 0.0, math.inf
    for turned, in_store, kwh in uses:
        stored_kwh += in_store * max(min(kwh, left_kwh), 0.0)
        left_kwh, worth = left_kwh - kwh, -turned
        if left_kwh < -1e-6:
            return stored_kwh, worth
    return stored_kwh, min(worth, 0.0)
