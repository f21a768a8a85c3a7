"""The faults that are to come, and those that hold now."""

import heapq
import itertools
import math
from datetime import datetime

from simulators.faults import Fault


class Agenda:
    def __init__(self) -> None:
        self._order = itertools.count()
        # (when, order, fault, the order of its beginning if this is its end)
        self._due: list[tuple[float, int, Fault, int | None]] = []
        self._active: dict[int, tuple[Fault, float]] = {}

    @property
    def next_s(self) -> float:
        return self._due[0][0] if self._due else math.inf

    @property
    def active(self) -> list[Fault]:
        return [fault for fault, _ in self._active.values()]

    def add(self, fault: Fault, now_s: float) -> None:
        """A fault whose time has passed begins now, unless it is over."""
        at = fault.at
        begins_s = at.timestamp() if isinstance(at, datetime) else now_s + at.total_seconds()
        ends_s = math.inf if fault.duration is None else begins_s + fault.duration.total_seconds()
        if ends_s > now_s:
            beginning = next(self._order)
            heapq.heappush(self._due, (max(begins_s, now_s), beginning, fault, None))
            heapq.heappush(self._due, (ends_s, next(self._order), fault, beginning))

    def take(self) -> tuple[Fault, bool]:
        """Let the next fault begin or end. True if it begins."""
        due_s, order, fault, beginning = heapq.heappop(self._due)
        if beginning is None:
            self._active[order] = (fault, due_s)
        else:
            del self._active[beginning]
        return fault, beginning is None

    def wall_error_s(self) -> float:
        error_s = 0.0
        for fault, since_s in self._active.values():
            if fault.kind == "clock_1970":
                error_s = -since_s
            elif fault.kind == "clock_jump":
                error_s += fault.by.total_seconds()
        return error_s
