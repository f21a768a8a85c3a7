"""Rows that are numbered within their day: hours from 1 to 24, or settlement periods."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from adapters.files.stamps import DAY_S, Stamps

_WALL_EPOCH = datetime.fromisoformat("1970-01-01")


def periods_a_day(cells: Sequence[str]) -> int | None:
    """How many periods an ordinary day has, if the cells number them. Hours from 0 are times."""
    distinct = set(cells)
    if not all(cell.isdecimal() and len(cell) < 4 for cell in distinct):
        return None
    numbers = set(map(int, distinct))
    last = max(numbers) + (0 in numbers)
    for count in (48, 96, 144, 288) if 0 in numbers else (24, 48, 96, 144, 288):
        hour = count // 24
        if count - hour * (count > 24) <= last <= count + hour and 2 * len(numbers) > last:
            return count
    return None


def period_ends(days: Stamps, cells: Sequence[str], count: int, zone: tzinfo) -> Stamps:
    """A day with as many periods as really pass in it counts on through its clock change."""
    numbers = np.array(list(map(int, cells)))
    elapsed_s = (numbers + (numbers.min() == 0)) * (DAY_S // count)
    offset_s = days.offset_s.copy()
    for day_s in np.unique(days.wall_s):
        before, after = (zone_offset_s(zone, day_s + ahead) for ahead in (0, DAY_S))
        rows = days.wall_s == day_s if before != after else None
        if rows is not None and elapsed_s[rows].max() == DAY_S + before - after:
            offset_s[rows] = before
    return Stamps(days.wall_s + elapsed_s, offset_s, has_hour_24=True)


def zone_offset_s(zone: tzinfo, wall_s: int | np.int64, fold: int = 0) -> float:
    local = _WALL_EPOCH + timedelta(seconds=int(wall_s))
    return (zone.utcoffset(local.replace(fold=fold)) or timedelta()).total_seconds()
