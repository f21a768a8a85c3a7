"""The span of time that a report covers."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from adapters.local_time import day_bounds, day_start


@dataclass(frozen=True, slots=True)
class Period:
    """`start` is included and `end` excluded. A slot belongs to the period it starts in."""

    kind: Literal["day", "week", "month", "range", "backtest"]
    start: datetime
    end: datetime

    @classmethod
    def day(cls, day: date, zone: ZoneInfo) -> "Period":
        return cls("day", *day_bounds(day, zone))

    @classmethod
    def week(cls, day: date, zone: ZoneInfo) -> "Period":
        """Monday to Sunday around that day."""
        monday = day - timedelta(days=day.weekday())
        return cls("week", day_start(monday, zone), day_start(monday + timedelta(days=7), zone))

    @classmethod
    def month(cls, day: date, zone: ZoneInfo) -> "Period":
        first = day.replace(day=1)
        following = (first + timedelta(days=31)).replace(day=1)
        return cls("month", day_start(first, zone), day_start(following, zone))

    @property
    def hours(self) -> float:
        return (self.end - self.start) / timedelta(hours=1)
