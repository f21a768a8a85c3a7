"""Reports for the terminal. Everything is `Text`, so that no name is read as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from controller.reports import tables
from controller.reports.details import detail_tables
from controller.reports.document import days_total, upgraded
from controller.reports.earnings import earned
from controller.reports.wording import Document, in_shadow, number, percent, printable, title


def render_text(document: Document) -> RenderableType:
    document = upgraded(document)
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
    parts += map(table, tables.trouble_tables(document) + detail_tables(document))
    if bound := tables.bound_sentence(document):
        parts.append(_text(bound))
    return spaced(parts)


def days_table(documents: Sequence[Document]) -> RenderableType:
    """One line for each daily report, and their sum. In shadow, the share is the controller's."""
    money = {"actual_cost": "Plant", "perfect_cost": "PD", "baseline_cost": "Baseline"}
    if shadow := any(in_shadow(day) for day in documents):
        money = {"would_have_saved": "Would have saved"} | money
    elif any(day.get("gain") not in (None, day["saving"]) for day in documents):
        money = {"gain": "Gain", "heat_led_cost": "Heat-led"} | money

    def row(label: str, days: Sequence[Document]) -> list[str]:
        total, worth = days_total(days) or {}, earned(days) or {}
        figures = [number(total.get(key), 2) for key in money]
        if not shadow:
            figures.append(number((total if len(days) > 1 else days[0]).get("ratio"), 3))
        slots = sum(day["slots"] for day in days)
        return [label, str(slots), *figures, percent(worth.get("captured_share"))]

    rows = [row(day["date"], [day]) for day in documents]
    if summed := len(documents) > 1 and any(day["slots"] for day in documents):
        rows.append(row("Total", documents))
    heading = f"Daily reports, {documents[0]['currency']}" if documents else "No daily report yet"
    header = ["Date", "Slots", *money.values(), *([] if shadow else ["Ratio"]), "Captured"]
    return table(tables.Table(heading, header, rows, total=summed))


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
