"""One simulated engine, with the logic that all makes of controller have in common."""

import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Literal

from adapters.modbus.readings import RunState
from config.plant import GeneratorConfig
from simulators.events import Event, EventKind
from simulators.faults import Fault
from simulators.limits import Referee

START_S = 90.0
FULL_SLEW_S = 180.0
COOL_DOWN_S = 240.0
_SLOW_START_S, _SLOW_COOL_DOWN_S = 420.0, 480.0
_CRANKING_S = 20.0

Key = Literal["off", "manual", "auto"]
Button = Literal["start", "stop", "emergency_stop", "reset"]


class Generator:
    """A state machine that is moved on in closed form, so the steps' length changes nothing.

    The start request is a level, which it holds in every mode. In AUTO the engine runs for as long
    as that level is set, whoever set it and however long ago. Inputs act at the time of the last
    `advance`.
    """

    def __init__(
        self, unit: GeneratorConfig, referee: Referee, now_s: float, report: Callable[[Event], None]
    ):
        self.unit = unit
        self.referee = referee
        self.state = RunState.STOPPED
        self.power_kw = 0.0
        self.setpoint_kw = unit.least_kw
        self.requested = False
        self.now_s = now_s
        self._report = report
        self._key: Key = "auto"
        self._state_began_s = now_s
        self._state_ends_s = self._heartbeat_ends_s = math.inf
        self._start_will_fail = self._gave_up = self._heartbeat_lost = False
        self._emergency_stop = self._requested_at_panel = False
        self._faults: Mapping[str, Fault] = {}
        self._followed_kw = self.setpoint_kw

    @property
    def on(self) -> bool:
        """Whether it is running or about to."""
        return self.state in (RunState.STARTING, RunState.RUNNING)

    @property
    def key(self) -> Key:
        if "key_off" in self._faults:
            return "off"
        return "manual" if self._faults.keys() & {"local_mode", "manual_run"} else self._key

    @property
    def local(self) -> bool:
        return self._heartbeat_lost or self.key != "auto"

    @property
    def turning(self) -> bool:
        """Whether the engine has fired, on load or not."""
        if self.state is RunState.STARTING:
            return not self._start_will_fail and self.now_s >= self._state_began_s + _CRANKING_S
        return self.state in (RunState.RUNNING, RunState.COOLING)

    @property
    def breaker_closed(self) -> bool:
        return self.state is RunState.RUNNING or self.power_kw > 0

    def advance(self, now_s: float) -> None:
        while (due_s := min(self._state_ends_s, self._heartbeat_ends_s)) <= now_s:
            self._slew_until(due_s)
            if due_s == self._state_ends_s:
                self._end_state()
            else:
                self._heartbeat_lost, self._heartbeat_ends_s = True, math.inf
                self._tell("local", "the heartbeat stopped")
        self._slew_until(now_s)

    def request(self, on: bool) -> None:
        """Set the level of the start request, as a write over Modbus does."""
        if on != self.requested:
            self._requested_at_panel = False
            if on and self.on:
                self.referee.take_over(self.now_s, self.setpoint_kw)
        self.requested, self._gave_up = on, False
        self._obey(commanded=True)

    def set_output(self, setpoint_kw: float) -> bool:
        """False if the value is refused."""
        if setpoint_kw == self.setpoint_kw:
            return True
        if not self.referee.within_capacity(self.now_s, setpoint_kw):
            self._tell("refused", "setpoint: out of range")
            return False
        self._tell("setpoint", f"{setpoint_kw:g} kW")
        self.setpoint_kw = setpoint_kw
        if self.on and not self.local:
            self.referee.setpoint(self.now_s, setpoint_kw)
        self._follow_setpoint()
        return True

    def heartbeat(self, timeout_s: float) -> None:
        """The first beat arms the watchdog."""
        was_lost = self._heartbeat_lost
        self._heartbeat_lost, self._heartbeat_ends_s = False, self.now_s + timeout_s
        if was_lost:
            self._tell("remote", "the heartbeat is back")
            self._obey()

    def turn_key(self, key: Key) -> None:
        self._key, self._gave_up = key, False
        self._tell("key", key)
        self._obey()

    def press(self, button: Button) -> None:
        """In AUTO, the panel's start and stop set the same level as a write does."""
        self._tell("button", button)
        if button in ("emergency_stop", "reset"):
            self._emergency_stop, self._gave_up = button == "emergency_stop", False
        elif not self.local:
            self.requested = self._requested_at_panel = button == "start"
            self._gave_up = False
        elif button == "stop":
            self._stop("panel")
        elif self.key != "off":
            self.run_locally(self.unit.capacity_kw / 2, "panel")
        self._obey()

    def run_locally(self, power_kw: float, cause: str) -> None:
        """Run at that power, or stop at 0, without the registers."""
        if not power_kw:
            self._stop(cause)
        elif self.state is not RunState.FAULTED:
            self._followed_kw = min(max(power_kw, self.unit.least_kw), self.unit.capacity_kw)
            self._start(cause)

    def suffer(self, faults: Mapping[str, Fault]) -> None:
        """Take on the faults that hold from now, by kind."""
        before, self._faults = self._faults, faults
        if "manual_run" in before and "manual_run" not in faults:
            self._stop("panel")
        self._obey()
        if "manual_run" in faults and "manual_run" not in before and self.key != "off":
            self.run_locally(self.unit.capacity_kw / 2, "panel")

    def _obey(self, *, commanded: bool = False) -> None:
        """Bring the engine in line with its inputs."""
        if "trip" in self._faults or self._emergency_stop:
            self._trip()
            return
        if self.state is RunState.FAULTED:
            self._enter(RunState.STOPPED)
            self.referee.reset()
        self._follow_setpoint()
        if self.key == "off":
            self._stop("key")
        elif self.local or self._gave_up:
            return
        elif "mains_failure" in self._faults:
            self._start("mains failure")
        elif self.requested:
            self._start("panel" if self._requested_at_panel else "", commanded=commanded)
        else:
            self._stop("" if commanded else "no request")

    def _start(self, cause: str, *, commanded: bool = False) -> None:
        """No `cause` is the start request of a Modbus master."""
        if self.on:
            return
        self._tell("start", cause)
        if cause:
            self.referee.outside_start()
        else:
            self.referee.start(self.now_s, self.setpoint_kw, standing=not commanded)
        self._start_will_fail = "failed_start" in self._faults
        self._enter(RunState.STARTING, _SLOW_START_S if "slow_engine" in self._faults else START_S)

    def _stop(self, cause: str) -> None:
        if not self.on:
            return
        self._tell("stop", cause)
        never_loaded = self.state is RunState.STARTING and "no_sync" in self._faults
        if self._start_will_fail or never_loaded:
            self.referee.never_ran()
        elif cause:
            self.referee.run_ended(self.now_s)
        else:
            self.referee.stop(self.now_s)
        slow = "slow_engine" in self._faults
        self._enter(RunState.COOLING, _SLOW_COOL_DOWN_S if slow else COOL_DOWN_S)

    def _trip(self) -> None:
        if self.state is RunState.RUNNING:
            self.referee.run_ended(self.now_s)
        if self.state is not RunState.FAULTED:
            self.referee.trip()
            self.power_kw = 0.0
            self._enter(RunState.FAULTED)

    def _follow_setpoint(self) -> None:
        if not self.local and "ignores_setpoint" not in self._faults:
            unit = self.unit
            self._followed_kw = min(max(self.setpoint_kw, unit.least_kw), unit.capacity_kw)

    def _slew_until(self, now_s: float) -> None:
        if now_s <= self.now_s:
            return
        aim_kw = self._followed_kw if self.state is RunState.RUNNING else 0.0
        if stuck := self._faults.get("stuck"):
            aim_kw = min(aim_kw, stuck.share * self.unit.capacity_kw)
        reach_kw = (now_s - self.now_s) * self.unit.capacity_kw / FULL_SLEW_S
        self.power_kw = min(max(aim_kw, self.power_kw - reach_kw), self.power_kw + reach_kw)
        self.now_s = now_s

    def _end_state(self) -> None:
        if self.state is RunState.COOLING:
            self._enter(RunState.STOPPED)
        elif self._start_will_fail:
            self._gave_up = True
            self.referee.never_ran()
            self._tell("start_failed")
            self._enter(RunState.STOPPED)
        elif "no_sync" in self._faults:
            self._state_ends_s += START_S
        else:
            self._tell("running")
            self._enter(RunState.RUNNING)

    def _enter(self, state: RunState, for_s: float = math.inf) -> None:
        self.state, self._state_began_s, self._state_ends_s = state, self.now_s, self.now_s + for_s

    def _tell(self, kind: EventKind, detail: str = "") -> None:
        self._report(Event(datetime.fromtimestamp(self.now_s, UTC), self.unit.name, kind, detail))
