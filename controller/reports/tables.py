"""A document's sections as tables of words, which the terminal and the HTML page both show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from controller.reports.wording import (
    CAUSES,
    UNDEFINED,
    Document,
    clock,
    counted,
    listed,
    number,
    percent,
)

_MOST_INCIDENTS = 30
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
        ("Saving against the baseline", f"{number(document['saving'], 2)} {currency}"),
        ("Gap to PD", f"{number(document['gap'], 2)} {currency}"),
        ("Share of PD's saving captured", percent(document["captured_share"])),
        ("Cost ratio to PD", number(document["ratio"], 3)),
    ]
    if shadow := document["shadow"]:
        saved = f"{number(shadow['would_have_saved'], 2)} {currency}"
        shown.insert(0, ("The controller would have saved", saved))
    return shown


def causes_table(document: Document) -> Table:
    labels, causes = dict(CAUSES), document["gap_by_cause"]
    if document["shadow"]:
        labels["not_following_commands"] = "Plant not under our control (shadow)"
    if document["kind"] == "backtest":
        del labels["not_following_commands"], labels["unavailable_and_overrides"]
    rows = [(label, number(causes[cause], 2)) for cause, label in labels.items()]
    return Table(
        "Where the gap to PD came from",
        ("Cause", document["currency"]),
        [*rows, ("Whole gap", number(document["gap"], 2))],
        total=True,
        remark="A negative part saved money, by luck." if min(causes.values()) < 0 else "",
    )


def costs_table(document: Document) -> Table:
    costs = document["costs"]
    rows = [
        (label, *(number(split[kind], 2) for split in costs.values()))
        for kind, label in _COSTS.items()
    ]
    rows.append(("Total", *(number(document[f"{name}_cost"], 2) for name in costs)))
    header = (document["currency"], actual_label(document), "PD", "Baseline")
    return Table("Costs", header, rows, total=True, remark="The baseline runs no unit.")


def detail_tables(document: Document) -> list[Table]:
    """The sections after the costs, without those that have nothing to say."""
    makers = (_incidents, _breaches, _units, _forecasts, _to_date)
    return [table for table in (make(document) for make in makers) if table.rows]


def bound_sentence(document: Document) -> str:
    if not (bound := document["bound"]):
        return ""
    if bound["ratio"] is None:
        return f"No worst-case bound is claimed here: {'; '.join(bound['unmet'])}."
    return (
        "Worst case: over a whole run with exact inputs, CHASE costs at most "
        f"{number(bound['ratio'], 2)} times PD at this site and these prices. "
        "That is no limit for a single day."
    )


def _units(document: Document) -> Table:
    units = document["units"]
    columns = [
        (f"{prefix}{key}", digits)
        for key, digits in (("starts", 0), ("hours_on", 1), ("energy_kwh", 0))
        for prefix in ("", "perfect_")
    ]
    rows = [(unit["name"], *(number(unit[key], n) for key, n in columns)) for unit in units]
    if total := len(units) > 1:
        rows.append(("All", *(number(sum(unit[key] for unit in units), n) for key, n in columns)))
    header = ("Unit", "Starts", "in PD", "Hours on", "in PD", "kWh", "in PD")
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
    found = [(a["from"], a["to"], "Alarm", a["text"]) for a in document["alarms"]]
    found += [(o["at"], o["at"], "Override", o["text"]) for o in document["overrides"]]
    found += _held_together(document["holds"])
    found += [
        (t["from"], t["to"], "Trim", f"{t['unit']}: {counted(t['count'], 'trim')} to limit export")
        for t in document["trims"]
    ]
    found += [
        (gap["from"], gap["to"], "Estimate" if gap["priced"] else "Left out", gap["text"])
        for gap in document["data_gaps"]
    ]
    shown = sorted(
        found[:_MOST_INCIDENTS], key=lambda row: datetime.fromisoformat(row[0] or document["from"])
    )
    dated = document["kind"] != "day"
    rows = [(_when(since, until, dated), kind, text) for since, until, kind, text in shown]
    more = len(found) - len(shown)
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
    start, end = (
        clock(datetime.fromisoformat(time), dated=dated, ending=ending) if time else ""
        for time, ending in ((since, False), (until, True))
    )
    if since == until:
        return start
    if start and end:
        return f"{start}{UNDEFINED}{end}" if start != end else start
    return f"from {start}" if start else f"until {end}"
