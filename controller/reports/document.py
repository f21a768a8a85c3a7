"""A report as plain JSON data: what is stored, and what every rendering reads."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.reports import verdict
from controller.reports.comparison import Comparison, Report
from controller.reports.differences import costliest_hours
from controller.reports.series import series, unit_totals
from controller.reports.wording import CAUSES, Document, cents
from controller.scheduling.cost import Breaches, Costs, breaches

VERSION = 1
SCHEDULES = ("actual", "perfect", "baseline")
_FIGURES = (
    *(f"{name}_cost" for name in SCHEDULES),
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
    }
    if report.comparisons:
        _add_figures(document, report)
    document["summary"] = verdict.summary(document)
    return document | _to_date(report, document)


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
    sums = {name: cents(sum(day[f"{name}_cost"] for day in days)) for name in SCHEDULES}
    turnover = sum(abs(day["baseline_cost"]) for day in days)
    totals = verdict.Totals(sums["actual"], sums["perfect"], sums["baseline"], turnover)
    return {"first_date": days[0]["date"], "days": len(days), **_figures(totals)}


def _add_figures(document: Document, report: Report) -> None:
    parts = report.comparisons
    costs = {name: _cost_split([part.costs[name] for part in parts]) for name in SCHEDULES}
    actual, perfect, baseline = (cents(sum(costs[name].values())) for name in SCHEDULES)
    solver = _solver(parts, perfect)
    unproven = perfect - solver["lower_bound"] if solver["timed_out"] else 0.0
    turnover = sum(float(np.abs(part.costs["baseline"].total).sum()) for part in parts)
    totals = verdict.Totals(actual, perfect, baseline, cents(turnover), unproven)
    document.update(_figures(totals), costs=costs, solver=solver)

    causes = {name: cents(cost) for name, cost in asdict(report.causes).items()}
    causes["deciding_online"] = cents(document["gap"] - sum(causes.values()))
    document["gap_by_cause"] = {name: causes[name] for name in CAUSES}
    document["breaches_kwh"] = _breaches(parts)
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


def _cost_split(costs: Sequence[Costs]) -> dict[str, float]:
    """Each kind of cost in cents. The largest takes the rounding, so that they add up."""
    exact = {
        kind.name: sum(float(getattr(part, kind.name).sum()) for part in costs)
        for kind in fields(Costs)
    }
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


def _breaches(parts: Sequence[Comparison]) -> Document:
    found = {
        "actual": [
            breaches(p.stretch.site, p.stretch.inputs, p.stretch.actual.schedule) for p in parts
        ],
        "perfect": [breaches(p.stretch.site, p.stretch.inputs, p.perfect.schedule) for p in parts],
    }
    return {
        name: {
            limit.name.removesuffix("_kwh"): round(
                sum(float(np.sum(getattr(each, limit.name))) for each in by_part), 1
            )
            for limit in fields(Breaches)
        }
        for name, by_part in found.items()
    }


def _shadow(report: Report, hours: Sequence[float]) -> Document | None:
    if (shadow := report.shadow) is None:
        return None
    actual = np.concatenate([part.costs["actual"].total for part in report.comparisons])
    plant, controller = (cents(float(cost @ shadow.within)) for cost in (actual, shadow.cost))
    return {
        "hours": float(shadow.within @ np.array(hours)),
        "plant_cost": plant,
        "controller_cost": controller,
        "would_have_saved": cents(plant - controller),
    }


def _to_date(report: Report, document: Document) -> Document:
    year = [] if report.earlier_days is None else [*report.earlier_days, document]
    month = [day for day in year if day["date"][:7] == document["date"][:7]]
    return {"month_to_date": days_total(month), "year_to_date": days_total(year)}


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
