"""Between the units' state machines and the link: sending their writes, and taking the answers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import structlog

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, WriteResult
from controller.history.records import CommandRecord
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.interlock import heartbeat_may_begin
from controller.runtime.commanding.unit import Control, Target, Wanted
from controller.runtime.commanding.writing import (
    WRITE_TRIES,
    Answered,
    RepeatDue,
    must_not_run,
    repeat_due_at,
)
from controller.runtime.supervising.journal import Journal

_WITHDRAWING = Target(False, 0.0, "protection", "withdrawing a start that still stands")
_KEEPING_ALIVE = Target(True, 0.0, "schedule", "keep-alive")

_log = structlog.get_logger(__name__)


@dataclass(slots=True, eq=False)
class _Batch:
    """The writes of one step, until they have all been answered."""

    commands: tuple[Command, ...]
    target: Target
    results: list[WriteResult] = field(default_factory=list)


class Executor:
    def __init__(
        self, link: PlantLink, fleet: Fleet, journal: Journal, save_state: Callable[[], None]
    ) -> None:
        self._link, self._fleet, self._journal = link, fleet, journal
        self._save_state = save_state
        self._batches: list[_Batch] = []
        self._latest: dict[str, _Batch] = {}
        self._control = Control.SHADOW
        self._beaten: list[str] = []
        self.beat_problems: Mapping[str, str] = {}
        for member in fleet:
            shown = member.unit.shown
            link.resume(member.name, member.unit.told_to_run, shown.state, shown.harmless_alarms)

    def carry_out(
        self, targets: Mapping[str, Target], control: Control, now: datetime, *, wait: bool = False
    ) -> None:
        """A unit with no target stays as it is. With `wait`, every write is seen to its end."""
        if self._control is Control.COMMANDING and control is not Control.COMMANDING:
            for name in self._fleet.members:
                self._link.cancel(name)
            self._beaten = []
        self._control = control
        # Down before up, so that two units changing places cause no export.
        members = sorted(self._fleet, key=lambda member: _rise_kw(member, targets.get(member.name)))
        batches = []
        for member in members:
            target = targets.get(member.name)
            if writes := member.take(Wanted(target, member.bar, control), now).writes:
                batches.append(_Batch(writes, _purpose(writes, target)))
        self._send(batches, now, self._link.complete if wait else self._link.send)

    def tend(self, now: datetime) -> None:
        """At each turn of the loop: go on with writes that are under way, and keep units alive."""
        if self._control is Control.SHADOW:
            return
        for member in self._fleet:
            if (
                member.bar
                and "start" in member.unit.written.awaited
                and must_not_run(member.unit, member.bar)
            ):
                self._link.cancel(member.name)
        self._take(self._link.advance(), now)
        if self._control is not Control.COMMANDING:
            return
        self._beaten = [
            m.name
            for m in self._fleet
            if m.is_known(now) and (m.name in self._beaten or heartbeat_may_begin(m.unit, m.bar))
        ]
        self.beat_problems = self._link.beat(self._beaten)
        batches = []
        for member in self._fleet:
            due = RepeatDue(Wanted(None, member.bar, self._control))
            if member.rules.repeat_every and (writes := member.take(due, now).writes):
                batches.append(_Batch(writes, _KEEPING_ALIVE))
        self._send(batches, now, self._link.send)

    def next_repeat(self, tended_at: datetime) -> datetime | None:
        """One that was due then, and held back, waits for a sample."""
        dues = (repeat_due_at(member.unit, member.rules, tended_at) for member in self._fleet)
        return min((due for due in dues if due is not None and due > tended_at), default=None)

    def _send(
        self,
        batches: list[_Batch],
        now: datetime,
        send: Callable[[list[Command]], list[WriteResult]],
    ) -> None:
        if not batches:
            return
        self._batches += batches
        self._latest |= {batch.commands[0].unit: batch for batch in batches}
        commands = [command for batch in batches for command in batch.commands]
        news = [command for command in commands if not command.repeat]
        # Should we die while writing, the restart then knows of the start, the age of what it
        # finds, and where the slot's ramps began.
        if any(self._must_be_stored(c) for c in news) or (news and self._journal.unsaved):
            self._save_state()
        for batch in batches:
            if not (last := batch.commands[-1]).repeat:
                target = batch.target
                _log.debug("writing", unit=last.unit, kind=target.kind, forced=target.forced)
        self._take(send(commands), now)

    def _must_be_stored(self, command: Command) -> bool:
        """A withdrawal that is tried at every sample must not wear out the flash."""
        refused = self._fleet.members[command.unit].unit.refusals is not None
        return command.action == "start" or (command.action != "setpoint" and not refused)

    def _take(self, results: Iterable[WriteResult], now: datetime) -> None:
        for result in results:
            if result.outcome == "pending":
                continue
            command, member = result.command, self._fleet.members[result.command.unit]
            batch = next(b for b in self._batches if any(command is c for c in b.commands))
            self._record(result, member, batch.target, now)
            batch.results.append(result)
            if len(batch.results) < len(batch.commands):
                continue
            self._batches.remove(batch)
            # One that a stop has overtaken tells the state machine nothing.
            if batch is self._latest[member.name]:
                kind = member.unit.written.kind
                member.take(Answered(tuple(batch.results), batch.target), now)
                self._journal.unsaved |= member.unit.written.kind != kind

    def _record(self, result: WriteResult, member: Member, target: Target, now: datetime) -> None:
        """Keep-alives are left out, and so is a write that goes on failing at every sample."""
        command, refusals = result.command, member.unit.refusals
        endless = command.repeat or command.action == "withdraw"
        if result.outcome == "failed":
            if endless and refusals and refusals.count >= WRITE_TRIES:
                return
        elif command.repeat:
            return
        assert result.outcome != "pending"
        self._journal.command(
            CommandRecord(
                now,
                command.unit,
                command.action,
                command.setpoint_kw,
                target.kind,
                target.reason,
                result.outcome,
                result.detail,
            )
        )


def _purpose(writes: tuple[Command, ...], target: Target | None) -> Target:
    last = writes[-1]
    if last.repeat:
        return _KEEPING_ALIVE
    if target is None or last.action == "withdraw" or (last.action == "stop" and target.on):
        return _WITHDRAWING
    return target


def _rise_kw(member: Member, target: Target | None) -> float:
    if target is None:
        return 0.0
    return member.power_ratio * (target.setpoint_kw * target.on - member.unit.setpoint_kw)
