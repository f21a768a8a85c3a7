"""A report as plain JSON data: what is stored, and what every rendering reads."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.reports import plant, verdict
from controller.reports.comparison import SCHEDULES, Comparison, Report
from controller.reports.differences import costliest_hours
from controller.reports.earnings import earned, earnings_to_date
from controller.reports.series import series, unit_totals
from controller.reports.stretch import Priced
from controller.reports.wording import ALL_CAUSES, COSTS, Document, cents

VERSION = 2
_TOTALS = ("actual", "perfect", "baseline")
_FIGURES = (
    *(f"{name}_cost" for name in _TOTALS),
    *("ratio", "captured_share", "saving", "perfect_saving", "gap"),
)
_DETAILS = ("gap_by_cause", "costs", "solver", "breaches_kwh")
# The journal splits a line at 48 kB, so the log event keeps the lists short.
_LOGGED_ITEMS = 20


def report_document(report: Report) -> Document:
    site, period = report.config.site, report.period
    zone, by_slot = site.timezone, series(report)
    document: Document = {
        "version": VERSION,
        "kind": period.kind,
        "site": site.name,
        "currency": site.currency,
        "timezone": zone.key,
        "date": period.start.astimezone(zone).date().isoformat(),
        "from": period.start.astimezone(zone).isoformat(),
        "to": period.end.astimezone(zone).isoformat(),
        "policy": ", ".join(report.policies) or None,
        "slots": len(by_slot["time"]),
        "hours": float(np.sum(by_slot["hours"])),
        "estimated_hours": float(np.dot(by_slot["hours"], by_slot["estimated"])),
        "period_hours": period.hours,
        **dict.fromkeys(_FIGURES),
        "summary": "",
        "notes": list(report.notes),
        **dict.fromkeys(_DETAILS),
        "shadow": _shadow(report, by_slot["hours"]),
        "costliest_hours": [],
        "units": unit_totals(report),
        "forecast_errors": {
            signal: plain(error, zone, 6 if signal == "price_per_kwh" else 1)
            for signal, error in report.forecast_errors.items()
        },
        **{
            key: [plain(item, zone) for item in getattr(report, key)]
            for key in ("data_gaps", "alarms", "overrides", "holds", "trims")
        },
        "bound": report.bound and {"ratio": report.bound.ratio, "unmet": list(report.bound.unmet)},
        "month_to_date": None,
        "year_to_date": None,
        "series": by_slot,
        **_added_in_2(),
    }
    if report.comparisons:
        _add_figures(document, report)
    document["summary"] = verdict.summary(document)
    return document | _to_date(report, document)


def upgraded(document: Document) -> Document:
    """A stored report with every field of this version. What it did not record is None."""
    if document["version"] >= VERSION:
        return document
    # Version 1 did not sum what the controller would have saved.
    totals = {} if document["shadow"] else {s: document[f"{s}_to_date"] for s in ("month", "year")}
    units = [{**unit, "kind": "generator", "since_service": None} for unit in document["units"]]
    return (
        _added_in_2()
        | document
        | {
            "headline": earned([document]),
            "earnings": {
                span: total and total | {"mode": "control", "amount": None}
                for span, total in totals.items()
            },
            "units": units,
            "alarms": [{**alarm, "severity": None, "cause": None} for alarm in document["alarms"]],
            "series": document["series"] | {"batteries": []},
        }
    )


def _added_in_2() -> Document:
    unknown = ("heat_led_cost", "gain", "headline", "earnings", "outside_limit", "fuel")
    return {**dict.fromkeys(unknown), "stores": [], "demand_charges": []}


def log_fields(document: Document) -> Document:
    """The `daily_report` log event: no series, and each long list cut short and counted."""
    logged = {key: value for key, value in document.items() if key != "series"}
    for key, value in document.items():
        if isinstance(value, list) and len(value) > _LOGGED_ITEMS:
            logged |= {key: value[:_LOGGED_ITEMS], f"{key}_left_out": len(value) - _LOGGED_ITEMS}
    return logged


def days_total(days: Sequence[Document]) -> Document | None:
    """The sum of daily reports, each with its own PD. None if no day has data."""
    days = [day for day in days if day["slots"]]
    if not days:
        return None
    sums = {name: cents(sum(day[f"{name}_cost"] for day in days)) for name in _TOTALS}
    turnover = sum(abs(day["baseline_cost"]) for day in days)
    totals = verdict.Totals(sums["actual"], sums["perfect"], sums["baseline"], turnover)
    # A report of version 1 has no heat-led cost.
    heat_led = [day.get("heat_led_cost") for day in days]
    cost = None if None in heat_led else cents(sum(filter(None, heat_led)))
    saved = [day["shadow"]["would_have_saved"] for day in days if day["shadow"]]
    return {
        "first_date": days[0]["date"],
        "days": len(days),
        **_figures(totals),
        "heat_led_cost": cost,
        "gain": None if cost is None else cents(cost - totals.actual),
        "would_have_saved": cents(sum(saved)) if saved else None,
    }


def _add_figures(document: Document, report: Report) -> None:
    parts = report.comparisons
    kinds = _cost_kinds(report)
    costs = {name: _cost_split(priced, kinds) for name, priced in report.priced().items()}
    actual, perfect, baseline, heat_led = (cents(sum(costs[n].values())) for n in SCHEDULES)
    solver = _solver(parts, perfect)
    unproven = perfect - solver["lower_bound"] if solver["timed_out"] else 0.0
    turnover = sum(float(np.abs(part.costs["baseline"].total).sum()) for part in parts)
    totals = verdict.Totals(actual, perfect, baseline, cents(turnover), unproven)
    document.update(_figures(totals), costs=costs, solver=solver)
    document.update(
        heat_led_cost=heat_led,
        gain=cents(heat_led - actual),
        stores=plant.stores(report),
        demand_charges=plant.demand_charges(report),
        outside_limit=plant.outside_limit(report),
        fuel=plant.fuel(report, document["units"]),
        breaches_kwh=plant.breaches_kwh(report),
    )
    document["headline"] = earned([document])

    causes = {name: cents(cost) for name, cost in asdict(report.causes).items()}
    causes["deciding_online"] = cents(document["gap"] - sum(causes.values()))
    if not document["outside_limit"]:
        del causes["outside_limit"]
    document["gap_by_cause"] = {name: causes[name] for name in ALL_CAUSES if name in causes}
    if document["gap"] > 0:
        zone = report.config.site.timezone
        hours = costliest_hours(report, document["gap"])
        document["costliest_hours"] = [plain(difference, zone) for difference in hours]
    document["notes"] += verdict.notes(document, totals)


def _figures(totals: verdict.Totals) -> Document:
    return {
        "actual_cost": totals.actual,
        "perfect_cost": totals.perfect,
        "baseline_cost": totals.baseline,
        "ratio": totals.ratio,
        "captured_share": totals.captured_share,
        "saving": cents(totals.baseline - totals.actual),
        "perfect_saving": cents(totals.baseline - totals.perfect),
        "gap": cents(totals.actual - totals.perfect),
    }


def _cost_kinds(report: Report) -> list[str]:
    """Those of every site, and those of the parts that this one has."""
    stretches = [part.stretch for part in report.comparisons]
    optional = {
        "sales": any(each.inputs.export_price_per_kwh is not None for each in stretches),
        "demand": any(each.site.demand_charges for each in stretches),
        "wear": any(each.site.batteries for each in stretches),
        "stores": any(
            (each.site.store or each.site.batteries) and each.worth_per_kwh is not None
            for each in stretches
        ),
    }
    return [kind for kind in COSTS if optional.get(kind, True)]


def _cost_split(costs: Sequence[Priced], kinds: Sequence[str]) -> dict[str, float]:
    """Each kind of cost in cents. The largest takes the rounding, so that they add up."""
    exact = {kind: sum(float(np.sum(p.by_kind.get(kind, 0.0))) for p in costs) for kind in kinds}
    split = {kind: cents(cost) for kind, cost in exact.items()}
    largest = max(split, key=lambda kind: abs(split[kind]))
    split[largest] = cents(split[largest] + cents(sum(exact.values())) - sum(split.values()))
    return split


def _solver(parts: Sequence[Comparison], perfect_cost: float) -> Document:
    return {
        "lower_bound": min(cents(sum(part.dispatch.lower_bound for part in parts)), perfect_cost),
        "timed_out": any(part.dispatch.timed_out for part in parts),
        "solves": len(parts),
    }


def _shadow(report: Report, hours: Sequence[float]) -> Document | None:
    if (shadow := report.shadow) is None:
        return None
    actual = np.concatenate([part.costs["actual"].total for part in report.comparisons])
    imagined = np.concatenate([priced.total for priced in shadow.costs])
    real, controller = (cents(float(cost @ shadow.within)) for cost in (actual, imagined))
    return {
        "hours": float(shadow.within @ np.array(hours)),
        "plant_cost": real,
        "controller_cost": controller,
        "would_have_saved": cents(real - controller),
    }


def _to_date(report: Report, document: Document) -> Document:
    year = [] if report.earlier_days is None else [*report.earlier_days, document]
    month = [day for day in year if day["date"][:7] == document["date"][:7]]
    return {
        "month_to_date": days_total(month),
        "year_to_date": days_total(year),
        "earnings": earnings_to_date(year) if year else None,
    }


def plain(item: Any, zone: ZoneInfo, digits: int = 2) -> Document:
    """A dataclass as JSON data, with its times in site time."""

    def converted(value: object) -> object:
        if isinstance(value, datetime):
            return value.astimezone(zone).isoformat(timespec="seconds")
        if isinstance(value, float):
            return round(value, digits) + 0.0
        return list(value) if isinstance(value, tuple) else value

    keys = {"start": "from", "end": "to"}
    return {keys.get(name, name): converted(value) for name, value in asdict(item).items()}
