"""From a decision to the registers: interlock, slew, trim, and then only what has changed."""

from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import datetime, timedelta

import structlog

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, Reading, RunState, WriteResult
from config.schema import SiteConfig
from controller.history.records import CommandKind, CommandRecord, DecisionRecord
from controller.runtime.commanding.fleet import SAFE_STATE, Fleet
from controller.runtime.commanding.interlock import Target, permitted, slewed
from controller.runtime.commanding.tracking import Pending, Tracker
from controller.runtime.commanding.trim import ExportTrim
from controller.runtime.supervising.journal import Journal
from controller.scheduling.policy import Hold, HoldKind, UnitDecision

_LEAST_CHANGE_KW = 0.01
_WRITE_TRIES = 3
_WRITE_PAUSE = timedelta(minutes=10)

_log = structlog.get_logger(__name__)


class Executor:
    def __init__(
        self,
        config: SiteConfig,
        link: PlantLink,
        fleet: Fleet,
        journal: Journal,
        save_state: Callable[[], None],
    ) -> None:
        self._config = config
        self._link = link
        self._fleet = fleet
        self._journal = journal
        self._save_state = save_state
        self._trim = None
        if not isinstance(limit_kw := config.grid.export_limit_kw, str):
            self._trim = ExportTrim(limit_kw, fleet.units, config.control.sample_s)
        self._deepest_trims: dict[str, tuple[datetime, Target]] = {}
        self._told_for: dict[str, datetime] = {}
        self.targets: dict[str, Target] = {}
        self._keep_alive_problems: Mapping[str, str] = {}

    @property
    def problems(self) -> dict[str, str | None]:
        return {
            f"write:{name}": f"{name}: {problem}"
            for name, unit in self._fleet.units.items()
            if (problem := unit.track.write_problem or self._keep_alive_problems.get(name))
        }

    def carry_out(
        self, record: DecisionRecord, grid: Reading | None, astray: Collection[str], now: datetime
    ) -> None:
        """The trim cannot count on the units in `astray`, which do not follow their setpoints."""
        slot_hours, sample_s = record.site.slot_hours, self._config.control.sample_s
        slots_unsure = self._fleet.slots_unsure(now)
        self.targets = {}
        for unit, state, done in zip(
            self._fleet, record.state.units, record.decision.units, strict=True
        ):
            wish = _wish(unit, state.hold, done)
            if wish and (unit.state is not RunState.UNKNOWN or wish.forced):
                target = permitted(wish, unit, slot_hours, now, slots_unsure=slots_unsure)
                self.targets[unit.config.name] = slewed(target, unit, sample_s)
                if target.on != wish.on:
                    self._tell_held_back(unit.config.name, target, record)
        if self._trim is not None:
            self.targets = self._trim.apply(self.targets, astray, grid)
            self._spare_stored_setpoints(record)
        self._send(now)

    def stop_all(self, now: datetime) -> None:
        target = Target(False, 0.0, "shutdown", "the daemon is shutting down", forced=True)
        self.targets = {unit.config.name: target for unit in self._fleet if not unit.track.local}
        self._send(now)

    def keep_alive(self, now: datetime) -> None:
        self._keep_alive_problems = self._link.keep_alive(self._fleet.kept_alive(now))

    def _tell_held_back(self, name: str, target: Target, record: DecisionRecord) -> None:
        """Once a decision, so that the log says why no command follows it."""
        if self._told_for.get(name) != record.at:
            self._told_for[name] = record.at
            _log.info("held_back", message=f"{name}: {target.reason}")

    def _spare_stored_setpoints(self, record: DecisionRecord) -> None:
        """A setpoint in EEPROM does not follow the trim back up before the next decision."""
        for name, target in self.targets.items():
            if not (target.on and self._fleet.units[name].stored_setpoint):
                continue
            decided_at, deepest = self._deepest_trims.get(name, (None, target))
            if decided_at == record.at and deepest.setpoint_kw < target.setpoint_kw:
                self.targets[name] = deepest
            elif target.kind == "trim":
                self._deepest_trims[name] = record.at, target

    def _send(self, now: datetime) -> None:
        units = self._fleet.units
        # Down before up, so that two units changing places cause no export.
        order = sorted(self.targets, key=lambda n: _rise_kw(units[n], self.targets[n]))
        commands = [c for name in order for c in _commands(units[name], self.targets[name])]
        for name in self.targets.keys() - {command.unit for command in commands}:
            self._wrote(name)
        if not commands:
            return
        for command in (switches := [c for c in commands if c.action != "setpoint"]):
            track = units[command.unit].track
            track.run_commanded = True
            if command.action == "start" or track.on:
                track.pending = Pending(command.action == "start", now)
        if switches or self._journal.unsaved:
            # Should we die while writing, the restart then knows the age of what it finds, and
            # where the slot's ramps began.
            self._save_state()
        for name in dict.fromkeys(command.unit for command in commands):
            target = self.targets[name]
            _log.debug("writing", unit=name, kind=target.kind, forced=target.forced)
        failures: dict[str, WriteResult] = {}
        for result in self._link.send(commands):
            self._take_result(result, now)
            if result.outcome == "failed":
                failures.setdefault(result.command.unit, result)
        for name in {command.unit for command in commands}:
            self._wrote(name, failures.get(name), now)

    def _take_result(self, result: WriteResult, now: datetime) -> None:
        command, done = result.command, result.outcome != "failed"
        track, target = self._fleet.units[command.unit].track, self.targets[command.unit]
        kind, reason = target.kind, target.reason
        if command.action == "setpoint":
            track.setpoint_unsure = not done
        elif track.pending is not None:
            track.pending.acknowledged = done
        if done and command.action == "stop":
            track.run_commanded = False
            track.trimmed_off |= kind == "trim"
        elif done:
            self._fleet.units[command.unit].setpoint_written(target.setpoint_kw, now)
        if command.action == "stop" and not track.running and kind == "schedule":
            kind, reason = "protection", "withdrawing the start command of a unit that is not on"
        self._journal.command(
            CommandRecord(
                now,
                command.unit,
                command.action,
                command.setpoint_kw,
                kind,
                reason,
                result.outcome,
                result.detail,
            )
        )

    def _wrote(
        self, name: str, failure: WriteResult | None = None, now: datetime | None = None
    ) -> None:
        track = self._fleet.units[name].track
        if failure is None or now is None:
            track.failed_writes, track.write_pause_until, track.write_problem = 0, None, None
            return
        track.failed_writes += 1
        track.write_problem = f"{failure.command.action} failed: {failure.detail}"
        if track.failed_writes >= _WRITE_TRIES:
            track.write_pause_until = now + _WRITE_PAUSE


def _wish(unit: Tracker, hold: Hold | None, done: UnitDecision) -> Target | None:
    """None for a unit that is not ours to command."""
    if hold is None:
        return Target(done.on, done.output_kw, "schedule", done.reason)
    if hold.kind == HoldKind.EXTERNAL:
        return None
    protective = hold.why == SAFE_STATE or unit.track.lockout or unit.track.faulted
    kind: CommandKind = "protection" if protective else "override"
    if unit.track.trimmed_off:
        kind = "trim"
    return Target(done.on, done.output_kw, kind, done.reason, forced=hold.kind == HoldKind.OUT)


def _rise_kw(unit: Tracker, target: Target) -> float:
    return target.setpoint_kw * target.on - unit.track.setpoint_kw * unit.track.on


def _commands(unit: Tracker, target: Target) -> Iterator[Command]:
    name, track = unit.config.name, unit.track
    # After a trip or a failed start, a start command left standing would restart the unit.
    if not target.on and (track.on or track.run_commanded):
        yield Command(name, "stop")
    elif target.on:
        changed = abs(target.setpoint_kw - track.setpoint_kw) > _LEAST_CHANGE_KW
        if not unit.config.fixed_output and (changed or track.setpoint_unsure or not track.on):
            yield Command(name, "setpoint", target.setpoint_kw)
        if not track.on:
            yield Command(name, "start")
