"""From a sheet in any layout to one with a header, and a row for each time."""

import re
from collections import Counter
from dataclasses import replace

from adapters.files import vocabulary
from adapters.files.blocks import joined_blocks
from adapters.files.cells import filled, has_date, is_clock, is_number, is_time
from adapters.files.day_rows import from_day_rows
from adapters.files.headers import METERED, Chosen, parse_header
from adapters.files.nem12 import from_nem12, is_nem12
from adapters.files.options import ReadOptions
from adapters.files.sheets import MAX_COLUMNS, Row, Sheet
from adapters.files.split_dates import with_dates
from adapters.files.stamps import is_numeric_time
from config.errors import InputError

_HEADER_WITHIN_ROWS = 100


def laid_out(sheet: Sheet, options: ReadOptions, role: str) -> Sheet:
    """`role` is what the file is read for."""
    if sheet.records:
        return sheet
    if is_nem12(sheet):
        return from_nem12(sheet)
    # A user who chooses a column, such as the day's total, means that one.
    is_chosen = any(not name.lower().startswith("value") for name in options.chosen.get(role, ()))
    if not is_chosen and (by_day := from_day_rows(sheet, role)):
        return by_day
    sheet = with_dates(sheet)
    top = _header_row(sheet, options.chosen)
    if top is None:
        return _with_header(sheet, role)
    return joined_blocks(replace(sheet, top=top), options)


def may_be_table(sheet: Sheet) -> bool:
    return bool(_header_candidates(sheet)) or _first_data_row(sheet) is not None


def _header_candidates(sheet: Sheet) -> list[int]:
    return [
        index
        for index, row in enumerate(sheet.rows[:_HEADER_WITHIN_ROWS])
        if len(row) > 1 and re.search(r"[^\W\d]", "".join(row)) and not has_date(row)
    ]


def _header_row(sheet: Sheet, chosen: Chosen) -> int | None:
    """The row that names the most of what we look for, or else the likeliest above a date."""
    by_name = {role: [n for n in names if not n.isdecimal()] for role, names in chosen.items()}
    widths = Counter(len(row) for row in sheet.rows[: 2 * _HEADER_WITHIN_ROWS] if _is_data(row))
    width = max(widths, key=widths.__getitem__, default=0)

    def merit(index: int) -> tuple[int, bool, bool, int]:
        row = sheet.rows[index]
        headers = [parse_header(0, name, "", by_name) for name in row[:MAX_COLUMNS] if name.strip()]
        roles = {header.role for header in headers} & {"time", "price", *METERED}
        roles |= {"time" for header in headers if header.says(vocabulary.TIME)}
        above_data = any(map(_is_data, sheet.rows[index + 1 : index + 4]))
        return len(roles) if len(headers) > 1 else 0, above_data, len(row) == width, len(headers)

    best = max(_header_candidates(sheet), key=merit, default=None)
    if best is None or not width:
        return best
    roles, above_data, _, names = merit(best)
    # Only the time's name may be missing from a header.
    is_title = not roles and (2 * names < width or (names == 1 and not sheet.rows[best][-1]))
    if is_title or (roles < 2 and not above_data):
        return None
    # An earlier block may have a header that says less.
    rows = sheet.rows
    earlier = (
        index
        for index in _header_candidates(sheet)
        if filled(rows[index]) == filled(rows[best])
        and vocabulary.says(" ".join(rows[index]), vocabulary.TIME)
        and sum(map(_is_data, rows[index + 1 : min(index + 4, best)])) == 3
    )
    return next(earlier, best)


def _is_data(row: Row) -> bool:
    return filled(row) > 1 and (has_date(row) or is_numeric_time(row[0]))


def _first_data_row(sheet: Sheet) -> int | None:
    rows = enumerate(sheet.rows[:_HEADER_WITHIN_ROWS])
    return next((index for index, row in rows if _is_data(row) and any(map(is_number, row))), None)


def _with_header(sheet: Sheet, role: str) -> Sheet:
    """Name the columns of a sheet that has no header, by what they hold."""
    top = _first_data_row(sheet)
    if top is None:
        raise InputError(
            f"{sheet.where}: has no header row, such as time,load_kw,wind_kw,heat_kw,price_per_kwh "
            "with commas, semicolons or tabs between the names"
        )
    first = sheet.rows[top][:MAX_COLUMNS]
    names = [f"column {index + 1}" for index in range(len(first))]
    times = [index for index, cell in enumerate(first) if is_time(cell)]
    if all(is_clock(first[index]) for index in times):
        times += [index for index, cell in enumerate(first) if _is_data((cell, cell))][:1]
    for kind in (True, False):
        same = [index for index in sorted(times) if is_clock(first[index]) == kind]
        for index, name in zip(same, ("time", "end"), strict=False):
            names[index] = name
    values = [index for index, cell in enumerate(first) if is_number(cell) and index not in times]
    if len(values) == 1:
        names[values[0]] = "price" if role == "price" else "value"
    rows = [*sheet.rows[:top], names, *sheet.rows[top:]]
    return replace(sheet, rows=rows, top=top, numbers=range(len(rows)), headless=True)
