"""A time limit shared among many solves."""

from collections.abc import Callable


class Budget:
    """With a clock, time that one solve leaves goes to the next. Without one it is lost."""

    def __init__(self, seconds: float, clock: Callable[[], float] | None = None) -> None:
        self._clock = clock
        self._given_s = 0.0
        self._end_s = self._now_s() + seconds

    def take(self, share: float) -> float:
        """That share of the seconds that are left."""
        seconds = share * max(self._end_s - self._now_s(), 0.0)
        self._given_s += seconds
        return seconds

    def part(self, share: float) -> "Budget":
        return Budget(self.take(share), self._clock)

    def _now_s(self) -> float:
        return self._clock() if self._clock else self._given_s
