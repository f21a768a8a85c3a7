"""Rows and costs that turn Perfect Dispatch's program into that of a plan under a forecast."""

import math
from statistics import NormalDist

import numpy as np

from controller.scheduling.lookahead.peak_risk import PeakRisk
from controller.scheduling.lookahead.worth import battery_values_per_kwh, store_values_per_kwh
from controller.scheduling.milp.plant import PlantColumns
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Program, Term
from controller.scheduling.model import Floats, Unit

_OUTCOMES = np.array([NormalDist().inv_cdf((each + 0.5) / 9) for each in range(9)])
"""Equally likely errors, in standard deviations."""


class Stakes:
    """Worked out once for a problem, and added to each of its programs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        site, forecast = problem.site, problem.inputs
        self._store_values = store_values_per_kwh(site, forecast) if site.store else None
        self._risks = [PeakRisk(problem, *period) for period in problem.billing_periods]

    def add(self, program: Program, plant: PlantColumns, kinds: list[Unit]) -> None:
        """`kinds` has a unit for each column of the plant's `output`."""
        site = self._problem.site
        if site.batteries:
            values = battery_values_per_kwh(site, self._problem.inputs)
            program.cost[plant.battery_kwh[-1]] -= values
        if site.store and plant.store_kwh is not None and self._store_values is not None:
            count = len(self._store_values)
            layers = program.columns(
                (1, count), site.store.capacity_kwh / count, -self._store_values
            )
            program.at_most(0.0, (1.0, plant.store_kwh[-1:]), (-1.0, layers), equal=True)
        self._hedge(program, plant, kinds)
        for risk, peak in zip(self._risks, plant.peaks, strict=True):
            risk.add(program, plant, kinds, peak.column)

    def accepted_kw(self, plant: PlantColumns, values: Floats) -> list[float | None]:
        """By slot, the import up to which a solution pays no more for its peaks."""
        accepted_kw = np.full(len(self._problem.inputs), np.inf)
        for peak in plant.peaks:
            peak_kw = round(float(values[peak.column]), 6)
            accepted_kw[peak.slots] = accepted_kw[peak.slots].clip(max=peak_kw)
        return [kw if math.isfinite(kw) else None for kw in accepted_kw.tolist()]

    def _hedge(self, program: Program, plant: PlantColumns, kinds: list[Unit]) -> None:
        """Price the first slot's import over the forecast's errors.

        Where a shortfall costs more than a surplus loses, the plan then leans to a surplus.
        """
        forecast = self._problem.inputs
        markup = program.cost[plant.imported[0]]
        if forecast.net_spread_kw is None or not forecast.net_spread_kw[0] or markup <= 0:
            return
        program.cost[plant.imported[0]] = 0.0
        drawn: list[Term] = [
            (np.array([-unit.power_ratio for unit in kinds]), plant.output),
            (1.0, plant.charge),
            (-1.0, plant.discharge),
        ]
        count = len(_OUTCOMES)
        net_kw = forecast.net_kw[0] - forecast.spare()[0] + forecast.net_spread_kw[0] * _OUTCOMES
        imported = program.columns((count,), math.inf, markup / count)
        now = [(each, columns[[0] * count]) for each, columns in drawn]
        program.at_most(-net_kw, (-1.0, imported), *now)
