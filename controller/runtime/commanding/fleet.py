"""The units of the site, each with its state machine, and the operators' requests to them."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from adapters.modbus.readings import Good, RunState, UnitReading
from config.machines import BatteryConfig
from config.schema import SiteConfig
from controller.runtime.commanding.following import Seen
from controller.runtime.commanding.machine import Event, Happened, Jumped, step
from controller.runtime.commanding.rules import MachineConfig, Rules, rules_for
from controller.runtime.commanding.unit import (
    Bar,
    Control,
    Phase,
    Request,
    Shown,
    Step,
    Target,
    Unit,
    within,
)
from controller.runtime.reading.averages import OpenSlot
from controller.runtime.state.memory import SavedState
from controller.runtime.state.overrides import Override, Requests
from controller.runtime.supervising.journal import Journal

_DOUBT_LASTS = timedelta(days=1)
_PROBE_SHARE = 0.02
_LONG_REST = timedelta(days=366)
# For events that do not ask the time, and may come before it is known.
_NO_TIME = datetime.fromtimestamp(0, UTC)


class Member:
    """A generator, heater or battery. Its state lives in the daemon's saved state."""

    def __init__(self, config: MachineConfig, rules: Rules, units: dict[str, Unit]) -> None:
        self.name, self.config, self.rules = config.name, config, rules
        self._units = units
        self.power_ratio = 1.0 if isinstance(config, BatteryConfig) else config.power_ratio
        self.level_kwh: float | None = None
        self.level_at: datetime | None = None
        """A battery's last good level, and when it was read."""
        self.overrides: list[Override] = []
        """Those in force and those booked, the strictest first."""
        self.override: Override | None = None
        self.bar: Bar | None = None

    @property
    def unit(self) -> Unit:
        return self._units[self.name]

    @property
    def state(self) -> RunState:
        shown = self.unit.shown
        return shown.state if shown.fresh else RunState.UNKNOWN

    @property
    def power_kw(self) -> float | None:
        return self.unit.shown.power_kw

    @property
    def output_kw(self) -> float:
        """As measured, or else as it was told."""
        return self.unit.setpoint_kw if self.power_kw is None else self.power_kw

    def probe(self, now: datetime) -> Target | None:
        """A battery that refused commands must take a small one before a plan counts on it."""
        if not self.is_on_probation or self.unit.is_paused(now) or self.bar or self.unit.lockout:
            return None
        probe_kw = _PROBE_SHARE * (self.rules.most_kw if self.level_kwh else self.rules.least_kw)
        return Target(True, probe_kw, "protection", "trying whether it takes commands again")

    @property
    def is_on_probation(self) -> bool:
        refusals = self.unit.refusals
        return self.rules.kind == "battery" and bool(refusals and refusals.pause_until)

    @property
    def is_laid_up(self) -> bool:
        """It may not start, and was last seen off load with no start of ours standing."""
        unit = self.unit
        at_rest = unit.phase is Phase.RESTING and unit.written.request is Request.NONE
        return at_rest and self.rules.kind != "battery" and bool(self.bar or unit.lockout)

    def take(self, event: Event, now: datetime) -> Step:
        taken = step(self.unit, event, self.rules, now)
        self._units[self.name] = taken.unit
        return taken

    def is_known(self, now: datetime) -> bool:
        return within(self.rules.slot, self.unit.shown.at, now)


class Fleet:
    def __init__(self, config: SiteConfig, saved: SavedState, journal: Journal) -> None:
        self._config, self._saved, self._journal = config, saved, journal
        self._slot = timedelta(minutes=config.site.slot_minutes)
        self._watching_since: datetime | None = None
        self._is_new = saved.mark is None
        self._put_off: set[str] = set()
        self.renamed = saved.carry_over(config)
        """By name, the one that a unit had when the state was stored."""
        devices = {device.name: device for device in config.devices}
        self.members = {
            each.name: Member(each, rules_for(each, devices[each.device_name], config), saved.units)
            for each in config.machines
        }
        self._tell_all(Happened.RESTARTED)

    def __iter__(self) -> Iterator[Member]:
        return iter(self.members.values())

    def observe(
        self, readings: Mapping[str, UnitReading], control: Control, now: datetime
    ) -> dict[str, Step]:
        self._watching_since = min(self._watching_since or now, now)
        steps = {}
        for name, member in self.members.items():
            before, reading = member.unit, readings[name]
            steps[name] = seen = member.take(Seen(reading, control), now)
            if isinstance(reading.level_kwh, Good):
                member.level_kwh, member.level_at = reading.level_kwh.value, now
            if seen.notice:
                self._journal.note("notice", f"unit:{name}", f"{name}: {seen.notice}", now)
            if (before.phase, before.lockout) != (seen.unit.phase, seen.unit.lockout):
                self._journal.unsaved = True
        return steps

    def take_overrides(self, requests: Requests, now: datetime) -> None:
        """They are announced as they come and go."""
        saved, zone = self._saved, self._config.site.timezone
        for name, member in self.members.items():
            member.overrides = requests.overrides_of(name, now)
            in_force = (each for each in member.overrides if each.in_force(now))
            member.override = override = next(in_force, None)
            member.bar = Bar(override.kind) if override and override.kind in tuple(Bar) else None
            text = override.describe(zone, now) if override else ""
            if text != saved.overrides.get(name, ""):
                saved.overrides[name] = text
                message = f"{name}: {text or 'override ended'}"
                self._journal.note("override", f"unit:{name}", message, now)
        for service in requests.services:
            if service.token not in saved.services:
                saved.services.append(service.token)
                message = f"{service.unit}: serviced" + (service.note and f" ({service.note})")
                self._journal.note("service", f"unit:{service.unit}", message, min(service.at, now))

    def take_clears(self, requests: Requests, now: datetime) -> None:
        """After a poll. One that meets a fault gets another, which may show the fault's reset."""
        saved = self._saved
        for name, member in self.members.items():
            key = f"unit:{name}"
            if not (token := requests.clears.get(key)) or token == saved.clears.get(key):
                continue
            if member.unit.shown.state is RunState.FAULTED and token not in self._put_off:
                self._put_off.add(token)
                continue
            saved.clears[key], self._journal.unsaved = token, True
            # A state that is new cannot tell which clears were carried out long ago.
            if not self._is_new and (notice := member.take(Happened.CLEARED, now).notice):
                self._journal.note("override", key, f"{name}: {notice}", now)
        self._is_new = False

    def is_silent(self, member: Member, now: datetime) -> bool:
        """Whether its state has been unreadable for longer than a lost poll explains."""
        if not member.is_known(now):
            return True
        return not member.unit.shown.fresh and self.is_overdue(member.unit.shown.at, member, now)

    def is_overdue(self, heard_at: datetime | None, member: Member, now: datetime) -> bool:
        since = max(filter(None, (heard_at, self._watching_since)), default=now)
        return now - since > member.rules.patience

    def begin_slot(self, slot: OpenSlot) -> None:
        if slot.end - slot.start < self._slot:
            self.doubt_slots(slot.start)
        self._tell_all(Happened.SLOT_BEGAN)

    def doubt_slots(self, now: datetime) -> None:
        """Our slots may not be those of real time, as after a clock jump."""
        self._saved.slots_doubted_at = now

    def slots_unsure(self, now: datetime) -> bool:
        doubted_at = self._saved.slots_doubted_at
        return doubted_at is not None and now - doubted_at < _DOUBT_LASTS

    def shift(self, skipped: timedelta) -> None:
        if not skipped:
            return
        self._tell_all(Jumped(skipped))
        for name in self._saved.missing_since:
            self._saved.missing_since[name] += skipped

    def forget_ages(self) -> None:
        self._tell_all(Happened.UNKNOWN_GAP)

    def assume_rested(self, now: datetime) -> None:
        for name in self.members:
            self._saved.units[name] = Unit(Phase.RESTING, now - _LONG_REST, shown=Shown(at=now))

    def _tell_all(self, event: Jumped | Happened) -> None:
        for member in self:
            member.take(event, _NO_TIME)
