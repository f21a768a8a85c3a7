"""The import up to which a demand charge is not worth fighting."""

import numpy as np

from controller.scheduling.flows import opening_peaks_kw
from controller.scheduling.model import Bools, Floats, Inputs, Site, Store
from controller.scheduling.policy import HoldKind, State

_FREE_QUANTILE = 0.2
"""Of the peaks that the period is likely to reach anyway, the one that is taken as given."""
_TRIED = np.linspace(0.0, 1.0, 33)[:, None]


def free_peaks_kw(site: Site, state: State, inputs: Inputs) -> Floats:
    """By slot and charge: what is billed, likely to come, or beyond the plant within the window."""
    periods, charged = inputs.periods(site), inputs.charged_slots(site)
    free_kw = np.where(periods == periods[0], opening_peaks_kw(site, inputs, state), 0.0)
    if (likely_kw := inputs.likely_peak_kw) is not None:
        free_kw = np.maximum(free_kw, likely_kw[:, :, int(_FREE_QUANTILE * likely_kw.shape[2])])
    for index in range(len(site.demand_charges)):
        for period in set(periods[:, index].tolist()):
            own = periods[:, index] == period
            if (counted := own & charged[:, index]).any():
                least_kw = float(free_kw[counted, index].min())
                free_kw[own, index] = _lowest_held_kw(site, state, inputs, counted, least_kw)
    return free_kw


def _lowest_held_kw(
    site: Site, state: State, inputs: Inputs, counted: Bools, least_kw: float
) -> float:
    """Aiming lower would spend the battery, or the room for heat, before the peak is over."""
    most_kw = float(inputs.net_kw[counted].max())
    if most_kw <= least_kw:
        return least_kw
    levels_kw = least_kw + _TRIED * (most_kw - least_kw)
    over_kw = np.where(counted, inputs.net_kw - levels_kw, -np.inf)
    generators = [
        unit
        for unit, own in zip(site.units, state.units, strict=True)
        if not unit.is_heater and (own.hold is None or own.hold.kind == HoldKind.RUN)
    ]
    hours, store = site.slot_hours, site.store or Store(0.0)
    left_kw = over_kw - sum(unit.capacity_kw for unit in generators)
    holds = (left_kw <= sum(battery.discharge_kw for battery in site.batteries)).all(axis=1)
    if site.batteries:
        pairs = list(zip(site.batteries, state.batteries, strict=True))
        into = min(each.charge_efficiency * each.discharge_efficiency for each in site.batteries)
        charge_kw = np.minimum(-left_kw, sum(each.charge_kw for each in site.batteries))
        holds &= _lasts(
            np.where(left_kw > 0, -left_kw, charge_kw * into) * hours,
            sum(own.level_kwh * each.discharge_efficiency for each, own in pairs),
            sum(each.capacity_kwh * each.discharge_efficiency for each in site.batteries),
        )
    elif not site.heat_dump:
        freed_kw = np.tile(inputs.heat_kw, (len(levels_kw), 1))
        for unit in sorted(
            generators, key=lambda unit: unit.heat_kw(unit.capacity_kw) / unit.capacity_kw
        ):
            output_kw = over_kw.clip(unit.min_kw, unit.capacity_kw)
            freed_kw -= (unit.heat_ratio * output_kw + unit.heat_offset_kw) * (over_kw > 0)
            over_kw = over_kw - unit.capacity_kw
        room_kwh = max(store.capacity_kwh - state.store_kwh, 0.0)
        holds &= _lasts(freed_kw * hours, room_kwh, store.capacity_kwh)
    return float(levels_kw[holds.argmax(), 0]) if holds.any() else most_kw


def _lasts(change_kwh: Floats, stock_kwh: float, most_kwh: float) -> Bools:
    """By row, whether a stock that cannot pass `most_kwh` survives those changes."""
    path_kwh = stock_kwh + change_kwh.cumsum(axis=1)
    spilled_kwh = np.maximum.accumulate(np.maximum(path_kwh - most_kwh, 0.0), axis=1)
    return np.asarray((path_kwh - spilled_kwh >= -1e-6).all(axis=1))
