"""A site's meter exports and price files, put together as a trace."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.cells import is_number
from adapters.files.columns import heat_file_columns, trace_columns
from adapters.files.headers import PRICES
from adapters.files.intervals import Floats, moment
from adapters.files.opening import open_table
from adapters.files.options import ReadOptions
from adapters.files.prices import read_prices
from adapters.files.reading import read_signals
from adapters.files.sheets import MAX_FILE_MB, listed, shown
from adapters.files.signals import Signal
from adapters.files.spans import overlap, whole_slots
from adapters.files.table import Table
from adapters.tariffs import Tariff, has_charges
from adapters.trace import Trace
from config.errors import InputError
from config.text import read_bytes

_OF_HEAT = ("heat", "gas")


@dataclass(frozen=True, eq=False)
class Export:
    """A trace, with the signals that it was made of."""

    trace: Trace
    signals: dict[str, Signal]
    means: dict[str, Floats]
    """Each signal by slot, as it was metered."""


def read_export(path: Path, zone: ZoneInfo, slot_minutes: int, options: ReadOptions) -> Export:
    """A fault in an export or fuel price that nobody asked for leaves out only that column."""
    table = _open(path, options)
    try:
        return _read(table, path, zone, slot_minutes, options)
    except InputError as error:
        asked = {*options.chosen, *options.units}
        extras = [role for role in PRICES[1:] if table.with_role(role) and role not in asked]
        for roles in (*combinations(extras, 1), *combinations(extras, 2)):
            without = replace(options, columns={**options.columns, **dict.fromkeys(roles, "none")})
            table = _open(path, without)
            table.note(f"WARNING: left out the {' and '.join(roles)}, since {error}")
            with suppress(InputError):  # The first fault is the one to tell.
                return _read(table, path, zone, slot_minutes, without)
        raise


def _open(path: Path, options: ReadOptions) -> Table:
    # A column that is chosen for the prices or the heat is that of their own file.
    elsewhere = ("price",) * bool(options.prices) + _OF_HEAT * bool(options.heat)
    own = options.only(lambda role: role not in elsewhere)
    return open_table(read_bytes(path, MAX_FILE_MB), path, own, "load")


def _read(
    table: Table, path: Path, zone: ZoneInfo, slot_minutes: int, options: ReadOptions
) -> Export:
    slot_s = slot_minutes * 60
    headers = trace_columns(table, options)
    signals = read_signals(table, headers, zone, options, lone_s=slot_s)
    if "load" not in signals:
        raise table.error(f"the column {shown(headers['load'][0].name)} has no values")
    notes = table.notes
    span = whole_slots(list(signals.values()), slot_s, notes)
    if options.heat:
        signals["heat"] = _read_heat(options.heat, zone, slot_s, options, notes)
        span = overlap(path, span, signals["heat"], slot_s, options, notes)
    if options.prices:
        signals["price"], price_notes = read_prices(options.prices, zone, options)
        notes += price_notes
        if sales := signals["price"].sales:
            signals.setdefault("export_price", sales)
        span = overlap(path, span, signals["price"], slot_s, options, notes)
    _check_options_used(table, signals, options)
    start, count = moment(span[0]), (span[1] - span[0]) // slot_s
    means = {
        role: one.slots(span[0], slot_s, count, options, notes) for role, one in signals.items()
    }
    load, supply = _balance(table, means, options, at_the_grid="export" in headers)
    heat = means.get("heat")
    absent = np.full(count, np.nan if options.keep_unknown else 0.0)
    for role in ["wind"] * (supply is None) + ["heat"] * (heat is None):
        state = "left unknown" if options.keep_unknown else "taken as 0"
        table.note(f"has no {role} values; {role} is {state}")
    prices = _site_prices(table, means.get("price"), span[0], count, zone, slot_minutes, options)
    energy_prices = None
    if options.tariff and has_charges(options.tariff):
        tariff = Tariff(options.tariff, zone, slot_minutes)
        energy_prices = np.round(tariff.without_charges(start, prices), 12)
    trace = Trace(
        start,
        slot_minutes,
        load,
        absent if supply is None else supply,
        absent.copy() if heat is None else heat,
        prices,
        tuple(notes),
        export_price_per_kwh=means.get("export_price"),
        fuel_price_per_kwh=means.get("fuel_price"),
        energy_price_per_kwh=energy_prices,
    )
    return Export(trace, signals, means)


def _read_heat(
    path: Path, zone: ZoneInfo, slot_s: int, options: ReadOptions, notes: list[str]
) -> Signal:
    options = replace(options.only(lambda role: role in _OF_HEAT), where=options.heat_where)
    table = open_table(read_bytes(path, MAX_FILE_MB), path, options, "heat")
    headers = heat_file_columns(table, options)
    signals = read_signals(table, headers, zone, options, lone_s=slot_s)
    if not signals:
        raise table.error(f"the column {shown(headers['heat'][0].name)} has no values")
    notes += table.notes
    return signals["heat"]


def _check_options_used(table: Table, signals: dict[str, Signal], options: ReadOptions) -> None:
    if (options.boiler_efficiency or options.heating_value) and "heat" not in signals:
        raise table.lacks("gas", ", or give --heat FILE")
    if options.heat_where and not options.heat:
        raise table.error("--heat-where needs --heat FILE")
    if idle := [role for role in options.units if role not in signals]:
        table.note(f"has no column for the --unit of {listed(idle)}")


def _balance(
    table: Table, means: dict[str, Floats], options: ReadOptions, *, at_the_grid: bool
) -> tuple[Floats, Floats | None]:
    """The load, and what meets it without being commanded."""
    load = means["load"]
    if at_the_grid:
        behind = sum(means[role] for role in ("solar", "battery") if role in means)
        load = np.maximum(load - means.get("export", 0.0) + behind, 0.0)
        table.note(
            "the grid meter does not see what solar and battery supply, so the load is its import, "
            "less any export, plus these; --column solar=none leaves solar out"
        )
    roles = [role for role in ("wind", "solar", "battery") if role in means]
    if options.commands_battery and "battery" in roles:
        roles.remove("battery")
        table.note("the metered battery is no supply here, since the site file's is scheduled")
    return load, np.sum([means[role] for role in roles], axis=0) if roles else None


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
            name = shown(found[0].name)
            if any(map(is_number, table.cells(found[0]))):
                cause = f"{name} follows the load, as a cost does; give --prices FILE"
                raise table.needs(
                    f"{cause}, or name it as the price", table.choice("price", found[0])
                )
            raise table.error(f"the column {name} has no values; give --prices FILE")
        raise table.lacks("price", ", or give --prices FILE", [("prices", "FILE")])
    if tariff and charged and options.prices:
        table.notes.append(f"{options.prices}: added the site's tariffs and taxes")
        return tariff.with_charges(moment(start_s), read)
    if charged:
        table.note("its prices are taken to include the site's tariffs and taxes")
    return read
