"""Reading and writing traces."""

from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.headers import Header
from adapters.files.intervals import Floats, Intervals, moment
from adapters.files.markets import price_headers
from adapters.files.options import ReadOptions
from adapters.files.output import csv_text, write_atomically
from adapters.files.prices import read_prices
from adapters.files.sheets import MAX_FILE_MB, listed, shown
from adapters.files.signals import Signal, read_signals
from adapters.files.table import Table, open_table
from adapters.tariffs import Tariff, has_charges
from adapters.trace import Trace
from config.errors import InputError
from config.text import read_bytes

_COLUMNS = (
    "load_kw",
    "wind_kw",
    "heat_kw",
    "price_per_kwh",
    "export_price_per_kwh",
    "fuel_price_per_kwh",
)
_DEFAULTS = ReadOptions()
_ABOUT_ROWS = ("time", "zone", "sequence", "currency", "unit")

Span = tuple[int, int]


def read_trace(
    path: Path, zone: ZoneInfo, slot_minutes: int, options: ReadOptions = _DEFAULTS
) -> Trace:
    """A trace or meter export as slot means. Times with no offset are in `zone`."""
    slot_s = slot_minutes * 60
    table = open_table(read_bytes(path, MAX_FILE_MB), path, _own_columns(options), "load")
    headers = _headers(table, options)
    signals = read_signals(
        table, headers, zone, options, lone_s=slot_s, zone_option="--file-timezone"
    )
    if "load" not in signals:
        raise table.error(f"the column {shown(headers['load'][0].name)} has no values")
    notes = table.notes
    span = _whole_slots(list(signals.values()), slot_s, notes)
    if options.prices:
        signals["price"], price_notes = read_prices(options.prices, zone, options)
        notes += price_notes
        span = _overlap(path, span, signals["price"], slot_s, options, notes)
    count = (span[1] - span[0]) // slot_s
    means = {
        role: signal.slots(span[0], slot_s, count, options, notes)
        for role, signal in signals.items()
    }
    if "solar" in means:
        means["wind"] = means.get("wind", 0.0) + means["solar"]
    for role in ("wind", "heat"):
        if role not in means:
            state = "left unknown" if options.keep_unknown else "taken as 0"
            table.note(f"has no {role} values; {role} is {state}")
            means[role] = np.full(count, np.nan if options.keep_unknown else 0.0)
    prices = _site_prices(table, means.get("price"), span[0], count, zone, slot_minutes, options)
    load, wind, heat = means["load"], means["wind"], means["heat"]
    start, energy_prices = moment(span[0]), None
    if options.tariff and has_charges(options.tariff):
        tariff = Tariff(options.tariff, zone, slot_minutes)
        energy_prices = np.round(tariff.without_charges(start, prices), 12)
    return Trace(
        start,
        slot_minutes,
        load,
        wind,
        heat,
        prices,
        tuple(notes),
        export_price_per_kwh=means.get("export_price"),
        energy_price_per_kwh=energy_prices,
        fuel_price_per_kwh=means.get("fuel_price"),
    )


def write_trace(path: Path, trace: Trace) -> None:
    """Write the trace as CSV. Unknown values are left empty."""
    write_atomically(path, trace_text(trace))


def trace_text(trace: Trace) -> str:
    times = map(trace.time_at, range(len(trace)))
    names = [name for name in _COLUMNS if getattr(trace, name) is not None]
    columns = (getattr(trace, name).tolist() for name in names)
    return csv_text(("time", *names), zip(times, *columns, strict=True))


def _own_columns(options: ReadOptions) -> ReadOptions:
    """With a price file, a chosen price column is that file's."""
    own = {k: name for k, name in options.columns.items() if k != "price" or not options.prices}
    return replace(options, columns=own)


def _headers(table: Table, options: ReadOptions) -> dict[str, list[Header]]:
    headers = {
        role: [table.one(role, found)]
        for role in ("load", "wind", "solar", "heat", "export_price", "fuel_price")
        if (found := table.with_role(role))
    }
    if "load" not in headers:
        if len(found := table.with_role("power")) != 1:
            hint = "; a price file goes after --prices" if table.with_role("price") else ""
            raise table.lacks("load", hint)
        headers["load"] = found
        table.note(f"took {shown(found[0].name)} as the load; --column load=… changes that")
    if not options.prices:
        headers["price"] = price_headers(table, options)
    used = [header for found in headers.values() for header in found]
    unused = [
        header.name
        for header in table.headers
        if header not in used and header.name and header.role not in _ABOUT_ROWS
    ]
    if unused:
        table.note(f"did not use the column(s) {listed(unused)}")
    return headers


def _whole_slots(signals: list[Signal], slot_s: int, notes: list[str]) -> Span:
    """The slots that lie wholly between the first and the last value of one file."""
    where = signals[0].where
    known = Intervals.joined([signal.intervals.known() for signal in signals])
    # A counter has one row less than the others.
    rows = min((signal.intervals for signal in signals), key=len)
    if not len(known) or not len(rows):
        raise InputError(f"{where}: has no usable values")
    first_s = int(max(known.start_s[0], rows.start_s[0]))
    end_s = int(min(known.end_s[-1], rows.end_s[-1]))
    span = (-(-first_s // slot_s) * slot_s, end_s // slot_s * slot_s)
    if span[1] <= span[0]:
        raise InputError(f"{where}: covers no whole slot of {slot_s // 60} minutes")
    if empty := int((rows.start_s < first_s).sum() + (rows.end_s > end_s).sum()):
        notes.append(f"{where}: left out {empty:,} row(s) with no values at its start or end")
    if span != (first_s, end_s):
        notes.append(f"{where}: left out a partial first or last slot; kept {_period(span)}")
    length_s = known.end_s - known.start_s
    if length_s.min() < slot_s:
        notes.append(f"{where}: averaged finer rows into slots of {slot_s // 60} minutes")
    if length_s.max() > slot_s:
        longest = f"{length_s.max() / 60:g} minutes"
        notes.append(f"{where}: rows of up to {longest} hold for each of the slots they cover")
    return span


def _overlap(
    path: Path, span: Span, prices: Signal, slot_s: int, options: ReadOptions, notes: list[str]
) -> Span:
    priced = _whole_slots([prices], slot_s, notes)
    both = (max(span[0], priced[0]), min(span[1], priced[1]))
    if both[1] <= both[0]:
        raise InputError(
            f"{path} covers {_period(span)}, but {prices.where} covers {_period(priced)}: "
            "they have no slot in common"
        )
    if options.keep_unknown and options.gaps == "refuse":
        return span
    if both != span:
        cut = (span[1] - span[0] - both[1] + both[0]) // slot_s
        notes.append(f"{path}: left out {cut:,} slot(s) that have no price; kept {_period(both)}")
    return both


def _site_prices(
    table: Table,
    read: Floats | None,
    start_s: int,
    count: int,
    zone: ZoneInfo,
    slot_minutes: int,
    options: ReadOptions,
) -> Floats:
    """A trace's own prices are what the site pays. A market's get the site's charges added."""
    config = options.tariff
    tariff = Tariff(config, zone, slot_minutes) if config else None
    charged = config is not None and has_charges(config)
    if read is None:
        if tariff and config and config.price_per_kwh is not None:
            table.note("has no prices; took those of the site file")
            return tariff.with_charges(
                moment(start_s), tariff.energy_prices(moment(start_s), count)
            )
        if options.keep_unknown:
            return np.full(count, np.nan)
        if found := table.with_role("price"):
            raise table.error(
                f"the column {shown(found[0].name)} has no values; give --prices FILE"
            )
        raise table.lacks("price", ", or give --prices FILE")
    if tariff and charged and options.prices:
        table.notes.append(f"{options.prices}: added the site's tariffs and taxes")
        return tariff.with_charges(moment(start_s), read)
    if charged:
        table.note("its prices are taken to include the site's tariffs and taxes")
    return read


def _period(span: Span) -> str:
    return f"{moment(span[0]):%Y-%m-%d %H:%M} to {moment(span[1]):%Y-%m-%d %H:%M} UTC"
