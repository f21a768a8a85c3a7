"""A unit's state machine: the one function by which its state changes and its writes arise.

It is pure. docs/commands.md has the rules that it keeps.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any

from adapters.modbus.readings import RunState
from controller.runtime.commanding.following import Seen, follow, still_running
from controller.runtime.commanding.rules import Rules
from controller.runtime.commanding.unit import Phase, Request, Step, Unit, Wanted
from controller.runtime.commanding.writing import Answered, RepeatDue, repeat, take_answer, write


class Happened(Enum):
    CLEARED = auto()
    RESTARTED = auto()
    SLOT_BEGAN = auto()
    UNKNOWN_GAP = auto()
    """The box was off, and its clock cannot say for how long."""


@dataclass(frozen=True, slots=True)
class Jumped:
    """The clock jumped, which must add nothing to any age."""

    skipped: timedelta


Event = Seen | Wanted | RepeatDue | Answered | Jumped | Happened


def step(unit: Unit, event: Event, rules: Rules, now: datetime) -> Step:
    match event:
        case Seen():
            return follow(unit, event, rules, now)
        case Wanted():
            return write(unit, event, rules, now)
        case RepeatDue():
            return repeat(unit, event.wanted, rules, now)
        case Answered():
            return Step(take_answer(unit, event, rules, now))
        case Jumped():
            return Step(_shifted(unit, event.skipped))
        case Happened.CLEARED:
            return _cleared(unit)
        case Happened.RESTARTED:
            return Step(_restarted(unit))
        case Happened.SLOT_BEGAN:
            ramp = replace(unit.ramp, base_kw=unit.setpoint_kw, unsure=False)
            return Step(replace(unit, ramp=ramp, trimmed_off=False))
        case Happened.UNKNOWN_GAP:
            return Step(replace(unit, shown=replace(unit.shown, at=None), held_at=None))


def _cleared(unit: Unit) -> Step:
    """A clear that came before the fault's reset would let that reset start the unit."""
    unit = replace(unit, shortfall=None, refusals=None)
    if not unit.lockout:
        return Step(replace(unit, failed_starts=0))
    if unit.shown.state is RunState.FAULTED:
        return Step(unit, notice="still locked out: reset its fault first, and then clear it")
    return Step(replace(unit, lockout=None, failed_starts=0), notice="lock-out cleared")


def _restarted(unit: Unit) -> Unit:
    """Writes that were on their way may have arrived or not."""
    if unit.phase is Phase.STOPPING and unit.written.request is Request.WITHDRAWING:
        unit = still_running(unit)
    return replace(
        unit,
        shown=replace(unit.shown, fresh=False, power_kw=None, before_restart=True),
        written=replace(unit.written, awaited=(), repeated_at=None),
    )


def _shifted(value: Any, skipped: timedelta) -> Any:
    if isinstance(value, datetime):
        return value + skipped
    if not is_dataclass(value) or isinstance(value, type):
        return value
    return replace(
        value, **{f.name: _shifted(getattr(value, f.name), skipped) for f in fields(value)}
    )
