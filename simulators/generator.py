"""One simulated engine or heater, with the logic that all makes of controller have in common."""

import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from adapters.modbus.readings import RunState
from config.plant import GeneratorConfig, HeaterConfig, UnitConfig
from simulators.events import Event, EventKind
from simulators.faults import Fault
from simulators.limits import Referee

_CRANKING_S = 20.0
_SYNC_RETRY_S = 90.0
# A master that has polled for this long, with no longer gap, and never beats is only watching.
_WATCHED_S, _LONGEST_GAP_S = 600.0, 300.0

Key = Literal["off", "manual", "auto"]
Button = Literal["start", "stop", "emergency_stop", "reset"]


class Timing(NamedTuple):
    start_s: float
    full_slew_s: float
    cool_down_s: float


ENGINE, SLOW_ENGINE, HEATER = Timing(90, 180, 240), Timing(420, 180, 480), Timing(5, 30, 30)


class Generator:
    """A state machine that is moved on in closed form, so the steps' length changes nothing.

    The start request is a level, which it holds in every mode. In AUTO the engine runs for as long
    as that level is set, whoever set it and however long ago. Inputs act at the time of the last
    `advance`.
    """

    def __init__(
        self,
        unit: UnitConfig,
        referee: Referee,
        now_s: float,
        report: Callable[[Event], None],
        timing: Timing = ENGINE,
    ):
        self.unit = unit
        self.referee = referee
        self.state = RunState.STOPPED
        self.power_kw = 0.0
        self.setpoint_kw = unit.least_kw
        self.requested = False
        self.now_s = now_s
        self.switched_s = -math.inf
        self.emergency_stop = False
        self.has_watchdog = False
        self.standby = False
        """Its controller closes the breaker only when the mains have failed."""
        self.kw_per_device_kw = (unit.cop or 1.0) if isinstance(unit, HeaterConfig) else 1.0
        """An electric heater's controller speaks of the power that it draws."""
        self._report = report
        self._usual_timing = timing
        self._heat_line = (0.0, 0.0)
        if isinstance(unit, GeneratorConfig | HeaterConfig):
            self._heat_line = (unit.heat_ratio, unit.heat_offset_kw)
        self.is_engine = isinstance(unit, GeneratorConfig)
        self._has_thermostat = self.is_engine and self._heat_line[0] > 0
        self._polled_since_s = self._polled_s = -math.inf
        self._key: Key = "auto"
        self._state_began_s = now_s
        self._state_ends_s = self._heartbeat_ends_s = self._reverts_s = math.inf
        self._start_will_fail = self._gave_up = self._heartbeat_lost = False
        self._requested_at_panel = False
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

    @property
    def heat_led(self) -> bool:
        """Whether its own thermostat runs it."""
        if not self._has_thermostat or self._key != "auto":
            return False
        by_hand = "key_off" in self._faults or "manual_run" in self._faults
        return not by_hand and (self._heartbeat_lost or "local_mode" in self._faults)

    @property
    def electric_kw(self) -> float:
        return self.power_kw * self.unit.power_ratio

    @property
    def heat_kw(self) -> float:
        return self.heat_at(self.power_kw) if self.breaker_closed else 0.0

    @property
    def next_change_s(self) -> float:
        """Until then, its output is a straight line."""
        slewing_s = abs(self._aim_kw - self.power_kw) / self._slew_kw_per_s
        slewed_s = self.now_s + slewing_s if slewing_s else math.inf
        return min(self._state_ends_s, self._heartbeat_ends_s, self._reverts_s, slewed_s)

    def heat_at(self, power_kw: float) -> float:
        return max(self._heat_line[0] * power_kw + self._heat_line[1], 0.0)

    def suffers(self, kind: str) -> bool:
        return kind in self._faults

    def settle(self) -> None:
        """Let happen what takes no time. An engine has nothing of the kind."""

    def polled(self, *, writable: bool) -> None:
        """A master has read its true state."""
        self.referee.polled(writable=writable)
        if self.now_s - self._polled_s > _LONGEST_GAP_S:
            self._polled_since_s = self.now_s
        self._polled_s = self.now_s
        never_beaten = self._heartbeat_ends_s == math.inf and not self._heartbeat_lost
        watched = self.now_s - self._polled_since_s >= _WATCHED_S and not self.requested
        if self._has_thermostat and self.has_watchdog and never_beaten and watched:
            self.go_local("it gets no heartbeat")

    def advance(self, now_s: float) -> None:
        while (due_s := min(self._state_ends_s, self._heartbeat_ends_s, self._reverts_s)) <= now_s:
            self._slew_until(due_s)
            if due_s == self._state_ends_s:
                self._end_state()
            elif due_s == self._heartbeat_ends_s:
                self.go_local("it gets no heartbeat")
            else:
                self._reverts_s, self.requested = math.inf, False
                self._stop("its setpoint was not renewed")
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
        asked_kw = setpoint_kw
        if clamp := self._faults.get("clamps"):
            setpoint_kw = min(setpoint_kw, clamp.share * self.unit.capacity_kw)
        self._tell("setpoint", f"{setpoint_kw:g} kW")
        self.setpoint_kw = setpoint_kw
        if self.on and not self.local:
            self.referee.setpoint(self.now_s, asked_kw)
        self._follow_setpoint()
        return True

    def heartbeat(self, timeout_s: float) -> None:
        """The first beat arms the watchdog."""
        was_lost = self._heartbeat_lost
        self._heartbeat_lost, self._heartbeat_ends_s = False, self.now_s + timeout_s
        if was_lost:
            self._tell("remote", "the heartbeat is back")
            self._obey()

    def go_local(self, cause: str) -> None:
        """Until the next heartbeat."""
        self._heartbeat_lost, self._heartbeat_ends_s = True, math.inf
        self._tell("local", cause)

    def revert_after(self, seconds: float) -> None:
        """Drop the request then, unless this is called again."""
        self._reverts_s = self.now_s + seconds

    def turn_key(self, key: Key) -> None:
        self._key, self._gave_up = key, False
        self._tell("key", key)
        self._obey()

    def press(self, button: Button) -> None:
        """In AUTO, the panel's start and stop set the same level as a write does."""
        self._tell("button", button)
        if button in ("emergency_stop", "reset"):
            self.emergency_stop, self._gave_up = button == "emergency_stop", False
        elif not self.local:
            self.requested = self._requested_at_panel = button == "start"
            self._gave_up = False
        elif button == "stop":
            self._stop("panel")
        elif self.key != "off":
            self.run_locally(self.unit.capacity_kw / 2, "panel")
        self._obey()

    def run_locally(self, power_kw: float, cause: str) -> None:
        """Run at that power, or stop at 0, whatever the registers say."""
        was_on = self.on
        if not power_kw:
            self._stop(cause)
        elif self.state is not RunState.FAULTED:
            self._followed_kw = min(max(power_kw, self.unit.least_kw), self.unit.capacity_kw)
            self._start(cause)
        if cause == "thermostat":
            # It hands the unit back to a master as it is.
            if self.on != was_on:
                self.requested = self._requested_at_panel = self.on
            if self.on and self.setpoint_kw != self._followed_kw:
                self.referee.moved_locally(self.now_s, self._followed_kw)
            self.setpoint_kw = self._followed_kw

    def suffer(self, faults: Mapping[str, Fault]) -> None:
        """Take on the faults that hold from now, by kind."""
        before, self._faults = self._faults, faults
        if "manual_run" in before and "manual_run" not in faults:
            self._stop("panel")
        self._obey()
        if "manual_run" in faults and "manual_run" not in before and self.key != "off":
            self.run_locally(self.unit.capacity_kw / 2, "panel")

    @property
    def _timing(self) -> Timing:
        return SLOW_ENGINE if "slow_engine" in self._faults else self._usual_timing

    @property
    def _stays_off_load(self) -> bool:
        return self.suffers("no_sync") or (self.standby and not self.suffers("mains_failure"))

    @property
    def _slew_kw_per_s(self) -> float:
        return self.unit.capacity_kw / self._timing.full_slew_s

    @property
    def _aim_kw(self) -> float:
        aim_kw = self._followed_kw if self.state is RunState.RUNNING else 0.0
        stuck = self._faults.get("stuck")
        return min(aim_kw, stuck.share * self.unit.capacity_kw) if stuck else aim_kw

    def _obey(self, *, commanded: bool = False) -> None:
        """Bring the engine in line with its inputs."""
        if "trip" in self._faults or self.emergency_stop:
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
        self.switched_s = self.now_s
        self._enter(RunState.STARTING, self._timing.start_s)

    def _stop(self, cause: str) -> None:
        if not self.on:
            return
        self._tell("stop", cause)
        called_off = self._stays_off_load or self.referee.forbidden
        if self._start_will_fail or (self.state is RunState.STARTING and called_off):
            self.referee.start_failed()
        elif cause:
            self.referee.run_ended(self.now_s)
        else:
            self.referee.stop(self.now_s)
        self.switched_s = self.now_s
        self._enter(RunState.COOLING, self._timing.cool_down_s)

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
        aim_kw, reach_kw = self._aim_kw, (now_s - self.now_s) * self._slew_kw_per_s
        self.power_kw = min(max(aim_kw, self.power_kw - reach_kw), self.power_kw + reach_kw)
        self.now_s = now_s

    def _end_state(self) -> None:
        if self.state is RunState.COOLING:
            self._enter(RunState.STOPPED)
        elif self._start_will_fail:
            self._gave_up = True
            self.referee.start_failed()
            self._tell("start_failed")
            self._enter(RunState.STOPPED)
        elif self._stays_off_load:
            self._state_ends_s += _SYNC_RETRY_S
        else:
            self._tell("running")
            self._enter(RunState.RUNNING)

    def _enter(self, state: RunState, for_s: float = math.inf) -> None:
        self.state, self._state_began_s, self._state_ends_s = state, self.now_s, self.now_s + for_s

    def _tell(self, kind: EventKind, detail: str = "") -> None:
        self._report(Event(datetime.fromtimestamp(self.now_s, UTC), self.unit.name, kind, detail))
