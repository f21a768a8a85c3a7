"""Unbroken runs of slots with one fleet: what Perfect Dispatch is solved over."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from controller.scheduling.cost import Costs, energy_costs, started
from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    """What the units did, by slot and unit. Unlike a schedule, it may change inside a slot."""

    on_share: Floats
    output_kw: Floats
    starts: Floats

    @classmethod
    def of(cls, schedule: Schedule, before: State) -> "Operation":
        starts = started(schedule, before).astype(float)
        return cls(schedule.on.astype(float), schedule.output_kw, starts)

    def where(self, chosen: Bools, otherwise: "Operation") -> "Operation":
        return Operation(
            np.where(chosen, self.on_share, otherwise.on_share),
            np.where(chosen, self.output_kw, otherwise.output_kw),
            np.where(chosen, self.starts, otherwise.starts),
        )

    @property
    def schedule(self) -> Schedule:
        """A unit counts as on in a slot if it was on for most of it."""
        return Schedule(self.on_share >= 0.5, self.output_kw)


@dataclass(frozen=True, slots=True, eq=False)
class Stretch:
    """The inputs of consecutive slots, the units' state before them, and what the units did."""

    start: datetime
    site: Site
    inputs: Inputs
    load_kw: Floats
    wind_kw: Floats
    before: State
    actual: Operation

    def __len__(self) -> int:
        return len(self.inputs)

    def time_at(self, slots: float) -> datetime:
        return self.start + timedelta(seconds=round(slots * self.site.slot_hours * 3600))

    def costs(self, operation: Operation) -> Costs:
        return energy_costs(
            self.site, self.inputs, operation.on_share, operation.output_kw, operation.starts
        )
