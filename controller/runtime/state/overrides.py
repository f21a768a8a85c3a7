"""What operators have asked for. Commands write the file, and the daemon only reads it."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal
from uuid import uuid4
from zoneinfo import ZoneInfo

from pydantic import Field

from adapters.ownership import as_owner_of
from config.errors import OperationError
from config.plant import GeneratorConfig
from controller.runtime.state.stored import FORMAT_VERSION, Stored, StoredFile
from controller.scheduling.policy import Hold, HoldKind

CLOCK_KEY = "clock"

OverrideKind = Literal["on", "off", "setpoint", "maintenance"]
_HOLDS = {
    "on": HoldKind.RUN,
    "off": HoldKind.OUT,
    "setpoint": HoldKind.SETPOINT,
    "maintenance": HoldKind.RETIRE,
}


@dataclass(frozen=True, slots=True)
class Override:
    kind: OverrideKind
    until: datetime | None
    """None for maintenance, which never expires."""
    note: str = ""
    setpoint_kw: float = 0.0

    def in_force(self, now: datetime) -> bool:
        return self.until is None or now < self.until

    def describe(self, zone: ZoneInfo) -> str:
        what = f"to {self.setpoint_kw:g} kW" if self.kind == "setpoint" else self.kind
        text = "in maintenance"
        if self.until is not None:
            text = f"forced {what} until {self.until.astimezone(zone):%Y-%m-%d %H:%M}"
        return f"{text} ({self.note})" if self.note else text

    def hold(self, zone: ZoneInfo) -> Hold:
        return Hold(_HOLDS[self.kind], self.describe(zone), self.setpoint_kw)


class Requests(Stored):
    overrides: dict[str, Override] = Field(default_factory=dict)
    clears: dict[str, str] = Field(default_factory=dict)
    """By alarm key, a token that is new each time the operator clears it."""

    def override_of(self, unit: GeneratorConfig, now: datetime) -> Override | None:
        for name in (unit.name, *unit.former_names):
            if (override := self.overrides.get(name)) and override.in_force(now):
                return override
        return None

    def clear(self, key: str) -> None:
        self.clears[key] = uuid4().hex

    def drop_override(self, unit: GeneratorConfig) -> None:
        for name in (unit.name, *unit.former_names):
            self.overrides.pop(name, None)


def _requests_file(state_dir: Path) -> StoredFile[Requests]:
    return StoredFile(state_dir / "overrides.json", Requests)


def read_requests(state_dir: Path) -> Requests:
    return _requests_file(state_dir).read() or Requests(version=FORMAT_VERSION)


@contextmanager
def editing_requests(state_dir: Path) -> Iterator[Requests]:
    """Change the file, taking turns with other operators."""
    state_dir.mkdir(parents=True, exist_ok=True)
    with as_owner_of(state_dir), (state_dir / "overrides.lock").open("a") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        requests = read_requests(state_dir)
        yield requests
        _requests_file(state_dir).write(requests)


class RequestWatcher:
    """The file as the daemon sees it. While it cannot be read, the last good one stands."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._path = _requests_file(state_dir).path
        self._stamp: tuple[int, int] | None = None
        self.requests = Requests(version=FORMAT_VERSION)
        self.problem: str | None = None

    def refresh(self) -> None:
        try:
            found = self._path.stat() if self._path.exists() else None
            stamp = found and (found.st_ino, found.st_ctime_ns)
            if stamp != self._stamp or self.problem:
                self.requests = read_requests(self._state_dir)
            self._stamp, self.problem = stamp, None
        except (OperationError, OSError) as error:
            self.problem = f"the overrides are unknown: {error}. Repair or remove the file"
