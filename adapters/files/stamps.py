"""Dates and times as they are written, before any time zone is applied."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from adapters.files.sheets import shown

DAY_S = 86_400
Order = Literal["dmy", "mdy"]

_MONTHS = "jan feb m(?:ar|är|rz) apr ma[yij] jun jul aug sep o[ck]t nov de[cz]".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?(?:/\d\d?/|-\d\d?-|\. ?\d\d?\. ?)(?:\d{4}|\d\d)(?!\d)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)(?!\d)|{_MONTH} \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=$|[T ]|\d{4}(?:\d\d)?Z?$))",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"[T\s,_-]*(?:(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)"
    r"(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?\s*(?:(?P<half>[AP])\.?M\.?|Uhr)?)?"
    r"\s*\(?(?P<label>[A-Z]{1,4})?\s*"
    r"(?:(?P<sign>[-+−])(?P<ahead>1[0-4]|0?\d)(?::?(?P<extra>[0-5]\d))?)?\)?",
    re.IGNORECASE,
)
_HOURS_AHEAD = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"CDT": -5, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = 25_569


class CellError(Exception):
    """A cell that cannot be read. The caller knows which row holds `cell`."""

    def __init__(self, cell: str, cause: str, *fixes: tuple[str, str]):
        super().__init__(f"{shown(cell)} {cause}")
        self.cell, self.fixes = cell, fixes


@dataclass(frozen=True)
class Stamps:
    wall_s: NDArray[np.int64]
    """What the clock showed, in seconds since it showed the start of 1970."""
    offset_s: NDArray[np.float64]
    """How far that clock was ahead of UTC, or NaN where the cell does not say."""
    has_hour_24: bool

    def where(self, rows: NDArray[np.int64]) -> "Stamps":
        return Stamps(self.wall_s[rows], self.offset_s[rows], self.has_hour_24)


def is_numeric_time(cell: str) -> bool:
    return _numeric(cell) is not None


def parse_stamps(cells: Sequence[str], order: Order) -> Stamps:
    # A long column repeats few dates and few times of day, so each is parsed once.
    days: dict[str, int] = {}
    clocks: dict[str, tuple[int, float]] = {}
    walls, offsets = [], []
    for cell in cells:
        if match := DATE.match(cell):
            day, rest = match[0], cell[match.end() :]
            if day not in days:
                days[day] = _day_s(day, order, cell)
            seconds, offset = clocks.get(rest) or clocks.setdefault(rest, parse_clock(rest, cell))
            seconds += days[day]
        elif numeric := _numeric(cell):
            seconds, offset = numeric
        else:
            raise CellError(cell, "is not a date and time, such as 2026-02-05 06:00")
        walls.append(seconds)
        offsets.append(offset)
    has_hour_24 = any(
        seconds == DAY_S and "24" in rest[:4] for rest, (seconds, _) in clocks.items()
    )
    return Stamps(np.array(walls, dtype=np.int64), np.array(offsets), has_hour_24)


def parse_clock(text: str, cell: str) -> tuple[int, float]:
    """Seconds after midnight, and the offset from UTC or NaN."""
    match = _CLOCK.fullmatch(text) if len(text) < 60 else None
    if not match or (match["label"] or "Z").upper() not in _HOURS_AHEAD:
        raise CellError(cell, "has a time of day or an offset that cannot be read")
    hour = int(match["hour"] or 0)
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "Pp" else 0)
    second = round(float((match["second"] or "0").replace(",", ".")))
    seconds = hour * 3600 + int(match["minute"] or 0) * 60 + second
    if seconds > DAY_S:
        raise CellError(cell, "has a time of day past 24:00")
    if match["sign"]:
        offset = int(match["ahead"]) * 3600 + int(match["extra"] or 0) * 60
        return seconds, offset if match["sign"] == "+" else -offset
    return seconds, _HOURS_AHEAD[match["label"].upper()] * 3600 if match["label"] else math.nan


def unordered_dates(cells: Sequence[str]) -> dict[str, str]:
    """Each date that could have the day or the month first, with the first cell that holds it."""
    found: dict[str, str] = {}
    for cell in cells:
        if cell[:4].isdigit():
            continue
        if (match := DATE.match(cell)) and match[0] not in found:
            found[match[0]] = cell
    return {day: cell for day, cell in found.items() if not re.search("[A-Za-z]", day)}


def proven_order(dates: Collection[str]) -> Order | None:
    """The order shown by the first date with a day past the 12th."""
    for text in dates:
        first, second, _ = map(int, re.findall(r"\d+", text))
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
    same = all(len(set(map(int, re.findall(r"\d+", text)[:2]))) == 1 for text in dates)
    return "dmy" if same else None


def consecutive_order(dates: Collection[str]) -> Order | None:
    """The order in which the dates are a run of days, if only one is."""
    orders: list[Order] = []
    for order in ("dmy", "mdy"):
        days = {_day_s(text, order, text) // DAY_S for text in dates}
        if max(days) - min(days) == len(days) - 1:
            orders.append(order)
    return orders[0] if len(orders) == 1 else None


def _day_s(text: str, order: Order, cell: str) -> int:
    parts = [int(part) for part in re.findall(r"\d+", text)]
    named = [number for number, name in enumerate(_MONTHS, 1) if re.search(name, text.lower())]
    if named:
        (day, year), month = parts, named[0]
    elif len(parts) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif text[:4].isdigit():
        year, month, day = parts
    else:
        day, month, year = parts if order == "dmy" else (parts[1], parts[0], parts[2])
    if year < 100 and not text[:4].isdigit():
        year += 2000 if year < 70 else 1900
    if not 1970 <= year <= 2200:
        raise CellError(cell, "is outside the years 1970 to 2200")
    try:
        return (date(year, month, day).toordinal() - _EPOCH) * DAY_S
    except ValueError as error:
        raise CellError(cell, f"is not a date: there is no day {day} in month {month}") from error


def _numeric(cell: str) -> tuple[int, float] | None:
    """A spreadsheet's serial date, which has no offset, or Unix seconds or milliseconds."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if _SERIAL_OF_EPOCH <= number < 110_000:
        return round((number - _SERIAL_OF_EPOCH) * DAY_S), math.nan
    for per_second in (1, 1000):
        if 3e8 <= number / per_second < 7e9:
            return round(number / per_second), 0.0
    return None
