"""The few ways to run a lineup of units among which the cheapest for each flow to the store is.

A slot's cost is linear in the outputs, but for steps in the price of power and of heat. So its
corners have each output at an end of its range, except one for each balance that is at a step.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from controller.scheduling.levels.curves import Indices
from controller.scheduling.milp.fleet import Group
from controller.scheduling.milp.problem import Problem
from controller.scheduling.model import Bools, Floats


@dataclass(frozen=True, slots=True, eq=False)
class Ceiling:
    """A price on import above a level."""

    kw: Floats
    """By slot, and infinite where there is none."""
    price_per_kw: float


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    """By slot, offer and candidate. Offer k is of lineup k modulo their number."""

    flow_kwh: Floats
    cost: Floats
    output_kw: Floats
    """With the groups on a fourth axis."""
    open: Bools
    """By slot and offer."""


@dataclass(frozen=True, slots=True, eq=False)
class _Balance:
    """Of power or of heat. What is unmet is the demand less what the outputs make."""

    demand_kw: Floats
    made: Floats
    """By output, per kW."""
    steps: list[tuple[Floats, Floats, int]]
    """Where the price changes, by how much, and whether above (1) or below (−1). By slot."""

    def unmet_kw(self, output_kw: Floats) -> Floats:
        return np.asarray(self.demand_kw - output_kw @ self.made)

    def cost_per_hour(self, output_kw: Floats) -> Floats:
        unmet_kw = self.unmet_kw(output_kw)
        paid = (price * np.maximum(side * (unmet_kw - kw), 0.0) for kw, price, side in self.steps)
        return sum(paid, 0 * unmet_kw)


def candidates(
    problem: Problem, groups: list[Group], lineups: Indices, rows: slice, ceiling: Ceiling | None
) -> Candidates:
    site, inputs = problem.site, problem.inputs.window(rows.start, rows.stop)
    hours, kinds, battery = site.slot_hours, [group[0] for group in groups], site.batteries[:1]
    capacity_kw, min_kw, heat_ratio, offset_kw, power_ratio = (
        np.array([getattr(site.units[index], name) for index in kinds], dtype=float)
        for name in ("capacity_kw", "min_kw", "heat_ratio", "heat_offset_kw", "power_ratio")
    )
    least_kw, most_kw = lineups * min_kw, lineups * capacity_kw
    if battery:
        # Its power is one more output, and each lineup is offered discharging and charging.
        ranges_kw = np.repeat(
            [(0, battery[0].discharge_kw), (-battery[0].charge_kw, 0)], len(lineups), 0
        )
        least_kw = np.column_stack([np.tile(least_kw, (2, 1)), ranges_kw[:, 0]])
        most_kw = np.column_stack([np.tile(most_kw, (2, 1)), ranges_kw[:, 1]])
        lineups = np.tile(lineups, (2, 1))
        power_ratio, heat_ratio = np.append(power_ratio, 1.0), np.append(heat_ratio, 0.0)

    def steps(
        *rises: tuple[Floats | float, Floats | float, int],
    ) -> list[tuple[Floats, Floats, int]]:
        zeros = np.zeros(len(inputs))
        return [
            ((zeros + kw)[:, None, None], (zeros + price)[:, None, None], side)
            for kw, price, side in rises
            if np.isfinite(kw).any() and np.any(price)
        ]

    spare_kw, sale, breach = problem.spare_kw[rows], inputs.export_prices(), problem.penalty_per_kwh
    markup = inputs.price_per_kwh - sale * (spare_kw <= 0)
    power_steps = steps(
        (spare_kw, np.maximum(markup, 0.0), 1),
        (0.0, -sale * (spare_kw > 0), 1),
        (spare_kw + site.import_limit_kw, breach, 1),
        (-site.export_limit_kw, breach, -1),
        *([(spare_kw + ceiling.kw[rows], ceiling.price_per_kw / hours, 1)] if ceiling else []),
    )
    heat_steps = steps(
        (0.0, inputs.boiler_costs(site), 1),
        (site.boiler_capacity_kw, breach, 1),
        (0.0, breach * (not site.heat_dump), -1),
    )
    power = _Balance(inputs.net_kw[:, None, None], power_ratio, power_steps)
    heat_kw = (inputs.heat_kw[:, None] - lineups @ offset_kw)[..., None]
    heat = _Balance(heat_kw, heat_ratio, heat_steps if battery else [])
    output_kw = _corners(least_kw[:, None], most_kw[:, None], power, heat)

    units_kw, grid_kw = output_kw[..., : len(groups)], power.unmet_kw(output_kw)
    per_hour = sale[:, None, None] * grid_kw + power.cost_per_hour(output_kw)
    per_hour += (units_kw * inputs.unit_costs(site)[:, None, None, kinds]).sum(axis=-1)
    per_hour += (inputs.running_costs(site)[:, kinds] @ lineups.T)[..., None]
    flow_kw = -heat.unmet_kw(output_kw)
    if battery:
        given_kw, taken_kw = np.maximum(output_kw[..., -1], 0), np.maximum(-output_kw[..., -1], 0)
        per_hour += heat.cost_per_hour(output_kw) + battery[0].wear_per_kwh * given_kw
        flow_kw = (
            taken_kw * battery[0].charge_efficiency - given_kw / battery[0].discharge_efficiency
        )
    is_open = np.ones(per_hour.shape[:2], dtype=bool)
    if markup.min() >= 0:
        return Candidates(hours * flow_kw, hours * per_hour, units_kw, is_open)
    # The price falls where import begins, so the cost is the lesser of two convex ones.
    bought = per_hour + np.minimum(markup, 0.0)[:, None, None] * (grid_kw - spare_kw[:, None, None])
    return Candidates(
        hours * np.hstack([flow_kw, flow_kw]),
        hours * np.hstack([per_hour, bought]),
        np.hstack([units_kw, units_kw]),
        np.hstack([is_open, is_open & (markup < 0)[:, None]]),
    )


def _corners(least_kw: Floats, most_kw: Floats, power: _Balance, heat: _Balance) -> Floats:
    """By slot, lineup, candidate and output. One that is out of range is moved into it."""
    tops = np.array(list(product((False, True), repeat=len(power.made))))
    ends_kw = np.where(tops, most_kw, least_kw)[None].repeat(len(power.demand_kw), axis=0)
    found = [ends_kw]
    for balances in ([power], [heat], [power, heat]):
        for free in map(list, combinations(range(len(power.made)), len(balances))):
            made = np.array([balance.made[free] for balance in balances])
            if abs(np.linalg.det(made)) < 1e-9:
                continue
            for steps in product(*(balance.steps for balance in balances)):
                moved_kw = ends_kw[:, :, tops[:, free].all(axis=1)]
                off_kw = [
                    balance.unmet_kw(moved_kw) - np.nan_to_num(kw, posinf=0.0)
                    for balance, (kw, _, _) in zip(balances, steps, strict=True)
                ]
                moved_kw[..., free] += np.stack(off_kw, axis=-1) @ np.linalg.inv(made).T
                found.append(moved_kw.clip(least_kw, most_kw))
    return np.concatenate(found, axis=2)
