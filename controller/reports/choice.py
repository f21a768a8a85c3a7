"""From what a user typed to a period or a moment of the history."""

import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from adapters.local_time import parse_time, parse_time_near, time_of_day
from config.errors import InputError
from controller.history.store import History
from controller.reports.period import Period
from controller.reports.slots import slot_end

_FIRST_YEAR, _LAST_YEAR = 1970, 2200
_EVER = datetime(_FIRST_YEAR, 1, 1, tzinfo=UTC), datetime(_LAST_YEAR + 1, 1, 1, tzinfo=UTC)


def chosen_period(
    history: History,
    zone: ZoneInfo,
    *,
    day: str | None = None,
    week: str | None = None,
    month: str | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Period:
    """By default the last whole day, or the first day while it is still in progress."""
    ranged = since is not None or until is not None
    if sum([day is not None, week is not None, month is not None, ranged]) > 1:
        raise InputError("give only one of --date, --week, --month, and --from with --to")
    if day is not None:
        return Period.day(_date(day, "--date", "2026-02-05"), zone)
    if week is not None:
        return Period.week(_date(week, "--week", "2026-02-05 or 2026-W06"), zone)
    if month is not None:
        first = re.sub(r"^(\d{4}-\d\d)$", r"\1-01", month.strip())
        return Period.month(_date(first, "--month", "2026-02", typed=month), zone)
    start, end = _measured(history)
    if ranged:
        start = start if since is None else parse_time(since, zone, "--from")
        end = end if until is None else parse_time(until, zone, "--to")
        if start >= end and since and until:
            raise InputError(f"--to {until} is not after --from {since}; the end is excluded")
        return Period("range", start, max(start, end))
    yesterday = end.astimezone(zone).date() - timedelta(days=1)
    return Period.day(max(yesterday, start.astimezone(zone).date()), zone)


def chosen_moment(history: History, zone: ZoneInfo, text: str | None) -> datetime:
    """By default the latest slot. A time of day means its last occurrence in the history."""
    if text is None:
        return _latest_slot(history)[0]
    if time_of_day(text) is None:
        return parse_time(text, zone, "TIME")
    last = _latest_slot(history)[1] - timedelta(seconds=1)
    return parse_time_near(text, zone, "TIME", last, past=True)


def coverage(history: History, zone: ZoneInfo) -> str:
    """For the message when there is nothing at the chosen time."""
    first, end = (f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" for moment in _measured(history))
    return f"the history reaches from {first} to {end}"


def _date(text: str, option: str, example: str, typed: str | None = None) -> date:
    problem = InputError(f"{option}: cannot read {typed or text!r}; write it like {example}")
    try:
        day = date.fromisoformat(text.strip())
    except ValueError as error:
        raise problem from error
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise problem
    return day


def _measured(history: History) -> tuple[datetime, datetime]:
    """The start of the first measured slot, and the end of the last."""
    if not (span := history.measured_span()):
        raise InputError(f"{history.path}: has no measured slot yet; `run` stores each at its end")
    return span[0], slot_end(history.slots(span[1], span[1] + timedelta(seconds=1))[0])


def _latest_slot(history: History) -> tuple[datetime, datetime]:
    """The open slot has its decision, and no record yet."""
    span = history.measured_span()
    if decisions := history.decisions(span[1] if span else _EVER[0], _EVER[1]):
        last = decisions[-1]
        return last.slot_start, last.slot_start + timedelta(hours=last.site.slot_hours)
    end = _measured(history)[1]
    return end - timedelta(seconds=1), end
