"""Commanding one machine by hand: its samples, its heartbeat, and every reason to give up."""

import math
import threading
from collections.abc import Callable

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Action, Command, Good, RunState, Snapshot, UnitReading
from config.errors import OperationError
from config.machines import BatteryConfig
from config.ratings import (
    Machine,
    has_fixed_output,
    kw_per_device_kw,
    power_ratio,
    range_kw,
    size_kw,
)
from config.schema import SiteConfig

SAMPLE_S = 1.0
AT_REST = (RunState.STOPPED, RunState.FAULTED)
LONGEST_STOP_S = 1200.0
_BLIND_S = 20.0
_HEARTBEAT_S = 10.0
_STOP_RETRY_S = 5.0
_ASK_EVERY_S = 10.0
# A share of the machine's size.
_LIMIT_TOLERANCE = 0.02


class Session:
    """`interrupt` ends it with a stop; set once more, it ends the wait for the stop.

    `forbidden` says why an operator now holds the machine off, if one does.
    """

    def __init__(
        self,
        config: SiteConfig,
        machine: Machine,
        link: PlantLink,
        clock: Clock,
        interrupt: threading.Event,
        say: Callable[[str], None],
        forbidden: Callable[[], str | None],
    ):
        self.machine, self.say = machine, say
        self.device = next(each for each in config.devices if each.name == machine.device_name)
        self.size_kw = max(map(abs, range_kw(machine)))
        self.setpoint_kw: float | None = None
        self.quiet = True
        """Write nothing, as if the daemon had died."""
        self._config, self._link, self._clock = config, link, clock
        self._interrupt, self._forbidden = interrupt, forbidden
        self._on = False
        self._snapshot = Snapshot({}, {}, {})
        self._seen_s = self._repeated_s = self._asked_s = clock.monotonic_s()

    @property
    def now_s(self) -> float:
        return self._clock.monotonic_s()

    @property
    def step_kw(self) -> float:
        """One count of its setpoint register, as far as the site file tells."""
        setpoint = self.device.setpoint
        if not setpoint or setpoint.type[0] == "f" or setpoint.exponent_address is not None:
            return 0.0
        return abs(setpoint.kw_per_count(size_kw(self.machine))) * kw_per_device_kw(self.machine)

    @property
    def reading(self) -> UnitReading:
        return self._snapshot.units[self.machine.name]

    def look(self) -> None:
        """Until all that must be watched can be seen. It writes nothing before `take_over`."""
        self._snapshot = self._link.poll()
        while self._blindness():
            self.sample()

    def take_over(self) -> None:
        """Raises OperationError unless it is at rest and takes commands."""
        name, state = self.machine.name, self.reading.state
        if state is not RunState.STOPPED:
            remedy = "Reset it" if state is RunState.FAULTED else "Stop it at its panel"
            raise OperationError(
                f"{name} is {state}; it must be stopped. {remedy}, or pass --wait HOURS"
            )
        self.quiet = False
        if self.reading.local and self.device.heartbeat:
            # It may only have lost its heartbeat, whose return must not revive an old start.
            if self.reading.requested is not False and self.device.can_withdraw:
                self.send("withdraw")
            self.wait_until(lambda: not self.reading.local, _HEARTBEAT_S)
        if self.reading.local:
            raise OperationError(f"{name} is in local mode; switch it to remote")
        self._check_breaker()

    def room_kw(self, direction: int) -> tuple[float, str]:
        """How far its output may rise, for 1, or fall, for -1, and the limit that says so."""
        grid, signals = self._config.grid, self._snapshot.signals
        to_grid = direction * power_ratio(self.machine)
        rooms = [(math.inf, "")]
        if isinstance(imported := signals.get("grid"), Good):
            if to_grid > 0 and grid.export_limit_kw != "none":
                rooms.append((grid.export_limit_kw + imported.value, "export limit"))
            if to_grid < 0 and grid.import_limit_kw is not None:
                rooms.append(((grid.import_limit_kw - imported.value) / -to_grid, "import limit"))
        if to_grid > 0 and isinstance(cap := signals.get("output_limit"), Good):
            machines = (*self._config.generators, *self._config.batteries)
            powers = [self._snapshot.units[each.name].power_kw for each in machines]
            given_kw = sum(max(power.value, 0.0) for power in powers if isinstance(power, Good))
            rooms.append((cap.value - given_kw, "outside limit"))
        return min(rooms)

    def set(self, setpoint_kw: float) -> None:
        if not has_fixed_output(self.machine) and setpoint_kw != self.setpoint_kw:
            self.send("setpoint", setpoint_kw)
        self.setpoint_kw = setpoint_kw

    def start(self) -> float:
        """Returns the seconds until it is on load."""
        began_s, timeout_s = self.now_s, self.machine.start_timeout_s
        self.send("start")
        self.say("Taking control" if isinstance(self.machine, BatteryConfig) else "Starting")
        while self.reading.state is not RunState.RUNNING:
            if self.now_s - began_s > timeout_s:
                raise OperationError(
                    f"it did not run within start_timeout_s, {timeout_s:g} s{self._why_idle()}"
                )
            self.watch()
        return self.now_s - began_s

    def send(self, action: Action, setpoint_kw: float | None = None) -> None:
        self._check_operator()
        (result,) = self._link.complete([Command(self.machine.name, action, setpoint_kw)])
        if result.outcome == "failed":
            raise OperationError(f"the {action} failed: {result.detail}")
        if action != "setpoint":
            self._on, self._repeated_s = action == "start", self.now_s

    def stop(self) -> float | None:
        """The seconds until it is at rest, or None. The command goes out before anything else
        that could fail, and again if it is lost."""
        self._on, self.quiet, self.setpoint_kw = False, False, None
        began_s = sent_s = remote_s = self.now_s
        problem = self._send_stop()
        self._interrupt.clear()
        self.say(f"The stop failed: {problem}. Stop it by hand" if problem else "Stopping")
        while (now_s := self.now_s) - began_s < LONGEST_STOP_S:
            if problem and now_s - sent_s >= _STOP_RETRY_S:
                problem, sent_s = self._send_stop(), now_s
            self._tick()
            # A unit that looks stopped may still be about to act on the start.
            sure = not problem or now_s - began_s > self.machine.start_timeout_s
            if self.reading.state in AT_REST and sure:
                return self.now_s - began_s
            # Local mode that outlasts our heartbeat means that someone has taken the unit over.
            remote_s = remote_s if self.reading.local else now_s
            if now_s - remote_s > 2 * _HEARTBEAT_S or self._interrupt.is_set():
                break
        return None

    def wait_until(self, done: Callable[[], bool], within_s: float) -> bool:
        """Meanwhile it may trip, stop or go to local mode."""
        until_s = self.now_s + within_s
        while not done():
            if self.now_s >= until_s:
                return False
            self.sample()
            self._check_site()
        return True

    def watch_running(self) -> None:
        self.watch()
        if self.reading.state not in (RunState.RUNNING, RunState.UNKNOWN):
            raise OperationError(f"it is {self.reading.state}, though it was told to run")

    def watch(self) -> None:
        """One sample, and every reason to end the trial."""
        self.sample()
        if self.reading.state is RunState.FAULTED:
            raise OperationError("it tripped")
        if self.reading.local:
            raise OperationError("it was switched to local mode")
        self._check_site()

    def sample(self) -> None:
        problem = self._tick()
        self._check_operator()
        if not (problem := self._blindness() or problem):
            self._seen_s = self.now_s
        elif self.now_s - self._seen_s >= _BLIND_S:
            raise OperationError(problem)

    def _send_stop(self) -> str | None:
        """In local mode a stop could halt someone else's run."""
        gently = self.reading.local and self.device.can_withdraw
        command = Command(self.machine.name, "withdraw" if gently else "stop")
        (result,) = self._link.complete([command])
        return result.detail if result.outcome == "failed" else None

    def _tick(self) -> str | None:
        name = self.machine.name
        problem = self._link.beat([] if self.quiet else [name]).get(name) or self._repeat()
        periods_s = (SAMPLE_S, self._link.due_in_s, (self.device.keep_alive_s or math.inf) / 2)
        self._clock.wait(min(filter(None, periods_s)), self._interrupt)
        self._snapshot = self._link.poll()
        return problem

    def _repeat(self) -> str | None:
        period_s, name = self.device.keep_alive_s, self.machine.name
        if self.quiet or not period_s or self.now_s - self._repeated_s < period_s / 2:
            return None
        commands = []
        if not self._on and not self.reading.local:
            commands = [Command(name, "stop", repeat=True)]
        elif self._on and self.reading.state not in AT_REST and not self.reading.local:
            commands = [Command(name, "start", repeat=True)]
            if self.device.setpoint and not self.device.setpoint.stored:
                commands.insert(0, Command(name, "setpoint", self.setpoint_kw, repeat=True))
        if failed := [each for each in self._link.complete(commands) if each.outcome == "failed"]:
            return f"keep-alive: {failed[0].detail}"
        self._repeated_s = self.now_s
        return None

    def _why_idle(self) -> str:
        if self.reading.state is not RunState.STARTING:
            return ""
        return (
            ": it turns, but shows no load. Check that it can run in parallel with the mains, and "
            "the address and scale of its power"
        )

    def _blindness(self) -> str | None:
        """Why something that the trial must watch cannot be seen."""
        grid = self._config.grid
        limited = grid.export_limit_kw != "none" or grid.import_limit_kw is not None
        watched = ["breaker", "output_limit", *(["grid"] if limited else [])]
        readings = [self.reading.power_kw, self.reading.level_kwh]
        readings += map(self._snapshot.signals.get, watched)
        causes = [each.cause for each in readings if each and not isinstance(each, Good)]
        return self.reading.unknown_because or next(iter(causes), None)

    def _check_site(self) -> None:
        self._check_breaker()
        room_kw, limit = self.room_kw(-1 if (self.setpoint_kw or 0) < 0 else 1)
        if self._on and room_kw < -_LIMIT_TOLERANCE * self.size_kw:
            raise OperationError(f"the site passed its {limit}; try a lower --max-kw")

    def _check_breaker(self) -> None:
        if self._snapshot.signals.get("breaker") == Good(0.0):
            raise OperationError("the grid breaker is open")

    def _check_operator(self) -> None:
        if self._interrupt.is_set():
            raise OperationError("interrupted")
        if self.now_s - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = self.now_s
            if why := self._forbidden():
                raise OperationError(why)
