"""One simulated generator with its controller."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from adapters.modbus.readings import RunState
from config.plant import GeneratorConfig
from simulators.events import Event, EventKind
from simulators.limits import Referee

START_S = 90.0
FULL_SLEW_S = 180.0
COOL_DOWN_S = 240.0


class Generator:
    """A state machine that is moved on in closed form, so the steps' length changes nothing.

    Commands act at the time of the last `advance`, and return False if they are refused.
    """

    def __init__(
        self, unit: GeneratorConfig, referee: Referee, now_s: float, report: Callable[[Event], None]
    ):
        self.unit = unit
        self.state = RunState.STOPPED
        self.power_kw = 0.0
        self.setpoint_kw = unit.least_kw
        self._referee = referee
        self._report = report
        self._now_s = now_s
        self._state_ends_s = self._heartbeat_ends_s = math.inf
        self._start_will_fail = self._heartbeat_lost = False
        self._faults: frozenset[str] = frozenset()
        self._followed_kw = self.setpoint_kw

    @property
    def on(self) -> bool:
        """Whether it has been told to run, and is doing so or about to."""
        return self.state in (RunState.STARTING, RunState.RUNNING)

    @property
    def local(self) -> bool:
        return self._heartbeat_lost or "local_mode" in self._faults

    def advance(self, now_s: float) -> None:
        while (due_s := min(self._state_ends_s, self._heartbeat_ends_s)) <= now_s:
            self._slew_until(due_s)
            if due_s == self._state_ends_s:
                self._end_state()
            else:
                self._heartbeat_lost, self._heartbeat_ends_s = True, math.inf
                self._tell("local", "the heartbeat stopped")
        self._slew_until(now_s)

    def start(self) -> bool:
        if self.on:
            return True
        if self.local or self.state is RunState.FAULTED:
            return self._refuse("start", "in local mode" if self.local else "faulted")
        self._tell("start")
        self._referee.start(self._now_s, self.setpoint_kw)
        self._start_will_fail = "failed_start" in self._faults
        self._enter(RunState.STARTING, START_S)
        return True

    def stop(self) -> bool:
        if not self.on:
            return True
        if self.local:
            return self._refuse("stop", "in local mode")
        self._tell("stop")
        if self._start_will_fail:
            self._referee.never_ran()
        else:
            self._referee.stop(self._now_s)
        self._enter(RunState.COOLING, COOL_DOWN_S)
        return True

    def set_output(self, setpoint_kw: float) -> bool:
        if setpoint_kw == self.setpoint_kw:
            return True
        if not self._referee.within_capacity(self._now_s, setpoint_kw):
            return self._refuse("setpoint", "out of range")
        if self.local:
            return self._refuse("setpoint", "in local mode")
        self._tell("setpoint", f"{setpoint_kw:g} kW")
        self.setpoint_kw = setpoint_kw
        if self.on:
            self._referee.setpoint(self._now_s, setpoint_kw)
        self._follow_setpoint()
        return True

    def heartbeat(self, timeout_s: float) -> None:
        """The first beat arms the watchdog."""
        if self._heartbeat_lost:
            self._tell("remote", "the heartbeat is back")
        self._heartbeat_lost, self._heartbeat_ends_s = False, self._now_s + timeout_s

    def suffer(self, faults: frozenset[str]) -> None:
        """Take on the kinds of fault that hold from now."""
        self._faults = faults
        if "trip" in faults:
            if self.state is RunState.RUNNING:
                self._referee.run_ended(self._now_s)
            self._referee.never_ran()
            self.power_kw = 0.0
            self._enter(RunState.FAULTED)
        elif self.state is RunState.FAULTED:
            self._enter(RunState.STOPPED)
        self._follow_setpoint()

    def _follow_setpoint(self) -> None:
        if "ignores_setpoint" not in self._faults:
            unit = self.unit
            self._followed_kw = min(max(self.setpoint_kw, unit.least_kw), unit.capacity_kw)

    def _slew_until(self, now_s: float) -> None:
        if now_s <= self._now_s:
            return
        aim_kw = self._followed_kw if self.state is RunState.RUNNING else 0.0
        reach_kw = (now_s - self._now_s) * self.unit.capacity_kw / FULL_SLEW_S
        self.power_kw = min(max(aim_kw, self.power_kw - reach_kw), self.power_kw + reach_kw)
        self._now_s = now_s

    def _end_state(self) -> None:
        if self.state is RunState.COOLING:
            self._enter(RunState.STOPPED)
        elif self._start_will_fail:
            self._referee.never_ran()
            self._tell("start_failed")
            self._enter(RunState.STOPPED)
        else:
            self._tell("running")
            self._enter(RunState.RUNNING)

    def _enter(self, state: RunState, for_s: float = math.inf) -> None:
        self.state, self._state_ends_s = state, self._now_s + for_s

    def _refuse(self, command: str, cause: str) -> bool:
        self._tell("refused", f"{command}: {cause}")
        return False

    def _tell(self, kind: EventKind, detail: str = "") -> None:
        self._report(Event(datetime.fromtimestamp(self._now_s, UTC), self.unit.name, kind, detail))
