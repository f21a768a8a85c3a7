"""The units as the daemon finds them, and what takes each out of the policy's hands."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import structlog

from adapters.modbus.readings import RunState, UnitReading, Wanted
from config.plant import GeneratorConfig
from config.schema import SiteConfig
from controller.runtime.commanding.tracking import Finding, Track, Tracker
from controller.runtime.reading.averages import OpenSlot
from controller.runtime.state.memory import SavedState
from controller.runtime.state.overrides import Requests
from controller.runtime.status import Mode
from controller.runtime.supervising.journal import Journal
from controller.scheduling.policy import LONG_AGO_SLOTS, Hold, HoldKind, UnitState

SAFE_STATE = "the site is in its safe state"
_DOUBT_LASTS = timedelta(days=1)
_LONG_REST = timedelta(days=366)

_log = structlog.get_logger(__name__)


def patience_s(config: SiteConfig) -> float:
    """How long a device may fail before it counts: one lost poll is no fault."""
    return max(60.0, 1.5 * config.control.sample_s)


class Fleet:
    def __init__(
        self, config: SiteConfig, saved: SavedState, journal: Journal, *, shadow: bool
    ) -> None:
        self._config = config
        self._saved = saved
        self._journal = journal
        self._shadow = shadow
        self._slot = timedelta(minutes=config.site.slot_minutes)
        self._patience = timedelta(seconds=patience_s(config))
        self._watching_since: datetime | None = None
        tracks = {unit.name: _carried_over(unit, saved) for unit in config.generators}
        for name, track in saved.units.items():
            if track.on and not any(track is kept for kept in tracks.values()):
                message = f"{name} has left the site file while it was on, and is not stopped"
                _log.warning("unit_removed", message=message)
        saved.units = tracks
        devices, sample_s = {each.name: each for each in config.devices}, config.control.sample_s
        self.units = {
            unit.name: Tracker(
                unit, devices[unit.device_name], saved.units[unit.name], self._slot, sample_s
            )
            for unit in config.generators
        }

    def __iter__(self) -> Iterator[Tracker]:
        return iter(self.units.values())

    def observe(
        self, readings: Mapping[str, UnitReading], now: datetime, mode: Mode
    ) -> dict[str, Finding]:
        self._watching_since = min(self._watching_since or now, now)
        in_control = not self._shadow and mode != "handed_over"
        findings = {}
        for name, unit in self.units.items():
            findings[name] = finding = unit.observe(readings[name], now, in_control=in_control)
            if finding.notice:
                self._journal.note("notice", f"unit:{name}", f"{name}: {finding.notice}", now)
        return findings

    def take_requests(self, requests: Requests, now: datetime) -> None:
        """Carry out the operator's clears, and announce overrides as they come and go."""
        saved, zone = self._saved, self._config.site.timezone
        for name, unit in self.units.items():
            key = f"unit:{name}"
            if (token := requests.clears.get(key)) and token != saved.clears.get(key):
                saved.clears[key] = token
                if unit.track.lockout:
                    self._journal.note("override", key, f"{name}: lock-out cleared", now)
                unit.track.lockout, unit.track.failed_starts = None, 0
            override = requests.override_of(unit.config, now)
            text = override.describe(zone) if override else ""
            if text != saved.overrides.get(name, ""):
                saved.overrides[name] = text
                self._journal.note("override", key, f"{name}: {text or 'override ended'}", now)

    def begin_slot(self, slot: OpenSlot) -> None:
        if slot.end - slot.start < self._slot:
            self.doubt_slots(slot.start)
        for unit in self:
            unit.track.trimmed_off = unit.track.base_unsure = False
            unit.track.base_kw = unit.track.setpoint_kw if unit.track.on else 0.0

    def doubt_slots(self, now: datetime) -> None:
        """Our slots may not be those of real time, as after a clock jump."""
        self._saved.slots_doubted_at = now

    def slots_unsure(self, now: datetime) -> bool:
        doubted_at = self._saved.slots_doubted_at
        return doubted_at is not None and now - doubted_at < _DOUBT_LASTS

    def shift(self, skipped: timedelta) -> None:
        for unit in self:
            unit.track.shift(skipped)
        for name in self._saved.missing_since:
            self._saved.missing_since[name] += skipped

    def forget_ages(self) -> None:
        for unit in self:
            unit.track.seen_at = None

    def assume_rested(self, now: datetime) -> None:
        for name, unit in self.units.items():
            unit.track = self._saved.units[name] = Track(since=now - _LONG_REST, seen_at=now)

    def kept_alive(self, now: datetime) -> dict[str, Wanted]:
        """Repeats need a fresh state, or they could start a unit that has stopped unseen."""
        return {
            name: Wanted(unit.track.on, max(unit.track.setpoint_kw, unit.config.least_kw))
            for name, unit in self.units.items()
            if unit.is_known(now)
            and not (unit.device.keep_alive_s and (unit.restarted or self._is_silent(unit, now)))
        }

    def states(
        self, start: datetime, now: datetime, mode: Mode, requests: Requests
    ) -> list[UnitState]:
        """Each unit as the policy should see it, for the slot that begins at `start`.

        Ages are rounded to whole slots. The interlock makes up what that leaves of a minimum time.
        """
        return [
            UnitState(
                on=unit.track.on,
                output_kw=unit.track.base_kw if unit.track.on else 0.0,
                age_slots=min(
                    max(math.floor(unit.track.age(start) / self._slot + 0.5), 0), LONG_AGO_SLOTS
                ),
                wanted=unit.track.on,
                delta=0.0 if unit.track.on else None,
                hold=self._hold(unit, now, mode, requests),
            )
            for unit in self
        ]

    def _hold(self, unit: Tracker, now: datetime, mode: Mode, requests: Requests) -> Hold | None:
        track = unit.track
        override = requests.override_of(unit.config, now)
        forced_off = override is not None and override.kind == "off"
        if not self._shadow and (why := self._out_of_reach(unit, now, mode, forced_off)):
            return Hold(HoldKind.EXTERNAL, why, track.setpoint_kw if track.on else 0.0)
        if track.lockout and not forced_off:
            kind = HoldKind.RETIRE if track.on else HoldKind.OUT
            return Hold(kind, f"locked out, as it {track.lockout}")
        if track.faulted:
            return Hold(HoldKind.OUT, "its controller shows a fault")
        if track.trimmed_off:
            return Hold(HoldKind.OUT, "stopped by the export trim")
        if override is not None:
            return override.hold(self._config.site.timezone)
        if mode != "safe_state":
            return None
        if track.on and self._config.control.safe_state == "hold":
            return Hold(HoldKind.SETPOINT, SAFE_STATE, track.setpoint_kw)
        return Hold(HoldKind.RETIRE, SAFE_STATE)

    def _out_of_reach(
        self, unit: Tracker, now: datetime, mode: Mode, forced_off: bool
    ) -> str | None:
        if mode == "handed_over":
            return "handed over to local control"
        if unit.track.local:
            return "in local mode"
        if forced_off:
            return None
        track = unit.track
        if not unit.is_known(now) or self._is_silent(unit, now):
            return "its state cannot be read"
        if track.write_pause_until is not None and now < track.write_pause_until:
            return "it takes no commands"
        return None

    def _is_silent(self, unit: Tracker, now: datetime) -> bool:
        heard_at = max(filter(None, (unit.track.seen_at, self._watching_since)), default=now)
        return unit.state is RunState.UNKNOWN and now - heard_at > self._patience


def _carried_over(unit: GeneratorConfig, saved: SavedState) -> Track:
    for name in (unit.name, *unit.former_names):
        if name in saved.units:
            if saved.slot is not None and name in saved.slot.units:
                saved.slot.units[unit.name] = saved.slot.units.pop(name)
            return saved.units[name]
    return Track()
