"""What it costs a lineup of running units to send the store a given amount of energy."""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.levels.candidates import Candidates, Ceiling, candidates
from controller.scheduling.levels.curves import Indices
from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.problem import Problem
from controller.scheduling.model import Bools, Floats

_SAME_KWH = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Offers:
    """Convex piecewise-linear costs, by slot, offer and corner. Corners may repeat.

    Offer k is of lineup k modulo their number. A lineup makes several offers where its cost is not
    convex: a battery charges or discharges, a sale earns more than a purchase costs, or the heat
    store's rates cut the flow off.
    """

    flow_kwh: Floats
    """Rising."""
    cost: Floats
    output_kw: Floats
    """With the groups on a fourth axis."""
    per_kwh: Floats
    """From each corner to the next. Rising, and infinite past the last one that differs."""
    open: Bools
    """By slot and offer."""

    def between(self, least_kwh: float, most_kwh: float) -> "Offers":
        flow_kwh = self.flow_kwh.clip(least_kwh, most_kwh)
        widths = np.maximum(np.diff(self.flow_kwh), _SAME_KWH)[..., None, :]
        passed = ((flow_kwh[..., None] - self.flow_kwh[..., None, :-1]) / widths).clip(0.0, 1.0)
        cost = self.cost[..., :1] + (passed @ np.diff(self.cost)[..., None])[..., 0]
        output_kw = self.output_kw[..., :1, :] + passed @ np.diff(self.output_kw, axis=-2)
        reached = (self.flow_kwh[..., 0] <= most_kwh) & (self.flow_kwh[..., -1] >= least_kwh)
        return Offers(flow_kwh, cost, output_kw, self.per_kwh, self.open & reached)

    def cut_to(self, flow_kwh: float, per_kwh: Floats | float) -> "Offers":
        """One point: the best corner, with what differs from that flow priced."""
        cost = self.cost + per_kwh * np.abs(self.flow_kwh - flow_kwh)
        best = np.broadcast_to(cost.argmin(axis=-1)[..., None], cost.shape)
        return Offers(
            np.full(cost.shape, flow_kwh),
            np.take_along_axis(cost, best, -1),
            np.take_along_axis(self.output_kw, best[..., None], -2),
            np.full(self.per_kwh.shape, np.inf),
            self.open,
        )


def offers(
    problem: Problem, groups: list[Group], lineups: Indices, rows: slice, ceiling: Ceiling | None
) -> Offers:
    whole = _lower_hull(candidates(problem, groups, lineups, rows, ceiling))
    site, store = problem.site, problem.site.store
    if store is None:
        return whole
    least_kwh, most_kwh = -store.discharge_kw * site.slot_hours, store.charge_kw * site.slot_hours
    if whole.flow_kwh.min() >= least_kwh and whole.flow_kwh.max() <= most_kwh:
        return whole
    parts = [whole.between(least_kwh, most_kwh)]
    if math.isfinite(least_kwh):
        boiler = problem.inputs.boiler_costs(site)[rows, None, None]
        boiler = boiler + problem.penalty_per_kwh * (site.boiler_capacity_kw == 0)
        parts.append(whole.between(-math.inf, least_kwh).cut_to(least_kwh, boiler))
    if math.isfinite(most_kwh):
        dump = problem.penalty_per_kwh * (not site.heat_dump)
        parts.append(whole.between(most_kwh, math.inf).cut_to(most_kwh, dump))
    return Offers(*(np.hstack([getattr(p, name) for p in parts]) for name in Offers.__slots__))


def _lower_hull(found: Candidates) -> Offers:
    """From the least flow on, always to the candidate that is reached at the least price."""
    flow_kwh, cost = found.flow_kwh, found.cost
    leftmost = flow_kwh <= flow_kwh.min(axis=-1, keepdims=True) + _SAME_KWH
    corners = [np.where(leftmost, cost, np.inf).argmin(axis=-1)[..., None]]
    prices: list[Floats] = []
    while True:
        ahead_kwh = flow_kwh - np.take_along_axis(flow_kwh, corners[-1], -1)
        dearer, ahead = cost - np.take_along_axis(cost, corners[-1], -1), ahead_kwh > _SAME_KWH
        if prices and not ahead.any():
            break
        per_kwh = np.where(ahead, dearer / np.maximum(ahead_kwh, _SAME_KWH), np.inf)
        prices.append(per_kwh.min(axis=-1, keepdims=True))
        in_line = ahead & (per_kwh <= prices[-1] + 1e-12)
        furthest = np.where(in_line, ahead_kwh, -1.0).argmax(axis=-1)[..., None]
        corners.append(np.where(np.isfinite(prices[-1]), furthest, corners[-1]))
    chosen = np.concatenate(corners, axis=-1)
    return Offers(
        np.take_along_axis(flow_kwh, chosen, -1),
        np.take_along_axis(cost, chosen, -1),
        np.take_along_axis(found.output_kw, chosen[..., None], -2),
        np.maximum.accumulate(np.concatenate(prices, axis=-1), axis=-1),
        found.open,
    )
