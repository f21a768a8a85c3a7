"""A time limit shared among many solves."""

from collections.abc import Callable

_MOST_AT_ONCE = 0.85
"""The rest is kept for turning a solve that was cut short into a schedule."""


class Budget:
    """With a clock, time that one solve leaves goes to the next. Without one it is lost."""

    def __init__(self, seconds: float, clock: Callable[[], float] | None = None) -> None:
        self._clock = clock
        self._given_s = 0.0
        self._end_s = self._now_s() + seconds

    def for_solve(self, share: float) -> float:
        """Seconds for one solve: most of what is left, or without a clock that share of it."""
        return self._take(_MOST_AT_ONCE if self._clock else share)

    def give_back(self, seconds: float) -> None:
        """What a solve is known to have left."""
        self._given_s -= max(seconds, 0.0)

    def part(self, share: float) -> "Budget":
        return Budget(self._take(share), self._clock)

    @property
    def left_s(self) -> float:
        return max(self._end_s - self._now_s(), 0.0)

    def allows(self, seconds: float) -> bool:
        """Whether time is left for a step, which without a clock is taken to last so long."""
        self._given_s += seconds
        return self.left_s > 0

    def _take(self, share: float) -> float:
        seconds = share * self.left_s
        self._given_s += seconds
        return seconds

    def _now_s(self) -> float:
        return self._clock() if self._clock else self._given_s
