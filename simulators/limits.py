"""The referee: holds each command to a unit against its limits and its operator's word."""

import math
from collections import Counter, deque
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Literal

from config.plant import SiteTable, UnitConfig
from simulators.events import Event, Limit, Violation

_TIME_TOLERANCE_S = 60.0
# A controller on another machine may reach the hour a little before we do.
_CLOCK_SKEW_S = 2.0
_MOST_STORED_WRITES_AN_HOUR = 20

Order = Literal["maintenance", "off"]


class Referee:
    """Ramps bound each setpoint against the last one of the slot before, not the last one sent.

    It blames a Modbus master only for what the master could know and prevent: see `polled`.
    """

    def __init__(
        self,
        unit: UnitConfig,
        site: SiteTable,
        report: Callable[[Event | Violation], None],
    ):
        self._unit = unit
        self._slot_s = slot_s = site.slot_minutes * 60
        self._zone = site.timezone
        self._starts: Counter[date] = Counter()
        self._report = report
        self._tolerance_kw = self._least_tolerance_kw = 1e-4 * unit.capacity_kw
        self._stored_writes_s: deque[float] = deque(maxlen=_MOST_STORED_WRITES_AN_HOUR)
        self._up_kw = (unit.ramp_up_kw_per_hour or math.inf) * slot_s / 3600
        self._down_kw = (unit.ramp_down_kw_per_hour or math.inf) * slot_s / 3600
        self._started_s = self._stopped_s = -math.inf
        self._slot = -math.inf
        # In the slot in which a master takes over, the output that it began from is unknown.
        self._baseless_slot: float | None = None
        # The setpoint now, and at the end of the slot before. None is off.
        self._level_kw: float | None = None
        self._before_kw: float | None = None
        self._order: Order | None = None
        self._expired: Callable[[], bool] = lambda: False
        self._tripped = self._locked_out = False
        # Whether a master asked for this run, and whether any has seen it.
        self._commanded = self._run_seen = False
        # Whether a master has had the chance to withdraw its start since the last reason to.
        self._warned = False

    def allow_rounding(self, count_kw: float) -> None:
        """Setpoints come in steps of this size."""
        self._tolerance_kw = self._least_tolerance_kw + abs(count_kw) / 2

    def stored_write(self, now_s: float, address: int) -> None:
        """A write to a setting that is kept in flash."""
        writes_s = self._stored_writes_s
        writes_s.append(now_s)
        if len(writes_s) == writes_s.maxlen and now_s - writes_s[0] < 3600:
            self._count(now_s, "flash_wear", f"{len(writes_s)} writes in an hour, now to {address}")
            writes_s.clear()

    def forbid(self, order: Order | None, expired: Callable[[], bool] = lambda: False) -> None:
        """The operator's word on the unit. None permits it to run."""
        if order and not self.forbidden:
            self._warned = False
        self._order, self._expired = order, expired

    def clear(self) -> None:
        self._locked_out = False

    def trip(self) -> None:
        self._tripped = True
        self.never_ran()

    def reset(self) -> None:
        self._tripped = False

    def polled(self, *, writable: bool) -> None:
        """A master has read the unit's true state."""
        if not self.forbidden and self._tripped:
            self._warned = False
        self._locked_out |= self._tripped
        self._run_seen = True
        self._warned |= writable

    def within_capacity(self, now_s: float, setpoint_kw: float) -> bool:
        least_kw, most_kw = min(self._unit.min_kw, 0), self._unit.capacity_kw
        if least_kw - self._tolerance_kw <= setpoint_kw <= most_kw + self._tolerance_kw:
            return True
        detail = f"{setpoint_kw:g} kW is outside {least_kw:g} to {most_kw:g} kW"
        self._count(now_s, "capacity", detail)
        return False

    def start(self, now_s: float, setpoint_kw: float, *, standing: bool = False) -> None:
        """A start through the register: just written, or `standing` there from before."""
        self.outside_start()
        if standing and not self._warned:
            if self.forbidden:
                at = datetime.fromtimestamp(now_s, UTC)
                self._report(Event(at, self._unit.name, "unpreventable_start", self.forbidden))
        elif self.forbidden:
            request = "a standing" if standing else "a new"
            self._count(now_s, "forbidden_start", f"by {request} request, while {self.forbidden}")
        else:
            self._check_age(now_s, "min_off", self._stopped_s, self._unit.min_off_hours)
            self._commanded = self._run_seen = True
            self._started_s = -math.inf if standing else now_s
            if not standing:
                self._count_start(now_s)
            self.setpoint(now_s, setpoint_kw)

    def outside_start(self) -> None:
        """A start that no master wanted has no minimum run and no ramps."""
        self._commanded = self._run_seen = False
        self._started_s = -math.inf

    def take_over(self, now_s: float, setpoint_kw: float) -> None:
        """A master asks for a unit that runs already."""
        if not self._commanded:
            self._commanded = True
            self.moved_locally(now_s, setpoint_kw)

    def moved_locally(self, now_s: float, setpoint_kw: float) -> None:
        """A master's ramps count from where the unit's own control has taken it."""
        self._enter_slot(now_s)
        self._level_kw = self._before_kw = setpoint_kw

    def left_island(self) -> None:
        """It has followed the load and not its setpoint, so the next setpoint is a fresh base."""
        self._commanded = False
        self.never_ran()

    def setpoint(self, now_s: float, setpoint_kw: float) -> None:
        """A new setpoint for a unit that has been told to run."""
        if not self._commanded and self._level_kw is None:
            self.take_over(now_s, setpoint_kw)
            self._baseless_slot = self._slot
        self._commanded = True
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
        """A rest begins, by a stop or by a trip, unless the run came and went unseen."""
        if self._run_seen:
            self._stopped_s = now_s
        if not self.forbidden:
            self._warned = False
        self.never_ran()

    def never_ran(self) -> None:
        """Forget the setpoints, so that no ramp reaches across."""
        self._level_kw = self._before_kw = None

    @property
    def forbidden(self) -> str:
        """Why the unit must not be started, if there is a reason."""
        if self._order and self._expired():
            self._order = None
        if self._order:
            return "in maintenance" if self._order == "maintenance" else "forced off"
        return "locked out" if self._locked_out else ""

    def _count_start(self, now_s: float) -> None:
        if most := self._unit.max_starts_per_day:
            day = datetime.fromtimestamp(now_s + _CLOCK_SKEW_S, self._zone).date()
            self._starts = Counter({day: self._starts[day] + 1})
            if self._starts[day] > most:
                self._count(now_s, "max_starts", f"start {self._starts[day]} of {most} a day")

    def start_failed(self) -> None:
        """The start came to nothing, so it is not among the day's, and the rest goes on."""
        self._starts.subtract(self._starts.keys() if self._commanded else ())
        self.never_ran()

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
        too_far = abs(to_kw - from_kw) > most_kw + 2 * self._tolerance_kw
        if too_far and self._slot != self._baseless_slot:
            detail = f"from {from_kw:g} to {to_kw:g} kW, where a slot allows {most_kw:g} kW"
            self._count(now_s, kind, detail)

    def _count(self, now_s: float, kind: Limit, detail: str) -> None:
        self._report(Violation(datetime.fromtimestamp(now_s, UTC), self._unit.name, kind, detail))
