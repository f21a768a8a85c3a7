"""Knowing a unit's setpoint, and whether it reaches it."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Good, RunState, UnitReading
from controller.runtime.commanding.rules import JITTER, Rules
from controller.runtime.commanding.unit import Phase, Replaced, Shortfall, Unit, within

# Shares of a unit's capacity: within which a meter agrees with a setpoint, beyond which the unit
# is astray, and by which it must move to be on its way.
_METER_TOLERANCE = 0.05
ASTRAY_SHARE = 0.1
_PROGRESS = 0.03
_STUCK_AFTER = timedelta(minutes=5)
_STUCK_FOR, _BATTERY_STUCK_FOR = timedelta(hours=6), timedelta(hours=1)


def recent_range_kw(unit: Unit, rules: Rules, now: datetime) -> tuple[float, float]:
    """The least and greatest setpoint over the last slot's length of time. Off is 0."""
    present_kw, replaced = unit.written.setpoint_kw, unit.ramp.replaced
    if replaced is None or now - replaced.at + JITTER >= rules.slot:
        return present_kw, present_kw
    return min(replaced.low_kw, present_kw), max(replaced.high_kw, present_kw)


def moved(unit: Unit, setpoint_kw: float, rules: Rules, now: datetime) -> Unit:
    if setpoint_kw == unit.written.setpoint_kw:
        return unit
    return replace(
        unit,
        written=replace(unit.written, setpoint_kw=setpoint_kw),
        ramp=replace(unit.ramp, replaced=Replaced(*recent_range_kw(unit, rules, now), now)),
    )


def follow_setpoint(
    unit: Unit,
    reading: UnitReading,
    rules: Rules,
    now: datetime,
    *,
    following: bool,
    restarted: bool,
) -> Unit:
    """Take on a setpoint that we did not give, or forgot, so that ours continues from it.

    The meter has a say if the unit may not be `following` its register, or if a restart cannot
    read that. An answer soon after our write may be older than the write.
    """
    written, register, power_kw = unit.written, reading.setpoint_kw, unit.shown.power_kw
    found_kw = written.setpoint_kw
    expected_kw = found_kw if written.clamped_kw is None else written.clamped_kw
    if (
        isinstance(register, Good)
        and abs(register.value - expected_kw) > rules.resolution_kw
        and not written.awaited
        and (restarted or not within(rules.answer_lag, written.setpoint_at, now))
    ):
        found_kw = register.value
    by_meter = not following or (restarted and not isinstance(register, Good))
    if by_meter and reading.state is RunState.RUNNING and power_kw is not None:
        agreeing = (
            kw
            for kw in (found_kw, written.setpoint_kw)
            if abs(kw - power_kw) <= _METER_TOLERANCE * rules.size_kw
        )
        found_kw = next(agreeing, power_kw)
    if found_kw == written.setpoint_kw:
        return unit
    unit = moved(unit, rules.clamped_kw(found_kw), rules, now)
    ramp = unit.ramp if following else replace(unit.ramp, base_kw=unit.written.setpoint_kw)
    return replace(unit, written=replace(unit.written, sure=False, clamped_kw=None), ramp=ramp)


def follow_shortfall(unit: Unit, rules: Rules, now: datetime) -> Shortfall | None:
    """An engine may warm up at low load, so none is stuck within its start's time-out.

    One that is stuck stays so until it shows more, or has not been asked for more in a long time.
    """
    power_kw, asked_kw, before = unit.shown.power_kw, unit.setpoint_kw, unit.shortfall
    if power_kw is None:
        return before
    progress_kw = _PROGRESS * rules.size_kw
    if before and before.sign * power_kw > max(before.sign * before.power_kw, 0.0) + progress_kw:
        before = None
    sign = math.copysign(1.0, asked_kw)
    short = sign * asked_kw - max(sign * power_kw, 0.0) > ASTRAY_SHARE * rules.size_kw
    if not short or unit.phase not in (Phase.RUNNING, Phase.UNASKED):
        lasts = _BATTERY_STUCK_FOR if rules.kind == "battery" else _STUCK_FOR
        return before if before and before.stuck and now - before.since < lasts else None
    if before is None or before.sign != sign:
        return Shortfall(power_kw, sign, now)
    if sign * (before.power_kw - power_kw) > progress_kw:
        return Shortfall(power_kw, sign, now, before.stuck)
    waited = now - before.since >= _STUCK_AFTER and (
        rules.kind == "battery" or unit.age(now) >= rules.start_timeout
    )
    return replace(before, since=now, stuck=True) if waited or before.stuck else before
