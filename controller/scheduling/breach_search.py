"""Search for the choice in one slot that leaves the least breach of site limits in the window.

From a choice for this slot, each unit has a fastest way down and a fastest way up. A later breach
can be avoided only if the fleet's way down stays under the ceilings (export, dumped heat) and its
way up stays over the floors (import, boiler). What these two miss is the breach that is minimised.
A heater eases the limits on power by going the other way. With a heat store, the limits on heat
hold for the sums from the first slot on.
"""

import math

import numpy as np

from controller.scheduling.cost import NEGLIGIBLE_KW
from controller.scheduling.holds import Held
from controller.scheduling.layers import Layering
from controller.scheduling.limits import ROUNDING_KW
from controller.scheduling.model import Bools, Floats, Inputs, Site, is_plain
from controller.scheduling.policy import State
from controller.scheduling.reach import Indices, Reach
from controller.scheduling.rotation import roles

LIMITS = (
    "the export limit",
    "the ban on dumping heat",
    "the import limit",
    "the boiler's capacity",
)
CEILINGS = np.array([1.0, 1.0, 0.0, 0.0])
FLOORS = np.array([0.0, 0.0, 1.0, 1.0])
_BOTH = CEILINGS + FLOORS
_HEAT = slice(1, None, 2)


class BreachSearch:
    """A local search: first for the units that are on, then for their outputs."""

    def __init__(
        self,
        site: Site,
        state: State,
        remaining: Inputs,
        held: Held,
        layering: Layering,
        battery_kw: Floats | None = None,
    ) -> None:
        self._reach = Reach(site, state, held)
        self._layering = layering
        self._all = np.arange(len(site.units))
        self._by_role = np.argsort(roles(state), kind="stable")
        self._plain, self._stores = is_plain(site, remaining), site.store is not None
        power, heat, offset_kw = np.array(
            [(unit.power_ratio, unit.heat_ratio, unit.heat_offset_kw) for unit in site.units],
            dtype=float,
        ).T
        # A breach is Σ (weight × output + offset) − allowance, with one row for each of `LIMITS`.
        self._weights: Floats = np.stack([power, heat, -power, -heat], axis=1)
        self._offsets_kw: Floats = np.outer(offset_kw, [0, 1, 0, -1])
        self._allowance_kw = _allowance_kw(site, state, remaining, battery_kw)[
            :, : self._reach.slots
        ]
        self._was_on = np.array([unit.on for unit in state.units])
        self._start_cost = np.array([unit.start_cost for unit in site.units])
        self._cost_per_kw = remaining.unit_costs(site)[0] * site.slot_hours

    def breach_kw(self, on: Bools, output_kw: Floats) -> Floats:
        """By limit and slot."""
        over_kw = self._use_kw(self._all, on, output_kw, output_kw).sum(0) - self._allowance_kw
        return np.where(over_kw > NEGLIGIBLE_KW, over_kw, 0.0)

    def best(self, first_on: Bools, first_kw: Floats) -> tuple[Bools, Floats]:
        """The choice with the least breach that the search finds, starting from the given one."""
        reach, best = self._reach, (first_on, first_kw)
        least_kw = self.breach_kw(*best).sum()
        # A unit that is switched on for a limit may as well serve its layer.
        layer_kw = np.clip(self._layering.best_kw[0], reach.least_kw, reach.most_kw)
        # Under both kinds of limit, one unit may have to give way before another can help.
        for side in (_BOTH, CEILINGS, FLOORS):
            on = self._commit(self._commit(first_on, side), _BOTH)
            output_kw = np.where(first_on, first_kw, layer_kw) * on
            for sweep in (CEILINGS, FLOORS, _BOTH) if side is FLOORS else (CEILINGS, _BOTH):
                output_kw = self._adjust(on, output_kw, sweep)
            if (left_kw := self.breach_kw(on, output_kw).sum()) < least_kw - ROUNDING_KW:
                best, least_kw = (on, output_kw), left_kw
            if not least_kw:
                break
        return best

    def _use_kw(self, units: Indices, on: Bools, least_kw: Floats, most_kw: Floats) -> Floats:
        """What those units put against each allowance, by unit, limit and slot."""
        down_kw = self._reach.way_down_kw(units, on, least_kw)
        up_kw = self._reach.way_up_kw(units, on, most_kw)
        weights = self._weights[units, :, None]
        ways_kw: Floats = np.where(weights > 0, down_kw[:, None], up_kw[:, None])
        use_kw = ways_kw * weights
        if self._plain:
            return use_kw
        running = ways_kw > 0
        running[:, :, 0] = on[:, None]
        use_kw += running * self._offsets_kw[units, :, None]
        if self._stores:
            use_kw[:, _HEAT] = use_kw[:, _HEAT].cumsum(axis=2)
        return use_kw

    def _commit(self, on: Bools, side: Floats) -> Bools:
        """Switch one unit after another while that helps, the cheapest per kW relieved first."""
        reach, on = self._reach, on.copy()
        as_is, switched = (
            self._use_kw(self._all, choice, reach.least_kw, reach.most_kw) for choice in (on, ~on)
        )
        over_kw, change_kw = as_is.sum(axis=0) - self._allowance_kw, switched - as_is
        while True:
            relief_kw = _score(over_kw, side) - _score(over_kw + change_kw, side)
            helps = (relief_kw > NEGLIGIBLE_KW) & reach.may_be_on & reach.may_be_off
            if not helps.any():
                return on
            forgone = np.maximum(self._layering.gain[0] * np.where(on, 1, -1), 0.0)
            cost = forgone + self._start_cost * (on == self._was_on)
            cost_per_kw = cost / np.where(helps, relief_kw, 1.0) + self._cost_per_kw * ~on
            unit = self._by_role[np.where(helps, cost_per_kw, np.inf)[self._by_role].argmin()]
            on[unit] = not on[unit]
            over_kw += change_kw[unit]
            change_kw[unit] *= -1

    def _adjust(self, on: Bools, output_kw: Floats, side: Floats) -> Floats:
        """Move one output after another by the least that helps most."""
        output_kw = output_kw.copy()
        use_kw = self._use_kw(self._all, on, output_kw, output_kw)
        over_kw = use_kw.sum(axis=0) - self._allowance_kw
        # With each unit at the end of its range that suits a limit, where would it use less?
        lightest_kw = self._use_kw(self._all, on, self._reach.least_kw, self._reach.most_kw)
        eases = (lightest_kw < use_kw - ROUNDING_KW) & (side > 0)[:, None]
        # The dearest unit is the first to come down and the last to go up; then the top layer.
        order = self._layering.order[self._cost_per_kw[self._layering.order].argsort(kind="stable")]
        for unit in order[::-1] if side is CEILINGS else order:
            if not (over_kw[eases[unit]] > ROUNDING_KW).any():
                continue
            others_kw = over_kw - use_kw[unit]
            weights = self._weights[unit, :, None]
            level_kw = -others_kw / np.where(weights == 0, 1.0, weights)
            points_kw = self._reach.turning_points_kw(unit, level_kw[:2], level_kw[2:])
            if not self._plain:
                exact_kw = output_kw[unit] - over_kw / np.where(weights == 0, 1.0, weights)
                reach = self._reach
                points_kw = np.append(
                    points_kw, exact_kw.clip(reach.least_kw[unit], reach.most_kw[unit])
                )
            points_kw = np.append(points_kw, output_kw[unit])
            same = np.full(len(points_kw), unit)
            options_kw = others_kw + self._use_kw(same, on[same], points_kw, points_kw)
            scores = _score(options_kw, side)
            move_kw = abs(points_kw - output_kw[unit])
            chosen = np.where(scores <= scores.min() + ROUNDING_KW, move_kw, np.inf).argmin()
            output_kw[unit], over_kw = points_kw[chosen], options_kw[chosen]
        return output_kw


def _allowance_kw(site: Site, state: State, remaining: Inputs, battery_kw: Floats | None) -> Floats:
    """By limit and slot. A battery counts where its plan helps, since it can always rest."""
    battery_kw = np.zeros(len(remaining)) if battery_kw is None else battery_kw
    room_kw, short_kw = remaining.heat_kw, remaining.heat_kw - site.boiler_capacity_kw
    if store := site.store:
        hours, slots = site.slot_hours, np.arange(1, len(remaining) + 1)
        stock_kw = state.store_kwh * store.kept(hours) / hours
        free_kw = max(store.capacity_kwh / hours - stock_kw, 0.0)
        room_kw = room_kw.cumsum() + np.minimum(free_kw, store.charge_kw * slots)
        short_kw = short_kw.cumsum() - np.minimum(stock_kw, store.discharge_kw * slots)
        if remaining.heat_spread_kw is not None:
            # The first slot's error is corrected within it. A run that has begun cannot be undone.
            room_kw[1:] -= remaining.heat_spread_kw.cumsum()[1:]
    return np.stack(
        [
            remaining.net_kw + site.export_limit_kw - np.minimum(battery_kw, 0.0),
            room_kw + (math.inf if site.heat_dump else 0.0),
            site.import_limit_kw
            - remaining.net_kw
            + remaining.spare()
            + np.maximum(battery_kw, 0.0),
            -short_kw,
        ]
    )


def _score(over_kw: Floats, side: Floats) -> Floats:
    """The breach of that side's limits, summed over the last two axes: limit and slot."""
    by_limit_kw: Floats = np.maximum(over_kw, 0.0).sum(axis=-1)
    return by_limit_kw @ side
