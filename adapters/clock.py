"""The clock that is passed to everything that needs the time."""

import threading
import time
from datetime import UTC, datetime
from typing import Protocol


class Clock(Protocol):
    """Wall time, which may jump, and a steady count of seconds, which never does."""

    @property
    def stepped(self) -> bool:
        """Whether time stands still except in `wait`, so that slow work costs none of it."""

    def now(self) -> datetime: ...

    def monotonic_s(self) -> float: ...

    def wait(self, seconds: float, interrupt: threading.Event) -> None:
        """Let that much time pass, or less if `interrupt` is set."""


class SystemClock:
    """Real time."""

    stepped = False

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic_s(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float, interrupt: threading.Event) -> None:
        interrupt.wait(max(seconds, 0.0))
