"""The last checks before the wire: a unit's own limits, against its measured state.

It shares no code with the policies, so that a fault in one of them cannot pass both.
"""

import math
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Command, RunState
from controller.runtime.commanding.rules import JITTER, Rules
from controller.runtime.commanding.setpoints import recent_range_kw
from controller.runtime.commanding.unit import (
    ACTIVE,
    Bar,
    Control,
    Phase,
    Request,
    Target,
    Unit,
    Wanted,
    within,
)

_ROUNDING_KW = 1e-3
_UNLOADED_TOLERANCE = 0.1


def permitted(wish: Target, unit: Unit, rules: Rules, now: datetime, *, unsure: bool) -> Target:
    """The nearest thing to the wish that breaks none of the unit's limits.

    Ramps count from the end of the last slot. Where its time is `unsure`, or its setpoint, they
    count from every setpoint in the last slot's length of time.
    """
    if not wish.on and (wish.forced or not unit.on):
        return wish
    if not unit.on and (why := against_start(unit, rules, now)):
        return wish.held(False, 0.0, why)
    unsure = unit.on and (unsure or unit.ramp.unsure)
    bases_kw = [unit.ramp.base_kw, *(recent_range_kw(unit, rules, now) if unsure else ())]
    high_kw = rules.clamped_kw(min(bases_kw) + rules.rise_kw)
    low_kw = rules.clamped_kw(max(bases_kw) - rules.fall_kw)
    present_kw = rules.clamped_kw(unit.written.setpoint_kw)
    if low_kw > high_kw:
        low_kw = high_kw = present_kw
    if not wish.on:
        why = _against_stop(unit, max(bases_kw), rules, now)
        return wish.held(True, low_kw, why) if why else wish
    asked_kw = wish.setpoint_kw if math.isfinite(wish.setpoint_kw) else present_kw
    setpoint_kw = min(max(asked_kw, low_kw), high_kw)
    if abs(setpoint_kw - wish.setpoint_kw) <= _ROUNDING_KW:
        return replace(wish, setpoint_kw=setpoint_kw)
    return wish.held(True, setpoint_kw, f"Kept to {setpoint_kw:.0f} kW by its limits")


def slewed(target: Target, unit: Unit, rules: Rules, now: datetime) -> Target:
    """One small step toward the target, for a unit with no limiter of its own.

    From above a capacity that has been lowered, the first step is down to that capacity.
    """
    if rules.slew_kw_per_s is None or target.forced or not (target.on or unit.on):
        return target
    present_kw = rules.clamped_kw(unit.setpoint_kw)
    goal_kw = target.setpoint_kw if target.on else rules.clamped_kw(0.0)
    step_kw = 0.0
    if unit.shown.state is RunState.RUNNING:
        last_at = unit.written.setpoint_at
        passed = now - last_at if last_at and last_at <= now else rules.sample
        step_kw = rules.slew_kw_per_s * min(passed, rules.sample).total_seconds()
    if abs(goal_kw - present_kw) <= (step_kw if target.on else _ROUNDING_KW):
        return target
    next_kw = min(max(goal_kw, present_kw - step_kw), present_kw + step_kw)
    return target.held(True, next_kw, f"Slewing to {goal_kw:.0f} kW")


def passes(command: Command, unit: Unit, wanted: Wanted, rules: Rules, now: datetime) -> bool:
    """Whether a write may go out. Every one is asked here, whatever called for it."""
    shown = unit.shown
    if wanted.control is Control.SHADOW:
        return False
    ours = wanted.control is Control.COMMANDING and not shown.local
    if command.action == "withdraw":
        return rules.can_withdraw
    if command.action == "stop":
        return ours or (shown.fresh and shown.at == now and shown.state not in ACTIVE)
    if not ours or shown.before_restart:
        return False
    if command.action == "setpoint":
        setpoint_kw = command.setpoint_kw
        if setpoint_kw is None or not rules.least_kw <= setpoint_kw <= rules.most_kw:
            return False
        return shown.fresh or abs(setpoint_kw) <= abs(unit.written.setpoint_kw)
    return _start_passes(command, unit, wanted, rules, now)


def heartbeat_may_begin(unit: Unit, bar: Bar | None) -> bool:
    """Its return revives a start that still stands, so one that is forbidden is withdrawn first.

    A controller that refuses the withdrawal may be waiting for the heartbeat.
    """
    if not (bar or unit.lockout) or unit.written.request is Request.NONE:
        return True
    turning = unit.shown.fresh and unit.shown.state in ACTIVE
    return turning or bool(unit.refusals and unit.refusals.pause_until)


def _start_passes(
    command: Command, unit: Unit, wanted: Wanted, rules: Rules, now: datetime
) -> bool:
    shown = unit.shown
    if unit.lockout:
        return False
    if command.repeat:
        # The link reads the state again just before it writes. In maintenance a repeat only keeps
        # up a run that must finish.
        recent = shown.fresh or within(rules.patience, shown.at, now)
        if not (unit.written.request is Request.START and unit.owed_run and recent):
            return False
        if wanted.bar:
            return shown.state is RunState.RUNNING and shown.requested is not False
        if unit.phase is Phase.STARTING and unit.written.acknowledged:
            return bool(shown.requested) or not unit.is_read_since_switch or shown.state in ACTIVE
        return shown.state in ACTIVE and (
            shown.requested is not False or not unit.is_read_since_switch
        )
    if wanted.bar or not shown.fresh:
        return False
    # Only a battery is taken over as it is found. An engine that we did not start is never ours.
    return rules.kind == "battery" if unit.on else against_start(unit, rules, now) is None


def against_start(unit: Unit, rules: Rules, now: datetime) -> str | None:
    if unit.lockout is not None:
        return f"Not started: it is locked out, as it {unit.lockout}"
    if unit.phase is not Phase.RESTING or unit.shown.state is not RunState.STOPPED:
        return f"Not started while it is {unit.shown.state}"
    if unit.retry_at is not None and now < unit.retry_at:
        return "Pausing after a failed start"
    if (left := rules.min_off - unit.age(now)) > JITTER:
        return f"Stays off for {_minutes(left)} more, to finish its minimum rest"
    if rules.max_starts is not None and unit.starts_on(rules.day(now)) >= rules.max_starts:
        return "Not started: it has had its starts for the day"
    return None


def _against_stop(unit: Unit, base_kw: float, rules: Rules, now: datetime) -> str | None:
    if unit.owed_run and (left := rules.min_on - unit.age(now)) > JITTER:
        return f"Stays on for {_minutes(left)} more, to finish its minimum run"
    if not unit.owed_run and unit.shown.state is not RunState.RUNNING:
        return None
    stop_step_kw = max(rules.least_kw, rules.fall_kw)
    if max(base_kw, unit.written.setpoint_kw) > stop_step_kw + _ROUNDING_KW:
        return "Ramping down before it stops"
    if (unit.shown.power_kw or 0.0) > stop_step_kw + _UNLOADED_TOLERANCE * rules.size_kw:
        return "Not stopped until its measured output has come down"
    return None


def _minutes(span: timedelta) -> str:
    return f"{math.ceil(span / timedelta(minutes=1))} min"
