"""Finding the table in a sheet: its header, its rows of data, and its columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from pathlib import Path

from adapters.files.headers import Header, parse_header
from adapters.files.options import ReadOptions
from adapters.files.sheets import (
    Exact,
    NoDataError,
    Row,
    Sheet,
    csv_sheet,
    json_sheet,
    listed,
    parse_json,
    shown,
    workbook_sheets,
)
from adapters.files.stamps import DATE
from config.errors import InputError
from config.text import decode

_HEADER_WITHIN_ROWS = 100
_MAX_COLUMNS = 1000
_MAIN_ROLES = {"time", "load", "wind", "heat", "price"}
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


class Table:
    """Rows of data under a header. `notes` gathers what was assumed while reading them."""

    def __init__(self, sheet: Sheet, chosen: Mapping[str, str]):
        self.sheet = sheet
        self.notes: list[str] = []
        top = _header_row(sheet, chosen)
        self.names = sheet.rows[top]
        self.preamble = [" ".join(row) for row in sheet.rows[:top]]
        first = 0 if sheet.records else 1
        self.numbers: Sequence[int] = range(top + 1 + first, len(sheet.rows) + first)
        self.rows = sheet.rows[top + 1 :]
        self.keep("".join(row).strip() and row != self.names for row in self.rows)
        units: Row = ()
        if self.rows and not sheet.records and _is_units_row(self.rows[0]):
            units = self.rows[0]
            self.rows, self.numbers = self.rows[1:], self.numbers[1:]
        self.headers = [
            parse_header(index, name, "".join(units[index : index + 1]), chosen)
            for index, name in enumerate(self.names[:_MAX_COLUMNS])
        ]

    def keep(self, wanted: Iterable[object]) -> None:
        wanted = list(wanted)
        self.rows = list(compress(self.rows, wanted))
        self.numbers = list(compress(self.numbers, wanted))

    def cells(self, header: Header, rows: int | None = None) -> list[str]:
        index = header.index
        cells = [row[index] if index < len(row) else "" for row in self.rows[:rows]]
        return [cell if type(cell) is Exact else cell.strip() for cell in cells]

    def with_role(self, role: str) -> list[Header]:
        """The columns that may hold `role`: the one that the user chose, if any."""
        found = [header for header in self.headers if header.role == role]
        return [header for header in found if header.chosen] or found

    def one(self, role: str, candidates: list[Header]) -> Header:
        best = [header for header in candidates if header.plain] or candidates
        if len(best) > 1:
            raise self.error(
                f"the columns {listed([header.name for header in best])} could each be the {role}; "
                f"choose with --column {role}=NAME, or by its number"
            )
        return best[0]

    def lacks(self, role: str, advice: str = "") -> InputError:
        names = listed([header.name for header in self.headers if header.name])
        return self.error(
            f"has no {role} column among {names}; name it with --column {role}=NAME{advice}"
        )

    def place(self, row: int) -> str:
        return f"{'record' if self.sheet.records else 'row'} {self.numbers[row]}"

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"{self.place(row)}: "
        return InputError(f"{self.sheet.where}: {place}{cause}")

    def note(self, text: str) -> None:
        if (note := f"{self.sheet.where}: {text}") not in self.notes:
            self.notes.append(note)

    def check(self, chosen: Mapping[str, str]) -> None:
        """Refuse a table that is empty, lacks a chosen column, or has rows that overflow."""
        if not self.rows:
            raise NoDataError(f"{self.sheet.where}: has a header but no rows of data")
        for role, name in chosen.items():
            if not any(header.chosen for header in self.with_role(role)):
                raise self.lacks(role, f", as {shown(name)} is not one of them")
        if self.sheet.title is not None:
            return
        width = len(self.names)
        named = max(header.index for header in self.headers if header.name) + 1
        for index, row in enumerate(self.rows):
            if len(row) > width and "".join(row[named:]).strip() and row[0][:1] != "#":
                raise self.error(
                    f"has {len(row)} cells, but the header has {width}; a cell that holds the "
                    "separator, such as a number with a comma, must be in quotes",
                    index,
                )


def open_table(content: bytes, path: Path, options: ReadOptions, role: str) -> Table:
    """The file's table. In a workbook, that is the sheet with a column for `role`."""
    if content.startswith(b"PK\x03\x04"):
        table = _choose_sheet(workbook_sheets(content, str(path)), path, options, role)
    else:
        table = Table(_text_sheet(content, path), options.columns)
    table.check(options.columns)
    return table


def _text_sheet(content: bytes, path: Path) -> Sheet:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an .xls or encrypted workbook; save it as .xlsx or CSV")
    if content.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: is compressed with gzip; unpack it first")
    text = decode(content, path)
    if text.startswith("```"):  # Copied with its code fence, whose line still counts as a row.
        text = re.sub(r"(?m)^```.*", "", text)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if re.match(r"\s*<[?!a-zA-Z]", text):
        raise InputError(f"{path}: is a web page or XML, not a table")
    if path.suffix.lower() == ".json" or re.match(r'\s*(\{|\[\s*[][{"\d])', text):
        return json_sheet(parse_json(text, str(path)), str(path))
    return csv_sheet(text, str(path))


def _choose_sheet(sheets: list[Sheet], path: Path, options: ReadOptions, role: str) -> Table:
    titles = listed([sheet.title or "" for sheet in sheets])
    wanted = (options.sheet or "").casefold()
    named = [sheet for sheet in sheets if (sheet.title or "").casefold() == wanted]
    # The option is the trace's, so a price file need not have that sheet.
    if wanted and not named and role != "price":
        raise InputError(f"{path}: --sheet: there is no {shown(wanted)} among {titles}")
    if len(sheets) == 1:
        return Table(sheets[0], options.columns)
    tables = []
    for sheet in sheets:
        if sheet in named or _header_candidates(sheet):
            table = Table(sheet, options.columns)
            if sheet in named and (role != "price" or table.with_role(role)):
                return table
            tables += [table] if table.rows else []
    suitable = [table for table in tables if table.with_role(role)] or tables
    if len(suitable) != 1:
        raise InputError(f"{path}: has the sheets {titles}; choose one with --sheet")
    return suitable[0]


def _header_candidates(sheet: Sheet) -> list[int]:
    return [
        index
        for index, row in enumerate(sheet.rows[:_HEADER_WITHIN_ROWS])
        if len(row) > 1 and re.search(r"[^\W\d]", "".join(row)) and not _has_date(row)
    ]


def _header_row(sheet: Sheet, chosen: Mapping[str, str]) -> int:
    """The row that names the most of what we look for, or else the widest above a date."""
    by_name = {role: name for role, name in chosen.items() if not name.isdecimal()}

    def merit(index: int) -> tuple[int, bool, int]:
        names = [name for name in sheet.rows[index][:_MAX_COLUMNS] if name.strip()]
        roles = {parse_header(0, name, "", by_name).role for name in names}
        above_data = any(map(_has_date, sheet.rows[index + 1 : index + 4]))
        return len(roles & _MAIN_ROLES), above_data, len(names)

    candidates = [0] if sheet.records else _header_candidates(sheet)
    if not candidates:
        raise InputError(
            f"{sheet.where}: has no header row, such as time,load_kw,wind_kw,heat_kw,price_per_kwh "
            "with commas, semicolons or tabs between the names"
        )
    return max(candidates, key=merit)


def _has_date(row: Row) -> bool:
    return any(DATE.match(cell.strip()) for cell in row)


def _is_units_row(row: Row) -> bool:
    return not _has_date(row) and not any(_NUMBER.fullmatch(cell.strip()) for cell in row)
