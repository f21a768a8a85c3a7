"""CHASE's running sum Δ, and the verdict that it gives on each unit."""

from dataclasses import dataclass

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
