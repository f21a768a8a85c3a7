"""A slot's explanation for the terminal."""

from collections.abc import Sequence
from datetime import datetime

from rich.console import RenderableType

from controller.reports.tables import Table
from controller.reports.text import paragraph, spaced, table
from controller.reports.wording import (
    COSTS,
    UNDEFINED,
    Document,
    clock_span,
    listed,
    number,
    percent,
)

_SIGNALS = {
    "load_kw": "Load, kW",
    "wind_kw": "Wind, sun and battery, kW",
    "heat_kw": "Heat, kW",
    "price_per_kwh": "Price per kWh",
    "export_price_per_kwh": "Export price per kWh",
}


def render_explanation(document: Document) -> RenderableType:
    start, end = (datetime.fromisoformat(document[key]) for key in ("from", "to"))
    until = clock_span(start, end, dated=False)[1]
    heading = f"{document['site']}: {start:%a} {start.day} {start:%B %Y, %H:%M} to {until}"
    found = [_inputs(document), *_decisions(document["decisions"]), _measured(document)]
    found += [
        _levels(document),
        _cost_table(document),
        _commands(document["commands"]),
        _events(document["events"]),
    ]
    opening = paragraph(f"{heading} (UTC{start.isoformat()[-6:]})", _remarks(document))
    return spaced([opening, *(table(each) for each in found if each.rows)])


def _remarks(document: Document) -> str:
    remarks = {
        "This slot is still open, or was never closed.": document["origin"] == "open",
        "The daemon was down: all values are estimates.": document["origin"] == "outage",
        "No decision is stored for this slot.": not document["decisions"],
        "Shadow mode: the decisions are for imagined units, and nothing was written.": document[
            "shadow"
        ],
    }
    return " ".join(remark for remark, holds in remarks.items() if holds)


def _inputs(document: Document) -> Table:
    rows = []
    for signal, value in document["inputs"].items():
        digits, share = (4 if "price" in signal else 1), value["estimated_share"]
        measured = number(value["measured"], digits)
        measured += f" ({percent(share)} estimated)" if share else ""
        rows.append((_SIGNALS[signal], number(value["forecast"], digits), measured))
    return Table("Inputs", ("Signal", "Forecast", "Measured"), rows)


def _decisions(decisions: Sequence[Document]) -> list[Table]:
    """The first decision whole, and of each later one the units that it changed."""
    found = []
    earlier: dict[str, tuple[bool, int, object]] = {}
    for made in decisions:
        now = {
            u["name"]: (u["on"], round(u["output_kw"]), u["before"]["hold"]) for u in made["units"]
        }
        now |= {
            b["name"]: (True, round(b["power_kw"]), b["before"]["hold"]) for b in made["batteries"]
        }
        rows = [
            (unit["name"], f"{unit['reason']} {unit.get('detail', '')}".strip())
            for unit in made["units"] + made["batteries"]
            if now[unit["name"]] != earlier.get(unit["name"])
        ]
        verb = "Planned again" if earlier else f"Decided by {made['policy']}"
        heading = f"{verb} at {_time(made['at'])} ({made['cause']})"
        rows = rows or [(UNDEFINED, "Nothing changed.")]
        found.append(Table(heading, ("Unit", "Why"), rows, words=2, remark=_terms(made)))
        earlier = now
    return found


def _terms(made: Document) -> str:
    """What held for the whole decision."""
    sentences = [f"{made['note'].rstrip('.')}."] if made["note"] else []
    if made["peaks_kw"]:
        sentences.append(f"Peak so far: {listed([number(kw) for kw in made['peaks_kw']])} kW.")
    for key, words in (
        ("accepted_peak_kw", "Import accepted"),
        ("output_limit_kw", "Outside limit"),
    ):
        if made[key] is not None:
            sentences.append(f"{words}: {number(made[key])} kW.")
    return " ".join(sentences)


def _levels(document: Document) -> Table:
    first: Document = next(iter(document["decisions"]), {"store_kwh": None, "batteries": []})
    before = {"Heat store": first["store_kwh"]}
    before |= {each["name"]: each["before"]["level_kwh"] for each in first["batteries"]}
    after = {"Heat store": document["store_kwh"]}
    after |= {each["name"]: each["level_kwh"] for each in document["batteries"]}
    rows = [
        (name, number(before.get(name)), number(after.get(name)))
        for name in before | after
        if (before.get(name), after.get(name)) != (None, None)
    ]
    return Table("Stores", ("kWh", "Planned from", "Read at the end"), rows)


def _cost_table(document: Document) -> Table:
    costs = document["costs"] or {}
    rows = [(COSTS[kind], number(cost, 2)) for kind, cost in costs.items() if cost]
    if rows:
        rows.append(("Total", number(sum(costs.values()), 2)))
    peak_kw = document["peak_kw"]
    remark = "" if peak_kw is None else f"Highest metered import: {number(peak_kw)} kW."
    return Table(
        "What the slot cost", ("Kind", document["currency"]), rows, total=True, remark=remark
    )


def _measured(document: Document) -> Table:
    rows = [
        (
            unit["name"] + (" (estimated)" if unit["estimated_share"] else ""),
            *(percent(unit[key]) for key in ("commanded_share", "on_share")),
            *(number(unit[key]) for key in ("commanded_kw", "output_kw", "starts")),
        )
        for unit in document["measured"]
    ]
    rows += [
        (
            each["name"],
            UNDEFINED,
            UNDEFINED,
            number(each["commanded_kw"]),
            number(each["power_kw"]),
            UNDEFINED,
        )
        for each in document["batteries"]
    ]
    header = ("Unit", "Wanted on", "Was on", "Wanted kW", "Made kW", "Starts")
    return Table("What the units did, over the slot", header, rows)


def _commands(commands: Sequence[Document]) -> Table:
    rows = []
    for command in commands:
        kw, failed = command["setpoint_kw"], command["outcome"] == "failed"
        what = command["action"] + ("" if kw is None else f" {number(kw)} kW")
        why = command["kind"] + ("" if command["kind"] == "schedule" else f": {command['reason']}")
        outcome = f"failed: {command['detail']}" if failed else command["outcome"]
        rows.append((_time(command["at"]), command["unit"], what, outcome, why))
    return Table("Commands", ("At", "Unit", "Command", "Outcome", "Why"), rows, words=5)


def _events(events: Sequence[Document]) -> Table:
    rows = [(_time(event["at"]), event["kind"], event["message"]) for event in events]
    return Table("Events", ("At", "Kind", "Message"), rows, words=3)


def _time(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%H:%M:%S}"
