"""Rows that are numbered within their day: hours from 1 to 24, or settlement periods."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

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


def period_numbers(cells: list[str]) -> list[str]:
    """Spain numbers the hours as 01:00 to 24:00, which shows on a day of 23 or 25 hours."""
    is_numbered = "25:00" in cells or ("23:00", "01:00") in pairwise(cells)
    if is_numbered and "24:00" in cells and all(re.fullmatch(r"\d\d?:00", c) for c in set(cells)):
        return [cell[:-3] for cell in cells]
    return cells


def midnights_as_ends(stamps: Stamps) -> Stamps:
    """Where each 00:00 is beside the last hour of its own date, it means 24:00."""
    wall_s = stamps.wall_s
    is_midnight = wall_s % DAY_S == 0
    if (np.diff(np.unique(wall_s)) >= DAY_S - 3600).all():
        return stamps  # Rows of 24 hours move to 23:00 when the clocks go back.
    for beside_s in (np.append(0, wall_s[:-1]), np.append(wall_s[1:], 0)):
        later_s = (beside_s - wall_s)[is_midnight]
        if len(later_s) and ((later_s >= DAY_S - 3600) & (later_s < DAY_S)).all():
            return Stamps(wall_s + DAY_S * is_midnight, stamps.offset_s, has_hour_24=True)
    return stamps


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


def past_the_day(days: Stamps, ends: Stamps, zone: tzinfo) -> NDArray[np.bool_]:
    """The periods for which a day that is short of an hour has no time."""
    starts_s, day_of = np.unique(days.wall_s, return_inverse=True)
    lost_s = np.array([zone_offset_s(zone, s + DAY_S) - zone_offset_s(zone, s) for s in starts_s])
    return np.asarray((lost_s[day_of] > 0) & (ends.wall_s - days.wall_s > DAY_S - lost_s[day_of]))


def zone_offset_s(zone: tzinfo, wall_s: int | np.int64, fold: int = 0) -> float:
    local = _WALL_EPOCH + timedelta(seconds=int(wall_s))
    return (zone.utcoffset(local.replace(fold=fold)) or timedelta()).total_seconds()
