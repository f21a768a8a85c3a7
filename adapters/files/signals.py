"""A table's columns as signals over time, and those as slots, with their gaps accounted for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from adapters.files.headers import Header
from adapters.files.intervals import Floats, Intervals, Ints, moment
from adapters.files.numbers import Column, read_numbers
from adapters.files.options import ReadOptions
from adapters.files.quantities import power_kw, price_per_kwh
from adapters.files.row_times import RowTimes, place_rows
from adapters.files.sheets import shown
from adapters.files.table import Table
from adapters.files.time_columns import read_times
from config.errors import InputError

_FILL = "Mend the file, or give --gaps fill to interpolate"


@dataclass(frozen=True, eq=False)
class Signal:
    """A quantity in kW or per kWh, with what is needed to point at its rows."""

    where: str
    name: str
    intervals: Intervals
    source: tuple[Table, Column, Ints] | None = None
    """Its table and column, and the row of each interval."""
    advice: str = ""
    """What would mend its gaps, if that is known."""

    def slots(
        self, start_s: int, slot_s: int, count: int, options: ReadOptions, notes: list[str]
    ) -> Floats:
        """The mean of each slot. Gaps are refused, filled or left unknown, as the options say."""
        means = self.intervals.slot_means(start_s, slot_s, count)
        gaps = np.flatnonzero(np.isnan(means))
        if not len(gaps):
            return means
        first = self._first_gap(start_s + int(gaps[0]) * slot_s)
        extent = f"{len(gaps):,} of {count:,} slots"
        if options.gaps == "refuse" and not options.keep_unknown:
            raise InputError(
                f"{self.where}: {first}; {self.name} is missing in {extent}. "
                + (f"It {self.advice}" if self.advice else _FILL)
            )
        means = self.intervals.slot_means(start_s, slot_s, count, least_share=0.5)
        known = ~np.isnan(means)
        if options.gaps == "refuse":
            notes.append(f"{self.where}: {self.name} has gaps in {extent}; {first}")
            return means
        if not known.any():
            raise InputError(
                f"{self.where}: {first}; there is no {self.name} to fill the gaps from"
            )
        longest_h = (np.diff(np.flatnonzero([True, *known, True])).max() - 1) * slot_s / 3600
        notes.append(
            f"{self.where}: filled {self.name} in {extent}, up to {longest_h:g} h in a row; {first}"
        )
        return np.interp(np.arange(count), np.flatnonzero(known), means[known])

    def _first_gap(self, from_s: int) -> str:
        intervals = self.intervals
        index = int(np.searchsorted(intervals.end_s, from_s, side="right"))
        while (
            index < len(intervals)
            and intervals.start_s[index] <= from_s
            and not np.isnan(intervals.values[index])
        ):
            from_s, index = int(intervals.end_s[index]), index + 1
        index = min(index, len(intervals) - 1)
        since = f"{moment(from_s):%Y-%m-%d %H:%M} UTC"
        if self.source is None:
            return f"there is a gap from {since}"
        table, column, rows = self.source
        place, cell = table.place(rows[index]), column.cells[rows[index]]
        if intervals.start_s[index] > from_s:
            until = f"{moment(intervals.start_s[index]):%Y-%m-%d %H:%M} UTC"
            return f"{place}: comes after a gap from {since} to {until}"
        cause = f"holds {shown(cell)}, which is no usable value" if cell else "is empty"
        return f"{place}: {shown(column.header.name)} {cause}"


def read_signals(
    table: Table,
    headers: Mapping[str, Sequence[Header]],
    zone: tzinfo,
    options: ReadOptions,
    *,
    lone_s: int,
    zone_option: str,
) -> dict[str, Signal]:
    """By role, each column that has any value. A role's second column fills in for its first."""
    times = read_times(table, options)
    wanted = [(role, header) for role, found in headers.items() for header in found]
    columns = read_numbers(table, [header for _, header in wanted], options.decimal)
    values = [column.values for column in columns]
    placed = place_rows(table, times, values, zone, options, lone_s=lone_s, zone_option=zone_option)
    signals: dict[str, Signal] = {}
    for (role, _), column in zip(wanted, columns, strict=True):
        first = signals.get(role)
        if np.isnan(column.values).all() or (first and not np.isnan(first.intervals.values).any()):
            continue
        intervals = _quantity(table, column, role, placed, options)
        if first:
            empty = np.isnan(first.intervals.values)
            first.intervals.values[empty] = intervals.values[empty]
        else:
            signals[role] = Signal(table.sheet.where, role, intervals, (table, column, placed.rows))
    return signals


def _quantity(
    table: Table, column: Column, role: str, placed: RowTimes, options: ReadOptions
) -> Intervals:
    if role.endswith("price"):
        return price_per_kwh(table, column, role, placed, options)
    intervals = power_kw(table, column, role, placed, options)
    negative = intervals.values < 0
    if not negative.any():
        return intervals
    row = placed.rows[negative][0]
    name = shown(column.header.name)
    extent = f"{name} is negative in {negative.sum():,} row(s), first {table.place(row)}"
    if role not in ("load", "heat"):
        table.note(f"{extent}; that adds to the load")
    elif options.negative_demand == "zero":
        table.note(f"{extent}; counted as zero")
        intervals.values[negative] = 0.0
    elif options.keep_unknown:
        table.note(f"{extent}; left unknown")
        intervals.values[negative] = np.nan
    else:
        raise table.error(
            f"{name} is {shown(column.cells[row])}, but demand cannot be negative; "
            "give --negative-demand zero to count it as none",
            row,
        )
    return intervals
