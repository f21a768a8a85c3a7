"""When each row starts and ends in UTC, across clock changes, in whatever order the rows come."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Self

import numpy as np

from adapters.files.clock_changes import Mask, WallClock, both_instants
from adapters.files.headers import OUR_HEADER
from adapters.files.intervals import Floats, Intervals, Ints, implied_lengths
from adapters.files.options import ReadOptions
from adapters.files.sheets import NoDataError, shown
from adapters.files.stamps import DAY_S, Stamps
from adapters.files.table import Table
from adapters.files.time_columns import WrittenTimes

MAX_YEARS = 50


@dataclass(frozen=True, eq=False)
class RowTimes:
    """One register's rows in time order, without repeats."""

    rows: Ints
    start_s: Ints
    end_s: Ints
    stamped_at_end: bool = False

    @property
    def stamp_s(self) -> Ints:
        return self.end_s if self.stamped_at_end else self.start_s

    def intervals(self, by_row: Floats) -> Intervals:
        return Intervals(self.start_s, self.end_s, by_row[self.rows])

    def where(self, kept: Mask) -> Self:
        return replace(
            self, rows=self.rows[kept], start_s=self.start_s[kept], end_s=self.end_s[kept]
        )


def wall_clock(
    table: Table, times: WrittenTimes, zone: tzinfo, options: ReadOptions, *, of_prices: bool
) -> WallClock:
    zone_option = "prices-timezone" if of_prices else "file-timezone"
    are_ends = times.ends is None and _are_ends(table, times, options, of_prices=of_prices)
    zone = options.file_timezone or times.zone or zone
    if np.isnan(times.stamps.offset_s).any() and not (options.file_timezone or times.zone):
        table.note(f"read times with no offset as {zone}; --{zone_option} changes that")
    return WallClock(table, times, zone, are_ends, options, zone_option)


def place_rows(
    clock: WallClock, registers: Ints, values: Floats, blank: Mask, lone_s: int
) -> list[RowTimes]:
    """The rows of each register, or all together if the registers take turns.

    `values` tell repeated rows from conflicting ones. A single row lasts `lone_s`.
    """
    groups = [np.arange(len(registers))]
    if registers.any():
        early, late = both_instants(clock.times.stamps, clock.zone)
        plain = np.flatnonzero(early == late)
        order = plain[np.argsort(early[plain], kind="stable")]
        if ((np.diff(early[order]) == 0) & (np.diff(registers[order]) != 0)).any():
            groups = [np.flatnonzero(registers == number) for number in np.unique(registers)]
    return [_placed(clock, rows, values, blank[rows], lone_s) for rows in groups]


def note_resolution(table: Table, placed: RowTimes) -> None:
    length_s = placed.end_s - placed.start_s
    if len(changes := np.flatnonzero(np.abs(np.log(length_s[1:] / length_s[:-1])) > 0.4)):
        before, after = length_s[changes[0] : changes[0] + 2] / 60
        place = table.place(placed.rows[changes[0] + 1])
        table.note(f"the rows go from {before:g} to {after:g} minutes apart at {place}")


def _placed(clock: WallClock, rows: Ints, values: Floats, blank: Mask, lone_s: int) -> RowTimes:
    table, times = clock.table, clock.times
    rows, at_s, twice = clock.instants(rows, blank)
    if not len(rows):
        raise NoDataError(f"{table.sheet.where}: has no rows with values")
    order = np.argsort(at_s, kind="stable")
    order = order[~_strays(at_s[order], values[rows[order]])]
    order = np.delete(order, _repeated(table, times, rows[order], at_s[order], values))
    rows, at_s, twice = rows[order], at_s[order], twice[order]
    if at_s[-1] - at_s[0] > MAX_YEARS * 366 * DAY_S:
        raise table.error(
            f"is more than the limit of {MAX_YEARS} years after {table.place(rows[0])}", rows[-1]
        )
    if times.ends is None:
        return _from_spacing(rows, at_s, lone_s, are_ends=clock.are_ends)
    stamps, ends = times.stamps.where(rows), times.ends.where(rows)
    return _from_lengths(table, rows, at_s, _stated_lengths(stamps, ends, at_s, twice, clock.zone))


def _strays(at_s: Ints, values: Floats) -> Mask:
    """Rows with no value between the beats of regular ones, which they would cut short."""
    empty = np.isnan(values).all(axis=1)
    known_s = at_s[~empty]
    beat_s = np.gcd.reduce(np.diff(known_s)) if len(known_s) > 10 and empty.any() else 0
    if beat_s < 60 or (off_beat := (at_s - known_s[0]) % beat_s != 0).sum() > len(known_s) / 10:
        return np.zeros(len(at_s), dtype=bool)
    return np.asarray(off_beat)


def _are_ends(table: Table, times: WrittenTimes, options: ReadOptions, *, of_prices: bool) -> bool:
    if options.stamps:
        return options.stamps == "end"
    is_shown = not of_prices and not times.named_start and _spans_whole_days(table, times.stamps)
    if times.named_end or times.stamps.has_hour_24 or is_shown:
        table.note("read each time as the end of its row; --stamps start changes that")
        return True
    return False


def _spans_whole_days(table: Table, stamps: Stamps) -> bool:
    """Whether the first stamp is one row after midnight, and the last on midnight."""
    if tuple(table.names[: len(OUR_HEADER)]) == OUR_HEADER and not np.isnan(stamps.offset_s).any():
        return False
    wall_s = np.unique(stamps.wall_s)
    step_s = wall_s[0] % DAY_S
    # Hours from 01:00 are as likely to be the days of a zone that is an hour behind.
    is_shifted = np.isin(stamps.offset_s, (0, 3600)).any() or "load_kw" in table.names
    steps_s = (60, 300, 600, 900, 1800) + (3600,) * (not is_shifted)
    return (
        len(wall_s) > 2 and wall_s[-1] % DAY_S == 0 and wall_s[1] - wall_s[0] == step_s in steps_s
    )


def _repeated(table: Table, times: WrittenTimes, rows: Ints, at_s: Ints, values: Floats) -> Ints:
    again = np.flatnonzero(np.diff(at_s) == 0) + 1
    one, other = values[rows[again - 1]], values[rows[again]]
    for index in again[~((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=1)]:
        first, second = (times.cells[row] for row in rows[index - 1 : index + 1])
        if first == second or not re.search(r":\d\d[.,]\d*[1-9]", first + " " + second):
            raise table.error(
                f"{shown(second)} is the same time as {table.place(rows[index - 1])}, with other "
                "values; remove one of them, choose with --where COLUMN=VALUE, or, if the clocks "
                "went back, add the offsets",
                rows[index],
            )
    if len(again):
        table.note(f"left out {len(again):,} repeated row(s), first {table.place(rows[again[0]])}")
    return again - 1


def _from_spacing(rows: Ints, at_s: Ints, lone_s: int, *, are_ends: bool) -> RowTimes:
    # Loggers and spreadsheets miss the minute by a few seconds.
    rounded_s = (at_s + 30) // 60 * 60
    if len(at_s) > 1 and np.diff(at_s).min() > 240 and (np.diff(rounded_s) % 300 == 0).mean() > 0.5:
        at_s = rounded_s
    if are_ends:
        start_s, end_s = at_s - implied_lengths(-at_s[::-1], lone_s)[::-1], at_s
    else:
        start_s, end_s = at_s, at_s + implied_lengths(at_s, lone_s)
    return RowTimes(rows, start_s, end_s, are_ends)


def _stated_lengths(starts: Stamps, ends: Stamps, start_s: Ints, twice: Mask, zone: tzinfo) -> Ints:
    """Publishers write an end at a clock change in either offset: the shortest reading is meant."""
    on_the_wall = np.where(twice, ends.wall_s - starts.wall_s, 0)
    readings = np.array([*(end_s - start_s for end_s in both_instants(ends, zone)), on_the_wall])
    length_s = np.where(readings > 0, readings, readings.max(axis=0)).min(axis=0)
    # An end such as 00:59 or 00:59:59 is included in its row.
    last_minute = np.isin(length_s % 3600, (840, 1740, 3540)) | np.isin(length_s, (240, 540)).all()
    return np.asarray(length_s + 60 * last_minute + (length_s % 60 == 59))


def _from_lengths(table: Table, rows: Ints, start_s: Ints, length_s: Ints) -> RowTimes:
    if len(wrong := np.flatnonzero((length_s <= 0) | (length_s > MAX_YEARS * 366 * DAY_S))):
        raise table.error("does not end after it starts, or lasts for decades", rows[wrong[0]])
    end_s = start_s + length_s
    if len(wrong := np.flatnonzero(end_s[:-1] > start_s[1:])):
        raise table.error(f"overlaps {table.place(rows[wrong[0]])}", rows[wrong[0] + 1])
    return RowTimes(rows, start_s, end_s)
