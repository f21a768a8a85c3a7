"""From what we want to the writes, and from their answers to what we know we wrote."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Command, RunState, WriteResult
from controller.runtime.commanding.following import rested, still_running
from controller.runtime.commanding.interlock import passes
from controller.runtime.commanding.rules import Rules
from controller.runtime.commanding.setpoints import moved
from controller.runtime.commanding.unit import (
    Bar,
    Control,
    Phase,
    Refusals,
    Request,
    Step,
    Target,
    Unit,
    Wanted,
    within,
)

WRITE_TRIES = 3
_WRITE_PAUSE = timedelta(minutes=10)
_LEAST_CHANGE_KW = 0.01
_TAKING_BACK = ("stop", "withdraw")


@dataclass(frozen=True, slots=True)
class RepeatDue:
    """Between two samples, only a keep-alive may be written."""

    wanted: Wanted


@dataclass(frozen=True, slots=True)
class Answered:
    """The results of one step's writes, and the target for which they were sent."""

    results: tuple[WriteResult, ...]
    target: Target | None


def write(unit: Unit, wanted: Wanted, rules: Rules, now: datetime) -> Step:
    if any(action in _TAKING_BACK for action in unit.written.awaited):
        return Step(unit)
    ours = wanted.control is Control.COMMANDING and not unit.shown.local
    target, shown = wanted.target if ours else None, unit.shown
    lost = not (shown.fresh or shown.before_restart or within(rules.patience, shown.at, now))
    if lost and wanted.bar:
        # Its controller may have been switched off for the work, and would start when it is back.
        unit = replace(unit, owed_run=False)
    if ours and unit.on and (must_not_run(unit, wanted.bar) or (target and not target.on)):
        others = unit.phase is Phase.UNASKED and unit.shown.requested is False
        if others and wanted.bar is not Bar.OFF:
            return Step(replace(unit, failed_stops=max(unit.failed_stops, 1)))
        return _sent(unit, [Command(rules.name, "stop")], wanted, rules, now)
    if target and target.on and not wanted.bar and _outlived_a_stop(unit, rules, now):
        unit = replace(unit, written=replace(unit.written, request=Request.START))
    changes = _changes(unit, target, rules) if target and target.on else []
    ready = changes and not unit.written.awaited
    if ready and (step := _sent(unit, changes, wanted, rules, now)).writes:
        return step
    if withdrawal := _withdrawal(unit, wanted, rules):
        return _sent(unit, [withdrawal], wanted, rules, now)
    if not changes and _has_nothing_left_to_try(unit, rules, now):
        unit = replace(unit, refusals=None)
    return repeat(unit, wanted, rules, now)


def must_not_run(unit: Unit, bar: Bar | None) -> bool:
    """Maintenance lets only a run that is on load, and that we wanted, end within its limits."""
    finishing = unit.owed_run and unit.shown.state is RunState.RUNNING
    return bool(unit.lockout) or bar is Bar.OFF or (bar is Bar.MAINTENANCE and not finishing)


def _outlived_a_stop(unit: Unit, rules: Rules, now: datetime) -> bool:
    """Our stop failed and is no longer wanted, so the run is ours to keep alive and to watch."""
    shown, written = unit.shown, unit.written
    if not (unit.phase is Phase.RUNNING and written.request is Request.WITHDRAWING):
        return False
    if not (shown.fresh and shown.state is RunState.RUNNING and unit.is_read_since_switch):
        return False
    if shown.requested is not None:
        return shown.requested and not within(rules.answer_lag, written.switched_at, now)
    return bool(rules.repeat_every) or not within(rules.stop_timeout, written.switched_at, now)


def repeat(unit: Unit, wanted: Wanted, rules: Rules, now: datetime) -> Step:
    due = repeat_due_at(unit, rules, now)
    if due is None or now < due or wanted.control is not Control.COMMANDING or unit.shown.local:
        return Step(unit)
    if not unit.on:
        at_rest = unit.shown.at == now and unit.shown.fresh
        if not (rules.can_withdraw or at_rest) or unit.shown.before_restart:
            return Step(unit)
        commands = [Command(rules.name, "withdraw" if rules.can_withdraw else "stop", repeat=True)]
        return _sent(unit, commands, wanted, rules, now)
    commands = [Command(rules.name, "start", repeat=True)]
    if not (rules.fixed_output or rules.stored_setpoint):
        setpoint_kw = rules.clamped_kw(unit.written.setpoint_kw)
        commands.insert(0, Command(rules.name, "setpoint", setpoint_kw, repeat=True))
    return _sent(unit, commands, wanted, rules, now)


def repeat_due_at(unit: Unit, rules: Rules, now: datetime) -> datetime | None:
    """From half the period on, which leaves time to try again. A battery at rest is left alone."""
    period, last_at = rules.repeat_every, unit.written.repeated_at
    if period is None or unit.written.awaited or (rules.kind == "battery" and not unit.on):
        return None
    if last_at is None or not within(period, last_at, now):
        return now
    return last_at + period / (6 if unit.refusals else 2)


def _changes(unit: Unit, target: Target, rules: Rules) -> list[Command]:
    written, commands = unit.written, []
    lapsed = unit.shown.state is RunState.STOPPED and unit.is_read_since_switch
    taken_over = rules.kind == "battery" and (
        lapsed or unit.phase is Phase.UNASKED or written.request is not Request.START
    )
    starts = not unit.on or taken_over
    changed = abs(target.setpoint_kw - written.setpoint_kw) > _LEAST_CHANGE_KW
    if not rules.fixed_output and (changed or starts or not written.sure):
        commands.append(Command(rules.name, "setpoint", target.setpoint_kw))
    if starts:
        commands.append(Command(rules.name, "start"))
    return commands


def _withdrawal(unit: Unit, wanted: Wanted, rules: Rules) -> Command | None:
    """A start left standing would start the unit at a turn of its key, or a reset of its fault."""
    barred, commanding = bool(wanted.bar or unit.lockout), wanted.control is Control.COMMANDING
    request = unit.written.request
    if request is Request.NONE or (request is Request.UNKNOWN and not barred):
        return None
    if rules.kind == "battery" and wanted.control is Control.ISLAND:
        due = True
    elif unit.on:
        # In an island, an engine on load may be all that the site has.
        on_load = unit.shown.state is RunState.RUNNING
        due = barred and (unit.shown.local if commanding else not on_load)
    else:
        due = rules.can_withdraw or commanding or barred
    if not due:
        return None
    cancels = unit.phase is Phase.CANCELLING and commanding and not unit.shown.local
    return Command(rules.name, "withdraw" if rules.can_withdraw and not cancels else "stop")


def _has_nothing_left_to_try(unit: Unit, rules: Rules, now: datetime) -> bool:
    if unit.refusals is None or not unit.shown.fresh:
        return False
    repeating = repeat_due_at(unit, rules, now) is not None and not unit.shown.local
    return not (
        (repeating and unit.refusals.of_repeat) or unit.written.awaited or unit.is_paused(now)
    )


def _sent(unit: Unit, commands: list[Command], wanted: Wanted, rules: Rules, now: datetime) -> Step:
    """The one way out: all of the commands pass the interlock, or none is sent."""
    if not all(passes(command, unit, wanted, rules, now) for command in commands):
        return Step(unit)
    last = commands[-1]
    written = replace(unit.written, awaited=tuple(command.action for command in commands))
    if last.action != "setpoint":
        written = replace(written, repeated_at=now)
    if last.repeat:
        return Step(replace(unit, written=written), tuple(commands))
    if commands[0].action == "setpoint":
        written = replace(written, sure=False)
    if last.action == "start":
        written = replace(written, request=Request.START, acknowledged=False, switched_at=now)
        if unit.phase is not Phase.STARTING:
            phase = Phase.RUNNING if unit.on else Phase.STARTING
            unit = replace(unit, phase=phase, asked_at=now, owed_run=True)
    elif last.action in _TAKING_BACK:
        unit = _taken_back(replace(unit, written=written), last, now)
        written = replace(unit.written, request=Request.WITHDRAWING, switched_at=now)
    return Step(replace(unit, written=written), tuple(commands))


def _taken_back(unit: Unit, command: Command, now: datetime) -> Unit:
    if unit.phase is Phase.STARTING:
        return replace(rested(unit, unit.since), phase=Phase.CANCELLING)
    if not unit.on:
        return unit
    if command.action == "withdraw":
        return replace(unit, phase=Phase.UNASKED, owed_run=False)
    return replace(unit, phase=Phase.STOPPING, asked_at=now)


def take_answer(unit: Unit, answer: Answered, rules: Rules, now: datetime) -> Unit:
    unit = replace(unit, written=replace(unit.written, awaited=()))
    for result in answer.results:
        if result.outcome != "failed":
            unit = _done(unit, result, answer.target, rules, now)
        elif result.command.action in _TAKING_BACK and not result.command.repeat:
            unit = still_running(unit) if unit.phase is Phase.STOPPING else unit
    return replace(unit, refusals=_refusals(unit.refusals, answer.results, now))


def _done(
    unit: Unit, result: WriteResult, target: Target | None, rules: Rules, now: datetime
) -> Unit:
    command, kind = result.command, target.kind if target else "protection"
    if command.action in _TAKING_BACK:
        cut = kind == "trim" and unit.phase in (Phase.STOPPING, Phase.CANCELLING)
        written = replace(unit.written, request=Request.NONE)
        return replace(unit, written=written, trimmed_off=unit.trimmed_off or cut)
    if command.action == "start":
        unit = moved(unit, rules.most_kw, rules, now) if rules.fixed_output and unit.on else unit
        return replace(unit, written=replace(unit.written, acknowledged=True))
    if command.setpoint_kw is None or not unit.on:
        return unit
    unit = moved(unit, command.setpoint_kw, rules, now)
    written = replace(unit.written, sure=True, clamped_kw=result.held_kw)
    if not command.repeat:
        written = replace(written, kind=kind, setpoint_at=now)
    return replace(unit, written=written)


def _refusals(
    before: Refusals | None, results: tuple[WriteResult, ...], now: datetime
) -> Refusals | None:
    failure = next((result for result in results if result.outcome == "failed"), None)
    if failure is None:
        # That a start was taken back, or an old setpoint repeated, does not show that a new one
        # would be taken.
        last = results[-1].command
        if before is None or (last.repeat and before.of_repeat):
            return None
        weaker = last.repeat or (last.action in _TAKING_BACK and before.action not in _TAKING_BACK)
        return before if weaker else None
    action, count = failure.command.action, (before.count if before else 0) + 1
    what = "keep-alive" if failure.command.repeat else action
    pause_until = now + _WRITE_PAUSE if count >= WRITE_TRIES else None
    return Refusals(
        count, action, f"{what} failed: {failure.detail}", pause_until, failure.command.repeat
    )
