"""How numbers, times and headings are written, in every rendering alike."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from typing import Any

Document = dict[str, Any]

UNDEFINED = "–"
CAUSES = {
    "forecast_error": "Forecast error",
    "deciding_online": "Deciding online",
    "unavailable_and_overrides": "Unavailable units and overrides",
    "not_following_commands": "Plant not following commands",
}
ALL_CAUSES = CAUSES | {"outside_limit": "Outside limit"}
"""A report has the last only if a limit was in force."""
COSTS = {
    "grid": "Grid",
    "boiler": "Boiler",
    "fuel": "Fuel",
    "running": "Running",
    "starts": "Starts",
    "sales": "Sales",
    "demand": "Demand charge",
    "wear": "Battery wear",
    "stores": "Stores, to end as the plant's",
}
_NAMES_SHOWN = 4


def in_shadow(document: Document) -> bool:
    """Whether the controller wrote nothing for most of the period."""
    return bool(document["shadow"]) and document["shadow"]["hours"] > document["hours"] / 2


def cause_labels(document: Document) -> dict[str, str]:
    """The names of that report's causes. In shadow, the plant was given no command to follow."""
    labels = {cause: ALL_CAUSES[cause] for cause in document["gap_by_cause"] or CAUSES}
    if document["shadow"]:
        del labels["not_following_commands"]
        labels = {"not_following_commands": "What the controller would have saved"} | labels
    if document["kind"] == "backtest":
        del labels["not_following_commands"], labels["unavailable_and_overrides"]
    return labels


def cents(money: float) -> float:
    return round(money, 2) + 0.0


def number(value: float | None, digits: int = 0) -> str:
    return UNDEFINED if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def amount(value: float, currency: str) -> str:
    """Money in a sentence, with cents only where they matter."""
    return f"{number(value, 2 if abs(value) < 100 else 0)} {currency}"


def percent(share: float | None) -> str:
    return UNDEFINED if share is None else f"{number(100 * share, 1)}%"


def duration(hours: float) -> str:
    return f"{number(hours, 2).rstrip('0').rstrip('.')} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """`a, b and c`, cut short if there are many."""
    if len(names) > _NAMES_SHOWN:
        names = [*names[: _NAMES_SHOWN - 1], f"{len(names) - _NAMES_SHOWN + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def clock(moment: datetime, *, dated: bool) -> str:
    return f"{moment.day} {moment:%b %H:%M}" if dated else f"{moment:%H:%M}"


def clock_span(start: datetime, end: datetime, *, dated: bool) -> tuple[str, str]:
    """Two local times. The second has no date if it is on the same day, which ends at 24:00."""
    first = clock(start, dated=dated)
    if (end - timedelta(seconds=1)).date() > start.date():
        return first, clock(end, dated=True)
    return first, "24:00" if end.time() == time() else clock(end, dated=False)


def title(document: Document) -> str:
    start, end = (datetime.fromisoformat(document[key]) for key in ("from", "to"))
    if document["kind"] == "day":
        return f"{start:%A} {_date(start)}"
    if document["kind"] == "month":
        return f"{start:%B %Y}"
    if start.time() == end.time() == time():
        last = end - timedelta(days=1)
        span = _date(start) if last.date() == start.date() else f"{_date(start)} to {_date(last)}"
    else:
        span = f"{_date(start)} {start:%H:%M} to {_date(end)} {end:%H:%M}"
    prefix = {"week": f"Week {start.isocalendar().week}, ", "backtest": "Backtest, "}
    return prefix.get(document["kind"], "") + span


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _date(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"
