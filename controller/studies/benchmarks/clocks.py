"""The clocks on which a benchmark runs the daemon."""

from datetime import datetime, timedelta

from adapters.clock import SystemClock

FAST = "fast"


class ShiftedClock(SystemClock):
    """Real time on another date, so that nobody has to wait for midnight."""

    def __init__(self, shift_s: float) -> None:
        super().__init__()
        self.shift_s = shift_s

    def now(self) -> datetime:
        return super().now() + timedelta(seconds=self.shift_s)
