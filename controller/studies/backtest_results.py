"""A backtest written down: as one JSON document, and as text from that document."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime

import numpy as np
from rich.console import RenderableType
from rich.text import Text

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
from controller.scheduling.cost import Costs, baseline_costs, schedule_costs, started
from controller.scheduling.flows import flows, unmet_kw
from controller.scheduling.model import Schedule
from controller.scheduling.perfect import Dispatch
from controller.studies.backtest import HEAT_LED, PERFECT, Backtest

_DIGITS = 6
_PARTS = {"demand": "Demand charges", "wear": "Battery wear"}
_BREACHES = {
    "export_kwh": "exported beyond the limit",
    "import_kwh": "imported beyond the limit",
    "boiler_kwh": "of heat beyond the boiler's capacity",
    "dumped_heat_kwh": "of heat dumped",
}


def results(
    config: SiteConfig, trace: Trace, backtest: Backtest, notes: Sequence[str] = ()
) -> Document:
    """`notes` are the caller's own."""
    site, inputs, settings = backtest.site, backtest.inputs, backtest.settings
    thermostat = backtest.heat_led
    heat_led = schedule_costs(site, inputs, thermostat)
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
        "costs": {
            "policy": _split(backtest, backtest.costs),
            "baseline": _split(backtest, baseline),
            HEAT_LED: _split(backtest, heat_led),
        },
        "units": list(_units(backtest)),
        "breaches": {key: _rounded(kwh) for key, kwh in asdict(backtest.breaches).items()},
        "bound": asdict(backtest.bound),
        "guard": asdict(promise) if (promise := backtest.promise) else None,
        "solver_failures": backtest.solver_failures,
        "fallback_slots": backtest.fallback_slots,
        "notes": [*trace.notes, *notes, *_unused(config, trace), *_unpaid(backtest, thermostat)],
        "heat_led_cost": _rounded(heat_led.total.sum()),
        "gain": _rounded(heat_led.total.sum() - cost),
        "plant": _plant(backtest),
        "loss_bound": _loss_bound(backtest),
    }
    if backtest.perfect:
        document |= _comparison(backtest.perfect, cost, baseline)
        perfect_costs = schedule_costs(site, inputs, backtest.perfect.schedule)
        document["costs"]["perfect"] = _split(backtest, perfect_costs)
    return document


def results_text(document: Document, notes: Sequence[str] = ()) -> RenderableType:
    policy, currency = document["policy"], document["currency"]
    columns = {policy: "policy", PERFECT: "perfect", HEAT_LED: HEAT_LED, "no units": "baseline"}
    if not _has_thermostat(document) and policy != HEAT_LED:
        del columns[HEAT_LED]
    costs = {
        name: document["costs"][key] for name, key in columns.items() if key in document["costs"]
    }
    rows = [
        [_PARTS.get(part, part.capitalize()), *(number(split[part], 2) for split in costs.values())]
        for part in costs[policy]
    ]
    units = [
        [unit["name"], *(number(unit[key]) for key in ("starts", "hours_on", "energy_kwh"))]
        for unit in document["units"]
    ]
    return spaced(
        [
            Text(printable(_heading(document)), style="bold"),
            Text("\n".join(map(printable, [*_findings(document), *notes]))),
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
        "saving_gap": _rounded(perfect.saving_gap),
        "gap_on_saving": perfect.gap_on_saving,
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


def _split(backtest: Backtest, costs: Costs) -> dict[str, float]:
    """The parts of the cost that the site has."""
    has = {
        "sales": backtest.inputs.export_price_per_kwh is not None,
        "demand": backtest.site.demand_charges,
        "wear": backtest.site.batteries,
    }
    parts = asdict(costs) | {"total": costs.total}
    return {part: _rounded(by_slot.sum()) for part, by_slot in parts.items() if has.get(part, True)}


def _plant(backtest: Backtest) -> Document:
    site, hours = backtest.site, backtest.site.slot_hours
    found = flows(site, backtest.inputs, backtest.schedule)
    discharged_kwh = backtest.schedule.batteries(site).clip(min=0).sum(axis=0) * hours
    return {
        "import_kwh": _rounded(found.import_kw.sum() * hours),
        "export_kwh": _rounded(found.export_kw.sum() * hours),
        "boiler_kwh": _rounded(found.boiler_kw.sum() * hours),
        "dumped_kwh": _rounded(found.dumped_kw.sum() * hours),
        "peaks_kw": [_rounded(kw) for kw in found.peak_kw.max(axis=0)],
        "stores_begin_kwh": sum(each.initial_kwh for each in (site.store, *site.batteries) if each),
        "store_end_kwh": _rounded(found.store_kwh[-1]) if site.store else None,
        "batteries": [
            {"name": battery.name, "discharged_kwh": _rounded(kwh), "end_kwh": _rounded(end_kwh)}
            for battery, kwh, end_kwh in zip(
                site.batteries, discharged_kwh, found.battery_kwh[-1], strict=True
            )
        ],
    }


def _loss_bound(backtest: Backtest) -> Document:
    bound, most = backtest.loss_bound, None
    if bound.per_start is not None:
        most = _rounded(started(backtest.schedule).sum(axis=0) @ np.array(bound.per_start))
    per_start = bound.per_start and [_rounded(loss) for loss in bound.per_start]
    return {"most": most, "per_start": per_start, "unmet": list(bound.unmet)}


def _unused(config: SiteConfig, trace: Trace) -> Iterator[str]:
    by_fuel = config.heat.boiler_efficiency or any(unit.fuel_line for unit in config.units)
    if trace.fuel_price_per_kwh is not None and not by_fuel:
        yield "The trace's fuel price is not used: the site file gives costs, and no efficiencies."


def _unpaid(backtest: Backtest, thermostat: Schedule) -> Iterator[str]:
    site, inputs = backtest.site, backtest.inputs
    if inputs.export_price_per_kwh is not None or site.export_limit_kw == 0:
        return
    for whose, schedule in (("", backtest.schedule), (f" under {HEAT_LED}", thermostat)):
        draw_kw = unmet_kw(site, inputs, schedule.output_kw)[0] - inputs.spare()
        draw_kw -= schedule.batteries(site).sum(axis=1)
        if (surplus_kwh := float(-draw_kw.clip(max=0).sum()) * site.slot_hours) >= 1:
            yield (
                f"{number(surplus_kwh)} kWh of surplus power went unpaid{whose}, for want of an "
                "export price. If it is sold, add [grid.export] to the site file, or "
                "export_price_per_kwh to the trace."
            )
            return


def _has_thermostat(document: Document) -> bool:
    """Whether the thermostat runs anything."""
    return bool(document["costs"][HEAT_LED] != document["costs"]["baseline"])


def _rounded(value: float) -> float:
    return round(float(value), _DIGITS) + 0.0


def _heading(document: Document) -> str:
    first, end = (datetime.fromisoformat(document[key]) for key in ("from", "to"))
    span = f"{first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    return f"{document['site']}: {span} site time, {counted(document['slots'], 'slot')}"


def _findings(document: Document) -> Iterator[str]:
    def money(value: float) -> str:
        return amount(value, document["currency"])

    def against(key: str) -> str:
        less = round(document[key], 2)
        return (
            f"{money(abs(less))} {'less' if less > 0 else 'more'} than" if less else "the same as"
        )

    policy = document["policy"]
    subject = {PERFECT: "Perfect Dispatch", HEAT_LED: f"The thermostat ({HEAT_LED})"}.get(policy)
    if subject is None:
        forecasts = "learned" if document["forecast"] == "learned" else "exact"
        ahead = duration(document["lookahead_hours"])
        subject = f"With {forecasts} forecasts and a look-ahead of {ahead}, {policy}"
    if policy != HEAT_LED and _has_thermostat(document):
        yield f"{subject} costs {against('gain')} the thermostat ({HEAT_LED})."
        subject = "In all it"
    starts = counted(document["starts"], "start")
    yield f"{subject} costs {money(document['cost'])} and makes {starts}."
    yield f"That is {against('saving')} with no unit running."
    if "perfect_cost" in document:
        if policy != PERFECT:
            share = document["captured_share"]
            captured = (
                "" if share is None else f", so {policy} captures {percent(share)} of its saving"
            )
            yield f"Perfect Dispatch costs {money(document['perfect_cost'])}{captured}."
        of_saving = " of the saving" if document["gap_on_saving"] else ""
        late = "The solver ran out of time. " if document["timed_out"] else ""
        yield (
            f"{late}No schedule can cost less than {money(document['lower_bound'])} "
            f"(a proven gap of {100 * document['proven_gap']:.3f}%{of_saving})."
        )
    plant = document["plant"]
    if plant["peaks_kw"]:
        peaks = " and ".join(f"{number(kw)} kW" for kw in plant["peaks_kw"])
        yield f"Its highest import under a demand charge is {peaks}."
    ends = [("the heat store", plant["store_end_kwh"] or 0.0)]
    ends += [(battery["name"], battery["end_kwh"]) for battery in plant["batteries"]]
    if left := [f"{number(kwh)} kWh in {name}" for name, kwh in ends if kwh >= 1]:
        yield f"It ends with {' and '.join(left)}, which no cost counts."
    if (used_kwh := plant["stores_begin_kwh"] - sum(kwh for _, kwh in ends)) >= 1:
        yield (
            f"It used up {number(used_kwh)} kWh that the stores began with. Perfect Dispatch may "
            "not, so it can cost more."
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
    ratio, loss = document["bound"]["ratio"], document["loss_bound"]
    if loss["most"] is not None:
        each, most = (
            amount(value, document["currency"]) for value in (max(loss["per_start"]), loss["most"])
        )
        yield (
            f"Guaranteed: chase loses at most {each} to Perfect Dispatch for each start that it "
            f"makes, so at most {most} here."
        )
    if ratio is not None:
        yield (
            f"Worst case: on this site, at prices no higher than these, chase never costs more "
            f"than {number(ratio, 3)} times Perfect Dispatch over a whole run."
        )
    elif loss["most"] is None:
        # Where power is sold, the ratio's other conditions are beside the point.
        of_ratio = [] if "sales" in document["costs"]["policy"] else document["bound"]["unmet"]
        unmet = dict.fromkeys([*of_ratio, *loss["unmet"]])
        yield f"No worst-case bound is claimed: {'; '.join(unmet)}."
