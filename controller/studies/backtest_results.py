"""A backtest written down: as one JSON document, as text from that document, and as a schedule."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from adapters.files.output import csv_text
from adapters.trace import Trace
from config.schema import SiteConfig
from controller.reports.tables import Table
from controller.reports.text import spaced, table
from controller.reports.verdict import Totals
from controller.reports.wording import (
    Document,
    amount,
    counted,
    duration,
    number,
    percent,
    printable,
)
from controller.scheduling.cost import Costs, baseline_costs, schedule_costs, started, unmet_kw
from controller.scheduling.perfect import Dispatch
from controller.studies.backtest import PERFECT, Backtest

_DIGITS = 6
_BREACHES = {
    "export_kwh": "exported beyond the limit",
    "import_kwh": "imported beyond the limit",
    "boiler_kwh": "of heat beyond the boiler's capacity",
    "dumped_heat_kwh": "of heat dumped",
}


def schedule_csv(trace: Trace, backtest: Backtest) -> str:
    site, schedule = backtest.site, backtest.schedule
    unmet = np.maximum(unmet_kw(site, backtest.inputs, schedule.output_kw), 0.0)
    by_unit = np.stack([schedule.on, schedule.output_kw], axis=2).reshape(len(schedule.on), -1)
    values = np.column_stack([by_unit, *unmet, backtest.costs.total]).round(_DIGITS)
    names = [f"{unit.name}_{column}" for unit in site.units for column in ("on", "kw")]
    rows = ([trace.time_at(at), *row.tolist()] for at, row in enumerate(values, backtest.first))
    return csv_text(["time", *names, "grid_kw", "boiler_kw", "cost"], rows)


def results(config: SiteConfig, trace: Trace, backtest: Backtest) -> Document:
    site, inputs, settings = backtest.site, backtest.inputs, backtest.settings
    cost, baseline = backtest.cost, baseline_costs(site, inputs)
    first, end = (
        trace.time_at(backtest.first + slots).astimezone(config.site.timezone).isoformat()
        for slots in (0, len(inputs))
    )
    document: Document = {
        "policy": settings.name,
        "slots": len(inputs),
        "cost": _rounded(cost),
        "baseline_cost": _rounded(baseline.total.sum()),
        "starts": backtest.starts,
        "saving": _rounded(baseline.total.sum() - cost),
        "site": config.site.name,
        "currency": config.site.currency,
        "from": first,
        "to": end,
        "forecast": "learned" if backtest.learned else "perfect",
        "lookahead_hours": settings.lookahead_slots * site.slot_hours,
        "costs": {"policy": _split(backtest.costs), "baseline": _split(baseline)},
        "units": list(_units(backtest)),
        "breaches": {key: _rounded(kwh) for key, kwh in asdict(backtest.breaches).items()},
        "bound": asdict(backtest.bound),
        "guard": asdict(promise) if (promise := backtest.promise) else None,
        "solver_failures": backtest.solver_failures,
        "fallback_slots": backtest.fallback_slots,
        "notes": list(trace.notes),
    }
    if backtest.perfect:
        document |= _comparison(backtest.perfect, cost, baseline)
        perfect_costs = schedule_costs(site, inputs, backtest.perfect.schedule)
        document["costs"]["perfect"] = _split(perfect_costs)
    return document


def results_text(document: Document) -> RenderableType:
    policy, currency = document["policy"], document["currency"]
    columns = {policy: "policy", PERFECT: "perfect", "no units": "baseline"}
    costs = {
        name: document["costs"][key] for name, key in columns.items() if key in document["costs"]
    }
    rows = [
        [part.capitalize(), *(number(split[part], 2) for split in costs.values())]
        for part in costs[policy]
    ]
    units = [
        [unit["name"], *(number(unit[key]) for key in ("starts", "hours_on", "energy_kwh"))]
        for unit in document["units"]
    ]
    return spaced(
        [
            Text(printable(_heading(document)), style="bold"),
            Text("\n".join(map(printable, _findings(document)))),
            table(Table(f"Costs, {currency}", ("", *costs), rows, total=True)),
            table(Table("Units", ("Unit", "Starts", "Hours on", "kWh"), units)),
            *map(Text, _guarantee(document)),
        ]
    )


def run_notes(document: Document) -> Iterator[str]:
    """Where the policy did not have its own way."""
    if slots := document["fallback_slots"]:
        yield f"The guard fell back to CHASE for {counted(slots, 'slot')}."
    if slots := document["solver_failures"]:
        yield f"The solver gave no plan in {counted(slots, 'slot')}, which CHASE decided."


def _comparison(perfect: Dispatch, cost: float, baseline: Costs) -> Document:
    unproven = perfect.cost - perfect.lower_bound if perfect.timed_out else 0.0
    turnover = float(abs(baseline.total).sum())
    totals = Totals(cost, perfect.cost, float(baseline.total.sum()), turnover, unproven)
    return {
        "perfect_cost": _rounded(perfect.cost),
        "lower_bound": _rounded(perfect.lower_bound),
        "proven_gap": _rounded(perfect.gap),
        "timed_out": perfect.timed_out,
        "ratio": totals.ratio,
        "captured_share": totals.captured_share,
    }


def _units(backtest: Backtest) -> Iterator[Document]:
    schedule, hours = backtest.schedule, backtest.site.slot_hours
    starts = started(schedule).sum(axis=0)
    for index, unit in enumerate(backtest.site.units):
        yield {
            "name": unit.name,
            "starts": int(starts[index]),
            "hours_on": float(schedule.on[:, index].sum() * hours),
            "energy_kwh": _rounded(schedule.output_kw[:, index].sum() * hours),
        }


def _split(costs: Costs) -> dict[str, float]:
    parts = asdict(costs) | {"total": costs.total}
    return {part: _rounded(by_slot.sum()) for part, by_slot in parts.items()}


def _rounded(value: float) -> float:
    return round(float(value), _DIGITS) + 0.0


def _heading(document: Document) -> str:
    first, end = (datetime.fromisoformat(document[key]) for key in ("from", "to"))
    span = f"{first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    return f"{document['site']}: {span} site time, {counted(document['slots'], 'slot')}"


def _findings(document: Document) -> Iterator[str]:
    def money(value: float) -> str:
        return amount(value, document["currency"])

    policy, saving = document["policy"], round(document["saving"], 2)
    subject = "Perfect Dispatch"
    if policy != PERFECT:
        forecasts = "learned" if document["forecast"] == "learned" else "exact"
        ahead = duration(document["lookahead_hours"])
        subject = f"With {forecasts} forecasts and a look-ahead of {ahead}, {policy}"
    starts = counted(document["starts"], "start")
    yield f"{subject} costs {money(document['cost'])} and makes {starts}."
    against = f"{money(abs(saving))} {'less' if saving > 0 else 'more'} than"
    yield f"That is {against if saving else 'the same as'} with no unit running."
    if "perfect_cost" in document:
        if policy != PERFECT:
            share = document["captured_share"]
            captured = (
                "" if share is None else f", so {policy} captures {percent(share)} of its saving"
            )
            yield f"Perfect Dispatch costs {money(document['perfect_cost'])}{captured}."
        late = "The solver ran out of time. " if document["timed_out"] else ""
        yield (
            f"{late}No schedule can cost less than {money(document['lower_bound'])} "
            f"(a proven gap of {100 * document['proven_gap']:.3f}%)."
        )
    for key, kwh in document["breaches"].items():
        if kwh:
            energy = number(kwh, 0 if kwh >= 10 else 3)
            yield f"A site limit is breached: {energy} kWh {_BREACHES[key]}."
    yield from run_notes(document)


def _guarantee(document: Document) -> Iterator[str]:
    if guard := document["guard"]:
        owed, most = (amount(guard[key], document["currency"]) for key in ("overdraft", "constant"))
        yield (
            f"The guard falls back to CHASE when it has lost {owed} against it, beyond a tolerance "
            f"of {percent(guard['tolerance'])}. The worst case for that loss, K, is {most}."
        )
    if document["policy"] != "chase":
        return
    if (ratio := document["bound"]["ratio"]) is None:
        yield f"No worst-case bound is claimed: {'; '.join(document['bound']['unmet'])}."
    else:
        yield (
            f"Worst case: on this site, at prices no higher than these, chase never costs more "
            f"than {number(ratio, 3)} times Perfect Dispatch over a whole run."
        )
