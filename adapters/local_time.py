"""Slots and days: UTC inside, site time for people."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from config.errors import InputError

DAY_AHEAD_PUBLICATION = time(13)


def slot_start(moment: datetime, slot_minutes: int) -> datetime:
    """The start of the slot that holds `moment`. Slots are aligned to the UTC hour."""
    moment = moment.astimezone(UTC)
    minute = moment.minute - moment.minute % slot_minutes
    return moment.replace(minute=minute, second=0, microsecond=0)


def day_start(day: date, zone: ZoneInfo) -> datetime:
    """Local midnight, in UTC."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def day_bounds(day: date, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """The day's start and end, which are 23 or 25 hours apart when the clocks change."""
    return day_start(day, zone), day_start(day + timedelta(days=1), zone)


def published_until(
    moment: datetime, zone: ZoneInfo, published_at: time = DAY_AHEAD_PUBLICATION
) -> datetime:
    """Where the day-ahead prices known at `moment` end."""
    local = moment.astimezone(zone)
    days = 2 if local.time() >= published_at else 1
    return day_start(local.date() + timedelta(days=days), zone)


def time_of_day(text: str) -> time | None:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())
    return time(int(match[1]), int(match[2])) if match else None


def parse_time_near(
    text: str, zone: ZoneInfo, option: str, near: datetime, *, past: bool = False
) -> datetime:
    """As `parse_time`, but a bare time of day is its next occurrence from `near`, or its last."""
    if (typed := time_of_day(text)) is None:
        return parse_time(text, zone, option)
    local = near.astimezone(zone)
    this_minute = time(local.hour, local.minute)
    days = -(typed > this_minute) if past else typed < this_minute
    return parse_time(f"{local.date() + timedelta(days=days)}T{typed:%H:%M}", zone, option)


def parse_time(text: str, zone: ZoneInfo, option: str) -> datetime:
    """An ISO date or time given for `option`, in site time unless it carries an offset."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError as error:
        raise InputError(
            f"{option}: {text!r} is not a date or time; write 2026-02-05 or 2026-02-05T06:00"
        ) from error
    if not 1970 <= moment.year <= 2200:
        raise InputError(f"{option}: {text!r} is outside the years 1970 to 2200")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset() and moment.time() != time():
            raise InputError(
                f"{option}: the clocks change at {text} in {zone}; add an offset such as +01:00"
            )
    return moment.astimezone(UTC)
