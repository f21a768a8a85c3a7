"""The last check before the wire: a unit's own limits, against its measured state.

It shares no code with the policies, so that a fault in one of them cannot pass both.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.modbus.readings import RunState
from config.plant import GeneratorConfig
from controller.history.records import CommandKind
from controller.runtime.commanding.tracking import JITTER, Tracker

_ROUNDING_KW = 1e-3
_UNLOADED_TOLERANCE = 0.1


@dataclass(frozen=True, slots=True)
class Target:
    """What a unit should be doing now."""

    on: bool
    setpoint_kw: float
    kind: CommandKind
    reason: str
    forced: bool = False
    """A stop that no limit delays."""

    def held(self, on: bool, setpoint_kw: float, why: str) -> "Target":
        return replace(
            self, on=on, setpoint_kw=setpoint_kw, reason=f"{why}. Planned: {self.reason}"
        )


def permitted(
    wish: Target, unit: Tracker, slot_hours: float, now: datetime, *, slots_unsure: bool
) -> Target:
    """The nearest thing to the wish that breaks none of the unit's limits.

    Ramps count from the end of the last slot. Where its time or its setpoint is unsure, they count
    from every setpoint in the last slot's length of time.
    """
    config, track = unit.config, unit.track
    if not wish.on and (wish.forced or not track.on):
        return wish
    if not track.on and (why := _against_start(unit, now)):
        return wish.held(False, 0.0, why)
    rise_kw = (config.ramp_up_kw_per_hour or math.inf) * slot_hours
    fall_kw = (config.ramp_down_kw_per_hour or math.inf) * slot_hours
    unsure = track.on and (slots_unsure or track.base_unsure)
    bases_kw = [track.base_kw, *(unit.recent_range_kw(now) if unsure else ())]
    high_kw = min(max(min(bases_kw) + rise_kw, config.least_kw), config.capacity_kw)
    low_kw = min(max(max(bases_kw) - fall_kw, config.least_kw), config.capacity_kw)
    if low_kw > high_kw:
        low_kw = high_kw = track.setpoint_kw
    if not wish.on:
        why = _against_stop(unit, max(bases_kw), max(config.least_kw, fall_kw), now)
        return wish.held(True, low_kw, why) if why else wish
    asked_kw = wish.setpoint_kw if math.isfinite(wish.setpoint_kw) else track.setpoint_kw
    setpoint_kw = min(max(asked_kw, low_kw), high_kw)
    if abs(setpoint_kw - wish.setpoint_kw) <= _ROUNDING_KW:
        return replace(wish, setpoint_kw=setpoint_kw)
    return wish.held(True, setpoint_kw, f"Kept to {setpoint_kw:.0f} kW by its limits")


def slewed(target: Target, unit: Tracker, seconds: float) -> Target:
    """One small step toward the target, for a unit with no limiter of its own."""
    config, track = unit.config, unit.track
    if config.slew_kw_per_minute is None or target.forced or not (target.on or track.on):
        return target
    present_kw = max(track.setpoint_kw if track.on else 0.0, config.least_kw)
    goal_kw = target.setpoint_kw if target.on else config.least_kw
    step_kw = _step_kw(config, seconds) if unit.state is RunState.RUNNING else 0.0
    if abs(goal_kw - present_kw) <= (step_kw if target.on else _ROUNDING_KW):
        return target
    next_kw = min(max(goal_kw, present_kw - step_kw), present_kw + step_kw)
    return target.held(True, next_kw, f"Slewing to {goal_kw:.0f} kW")


def _step_kw(config: GeneratorConfig, seconds: float) -> float:
    return (config.slew_kw_per_minute or 0.0) * seconds / 60


def _minutes(span: timedelta) -> str:
    return f"{math.ceil(span / timedelta(minutes=1))} min"


def _against_start(unit: Tracker, now: datetime) -> str | None:
    track = unit.track
    if track.lockout is not None:
        return f"Not started: it is locked out ({track.lockout})"
    if unit.state is not RunState.STOPPED or track.pending is not None:
        return f"Not started while it is {unit.state}"
    if track.retry_at is not None and now < track.retry_at:
        return "Pausing after a failed start"
    if (left := timedelta(hours=unit.config.min_off_hours) - track.age(now)) > JITTER:
        return f"Stays off for {_minutes(left)} more, to finish its minimum rest"
    return None


def _against_stop(unit: Tracker, base_kw: float, stop_step_kw: float, now: datetime) -> str | None:
    config, track = unit.config, unit.track
    if (left := timedelta(hours=config.min_on_hours) - track.age(now)) > JITTER:
        return f"Stays on for {_minutes(left)} more, to finish its minimum run"
    if max(base_kw, track.setpoint_kw) > stop_step_kw + _ROUNDING_KW:
        return "Ramping down before it stops"
    if (unit.power_kw or 0.0) > stop_step_kw + _UNLOADED_TOLERANCE * config.capacity_kw:
        return "Not stopped until its measured output has come down"
    return None
