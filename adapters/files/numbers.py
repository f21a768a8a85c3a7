"""Numbers as people write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adapters.files.cells import MISSING
from adapters.files.headers import Header
from adapters.files.intervals import Floats
from adapters.files.sheets import Exact, shown
from adapters.files.table import Table
from adapters.files.units import UNIT_WORDS, words

_PARTS = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<before>[€£$]?) ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?)(?P<close>[-)]?) ?(?P<after>\D*)"
)
_GRAMMAR = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, decimal, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}
_SIGNS = str.maketrans("−–’", "--'")
_SENTINELS = (9999, 32767, 65535, 99999, 999999, -999, -999.9, -9999, -9999.9, -32768, -99999)
_ALL_ONES = (2**31 - 1, 2**32 - 1)
_LARGEST = 1e9


@dataclass(frozen=True, eq=False)
class Column:
    header: Header
    cells: list[str]
    values: Floats
    """NaN where a cell is empty, or marks a missing value."""
    cell_unit: str
    """The unit written beside the numbers, if any."""


def read_numbers(table: Table, headers: Sequence[Header], decimal: str | None) -> list[Column]:
    """Read columns together, since one may show the decimal mark that another leaves open."""
    cells = [table.cells(header) for header in headers]
    evidence = [_evidence(column) for column in cells]
    shown_marks = {mark for mark, _ in evidence if mark}
    columns = []
    for header, column, (mark, doubt) in zip(headers, cells, evidence, strict=True):
        if mark and decimal and mark != decimal:
            table.note(f"{shown(header.name)} has a decimal {mark}, whatever --decimal says")
        mark = mark or decimal
        if mark is None and doubt is not None:
            mark = _infer_mark(table, header, column[doubt], doubt, shown_marks)
        values, unit = _parse(table, header, column, mark or "point")
        columns.append(Column(header, column, _without_sentinels(values), unit))
    return columns


def _split(cell: str) -> re.Match[str] | None:
    return _PARTS.fullmatch(_normal(cell)) if len(cell) < 60 else None


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS)


def _evidence(cells: list[str]) -> tuple[str | None, int | None]:
    """The decimal mark that a cell proves, or else the first row that is open to both."""
    doubt = None
    for row, cell in enumerate(cells):
        if ("." in cell or "," in cell) and type(cell) is not Exact and (parts := _split(cell)):
            marks = [mark for mark, form in _GRAMMAR.items() if form.fullmatch(parts["digits"])]
            if len(marks) == 1:
                return marks[0], None
            if marks and doubt is None:
                doubt = row
    return None, doubt


def _infer_mark(table: Table, header: Header, cell: str, row: int, shown_marks: set[str]) -> str:
    if len(shown_marks) == 1:
        (mark,) = shown_marks
        if ("," in cell) == (mark == "point"):
            table.note(
                f"read {shown(cell)} in {shown(header.name)} as thousands, since other columns "
                f"have a decimal {mark}; --decimal changes that"
            )
        return mark
    if table.sheet.comma_separated and "," not in cell:
        return "point"
    raise table.needs(
        f"{shown(cell)} in {shown(header.name)} could be thousands or a decimal; "
        "give --decimal point or --decimal comma",
        ("decimal", "comma" if "," in cell and not table.sheet.comma_separated else "point"),
        row=row,
    )


def _parse(table: Table, header: Header, cells: list[str], mark: str) -> tuple[Floats, str]:
    if (plain := _plain_numbers(cells, mark)) is not None:
        return plain, ""
    values = np.empty(len(cells))
    known: dict[str, tuple[float, str | None]] = {}
    column_unit = None
    for row, cell in enumerate(cells):
        try:
            if type(cell) is Exact:
                value, unit = _number(cell, "point")
            else:
                value, unit = known.get(cell) or known.setdefault(cell, _number(cell, mark))
        except ValueError as error:
            raise table.error(f"{shown(cell)} in {shown(header.name)} {error}", row) from error
        column_unit = unit if column_unit is None else column_unit
        if unit is not None and unit != column_unit:
            raise table.error(f"{shown(cell)} has another unit than the rows above it", row)
        values[row] = value
    return values, column_unit or ""


def _plain_numbers(cells: list[str], mark: str) -> Floats | None:
    """The fast way, for a column of nothing but digits, signs and decimal marks."""
    text = "\n".join(cells)
    if re.search(r"[^-+\d.eE\n]" if mark == "point" else r"[^-+\d,eE\n]", text):
        return None
    try:
        values = [float(cell or "nan") for cell in text.replace(",", ".").split("\n")]
    except ValueError:
        return None
    return np.array(values) if len(values) == len(cells) else None


def _number(cell: str, mark: str) -> tuple[float, str | None]:
    if MISSING.fullmatch(_normal(cell)):
        return math.nan, None
    parts = _split(cell)
    if not parts or not UNIT_WORDS.issuperset(words(parts["after"])):
        raise ValueError("is not a number")
    signs = parts["sign"] + parts["inner"] + parts["close"]
    if signs not in ("", "+", "-", "()") or (parts["after"] and not words(parts["after"])):
        raise ValueError("is not a number")
    if not _GRAMMAR[mark].fullmatch(parts["digits"]):
        raise ValueError(f"is not a number with a decimal {mark}, as the rest of the column has")
    value = float(parts["digits"].translate(_TO_PYTHON[mark]))
    return -value if signs in ("-", "()") else value, f"{parts['before']} {parts['after']}".strip()


def _without_sentinels(values: Floats) -> Floats:
    """Loggers mark "no value" with the likes of -9999. Within a column's range they are values."""
    # Only a counter in Wh stays that high.
    is_high = len(np.unique(values[values > _LARGEST / 2])) > max(2, len(values) / 10)
    is_absurd = (np.abs(values) > (1e15 if is_high else _LARGEST)) | np.isin(values, _ALL_ONES)
    values = np.where(is_absurd, np.nan, values)
    suspect = np.isin(values, _SENTINELS)
    others = values[~suspect & ~np.isnan(values)]
    if not len(others):
        return np.where(values < 0, np.nan, values)
    margin = 0.1 * np.abs(others).max()
    outside = (values > others.max() + margin) | (values < min(others.min(), 0) * 1.5)
    return np.where(suspect & outside, np.nan, values)
