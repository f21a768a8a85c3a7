"""The clock that is passed to everything that needs the time."""

import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol
from uuid import uuid4

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Clock(Protocol):
    """Wall time, which may jump, and a steady count of seconds, which never does."""

    @property
    def stepped(self) -> bool:
        """Whether time stands still except in `wait`, so that slow work costs none of it."""

    @property
    def epoch(self) -> str:
        """Readings of `monotonic_s` can be compared, across processes, while this is the same."""

    def now(self) -> datetime: ...

    def monotonic_s(self) -> float: ...

    def wait(self, seconds: float, interrupt: threading.Event) -> None:
        """Let that much time pass, or less if `interrupt` is set."""


class SystemClock:
    """Real time."""

    stepped = False

    def __init__(self) -> None:
        self.epoch = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else uuid4().hex

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic_s(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float, interrupt: threading.Event) -> None:
        interrupt.wait(max(seconds, 0.0))
