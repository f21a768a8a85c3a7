"""A document's sections as tables of words, which the terminal and the HTML page both show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from controller.reports.wording import (
    Document,
    amount,
    cause_labels,
    clock,
    clock_span,
    counted,
    listed,
    number,
    percent,
)

_MOST_OF_A_KIND = 8
_COSTS = {
    "grid": "Grid",
    "boiler": "Boiler",
    "fuel": "Fuel",
    "running": "Running",
    "starts": "Starts",
}
_SIGNALS = {
    "load_kw": "Load, kW",
    "wind_kw": "Wind, sun and battery, kW",
    "heat_kw": "Heat, kW",
    "price_per_kwh": "Unpublished prices, per kWh",
}


@dataclass(frozen=True, slots=True)
class Table:
    """The first `words` columns are text, the rest figures. With `total`, the last row sums up."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    total: bool = False
    remark: str = ""


def actual_label(document: Document) -> str:
    return str(document["policy"]) if document["kind"] == "backtest" else "Plant"


def figures(document: Document) -> list[tuple[str, str]]:
    """The headline figures, with their labels."""
    currency = document["currency"]
    shown = [
        ("Saving against the baseline", amount(document["saving"], currency)),
        ("Gap to PD", amount(document["gap"], currency)),
        ("Share of PD's saving captured", percent(document["captured_share"])),
        ("Cost ratio to PD", number(document["ratio"], 3)),
    ]
    if shadow := document["shadow"]:
        saved = amount(shadow["would_have_saved"], currency)
        shown.insert(0, ("The controller would have saved", saved))
    return shown


def causes_table(document: Document) -> Table:
    labels, causes = cause_labels(document), document["gap_by_cause"]
    rows = [(label, number(causes[cause], 2)) for cause, label in labels.items()]
    return Table(
        "Where the gap to PD came from",
        ("Cause", document["currency"]),
        [*rows, ("Whole gap", number(document["gap"], 2))],
        total=True,
        remark="A negative part saved money, by luck." if min(causes.values()) < 0 else "",
    )


def trouble_tables(document: Document) -> list[Table]:
    """What went wrong, if anything did."""
    return [table for table in (_incidents(document), _breaches(document)) if table.rows]


def detail_tables(document: Document) -> list[Table]:
    """The closing sections, without those that have nothing to say."""
    costs = [_costs(document)] if document["slots"] else []
    others = (make(document) for make in (_to_date, _forecasts, _units))
    return costs + [table for table in others if table.rows]


def bound_sentence(document: Document) -> str:
    if not (bound := document["bound"]):
        return ""
    if bound["ratio"] is None:
        return f"No worst-case bound is claimed here: {'; '.join(bound['unmet'])}."
    return (
        "Worst case: over a whole run with exact forecasts and steady costs, CHASE costs at most "
        f"{number(bound['ratio'], 2)} times PD at this site and these prices. "
        "That is no limit for a single day."
    )


def _costs(document: Document) -> Table:
    costs = document["costs"]
    rows = [
        (label, *(number(split[kind], 2) for split in costs.values()))
        for kind, label in _COSTS.items()
    ]
    rows.append(("Total", *(number(document[f"{name}_cost"], 2) for name in costs)))
    header = (document["currency"], actual_label(document), "PD", "Baseline")
    return Table("Costs", header, rows, total=True, remark="The baseline runs no unit.")


def _units(document: Document) -> Table:
    units = document["units"]
    large = any(unit["energy_kwh"] >= 1e4 or unit["perfect_energy_kwh"] >= 1e4 for unit in units)

    def row(label: str, members: Sequence[Document]) -> list[str]:
        return [label] + [
            number(sum(unit[prefix + key] for unit in members) / divisor, digits)
            for key, divisor, digits in (
                ("starts", 1, 0),
                ("hours_on", 1, int(document["hours"] < 100)),
                ("energy_kwh", 1000, 1) if large else ("energy_kwh", 1, 0),
            )
            for prefix in ("", "perfect_")
        ]

    rows = [row(unit["name"], [unit]) for unit in units]
    if total := len(units) > 1:
        rows.append(row("All", units))
    header = ("Unit", "Starts", "in PD", "Hours", "in PD", "MWh" if large else "kWh", "in PD")
    return Table("Units", header, rows, total=total)


def _forecasts(document: Document) -> Table:
    keys = ("mean_measured", "bias", "mean_absolute", "mean_absolute_ahead")
    rows = [
        (_SIGNALS[signal], *(number(error[key], 4 if "price" in signal else 1) for key in keys))
        for signal, error in document["forecast_errors"].items()
    ]
    return Table(
        "Forecast errors",
        ("Signal", "Mean", "Bias", "Error", "Error ahead"),
        rows,
        remark="Bias is forecast less measurement. Bias and mean absolute error are of the slot "
        "being decided; error ahead is over the look-ahead.",
    )


def _breaches(document: Document) -> Table:
    breaches = document["breaches_kwh"] or {"actual": {}}
    rows = [
        (
            limit.replace("_", " ").capitalize(),
            number(kwh, 1),
            number(breaches["perfect"][limit], 1),
        )
        for limit, kwh in breaches["actual"].items()
        if kwh or breaches["perfect"][limit]
    ]
    return Table("Site limits breached", ("kWh over", actual_label(document), "PD"), rows)


def _to_date(document: Document) -> Table:
    rows = [
        (
            f"{label}, {counted(total['days'], 'day')}",
            *(number(total[key]) for key in ("actual_cost", "saving", "gap")),
            percent(total["captured_share"]),
        )
        for label in ("Month", "Year")
        if (total := document[f"{label.lower()}_to_date"])
    ]
    header = (document["currency"], "Cost", "Saving", "Gap to PD", "Captured")
    return Table("Month and year to date", header, rows, remark="Sums of the daily reports.")


def _incidents(document: Document) -> Table:
    trimmed = "{unit}: trimmed {count:,} × to keep the export limit"
    kinds = [
        [(a["from"], a["to"], "Alarm", a["text"]) for a in document["alarms"]],
        [(o["at"], o["at"], "Override", o["text"]) for o in document["overrides"]],
        _held_together(document["holds"]),
        [(t["from"], t["to"], "Trim", trimmed.format(**t)) for t in document["trims"]],
        [
            (gap["from"], gap["to"], "Estimate" if gap["priced"] else "Left out", gap["text"])
            for gap in document["data_gaps"]
        ],
    ]
    shown = [row for kind in kinds for row in kind[:_MOST_OF_A_KIND]]
    shown.sort(key=lambda row: datetime.fromisoformat(row[0] or document["from"]))
    dated = document["kind"] != "day"
    rows = [(_when(since, until, dated), kind, text) for since, until, kind, text in shown]
    more = sum(map(len, kinds)) - len(shown)
    return Table(
        "Alarms, overrides and data gaps",
        ("When", "What", "Detail"),
        rows,
        words=3,
        remark=f"And {more:,} more: the JSON report lists all." if more else "",
    )


def _held_together(holds: Iterable[Document]) -> list[tuple[str, str, str, str]]:
    def key(hold: Document) -> tuple[str, str, str]:
        return hold["from"], hold["to"], hold["text"]

    return [
        (since, until, "Held", f"{listed([hold['unit'] for hold in group])}: {text}")
        for (since, until, text), group in groupby(sorted(holds, key=key), key)
    ]


def _when(since: str | None, until: str | None, dated: bool) -> str:
    if not (since and until):
        moment = clock(datetime.fromisoformat(since or until or ""), dated=dated)
        return f"from {moment}" if since else f"until {moment}"
    if since[:16] == until[:16]:
        return clock(datetime.fromisoformat(since), dated=dated)
    start, end = datetime.fromisoformat(since), datetime.fromisoformat(until)
    return "–".join(clock_span(start, end, dated=dated))
