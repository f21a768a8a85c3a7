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
    in_shadow,
    listed,
    number,
    percent,
)

_MOST_OF_A_KIND = 8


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
    """The headline figures, with their labels. What the controller is worth comes first."""
    headline, shadow = document["headline"], in_shadow(document)
    money = [(headline["label"], headline["amount"])]
    for span in ("month", "year"):
        total = (document["earnings"] or {}).get(span)
        if total and total["days"] > 1 and shadow:
            money.append((f"This {span}, in {counted(total['days'], 'day')}", total["amount"]))
    money.append(("The controller's gap to PD" if shadow else "Gap to PD", headline["gap"]))
    shown = [
        (label, amount(value, document["currency"])) for label, value in money if value is not None
    ]
    shown.append(("Share of PD's saving captured", percent(headline["captured_share"])))
    if not shadow:
        shown.append(
            ("Saving against the baseline", amount(document["saving"], document["currency"]))
        )
        shown.append(("Cost ratio to PD", number(document["ratio"], 3)))
    return shown


def causes_table(document: Document) -> Table:
    labels, causes = cause_labels(document), document["gap_by_cause"]
    whose = "the plant's" if in_shadow(document) else "the"
    rows = [(label, number(causes[cause], 2)) for cause, label in labels.items()]
    return Table(
        f"Where {whose} gap to PD came from",
        ("Cause", document["currency"]),
        [*rows, ("Whole gap", number(document["gap"], 2))],
        total=True,
        remark="A negative part saved money, by luck." if min(causes.values()) < 0 else "",
    )


def trouble_tables(document: Document) -> list[Table]:
    """What went wrong, if anything did."""
    return [table for table in (_incidents(document), _breaches(document)) if table.rows]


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


def _incidents(document: Document) -> Table:
    trimmed = "{unit}: trimmed {count:,} × to keep the export limit"
    kinds = [
        _by_cause(document["alarms"]),
        [(o["at"], o["at"], "Operator", o["text"]) for o in document["overrides"]],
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


def _by_cause(alarms: Sequence[Document]) -> list[tuple[str, str, str, str]]:
    """One row for each cause, with the consequences that were raised while it stood."""
    rows: list[tuple[Document, list[str]]] = []
    for alarm in alarms:
        causes = [texts for cause, texts in rows if cause["key"] == alarm["cause"]]
        if causes:
            causes[-1].append(alarm["text"])
        else:
            rows.append((alarm, [alarm["text"]]))
    return [
        (
            alarm["from"],
            alarm["to"],
            (alarm["severity"] or "alarm").capitalize(),
            f"{text.rstrip('.')}. So: {'; '.join(dict.fromkeys(more))}" if more else text,
        )
        for alarm, (text, *more) in rows
    ]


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
