"""A fast clock that a simulated plant and the daemon share, in one process or two.

Time moves only when its driver waits. The daemon drives while it runs, so a slow machine makes a
fast run slower but never different. With no daemon, the plant drives.
"""

import fcntl
import mmap
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

CLOCK_FILE = "simulated.clock"
SIMULATED_EPOCH = "simulated"
_SIZE = 16
_TRUE_TIME, _WALL_ERROR = 0, 1


class SteppedClock:
    """Runs at most `speed` times as fast as real time. With a `path`, it resumes from that file."""

    stepped = True
    epoch = SIMULATED_EPOCH

    def __init__(self, start: datetime, speed: float = float("inf"), path: Path | None = None):
        self.speed = speed
        self._due_real_s = time.monotonic()
        self._file = -1
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
            os.ftruncate(self._file, _SIZE)
        self._seconds = memoryview(mmap.mmap(self._file, _SIZE)).cast("d")
        if not self._seconds[_TRUE_TIME]:
            self._seconds[_TRUE_TIME] = start.timestamp()

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.monotonic_s() + self._seconds[_WALL_ERROR], UTC)

    def monotonic_s(self) -> float:
        return self._seconds[_TRUE_TIME]

    def true_time(self) -> datetime:
        """The time in the simulated world, whatever the wall clock shows."""
        return datetime.fromtimestamp(self.monotonic_s(), UTC)

    def wait(self, seconds: float, interrupt: threading.Event) -> None:
        self._due_real_s = max(self._due_real_s + seconds / self.speed, time.monotonic())
        if not interrupt.wait(self._due_real_s - time.monotonic()):
            self.advance(seconds)

    def advance(self, seconds: float) -> None:
        self._seconds[_TRUE_TIME] += max(seconds, 0.0)

    def set_wall_error(self, seconds: float) -> None:
        """Make the wall clock wrong by that much, as a fault to test with."""
        self._seconds[_WALL_ERROR] = seconds

    @contextmanager
    def driving(self, *, wait: bool = True) -> Iterator[bool]:
        """Be the one process that moves the time. Without `wait`, yields False if another is."""
        if self._file < 0:
            yield True
            return
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            yield False
            return
        try:
            yield True
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)
