"""A feed's recent values on disk, so that a restart needs no network."""

import hashlib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import structlog
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from adapters.files.intervals import Intervals
from adapters.files.output import write_atomically
from config.errors import InputError, OperationError
from config.text import read_bytes

KEPT_DAYS = 7
_AHEAD_S = 10 * 86_400

_log = structlog.get_logger()
_Seconds = Annotated[int, Field(ge=0, lt=2**40)]


class _Stored(BaseModel):
    key: str
    series: dict[str, list[tuple[_Seconds, _Seconds, FiniteFloat]]] = {}
    quiet_until_s: FiniteFloat = 0.0
    """Until when the service asked not to be called, in Unix seconds."""


class FeedCache:
    """Named series. `identity` tells one feed's values from those of another zone or currency."""

    def __init__(self, path: Path, identity: str, kept_days: int = KEPT_DAYS):
        self._path, self._behind_s = path, (kept_days + 1) * 86_400
        self._key = hashlib.sha256(identity.encode()).hexdigest()
        self.problem: str | None = None
        self._on_disk = self._load()
        self._touched = False
        self.quiet_until_s = self._on_disk.quiet_until_s
        self._series = {name: _intervals(rows) for name, rows in self._on_disk.series.items()}

    def __getitem__(self, name: str) -> Intervals:
        return self._series.get(name) or Intervals.empty()

    def add(self, series: Mapping[str, Intervals], now: datetime) -> None:
        """Take the values near `now`. Old ones go only when new ones come, whatever the clock."""
        for name, values in series.items():
            if len(new := self._near(values.known(), now)):
                self._series = {**self._series, name: self._near(self[name].overlaid(new), now)}
                self._touched = True

    def keep_quiet(self, until_s: float) -> None:
        self.quiet_until_s, self._touched = until_s, True

    def save(self) -> None:
        """Write to disk, if anything has changed."""
        if not (self._touched or self.problem):
            return
        self._touched = False
        series = {name: _rows(values) for name, values in self._series.items()}
        stored = _Stored(key=self._key, series=series, quiet_until_s=self.quiet_until_s)
        if stored == self._on_disk and not self.problem:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, stored.model_dump_json())
        except (OSError, InputError, OperationError) as error:
            self._report(f"the cache cannot be saved, so a restart would lose it: {error}")
        else:
            self._on_disk, self.problem = stored, None

    def _load(self) -> _Stored:
        nothing = _Stored(key=self._key)
        try:
            if not self._path.exists():
                return nothing
            stored = _Stored.model_validate_json(read_bytes(self._path, limit_mb=10))
        except (OSError, InputError, ValidationError):
            self._report(f"the cache {self._path} is damaged or unreadable, and is started afresh")
            return nothing
        return stored if stored.key == self._key else nothing

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            _log.warning("feed_cache_failed", problem=problem)
        self.problem = problem

    def _near(self, values: Intervals, now: datetime) -> Intervals:
        since_s, until_s = now.timestamp() - self._behind_s, now.timestamp() + _AHEAD_S
        return values.where((values.end_s > since_s) & (values.start_s < until_s))


def _rows(values: Intervals) -> list[tuple[int, int, float]]:
    columns = (values.start_s.tolist(), values.end_s.tolist(), values.values.tolist())
    return list(zip(*columns, strict=True))


def _intervals(rows: list[tuple[int, int, float]]) -> Intervals:
    start_s, end_s, values = np.array(sorted(rows), dtype=float).reshape(-1, 3).T
    return Intervals(start_s.astype(np.int64), end_s.astype(np.int64), values)
