"""Reports for the terminal. Everything is `Text`, so that no name is read as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from controller.reports import tables
from controller.reports.document import days_total
from controller.reports.wording import Document, number, percent, printable, title


def render_text(document: Document) -> RenderableType:
    parts = [paragraph(f"{document['site']}: {title(document)}", document["summary"])]
    if document["slots"]:
        figures = RichTable.grid(padding=(0, 2))
        figures.add_column()
        figures.add_column(justify="right", style="bold")
        for label, figure in tables.figures(document):
            figures.add_row(_text(label), _text(figure))
        parts += [figures, *_bullets("Notes", document["notes"])]
        parts.append(table(tables.causes_table(document)))
        parts += _bullets("Costliest hours", [h["text"] for h in document["costliest_hours"]])
    parts += map(table, tables.trouble_tables(document) + tables.detail_tables(document))
    if bound := tables.bound_sentence(document):
        parts.append(_text(bound))
    return spaced(parts)


def days_table(documents: Sequence[Document]) -> RenderableType:
    """One line for each daily report, and their sum."""

    def row(label: str, slots: int, day: Document) -> list[str]:
        costs = (number(day[f"{name}_cost"], 2) for name in ("actual", "perfect", "baseline"))
        return [label, str(slots), *costs, number(day["ratio"], 3), percent(day["captured_share"])]

    rows = [row(day["date"], day["slots"], day) for day in documents]
    total = days_total(documents) if len(documents) > 1 else None
    if total:
        rows.append(row("Total", sum(day["slots"] for day in documents), total))
    heading = f"Daily reports, {documents[0]['currency']}" if documents else "No daily report yet"
    header = ("Date", "Slots", "Plant", "PD", "Baseline", "Ratio", "Captured")
    return table(tables.Table(heading, header, rows, total=bool(total)))


def table(source: tables.Table) -> RenderableType:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, label in enumerate(source.header):
        words = index < source.words
        shown.add_column(_text(label), justify="left" if words else "right", overflow="fold")
    for index, row in enumerate(source.rows, 1):
        last = source.total and index == len(source.rows)
        shown.add_row(*map(_text, row), style="bold" if last else None)
    remark = [_text(source.remark, "dim")] if source.remark else []
    return Group(_text(source.title, "bold"), shown, *remark)


def paragraph(heading: str, words: str) -> RenderableType:
    return Group(_text(heading, "bold"), *([_text(words)] if words else []))


def spaced(parts: Sequence[RenderableType]) -> RenderableType:
    return Group(*[each for part in parts for each in (Text(), part)][1:])


def _bullets(heading: str, lines: Sequence[str]) -> list[RenderableType]:
    grid = RichTable.grid(padding=(0, 1))
    for line in lines:
        grid.add_row("-", _text(line))
    return [Group(_text(heading, "bold"), grid)] if lines else []


def _text(words: str, style: str = "") -> Text:
    return Text(printable(words), style, overflow="fold")
