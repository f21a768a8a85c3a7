"""Prices from any JSON reply, by the site file's mapping."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from adapters.files.intervals import Intervals
from adapters.files.options import ReadOptions
from adapters.files.prices import table_prices
from adapters.files.sheets import Exact, NoDataError, Row, Sheet, cell_text, parse_json
from adapters.files.table import Table
from config.errors import InputError
from config.feeds import JsonMapping
from config.text import decode

REPLY = Path("the reply")


def mapped_prices(body: bytes, mapping: JsonMapping, zone: tzinfo, until: datetime) -> Intervals:
    """A record whose end is empty holds until the next one starts, and the last one to `until`."""
    rows = _rows(decode(body, REPLY), mapping)
    price = f"price per {mapping.per}"

    def read(names: Row, records: Sequence[Row]) -> Intervals:
        if not any(record[1] for record in records):
            return Intervals.empty()
        table = Table(Sheet(str(REPLY), [names, *records], records=True), {})
        return table_prices(table, zone, ReadOptions(decimal="point"))[0].intervals

    if mapping.end is None:
        return read(("time", price), rows)
    rows = [(*row[:2], "" if _is_never(row[2], until) else row[2]) for row in rows]
    ended = read(("time", price, "end"), [row for row in rows if row[2]])
    endless = read(("time", price), [row[:2] for row in rows if not row[2]])
    held = Intervals.joined([ended, endless]).held_until(int(until.timestamp()))
    return held.where(np.isin(held.start_s, endless.start_s)).overlaid(ended)


def _is_never(end: str, until: datetime) -> bool:
    """Some services write "no end" as a date such as 9999-12-31."""
    year = re.match(r"\d{4}(?=-)", end)
    return year is not None and int(year[0]) > until.year + 10


def _key(text: str) -> str:
    """What `where` compares: neither case nor 1.0 for 1 makes a difference."""
    return (text.removesuffix(".0") if isinstance(text, Exact) else text).casefold()


def _rows(text: str, mapping: JsonMapping) -> list[Row]:
    """Each wanted record's time, price and, if it is mapped, end."""
    records = _at(parse_json(text, str(REPLY)), mapping.records)
    if not records:
        raise NoDataError(f"{REPLY} has no records at {mapping.records!r}")
    paths = [mapping.time, mapping.price, *([] if mapping.end is None else [mapping.end])]
    columns = {path: _column(records, path) for path in (*paths, *mapping.where)}
    count = len(columns[mapping.time])
    for path, column in columns.items():
        key = path.rpartition(".")[2]
        is_open = path == mapping.end and (count == 1 or key.isdecimal() or f'"{key}"' in text)
        if not any(column) and not is_open:
            raise InputError(f"{REPLY}: no record has a value at {path!r}")
        if len(column) != count:
            raise InputError(f"{REPLY}: its lists of times and prices differ in length")
    kept: Sequence[int] = range(count)
    for path, wanted in mapping.where.items():
        values = wanted if isinstance(wanted, tuple) else (wanted,)
        texts = {_key(cell_text(value)) for value in values}
        if not (kept := [row for row in kept if _key(columns[path][row]) in texts]):
            raise NoDataError(f"{REPLY}: mapping.where leaves no record, at {path!r}")
    if not any(columns[mapping.price][row] for row in kept):
        raise NoDataError(f"{REPLY}: the records that mapping.where leaves have no price")
    return [tuple(columns[path][row] for path in paths) for row in kept]


def _column(records: Any, path: str) -> list[str]:
    if isinstance(records, list):
        return [cell_text(_at(record, path)) for record in records]
    found = _at(records, path)
    return [cell_text(value) for value in (found if isinstance(found, list) else [found])]


def _at(value: Any, path: str) -> Any:
    for key in filter(None, path.split(".")):
        if isinstance(value, list) and key.isdecimal():
            value = value[int(key)] if int(key) < len(value) else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value
