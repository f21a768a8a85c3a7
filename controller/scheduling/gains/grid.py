"""What the grid costs at each net draw: it buys, sells, charges for a peak, and has limits."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.scheduling.gains.merit import Offers
from controller.scheduling.gains.peak import free_peaks_kw
from controller.scheduling.model import Floats, Inputs, Site
from controller.scheduling.policy import State

_PEAK_SPREADS = 1.0
"""How far under the peak it aims, in standard deviations of the forecast's error."""
_PEAK_RISK = 0.05
"""The share of the demand charge that a kW within that margin is expected to cost."""
_PROHIBITIVE = 1e4


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    """The price of one more kWh drawn begins at the export price, and rises at each step."""

    export_price: Floats
    steps_kw: Floats
    """By slot and step."""
    rises: Floats
    free_peak_kw: Floats
    """By slot, the import that adds to no demand charge. Infinite where none counts."""
    most_draw_kw: Floats
    """By slot, what the import limit allows."""
    prohibitive: float
    """A price per kWh that outweighs all real ones."""

    @classmethod
    def of(cls, site: Site, state: State, inputs: Inputs, *, cautious_now: bool = True) -> Self:
        """It keeps a margin under the peak for the forecast's error, by default also now."""
        price, export_price, spare_kw = inputs.price_per_kwh, inputs.export_prices(), inputs.spare()
        steps_kw, rises = [np.zeros(len(inputs)), spare_kw], [-export_price, price]
        free_kw, charged = free_peaks_kw(site, state, inputs), inputs.charged_slots(site)
        margin_kw = np.zeros(len(inputs))
        if inputs.net_spread_kw is not None:
            margin_kw = _PEAK_SPREADS * inputs.net_spread_kw
            margin_kw[0] *= cautious_now
        for index, charge in enumerate(site.demand_charges):
            rise = charged[:, index] * charge.price_per_kw / site.slot_hours
            near_kw = np.maximum(free_kw[:, index] - margin_kw, 0.0)
            steps_kw += [spare_kw + near_kw, spare_kw + free_kw[:, index]]
            rises += [_PEAK_RISK * rise, (1 - _PEAK_RISK) * rise]
        costs = [*rises, inputs.boiler_costs(site), inputs.unit_costs(site)]
        prohibitive = _PROHIBITIVE * (max(float(abs(each).max(initial=0)) for each in costs) or 1.0)
        most_kw = spare_kw + site.import_limit_kw
        if math.isfinite(site.import_limit_kw):
            steps_kw.append(most_kw)
            rises.append(np.full(len(inputs), prohibitive))
        lowest_kw = np.where(charged, free_kw, np.inf).min(axis=1, initial=np.inf)
        return cls(
            export_price, np.array(steps_kw).T, np.array(rises).T, lowest_kw, most_kw, prohibitive
        )

    def cost_per_hour(self, draw_kw: Floats) -> Floats:
        """By slot and point."""
        above_kw = np.maximum(draw_kw[:, :, None] - self.steps_kw[:, None], 0.0)
        stepped: Floats = (above_kw * self.rises[:, None]).sum(axis=2)
        return self.export_price[:, None] * draw_kw + stepped

    def offers(self, low_kw: Floats, high_kw: Floats, export_limit_kw: float) -> Offers:
        """An hour of the draws between those two.

        Offers must rise in price, so a sale counts for no more than a purchase would cost.
        """
        low_kw, high_kw = low_kw[:, None], high_kw[:, None]
        edges_kw = np.hstack(
            [low_kw, np.full_like(low_kw, -export_limit_kw), self.steps_kw, high_kw]
        )
        edges_kw = np.sort(np.minimum(np.maximum(edges_kw, low_kw), high_kw), axis=1)
        middle_kw = (edges_kw[:, 1:] + edges_kw[:, :-1]) / 2
        passed = middle_kw[:, :, None] > self.steps_kw[:, None]
        prices = self.export_price[:, None] + (passed * self.rises[:, None]).sum(axis=2)
        prices[middle_kw < -export_limit_kw] = -self.prohibitive
        kw = np.diff(edges_kw, axis=1)
        rising = np.minimum.accumulate(np.where(kw > 0, prices, np.inf)[:, ::-1], axis=1)[:, ::-1]
        return Offers(np.where(kw > 0, rising, 0.0), kw)
