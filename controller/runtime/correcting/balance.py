"""Holding the peak and sparing a full store, by moving units within their limits.

A backtest does the same from a slot's means, in `scheduling.correction`. Here the time that is
left counts too, and what a unit has not delivered yet.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from controller.history.records import CommandKind
from controller.runtime.commanding.fleet import Member
from controller.runtime.commanding.setpoints import ASTRAY_SHARE
from controller.runtime.commanding.unit import Phase, Target
from controller.scheduling.model import Site

# A correction goes this share of a unit's size further than it must, and then stands while it is
# within three times that, so that a meter's noise causes few writes.
_STEP = 0.005
_ROUNDING_KW = 0.5

Limiter = Callable[[Member, Target], Target]


@dataclass(frozen=True, slots=True)
class Scene:
    site: Site
    members: Mapping[str, Member]
    movable: frozenset[str]
    """Those that the policy has in its hands, and wants on."""
    limited: Limiter
    price_per_kwh: float


class Balance:
    """The site's power and heat, as they will be once the units have reached their targets."""

    def __init__(self, scene: Scene, targets: Mapping[str, Target]) -> None:
        self._scene = scene
        self._units = {unit.name: unit for unit in scene.site.units}
        self.targets = dict(targets)

    def heat_kw(self) -> float:
        total_kw = 0.0
        for name, unit in self._units.items():
            member, target = self._scene.members[name], self.targets.get(name)
            if target.on if target else member.unit.on:
                total_kw += unit.heat_kw(self._expected_kw(member))
        return total_kw

    def import_kw(self, grid_kw: float) -> float:
        members = self._scene.members.values()
        return grid_kw - sum(m.power_ratio * (self._expected_kw(m) - m.output_kw) for m in members)

    def lower_heat(self, most_kw: float) -> None:
        """The dearest heat goes first."""
        price = self._scene.price_per_kwh
        warm = [u for u in self._units.values() if u.heat_ratio and u.name in self._scene.movable]
        warm.sort(key=lambda u: (u.cost_per_kwh - price * u.power_ratio) / u.heat_ratio)
        for unit in reversed(warm):
            if (excess_kw := self.heat_kw() - most_kw) > _ROUNDING_KW:
                why = "there is no room for more heat"
                self._move(unit.name, -excess_kw / unit.heat_ratio, "heat", why)

    def lower_import(
        self, grid_kw: float, cap_kw: float, most_heat_kw: float, lasting_h: float, why: str
    ) -> None:
        """Heaters give way, then generators rise, the cheapest first, and then batteries.

        A battery gives no more than it can keep up for `lasting_h`. It also stands in for what the
        units have yet to deliver.
        """
        scene = self._scene
        units = [u for u in self._units.values() if u.power_ratio and u.name in scene.movable]
        for unit in sorted(units, key=lambda unit: (not unit.is_heater, unit.cost_per_kwh)):
            if (excess_kw := self.import_kw(grid_kw) - cap_kw) > _ROUNDING_KW:
                room_kw = math.inf
                if unit.heat_ratio and not unit.is_heater:
                    room_kw = max(most_heat_kw - self.heat_kw(), 0.0) / unit.heat_ratio
                self._move(unit.name, excess_kw / unit.power_ratio, "peak", why, room_kw)
        for battery in (each for each in scene.site.batteries if each.name in scene.movable):
            excess_kw = self.import_kw(grid_kw) + self._undelivered_kw() - cap_kw
            level_kwh = scene.members[battery.name].level_kwh or 0.0
            room_kw = battery.reach_kw(level_kwh, lasting_h)[1]
            room_kw -= self.targets[battery.name].setpoint_kw
            if excess_kw > _ROUNDING_KW:
                self._move(battery.name, excess_kw, "peak", why, max(room_kw, 0.0))

    def await_generators(
        self, grid_kw: float, cap_kw: float, most_heat_kw: float, planned: Collection[str]
    ) -> None:
        """Put off the `planned` changes that raise the import, until the starts are on load.

        Otherwise an engine's start lag sets a peak whenever another unit makes way for it. Nothing
        waits if the site could not take the heat or the power of both.
        """
        scene = self._scene
        coming_kw = sum(self._coming_kw(scene.members[name]) for name in self._units)
        for name in (name for name in self._units if coming_kw and name in planned):
            member, target = scene.members[name], self.targets[name]
            unit = member.unit
            fall_kw = member.power_ratio * (unit.setpoint_kw - target.setpoint_kw * target.on)
            excess_kw = self.import_kw(grid_kw) + coming_kw - cap_kw
            if min(fall_kw, excess_kw) <= _ROUNDING_KW or (
                unit.on and unit.phase is not Phase.RUNNING
            ):
                continue
            wish = target.held(unit.on, unit.setpoint_kw, "Waits until a generator is on load")
            self.targets[name] = scene.limited(member, wish)
            too_warm = member.power_ratio > 0 and self.heat_kw() > most_heat_kw
            if too_warm or self.import_kw(grid_kw) < -scene.site.export_limit_kw:
                self.targets[name] = target

    def _coming_kw(self, member: Member) -> float:
        """What a generator is told to make and does not make yet, beyond a meter's doubt."""
        told_kw = member.unit.setpoint_kw if member.unit.on else math.inf
        short_kw = min(self._expected_kw(member), told_kw) - member.output_kw
        counts = member.power_ratio > 0 and short_kw > ASTRAY_SHARE * member.rules.size_kw
        return short_kw if counts else 0.0

    def _expected_kw(self, member: Member) -> float:
        if (target := self.targets.get(member.name)) is None:
            return member.output_kw
        asked_kw = target.setpoint_kw * target.on
        stuck_kw = member.unit.stuck_kw
        if stuck_kw is not None and asked_kw * stuck_kw > 0:
            return min(asked_kw, stuck_kw, key=abs)
        return asked_kw

    def _undelivered_kw(self) -> float:
        members = (self._scene.members[name] for name in self._units)
        return max(sum(m.power_ratio * (self._expected_kw(m) - m.output_kw) for m in members), 0.0)

    def _move(
        self, name: str, change_kw: float, kind: CommandKind, why: str, room_kw: float = math.inf
    ) -> None:
        member, target = self._scene.members[name], self.targets[name]
        needed_kw, written = target.setpoint_kw + change_kw, member.unit.written
        step_kw = math.copysign(_STEP * member.rules.size_kw, change_kw)
        stands = written.kind == kind and 0 <= (written.setpoint_kw - needed_kw) / step_kw <= 3
        aim_kw = written.setpoint_kw if stands else needed_kw + step_kw
        aim_kw = member.rules.clamped_kw(min(aim_kw, target.setpoint_kw + room_kw))
        verb = "Raised" if change_kw > 0 else "Lowered"
        reason = f"{verb} to {aim_kw:.0f} kW: {why}"
        moved = self._scene.limited(
            member, replace(target, setpoint_kw=aim_kw, kind=kind, reason=reason)
        )
        if moved.on and (moved.setpoint_kw - target.setpoint_kw) * change_kw > 0:
            self.targets[name] = moved
