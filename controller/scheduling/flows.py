"""Where a schedule's power and heat go, and what that does to the stores and the peaks."""

from dataclasses import dataclass

import numpy as np

from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State


@dataclass(frozen=True, slots=True, eq=False)
class Flows:
    """By slot. Powers are means, and levels and peaks are those at the slot's end."""

    import_kw: Floats
    export_kw: Floats
    """Without the wind and sun that are spare for want of an export price."""
    boiler_kw: Floats
    dumped_kw: Floats
    store_kwh: Floats
    battery_kwh: Floats
    """By slot and battery."""
    peak_kw: Floats
    """By slot and demand charge."""
    peak_rise_kw: Floats


def flows(site: Site, inputs: Inputs, schedule: Schedule, before: State | None = None) -> Flows:
    """Without `before`, the stores begin at their initial levels and no peak is billed."""
    return measured_flows(
        site, inputs, schedule.on, schedule.output_kw, schedule.battery_kw, before
    )


def measured_flows(
    site: Site,
    inputs: Inputs,
    on_share: Floats | Bools,
    output_kw: Floats,
    battery_kw: Floats | None = None,
    before: State | None = None,
) -> Flows:
    """The same, for units that may have been on for a part of a slot."""
    before = before or State.initial(site)
    if battery_kw is None:
        battery_kw = np.zeros((len(inputs), len(site.batteries)))
    power_kw, heat_kw = unmet_kw(site, inputs, output_kw, on_share)
    power_kw = power_kw - battery_kw.sum(axis=1)
    import_kw = np.maximum(power_kw - inputs.spare(), 0.0)
    heat_kw, store_kwh = _through_store(site, heat_kw, before.store_kwh)
    return Flows(
        import_kw,
        np.maximum(-power_kw, 0.0),
        np.maximum(heat_kw, 0.0),
        np.maximum(-heat_kw, 0.0),
        store_kwh,
        _battery_levels(site, battery_kw, before),
        *_peaks(site, inputs, import_kw, before),
    )


def unmet_kw(
    site: Site, inputs: Inputs, output_kw: Floats, on_share: Floats | Bools | None = None
) -> tuple[Floats, Floats]:
    """The power and the heat that the units leave to the rest of the plant. A surplus is negative.

    By default, a unit is on where it has an output.
    """
    power, heat, offset_kw = (
        np.array([(unit.power_ratio, unit.heat_ratio, unit.heat_offset_kw) for unit in site.units])
        .reshape(-1, 3)
        .T
    )
    on_share = output_kw > 0 if on_share is None else on_share
    made_kw = output_kw @ heat + on_share @ offset_kw
    return inputs.net_kw - output_kw @ power, inputs.heat_kw - made_kw


def opening_peaks_kw(site: Site, inputs: Inputs, state: State) -> Floats:
    """By demand charge, the peak that is billed already in the first slot's period."""
    billed_kw = np.zeros(len(site.demand_charges))
    for index, peak in enumerate(state.peaks[: len(billed_kw)]):
        if inputs.period is None or peak.period in (None, *inputs.period[:1, index]):
            billed_kw[index] = peak.kw
    return billed_kw


def _through_store(site: Site, unmet_kw: Floats, level_kwh: float) -> tuple[Floats, Floats]:
    """The heat that is still unmet after the store, and its levels."""
    if (store := site.store) is None:
        return unmet_kw, np.zeros(len(unmet_kw))
    hours, left_kw, levels_kwh = site.slot_hours, [], []
    kept = store.kept(hours)
    for kw in unmet_kw.tolist():
        give_kw, take_kw = store.reach_kw(level_kwh, hours)
        given_kw = min(max(kw, -take_kw), give_kw)
        level_kwh = max(level_kwh * kept - given_kw * hours, 0.0)
        left_kw.append(kw - given_kw)
        levels_kwh.append(level_kwh)
    return np.array(left_kw), np.array(levels_kwh)


def _battery_levels(site: Site, battery_kw: Floats, before: State) -> Floats:
    levels_kwh = np.empty(battery_kw.shape)
    for index, (battery, state) in enumerate(
        zip(site.batteries, before.batteries_of(site), strict=True)
    ):
        level_kwh = state.level_kwh
        for slot, kw in enumerate(battery_kw[:, index].tolist()):
            levels_kwh[slot, index] = level_kwh = battery.level_after(
                level_kwh, kw, site.slot_hours
            )
    return levels_kwh


def _peaks(site: Site, inputs: Inputs, import_kw: Floats, before: State) -> tuple[Floats, Floats]:
    peak_kw, rise_kw = np.zeros((2, len(inputs), len(site.demand_charges)))
    if not peak_kw.size:
        return peak_kw, rise_kw
    counted_kw, periods = import_kw[:, None] * inputs.charged_slots(site), inputs.periods(site)
    for index, billed_kw in enumerate(opening_peaks_kw(site, inputs, before)):
        changes = np.flatnonzero(np.diff(periods[:, index])) + 1
        for first, end in zip([0, *changes], [*changes, len(inputs)], strict=True):
            opening_kw = billed_kw if first == 0 else 0.0
            path_kw = np.maximum.accumulate(np.append(opening_kw, counted_kw[first:end, index]))
            peak_kw[first:end, index], rise_kw[first:end, index] = path_kw[1:], np.diff(path_kw)
    return peak_kw, rise_kw
