"""NEM12, in which Australia's meter data providers send interval data."""

import re
from dataclasses import replace

from adapters.files.sheets import Row, Sheet, check_size, shown
from config.errors import InputError

# The market keeps eastern standard time all year.
_NAMES = ("NMI", "Register", "Suffix", "Meter", "Unit", "Date (UTC+10)", "Time", "Value")
_EXPONENTS = {"WH": "e-3", "MWH": "e3"}


def is_nem12(sheet: Sheet) -> bool:
    """Retailers often leave out the first record, which names the format."""
    head = [row for row in sheet.rows[:20] if len(row) > 1 and row[0].strip().isdecimal()]
    kinds = " ".join(row[0].strip() for row in head)
    return any(row[1].strip().upper() == "NEM12" for row in head[:1]) or bool(
        re.match("200 300", kinds) and re.fullmatch(r"\d{8}", head[1][1].strip())
    )


def from_nem12(sheet: Sheet) -> Sheet:
    """A row for each interval. Channels whose suffix begins with E are what the site drew."""
    days: dict[Row, tuple[int, Row, list[str]]] = {}
    channel: Row = ()
    count, values = 0, list[str]()
    for number, cells in enumerate(sheet.rows, start=1):
        row = [cell.strip() for cell in cells] + [""] * 9
        place = f"{sheet.where}: row {number}"
        if row[0] == "200":
            channel, count = (row[1], row[3], row[4], row[6], row[7]), _intervals(row[8], place)
        elif row[0] == "300":
            values = _day_values(row, count, place)
            # A day that is sent again replaces the earlier one.
            days[channel[0], channel[2], row[1]] = number, (*channel, row[1]), values
        elif row[0] == "400" and row[3][:1] == "N" and (row[1] + row[2]).isdecimal():
            span = slice(int(row[1][:4] or 1) - 1, int(row[2][:4] or 0))
            values[span] = [""] * len(values[span])
    check_size(sheet.where, sum(len(day[2]) for day in days.values()))
    rows: list[Row] = [_NAMES]
    numbers = [0]
    is_mixed = len({day[1][4].upper() for day in days.values()} & {"KWH", *_EXPONENTS}) > 1
    for number, labels, values in days.values():
        if is_mixed and (exponent := _EXPONENTS.get(labels[4].upper())):
            labels = (*labels[:4], "kWh", labels[5])
            values = [value and value + exponent for value in values]
        edges = [f"{m // 60}:{m % 60:02}" for m in range(0, 1441, 1440 // len(values))]
        rows += [(*labels, f"{edges[i]} - {edges[i + 1]}", v) for i, v in enumerate(values)]
        numbers += [number] * len(values)
    drawn = tuple(sorted({suffix for _, suffix, _ in days if suffix.upper().startswith("E")}))
    usual = {"Suffix": drawn} if drawn else {}
    return replace(sheet, rows=rows, numbers=numbers, comma_separated=True, usual_rows=usual)


def _intervals(minutes: str, place: str) -> int:
    if minutes not in ("1", "5", "10", "15", "30", "60"):
        raise InputError(f"{place}: {shown(minutes)} is no NEM12 interval length, such as 30")
    return 1440 // int(minutes)


def _day_values(row: list[str], count: int, place: str) -> list[str]:
    """Empty where the quality is N, for null."""
    if not count:
        raise InputError(f"{place}: comes before the 200 record that says what it measures")
    flag = next((i for i in range(2, len(row)) if re.fullmatch(r"[A-Z]\d*", row[i])), None)
    found = flag - 2 if flag else len(",".join(row[2:]).rstrip(",").split(","))
    if found != count:
        raise InputError(f"{place}: has {found} values, but its 200 record says {count} a day")
    return [""] * count if flag and row[flag][0] == "N" else row[2 : 2 + count]
