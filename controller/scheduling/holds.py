"""What held units will do over a window, so that every policy plans around them."""

from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.cost import unmet_kw
from controller.scheduling.limits import Limits, age_after
from controller.scheduling.model import Bools, Floats, Inputs, Site
from controller.scheduling.policy import Hold, HoldKind, State, UnitState


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """The course of the held units. The other units' columns are off and 0."""

    committed: Bools
    """By unit: a hold settles when it is on."""
    fixed: Bools
    """By unit: a hold settles its output too. That is every hold but RUN."""
    on: Bools
    """By slot and unit."""
    output_kw: Floats
    """By slot and unit, for the fixed ones."""

    def remaining(self, site: Site, inputs: Inputs) -> Inputs:
        """The demand that the fixed units leave.

        It is negative where they make a surplus, which keeps costs and site limits exact.
        """
        net_kw, heat_kw = unmet_kw(site, inputs, self.output_kw)
        return replace(inputs, net_kw=net_kw, heat_kw=heat_kw)


def held_course(site: Site, state: State, slots: int) -> Held:
    count = len(site.units)
    held = Held(
        committed=np.zeros(count, dtype=bool),
        fixed=np.zeros(count, dtype=bool),
        on=np.zeros((slots, count), dtype=bool),
        output_kw=np.zeros((slots, count)),
    )
    for index, unit in enumerate(state.units):
        if unit.hold is None:
            continue
        on, output_kw = _course(Limits.of(site, site.units[index]), unit, unit.hold, slots)
        held.committed[index] = True
        held.on[:, index] = on
        if unit.hold.kind != HoldKind.RUN:
            held.fixed[index] = True
            held.output_kw[:, index] = output_kw
    return held


def _course(
    limits: Limits, unit: UnitState, hold: Hold, slots: int
) -> tuple[list[bool], list[float]]:
    if hold.kind == HoldKind.OUT:
        return [False] * slots, [0.0] * slots
    if hold.kind == HoldKind.EXTERNAL:
        return [unit.on] * slots, [hold.output_kw if unit.on else 0.0] * slots
    on, output_kw = [], []
    for _ in range(slots):
        is_on, kw = limits.step(unit, hold.kind != HoldKind.RETIRE, hold.output_kw)
        unit = UnitState(is_on, kw, age_after(unit, is_on))
        on.append(is_on)
        output_kw.append(kw)
    return on, output_kw
