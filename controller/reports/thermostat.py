"""Heat-led operation under the troubles that the plant had, which are not the controller's."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from controller.history.records import OUTSIDE_LIMIT, SAFE_STATE, TRIMMED_OFF, SlotRecord
from controller.scheduling.advance import state_after
from controller.scheduling.heat_led import heat_led_schedule
from controller.scheduling.model import Floats, Inputs, Schedule, Site
from controller.scheduling.policy import Hold, HoldKind, State

_OUT = Hold(HoldKind.OUT, "unavailable")


def available_kw(slot: SlotRecord) -> list[float]:
    """By unit, what trips, maintenance and an outside limit left of its capacity."""
    left_kw = np.inf if slot.output_limit_kw is None else slot.output_limit_kw
    found = []
    for unit in slot.site.units:
        kw = unit.capacity_kw
        if not unit.is_heater:
            kw = 0.0 if _is_out(slot.units[unit.name].hold) else min(kw, left_kw)
            kw *= kw >= unit.min_kw
            left_kw -= kw
        found.append(kw)
    return found


def heat_led(
    site: Site, inputs: Inputs, state: State, most_kw: Floats | None
) -> tuple[Schedule, State]:
    """Its schedule, and its state afterwards. `most_kw` is by slot and unit."""
    rows = [[unit.capacity_kw for unit in site.units]] * len(inputs)
    parts, first = [], 0
    for caps_kw, slots in groupby(rows if most_kw is None else most_kw.tolist()):
        window = inputs.window(first, first := first + len(list(slots)))
        units = (
            replace(unit, capacity_kw=kw or unit.capacity_kw)
            for unit, kw in zip(site.units, caps_kw, strict=True)
        )
        held = (
            replace(own, output_kw=min(own.output_kw, kw), hold=None if kw else _OUT)
            for own, kw in zip(state.units, caps_kw, strict=True)
        )
        capped, state = replace(site, units=tuple(units)), replace(state, units=tuple(held))
        parts.append(heat_led_schedule(capped, window, state))
        state = state_after(site, window, parts[-1], state)
    on, output_kw = (np.vstack([getattr(p, key) for p in parts]) for key in ("on", "output_kw"))
    return Schedule(on, output_kw), state


def _is_out(hold: Hold | None) -> bool:
    return (
        hold is not None
        and hold.kind in (HoldKind.OUT, HoldKind.RETIRE)
        and hold.why not in (OUTSIDE_LIMIT, SAFE_STATE, TRIMMED_OFF)
    )
