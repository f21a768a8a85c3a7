"""From a column's numbers to prices per kWh in the site's currency."""

import numpy as np

from adapters.files.intervals import Intervals
from adapters.files.numbers import Column
from adapters.files.options import ReadOptions
from adapters.files.row_times import RowTimes, note_resolution
from adapters.files.sheets import shown
from adapters.files.stated_units import refuse_if_unit_above, stated_unit
from adapters.files.table import Table
from adapters.tariffs import required_rate, same_currency

# A typical price above this is hardly per kWh, in euros or any currency of that order.
_HIGHEST_TYPICAL_PER_KWH = 5


def price_per_kwh(
    table: Table, column: Column, role: str, placed: RowTimes, options: ReadOptions
) -> Intervals:
    """In the site's currency."""
    name = shown(column.header.name)
    unit = stated_unit(table, column, role, options)
    intervals = placed.intervals(column.values)
    known = np.abs(intervals.known().values)
    typical = float(np.median(known)) if len(known) else 0.0
    advice = f"--unit {role}={unit.currency or options.currency}/MWh, /kWh or ct/kWh"
    note_resolution(table, placed)
    if unit.m3:
        raise table.error(f"{name} is a price by volume; give it per kWh or MWh")
    if unit.kilo is None and not unit.cents:
        refuse_if_unit_above(table, name, advice, role)
        if typical > _HIGHEST_TYPICAL_PER_KWH:
            guess = ("unit", f"{role}={unit.currency or options.currency}/MWh")
            cause = f"{name} names no unit, and is typically {typical:g}; give {advice}"
            raise table.needs(cause, guess)
        table.note(f"{name} names no unit, and is read per kWh; --unit {role}=… changes that")
    factor = (0.01 if unit.cents else 1.0) / (unit.kilo or 1.0)
    if typical * factor > _HIGHEST_TYPICAL_PER_KWH and same_currency(options.currency, "EUR"):
        table.note(
            f"{name} is typically {typical * factor:g} a kWh; if that is wrong, give {advice}"
        )
    return converted(
        intervals.scaled(factor), unit.currency, table.sheet.where, options, table.notes
    )


def converted(
    prices: Intervals, currency: str | None, where: str, options: ReadOptions, notes: list[str]
) -> Intervals:
    rate = required_rate(currency, options.currency, options.tariff, where)
    if rate != 1:
        notes.append(f"{where}: converted {currency} to {options.currency} at {rate:g}")
    return prices.scaled(rate)
