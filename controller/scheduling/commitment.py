"""CHASE's running sum Δ, and the verdict that it gives on each unit."""

from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.model import Floats
from controller.scheduling.policy import UnitState

# A sum that reaches a bound on paper may miss it by a rounding error.
_ROUNDING = 1e-9


@dataclass(slots=True)
class Verdict:
    wanted: bool
    delta: float
    """Δ after the first slot."""
    gain: float
    """δ of the first slot."""
    slots_ahead: int | None
    """When Δ first reaches a bound: 0 is the first slot. None if it does not in the window."""
    too_short: bool = False
    """It would be wanted, but for its minimum run."""


def verdicts(start_costs: Floats, units: tuple[UnitState, ...], gain: Floats) -> list[Verdict]:
    """Run each unit's Δ forward over `gain`, by slot and unit. The first bound reached decides."""
    floor = -start_costs
    last = np.array([-np.inf if unit.delta is None else unit.delta for unit in units])
    # Δ is clipped only once it has reached a bound, so up to there it is a plain sum. The last
    # value is clipped in case the start cost has been lowered since.
    path = gain.cumsum(axis=0) + np.maximum(last, floor)
    at_floor = path <= floor + _ROUNDING
    at_bound = at_floor | (path >= -_ROUNDING)
    first = at_bound.argmax(axis=0)
    columns = np.arange(len(units))
    rows = zip(
        units,
        at_bound[first, columns].tolist(),
        at_floor[first, columns].tolist(),
        first.tolist(),
        np.minimum(np.maximum(path[0], floor), 0.0).tolist(),
        gain[0].tolist(),
        strict=True,
    )
    return [
        Verdict(not low if reached else unit.wanted, delta, now, slot if reached else None)
        for unit, reached, low, slot, delta, now in rows
    ]


def over_minimum_run(verdict: Verdict, start_cost: float, gain: Floats, on_slots: int) -> Verdict:
    """For a unit at rest: a start must be earned with the whole of its minimum run counted."""
    if not verdict.wanted or on_slots == 1:
        return verdict
    # Δ is clipped at 0, which would hide a first slot that earns more than a start.
    path = gain.cumsum() + max(verdict.delta - gain[0], -start_cost)
    earned = path[min(on_slots, len(path)) - 1 :].max() >= -_ROUNDING
    return verdict if earned else replace(verdict, wanted=False, too_short=True)


def switch_slots(start_costs: Floats, found: list[Verdict], gain: Floats) -> list[int | None]:
    """By unit, the slot in which its verdict turns if `gain` comes true. None if it does not."""
    if len(gain) == 1 or not found:
        return [None] * len(found)
    # Seen from the bound that it is at or heading for, Δ turns where it last leaves that bound.
    sign, delta = np.array([(1.0 if each.wanted else -1.0, each.delta) for each in found]).T
    path = (gain * sign).cumsum(axis=0)
    first_bound = path[0] + np.where(sign > 0, -delta, delta + start_costs)
    highest = np.maximum(np.maximum.accumulate(path, axis=0), first_bound)
    fallen = highest - path
    turned = fallen >= np.maximum(start_costs - _ROUNDING, _ROUNDING)
    slots = np.arange(len(gain))[:, None]
    left = np.maximum.accumulate(slots * (fallen <= 0), axis=0) + 1
    at, columns = turned.argmax(axis=0), np.arange(len(found))
    rows = zip(turned[at, columns].tolist(), left[at, columns].tolist(), strict=True)
    return [slot if turns else None for turns, slot in rows]
