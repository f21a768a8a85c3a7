"""The daemon's time, which follows the wall clock but never goes back."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.clock import Clock

_JITTER = timedelta(seconds=2)
_WORTH_AN_ALARM = timedelta(minutes=1)
_LARGEST_LIKELY_JUMP = timedelta(days=1)
# A clock that has run steadily this long is past the correction that follows a boot.
_SETTLED_S = 3600.0
_LONGEST_DOUBT_S = 6 * 3600.0
# A board with no clock battery wakes in 1970 or 2000.
_FIRST_PLAUSIBLE_YEAR = 2001


@dataclass(frozen=True, slots=True)
class Mark:
    """A moment by both counts, stored so that a restart can tell how much time really passed."""

    at: datetime
    monotonic_s: float
    epoch: str
    agreed_s: float = 0.0
    """For how long, in this epoch, the wall clock has shown our time."""
    doubted_s: float = 0.0
    """For how long it has been too far ahead to believe."""


@dataclass(frozen=True, slots=True)
class Moment:
    now: datetime
    skipped: timedelta = timedelta()
    """How far the time jumped since the last moment without really passing."""
    after_unknown_gap: bool = False
    """The box was off, and its clock cannot say for how long."""
    steady: bool = True
    """It is the wall clock's time, and has not jumped."""
    problem: str | None = None


class SteadyTime:
    def __init__(self, clock: Clock, mark: Mark | None) -> None:
        self._clock = clock
        self.mark = mark

    def read(self, *, trust_wall: bool = False) -> Moment | None:
        """None while the clock is unset and there is no earlier time to count from.

        With `trust_wall` the operator vouches for the wall clock, and time may go back.
        """
        wall, monotonic_s = self._clock.now(), self._clock.monotonic_s()
        mark, epoch = self.mark, self._clock.epoch
        plausible = wall.year >= (1971 if self._clock.stepped else _FIRST_PLAUSIBLE_YEAR)
        agreed_s = doubted_s = 0.0
        if mark is None:
            if not plausible:
                return None
            moment = Moment(wall)
        elif mark.epoch != epoch or not 0 <= monotonic_s - mark.monotonic_s < math.inf:
            moment = Moment(max(wall, mark.at), after_unknown_gap=wall < mark.at)
        else:
            elapsed_s = monotonic_s - mark.monotonic_s
            moment = _after(mark, timedelta(seconds=elapsed_s), wall, trust_wall and plausible)
            agreed_s = mark.agreed_s + elapsed_s * (moment.now == wall)
            doubted_s = (mark.doubted_s + elapsed_s) * (moment.now < wall)
        self.mark = Mark(moment.now, monotonic_s, epoch, agreed_s, doubted_s)
        steady = not moment.skipped and abs(wall - moment.now) <= _JITTER
        return replace(moment, steady=steady, problem=_disagreement(wall, moment.now))


def _after(mark: Mark, elapsed: timedelta, wall: datetime, trusted: bool) -> Moment:
    expected = mark.at + elapsed
    error = wall - expected
    doubtful = mark.agreed_s >= _SETTLED_S and mark.doubted_s < _LONGEST_DOUBT_S
    if not trusted and abs(error) > _LARGEST_LIKELY_JUMP and (doubtful or wall < expected):
        return Moment(expected)
    if trusted or error > _JITTER:
        return Moment(wall, skipped=error)
    # At half speed, a wall clock that was set back catches up and no slot is repeated.
    return Moment(max(wall, mark.at + elapsed / 2))


def _disagreement(wall: datetime, now: datetime) -> str | None:
    if abs(now - wall) > _LARGEST_LIKELY_JUMP:
        return (
            f"the clock shows {wall:%Y-%m-%d}, but the history has reached {now:%Y-%m-%d} and we "
            "count on from there. Set the clock, or if it is right, run `chase-ems clear --clock`"
        )
    if now - wall > _WORTH_AN_ALARM:
        minutes = (now - wall).total_seconds() / 60
        return f"the clock went back {minutes:.0f} min; slots last longer until it has caught up"
    return None
