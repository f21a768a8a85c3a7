"""A study's results as data, and their renderings as text, JSON and CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from rich.console import RenderableType
from rich.text import Text

from adapters.files.output import csv_text
from controller.reports import tables, text
from controller.reports.wording import Document, number, percent, printable

Cell = str | float | None


@dataclass(frozen=True, slots=True)
class Column:
    key: str
    """Its name in CSV and JSON."""
    label: str
    form: int | Literal["text", "share", "fine"] = 0
    """How people see it. A number is the digits after the point; `fine` keeps four or so in all."""


@dataclass(frozen=True, slots=True)
class Table:
    name: str
    """Its file's name, and its key in JSON."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    printed: bool = True


@dataclass(frozen=True, slots=True)
class Panel:
    """One plot: lines over numbers, or groups of bars over names."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[float] | Sequence[str]
    series: Mapping[str, Sequence[float | None]]
    shares: bool = False
    from_zero: bool = True


@dataclass(frozen=True, slots=True)
class Findings:
    title: str
    tables: Sequence[Table]
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    one_scale: bool = False
    """Whether the panels have the same y axis."""


def findings_text(findings: Findings) -> RenderableType:
    shown = [
        tables.Table(
            table.title,
            [column.label for column in table.columns],
            [list(map(_shown, row, table.columns)) for row in table.rows],
            words=sum(column.form == "text" for column in table.columns),
        )
        for table in findings.tables
        if table.printed
    ]
    notes = [Text("\n".join(map(printable, findings.notes)))] if findings.notes else []
    title = Text(printable(findings.title), style="bold")
    return text.spaced([title, *map(text.table, shown), *notes])


def findings_document(findings: Findings) -> Document:
    def records(table: Table) -> list[Document]:
        keys = [column.key for column in table.columns]
        return [dict(zip(keys, map(_stored, row), strict=True)) for row in table.rows]

    by_name = {table.name: records(table) for table in findings.tables}
    return {"title": findings.title, "tables": by_name, "notes": list(findings.notes)}


def table_csv(table: Table) -> str:
    rows = ([_stored(cell) for cell in row] for row in table.rows)
    return csv_text([column.key for column in table.columns], rows)


def _stored(cell: Cell) -> Cell:
    return round(float(cell), 6) + 0.0 if isinstance(cell, float) else cell


def _shown(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return cell
    if column.form == "share":
        return percent(cell)
    if isinstance(column.form, int):
        return number(cell, column.form)
    return number(cell, 0 if not cell or abs(cell) >= 100 else 1 if abs(cell) >= 1 else 4)
