"""The time axis that a report's plots share, and values drawn along it as SVG paths."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from adapters.local_time import day_start
from controller.reports.wording import Document
from controller.scheduling.model import Bools, Floats

# Paths are drawn in a square of this side, which the page stretches to its width.
SIDE = 1000
_MOST_DAYS_BY_SLOT = 10
_MOST_TICKS = 9


@dataclass(frozen=True, slots=True)
class Tick:
    percent: float
    label: str


class TimeAxis:
    """One step for each slot, or for each day if there are too many slots to tell apart."""

    def __init__(self, document: Document) -> None:
        series = document["series"]
        self._zone = ZoneInfo(document["timezone"])
        self._hours = np.array(series["hours"])
        starts = np.array([_seconds(time) for time in series["time"]])
        ends = starts + self._hours * 3600
        self._start, self._end = float(starts[0]), float(ends[-1])
        if document["kind"] in ("day", "week"):
            self._start = _seconds(document["from"])
            self._end = max(_seconds(document["to"]), self._end)
        self.by_day = self._end - self._start > _MOST_DAYS_BY_SLOT * 86400
        keys = np.array([time[:10] if self.by_day else time for time in series["time"]])
        self._firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        self._left = self._x(starts[self._firsts])
        self._right = self._x(np.maximum.reduceat(ends, self._firsts))

    def means(self, by_slot: Sequence[float | None] | Floats) -> Floats:
        """By step. None, for a unit that was not there, counts as nothing."""
        energy = np.nan_to_num(np.array(by_slot, dtype=float)) * self._hours
        return np.add.reduceat(energy, self._firsts) / np.add.reduceat(self._hours, self._firsts)

    def highest(self, by_slot: Sequence[float | None] | Floats) -> Floats:
        return np.maximum.reduceat(np.nan_to_num(np.array(by_slot, dtype=float)), self._firsts)

    def steps(self, heights: Floats, floor: float | None = None) -> str:
        """A stepped line, broken at gaps in the data. With a `floor`, the area down to it."""
        path = []
        for run in self._runs(np.ones(len(heights), dtype=bool)):
            path.append(
                f"M{self._left[run[0]]:g} {heights[run[0]] if floor is None else floor:.0f}"
            )
            path += [f"V{heights[step]:.0f}H{self._right[step]:g}" for step in run]
            if floor is not None:
                path.append(f"V{floor:.0f}Z")
        return "".join(path)

    def curve(self, first: float, heights: Floats) -> str:
        """A line through each step's end, level across gaps in the data."""
        points = zip(self._left, self._right, heights, strict=True)
        return f"M{self._left[0]:g} {first:.0f}" + "".join(
            f"H{left:g}L{right:g} {height:.0f}" for left, right, height in points
        )

    def running_sum(self, by_slot: Floats) -> Floats:
        return np.cumsum(np.add.reduceat(by_slot, self._firsts))

    def bands(self, chosen: Bools) -> str:
        """Full-height rectangles over the chosen steps."""
        return "".join(
            f"M{self._left[run[0]]:g} 0H{self._right[run[-1]]:g}V{SIDE}H{self._left[run[0]]:g}Z"
            for run in self._runs(chosen)
        )

    def ticks(self) -> list[Tick]:
        first, last = (datetime.fromtimestamp(s, UTC) for s in (self._start, self._end))
        moments = [(at, label) for at, label in self._marks(first, last) if first <= at < last]
        stride = max(math.ceil(len(moments) / _MOST_TICKS), 1)
        return [
            Tick(round(100 * ((at - first) / (last - first)), 2), label)
            for at, label in moments[::stride]
        ]

    def _marks(self, first: datetime, last: datetime) -> Iterator[tuple[datetime, str]]:
        days = (last - first) / timedelta(days=1)
        day = first.astimezone(self._zone).date()
        if days <= 2:
            every = 1 if days < 0.4 else 3 if days < 1.1 else 6
            for hour in range(3 * 24 + 1):
                at = day_start(day, self._zone) + timedelta(hours=hour)
                if (local := at.astimezone(self._zone)).hour % every == 0:
                    dated = days > 1.1 and not local.hour
                    yield at, f"{local.day} {local:%b}" if dated else f"{local:%H:%M}"
            return
        for date in (day + timedelta(days=offset) for offset in range(math.ceil(days) + 1)):
            if days <= 92:
                yield day_start(date, self._zone), f"{date.day} {date:%b}"
            elif date.day == 1 and (days <= 3 * 366 or date.month == 1):
                pattern = "%Y" if date.month == 1 else "%b" if days <= 366 else "%b %y"
                yield day_start(date, self._zone), date.strftime(pattern)

    def _x(self, seconds: Floats) -> Floats:
        return np.round((seconds - self._start) / (self._end - self._start) * SIDE, 2)

    def _runs(self, chosen: Bools) -> list[list[int]]:
        runs: list[list[int]] = []
        for step in np.flatnonzero(chosen).tolist():
            if runs and self._right[runs[-1][-1]] == self._left[step]:
                runs[-1].append(step)
            else:
                runs.append([step])
        return runs


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
