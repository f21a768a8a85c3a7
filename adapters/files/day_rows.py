"""Tables with a day to a row and a column for each time of day, or the other way round."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from adapters.files import vocabulary
from adapters.files.cells import filled, has_date, is_clock, is_date, is_number, is_text, is_time
from adapters.files.headers import METERED, parse_header
from adapters.files.sheets import MAX_COLUMNS, Row, Sheet, check_size
from adapters.files.stamps import DATE, is_numeric_time
from adapters.files.time_of_day import periods_a_day
from adapters.files.units import UNIT_WORDS, parse_unit, unit_word, words
from config.errors import InputError

_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
_TIME_OF_DAY = re.compile(
    rf"{_CLOCK}(?: ?[-–] ?{_CLOCK})?|^\d\d? ?[-–] ?\d\d?$|^\d\d? ?[AaPp][Mm]$"
)
_NUMBERED = re.compile(r"(?<!\d)\d{1,4}(?!\d)")
_OF_PERIOD = re.compile(rf"{vocabulary.TIME}|{vocabulary.VALUE}|[hipqtv]|he|hr|int|val|half|usage")
_LEAST_COLUMNS = 23
_WITHIN_ROWS = 100


def from_day_rows(sheet: Sheet, role: str) -> Sheet | None:
    """The sheet with a row for each cell, or None if it has another layout."""
    for top, row in enumerate(sheet.rows[:_WITHIN_ROWS]):
        below = sheet.rows[top + 1 : top + 1 + _LEAST_COLUMNS]
        if has_date(row[1:]) and _has_day_columns(row, below):
            check_size(sheet.where, 0, len(row) * len(sheet.rows))
            turned = [("Date", *row[1:]), *filter(filled, sheet.rows[top + 1 :])]
            rows = [*sheet.rows[:top], *zip_longest(*turned, fillvalue="")]
            return _unrolled(replace(sheet, rows=rows, top=top, row_word="column"), role)
        if not _LEAST_COLUMNS < len(row) <= 2 * MAX_COLUMNS:
            continue
        if has_date(row):
            return _unrolled(_numbered(sheet, top), role) if _is_bare_day(row, below) else None
        if unrolled := _unrolled(replace(sheet, top=top), role):
            return unrolled
    return None


def _has_day_columns(row: Row, below: Sequence[Row]) -> bool:
    times = [one for one in below if one and is_clock(one[0]) and not has_date(one[1:2])]
    return len(times) >= _LEAST_COLUMNS - 1 and is_date(row[1])


def _is_bare_day(row: Row, below: Sequence[Row]) -> bool:
    """A date and its values, under no header."""
    days = [one[0] for one in (row, *below) if filled(one)]
    count = sum(map(is_number, row[1:]))
    are_days = all(is_date(day) and ":" not in day for day in days) and not is_clock(row[1])
    return are_days and count == filled(row) - 1 and count in (24, 48, 96)


def _numbered(sheet: Sheet, top: int) -> Sheet:
    if top and filled(sheet.rows[top - 1]) >= filled(sheet.rows[top]):
        return replace(sheet, top=top - 1)
    width = max(map(filled, sheet.rows[top:]))
    rows = [*sheet.rows[:top], ("Date", *map(str, range(1, width))), *sheet.rows[top:]]
    return replace(sheet, rows=rows, top=top, numbers=range(len(rows)))


def _unrolled(sheet: Sheet, role: str) -> Sheet | None:
    names = sheet.rows[sheet.top]
    days = {
        index: (*row, *[""] * (len(names) - len(row)))
        for index, row in enumerate(sheet.rows)
        if index > sheet.top and row != names and any(map(is_number, row))
    }
    first = next((row for row in days.values() if has_date(row) or is_numeric_time(row[0])), None)
    if first is None or not (times := _time_columns(names, first)):
        return None
    stamps = (next(filter(is_time, row), "") for row in days.values())
    clocks = (next(filter(is_clock, row[:4]), "") for row in days.values())
    if any(len({DATE.sub("", cell)[:6] for cell in cells}) > 3 for cells in (stamps, clocks)):
        return None  # Each row has a time of its own.
    check_size(sheet.where, len(days) * len(times))
    others = [index for index in range(len(names)) if index not in times]
    totals = [index for index in others if _is_total(names[index], first[index])]
    kept = [i for i in others if i not in totals and not _TIME_OF_DAY.search(names[i])][:20]
    unit = _unit(names, first, list(times), totals)
    value = f"{'Price' if role == 'price' else 'Value'} {unit}".strip()
    rows = [*sheet.rows[: sheet.top], (*(names[i] for i in kept), "Time of day", value)]
    numbers = [0] * len(rows)
    spare = _spare_columns(times)
    for index, row in days.items():
        if any(map(is_number, row[len(names) :])):
            raise InputError(
                f"{sheet.where}: row {sheet.number(index)}: has {len(row)} cells, but the header "
                f"has {len(names)}; name the columns of an extra hour too"
            )
        labels = tuple(row[i] for i in kept)
        for column, time in times.items():
            cell = row[column]
            if cell.strip() and not (column in spare and re.fullmatch(r"0[.,]?0*", cell.strip())):
                rows.append((*labels, time, cell))
                numbers.append(sheet.number(index))
    return replace(sheet, rows=rows, numbers=numbers)


def _is_total(name: str, cell: str) -> bool:
    header = parse_header(0, name, "", {})
    return header.role in METERED and (header.unit.energy or not (is_text(cell) or is_time(cell)))


def _time_columns(names: Row, first: Row) -> dict[int, str]:
    """By column, its time of day or its number in the day. Flags beside the values are not."""
    for pattern in (_TIME_OF_DAY, _NUMBERED):
        alike: dict[str, dict[int, str]] = {}
        for index, name in enumerate(names):
            if match := pattern.search(name.strip()):
                alike.setdefault(pattern.sub("", name.strip()), {})[index] = match[0]
        for rest, times in alike.items():
            # Numbered columns may also be many meters.
            if pattern is _NUMBERED and not all(
                map(_OF_PERIOD.fullmatch, set(words(rest)) - UNIT_WORDS)
            ):
                continue
            if sum(is_number(first[index]) for index in times) and len(times) >= _LEAST_COLUMNS:
                if pattern is _TIME_OF_DAY:
                    return _ending_the_day(times)
                if all(len(time) == 4 for time in times.values()):
                    return _ending_the_day({i: f"{t[:2]}:{t[2:]}" for i, t in times.items()})
                if periods_a_day(list(times.values())) or list(times.values())[-1] == "23":
                    return times
    return {}


def _ending_the_day(times: dict[int, str]) -> dict[int, str]:
    """A last column of 00:00 is the day's end."""
    last = max(times)
    is_midnight = re.fullmatch(r"(?i)0?0:00(:00)?|12(:00){0,2} ?am", times[last])
    return times | {last: "24:00"} if is_midnight else times


def _spare_columns(times: dict[int, str]) -> set[int]:
    """Those for the extra hour in autumn, which other days may fill with zeros."""
    labels = list(times.values())
    if count := periods_a_day(labels):
        return set(list(times)[count:])
    return {column for at, column in enumerate(times) if labels[at] in labels[:at]}


def _unit(names: Row, first: Row, times: list[int], totals: list[int]) -> str:
    """That in the columns' names, or that of a day's total which the values add up to."""
    if parse_unit(own := _TIME_OF_DAY.sub("", names[times[0]])).kilo:
        return unit_word(own) if not parse_unit(own).money else own

    def number(cell: str) -> float:
        plain = cell.strip().replace(",", ".")
        return float(plain) if re.fullmatch(r"\d+\.?\d*", plain) else 0.0

    added = sum(number(first[index]) for index in times)
    for index in totals:
        if parse_unit(names[index]).energy and abs(number(first[index]) - added) < 0.01 * added:
            return unit_word(names[index])
    return ""
