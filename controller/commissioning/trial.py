"""Taking one unit through a start, setpoint steps and a stop, and measuring what it does."""

import math
import threading
from collections.abc import Callable

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Action, Command, Good, RunState, Snapshot, UnitReading, Wanted
from config.errors import OperationError
from config.plant import GeneratorConfig
from config.schema import SiteConfig
from controller.commissioning.results import Results, Trend, highest_kw, levels_kw

_SAMPLE_S = 1.0
_BLIND_S = 20.0
_HEARTBEAT_S = 10.0
_LONGEST_STEP_S = 5400.0
_LONGEST_STOP_S = 900.0
_STOP_RETRY_S = 5.0
# Shares of the capacity. More than this above the setpoint is a wrong scale, not an overshoot.
_RUNAWAY = 0.15
_EXPORT_TOLERANCE = 0.02
_ROOM_USED = 0.8


class Commissioning:
    """One trial. `interrupt` ends it with a stop; set once more, it ends the wait for the stop."""

    def __init__(
        self,
        config: SiteConfig,
        unit: GeneratorConfig,
        link: PlantLink,
        clock: Clock,
        interrupt: threading.Event,
        say: Callable[[str], None],
    ):
        self._config, self._unit, self._link, self._clock = config, unit, link, clock
        self._interrupt, self._say = interrupt, say
        self._wanted = Wanted(False, 0.0)
        self._snapshot = Snapshot({}, {}, {})
        self._seen_s = clock.monotonic_s()
        self._results = Results(unit, config.site.slot_minutes)

    def run(self, max_kw: float = math.inf, least_run_s: float = 0.0) -> Results:
        """Raises OperationError, with no start sent, if the unit cannot be tried now."""
        self._await_readiness()
        most_kw = min(highest_kw(self._config, self._unit), max_kw, self._room_to_plan_kw())
        if most_kw < self._unit.least_kw or most_kw <= 0:
            raise OperationError(
                f"{self._unit.name} would pass the export limit: there is room for {most_kw:.0f} kW"
            )
        levels = levels_kw(self._unit, most_kw)
        self._set(levels[0])
        try:
            self._exercise(levels, least_run_s)
        except OperationError as error:
            self._results.failure = str(error)
        finally:
            self._stop()
        return self._results

    @property
    def _reading(self) -> UnitReading:
        return self._snapshot.units[self._unit.name]

    def _await_readiness(self) -> None:
        self._snapshot = self._link.poll()
        while self._blindness():
            self._sample(keep_alive=False)
        # A controller stays in local mode from the end of one heartbeat until the next begins.
        until_s = self._clock.monotonic_s() + _HEARTBEAT_S
        stopped = self._reading.state is RunState.STOPPED
        while stopped and self._reading.local and self._link.keep_alive_s:
            self._sample()
            if self._clock.monotonic_s() >= until_s:
                break
        if self._reading.state is not RunState.STOPPED:
            raise OperationError(f"{self._unit.name} is {self._reading.state}; it must be stopped")
        if self._reading.local:
            raise OperationError(f"{self._unit.name} is in local mode; switch it to remote")
        self._check_breaker()

    def _export_room_kw(self) -> float:
        limit_kw, grid = self._config.grid.export_limit_kw, self._snapshot.signals.get("grid")
        return limit_kw + grid.value if limit_kw != "none" and isinstance(grid, Good) else math.inf

    def _room_to_plan_kw(self) -> float:
        """The load moves during the trial, so some room is left, unless the unit needs it."""
        room_kw = self._export_room_kw()
        return min(max(_ROOM_USED * room_kw, self._unit.least_kw), room_kw)

    def _exercise(self, levels: list[float], least_run_s: float) -> None:
        until_s = self._clock.monotonic_s() + least_run_s
        self._start()
        for level_kw in levels:
            self._say(f"Going to {level_kw:.0f} kW")
            self._step(level_kw)
        if (left_s := until_s - self._clock.monotonic_s()) > 0:
            self._say(f"Running for another {left_s / 60:.0f} minutes")
        while self._clock.monotonic_s() < until_s:
            self._watch_running()

    def _start(self) -> None:
        self._wanted = Wanted(True, self._wanted.setpoint_kw)
        began_s = self._clock.monotonic_s()
        self._send("start")
        self._say("Starting")
        while self._reading.state is not RunState.RUNNING:
            if self._clock.monotonic_s() - began_s > self._unit.start_timeout_s:
                raise OperationError(
                    f"it did not run within start_timeout_s, {self._unit.start_timeout_s:g} s"
                )
            self._watch()
        self._results.start_s = self._clock.monotonic_s() - began_s

    def _step(self, level_kw: float) -> None:
        from_kw, began_s = self._wanted.setpoint_kw, self._clock.monotonic_s()
        ceiling_kw = max(from_kw, level_kw) + _RUNAWAY * self._unit.capacity_kw
        trend = Trend(level_kw, self._unit.capacity_kw)
        while not trend.settled and (elapsed_s := self._clock.monotonic_s() - began_s) < (
            _LONGEST_STEP_S
        ):
            reach_kw = (self._unit.slew_kw_per_minute or math.inf) * (elapsed_s + _SAMPLE_S) / 60
            self._set(min(max(level_kw, from_kw - reach_kw), from_kw + reach_kw))
            self._watch_running()
            if isinstance(power := self._reading.power_kw, Good):
                trend.add(self._clock.monotonic_s() - began_s, power.value)
                if power.value > ceiling_kw:
                    raise OperationError(
                        f"it made {power.value:.0f} kW for a setpoint of {level_kw:.0f} kW: "
                        "check the unit and scale of its setpoint and its power"
                    )
        self._results.steps.append(trend.step())

    def _stop(self) -> None:
        """The command goes out before anything else that could fail, and again if it is lost."""
        self._wanted, began_s = Wanted(False, 0.0), self._clock.monotonic_s()
        stop = [Command(self._unit.name, "stop")]
        result = self._link.send(stop)[0]
        sent_s = remote_s = began_s
        self._interrupt.clear()
        failed = result.outcome == "failed"
        self._say(f"The stop failed: {result.detail}. Stop it by hand" if failed else "Stopping")
        while (now_s := self._clock.monotonic_s()) - began_s < _LONGEST_STOP_S:
            if result.outcome == "failed" and now_s - sent_s >= _STOP_RETRY_S:
                result, sent_s = self._link.send(stop)[0], now_s
            self._tick(keep_alive=True)
            at_rest = self._reading.state in (RunState.STOPPED, RunState.FAULTED)
            # A unit that looks stopped may still be about to act on the start.
            sure = result.outcome != "failed" or now_s - began_s > self._unit.start_timeout_s
            if at_rest and sure:
                self._results.stop_s = self._clock.monotonic_s() - began_s
                break
            # Local mode that outlasts our heartbeat means that someone has taken the unit over.
            remote_s = remote_s if self._reading.local else now_s
            if now_s - remote_s > 2 * _HEARTBEAT_S or self._interrupt.is_set():
                break
        self._results.final_state = self._reading.state

    def _set(self, setpoint_kw: float) -> None:
        if not self._unit.fixed_output and setpoint_kw != self._wanted.setpoint_kw:
            self._send("setpoint", setpoint_kw)
        self._wanted = Wanted(self._wanted.on, setpoint_kw)

    def _send(self, action: Action, setpoint_kw: float | None = None) -> None:
        self._check_interrupt()
        (result,) = self._link.send([Command(self._unit.name, action, setpoint_kw)])
        if result.outcome == "failed":
            raise OperationError(f"the {action} failed: {result.detail}")

    def _watch_running(self) -> None:
        self._watch()
        if self._reading.state not in (RunState.RUNNING, RunState.UNKNOWN):
            raise OperationError(f"it is {self._reading.state}, though it was told to run")

    def _watch(self) -> None:
        """One sample, and every reason to end the trial."""
        self._sample()
        if self._reading.state is RunState.FAULTED:
            raise OperationError("it tripped")
        if self._reading.local:
            raise OperationError("it was switched to local mode")
        self._check_breaker()
        if self._export_room_kw() < -_EXPORT_TOLERANCE * self._unit.capacity_kw:
            raise OperationError("the site passed its export limit; try a lower --max-kw")

    def _sample(self, *, keep_alive: bool = True) -> None:
        problem = self._tick(keep_alive=keep_alive)
        self._check_interrupt()
        if not (problem := self._blindness() or problem):
            self._seen_s = self._clock.monotonic_s()
        elif self._clock.monotonic_s() - self._seen_s >= _BLIND_S:
            raise OperationError(problem)

    def _tick(self, *, keep_alive: bool) -> str | None:
        problems = self._link.keep_alive({self._unit.name: self._wanted} if keep_alive else {})
        self._clock.wait(min(_SAMPLE_S, self._link.keep_alive_s or _SAMPLE_S), self._interrupt)
        self._snapshot = self._link.poll()
        return problems.get(self._unit.name)

    def _blindness(self) -> str | None:
        """Why something that the trial must watch cannot be seen."""
        watched = ["breaker"] + (["grid"] if self._config.grid.export_limit_kw != "none" else [])
        readings = [self._reading.power_kw, *map(self._snapshot.signals.get, watched)]
        causes = [each.cause for each in readings if each and not isinstance(each, Good)]
        return self._reading.unknown_because or next(iter(causes), None)

    def _check_breaker(self) -> None:
        if self._snapshot.signals.get("breaker") == Good(0.0):
            raise OperationError("the grid breaker is open")

    def _check_interrupt(self) -> None:
        if self._interrupt.is_set():
            raise OperationError("interrupted")
