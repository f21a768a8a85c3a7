"""The plant as a policy should see it: real states and levels, and what is out of its hands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.modbus.readings import RunState
from config.schema import SiteConfig
from controller.history.records import OUTSIDE_LIMIT, SAFE_STATE, TRIMMED_OFF, CommandKind
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.unit import Bar, Phase
from controller.runtime.commanding.writing import must_not_run
from controller.runtime.correcting.sharing import shares_kw
from controller.runtime.reading.metering import Meter
from controller.runtime.state.memory import LOCKED_OUT
from controller.runtime.state.overrides import Override
from controller.runtime.status import Mode
from controller.scheduling.model import Site
from controller.scheduling.policy import (
    LONG_AGO_SLOTS,
    BatteryState,
    Hold,
    Holdable,
    HoldKind,
    State,
    UnitState,
    with_holds,
)
from controller.site import scheduling_site

_HOLDS = {
    "on": HoldKind.RUN,
    "off": HoldKind.OUT,
    "setpoint": HoldKind.SETPOINT,
    "maintenance": HoldKind.RETIRE,
}
# A limit that moves by less than this share of the site's output calls for no new decision.
_LIMIT_STEP = 0.05
_LEAST_CAP_SHARE = 0.01


@dataclass(frozen=True, slots=True)
class Situation:
    state: State
    holds: Mapping[str, Hold | None]
    """By machine, the one in force."""
    kinds: Mapping[str, CommandKind]
    """What a command under that hold is."""
    caps_kw: dict[str, float]
    """Machines that cannot reach their full output. A battery's is negative for its charging."""
    limit_kw: float | None
    store_known: bool

    def capped(self, site: Site) -> Site:
        units = tuple(
            unit
            if (cap_kw := self.caps_kw.get(unit.name)) is None
            else replace(unit, capacity_kw=cap_kw, min_kw=min(unit.min_kw, cap_kw))
            for unit in site.units
        )
        batteries = []
        for battery in site.batteries:
            if (cap_kw := self.caps_kw.get(battery.name)) is None:
                batteries.append(battery)
            elif cap_kw < 0:
                batteries.append(replace(battery, charge_kw=-cap_kw))
            else:
                batteries.append(replace(battery, discharge_kw=cap_kw))
        return replace(site, units=units, batteries=tuple(batteries))


class Surveyor:
    def __init__(self, config: SiteConfig, fleet: Fleet, meter: Meter, *, shadow: bool) -> None:
        self._config, self._fleet, self._meter, self._shadow = config, fleet, meter, shadow
        self._slot = timedelta(minutes=config.site.slot_minutes)
        self._sources = [member for member in fleet if member.power_ratio > 0]
        self.full_kw = sum(member.rules.most_kw for member in self._sources)
        """All that generators and batteries can make."""
        self._costs = {unit.name: unit.cost_per_kwh for unit in scheduling_site(config).units}
        self._limit_kw: float | None = None

    def situation(
        self,
        start: datetime,
        now: datetime,
        mode: Mode,
        store_kwh: float | None,
        limit_kw: float | None,
    ) -> Situation:
        """For the slot that begins at `start`."""
        own = {member.name: self._own_hold(member, now, mode) for member in self._fleet}
        caps_kw = {m.name: kw for m in self._fleet if (kw := _stuck_cap_kw(m)) is not None}
        if (planned_kw := self._planned_limit_kw(limit_kw)) is not None:
            self._share_out(planned_kw, own, caps_kw)
        units, batteries, holds, kinds = [], [], {}, {}
        for member in self._fleet:
            first, kind = own[member.name] or (None, "override")
            listed = [self._booked(each, start, now) for each in member.overrides]
            if first is None and member.override is None and mode == "safe_state":
                first, kind = self._safe_hold(member), "protection"
            found: UnitState | BatteryState
            if member.rules.kind == "battery":
                found = BatteryState(member.level_kwh or 0.0)
                batteries.append(found := _held(found, first, listed))
            else:
                found = self._unit_state(member, start, caps_kw.get(member.name, math.inf))
                units.append(found := _held(found, first, listed))
            holds[member.name], kinds[member.name] = found.hold, kind
        state = State(
            tuple(units),
            store_kwh=store_kwh or 0.0,
            batteries=tuple(batteries),
            peaks=self._meter.peaks(start),
            day=start.astimezone(self._config.site.timezone).toordinal(),
        )
        return Situation(state, holds, kinds, caps_kw, planned_kw, store_kwh is not None)

    def _unit_state(self, member: Member, start: datetime, cap_kw: float) -> UnitState:
        """Ages are rounded to whole slots. The interlock makes up the rest of a minimum time."""
        unit = member.unit
        age_slots = min(max(math.floor(unit.age(start) / self._slot + 0.5), 0), LONG_AGO_SLOTS)
        return UnitState(
            on=unit.on,
            output_kw=min(unit.ramp.base_kw, cap_kw) if unit.on else 0.0,
            age_slots=LONG_AGO_SLOTS if unit.on and not unit.owed_run else age_slots,
            wanted=unit.on and unit.owed_run,
            delta=0.0 if unit.on and unit.owed_run else None,
            starts_today=unit.starts_on(member.rules.day(start)) + (unit.phase is Phase.STARTING),
            run_hours=round(unit.use.run_hours, 2),
        )

    def _own_hold(
        self, member: Member, now: datetime, mode: Mode
    ) -> tuple[Hold, CommandKind] | None:
        """What the plant itself imposes, which outranks the overrides."""
        unit, battery = member.unit, member.rules.kind == "battery"
        if not self._shadow and (why := self._out_of_reach(member, now, mode)):
            output_kw = 0.0 if battery or not unit.on else unit.setpoint_kw
            return Hold(HoldKind.EXTERNAL, why, output_kw), "protection"
        if unit.lockout:
            return Hold(HoldKind.OUT, LOCKED_OUT + unit.lockout), "protection"
        if unit.shown.state is RunState.FAULTED:
            return Hold(HoldKind.OUT, "its controller shows a fault"), "protection"
        if unit.trimmed_off:
            return Hold(HoldKind.OUT, TRIMMED_OFF), "trim"
        if member.override and not self._shadow and unit.on and must_not_run(unit, member.bar):
            why = member.override.describe(self._config.site.timezone, now)
            return (Hold(HoldKind.OUT, why), "override") if member.bar is not Bar.OFF else None
        if battery and (member.level_kwh is None or self._is_unlevelled(member, now)):
            return Hold(HoldKind.RETIRE, "its level cannot be read"), "protection"
        return None

    def _is_unlevelled(self, member: Member, now: datetime) -> bool:
        return self._fleet.is_overdue(member.level_at, member, now)

    def _out_of_reach(self, member: Member, now: datetime, mode: Mode) -> str | None:
        unit = member.unit
        if mode == "handed_over":
            return "handed over to local control"
        if unit.shown.local:
            return "in local mode"
        if member.bar is Bar.OFF:
            return None
        if unit.phase is Phase.UNASKED and unit.failed_stops:
            return "it runs on a request that is not ours"
        if self._fleet.is_silent(member, now) and not (member.bar and member.is_known(now)):
            return "its state cannot be read"
        if (unit.is_paused(now) or member.is_on_probation) and not member.bar:
            return "it takes no commands"
        return None

    def _safe_hold(self, member: Member) -> Hold:
        holding = self._config.control.safe_state == "hold" and member.rules.kind != "battery"
        if member.unit.on and holding:
            return Hold(HoldKind.SETPOINT, SAFE_STATE, member.unit.setpoint_kw)
        return Hold(HoldKind.RETIRE, SAFE_STATE)

    def _booked(self, override: Override, start: datetime, now: datetime) -> Hold:
        """It takes every slot that it touches, but none before it is due."""
        first, end = 0, None
        if override.start is not None and now < override.start:
            first = max((override.start - start) // self._slot, 1)
        if override.until is not None:
            end = max(math.ceil((override.until - start) / self._slot), 1)
        why = override.describe(self._config.site.timezone, override.start or now)
        return Hold(_HOLDS[override.kind], why, override.setpoint_kw, first, end)

    def _planned_limit_kw(self, limit_kw: float | None) -> float | None:
        before_kw = self._limit_kw
        if None in (limit_kw, before_kw) or (
            abs((limit_kw or 0.0) - (before_kw or 0.0)) > _LIMIT_STEP * self.full_kw
        ):
            self._limit_kw = limit_kw
        return self._limit_kw

    def _share_out(
        self,
        limit_kw: float,
        own: dict[str, tuple[Hold, CommandKind] | None],
        caps_kw: dict[str, float],
    ) -> None:
        """The plan takes an outside limit to last, and leaves out generators that do not fit."""
        asked_kw, left_kw = {}, limit_kw
        for member in self._sources:
            if member.rules.kind == "battery":
                if member.rules.most_kw > limit_kw:
                    caps_kw[member.name] = max(limit_kw, _LEAST_CAP_SHARE * member.rules.size_kw)
            elif held := own[member.name]:
                left_kw -= held[0].output_kw
            elif member.unit.on or not member.bar:
                asked_kw[member] = caps_kw.get(member.name, member.rules.most_kw)
        shares = shares_kw(left_kw, asked_kw, self._costs)
        for member, most_kw in asked_kw.items():
            if not shares.get(member.name):
                own[member.name] = Hold(HoldKind.OUT, OUTSIDE_LIMIT), "limit"
            elif shares[member.name] < most_kw:
                caps_kw[member.name] = shares[member.name]


def _held(state: Holdable, first: Hold | None, listed: list[Hold]) -> Holdable:
    return with_holds(state, [first] if first else listed) if first or listed else state


def _stuck_cap_kw(member: Member) -> float | None:
    if (stuck_kw := member.unit.stuck_kw) is None:
        return None
    return math.copysign(max(abs(stuck_kw), _LEAST_CAP_SHARE * member.rules.size_kw), stuck_kw)
