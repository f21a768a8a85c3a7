"""From the plan's wishes to the targets: the interlock's limits, and then each correction."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

import structlog

from config.schema import SiteConfig
from controller.history.records import CommandKind
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.interlock import permitted, slewed
from controller.runtime.commanding.unit import Target, within
from controller.runtime.correcting.balance import Balance, Scene
from controller.runtime.correcting.sharing import shares_kw
from controller.runtime.correcting.trim import ExportTrim
from controller.runtime.reading.metering import Meter
from controller.scheduling.model import Site
from controller.scheduling.policy import Hold, HoldKind

PEAK_NOT_HELD = "the import cannot be held"
STORE_FULL = "there is no room for the heat"
_HOUR = timedelta(hours=1)
# A store is filled to this share, and never faster than would use up its room in this time.
_FULL = 0.98
_LEAST_FILLING = timedelta(minutes=10)
# Time enough to decide again, and start or stop an engine.
_NOTICE = timedelta(minutes=15)
# A load that lasts longer than this is taken to last the slot.
_SPIKE = timedelta(minutes=5)
# Two engines that change places both make heat for this long, and a sample more.
_HANDOVER = timedelta(minutes=3)
_IDLE_SHARE = 0.01
_TOLERANCE = 0.01
_CUTS, _FREE = ("trim", "heat", "limit"), ("schedule", "override", "peak")

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Live:
    """What the corrections go by."""

    now: datetime
    slot_end: datetime
    signals: Mapping[str, float]
    """The good ones."""
    site: Site
    price_per_kwh: float
    peak_kw: float | None
    """The import that the plan accepted."""
    limit_kw: float | None
    """The outside limit as last read, while it caps anything."""
    limit_known: bool
    astray: Collection[str]


class Corrector:
    def __init__(self, config: SiteConfig, fleet: Fleet, meter: Meter) -> None:
        self._config, self._fleet, self._meter = config, fleet, meter
        self._trim = None
        if not isinstance(limit_kw := config.grid.export_limit_kw, str) and config.signals.grid:
            self._trim = ExportTrim(limit_kw, fleet.members, config.control.sample_s)
        # The site of CHASE's paper is left to its plan.
        self._balances = bool(
            config.heat.store
            or config.heaters
            or config.batteries
            or config.grid.demand_charges
            or config.grid.export
            or any(unit.heat_offset_kw for unit in config.generators)
        )
        self._held_back: dict[str, str] = {}
        self._furthest: dict[tuple[str, bool], tuple[datetime, Target]] = {}
        self._short: dict[datetime, timedelta] = {}
        """For how long the batteries have looked too low to last the slot that ends then."""
        self.beyond_reach: str | None = None
        """What the corrections cannot mend, so that a new decision must."""

    def targets(
        self, wishes: Mapping[str, Target], holds: Mapping[str, Hold | None], live: Live
    ) -> dict[str, Target]:
        """For those that are ours to command. One that cannot be read is only brought to a stop."""
        members = self._fleet.members
        kinds = {name: hold and hold.kind for name, hold in holds.items()}
        wishes = {
            name: wish
            for name, wish in wishes.items()
            if kinds[name] != HoldKind.EXTERNAL
            and (members[name].unit.shown.fresh or members[name].bar or wish.forced)
        }
        wishes |= {m.name: probe for m in self._fleet if (probe := m.probe(live.now))}
        limited = partial(self._limited, now=live.now, site=live.site)
        targets = {name: limited(members[name], wish) for name, wish in wishes.items()}
        self._tell_held_back(wishes, targets)
        if self._balances:
            free = frozenset(
                name
                for name, wish in wishes.items()
                if wish.on and targets[name].on and kinds[name] in (None, HoldKind.RUN)
            )
            scene = Scene(live.site, members, free, limited, live.price_per_kwh)
            targets |= {
                name: self._while_unread(members[name], targets[name], live) for name in free
            }
            unheld = {name for name in targets if kinds[name] is None}
            targets = self._balanced(scene, targets, unheld, live)
            targets |= {n: self._spared(members[n], targets[n], live, cut=False) for n in free}
        costs = {unit.name: unit.cost_per_kwh for unit in live.site.units}
        if live.limit_kw is not None:
            targets |= self._within_limit(targets, live.limit_kw, costs)
        if self._trim is not None:
            targets = self._trim.apply(targets, live.astray, live.signals.get("grid"), costs)
        for name, target in targets.items():
            member = members[name]
            target = self._until_known(member, self._spared(member, target, live, cut=True), live)
            idle = target.on and target.setpoint_kw < _IDLE_SHARE * member.rules.size_kw
            if idle and member.rules.kind == "heater":
                # One that draws nothing shows as stopped.
                target = limited(member, replace(target, on=False, setpoint_kw=0.0))
            targets[name] = target
        return targets

    def _limited(self, member: Member, wish: Target, now: datetime, site: Site) -> Target:
        unit, rules = member.unit, member.rules
        battery = next((each for each in site.batteries if each.name == member.name), None)
        if battery is not None and wish.on and member.level_kwh is not None:
            least_kw, most_kw = battery.reach_kw(member.level_kwh, rules.sample / _HOUR)
            if not least_kw <= wish.setpoint_kw <= most_kw:
                why = "It is full" if wish.setpoint_kw < 0 else "It is empty"
                if wish.setpoint_kw > most_kw == battery.discharge_kw:
                    why = f"It can give {most_kw:.0f} kW at present"
                elif wish.setpoint_kw < least_kw == -battery.charge_kw:
                    why = f"It can take {-least_kw:.0f} kW at present"
                wish = wish.held(True, min(max(wish.setpoint_kw, least_kw), most_kw), why)
        target = permitted(wish, unit, rules, now, unsure=self._fleet.slots_unsure(now))
        return slewed(target, unit, rules, now)

    def _tell_held_back(self, wishes: Mapping[str, Target], targets: Mapping[str, Target]) -> None:
        """Once a decision, so that the log says why no command follows it."""
        held_back = {n: wish.reason for n, wish in wishes.items() if wish.on != targets[n].on}
        for name, reason in held_back.items():
            if self._held_back.get(name) != reason:
                _log.info("held_back", message=f"{name}: {targets[name].reason}")
        self._held_back = held_back

    def _balanced(
        self, scene: Scene, targets: Mapping[str, Target], unheld: Collection[str], live: Live
    ) -> dict[str, Target]:
        balance, left = Balance(scene, targets), live.slot_end - live.now
        most_heat_kw = _heat_room_kw(live, _FULL, max(left, _LEAST_FILLING))
        balance.lower_heat(most_heat_kw)
        overflows = balance.heat_kw() > (1 + _TOLERANCE) * _heat_room_kw(live, 1.0, _NOTICE)
        self.beyond_reach = STORE_FULL if overflows else None
        peak_kw, limit_kw = self._meter.held_kw(live.peak_kw), live.site.import_limit_kw
        if (grid_kw := live.signals.get("grid")) is None or min(peak_kw, limit_kw) == math.inf:
            return balance.targets
        why = f"the import is held under {min(peak_kw, limit_kw):.0f} kW"

        def is_held(cap_kw: float, span: timedelta) -> bool:
            trial = Balance(scene, balance.targets)
            trial.lower_import(grid_kw, cap_kw, most_heat_kw, span / _HOUR, why)
            return trial.import_kw(grid_kw) <= (1 + _TOLERANCE) * cap_kw

        sample = timedelta(seconds=self._config.control.sample_s)
        alone = _only_batteries_can_help(scene, targets, unheld)
        if alone and not is_held(peak_kw, left):
            self._short = {live.slot_end: self._short.get(live.slot_end, timedelta()) + sample}
        if not is_held(limit_kw if alone else min(peak_kw, limit_kw), min(left, _NOTICE)):
            self.beyond_reach = self.beyond_reach or PEAK_NOT_HELD
        cap_kw = min(self._meter.allowed_kw(peak_kw, live.now), limit_kw)
        # A battery that runs empty before the slot ends has held nothing: the last interval counts.
        spread = alone and self._short.get(live.slot_end, timedelta()) > _SPIKE
        lasting = max(left, sample) if spread else sample
        balance.lower_import(grid_kw, cap_kw, most_heat_kw, lasting / _HOUR, why)
        if spread:
            balance.lower_import(grid_kw, limit_kw, most_heat_kw, sample / _HOUR, why)
        both_kw = _heat_room_kw(live, 1.0, _HANDOVER + sample)
        balance.await_generators(grid_kw, cap_kw, both_kw, unheld)
        return balance.targets

    def _within_limit(
        self, targets: Mapping[str, Target], limit_kw: float, costs: Mapping[str, float]
    ) -> dict[str, Target]:
        sources = [member for member in self._fleet if member.power_ratio > 0]
        others_kw = sum(max(m.output_kw, 0.0) for m in sources if m.name not in targets)
        asked_kw = {
            member: target.setpoint_kw
            for member in sources
            if (target := targets.get(member.name)) and target.on and target.setpoint_kw >= 0
        }
        shares = shares_kw(limit_kw - others_kw, asked_kw, costs)
        reason, cuts = f"the outside limit is {limit_kw:.0f} kW", {}
        for member, wished_kw in asked_kw.items():
            if (share_kw := shares.get(member.name)) is None:
                cuts[member.name] = Target(
                    False, 0.0, "limit", f"{reason}, too low to run it", True
                )
            elif share_kw < wished_kw - 1e-3:
                cuts[member.name] = Target(True, share_kw, "limit", reason)
        return cuts

    def _spared(self, member: Member, target: Target, live: Live, *, cut: bool) -> Target:
        """A setpoint in EEPROM follows no `cut`, or else no rise, back before the next slot."""
        if not (target.on and member.rules.stored_setpoint):
            return target
        slot_end, furthest = self._furthest.get((member.name, cut), (None, target))
        back_kw = (target.setpoint_kw - furthest.setpoint_kw) * (1 if cut else -member.power_ratio)
        if slot_end == live.slot_end and back_kw > 0 and (cut or target.kind in _FREE):
            return furthest
        if target.kind in (_CUTS if cut else ("peak",)):
            self._furthest[member.name, cut] = live.slot_end, target
        return target

    def _until_known(self, member: Member, target: Target, live: Live) -> Target:
        """No output rises before the readings that could forbid it have come in."""
        unit, rules = member.unit, member.rules
        if not target.on:
            return target
        present_kw = rules.clamped_kw(unit.setpoint_kw)
        rises = member.power_ratio * (target.setpoint_kw - present_kw) > 0
        unread: dict[CommandKind, bool] = {
            "trim": self._trim is not None and self._trim.is_blind,
            "limit": not live.limit_known and "output_limit" in self._config.signals.names,
        }
        for kind, is_unread in unread.items():
            if is_unread and member.power_ratio > 0 and not unit.on and rules.kind != "battery":
                return Target(False, 0.0, kind, f"Not started until {_READINGS[kind]} is read")
            if is_unread and rises and member.power_ratio > 0 and target.setpoint_kw > 0:
                reason = f"Not raised until {_READINGS[kind]} is read"
                return Target(True, max(present_kw, 0.0), kind, reason)
        return target

    def _while_unread(self, member: Member, target: Target, live: Live) -> Target:
        """A correction for heat or the peak that cannot be judged stands, for a slot at most."""
        written = member.unit.written
        needs = {"heat": {"heat", "store"} if live.site.store else {"heat"}, "peak": {"grid"}}
        unread = needs.get(written.kind, set()) - live.signals.keys()
        recent = within(member.rules.slot, written.setpoint_at, live.now)
        if not (unread and recent and member.unit.on):
            return target
        rise_kw = target.setpoint_kw - written.setpoint_kw
        if (rise_kw if written.kind == "heat" else -rise_kw * member.power_ratio) <= 0:
            return target
        reason = f"Kept until {_READINGS[written.kind]} is read"
        wish = Target(True, written.setpoint_kw, written.kind, reason)
        return self._limited(member, wish, live.now, live.site)


_READINGS = {
    "trim": "the grid meter",
    "peak": "the grid meter",
    "limit": "the outside limit",
    "heat": "the heat and its store",
}


def _only_batteries_can_help(
    scene: Scene, targets: Mapping[str, Target], unheld: Collection[str]
) -> bool:
    """Whether a new decision would find no generator to start, and no heater to stop."""
    return any(battery.name in scene.movable for battery in scene.site.batteries) and all(
        targets[unit.name].on != unit.is_heater for unit in scene.site.units if unit.name in unheld
    )


def _heat_room_kw(live: Live, share: float, span: timedelta) -> float:
    """The heat that the site can take for that long, with its store filled to that share."""
    store, demand_kw = live.site.store, live.signals.get("heat")
    if live.site.heat_dump or demand_kw is None:
        return math.inf
    if store is None:
        return demand_kw
    if (level_kwh := live.signals.get("store")) is None:
        return math.inf
    room_kwh = max(share * store.capacity_kwh - level_kwh * store.kept(span / _HOUR), 0.0)
    return demand_kw + min(room_kwh / (span / _HOUR), store.charge_kw)
