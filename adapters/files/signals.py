"""Signals over time, and those as slots, with their gaps accounted for."""

from dataclasses import dataclass

import numpy as np

from adapters.files.intervals import Floats, Intervals, Ints, moment
from adapters.files.numbers import Column
from adapters.files.options import NeedsOptionError, ReadOptions
from adapters.files.sheets import shown
from adapters.files.table import Table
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
    columns: tuple[str, ...] = ()
    counted: bool = False
    """It comes from a counter, whose last reading starts no interval."""
    sales: "Signal | None" = None
    """The export prices that a price file has beside its own."""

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
            raise NeedsOptionError(
                f"{self.where}: {first}; {self.name} is missing in {extent}. "
                + (f"It {self.advice}" if self.advice else _FILL),
                [] if self.advice else [("gaps", "fill")],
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
