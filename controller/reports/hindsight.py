"""Perfect Dispatch over a recorded stretch, on terms that are fair to the controller.

PD takes over the controller's stores and peaks, and must leave the stores as full.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.reports.comparison import Comparison
from controller.reports.recorded import Recorded
from controller.reports.stretch import Operation, Priced, Stretch
from controller.scheduling.model import Floats, Inputs, Site
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import Peak, State


def compared(
    part: Recorded, *, gap: float, time_limit_s: float, progress: Callable[[int, int], None]
) -> Comparison:
    stretch = part.stretch
    ours = part.controller_costs() if "controller" in stretch.openings else stretch.billed
    before = replace(
        stretch.opening("controller"), units=stretch.before.units, day=stretch.before.day
    )
    accepted_kw = _accepted_peaks_kw(part, ours)
    store_kwh, *batteries_kwh = ours.levels_kwh[-1].tolist()
    dispatch = perfect_dispatch(
        *_with_a_days_charges(stretch, before, accepted_kw[-1], ours.peaks_kw[-1]),
        gap=gap,
        time_limit_s=time_limit_s,
        clock=time.monotonic,
        progress=progress,
        end_store_kwh=store_kwh,
        end_battery_kwh=batteries_kwh,
    )

    def price(perfect: Operation) -> Priced:
        """It gets nothing for leaving more, since it need keep no room for tomorrow."""
        priced = stretch.costs(perfect, before, accepted_kw)
        if stretch.worth_per_kwh is not None:
            more_kwh = np.maximum(priced.levels_kwh[-1] - ours.levels_kwh[-1], 0.0)
            priced.by_kind["stores"][-1] += stretch.worth_per_kwh[-1] @ more_kwh
        return priced

    comparison = Comparison.of(stretch, dispatch, price)
    cost = float(comparison.costs["perfect"].total.sum())
    lower_bound = cost - (dispatch.cost - dispatch.lower_bound)
    return replace(comparison, dispatch=replace(dispatch, cost=cost, lower_bound=lower_bound))


def _accepted_peaks_kw(part: Recorded, ours: Priced) -> Floats:
    """By edge and charge, the peak as far as it was planned.

    Whether that plan was wise only the whole billing period shows, so a day's PD pays it too.
    """
    stretch = part.stretch
    planned_kw = [0.0 if s.held else s.decisions[0].decision.peak_kw or 0.0 for s in part.slots]
    import_kw = np.minimum(ours.flows.import_kw, planned_kw)
    counted_kw = import_kw[:, None] * stretch.inputs.charged_slots(stretch.site)
    return np.maximum.accumulate(np.vstack([ours.peaks_kw[0], counted_kw]))


def _with_a_days_charges(
    stretch: Stretch, before: State, accepted_kw: Floats, reached_kw: Floats
) -> tuple[Site, Inputs, State]:
    """Up to the peak that was reached, a kW costs what the day accrues; above it, the whole."""
    site, inputs = stretch.site, stretch.inputs
    if stretch.accrual is None:
        return site, inputs, before
    tiers = []
    for index, share in enumerate(stretch.accrual.share[-1]):
        if accepted_kw[index] < reached_kw[index]:
            tiers += [(index, share, accepted_kw[index]), (index, 1 - share, reached_kw[index])]
        else:
            tiers.append((index, 1.0, reached_kw[index]))
    indices, charges = [index for index, _, _ in tiers], site.demand_charges
    priced = (
        replace(charges[index], price_per_kw=float(charges[index].price_per_kw * share))
        for index, share, _ in tiers
    )
    periods, charged = inputs.periods(site)[:, indices], inputs.charged_slots(site)[:, indices]
    return (
        replace(site, demand_charges=tuple(priced)),
        replace(inputs, period=periods, charged=charged),
        replace(before, peaks=tuple(Peak(float(kw)) for _, _, kw in tiers)),
    )
