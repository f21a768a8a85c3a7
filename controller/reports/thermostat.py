"""Heat-led operation under the troubles that the plant had, which are not the controller's."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from controller.history.records import OUTSIDE_LIMIT, SAFE_STATE, TRIMMED_OFF, SlotRecord
from controller.reports.slots import RecordedSlot
from controller.scheduling.advance import state_after
from controller.scheduling.heat_led import heat_led_schedule
from controller.scheduling.model import Floats, Inputs, Schedule, Site
from controller.scheduling.policy import Hold, HoldKind, State

_OUT = Hold(HoldKind.OUT, "unavailable")


def available_kw(slot: RecordedSlot) -> list[float]:
    """By unit, what trips, maintenance and an outside limit left of its capacity, as a mean.

    One that a limit stopped loses the slot in which it is let go, if it must rest that long.
    """
    site, (shares, limits_kw) = slot.record.site, zip(*slot.limits_kw, strict=True)
    by_share_kw = np.array([_within_kw(slot.record, limit_kw) for limit_kw in limits_kw])
    found = []
    for unit, own_kw in zip(site.units, by_share_kw.T, strict=True):
        rests = own_kw[-1] > 0 == own_kw.min() and 2 * unit.min_off_hours > site.slot_hours
        mean_kw = float(own_kw[0] + (own_kw - own_kw[0]) @ shares)
        found.append(0.0 if rests or mean_kw < unit.min_kw else mean_kw)
    return found


def _within_kw(slot: SlotRecord, limit_kw: float | None) -> list[float]:
    left_kw = np.inf if limit_kw is None else limit_kw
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
