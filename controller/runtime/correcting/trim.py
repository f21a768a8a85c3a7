"""Keeping the export limit within the slot, from the live grid meter.

The room is what the units make plus what the grid can still take, so it does not change as they
follow, and the trim cannot wind up. But while they move, a reading that is a poll late misstates it
by their last step. So a cut goes by the most that the room can be, and a rise by the least.
"""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from controller.runtime.commanding.fleet import Member
from controller.runtime.commanding.unit import Target
from controller.runtime.correcting.sharing import floor_kw, giving_way

# A trim aims this share of the fleet's capacity under the limit, so that noise causes no writes.
_MARGIN = 0.005
_ROUNDING_KW = 0.5
_GIVE_BACK_AFTER_S = 60.0


class ExportTrim:
    """Powers here are electrical, so a heater's is negative."""

    def __init__(self, limit_kw: float, members: Mapping[str, Member], sample_s: float) -> None:
        self._limit_kw, self._members = limit_kw, members
        sources = (m.rules.most_kw for m in members.values() if m.power_ratio > 0)
        self._margin_kw = _MARGIN * sum(sources)
        self._rooms_kw: deque[float] = deque(maxlen=1 + math.ceil(_GIVE_BACK_AFTER_S / sample_s))
        self._powers_kw: dict[str, float] = {}
        self._fall_kw = 0.0
        self._exporting = self._cutting = False

    @property
    def is_blind(self) -> bool:
        """It has measured nothing since the daemon started."""
        return not self._rooms_kw

    def apply(
        self,
        targets: Mapping[str, Target],
        astray: Collection[str],
        grid_kw: float | None,
        costs_per_kwh: Mapping[str, float],
    ) -> dict[str, Target]:
        """The targets, cut to what the site can take. Without a meter, its last readings stand.

        The units in `astray` do not follow their setpoints, so they count by what they make.
        """
        members, result = self._members, dict(targets)
        sources = [n for n, t in targets.items() if members[n].power_ratio * t.setpoint_kw >= 0]
        sources = [name for name in sources if members[name].power_ratio > 0]
        following = [name for name in sources if name not in astray]
        unmetered = any(members[n].unit.on and members[n].power_kw is None for n in following)
        if grid_kw is not None and not unmetered:
            self._measure(grid_kw)
        if self.is_blind:
            return result
        others = (name for name in members if name not in following)
        others_kw = sum(self._untrimmed_kw(name, targets.get(name), astray) for name in others)
        least_kw, now_kw, most_kw = (room_kw - others_kw for room_kw in self._room_kw())
        reason = f"export trim: the site can take {max(least_kw, 0):.0f} kW from the units"
        order = giving_way((members[n] for n in following if targets[n].on), costs_per_kwh)
        for name in self._to_stop(order, least_kw, most_kw):
            order.remove(name)
            result[name] = Target(False, 0.0, "trim", f"{reason}, too little to run it", True)
        wished_kw = sum(targets[name].setpoint_kw for name in order)
        present_kw = sum(max(members[name].unit.setpoint_kw, 0.0) for name in order)
        excess_kw = wished_kw - self._ceiling_kw(wished_kw, present_kw, least_kw, now_kw)
        order += [name for name in sources if name in astray and targets[name].on]
        for name, cap_kw in self._caps_kw({n: targets[n] for n in order}, astray, excess_kw):
            if cap_kw < targets[name].setpoint_kw:
                result[name] = replace(result[name], setpoint_kw=cap_kw, kind="trim", reason=reason)
        self._cutting = excess_kw > _ROUNDING_KW
        return result

    def _untrimmed_kw(self, name: str, target: Target | None, astray: Collection[str]) -> float:
        """A heater or a charging battery makes room only with what it draws, and will go on to."""
        power_kw = self._powers_kw[name]
        if target is None or name in astray:
            return power_kw
        return max(min(power_kw, 0.0), self._members[name].power_ratio * target.setpoint_kw)

    def _caps_kw(
        self, targets: Mapping[str, Target], astray: Collection[str], excess_kw: float
    ) -> Iterator[tuple[str, float]]:
        """Take the excess from each in turn. A unit that is astray is never asked for more."""
        for name, target in targets.items():
            member = self._members[name]
            from_kw = self._powers_kw[name] if name in astray else target.setpoint_kw
            cap_kw = math.inf
            if name in astray and member.unit.on:
                cap_kw = max(member.unit.setpoint_kw, floor_kw(member))
            if (cut_kw := min(excess_kw, from_kw - floor_kw(member))) > 0:
                cap_kw, excess_kw = min(cap_kw, from_kw - cut_kw), excess_kw - cut_kw
            yield name, cap_kw

    def _measure(self, grid_kw: float) -> None:
        powers_kw = {name: m.power_ratio * m.output_kw for name, m in self._members.items()}
        total_kw = sum(powers_kw.values())
        self._fall_kw = sum((self._powers_kw or powers_kw).values()) - total_kw
        self._powers_kw = powers_kw
        self._exporting = grid_kw + self._limit_kw < -_ROUNDING_KW
        self._rooms_kw.append(total_kw + grid_kw + self._limit_kw)

    def _room_kw(self) -> tuple[float, float, float]:
        """The least of the last minute, the one to cut to, and the most by two readings."""
        rooms_kw = self._rooms_kw
        before_kw = rooms_kw[-2] if len(rooms_kw) > 1 else math.inf
        most_kw = max(before_kw, rooms_kw[-1]) + abs(self._fall_kw)
        now_kw = rooms_kw[-1] + max(self._fall_kw, 0.0) if self._exporting else most_kw
        return min(rooms_kw), now_kw, most_kw

    def _ceiling_kw(
        self, wished_kw: float, present_kw: float, least_kw: float, now_kw: float
    ) -> float:
        settled = not self._cutting or abs(self._fall_kw) <= self._margin_kw
        if settled and wished_kw <= least_kw + _ROUNDING_KW:
            return wished_kw
        if present_kw > now_kw + _ROUNDING_KW:
            return now_kw - self._margin_kw
        worth_a_rise = settled and least_kw > present_kw + 2 * self._margin_kw
        return least_kw - self._margin_kw if worth_a_rise else present_kw

    def _to_stop(self, order: list[str], least_kw: float, most_kw: float) -> list[str]:
        """Units whose least output does not fit. A running one has the benefit of the doubt."""
        needed_kw = sum(floor_kw(self._members[name]) for name in order)
        stopped = []
        for name in order:
            member = self._members[name]
            room_kw = max(most_kw if member.unit.on else least_kw, 0.0)
            if floor_kw(member) > 0 and needed_kw > room_kw + _ROUNDING_KW:
                stopped.append(name)
                needed_kw -= floor_kw(member)
        return stopped
