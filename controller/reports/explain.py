"""Why each unit was on or off in one slot, from what was stored then. Nothing is recomputed."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from rich.console import RenderableType

from config.errors import InputError
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, SlotRecord
from controller.history.store import History
from controller.reports.choice import coverage
from controller.reports.document import plain
from controller.reports.tables import Table
from controller.reports.text import paragraph, spaced, table
from controller.reports.wording import UNDEFINED, Document, clock_span, number, percent

_HOUR = timedelta(hours=1)
_SIGNALS = {
    "load_kw": ("Load, kW", "load_kw", ("load",)),
    "wind_kw": ("Wind, sun and battery, kW", "supply_kw", ("wind", "solar", "battery")),
    "heat_kw": ("Heat, kW", "heat_kw", ("heat",)),
    "price_per_kwh": ("Price per kWh", "price_per_kwh", ("price",)),
}


def explanation(config: SiteConfig, history: History, moment: datetime) -> Document:
    zone = config.site.timezone
    slot, decisions, start, end = _stored_at(history, moment, zone)
    foreseen = decisions[0].forecast if decisions else None
    return {
        "site": config.site.name,
        "from": start.astimezone(zone).isoformat(),
        "to": end.astimezone(zone).isoformat(),
        "origin": slot.origin if slot else "open",
        "shadow": slot.shadow if slot else any(made.plant for made in decisions),
        "inputs": {
            signal: {
                "forecast": getattr(foreseen, signal)[0] if foreseen else None,
                "measured": getattr(slot, field) if slot else None,
                "estimated_share": max(slot.estimated.get(s, 0.0) for s in sources)
                if slot
                else 0.0,
            }
            for signal, (_, field, sources) in _SIGNALS.items()
        },
        "decisions": [_decision(made, zone) for made in decisions],
        "measured": [
            {"name": name, **asdict(unit)} for name, unit in (slot.units if slot else {}).items()
        ],
        "commands": [plain(command, zone) for command in history.commands(start, end)],
        "events": [plain(event, zone) for event in history.events(start, end)],
    }


def _stored_at(
    history: History, moment: datetime, zone: ZoneInfo
) -> tuple[SlotRecord | None, list[DecisionRecord], datetime, datetime]:
    """The slot is found by its own length, which need not be today's."""
    around = moment - _HOUR, moment + timedelta(microseconds=1)
    slots, decisions = history.slots(*around), history.decisions(*around)
    spans = [(slot.start, slot.site) for slot in slots if slot.origin != "imported"]
    spans += [(made.slot_start, made.site) for made in decisions]
    for start, site in spans:
        if moment < (end := start + site.slot_hours * _HOUR):
            slot = next((s for s in slots if s.start == start and s.origin != "imported"), None)
            return slot, [made for made in decisions if made.slot_start == start], start, end
    raise InputError(
        f"nothing is stored for {moment.astimezone(zone):%Y-%m-%d %H:%M}: {coverage(history, zone)}"
    )


def _decision(made: DecisionRecord, zone: ZoneInfo) -> Document:
    units = zip(made.site.units, made.state.units, made.decision.units, strict=True)
    return {
        "at": made.at.astimezone(zone).isoformat(timespec="seconds"),
        "cause": made.cause,
        "policy": made.settings.name,
        "note": made.decision.note,
        "solver_failed": made.decision.solver_failed,
        "units": [
            {"name": unit.name, **asdict(decided), "before": asdict(before)}
            for unit, before, decided in units
        ],
    }


def render_explanation(document: Document) -> RenderableType:
    start, end = (datetime.fromisoformat(document[key]) for key in ("from", "to"))
    until = clock_span(start, end, dated=False)[1]
    heading = f"{document['site']}: {start:%a} {start.day} {start:%B %Y, %H:%M} to {until}"
    found = [_inputs(document), *_decisions(document["decisions"]), _measured(document)]
    found += [_commands(document["commands"]), _events(document["events"])]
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
        rows.append((_SIGNALS[signal][0], number(value["forecast"], digits), measured))
    return Table("Inputs", ("Signal", "Forecast", "Measured"), rows)


def _decisions(decisions: Sequence[Document]) -> list[Table]:
    """The first decision whole, and of each later one the units that it changed."""
    found = []
    earlier: dict[str, tuple[bool, int, object]] = {}
    for made in decisions:
        now = {
            u["name"]: (u["on"], round(u["output_kw"]), u["before"]["hold"]) for u in made["units"]
        }
        rows = [
            (unit["name"], unit["reason"])
            for unit in made["units"]
            if now[unit["name"]] != earlier.get(unit["name"])
        ]
        verb = "Planned again" if earlier else f"Decided by {made['policy']}"
        heading = f"{verb} at {_time(made['at'])} ({made['cause']})"
        rows = rows or [(UNDEFINED, "Nothing changed.")]
        found.append(Table(heading, ("Unit", "Why"), rows, words=2, remark=made["note"]))
        earlier = now
    return found


def _measured(document: Document) -> Table:
    rows = [
        (
            unit["name"] + (" (estimated)" if unit["estimated_share"] else ""),
            *(percent(unit[key]) for key in ("commanded_share", "on_share")),
            *(number(unit[key]) for key in ("commanded_kw", "output_kw", "starts")),
        )
        for unit in document["measured"]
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
