"""From a file's bytes to rows of text, whether it is CSV, a workbook or JSON."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from config.errors import InputError

MAX_FILE_MB = 200
MAX_UNPACKED_MB = 300
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1000
_MAX_COMPRESSION = 200

Row = Sequence[str]


class NoDataError(InputError):
    """The file or reply is in good order, but holds no values."""


class Exact(str):
    """A number that was stored as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    where: str
    """How messages name it."""
    rows: Sequence[Row]
    title: str | None = None
    comma_separated: bool = False
    records: bool = False
    """The first row is made of JSON keys, and is not counted in messages."""
    top: int = 0
    """Which row is the header."""
    numbers: Sequence[int] | None = None
    """Where each row is in the file, if the rows were rearranged."""
    row_word: str = "row"
    headless: bool = False
    """The file has no header, and the sheet's is made up."""
    label: str | None = None
    """A column that the file does not have."""
    usual_rows: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By column, the rows that the format means unless the user says otherwise."""

    def number(self, index: int) -> int:
        return self.numbers[index] if self.numbers else index + (not self.records)


def shown(text: str) -> str:
    """A cell as messages quote it: short, and with no control characters."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def listed(texts: Sequence[str]) -> str:
    return ", ".join(map(shown, texts[:20])) + (", …" if len(texts) > 20 else "")


def check_size(where: str, rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{where}: has more than the limit of {MAX_ROWS:,} rows")
    if cells > MAX_CELLS:
        raise InputError(f"{where}: has more than the limit of {MAX_CELLS:,} cells")


def csv_sheet(text: str, where: str) -> Sheet:
    separator = _separator(text[:50_000])
    check_size(where, text.count("\n"), text.count(separator))
    rows: list[Row] = []
    try:
        # The added empty line comes back as an empty row, unless an open quote swallows it.
        lines = io.StringIO(f"{text}\n\n")
        rows.extend(map(tuple, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    except csv.Error as error:
        raise InputError(
            f"{where}: row {len(rows) + 1}: a cell is too long, or a quote is never closed"
        ) from error
    if rows[-1]:
        raise InputError(f"{where}: row {len(rows)}: a quote is never closed")
    return Sheet(where, rows, comma_separated=separator == ",")


def _separator(head: str) -> str:
    if declared := re.match(r'\s*"?sep=([,;|\t])', head, re.IGNORECASE):
        return declared[1]
    lines = [re.sub('"[^"]*"', "", line) for line in head.split("\n")[:200]]
    # A separator is in most lines, and in the header, which holds no time of day.
    timeless = "".join(line for line in lines if not re.search(r"(?<![-+\d])\d\d?:\d\d", line))
    if not re.search(r"[\t;|,]", timeless):  # There is no header.
        timeless = "".join(lines)
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|," if mark in timeless}
    # Commas come last, because they may be decimal marks.
    return next((mark for mark, count in counts.items() if 2 * count > max(counts.values())), ",")


def workbook_sheets(content: bytes, where: str) -> list[Sheet]:
    import openpyxl  # Here, since the daemon has no use for its memory.

    try:
        _check_archive(content, where)
        with warnings.catch_warnings(action="ignore"):  # About styles, which play no part.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return list(_sheets(book.worksheets, where))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of the parsers' own ways.
        raise InputError(
            f"{where}: is not an .xlsx workbook that can be read; unpack it if it is a zip "
            "archive, or save it again as .xlsx or CSV"
        ) from error


def _check_archive(content: bytes, where: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > min(MAX_UNPACKED_MB * 10**6, 10**7 + _MAX_COMPRESSION * len(content)):
        raise InputError(
            f"{where}: unpacks to {unpacked / 1e6:,.0f} MB; the limit is {MAX_UNPACKED_MB} MB, "
            f"and {_MAX_COMPRESSION} times the file's own size"
        )


def _sheets(worksheets: Sequence[Any], where: str) -> Iterator[Sheet]:
    cells = 0
    for worksheet in worksheets:
        worksheet.reset_dimensions()  # Some programs declare a wrong size, which would cut rows.
        rows: list[Row] = []
        for row in worksheet.iter_rows(values_only=True):
            cells += len(row) or 1
            check_size(where, len(rows), cells)
            rows.append(tuple(map(cell_text, row)))
        named = f"{where}, sheet {shown(worksheet.title)}" if len(worksheets) > 1 else where
        yield Sheet(named, rows, worksheet.title)


def cell_text(value: object) -> str:
    """A value from a workbook or from JSON, as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, datetime) and value.year <= 1900:  # How a workbook holds 24:00.
        value -= datetime.fromisoformat("1899-12-31")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)


def parse_json(text: str, where: str) -> Any:
    check_size(where, text.count("{") + text.count("["), text.count(","))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where}: is not valid JSON: {error}") from error


def json_sheet(document: Any, where: str) -> Sheet:
    """The document's longest table: a list of records, or an object of parallel lists."""
    tables = list(_json_tables(document, where))
    if not tables:
        raise InputError(f"{where}: holds no list of records")
    columns = max(tables, key=lambda table: max(map(len, table.values()), default=0))
    if not any(columns.values()):
        raise NoDataError(f"{where}: holds no records")
    length = len(next(iter(columns.values())))
    if any(len(values) != length for values in columns.values()):
        raise InputError(f"{where}: the lists {listed(list(columns))} differ in length")
    if "unix_seconds" in columns and "price" in columns:  # Energy-Charts misstates its unit.
        columns["price EUR/MWh"] = columns.pop("price")
    elif isinstance(document, dict):
        stated = (key for key in ("unit", "currency") if isinstance(document.get(key), str))
        columns = {key: [document[key]] * length for key in stated} | columns
    rows = zip(*(map(cell_text, values) for values in columns.values()), strict=True)
    return Sheet(where, [tuple(columns), *rows], records=True)


def _json_tables(value: Any, where: str, depth: int = 0) -> Iterator[dict[str, list[Any]]]:
    if isinstance(value, list) and all(isinstance(record, dict) for record in value):
        records = [_flat(record) for record in value]
        keys = dict.fromkeys(key for record in records for key in record)
        check_size(where, len(records), len(records) * len(keys))
        yield {key: [record.get(key) for record in records] for key in keys}
    elif isinstance(value, dict) and depth < 4:
        lists = {
            key: item
            for key, item in value.items()
            if isinstance(item, list) and item and not isinstance(item[0], dict | list)
        }
        if len(lists) > 1:
            yield lists
        for item in islice(value.values(), 100):
            yield from _json_tables(item, where, depth + 1)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            flat[key] = value
    return flat
