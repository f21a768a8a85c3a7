"""What one generator, heater or battery is doing, by its controller's points."""

import math
from dataclasses import replace

from adapters.modbus.codec import decode_setpoint
from adapters.modbus.points import Answers, Points
from adapters.modbus.reader import Answer
from adapters.modbus.readings import Failed, Good, Reading, RunState, UnitReading, combined, scaled
from config.conditions import holds, points_in
from config.devices import DeviceConfig
from config.machines import BatteryConfig
from config.ratings import Machine, kw_per_device_kw
from config.terms import Term

# Less than these shares of the capacity is no output, and what a heater's pumps draw at rest.
_IDLE_SHARE, _STANDBY_SHARE = 0.01, 0.03
_POLLS_WITHOUT_POWER = 3
_TURNING = (RunState.STARTING, RunState.RUNNING)
_BY_CONDITION = (RunState.RUNNING, RunState.COOLING, RunState.STARTING)


class MachineView:
    """Many controllers look alike before and after load, so it remembers what came before."""

    def __init__(self, machine: Machine, device: DeviceConfig, points: Points, rated_kw: float):
        self.machine, self.device, self._points = machine, device, points
        self.rated_kw = rated_kw
        """In the device's own terms."""
        self.told_to_run: bool | None = None
        """The last start or stop that it took, until a stop has brought it to rest."""
        self.has_turned = False
        """It has been seen starting or running since then."""
        self.asked_kw: float | None = None
        """Its setpoint, as last written or read."""
        self._was_turning = self._was_loaded = self._idle = self._tripped = False
        self._unmetered = 0
        self._alarms, self._harmless_alarms = Term(1, device.name, "alarms"), math.inf
        self._codes = {c: RunState(state) for state, codes in device.states or () for c in codes}
        names = {"state", "mode", "fault", "alarms"} & device.point_names | device.when.points
        names |= {"power", "level"} if isinstance(machine, BatteryConfig) else {"power"}
        self.terms = [Term(1, device.name, name) for name in sorted(names)]

    def resume(
        self, told_to_run: bool | None, state: RunState, harmless_alarms: float | None
    ) -> None:
        """From what was known before a restart. One with no state of its own is judged afresh."""
        if self.device.shows_state:
            self.told_to_run = told_to_run
        if harmless_alarms is not None:
            self._harmless_alarms, self._tripped = harmless_alarms, state is RunState.FAULTED

    def reading(self, answers: Answers) -> UnitReading:
        reading, closed = self.shown(answers)
        self._was_turning = reading.state in _TURNING
        self.has_turned |= self._was_turning
        if isinstance(reading.setpoint_kw, Good):
            self.asked_kw = reading.setpoint_kw.value
        state = (
            self._judged(reading, closed) if reading.state is RunState.RUNNING else reading.state
        )
        if self._alarms in self.terms and state is not RunState.UNKNOWN:
            state = self._with_alarms(state, self._points.value(self._alarms, answers))
            if self._harmless_alarms < math.inf:
                reading = replace(reading, harmless_alarms=self._harmless_alarms)
        if reading.state not in (RunState.RUNNING, RunState.UNKNOWN):
            self._was_loaded, self._idle, self._unmetered = False, True, 0
        if reading.state is RunState.STOPPED and self.told_to_run is False:
            self.told_to_run = None
        return reading if state is reading.state else replace(reading, state=state)

    def shown(self, answers: Answers) -> tuple[UnitReading, bool]:
        """The controller's own word, in which a running engine may be off load, and whether its
        breaker is closed. It changes nothing, so any thread may ask."""
        device, machine = self.device, self.machine
        read = {term.point: self._points.value(term, answers) for term in self.terms}
        panel, answer = _Panel(read), answers[device.name]
        power_kw = scaled(read["power"], kw_per_device_kw(machine))
        requested = answer.start_stands
        if device.when.requested:
            requested = holds(device.when.requested, panel.value)
        state = self._state(panel, power_kw, requested)
        mode = panel.code("mode")
        local = panel.holds(device.when.local) or mode not in (None, *device.remote_modes)
        faulted = bool(panel.code("fault")) | panel.holds(device.when.faulted)
        closed = state is not RunState.RUNNING or panel.holds(device.when.on_load, default=True)
        if faulted:
            state = RunState.FAULTED
        elif panel.doubt and state is not RunState.FAULTED:
            state = RunState.UNKNOWN
        doubt = panel.doubt if state is RunState.UNKNOWN else None
        setpoint_kw, level_kwh = self._setpoint_kw(answer), self._level_kwh(read)
        return UnitReading(state, power_kw, local, setpoint_kw, doubt, requested, level_kwh), closed

    def against_start(self, answers: Answers, *, repeat: bool) -> str | None:
        """A stop at the panel may leave our start standing, and a new write of it would undo it."""
        unit, _ = self.shown(answers)
        if unit.state is RunState.UNKNOWN:
            return unit.unknown_because or "its state is unknown"
        if unit.local:
            return "it is in local mode"
        if unit.state is RunState.FAULTED:
            return "it shows a fault"
        turning = unit.state in _TURNING
        self.has_turned |= turning
        awaited = unit.requested and not self.has_turned
        if repeat and (unit.requested is False or not (turning or awaited)):
            return "it has been stopped meanwhile"
        return None

    def against_stop(self, answers: Answers, *, repeat: bool) -> str | None:
        """One whose state is unknown is still stopped."""
        unit, _ = self.shown(answers)
        if unit.state not in _TURNING:
            return None
        if unit.local:
            return "it runs in local mode"
        return "it has been started meanwhile" if repeat and not self._was_turning else None

    def _state(self, panel: "_Panel", power_kw: Reading, requested: bool | None) -> RunState:
        device = self.device
        if device.states:
            code = panel.value("state")
            if code is not None and (state := self._codes.get(round(code))):
                return state
            if not device.when.running:
                if panel.code("state") is not None:
                    panel.doubt = (
                        f"{device.name}.state reads {code:g}, which is in none of its states"
                    )
                return RunState.UNKNOWN
        if device.when.running:
            held = (s for s in _BY_CONDITION if panel.holds(getattr(device.when, s)))
            return next(held, RunState.STOPPED)
        if not isinstance(power_kw, Good):
            panel.doubt = power_kw.cause
            return RunState.UNKNOWN
        # With no state of its own, it runs while it is told to, or makes heat.
        running = self.told_to_run if requested is None else requested
        if not isinstance(self.machine, BatteryConfig):
            running = running or power_kw.value > _STANDBY_SHARE * self.machine.capacity_kw
        return RunState.RUNNING if running else RunState.STOPPED

    def _judged(self, reading: UnitReading, closed: bool) -> RunState:
        """A turning engine runs once its breaker is closed and it makes some of what was asked."""
        if isinstance(unit := self.machine, BatteryConfig):
            return RunState.RUNNING
        self._unmetered = 0 if isinstance(reading.power_kw, Good) else self._unmetered + 1
        if self._unmetered >= _POLLS_WITHOUT_POWER:
            self._idle = False  # A meter that has failed is no failure to start.
        elif isinstance(reading.power_kw, Good):
            asked_kw, idle_kw = self.asked_kw or 0.0, _IDLE_SHARE * unit.capacity_kw
            asked_kw = max(asked_kw, unit.least_kw)
            self._idle = asked_kw > 2 * idle_kw and reading.power_kw.value < idle_kw
        stopping = self.told_to_run is False or (reading.requested is False and not reading.local)
        # One reading of no power is no stop: it may be the meter's fault.
        if closed and (not self._idle or (self._was_loaded and not stopping)):
            self._was_loaded = True
            return RunState.RUNNING
        return RunState.COOLING if self._was_loaded or stopping else RunState.STARTING

    def _with_alarms(self, state: RunState, alarms: Reading) -> RunState:
        """Warnings count too, so only a rise that leaves a wanted unit at rest is a trip. Any fall
        is its reset, since a warning that came with it may stay for weeks."""
        if isinstance(alarms, Good):
            wanted = self._was_loaded if self.told_to_run is None else self.told_to_run
            risen = alarms.value > self._harmless_alarms
            self._tripped = risen and state is RunState.STOPPED and (wanted or self._tripped)
            if not risen or state is RunState.RUNNING or not (wanted or self._tripped):
                self._harmless_alarms = alarms.value
            elif self._tripped:
                self._harmless_alarms = alarms.value - 1
        return RunState.FAULTED if self._tripped else state

    def _setpoint_kw(self, answer: Answer) -> Reading | None:
        if not self.device.setpoint or not self.device.setpoint.read_back:
            return None
        words, setpoint, name = answer.setpoint_words, answer.setpoint, self.device.name
        if words is None or setpoint is None:
            return Failed(f"{name}.setpoint cannot be read: {answer.health.problem}")
        if isinstance(words, Failed):
            return Failed(f"{name}.setpoint {words.cause}")
        if isinstance(setpoint, Failed):
            return Failed(f"{name}.setpoint {setpoint.cause}")
        setpoint_kw = decode_setpoint(setpoint, words, self.rated_kw)
        if not math.isfinite(setpoint_kw):
            return Failed(f"{name}.setpoint is not a number")
        return Good(setpoint_kw * kw_per_device_kw(self.machine))

    def _level_kwh(self, read: dict[str, Reading]) -> Reading | None:
        if not isinstance(self.machine, BatteryConfig):
            return None
        device, level = self.device, read["level"]
        if isinstance(level, Failed):
            return level
        in_percent = self._points.unit_of(Term(1, device.name, "level")) == "%"
        usable = (device.empty_percent, device.full_percent) if in_percent else None
        return level_kwh(f"{device.name}.level", level, self.machine.capacity_kwh, usable)


def level_kwh(
    name: str, level: Reading, capacity_kwh: float, percents: tuple[float, float] | None
) -> Reading:
    """A store's usable energy from a level in kWh, or in % between the empty and the full one."""
    low, high = percents or (0.0, capacity_kwh)
    least, most = (-5.0, 110.0) if percents else (-0.05 * capacity_kwh, 2 * capacity_kwh)
    if isinstance(level, Good) and not least <= level.value <= most:
        return Failed(f"{name} is out of range: {level.value:g} {'%' if percents else 'kWh'}")
    return combined([level], lambda v: capacity_kwh * min(max((v[0] - low) / (high - low), 0), 1))


class _Panel:
    """One poll's points. `doubt` is why the first that was needed could not be read."""

    def __init__(self, read: dict[str, Reading]):
        self._read = read
        self.doubt: str | None = None

    def value(self, name: str) -> float | None:
        return reading.value if isinstance(reading := self._read[name], Good) else None

    def code(self, name: str) -> int | None:
        if (reading := self._read.get(name)) is None:
            return None
        if isinstance(reading, Good):
            return round(reading.value)
        self.doubt = self.doubt or reading.cause
        return None

    def holds(self, condition: str | None, *, default: bool = False) -> bool:
        if condition is None:
            return default
        if (found := holds(condition, self.value)) is None:
            for name in points_in(condition):
                self.code(name)
        return bool(found)
