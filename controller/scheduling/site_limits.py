"""Change a decision as little as it takes to keep the site's limits, and say what is breached."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.scheduling import reasons
from controller.scheduling.breach_search import CEILINGS, FLOORS, LIMITS, BreachSearch
from controller.scheduling.cost import breaches
from controller.scheduling.holds import Held
from controller.scheduling.layers import Layering
from controller.scheduling.limits import ROUNDING_KW
from controller.scheduling.model import Floats, Inputs, Site
from controller.scheduling.policy import BatteryDecision, State, UnitDecision, one_slot


def has_site_limits(site: Site) -> bool:
    tightest_kw = min(site.export_limit_kw, site.import_limit_kw, site.boiler_capacity_kw)
    return not site.heat_dump or math.isfinite(tightest_kw)


def keep_site_limits(
    site: Site,
    state: State,
    remaining: Inputs,
    held: Held,
    layering: Layering,
    units: list[UnitDecision],
    battery_kw: Floats | None = None,
) -> list[UnitDecision]:
    """`remaining` is the demand that the units with a fixed course leave.

    `battery_kw` is what the batteries are planned to give in each slot.
    """
    search = BreachSearch(site, state, remaining, held, layering, battery_kw)
    first_on = np.array([unit.on for unit in units]) & ~held.fixed
    first_kw = np.array([unit.output_kw for unit in units], dtype=float) * first_on
    if not (threat_kw := search.breach_kw(first_on, first_kw)).any():
        return units

    on, output_kw = search.best(first_on, first_kw)
    changed = list(units)
    for index in np.flatnonzero((on != first_on) | (abs(output_kw - first_kw) > ROUNDING_KW)):
        unit, is_on, kw = units[index], bool(on[index]), float(output_kw[index])
        side = FLOORS if (is_on, kw) > (unit.on, unit.output_kw) else CEILINGS
        if site.units[index].is_heater:
            side = abs(side - [1, 0, 1, 0])
        cause = _named(threat_kw * side[:, None], site.slot_hours) or "the site's limits"
        reason = (
            f"{reasons.action(state.units[index], is_on, kw)} This is to keep to {cause}. "
            f"Otherwise: {unit.reason}"
        )
        changed[index] = replace(unit, on=is_on, output_kw=kw, reason=reason)
    return changed


def breach_note(
    site: Site,
    forecast: Inputs,
    units: Sequence[UnitDecision],
    batteries: Sequence[BatteryDecision] = (),
    before: State | None = None,
) -> str:
    """A sentence on the breach that is expected in the forecast's first slot, if any."""
    found = breaches(site, forecast.window(0, 1), one_slot(units, batteries), before)
    energies = (found.export_kwh, found.dumped_heat_kwh, found.import_kwh, found.boiler_kwh)
    parts = [f"{name} by {kwh:,.1f} kWh" for name, kwh in zip(LIMITS, energies, strict=True) if kwh]
    return f"This slot is expected to breach {' and '.join(parts)}." if parts else ""


def _named(breach_kw: Floats, slot_hours: float) -> str:
    """The limits that are breached, and when if it is not now."""
    names = []
    for name, row in zip(LIMITS, breach_kw, strict=True):
        if row.any():
            hours = (row > 0).argmax() * slot_hours
            names.append(f"{name} {hours:g} h from now" if hours else name)
    return " and ".join(names)
