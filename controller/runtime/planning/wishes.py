"""What we want of each machine: the decision's word, or without one, what its hold calls for."""

from collections.abc import Iterator

from controller.history.records import DecisionRecord
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.unit import Target
from controller.runtime.planning.situation import Situation
from controller.scheduling.policy import Hold, HoldKind

_ROUNDING_KW = 1e-3


def wishes(
    fleet: Fleet, found: Situation, decided: DecisionRecord | None
) -> Iterator[tuple[Member, Target]]:
    """While a decision is being made, a hold acts at once, and the rest stay as they are.

    `decided` is this slot's, and of the site as it is.
    """
    words = _words(decided) if decided else {}
    for member in fleet:
        hold, unit = found.holds[member.name], member.unit
        assumed, word = words.get(member.name, (None, None))
        if word is None or gist(assumed) != gist(hold):
            word = _undecided(member, hold)
        on, setpoint_kw, reason = word
        cap_kw = found.caps_kw.get(member.name)
        if on and cap_kw and unit.stuck_kw is not None and setpoint_kw / cap_kw > 1 - _ROUNDING_KW:
            # Asked for less, it could never show that it has recovered.
            setpoint_kw = cap_kw * max(unit.setpoint_kw / cap_kw, 1.0)
        if member.rules.kind == "battery" and hold and hold.kind in (HoldKind.OUT, HoldKind.RETIRE):
            on = False
        elif member.rules.kind == "battery" and hold and hold.kind == HoldKind.SETPOINT:
            # The plan has what it can keep up for a whole slot. It gets what it was told.
            on, setpoint_kw = True, hold.output_kw
        kind = found.kinds[member.name] if hold else "schedule"
        forced = hold is not None and hold.kind == HoldKind.OUT
        yield member, Target(on and not forced, setpoint_kw * (not forced), kind, reason, forced)


def gist(hold: Hold | None) -> object:
    """What of a hold calls for a new decision when it changes."""
    return hold and (hold.kind, hold.why, hold.kind == HoldKind.EXTERNAL and hold.output_kw > 0)


_Word = tuple[bool, float, str]


def _words(decided: DecisionRecord) -> dict[str, tuple[Hold | None, _Word]]:
    site, state, decision = decided.site, decided.state, decided.decision
    words = {
        unit.name: (own.hold, (done.on, done.output_kw, done.reason))
        for unit, own, done in zip(site.units, state.units, decision.units, strict=True)
    }
    for battery, level, aim in zip(
        site.batteries, state.batteries, decision.batteries, strict=False
    ):
        words[battery.name] = level.hold, (True, aim.power_kw, aim.reason)
    return words


def _undecided(member: Member, hold: Hold | None) -> _Word:
    on, setpoint_kw = member.unit.on, member.unit.setpoint_kw
    if hold is None:
        return on, setpoint_kw, "Stays as it is until the slot is decided"
    if hold.kind in (HoldKind.OUT, HoldKind.RETIRE):
        return False, 0.0, f"Off: {hold.why}"
    if on and hold.kind == HoldKind.SETPOINT:
        return True, hold.output_kw, f"On: {hold.why}"
    return on, setpoint_kw, f"Stays as it is: {hold.why}"
