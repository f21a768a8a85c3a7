"""Leave the last of the shaving to the correction within the slot.

Where a plan holds the import at the peak, a load below its forecast would be shaved for nothing,
with charge or with room for heat that a later slot needs. So the plan asks for less, and the
correction adds what the real load turns out to need.
"""

import math

from controller.scheduling.limits import fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import State

_DEVIATIONS = 2.0
_ROUNDING_KW = 1e-3


def eased(
    site: Site, state: State, forecast: Inputs, schedule: Schedule, peak_kw: float | None
) -> Schedule:
    """The schedule with less power in its first slot, if the import is then at `peak_kw`."""
    if not peak_kw or forecast.net_spread_kw is None:
        return schedule
    on, output_kw, battery_kw = (
        schedule.on[0],
        schedule.output_kw.copy(),
        schedule.batteries(site).copy(),
    )
    power_kw = output_kw[0] @ [unit.power_ratio for unit in site.units] + battery_kw[0].sum()
    if forecast.net_kw[0] - forecast.spare()[0] - power_kw < peak_kw - _ROUNDING_KW:
        return schedule
    ease_kw = _DEVIATIONS * float(forecast.net_spread_kw[0])
    if peak_kw + ease_kw > site.import_limit_kw or math.isfinite(site.boiler_capacity_kw):
        return schedule
    may_rise = False
    for index, limits in enumerate(fleet_limits(site)):
        unit, own = site.units[index], state.units[index]
        if not on[index] or own.hold or not unit.power_ratio:
            continue
        least_kw, most_kw = limits.reach_kw(own)
        if unit.is_heater:
            may_rise |= output_kw[0, index] > least_kw + _ROUNDING_KW
        elif output_kw[0, index] < most_kw - _ROUNDING_KW:
            may_rise = True
            less_kw = min(ease_kw, output_kw[0, index] - least_kw)
            output_kw[0, index] -= less_kw
            ease_kw -= less_kw
    # The correction turns to the batteries last, so it would not give back what they were spared.
    if not may_rise:
        for index, battery in enumerate(state.batteries_of(site)):
            if battery.hold is None:
                least_kw = site.batteries[index].reach_kw(battery.level_kwh, site.slot_hours)[0]
                less_kw = min(ease_kw, battery_kw[0, index] - least_kw)
                battery_kw[0, index] -= less_kw
                ease_kw -= less_kw
    return Schedule(schedule.on, output_kw, battery_kw if site.batteries else None)
