"""The referee: holds each command to a unit against the unit's limits."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from config.plant import GeneratorConfig
from config.registers import Setpoint
from simulators.events import Limit, Violation

_TIME_TOLERANCE_S = 60.0
# A controller on another machine may reach the hour a little before we do.
_CLOCK_SKEW_S = 2.0


class Referee:
    """Ramps bound each setpoint against the last one of the slot before, not the last one sent."""

    def __init__(
        self,
        unit: GeneratorConfig,
        slot_s: float,
        register: Setpoint | None,
        report: Callable[[Violation], None],
    ):
        self._unit = unit
        self._slot_s = slot_s
        self._report = report
        # How far rounding to the register's counts may move one setpoint.
        self._tolerance_kw = 1e-4 * unit.capacity_kw
        if register and register.type[0] != "f":
            self._tolerance_kw += abs(register.kw_per_count(unit.capacity_kw)) / 2
        self._up_kw = (unit.ramp_up_kw_per_hour or math.inf) * slot_s / 3600
        self._down_kw = (unit.ramp_down_kw_per_hour or math.inf) * slot_s / 3600
        self._started_s = self._stopped_s = -math.inf
        self._slot = -math.inf
        # The setpoint now, and at the end of the slot before. None is off.
        self._level_kw: float | None = None
        self._before_kw: float | None = None

    def within_capacity(self, now_s: float, setpoint_kw: float) -> bool:
        capacity_kw = self._unit.capacity_kw
        if 0 <= setpoint_kw <= capacity_kw + self._tolerance_kw:
            return True
        self._count(now_s, "capacity", f"{setpoint_kw:g} kW is outside 0 to {capacity_kw:g} kW")
        return False

    def start(self, now_s: float, setpoint_kw: float) -> None:
        self._check_age(now_s, "min_off", self._stopped_s, self._unit.min_off_hours)
        self._started_s = now_s
        self.setpoint(now_s, setpoint_kw)

    def setpoint(self, now_s: float, setpoint_kw: float) -> None:
        """A new setpoint for a unit that has been told to run."""
        self._enter_slot(now_s)
        self._level_kw = setpoint_kw
        least_kw, before_kw = self._unit.least_kw, self._before_kw
        if setpoint_kw < least_kw - self._tolerance_kw:
            self._count(now_s, "min_kw", f"{setpoint_kw:g} kW is below {least_kw:g} kW")
        if before_kw is None:
            self._check_step(now_s, "ramp_up", 0.0, setpoint_kw, max(least_kw, self._up_kw))
        elif setpoint_kw > before_kw:
            self._check_step(now_s, "ramp_up", before_kw, setpoint_kw, self._up_kw)
        else:
            self._check_step(now_s, "ramp_down", before_kw, setpoint_kw, self._down_kw)

    def stop(self, now_s: float) -> None:
        self._enter_slot(now_s)
        self._check_age(now_s, "min_on", self._started_s, self._unit.min_on_hours)
        if self._before_kw is not None:
            step_kw = max(self._unit.least_kw, self._down_kw)
            self._check_step(now_s, "ramp_down", self._before_kw, 0.0, step_kw)
        self.run_ended(now_s)

    def run_ended(self, now_s: float) -> None:
        """A rest begins, by a stop or by a trip."""
        self._stopped_s = now_s
        self.never_ran()

    def never_ran(self) -> None:
        """The start came to nothing, so the rest before it goes on."""
        self._level_kw = self._before_kw = None

    def _enter_slot(self, now_s: float) -> None:
        slot = (now_s + _CLOCK_SKEW_S) // self._slot_s
        if slot > self._slot:
            self._slot, self._before_kw = slot, self._level_kw

    def _check_age(self, now_s: float, kind: Limit, since_s: float, least_hours: float) -> None:
        age_s = now_s - since_s
        if age_s < least_hours * 3600 - _TIME_TOLERANCE_S:
            self._count(now_s, kind, f"after {age_s / 60:.0f} of {least_hours * 60:g} minutes")

    def _check_step(
        self, now_s: float, kind: Limit, from_kw: float, to_kw: float, most_kw: float
    ) -> None:
        if abs(to_kw - from_kw) > most_kw + 2 * self._tolerance_kw:
            detail = f"from {from_kw:g} to {to_kw:g} kW, where a slot allows {most_kw:g} kW"
            self._count(now_s, kind, detail)

    def _count(self, now_s: float, kind: Limit, detail: str) -> None:
        self._report(Violation(datetime.fromtimestamp(now_s, UTC), self._unit.name, kind, detail))
