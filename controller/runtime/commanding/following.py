"""From a reading to a unit's next phase. Each phase has one small handler."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Good, RunState, UnitReading
from controller.runtime.commanding.rules import Rules
from controller.runtime.commanding.setpoints import follow_setpoint, follow_shortfall
from controller.runtime.commanding.unit import (
    ACTIVE,
    Control,
    Phase,
    Ramp,
    Request,
    Shown,
    Step,
    Unit,
    Use,
    within,
)

RETRY_PAUSE = timedelta(minutes=1)
# For this long after a hand-over, a unit in remote mode may still be doing as we last said.
_ON_ITS_WAY = timedelta(minutes=10)


@dataclass(frozen=True, slots=True)
class Seen:
    reading: UnitReading
    control: Control


@dataclass(frozen=True, slots=True)
class _Look:
    """What a handler knows beside the unit, which already shows the new reading."""

    before: Shown
    control: Control
    rules: Rules
    now: datetime


def follow(unit: Unit, seen: Seen, rules: Rules, now: datetime) -> Step:
    reading, before = seen.reading, unit.shown
    power_kw = reading.power_kw.value if isinstance(reading.power_kw, Good) else None
    held_at = None if reading.local else unit.held_at
    if reading.state is RunState.UNKNOWN:
        shown = replace(before, local=before.local or reading.local, power_kw=power_kw, fresh=False)
        return Step(replace(unit, shown=shown, held_at=held_at))
    shown = Shown(
        reading.state,
        reading.local,
        reading.requested,
        power_kw,
        now,
        fresh=True,
        harmless_alarms=reading.harmless_alarms,
    )
    look, was_on = _Look(before, seen.control, rules, now), unit.on
    unit = _with_lockout(replace(unit, shown=shown, held_at=held_at), look)
    commanding = seen.control is Control.COMMANDING
    # Found in local after a restart, it may have done anything since its heartbeat stopped.
    lost = not within(rules.slot, before.at, now) or (
        before.before_restart and commanding and shown.local
    )
    step = (_found if lost else _HANDLERS[unit.phase])(unit, look)
    unit = _with_request(_with_doubt(step.unit, unit.phase, look), look)
    held = commanding and not shown.local
    if unit.on:
        # Its own control may have moved it between the last poll and its return to ours.
        taken_back = before.at is not None and not within(_ON_ITS_WAY, unit.held_at, before.at)
        following = _follows_us(unit, look) and not (lost or taken_back)
        base_kw = unit.ramp.base_kw
        unit = follow_setpoint(
            unit, reading, rules, now, following=following, restarted=before.before_restart
        )
        if was_on and unit.ramp.base_kw != base_kw:
            unit = replace(unit, ramp=replace(unit.ramp, unsure=True))
    unit = replace(
        unit,
        held_at=now if held else unit.held_at,
        shortfall=follow_shortfall(unit, rules, now) if held else unit.shortfall,
        use=_use(unit, look, started=step.started, lost=lost),
    )
    return Step(unit, started=step.started, notice=step.notice)


def _with_lockout(unit: Unit, look: _Look) -> Unit:
    if unit.lockout or look.control is Control.SHADOW:
        return unit
    if unit.shown.state is RunState.FAULTED:
        return replace(unit, lockout="tripped")
    # Some controllers show a trip only as a stop. A heater's thermostat, a battery's own
    # management and a loss of mains stop a unit with no fault.
    unbidden = (
        unit.phase is Phase.RUNNING
        and unit.written.request is Request.START
        and unit.shown.state not in ACTIVE
        and _was_still_ours(unit, look)
    )
    if unbidden and look.rules.kind == "generator" and look.control is not Control.ISLAND:
        return replace(unit, lockout="stopped by itself")
    return unit


def _was_still_ours(unit: Unit, look: _Look) -> bool:
    """One that needs no heartbeat or keep-alive obeys our start however long we only watch."""
    rules, watched = look.rules, within(look.rules.slot, look.before.at, look.now)
    if look.control is Control.BREAKER_UNKNOWN and watched and rules.grip >= rules.slot:
        return unit.held_at is not None
    return within(rules.grip, unit.held_at, look.now)


def _with_doubt(unit: Unit, before: Phase, look: _Look) -> Unit:
    """A lost state or a killed `commission` can leave a start that only its effect betrays. So can
    a controller that acknowledges a withdrawal in local mode, and ignores it."""
    shown = unit.shown
    if shown.requested is not None or unit.written.request is not Request.NONE:
        return unit
    if before is Phase.UNSEEN:
        doubt = shown.local or shown.state is not RunState.STOPPED
    else:
        doubt = not shown.local and (look.before.local or (before is Phase.RESTING and unit.on))
    return replace(unit, written=replace(unit.written, request=Request.UNKNOWN)) if doubt else unit


def _with_request(unit: Unit, look: _Look) -> Unit:
    """Take in a request that can be read. An answer soon after our write may be older than it."""
    written, requested = unit.written, unit.shown.requested
    if requested is None or written.awaited:
        return unit
    if written.request is Request.NONE or (written.request is Request.UNKNOWN and requested):
        stale = within(look.rules.answer_lag, written.switched_at, look.now)
        if requested and not stale and unit.phase is not Phase.STOPPING:
            return replace(unit, written=replace(written, request=Request.START))
    elif not requested and (
        written.request is not Request.START or not (written.acknowledged or unit.on)
    ):
        return replace(unit, written=replace(written, request=Request.NONE))
    return unit


def _found(unit: Unit, look: _Look) -> Step:
    """After so long a gap, its age is unknown and counts as zero."""
    shown = unit.shown
    notice = f"found {shown.state}; its age is unknown and counts as zero"
    if shown.state not in ACTIVE:
        return Step(rested(unit, look.now), notice=notice)
    ours = unit.phase in (Phase.STARTING, Phase.RUNNING) and unit.written.request is Request.START
    doubtful = (unit.phase is Phase.UNSEEN and shown.requested is not False) or (
        unit.phase is Phase.UNASKED and unit.owed_run
    )
    owed_run = ours or doubtful or look.control is Control.SHADOW
    phase = Phase.RUNNING if ours else Phase.UNASKED
    unit = replace(unit, phase=phase, since=look.now, owed_run=owed_run)
    return Step(_on_load_or_starting(unit, look), notice=notice)


def _on_load_or_starting(unit: Unit, look: _Look) -> Unit:
    """One that turns off load under our start must come on load in time, as at any start."""
    ours = unit.phase is Phase.RUNNING and unit.written.request is Request.START
    if ours and unit.shown.state is RunState.STARTING and look.rules.kind == "generator":
        return replace(unit, phase=Phase.STARTING, asked_at=look.now, since=look.now)
    return unit


def _resting(unit: Unit, look: _Look) -> Step:
    if unit.shown.state not in ACTIVE:
        return Step(unit)
    least_kw = max(look.rules.least_kw, 0.0)
    unit = replace(
        unit,
        phase=Phase.UNASKED,
        since=look.now,
        # A shadow run learns the ages for the day on which it takes control.
        owed_run=look.control is Control.SHADOW,
        written=replace(unit.written, setpoint_kw=least_kw, sure=False),
        ramp=Ramp(least_kw),
    )
    return Step(unit, started=True, notice=_surprise(unit, look))


def _starting(unit: Unit, look: _Look) -> Step:
    state, written = unit.shown.state, unit.written
    begun = look.before.state is RunState.STARTING
    if state is RunState.FAULTED or (unit.shown.local and not (begun and state in ACTIVE)):
        return _resting(rested(unit, unit.since), look)
    if state is RunState.RUNNING:
        unit = replace(unit, phase=Phase.RUNNING, since=unit.asked_at, failed_starts=0)
        return Step(unit, started=True)
    asked = written.acknowledged or written.awaited or begun
    if state is not RunState.STARTING and not (asked and _follows_us(unit, look)):
        return Step(rested(unit, unit.since))
    if look.control is not Control.COMMANDING or unit.shown.local:
        return Step(unit)
    if begun and state is not RunState.STARTING:
        return _failed_start(unit, look, f"it is {state}")
    if unit.age(look.now) > look.rules.start_timeout:
        timeout_s = look.rules.start_timeout.total_seconds()
        return _failed_start(unit, look, f"not on load after {timeout_s:g} s")
    return Step(unit)


def _failed_start(unit: Unit, look: _Look, cause: str) -> Step:
    """The rest before it goes on."""
    count, attempts = unit.failed_starts + 1, look.rules.start_attempts
    unit = replace(
        rested(unit, unit.since),
        phase=Phase.CANCELLING if unit.shown.state is RunState.STARTING else Phase.RESTING,
        failed_starts=count,
        retry_at=look.now + RETRY_PAUSE,
        lockout=unit.lockout or (f"failed to start {count} times" if count >= attempts else None),
    )
    return Step(unit, notice=f"start {count} of {attempts} failed: {cause}")


def _cancelling(unit: Unit, look: _Look) -> Step:
    if unit.shown.state is RunState.STARTING:
        return Step(unit)
    return _resting(replace(unit, phase=Phase.RESTING), look)


def _running(unit: Unit, look: _Look) -> Step:
    if unit.shown.state in ACTIVE:
        return Step(_on_load_or_starting(unit, look))
    return Step(rested(unit, look.now), notice=_surprise(unit, look))


def _stopping(unit: Unit, look: _Look) -> Step:
    if unit.shown.state not in ACTIVE:
        # One that ran on after our stop has rested only since it was found off load.
        seen_at, asked_at = look.before.at, unit.asked_at
        ran_on = seen_at is not None and asked_at is not None and seen_at > asked_at
        return Step(rested(unit, look.now if ran_on else asked_at))
    if not _follows_us(unit, look):
        return Step(still_running(unit))
    if unit.age(look.now) > look.rules.stop_timeout:
        return Step(replace(still_running(unit), failed_stops=unit.failed_stops + 1))
    return Step(unit)


_HANDLERS: dict[Phase, Callable[[Unit, _Look], Step]] = {
    Phase.UNSEEN: _found,
    Phase.RESTING: _resting,
    Phase.STARTING: _starting,
    Phase.CANCELLING: _cancelling,
    Phase.RUNNING: _running,
    Phase.UNASKED: _running,
    Phase.STOPPING: _stopping,
}


def rested(unit: Unit, since: datetime | None) -> Unit:
    return replace(
        unit,
        phase=Phase.RESTING,
        since=since,
        owed_run=False,
        written=replace(unit.written, setpoint_kw=0.0, kind="schedule"),
        ramp=Ramp(),
        failed_stops=0,
    )


def still_running(unit: Unit) -> Unit:
    """Our stop came to nothing."""
    return replace(unit, phase=Phase.RUNNING if unit.owed_run else Phase.UNASKED)


def _follows_us(unit: Unit, look: _Look) -> bool:
    held = look.control is Control.COMMANDING and not unit.shown.local
    return held or within(_ON_ITS_WAY, unit.held_at, look.now)


def _surprise(unit: Unit, look: _Look) -> str | None:
    if look.control is not Control.COMMANDING or unit.shown.local:
        return None
    return f"found {unit.shown.state}; we did not command that"


def _use(unit: Unit, look: _Look, *, started: bool, lost: bool) -> Use:
    use, before = unit.use, look.before
    if started:
        day = look.rules.day(look.now)
        use = Use(use.run_hours, day, unit.starts_on(day) + 1)
    if before.state is RunState.RUNNING and before.at is not None and not lost:
        use = Use(use.run_hours + (look.now - before.at) / timedelta(hours=1), use.day, use.starts)
    return use
