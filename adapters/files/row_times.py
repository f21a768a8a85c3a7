"""When each row starts and ends in UTC, across clock changes, in whatever order the rows come."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from adapters.files.intervals import Floats, Intervals, Ints, implied_lengths
from adapters.files.options import ReadOptions
from adapters.files.sheets import NoDataError, shown
from adapters.files.stamps import DAY_S, Stamps
from adapters.files.table import Table
from adapters.files.time_columns import WrittenTimes

MAX_YEARS = 50
_WALL_EPOCH = datetime.fromisoformat("1970-01-01")
_OTHER_ZONE = "if the file keeps UTC or winter time all year, give {} UTC or the like of Etc/GMT-1"


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The table's rows in time order, without repeats."""

    rows: Ints
    start_s: Ints
    end_s: Ints
    stamped_at_end: bool = False

    def intervals(self, by_row: Floats) -> Intervals:
        return Intervals(self.start_s, self.end_s, by_row[self.rows])


def place_rows(
    table: Table,
    times: WrittenTimes,
    values: Sequence[Floats],
    zone: tzinfo,
    options: ReadOptions,
    *,
    lone_s: int,
    zone_option: str,
) -> RowTimes:
    """`values` tell repeated rows from conflicting ones. A single row lasts `lone_s`."""
    matrix = np.column_stack(values)
    are_ends = times.ends is None and _are_ends(table, times, options)
    zone = options.file_timezone or times.zone or zone
    if np.isnan(times.stamps.offset_s).any() and not (options.file_timezone or times.zone):
        table.note(f"read times with no offset as {zone}; {zone_option} changes that")
    early, late = _instants(times.stamps, zone)
    skipped = early > late
    if are_ends:  # The last interval of winter time may be said to end at 02:00.
        skipped &= np.greater(*_instants(_second_before(times.stamps), zone))
    if len(wrong := np.flatnonzero(skipped & ~np.isnan(matrix).all(axis=1))):
        raise table.error(
            f"{shown(times.cells[wrong[0]])} does not exist in {zone}, where the clocks go "
            f"forward; {_OTHER_ZONE.format(zone_option)}",
            wrong[0],
        )
    at_s = np.where(_second_pass(table, times, early < late, options, zone_option), late, early)
    rows = np.flatnonzero(~skipped)
    if not len(rows):
        raise NoDataError(f"{table.sheet.where}: has no rows with values")
    rows = _without_repeats(table, times, rows[np.argsort(at_s[rows], kind="stable")], at_s, matrix)
    if at_s[rows[-1]] - at_s[rows[0]] > MAX_YEARS * 366 * DAY_S:
        raise table.error(
            f"is more than the limit of {MAX_YEARS} years after {table.place(rows[0])}", rows[-1]
        )
    if times.ends is None:
        return _from_spacing(table, rows, at_s[rows], lone_s, are_ends=are_ends)
    length_s = _stated_lengths(times.stamps, times.ends, at_s, early < late, zone)[rows]
    return _from_lengths(table, rows, at_s[rows], length_s)


def _are_ends(table: Table, times: WrittenTimes, options: ReadOptions) -> bool:
    if options.stamps:
        return options.stamps == "end"
    if times.named_end or times.stamps.has_hour_24:
        table.note("read each time as the end of its row; --stamps start changes that")
        return True
    wall_s = times.stamps.wall_s
    if wall_s.max() % DAY_S == 0 and wall_s.min() % DAY_S in (300, 600, 900, 1800):
        table.note(
            "starts just after midnight and ends on it; if times are ends, give --stamps end"
        )
    return False


def _second_before(stamps: Stamps) -> Stamps:
    return Stamps(stamps.wall_s - 1, stamps.offset_s, stamps.has_hour_24)


def _instants(stamps: Stamps, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each stamp in UTC, by the offset before and after a clock change.

    The first is the earlier for a time that comes twice, and the later for one that never comes.
    """

    def offset_s(wall_s: int, fold: int = 0) -> float:
        local = _WALL_EPOCH + timedelta(seconds=int(wall_s))
        return (zone.utcoffset(local.replace(fold=fold)) or timedelta()).total_seconds()

    before, after = stamps.offset_s.copy(), stamps.offset_s.copy()
    local = np.flatnonzero(np.isnan(before))
    days, day_of = np.unique(stamps.wall_s[local] // DAY_S, return_inverse=True)
    eve = np.array([offset_s(day * DAY_S - 7200) for day in days])
    morrow = np.array([offset_s((day + 1) * DAY_S + 7200) for day in days])
    before[local] = after[local] = eve[day_of]
    for row in local[(eve != morrow)[day_of]]:
        before[row], after[row] = offset_s(stamps.wall_s[row]), offset_s(stamps.wall_s[row], 1)
    return stamps.wall_s - before.astype(np.int64), stamps.wall_s - after.astype(np.int64)


def _second_pass(
    table: Table,
    times: WrittenTimes,
    twice: NDArray[np.bool_],
    options: ReadOptions,
    zone_option: str,
) -> NDArray[np.bool_]:
    """Which rows belong to the second pass of a repeated hour, going by their order."""
    wall_s = times.stamps.wall_s
    second = np.zeros(len(wall_s), dtype=bool)
    forward, backward = (np.diff(wall_s) > 0).sum(), (np.diff(wall_s) < 0).sum()
    shuffled = min(forward, backward) > 2 + len(wall_s) / 10
    for day in np.unique(wall_s[twice] // DAY_S):
        rows = np.flatnonzero(twice & (wall_s // DAY_S == day))[:: -1 if backward > forward else 1]
        passes = _passes(wall_s[rows].tolist())
        cell = shown(times.cells[rows[0]])
        if len(set(wall_s[rows])) < len(rows):
            if passes is None or shuffled:
                raise table.error(
                    f"{cell} is in the hour that repeats in autumn, and the order of the rows does "
                    "not show which pass is which; add the offsets, such as +02:00 and +01:00",
                    rows[0],
                )
        elif options.repeated_hour:
            passes = [options.repeated_hour == "second"] * len(rows)
        elif wall_s[rows].max() == wall_s.max() or wall_s[rows].min() == wall_s.min():
            passes = [wall_s[rows].max() < wall_s.max()] * len(rows)
        else:
            raise table.error(
                f"{cell} is in the hour that repeats in autumn, but is there only once; give "
                f"--repeated-hour first or second, with --gaps fill for the other, or, "
                f"{_OTHER_ZONE.format(zone_option)}",
                rows[0],
            )
        second[rows] = passes
    return second


def _passes(wall_s: list[int]) -> list[bool] | None:
    turns = [index for index in range(1, len(wall_s)) if wall_s[index] <= wall_s[index - 1]]
    if len(turns) == 1:
        return [index >= turns[0] for index in range(len(wall_s))]
    if set(Counter(wall_s).values()) == {2} and wall_s == sorted(wall_s):
        return [index % 2 == 1 for index in range(len(wall_s))]
    return None


def _without_repeats(
    table: Table, times: WrittenTimes, rows: Ints, at_s: Ints, matrix: Floats
) -> Ints:
    again = np.flatnonzero(np.diff(at_s[rows]) == 0) + 1
    one, other = matrix[rows[again - 1]], matrix[rows[again]]
    differ = ~((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=1)
    if differ.any():
        first, second = rows[again[differ][0] - 1], rows[again[differ][0]]
        raise table.error(
            f"{shown(times.cells[second])} is the same time as {table.place(first)}, with other "
            "values; remove one of them, or, if the clocks went back, add the offsets",
            second,
        )
    if len(again):
        table.note(f"left out {len(again):,} repeated row(s), first {table.place(rows[again[0]])}")
    return np.delete(rows, again)


def _from_spacing(table: Table, rows: Ints, at_s: Ints, lone_s: int, *, are_ends: bool) -> RowTimes:
    # Loggers and spreadsheets miss the minute by a few seconds.
    if len(at_s) > 1 and np.diff(at_s).min() > 240:
        at_s = (at_s + 30) // 60 * 60
    if are_ends:
        start_s, end_s = at_s - implied_lengths(-at_s[::-1], lone_s)[::-1], at_s
    else:
        start_s, end_s = at_s, at_s + implied_lengths(at_s, lone_s)
    length_s = end_s - start_s
    if len(changes := np.flatnonzero(np.abs(np.log(length_s[1:] / length_s[:-1])) > 0.4)):
        before, after = length_s[changes[0] : changes[0] + 2] / 60
        place = table.place(rows[changes[0] + 1])
        table.note(f"the rows go from {before:g} to {after:g} minutes apart at {place}")
    return RowTimes(rows, start_s, end_s, are_ends)


def _stated_lengths(
    starts: Stamps, ends: Stamps, start_s: Ints, twice: NDArray[np.bool_], zone: tzinfo
) -> Ints:
    """Publishers write an end at a clock change in either offset: the shortest reading is meant."""
    on_the_wall = np.where(twice, ends.wall_s - starts.wall_s, 0)
    readings = np.array([*(end_s - start_s for end_s in _instants(ends, zone)), on_the_wall])
    length_s = np.where(readings > 0, readings, readings.max(axis=0)).min(axis=0)
    # An end such as 00:59 or 00:59:59 is included in its row.
    last_minute = np.isin(length_s, (840, 1740, 3540))
    return np.asarray(length_s + 60 * last_minute + (length_s % 60 == 59))


def _from_lengths(table: Table, rows: Ints, start_s: Ints, length_s: Ints) -> RowTimes:
    if len(wrong := np.flatnonzero((length_s <= 0) | (length_s > MAX_YEARS * 366 * DAY_S))):
        raise table.error("does not end after it starts, or lasts for decades", rows[wrong[0]])
    end_s = start_s + length_s
    if len(wrong := np.flatnonzero(end_s[:-1] > start_s[1:])):
        raise table.error(f"overlaps {table.place(rows[wrong[0]])}", rows[wrong[0] + 1])
    return RowTimes(rows, start_s, end_s)
