"""Reading price files: our own, and the markets' exports in CSV, .xlsx, JSON and XML."""

import re
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from adapters.files.entsoe import merge_periods, read_periods
from adapters.files.markets import choose_zone, missing_rate_advice, price_headers
from adapters.files.opening import open_table
from adapters.files.options import ReadOptions
from adapters.files.price_columns import converted
from adapters.files.reading import read_signals
from adapters.files.sheets import MAX_FILE_MB, NoDataError
from adapters.files.signals import Signal
from adapters.files.table import Table
from config.text import decode, read_bytes


def read_prices(
    path: Path, zone: tzinfo, options: ReadOptions, role: str = "price"
) -> tuple[Signal, list[str]]:
    """Prices per kWh in the site's currency, before tariffs, and notes on how they were read."""
    return parse_prices(read_bytes(path, MAX_FILE_MB), path, zone, options, role)


def parse_prices(
    content: bytes, path: Path, zone: tzinfo, options: ReadOptions, role: str = "price"
) -> tuple[Signal, list[str]]:
    # The other columns, the time zone and the stamps that the options name are the trace's.
    options = options.only(lambda key: key == role)
    options = replace(options, file_timezone=options.prices_timezone, stamps=None, where={})
    if re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<", content[:1000]):
        return _xml_prices(decode(content, path), str(path), options)
    return table_prices(open_table(content, path, options, "price"), zone, options, role)


def table_prices(
    table: Table, zone: tzinfo, options: ReadOptions, role: str = "price"
) -> tuple[Signal, list[str]]:
    own = table.with_role(role) if role != "price" else []
    found = [table.one(role, own)] if own else price_headers(table, options)
    if not found:
        raise table.lacks(role, fix=[table.choice(role, h) for h in table.with_role("value")[:1]])
    advice = missing_rate_advice(table, found)
    sales = [one for one in table.with_role("export_price") if one.plain and role == "price"]
    headers = {role: found, "export_price": sales[:1]}
    signals = read_signals(table, headers, zone, options, lone_s=3600)
    if role not in signals:
        raise NoDataError(f"{table.sheet.where}: {advice or 'its price column is empty'}")
    return replace(signals[role], advice=advice, sales=signals.get("export_price")), table.notes


def _xml_prices(text: str, where: str, options: ReadOptions) -> tuple[Signal, list[str]]:
    periods, notes = read_periods(text, where)
    if zones := list(dict.fromkeys(period.zone for period in periods if period.zone)):
        zone = choose_zone(zones, where, options, notes)
        periods = [period for period in periods if period.zone == zone]
    periods = [period for period in periods if period.currency == options.currency] or periods
    periods = [
        replace(period, per_kwh=converted(period.per_kwh, period.currency, where, options, notes))
        for period in periods
    ]
    intervals = merge_periods(periods, where)
    if not len(intervals):
        raise NoDataError(f"{where}: holds no prices")
    if len({period.step_s for period in periods}) > 1:
        notes.append(
            f"{where}: has several resolutions; where they overlap, took the auction's own"
        )
    return Signal(where, "price", intervals), list(dict.fromkeys(notes))
