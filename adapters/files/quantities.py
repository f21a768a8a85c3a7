"""From a column's numbers to kW, or to a price per kWh."""

from dataclasses import replace

import numpy as np

from adapters.files.intervals import Intervals, scale
from adapters.files.numbers import Column
from adapters.files.options import ReadOptions
from adapters.files.row_times import RowTimes
from adapters.files.sheets import listed, shown
from adapters.files.table import Table
from adapters.files.units import Unit, parse_unit, words
from adapters.tariffs import required_rate, same_currency

# A typical price above this is hardly per kWh, in euros or any currency of that order.
_HIGHEST_TYPICAL_PER_KWH = 5


def power_kw(
    table: Table, column: Column, role: str, placed: RowTimes, options: ReadOptions
) -> Intervals:
    name = shown(column.header.name)
    unit = _unit(table, column, role, options)
    if unit.foreign or unit.money:
        raise table.error(f"{name} is not in kW, MW, kWh or MWh; if it is, give --unit {role}=kW")
    if unit.kilo is None:
        _refuse_if_unit_above(table, name, f"--unit {role}=kW, MW, kWh or MWh")
        table.note(f"{name} names no unit, and is read as kW; --unit {role}=… changes that")
    intervals = placed.intervals(column.values)
    factor = unit.kilo or 1.0
    if not unit.energy:
        return intervals.scaled(factor)
    if "counter" in words(options.units.get(role, "")):
        return _from_counter(intervals, factor, read_at_end=placed.stamped_at_end)
    if role not in options.units and _only_rises(intervals):
        raise table.error(
            f"{name} never falls, like a meter's running total; give --unit {role}='kWh counter' "
            f"if it is one, or --unit {role}=kWh if each row holds its own energy"
        )
    hours = (intervals.end_s - intervals.start_s) / 3600
    table.note(f"{name} is read as the energy of each row, and turned into mean kW")
    return replace(intervals, values=scale(intervals.values, factor / hours))


def price_per_kwh(
    table: Table, column: Column, role: str, placed: RowTimes, options: ReadOptions
) -> Intervals:
    """In the site's currency."""
    name = shown(column.header.name)
    unit = _unit(table, column, role, options)
    intervals = placed.intervals(column.values)
    known = np.abs(intervals.known().values)
    typical = float(np.median(known)) if len(known) else 0.0
    advice = f"--unit {role}={unit.currency or options.currency}/MWh, /kWh or ct/kWh"
    if unit.kilo is None and not unit.cents:
        _refuse_if_unit_above(table, name, advice)
        if typical > _HIGHEST_TYPICAL_PER_KWH:
            raise table.error(f"{name} names no unit, and is typically {typical:g}; give {advice}")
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


def _unit(table: Table, column: Column, role: str, options: ReadOptions) -> Unit:
    """What the header, the cells and any unit or currency column say, unless the user does."""
    is_price = role.endswith("price")
    codes = _labels(table, "currency", money=True) if is_price else []
    texts = [column.cell_unit, *codes]
    if is_price or not column.header.unit.kilo:
        texts += _labels(table, "unit", money=is_price)
    units = [column.header.unit, *map(parse_unit, texts)]
    currencies = [unit.currency for unit in units if unit.currency]
    # A currency column may hold a code that we do not know.
    unknown = [code for code in codes if not parse_unit(code).currency]
    currencies += [code.upper() if code.isalpha() else shown(code) for code in unknown]
    currency = currencies[0] if currencies else None
    if role in options.units:
        given = parse_unit(options.units[role])
        if given.kilo is None or given.foreign or (given.money and not is_price):
            example = "EUR/MWh or ct/kWh" if is_price else "kW, MW, kWh or MWh"
            raise table.error(f"--unit {role}={options.units[role]}: is not a unit like {example}")
        return replace(given, currency=given.currency or currency)
    sized = {(unit.kilo, unit.energy, unit.cents) for unit in units if unit.kilo}
    if len(sized) > 1 or not all(same_currency(one, currencies[0]) for one in currencies):
        stated = listed([column.header.text, *filter(None, texts)])
        raise table.error(f"the units {stated} disagree; settle it with --unit {role}=…")
    return replace(next((unit for unit in units if unit.kilo), units[0]), currency=currency)


def _labels(table: Table, role: str, *, money: bool) -> list[str]:
    """The one value of a unit or currency column, if it is about this kind of quantity."""
    found = {cell: None for header in table.with_role(role) for cell in table.cells(header) if cell}
    if len(set(map(parse_unit, found))) > 1:
        raise table.error(f"the {role} changes between {listed(list(found))}; keep one per file")
    return [cell for cell in found if role == "currency" or parse_unit(cell).money == money][:1]


def _refuse_if_unit_above(table: Table, name: str, advice: str) -> None:
    for line in table.preamble:
        if (unit := parse_unit(line)).kilo and (unit.kilo != 1 or unit.energy):
            raise table.error(
                f"{name} names no unit, but {shown(line.strip())} does; give {advice}"
            )


def _only_rises(intervals: Intervals) -> bool:
    steps = np.diff(intervals.known().values)
    return len(steps) >= 23 and steps.min() >= 0 and len(np.unique(steps.round(6))) > 3


def _from_counter(readings: Intervals, kwh: float, *, read_at_end: bool) -> Intervals:
    """Mean power between readings. It is unknown across a gap, or a reset of the counter."""
    at_s = readings.end_s if read_at_end else readings.start_s
    rise = np.diff(readings.values)
    usable = (readings.start_s[1:] == readings.end_s[:-1]) & (rise >= 0)
    mean_kw = np.round(rise * kwh * 3600 / np.diff(at_s), 6)
    return Intervals(at_s[:-1], at_s[1:], np.where(usable, mean_kw, np.nan))
