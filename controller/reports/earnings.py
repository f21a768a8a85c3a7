"""What the controller earned, or in shadow would have, summed from the daily reports."""

from collections.abc import Sequence
from datetime import date

from controller.history.store import History
from controller.reports.verdict import Totals
from controller.reports.wording import Document, cents, in_shadow

LABELS = {
    "shadow": "The controller would have saved",
    "control": "Gained over heat-led operation",
}


def earnings(history: History, today: date) -> Document:
    """Of the last reported day, its month and year, and each of the last year's `days`."""
    days = history.report_summaries(date(today.year - 1, 1, 1), today)
    days = [day for day in days if day["slots"]]
    return {**earnings_to_date(days), "days": [earned([day]) for day in days[-366:]]}


def earnings_to_date(days: Sequence[Document]) -> dict[str, Document | None]:
    """`days` are in order. The last one gives the month and the year."""
    last = days[-1]["date"] if days else ""
    return {
        span: earned([day for day in days if day["date"][:letters] == last[:letters]])
        for span, letters in (("day", 10), ("month", 7), ("year", 4))
    }


def earned(reports: Sequence[Document]) -> Document | None:
    """The sum over the reports in the last one's mode: what was and what might have been don't add.

    The gap and the share are the controller's, also in shadow.
    """
    if not (reports := [report for report in reports if report["slots"]]):
        return None
    shadow = in_shadow(reports[-1])
    reports = [report for report in reports if in_shadow(report) == shadow]
    # A report of version 1 has no gain.
    amounts = [r["shadow"]["would_have_saved"] if shadow else r.get("gain") for r in reports]
    known = [amount for amount in amounts if amount is not None]
    actual, perfect, baseline = (
        sum(report[f"{name}_cost"] for report in reports)
        for name in ("actual", "perfect", "baseline")
    )
    controller = actual - sum(known) if shadow else actual
    turnover = sum(abs(report["baseline_cost"]) for report in reports)
    unproven = sum(
        report["perfect_cost"] - report["solver"]["lower_bound"]
        for report in reports
        if report["solver"]["timed_out"]
    )
    mode = "shadow" if shadow else "control"
    return {
        "first_date": reports[0]["date"],
        "last_date": reports[-1]["date"],
        "days": len(reports),
        "mode": mode,
        "label": LABELS[mode],
        "amount": cents(sum(known)) if known else None,
        "actual_cost": cents(actual),
        "gap": cents(controller - perfect),
        "captured_share": Totals(controller, perfect, baseline, turnover, unproven).captured_share,
    }
