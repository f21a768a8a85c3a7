"""Sharing out a cap on the site's output."""

from collections.abc import Iterable, Mapping

from controller.runtime.commanding.fleet import Member

_ROUNDING_KW = 1e-3


def floor_kw(member: Member) -> float:
    """As low as a cut takes it while it stays on."""
    return max(member.rules.least_kw, 0.0)


def giving_way(members: Iterable[Member], costs_per_kwh: Mapping[str, float]) -> list[str]:
    """Batteries go first, then units yet to start, then the dearest, then the smallest."""

    def rank(member: Member) -> tuple[bool, bool, float, float]:
        engine, cost = member.rules.kind != "battery", costs_per_kwh.get(member.name, 0.0)
        return engine, member.unit.on, -cost, member.rules.most_kw

    return [member.name for member in sorted(members, key=rank)]


def shares_kw(
    limit_kw: float, asked_kw: Mapping[Member, float], costs_per_kwh: Mapping[str, float]
) -> dict[str, float]:
    """What each may make of what it asks. One whose least output does not fit is left out.

    Those that run get their least output before any gets more, so that few are stopped.
    """
    members = {member.name: member for member in asked_kw}
    order = [members[name] for name in reversed(giving_way(asked_kw, costs_per_kwh))]
    shares, left_kw = {}, max(limit_kw, 0.0)
    for running in (True, False):
        group = [m for m in order if (m.unit.on and m.rules.kind != "battery") == running]
        for member in group:
            if floor_kw(member) <= left_kw + _ROUNDING_KW:
                given_kw = floor_kw(member) if running else min(asked_kw[member], left_kw)
                shares[member.name] = max(given_kw, floor_kw(member))
                left_kw = max(left_kw - shares[member.name], 0.0)
        for member in (m for m in group if running and m.name in shares):
            more_kw = max(min(asked_kw[member] - shares[member.name], left_kw), 0.0)
            shares[member.name] += more_kw
            left_kw -= more_kw
    return shares
