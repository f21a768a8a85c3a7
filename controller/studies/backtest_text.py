"""A backtest's document as text."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from rich.console import RenderableType
from rich.text import Text

from controller.reports.tables import Table
from controller.reports.text import spaced, table
from controller.reports.wording import (
    Document,
    amount,
    counted,
    duration,
    number,
    percent,
    printable,
)
from controller.studies.backtest import HEAT_LED, PERFECT

_PARTS = {"demand": "Demand charges", "wear": "Battery wear"}
_UNIT_COLUMNS = ("Unit", "Starts", "Hours on", "kWh")
_BREACHES = {
    "export_kwh": "exported beyond the limit",
    "import_kwh": "imported beyond the limit",
    "boiler_kwh": "of heat beyond the boiler's capacity",
    "dumped_heat_kwh": "of heat dumped",
}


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
            *([table(Table("Units", _UNIT_COLUMNS, units))] if units else []),
            *map(Text, _guarantee(document)),
        ]
    )


def run_notes(document: Document) -> Iterator[str]:
    """Where the policy did not have its own way."""
    if slots := document["fallback_slots"]:
        yield f"The guard fell back to CHASE for {counted(slots, 'slot')}."
    if slots := document["solver_failures"]:
        yield f"The solver gave no plan in {counted(slots, 'slot')}, which CHASE decided."


def _has_thermostat(document: Document) -> bool:
    """Whether the thermostat runs anything."""
    return bool(document["costs"][HEAT_LED] != document["costs"]["baseline"])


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
