"""What is wrong with the generators, heaters and batteries."""

from collections.abc import Iterator, Mapping

from adapters.modbus.readings import Failed, RunState, Snapshot, Stale
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.setpoints import ASTRAY_SHARE
from controller.runtime.commanding.unit import Control, Phase, Request
from controller.runtime.supervising.journal import Condition
from controller.runtime.supervising.supervision import Conditions, device_behind

_ASTRAY_AFTER_S = 1200.0
_LONGEST_COOL_DOWN_S = 3600.0


def unit_conditions(
    fleet: Fleet, snapshot: Snapshot, control: Control, beat_problems: Mapping[str, str]
) -> Conditions:
    for member in fleet:
        name, unit = member.name, member.unit
        patience_s, device = member.rules.patience.total_seconds(), member.config.device_name
        if condition := _state_condition(member, snapshot):
            yield f"unit:{name}", condition
        if control is Control.SHADOW:
            continue
        if _start_stands(member):
            message = f"{name}: our start still stands, and a turn of its key or a reset would "
            message += "start it. Isolate it before any work"
            # Someone may be on the way to the engine.
            after_s = 0.0 if unit.refusals and unit.refusals.pause_until else patience_s
            yield f"start:{name}", Condition(message, after_s, "critical", f"write:{name}")
        problem = unit.refusals.problem if unit.refusals else None
        if control is Control.COMMANDING:
            problem = problem or beat_problems.get(name)
            yield from _command_conditions(member)
        if problem:
            cause = f"device:{device}" if snapshot.devices[device].problem else f"local:{name}"
            yield f"write:{name}", Condition(f"{name}: {problem}", patience_s, cause=cause)


def unjudged(fleet: Fleet, control: Control) -> Iterator[str]:
    """The alarms that this poll can neither confirm nor clear."""
    for member in fleet:
        if control in (Control.ISLAND, Control.BREAKER_UNKNOWN):
            yield from (f"{key}:{member.name}" for key in ("local", "write", "astray"))
        elif member.state is RunState.UNKNOWN or member.power_kw is None:
            yield f"astray:{member.name}"


def _state_condition(member: Member, snapshot: Snapshot) -> Condition | None:
    name, unit, reading = member.name, member.unit, snapshot.units[member.name]
    if unit.lockout:
        message = f"{name} {unit.lockout}, and is locked out until it is cleared"
        return Condition(message, severity="critical")
    if unit.shown.state is RunState.FAULTED:
        return Condition(f"{name}: its controller shows a fault")
    parts = (reading.power_kw, reading.level_kwh)
    causes = [part.cause for part in parts if isinstance(part, Failed | Stale)]
    if not (cause := reading.unknown_because or next(iter(causes), None)):
        return None
    patience_s = member.rules.patience.total_seconds()
    message = f"{name} cannot be read: {cause}"
    return Condition(message, patience_s, cause=device_behind(snapshot, cause))


def _start_stands(member: Member) -> bool:
    """A run that we are letting finish is no danger."""
    unit = member.unit
    finishing = unit.on and not unit.shown.local and member.state is RunState.RUNNING
    finishing |= unit.on and unit.written.request is Request.UNKNOWN
    barred = bool(member.bar or unit.lockout)
    return barred and unit.written.request is not Request.NONE and not finishing


def _command_conditions(member: Member) -> Conditions:
    name, unit, power_kw = member.name, member.unit, member.power_kw
    key = f"astray:{name}"
    unasked = unit.phase in (Phase.UNASKED, Phase.STOPPING) and not unit.owed_run
    if unit.shown.local:
        patience_s = member.rules.patience.total_seconds()
        yield f"local:{name}", Condition(f"{name} is in local mode", patience_s, "info")
    elif unasked and (member.bar or unit.lockout):
        yield key, Condition(f"{name} has started, though it must not", severity="critical")
    elif unasked and unit.failed_stops:
        yield key, Condition(f"{name} runs on a request that is not ours")
    elif unit.failed_stops:
        yield key, Condition(f"{name} does not stop when it is told to", severity="critical")
    elif unit.stuck_kw is not None:
        message = f"{name} gets no further than {unit.stuck_kw:.0f} kW, and is planned at that"
        yield key, Condition(message, cause=f"write:{name}")
    elif not unit.on and member.state in (RunState.STARTING, RunState.COOLING):
        message = f"{name} is still {member.state}, and cannot be started until it is at rest"
        yield key, Condition(message, _LONGEST_COOL_DOWN_S)
    elif unit.on and power_kw is not None and _is_astray(member, power_kw):
        message = f"{name} makes {power_kw:.0f} kW, but its setpoint is {unit.setpoint_kw:.0f} kW"
        yield key, Condition(message, _ASTRAY_AFTER_S, cause=f"write:{name}")


def _is_astray(member: Member, power_kw: float) -> bool:
    return abs(power_kw - member.unit.setpoint_kw) > ASTRAY_SHARE * member.rules.size_kw
