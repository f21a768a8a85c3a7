"""What operators have asked for. Commands write the file, and the daemon only reads it."""

import fcntl
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self
from uuid import uuid4
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr

from adapters.ownership import as_owner_of
from config.errors import OperationError
from config.schema import SiteConfig
from controller.runtime.state.identity import all_names, places_of
from controller.runtime.state.memory import SavedState, state_file
from controller.runtime.state.stored import FORMAT_VERSION, DamagedFileError, Stored, StoredFile

CLOCK_KEY = "clock"

OverrideKind = Literal["on", "off", "setpoint", "maintenance"]
_STRICTEST_FIRST = ("off", "maintenance", "setpoint", "on")
_EARLIEST, _LATEST = datetime(1970, 1, 2, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Override:
    kind: OverrideKind
    until: datetime | None
    """None if it never expires."""
    note: str = ""
    setpoint_kw: float = 0.0
    start: datetime | None = None
    """When it begins, if it was booked."""

    def __post_init__(self) -> None:
        if not math.isfinite(self.setpoint_kw):
            raise ValueError("setpoint_kw is not a number")

    def has_ended(self, now: datetime) -> bool:
        return self.until is not None and now >= self.until

    def in_force(self, now: datetime) -> bool:
        return (self.start is None or self.start <= now) and not self.has_ended(now)

    def describe(self, zone: ZoneInfo, now: datetime | None = None) -> str:
        """Once it is `now` in force, its beginning is left out."""
        what = f"to {self.setpoint_kw:g} kW" if self.kind == "setpoint" else self.kind
        text = "in maintenance" if self.kind == "maintenance" else f"forced {what}"
        if self.start is not None and (now is None or now < self.start):
            text += f" from {self.start.astimezone(zone):%Y-%m-%d %H:%M}"
        if self.until is not None:
            text += f" until {self.until.astimezone(zone):%Y-%m-%d %H:%M}"
        return f"{text} ({self.note})" if self.note else text


@dataclass(frozen=True, slots=True)
class ServiceDone:
    unit: str
    at: datetime
    note: str = ""
    token: str = field(default_factory=lambda: uuid4().hex)


class Requests(Stored):
    """A unit is named as the site file now names it, and found under its earlier names too."""

    overrides: dict[str, Override] = Field(default_factory=dict)
    clears: dict[str, str] = Field(default_factory=dict)
    """By alarm key, a token that is new each time the operator clears it."""
    booked: dict[str, list[Override]] = Field(default_factory=dict)
    """Further overrides, each with a start."""
    services: list[ServiceDone] = Field(default_factory=list)
    places: dict[str, str] = Field(default_factory=dict)
    """Where on the wire each name's machine was when it was given an override."""
    _names: dict[str, tuple[str, ...]] = PrivateAttr(default_factory=dict)
    _present: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def unplaced(self) -> set[str]:
        """The names whose overrides were written by hand, or by version 1."""
        return {*self.overrides, *self.booked} - self.places.keys()

    def for_site(self, config: SiteConfig, saved: SavedState) -> Self:
        """A time that someone wrote without a zone is site time."""
        zone = config.site.timezone

        def placed(override: Override) -> Override:
            start, until = override.start, override.until
            return replace(
                override, start=start and _aware(start, zone), until=until and _aware(until, zone)
            )

        self.overrides = {name: placed(each) for name, each in self.overrides.items()}
        self.booked = {name: [*map(placed, listed)] for name, listed in self.booked.items()}
        self.services = [replace(each, at=_aware(each.at, zone)) for each in self.services]
        pinned = {name: at for name, at in saved.pinned.items() if name in self.unplaced}
        self._names = all_names(config, saved.known_places(config), pinned, self.places)
        self._present = places_of(config)
        return self

    def overrides_of(self, unit: str, now: datetime) -> list[Override]:
        """Those in force or to come. Where they overlap, the first counts."""
        if not (self.overrides or self.booked):
            return []
        standing = (each for each in reversed(self._all_of(unit)) if not each.has_ended(now))
        return sorted(standing, key=lambda each: _STRICTEST_FIRST.index(each.kind))

    def override_of(self, unit: str, now: datetime) -> Override | None:
        return next((each for each in self.overrides_of(unit, now) if each.in_force(now)), None)

    def strays(self, now: datetime) -> list[str]:
        """The names that have an override, and are no machine's."""
        known = {name for names in self._names.values() for name in names}
        unknown = sorted({*self.overrides, *self.booked} - known)
        return [n for n in unknown if not all(each.has_ended(now) for each in self._under(n))]

    def put(self, unit: str, overrides: list[Override]) -> None:
        """Replace all that the unit has. At most one of them is without a start."""
        # After a rename, one entry may hold two machines. Each gets its own, so that neither is
        # freed with the other.
        own = {name: self._all_of(name) for name in self._names} | {unit: overrides}
        for name in [each for machine in own for each in self._names_of(machine)]:
            self.overrides.pop(name, None)
            self.booked.pop(name, None)
            self.places.pop(name, None)
        self._names = {name: (name,) for name in self._names}
        for name, listed in own.items():
            for override in listed:
                if override.start is None and name not in self.overrides:
                    self.overrides[name] = override
                else:
                    self.booked.setdefault(name, []).append(override)
            if listed and name in self._present:
                self.places[name] = self._present[name]

    def end_overrides(self, unit: str, now: datetime) -> None:
        """Those in force. What is booked for later stays."""
        self.put(unit, [each for each in self.overrides_of(unit, now) if not each.in_force(now)])

    def clear(self, key: str) -> None:
        self.clears[key] = uuid4().hex

    def _names_of(self, unit: str) -> tuple[str, ...]:
        return self._names.get(unit, (unit,))

    def _all_of(self, unit: str) -> list[Override]:
        return [each for name in self._names_of(unit) for each in self._under(name)]

    def _under(self, name: str) -> list[Override]:
        first = self.overrides.get(name)
        return [*([first] if first else []), *self.booked.get(name, ())]


def _aware(moment: datetime, zone: ZoneInfo) -> datetime:
    return min(max(moment if moment.tzinfo else moment.replace(tzinfo=zone), _EARLIEST), _LATEST)


def _requests_file(state_dir: Path) -> StoredFile[Requests]:
    return StoredFile(state_dir / "overrides.json", Requests, edited=True)


def read_requests(config: SiteConfig, saved: SavedState | None = None) -> Requests:
    state_dir = config.storage.state_dir
    try:
        requests = _requests_file(state_dir).read() or Requests(version=FORMAT_VERSION)
    except DamagedFileError as damage:
        advice = "Repair the file, or remove it and give each override again"
        raise DamagedFileError(f"{damage}. {advice}") from damage
    # The daemon has an alarm for a damaged state, which must not block a stop.
    with suppress(DamagedFileError):
        saved = saved or state_file(state_dir).read()
    return requests.for_site(config, saved or SavedState(version=FORMAT_VERSION))


@contextmanager
def editing_requests(config: SiteConfig) -> Iterator[Requests]:
    """Change the file, taking turns with other operators."""
    state_dir = config.storage.state_dir
    state_dir.mkdir(parents=True, exist_ok=True)
    with as_owner_of(state_dir), (state_dir / "overrides.lock").open("a") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        requests = read_requests(config)
        yield requests
        _requests_file(state_dir).write(requests)


class RequestWatcher:
    """The file as the daemon sees it. While it cannot be read, the last good one stands."""

    def __init__(self, config: SiteConfig, saved: SavedState) -> None:
        self._config, self._saved = config, saved
        self._path = _requests_file(config.storage.state_dir).path
        self._stamp: tuple[int, int] | None = None
        self.requests = Requests(version=FORMAT_VERSION)
        self.problem: str | None = None

    def refresh(self) -> bool:
        """Whether there is news."""
        try:
            found = self._path.stat() if self._path.exists() else None
            stamp = found and (found.st_ino, found.st_ctime_ns)
            if changed := stamp != self._stamp or self.problem is not None:
                self.requests = read_requests(self._config, self._saved)
                self._saved.pin(self.requests.unplaced)
            self._stamp, self.problem = stamp, None
        except (OperationError, OSError) as error:
            self.problem = f"the overrides are unknown: {error}"
            return False
        return changed
