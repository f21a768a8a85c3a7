"""What it costs a lineup of running units to send the store a given amount of heat."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from controller.scheduling.levels.curves import Indices
from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.problem import Problem
from controller.scheduling.model import Bools, Floats, Store

_SAME_KWH = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Ceiling:
    """A price on import above a level, by slot."""

    kw: Floats
    """Infinite where there is none."""
    price_per_kw: float


@dataclass(frozen=True, slots=True, eq=False)
class Offers:
    """Convex piecewise-linear costs, by slot, offer and corner. Corners may repeat.

    Offer k is of lineup k modulo their number. A lineup makes several offers where its cost is not
    convex: where a sale earns more than a purchase costs, or the store's rates cut the flow off.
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
    site, store = problem.site, problem.site.store or Store(0.0)
    whole = _lower_hull(*_candidates(problem, groups, lineups, rows, ceiling))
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


def _candidates(
    problem: Problem, groups: list[Group], lineups: Indices, rows: slice, ceiling: Ceiling | None
) -> tuple[Floats, Floats, Floats, Bools]:
    """Outputs among which the corners are: every group at an end of its range, but for one that
    brings the grid to where its price changes."""
    site, inputs, hours = (
        problem.site,
        problem.inputs.window(rows.start, rows.stop),
        problem.site.slot_hours,
    )
    kinds = [group[0] for group in groups]
    capacity_kw, min_kw, heat_ratio, offset_kw, power_ratio = (
        np.array([getattr(site.units[index], name) for index in kinds], dtype=float)
        for name in ("capacity_kw", "min_kw", "heat_ratio", "heat_offset_kw", "power_ratio")
    )
    course = problem.course
    settled, on, pinned_kw = (
        each[rows, None, kinds] for each in (course.settled, course.on, course.pinned_kw)
    )
    counts = np.where(settled, on, lineups)
    least_kw, most_kw = (
        np.where(np.isnan(pinned_kw), counts * kw, pinned_kw)[:, :, None]
        for kw in (min_kw, capacity_kw)
    )

    spare_kw, sale = problem.spare_kw[rows], inputs.export_prices()
    spare_sale = sale * (spare_kw > 0)
    markup = inputs.price_per_kwh - (sale - spare_sale)
    breach = np.full(len(inputs), problem.penalty_per_kwh)
    # Where the price of drawn power rises, by how much, and on which side that is paid.
    steps = [
        (spare_kw, np.maximum(markup, 0.0), 1),
        (0 * spare_kw, -spare_sale, 1),
        (spare_kw + site.import_limit_kw, breach, 1),
        (0 * spare_kw - site.export_limit_kw, breach, -1),
    ]
    if ceiling:
        steps.append((spare_kw + ceiling.kw[rows], 0 * breach + ceiling.price_per_kw / hours, 1))
    steps = [step for step in steps if np.isfinite(step[0]).any() and step[1].any()]

    tops = np.array(list(product((False, True), repeat=len(groups))))
    ends_kw, net_kw = np.where(tops, most_kw, least_kw), inputs.net_kw[:, None, None]
    found = [ends_kw]
    for (at_kw, _, _), free in product(steps, np.flatnonzero(power_ratio)):
        moved_kw = ends_kw[:, :, tops[:, free]]
        off_kw = net_kw - moved_kw @ power_ratio - at_kw[:, None, None]
        moved_kw[..., free] += off_kw / power_ratio[free]
        found.append(moved_kw.clip(least_kw, most_kw))
    output_kw = np.concatenate(found, axis=2)

    grid_kw = net_kw - output_kw @ power_ratio
    per_hour = sale[:, None, None] * grid_kw
    per_hour += (output_kw * inputs.unit_costs(site)[:, None, None, kinds]).sum(axis=-1)
    per_hour += (counts * inputs.running_costs(site)[:, None, kinds]).sum(axis=-1, keepdims=True)
    per_hour += problem.penalty_per_kwh * (counts != lineups).sum(axis=-1, keepdims=True)
    for at_kw, price, side in steps:
        per_hour += price[:, None, None] * np.maximum(side * (grid_kw - at_kw[:, None, None]), 0.0)
    heat_kw = output_kw @ heat_ratio + (counts @ offset_kw - inputs.heat_kw[:, None])[..., None]
    is_open = np.ones(per_hour.shape[:2], dtype=bool)
    if markup.min() >= 0:
        return hours * heat_kw, hours * per_hour, output_kw, is_open
    # The price falls where import begins, so the cost is the lesser of two convex ones.
    bought = per_hour + np.minimum(markup, 0.0)[:, None, None] * (grid_kw - spare_kw[:, None, None])
    return (
        hours * np.hstack([heat_kw, heat_kw]),
        hours * np.hstack([per_hour, bought]),
        np.hstack([output_kw, output_kw]),
        np.hstack([is_open, is_open & (markup < 0)[:, None]]),
    )


def _lower_hull(flow_kwh: Floats, cost: Floats, output_kw: Floats, is_open: Bools) -> Offers:
    """From the least flow on, always to the candidate that is reached at the least price."""
    leftmost = flow_kwh <= flow_kwh.min(axis=-1, keepdims=True) + _SAME_KWH
    corners, prices = [np.where(leftmost, cost, np.inf).argmin(axis=-1)[..., None]], []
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
        np.take_along_axis(output_kw, chosen[..., None], -2),
        np.maximum.accumulate(np.concatenate(prices, axis=-1), axis=-1),
        is_open,
    )
