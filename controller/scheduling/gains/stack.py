"""The units, cheapest first, each on the power and heat that those before it should leave."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.cost import NEGLIGIBLE_KW
from controller.scheduling.gains.grid import Grid
from controller.scheduling.holds import Held
from controller.scheduling.limits import Limits
from controller.scheduling.model import Bools, Floats, Inputs, Site, Unit
from controller.scheduling.policy import State

_DUMP_SPREADS = 1.0
"""The room that a unit's least heat must leave, in standard deviations of the forecast's error."""
_TIE_PER_KW = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Heat:
    """What heat is worth. A unit's share comes first, then the room beyond it, and then nothing."""

    room_kw: Floats
    """By slot, all that the demand and the store can take."""
    worth_per_kwh: Floats
    """By slot, beyond a unit's share."""
    share_kw: Floats
    """By slot and unit."""
    share_per_kwh: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """The outputs at which a unit's gain can be greatest, by slot and point. The least is first."""

    output_kw: Floats
    heat_kw: Floats
    cost: Floats
    """Its own, for an hour."""
    power_worth: Floats
    heat_worth: Floats
    fits: Bools
    """By slot: there is room for its least output."""
    draw_kw: Floats
    """By slot, what the site draws without it."""
    full_heat_worth: float
    """What its heat at full load is worth in the first slot, for an hour."""


class Stack:
    def __init__(
        self,
        site: Site,
        limits: tuple[Limits, ...],
        state: State,
        inputs: Inputs,
        held: Held,
        grid: Grid,
    ) -> None:
        self._site, self._grid = site, grid
        self._per_kwh, self._per_hour = inputs.unit_costs(site), inputs.running_costs(site)
        spread_kw = inputs.heat_spread_kw
        self._margin_kw = 0.0 if spread_kw is None else _DUMP_SPREADS * spread_kw
        pairs = list(zip(limits, state.units, strict=True))
        waits = np.arange(len(inputs))[:, None] < [own.wait_slots(unit) for own, unit in pairs]
        on = np.array([unit.on for unit in state.units], dtype=bool)
        spent = np.array([not u.on and u.starts_today >= own.max_starts for own, u in pairs], bool)
        today = inputs.days() == inputs.days()[0]
        self.may_run: Bools = ~(waits & ~on) & ~(today[:, None] & spent) & np.isnan(held.pinned_kw)
        self.must_run: Bools = ((waits & on) | held.on) & self.may_run
        self.order = self._order(state, float(inputs.boiler_costs(site)[0]))

    def _order(self, state: State, boiler_cost: float) -> NDArray[np.intp]:
        """Generators come before heaters. Of equals, one that runs, and then the least worn."""

        def rank(index: int) -> tuple[float, ...]:
            unit, own = self._site.units[index], state.units[index]
            kw = unit.capacity_kw
            cost = self._per_kwh[0, index] * kw + self._per_hour[0, index]
            cost_per_kwh = (cost - boiler_cost * unit.heat_kw(kw)) / kw
            bound = not self.must_run[0, index]
            drawn = -unit.power_ratio
            return unit.is_heater, bound, drawn, cost_per_kwh, -kw, not own.on, own.run_hours

        return np.array(sorted(range(len(state.units)), key=rank), dtype=np.intp)

    def run(self, draw_kw: Floats, heat: Heat) -> tuple[Floats, Floats, dict[int, Points]]:
        """By slot and unit, the best output and its gain for an hour; and each unit's points."""
        best_kw, gain = np.zeros((2, *self.may_run.shape))
        slots, by_unit = np.arange(len(draw_kw)), {}
        room_kw = heat.room_kw - heat.share_kw.sum(axis=1)
        for index in self.order.tolist():
            unit = self._site.units[index]
            room_kw = room_kw + heat.share_kw[:, index]
            by_unit[index] = points = self._points(index, unit, draw_kw, room_kw, heat)
            gains = points.power_worth + points.heat_worth - points.cost
            best = (gains - _TIE_PER_KW * points.output_kw).argmax(axis=1)
            best_kw[:, index] = points.output_kw[slots, best]
            gain[:, index] = np.where(points.fits, gains[slots, best], -np.inf)
            expected = ((gain[:, index] > 0) & self.may_run[:, index]) | self.must_run[:, index]
            draw_kw = draw_kw - unit.power_ratio * best_kw[:, index] * expected
            room_kw = room_kw - points.heat_kw[slots, best] * expected
        return best_kw, gain, by_unit

    def _points(
        self, index: int, unit: Unit, draw_kw: Floats, room_kw: Floats, heat: Heat
    ) -> Points:
        site, grid = self._site, self._grid
        room_kw = np.maximum(room_kw, 0.0)
        share_kw = np.minimum(heat.share_kw[:, index], room_kw)
        most_kw = np.full(len(draw_kw), unit.capacity_kw, dtype=float)
        if not unit.is_heater:
            most_kw = np.minimum(most_kw, draw_kw + site.export_limit_kw)
        fits = np.maximum(most_kw, 0.0) >= unit.min_kw - NEGLIGIBLE_KW
        turns_kw = [np.zeros(len(draw_kw)), most_kw]
        if unit.power_ratio:
            turns_kw += list((draw_kw - grid.steps_kw.T) / unit.power_ratio)
        if unit.heat_ratio:
            turns_kw += [(kw - unit.heat_offset_kw) / unit.heat_ratio for kw in (share_kw, room_kw)]
        if not site.heat_dump and (least_heat_kw := unit.heat_kw(unit.min_kw)) > 0:
            fits &= least_heat_kw <= room_kw - self._margin_kw + NEGLIGIBLE_KW
        if not site.heat_dump and unit.heat_ratio:
            most_kw = np.minimum(most_kw, turns_kw[-1])
        output_kw = np.maximum(np.minimum(np.array(turns_kw), most_kw), unit.min_kw).T

        heat_kw = unit.heat_ratio * output_kw + unit.heat_offset_kw
        beyond_share = heat.worth_per_kwh[:, None]
        bonus = heat.share_per_kwh[:, index, None] - beyond_share

        def worth(kw: Floats) -> Floats:
            shared: Floats = bonus * np.minimum(kw, share_kw[:, None])
            return shared + beyond_share * np.minimum(kw, room_kw[:, None])

        without = grid.cost_per_hour(draw_kw[:, None])
        return Points(
            output_kw,
            heat_kw,
            self._per_kwh[:, index, None] * output_kw + self._per_hour[:, index, None],
            without - grid.cost_per_hour(draw_kw[:, None] - unit.power_ratio * output_kw),
            worth(heat_kw),
            fits,
            draw_kw,
            float(worth(np.array([[unit.heat_kw(unit.capacity_kw)]]))[0, 0]),
        )
