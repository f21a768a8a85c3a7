"""Perfect Dispatch over a recorded stretch, on terms that are fair to the controller.

PD takes over the controller's stores and peaks, and must leave the stores as full.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from controller.reports.comparison import Comparison
from controller.reports.recorded import Recorded
from controller.reports.stretch import Stretch
from controller.scheduling.model import Floats, Inputs, Site
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import Peak, State


def compared(
    part: Recorded, *, gap: float, time_limit_s: float, progress: Callable[[int, int], None]
) -> Comparison:
    stretch = part.stretch
    ours, accepted_kw = part.taken_over(), part.accepted_peaks_kw()
    before = replace(
        stretch.opening("controller"), units=stretch.before.units, day=stretch.before.day
    )
    store_kwh, *batteries_kwh = ours.levels_kwh[-1].tolist()
    dispatch = perfect_dispatch(
        *_with_accrued_charges(stretch, before, accepted_kw[-1], ours.peaks_kw[-1]),
        gap=gap,
        time_limit_s=time_limit_s,
        clock=time.monotonic,
        progress=progress,
        end_store_kwh=store_kwh,
        end_battery_kwh=batteries_kwh,
    )

    price = partial(
        stretch.costs, before=before, least_peaks_kw=accepted_kw, credited_kwh=ours.levels_kwh[-1]
    )
    comparison = Comparison.of(stretch, dispatch, price)
    cost = float(comparison.costs["perfect"].total.sum())
    lower_bound = cost - (dispatch.cost - dispatch.lower_bound)
    return replace(comparison, dispatch=replace(dispatch, cost=cost, lower_bound=lower_bound))


def _with_accrued_charges(
    stretch: Stretch, before: State, accepted_kw: Floats, reached_kw: Floats
) -> tuple[Site, Inputs, State]:
    """Up to the peak that was reached, a kW costs what the report accrues; above it, the whole."""
    site, inputs = stretch.site, stretch.inputs
    if stretch.accrual is None:
        return site, inputs, before
    tiers = []
    for index, share in enumerate(stretch.accrual.share[-1]):
        if accepted_kw[index] < reached_kw[index] and share < 1:
            tiers += [(index, share, accepted_kw[index]), (index, 1 - share, reached_kw[index])]
        else:
            tiers.append((index, 1.0, accepted_kw[index]))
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
