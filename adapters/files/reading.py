"""Reading a table's columns as signals over time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from adapters.files import vocabulary
from adapters.files.columns import is_charging
from adapters.files.counters import fall_share, looks_like_counter
from adapters.files.headers import PRICES, Header
from adapters.files.intervals import Intervals, Ints, moment
from adapters.files.numbers import Column, read_numbers
from adapters.files.options import ReadOptions
from adapters.files.price_columns import price_per_kwh
from adapters.files.quantities import metered_unit, power_kw
from adapters.files.registers import added, register_numbers
from adapters.files.row_times import RowTimes, place_rows, wall_clock
from adapters.files.sheets import shown
from adapters.files.signals import Signal
from adapters.files.table import Table
from adapters.files.time_columns import read_times
from adapters.files.units import Unit, words


def read_signals(
    table: Table,
    headers: Mapping[str, Sequence[Header]],
    zone: tzinfo,
    options: ReadOptions,
    *,
    lone_s: int,
) -> dict[str, Signal]:
    """By role, the sum of its columns and registers, unless they have no value at all.

    A second price column is not added, but fills in for the first.
    """
    main = next(iter(headers))
    times = read_times(table, zone, options)
    wanted = [(role, header) for role, found in headers.items() for header in found]
    used = [header for _, header in wanted]
    registers = np.zeros(len(table.rows), np.int64)
    if main not in PRICES:
        registers = register_numbers(table, times.stamps, used, main)
    columns = read_numbers(table, used, options.decimal)
    values = np.column_stack([column.values for column in columns])
    metered = [role not in PRICES or main in PRICES for role, _ in wanted]
    blank = np.count_nonzero(np.nan_to_num(values[:, metered]), axis=1) == 0
    clock = wall_clock(table, times, zone, options, of_prices=main in PRICES)
    reader = _Reader(table, options, registers, place_rows(clock, registers, values, blank, lone_s))
    signals = {}
    for role in headers:
        own = [column for (of, _), column in zip(wanted, columns, strict=True) if of == role]
        if not (own := [column for column in own if not np.isnan(column.values).all()]):
            continue
        if role not in PRICES:
            signals[role] = reader.power(
                role, own, is_signed="export" in headers and role == "load"
            )
        elif main in PRICES or not _is_cost(table, own[0], columns[0]):
            signals[role] = reader.price(role, own)
    if "solar" in signals and not _is_solar(table, headers["solar"][0], signals["solar"], zone):
        del signals["solar"]
    if (fuel := signals.get("fuel_price")) and main not in PRICES:
        held = fuel.intervals.known().held_until(int(fuel.intervals.end_s[-1]))
        signals["fuel_price"] = replace(fuel, intervals=held, source=None)
    return signals


class _Reader:
    def __init__(self, table: Table, options: ReadOptions, registers: Ints, placed: list[RowTimes]):
        self._table, self._options = table, options
        self._registers, self._placed = registers, placed
        self._load_unit: Unit | None = None

    def price(self, role: str, columns: list[Column]) -> Signal:
        table, placed = self._table, max(self._placed, key=lambda one: len(one.rows))
        prices = price_per_kwh(table, columns[0], role, placed, self._options)
        for column in columns[1:]:
            if (empty := np.isnan(prices.values)).any():
                spare = price_per_kwh(table, column, role, placed, self._options)
                prices.values[empty] = spare.values[empty]
        names = (columns[0].header.name,)
        return Signal(
            table.sheet.where, role, prices, (table, columns[0], placed.rows), columns=names
        )

    def power(self, role: str, columns: list[Column], *, is_signed: bool) -> Signal:
        table, parts = self._table, []
        series = [(column, placed) for column in columns for placed in self._series(column)]
        # A register that moves shows best whether they all are counters.
        series.sort(key=lambda one: -len(np.unique(one[0].values[one[1].rows])))
        for column, placed in series:
            unit = metered_unit(table, column, role, placed, self._options, self._load_unit)
            self._load_unit = self._load_unit or unit
            power, rows = power_kw(table, column, unit, placed)
            if role == "solar" and not unit.counter:
                power = self._dark_as_zero(power, column)
            power = self._directed(power, column.header, role)
            if not is_signed:
                self._settle_negatives(power, column, rows, role)
            parts.append(
                _over_all_rows(power, placed) if unit.counter and len(series) > 1 else power
            )
        source = (table, column, rows) if len(parts) == 1 else None
        total = parts[0] if len(parts) == 1 else added(parts)
        names = tuple(column.header.name for column in columns)
        return Signal(table.sheet.where, role, total, source, columns=names, counted=unit.counter)

    def _series(self, column: Column) -> list[RowTimes]:
        """Registers that take turns are one series, unless each is a counter of its own."""
        series = self._placed
        if len(series) == 1 and self._registers.any() and fall_share(column.values[series[0].rows]):
            numbers = self._registers[series[0].rows]
            apart = [series[0].where(numbers == number) for number in np.unique(numbers)]
            readings = [column.values[placed.rows] for placed in apart]
            if all(looks_like_counter(values, named=True) for values in readings):
                series = apart
        return [
            placed for placed in series if not np.isnan(column.values[placed.rows]).all()
        ] or series

    def _dark_as_zero(self, power: Intervals, column: Column) -> Intervals:
        """An inverter that sleeps at night leaves empty cells, and never writes a zero."""
        empty = np.isnan(power.values)
        hours = power.start_s // 3600 % 24
        dark = np.isin(hours, [hour for hour in set(hours.tolist()) if empty[hours == hour].all()])
        if (power.values == 0).any() or len(set(hours[dark].tolist())) < 3:
            return power
        self._table.note(f"{shown(column.header.name)} is empty each night; that is read as 0")
        return replace(power, values=np.nan_to_num(power.values))

    def _directed(self, power: Intervals, header: Header, role: str) -> Intervals:
        """With supply to the site positive."""
        name, balance = shown(header.name), np.nansum(power.values)
        if role == "battery":
            if "charging" in words(self._options.units.get(role, "")):
                return replace(power, values=-power.values)
            if is_charging(header):
                return replace(power, values=-power.values) if (power.values > 0).any() else power
            if (power.values < 0).any():
                self._table.note(
                    f"{name} is read as discharge where positive; "
                    "--unit battery='kW charging' changes that"
                )
        elif role in ("solar", "export") and balance < 0 and not header.chosen:
            self._table.note(f"{name} is mostly negative, which is taken to mean supply")
            return replace(power, values=-power.values)
        return power

    def _settle_negatives(self, power: Intervals, column: Column, rows: Ints, role: str) -> None:
        table, negative = self._table, power.values < 0
        if not negative.any() or role == "battery":
            return
        row, name = rows[negative][0], shown(column.header.name)
        extent = f"{name} is negative in {negative.sum():,} row(s), first {table.place(row)}"
        if role not in ("load", "heat"):
            table.note(f"{extent}; that adds to the load")
        elif self._options.negative_demand == "zero":
            table.note(f"{extent}; counted as zero")
            power.values[negative] = 0.0
        elif self._options.keep_unknown:
            table.note(f"{extent}; left unknown")
            power.values[negative] = np.nan
        else:
            raise table.needs(
                f"{name} is {shown(column.cells[row])}, but demand cannot be negative; "
                "give --negative-demand zero to count it as none",
                ("negative-demand", "zero"),
                row=row,
            )


def _over_all_rows(counted: Intervals, placed: RowTimes) -> Intervals:
    """Unknown, and not absent, where a counter's first or last readings are missing."""
    edges = np.unique(np.concatenate([placed.stamp_s[[0, -1]], counted.start_s, counted.end_s]))
    return Intervals(edges[:-1], edges[1:], counted.at(edges[:-1]))


def _is_solar(table: Table, header: Header, signal: Signal, zone: tzinfo) -> bool:
    """A production of no stated kind may be that of the very engines which are to be scheduled."""
    if header.chosen or header.says(vocabulary.SOLAR):
        return True
    power = signal.intervals.known()
    highest = power.values.max(initial=0)
    on = power.where(power.values > 0.02 * highest)
    hours = {moment(hour * 3600).astimezone(zone).hour for hour in np.unique(on.start_s // 3600)}
    # An engine that runs only by day is mostly at one level.
    is_level = (on.values > 0.9 * highest).sum() > len(on) / 2
    is_sun = hours <= set(range(4, 23)) and not is_level
    table.note(
        f"{shown(header.name)} follows the sun, so it is solar; --column solar=none changes that"
        if is_sun
        else f"{shown(header.name)} does not follow the sun; --column solar=NAME would use it"
    )
    return is_sun


def _is_cost(table: Table, price: Column, load: Column) -> bool:
    """Whether a "price" with no energy in its unit only follows the load, as a row's cost does."""
    both = (price.values > 0) & (load.values > 0)
    if price.header.chosen or price.header.unit.kilo or price.cell_unit[-2:].lower() == "wh":
        return False
    if both.sum() < 6:
        return False
    used, rate = load.values[both], price.values[both] / load.values[both]
    if is_cost := rate.std() / rate.mean() < 0.2 * used.std() / used.mean():
        table.note(f"{shown(price.header.name)} follows the load, so it is a cost and not a price")
    return bool(is_cost)
