"""Dropping a table's rows that are no data: totals, remarks and padding."""

import re

from adapters.files.cells import filled, is_number
from adapters.files.headers import METERED, Header
from adapters.files.sheets import NoDataError
from adapters.files.stamps import DATE
from adapters.files.table import Table

_SUMMARY = re.compile(
    r"\s*(#|(grand |sub|daily |monthly )?total|sum|average|mean|min|max|gesamt|i alt)",
    re.IGNORECASE,
)


def drop_summaries(table: Table, day: Header) -> None:
    cells = table.cells(day)
    odd = [row for row, cell in enumerate(cells) if not cell[:1].isdigit() and not DATE.match(cell)]
    if len(odd) == len(cells):
        raise NoDataError(f"{table.sheet.where}: has no rows with a time")
    last = max(set(range(len(cells))).difference(odd)) if odd else len(cells)

    def is_remark(row: int) -> bool:
        # Should it be a damaged row of data after all, it leaves a gap.
        is_short = filled(table.rows[row]) < filled(table.rows[last]) and (cells[row] or row > last)
        return bool(is_short) or not any(map(is_number, table.rows[row]))

    dropped = [row for row in odd if is_remark(row) or any(map(_SUMMARY.match, table.rows[row]))]
    if dropped:
        more = f" and {len(dropped) - 1} more" if len(dropped) > 1 else ""
        table.note(f"left out {table.place(dropped[0])}{more} with no time, as totals or remarks")
        unwanted = set(dropped)
        table.keep(row not in unwanted for row in range(len(cells)))


def drop_padding(table: Table, rows: list[int]) -> bool:
    """Drop those rows if they hold nothing but zeros, and say whether they did."""
    columns = [table.cells(one) for one in table.headers if one.role in METERED] if rows else []
    if not columns or any(re.search("[1-9]", cells[row]) for cells in columns for row in rows):
        return False
    table.note(f"left out {len(rows)} row(s) that pad the short day in spring")
    unwanted = set(rows)
    table.keep(row not in unwanted for row in range(len(table.rows)))
    return True
