"""Finding and reading a table's times, in one column or several."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from adapters.files import vocabulary
from adapters.files.headers import Header, named_timezone
from adapters.files.options import ReadOptions
from adapters.files.remarks import drop_padding, drop_summaries
from adapters.files.sheets import shown
from adapters.files.stamps import (
    DATE,
    DAY_S,
    CellError,
    Order,
    Stamps,
    consecutive_order,
    is_numeric_time,
    parse_clock,
    parse_stamps,
    proven_order,
    unordered_dates,
)
from adapters.files.table import Table
from adapters.files.time_of_day import (
    midnights_as_ends,
    past_the_day,
    period_ends,
    period_numbers,
    periods_a_day,
)

_SAMPLE_ROWS = 200
_RANGE = re.compile(r"(?<=[\dZMT)])(?: [-–—] | to | bis | ?– ?|/(?=\d{4}-))")
_CLOCK_RANGE = re.compile(r"^(\d\d?(?::\d\d)?) ?[-–] ?(\d\d?(?::\d\d)?)$")


@dataclass(frozen=True)
class WrittenTimes:
    cells: list[str]
    stamps: Stamps
    ends: Stamps | None
    """Where each row also says when it ends."""
    zone: tzinfo | None
    """The time zone that the file names."""
    named_end: bool
    named_start: bool


def read_times(table: Table, zone: tzinfo, options: ReadOptions) -> WrittenTimes:
    """Read the times, and drop the rows that are no data: totals, comments and footers."""
    dates, clocks = _time_columns(table)
    starts = [header for header in dates if header.chosen or not header.is_end]
    day = max(starts or dates, key=lambda header: _merit(table, header))
    ends = [one for one in dates if one.is_end and _variety(table, one) > 2 * _variety(table, day)]
    day = ends[0] if ends and not day.chosen and not clocks else day
    drop_summaries(table, day)
    start_clocks = [header for header in clocks if header.chosen or not header.is_end]
    clock = max(start_clocks or clocks, key=lambda header: _merit(table, header), default=None)
    clock = clock if _dates_only(table.cells(day, _SAMPLE_ROWS)) else None
    named_zone = named_timezone(f"{day.text} {clock.text}" if clock else day.text)
    named_zone = named_zone or _preamble_zone(table)
    if any(one.chosen and one not in (day, clock) and not one.is_end for one in (*dates, *clocks)):
        raise table.error("--column time=… may name one column, or a date and its time of day")
    numbers = period_numbers(table.cells(clock)) if clock else []
    periods = periods_a_day(numbers) if clock else None
    cells, end_cells = _split_ranges(_joined(table, day, None if periods else clock))
    named_end = (clock or day).is_end or day.is_end
    if end_cells is None and not named_end and not periods:
        end_cells = _end_cells(table, day, clock, dates, clocks)
    try:
        order = _date_order(table, day, cells, zone, options)
        stamps = parse_stamps(cells, order)
        end_stamps = _parse_ends(end_cells, stamps, order) if end_cells else None
    except CellError as error:
        holders = zip(cells, end_cells or cells, strict=True)
        row = next((i for i, pair in enumerate(holders) if error.cell in pair), 0)
        raise table.needs(str(error), *error.fixes, row=row) from error
    if end_stamps and (stamps.wall_s % 60 == 1).all():  # Such as from 00:00:01 to 00:30:00.
        stamps = replace(stamps, wall_s=stamps.wall_s - 1)
    if not end_stamps and not periods:
        stamps = midnights_as_ends(stamps)
    if clock and periods:
        own_zone = options.file_timezone or named_zone or zone
        days, stamps = stamps, period_ends(stamps, numbers, periods, own_zone)
        if drop_padding(table, np.flatnonzero(past_the_day(days, stamps, own_zone)).tolist()):
            return read_times(table, zone, options)
        cells = [f"{date}, period {number}" for date, number in zip(cells, numbers, strict=True)]
    named_start = (clock or day).says(vocabulary.START)
    return WrittenTimes(cells, stamps, end_stamps, named_zone, named_end, named_start)


def _time_columns(table: Table) -> tuple[list[Header], list[Header]]:
    """The columns that hold dates, with or without a time, and those that hold only a time."""
    dates, clocks = [], []
    for header in table.headers:
        sample = [cell for cell in table.cells(header, 10) if cell]
        named = header.role == "time"
        if any(DATE.match(cell) for cell in sample if named or not cell.isdigit()) or (
            named and any(map(is_numeric_time, sample))
        ):
            dates.append(header)
        elif sample and re.match(r"\d\d?(\D|$)|\d{3,4}$" if named else r"\d\d?:\d\d", sample[0]):
            clocks.append(header)
    if dates:
        return dates, clocks
    if named_times := table.with_role("time"):
        first = shown(table.cells(named_times[0], 1)[0])
        raise table.error(f"{first} is not a date and time, such as 2026-02-05 06:00", 0)
    raise table.lacks("time")


def _merit(table: Table, header: Header) -> tuple[bool, bool, bool, int, bool]:
    sample = table.cells(header, _SAMPLE_ROWS)
    exact = "utc" in header.text.lower() or bool(re.search(r"(Z|\+\d\d:\d\d)$", sample[0]))
    is_of_row = not header.says(vocabulary.REVISED)
    return header.chosen, is_of_row, header.role == "time", len(set(sample)), exact


def _variety(table: Table, header: Header) -> int:
    return len(set(table.cells(header, _SAMPLE_ROWS)))


def _dates_only(cells: list[str]) -> bool:
    return all(re.fullmatch(r"([T ]00:00(:00)?)?|\d{5}", DATE.sub("", cell, 1)) for cell in cells)


def _joined(table: Table, day: Header, clock: Header | None) -> list[str]:
    days = [cell.replace("\xa0", " ") for cell in table.cells(day)]
    if clock is None:
        return days
    times = table.cells(clock)
    date_of = {cell: _date_text(cell) for cell in set(days)}
    time_of = {cell: _clock_text(cell) for cell in set(times)}
    if all(map(str.isdecimal, time_of)) and max(map(len, time_of)) in (3, 4):  # Such as 2345.
        time_of = {cell: f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in time_of}
    return [f"{date_of[d]} {time_of[t]}" for d, t in zip(days, times, strict=True)]


def _date_text(cell: str) -> str:
    if re.fullmatch(r"\d{5}", cell):
        return str(np.datetime64("1899-12-30") + int(cell))
    return match[0] if (match := DATE.match(cell)) else cell


def _clock_text(cell: str) -> str:
    if re.fullmatch(r"0[.,](\d|\d{3,}|[27]5)", cell):  # A spreadsheet's share of a day.
        minutes = round(float(cell.replace(",", ".")) * 1440)
        return f"{minutes // 60}:{minutes % 60:02}"
    return _CLOCK_RANGE.sub(r"\1 - \2", cell) or "(no time)"


def _split_ranges(cells: list[str]) -> tuple[list[str], list[str] | None]:
    first = _RANGE.split(cells[0], maxsplit=1)
    if len(first) == 1 or (DATE.fullmatch(first[0]) and not DATE.match(first[1])):
        return cells, None
    pairs = [_RANGE.split(cell, maxsplit=1) for cell in cells]
    return [pair[0] for pair in pairs], [pair[-1] for pair in pairs]


def _end_cells(
    table: Table, day: Header, clock: Header | None, dates: list[Header], clocks: list[Header]
) -> list[str] | None:
    zone = named_timezone(day.text)
    # An end that every row shares is that of the whole export.
    varied = (one for one in dates if 2 * _variety(table, one) >= _variety(table, day))
    end_day = next((one for one in varied if one.is_end and named_timezone(one.text) == zone), None)
    end_clock = next((header for header in clocks if header.is_end and clock), None)
    if end_day:
        return _joined(table, end_day, end_clock)
    return [_clock_text(cell) for cell in table.cells(end_clock)] if end_clock else None


def _parse_ends(cells: list[str], starts: Stamps, order: Order) -> Stamps:
    if DATE.match(cells[0]) or is_numeric_time(cells[0]):
        ends = parse_stamps(cells, order)
        return replace(ends, wall_s=ends.wall_s + DAY_S * _include_last_day(starts, ends))
    known = {cell: parse_clock(cell, cell) for cell in dict.fromkeys(cells)}
    clock_s = np.array([known[cell][0] for cell in cells])
    wall_s = starts.wall_s // DAY_S * DAY_S + clock_s
    # An end may show up to an hour before its start when the clocks go back.
    wall_s += DAY_S * ((wall_s <= starts.wall_s - 3600) | (clock_s == 0))
    return Stamps(wall_s, starts.offset_s, has_hour_24=False)


def _include_last_day(starts: Stamps, ends: Stamps) -> bool:
    """Whether rows of whole days end on their last day, as a bill's periods do."""
    if (ends.wall_s % DAY_S).any() or (starts.wall_s % DAY_S).any():
        return False
    same_day, next_day = (np.isin(ends.wall_s + s, starts.wall_s).sum() for s in (0, DAY_S))
    return bool((ends.wall_s == starts.wall_s).all() or next_day > same_day)


def _date_order(
    table: Table, day: Header, cells: list[str], zone: tzinfo, options: ReadOptions
) -> Order:
    dates = unordered_dates(cells)
    # ENTSO-E, whose column is named MTU, puts the day first.
    known = proven_order(dates) or ("dmy" if day.name.startswith("MTU") else options.date_order)
    if known:
        if dates and options.date_order not in (None, known):
            table.note(f"its dates are {known}, whatever --date-order says")
        return known
    first, cell = next(iter(dates.items()))
    if order := consecutive_order(dates) or ("dmy" if "." in first else None):
        leading = "day" if order == "dmy" else "month"
        table.note(f"read {first} with the {leading} first; --date-order changes that")
        return order
    guess = ("date-order", "mdy" if str(zone).startswith(("America/", "US/")) else "dmy")
    cause = "could have the day or the month first; give --date-order dmy or mdy"
    raise CellError(cell, cause, guess)


def _preamble_zone(table: Table) -> tzinfo | None:
    """A time zone stated above the header, other than that of a time of export."""
    lines = (line for line in table.preamble if not re.search(r"(?<![-+\d])\d\d?:\d\d", line))
    zone = next(filter(None, map(named_timezone, lines)), None)
    if zone:
        table.note(f"times with no offset are in {zone}, going by the rows above the header")
    return zone
