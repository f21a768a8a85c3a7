"""What mode the readings allow, and what is wrong with the plant."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from adapters.modbus.readings import Good, RunState, Snapshot
from config.schema import SiteConfig
from controller.runtime.commanding.fleet import Fleet, patience_s
from controller.runtime.commanding.tracking import Tracker
from controller.runtime.reading.averages import POWER_SIGNALS
from controller.runtime.status import Mode
from controller.runtime.supervising.journal import Condition

# A unit is astray when it is this share of its capacity from its setpoint for this long.
_ASTRAY_SHARE = 0.1
_ASTRAY_AFTER_S = 1200.0
_LIMIT_AFTER_S = 900.0
_LONGEST_COOL_DOWN_S = 3600.0

Conditions = Iterator[tuple[str, Condition]]


class Supervisor:
    def __init__(self, config: SiteConfig, missing_since: dict[str, datetime]) -> None:
        self._config = config
        self._missing_since = missing_since
        self._patience_s = patience_s(config)
        self._long_missing: list[str] = []
        self._breaker: str | None = None

    def mode(self, snapshot: Snapshot, now: datetime, *, shadow: bool) -> Mode:
        for name in POWER_SIGNALS:
            if isinstance(snapshot.signals.get(name, Good(0.0)), Good):
                self._missing_since.pop(name, None)
            else:
                self._missing_since[name] = min(self._missing_since.get(name, now), now)
        self._long_missing = [
            name
            for name, since in self._missing_since.items()
            if (now - since).total_seconds() >= self._config.control.safe_after_s
        ]
        breaker = snapshot.signals.get("breaker", Good(1.0))
        self._breaker = "unknown"
        if isinstance(breaker, Good):
            self._breaker = None if breaker.value else "open"
        if self._breaker:
            return "handed_over"
        if self._long_missing:
            return "safe_state"
        return "shadow" if shadow else "control"

    def site_conditions(self, snapshot: Snapshot) -> Conditions:
        if self._breaker:
            message = f"the grid breaker is {self._breaker}: the units are left to local control"
            yield "breaker", Condition(message, 0 if self._breaker == "open" else self._patience_s)
        if self._long_missing:
            control = self._config.control
            action = "held as they are" if control.safe_state == "hold" else "being stopped"
            missing = ", ".join(self._long_missing)
            message = f"no good reading of {missing} for {control.safe_after_s:g} s"
            yield "safe_state", Condition(f"safe state: {message}; the units are {action}")
        for name, health in snapshot.devices.items():
            if health.problem:
                message = f"device {name}: {health.problem}"
                yield f"device:{name}", Condition(message, self._patience_s)
        for name, reading in snapshot.signals.items():
            if not isinstance(reading, Good) and name != "breaker":
                message = f"signal {name}: {reading.cause}"
                yield f"signal:{name}", Condition(message, self._patience_s)
        yield from self._grid_conditions(snapshot)

    def unit_conditions(self, fleet: Fleet, snapshot: Snapshot, *, commanding: bool) -> Conditions:
        for name, unit in fleet.units.items():
            answers = not snapshot.devices[unit.config.device_name].problem
            if unit.track.lockout:
                message = f"{name} {unit.track.lockout}, and is locked out until it is cleared"
                yield f"unit:{name}", Condition(message)
            elif unit.track.faulted:
                yield f"unit:{name}", Condition(f"{name}: its controller shows a fault")
            elif answers and (unit.state is RunState.UNKNOWN or unit.power_kw is None):
                message = f"{name}: its controller gives no usable state or power"
                yield f"unit:{name}", Condition(message, self._patience_s)
            if commanding:
                yield from self._command_conditions(name, unit)

    def unjudged(self, fleet: Fleet, snapshot: Snapshot) -> Iterator[str]:
        """The alarms that this poll can neither confirm nor clear."""
        if not isinstance(snapshot.signals.get("grid", Good(0.0)), Good):
            yield from ("export_limit", "import_limit")
        for name, unit in fleet.units.items():
            if self._breaker:
                yield from (f"local:{name}", f"write:{name}", f"astray:{name}")
            elif unit.state is RunState.UNKNOWN or unit.power_kw is None:
                yield f"astray:{name}"

    def _command_conditions(self, name: str, unit: Tracker) -> Conditions:
        track = unit.track
        if track.local:
            yield f"local:{name}", Condition(f"{name} is in local mode", self._patience_s)
        elif track.failed_stops:
            yield f"astray:{name}", Condition(f"{name} does not stop when it is told to")
        elif not track.on and unit.state in (RunState.STARTING, RunState.COOLING):
            message = f"{name} is still {unit.state}, and cannot be started until it is at rest"
            yield f"astray:{name}", Condition(message, _LONGEST_COOL_DOWN_S)
        elif track.on and unit.power_kw is not None:
            error_kw = abs(unit.power_kw - track.setpoint_kw)
            if error_kw > _ASTRAY_SHARE * unit.config.capacity_kw:
                message = f"{name} makes {unit.power_kw:.0f} kW, but its setpoint is "
                message += f"{track.setpoint_kw:.0f} kW"
                yield f"astray:{name}", Condition(message, _ASTRAY_AFTER_S)

    def _grid_conditions(self, snapshot: Snapshot) -> Conditions:
        grid, limits = snapshot.signals.get("grid"), self._config.grid
        if not isinstance(grid, Good):
            return
        for word, flow_kw, limit_kw in (
            ("export", -grid.value, limits.export_limit_kw),
            ("import", grid.value, limits.import_limit_kw),
        ):
            if isinstance(limit_kw, float) and flow_kw > limit_kw + 1:
                message = f"the site's {word} is {flow_kw:.0f} kW, over its {limit_kw:g} kW limit"
                yield f"{word}_limit", Condition(message, _LIMIT_AFTER_S)


def from_problems(problems: Mapping[str, str | None], after_s: float = 0.0) -> Conditions:
    return ((key, Condition(problem, after_s)) for key, problem in problems.items() if problem)
