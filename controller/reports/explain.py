"""Why each unit was on or off in one slot, from what was stored then."""

from dataclasses import asdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from config.errors import InputError
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, SlotRecord
from controller.history.store import History
from controller.reports.choice import coverage
from controller.reports.document import plain
from controller.reports.ledger import stretches
from controller.reports.slots import priced_slots
from controller.reports.wording import Document, cents

_HOUR = timedelta(hours=1)
_SIGNALS = {
    "load_kw": ("load_kw", ("load",)),
    "wind_kw": ("supply_kw", ("wind", "solar", "battery")),
    "heat_kw": ("heat_kw", ("heat",)),
    "price_per_kwh": ("price_per_kwh", ("price",)),
    "export_price_per_kwh": ("export_price_per_kwh", ("price",)),
}
_PLANT_VALUES = ("store_kwh", "peak_kw", "output_limit_kw", "fuel_price_per_kwh")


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
                "forecast": (getattr(foreseen, signal, None) or [None])[0],
                "measured": getattr(slot, field) if slot else None,
                "estimated_share": max(slot.estimated.get(s, 0.0) for s in sources)
                if slot
                else 0.0,
            }
            for signal, (field, sources) in _SIGNALS.items()
            if signal != "export_price_per_kwh"
            or getattr(slot or foreseen, signal, None) is not None
        },
        "decisions": [_decision(made, zone) for made in decisions],
        "measured": [
            {"name": name, **asdict(unit)} for name, unit in (slot.units if slot else {}).items()
        ],
        "commands": [plain(command, zone) for command in history.commands(start, end)],
        "events": [plain(event, zone) for event in history.events(start, end)],
        "currency": config.site.currency,
        "batteries": [
            {"name": name, **asdict(each)}
            for name, each in (slot.batteries if slot else {}).items()
        ],
        **{key: getattr(slot, key, None) for key in _PLANT_VALUES},
        "costs": _costs(config, history, slot, decisions),
    }


def _costs(
    config: SiteConfig, history: History, slot: SlotRecord | None, decisions: list[DecisionRecord]
) -> Document | None:
    """What the slot added to the bill, by kind."""
    priced = priced_slots([slot] if slot else [], decisions, ())
    for part in stretches(config, history, priced, accrue=False):
        return {kind: cents(float(cost[0])) for kind, cost in part.stretch.billed.by_kind.items()}
    return None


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
    # A decision without a forecast may have none for the batteries.
    batteries = zip(
        made.site.batteries, made.state.batteries, made.decision.batteries, strict=False
    )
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
        "batteries": [
            {"name": battery.name, **asdict(decided), "before": asdict(before)}
            for battery, before, decided in batteries
        ],
        "store_kwh": made.state.store_kwh if made.site.store else None,
        "peaks_kw": [peak.kw for peak in made.state.peaks],
        "accepted_peak_kw": made.decision.peak_kw,
        "output_limit_kw": made.output_limit_kw,
    }
