"""Sheets whose rows have no date: it is in parts, or in a line above them."""

import re
from dataclasses import replace

from adapters.files.cells import has_date, is_clock, is_number
from adapters.files.sheets import Row, Sheet
from adapters.files.stamps import DATE

_PARTS = (
    "year|jahr|år|jaar|année|año|vuosi",
    "month|monat|måned|månad|maand|mois|mes|kuukausi",
    "day|tag|dag|jour|d[ií]a|päivä",
    "hour|stunde|time|timme|uur|heure|hora|tunti",
    "minute?|min|minuut",
)
_WITHIN_ROWS = 100


def with_dates(sheet: Sheet) -> Sheet:
    """The sheet with a date in each row of data, if it can be given one."""
    return _from_parts(sheet) or _from_lines(sheet) or sheet


def _from_parts(sheet: Sheet) -> Sheet | None:
    for top, names in enumerate(sheet.rows[:_WITHIN_ROWS]):
        if has_date(names) and any(map(is_number, names)):
            return None
        at = [
            next(
                (i for i, name in enumerate(names) if re.fullmatch(part, name.strip().lower())), -1
            )
            for part in _PARTS
        ]
        if min(at[:3]) >= 0 and not any(map(has_date, sheet.rows[top + 1 : top + 3])):
            header = list(names)
            header[at[0]], header[at[1]], header[at[2]] = "Date", "", ""
            rows = [_joined(row, at) for row in sheet.rows[top + 1 :]]
            return replace(sheet, rows=[*sheet.rows[:top], header, *rows])
    return None


def _joined(row: Row, at: list[int]) -> Row:
    year, month, day, hour, minute = ("".join(row[i : i + 1]).strip() for i in at)
    if not year.isdecimal():
        return row
    cells = list(row)
    cells[at[0]] = f"{year}-{month}-{day}"
    if hour and minute:
        cells[at[3]], cells[at[4]] = f"{hour}:{minute:0>2}", ""
    return cells


def _from_lines(sheet: Sheet) -> Sheet | None:
    def is_undated(row: Row) -> bool:
        return len(row) > 1 and is_clock(row[0]) and not has_date(row)

    if sum(map(is_undated, sheet.rows[:_WITHIN_ROWS])) < 3:
        return None
    rows: list[Row] = []
    day = ""
    for row in sheet.rows:
        if is_undated(row):
            rows.append((f"{day} {row[0].strip()}".strip(), *row[1:]))
        elif found := DATE.search(" ".join(row)[:200]):
            day = found[0]
            rows.append(())
        else:
            rows.append(row)
    return replace(sheet, rows=rows)
