"""Opening a file as a table, whatever its format and layout."""

import re
from pathlib import Path

from adapters.files.headers import METERED
from adapters.files.layouts import laid_out, may_be_table
from adapters.files.options import NeedsOptionError, ReadOptions
from adapters.files.registers import keep_registers
from adapters.files.sheets import (
    Sheet,
    csv_sheet,
    json_sheet,
    listed,
    parse_json,
    shown,
    workbook_sheets,
)
from adapters.files.table import Table
from config.errors import InputError
from config.text import decode


def open_table(content: bytes, path: Path, options: ReadOptions, role: str) -> Table:
    """The file's table. In a workbook, that is the sheet with a column for `role`."""
    if content.startswith(b"PK\x03\x04"):
        table = _choose_sheet(workbook_sheets(content, str(path)), path, options, role)
    else:
        table = _table(_text_sheet(content, path), options, role)
    table.check()
    keep_registers(table, options.where, "--heat-where" if role == "heat" else "--where")
    return table


def _table(sheet: Sheet, options: ReadOptions, role: str) -> Table:
    return Table(laid_out(sheet, options, role), options.chosen)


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
    # The option is the trace's, so another file need not have that sheet.
    if wanted and not named and role == "load":
        raise InputError(f"{path}: --sheet: there is no {shown(wanted)} among {titles}")
    if len(sheets) == 1 or (named and role == "load"):
        return _table((named or sheets)[0], options, role)
    tables = [_table(sheet, options, role) for sheet in sheets if may_be_table(sheet)]
    tables = [table for table in tables if table.rows]
    suitable = [table for table in tables if table.with_role(role)]
    suitable = suitable or [t for t in tables if any(map(t.with_role, METERED))] or tables
    suitable = [t for t in suitable if (t.sheet.title or "").casefold() == wanted] or suitable
    if len(suitable) != 1:
        longest = max(suitable, key=lambda table: len(table.rows), default=None)
        fixes = [("sheet", longest.sheet.title or "")] if longest else []
        raise NeedsOptionError(f"{path}: has the sheets {titles}; choose one with --sheet", fixes)
    return suitable[0]
