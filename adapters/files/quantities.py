"""From a column's numbers to kW."""

import re
from dataclasses import replace

import numpy as np

from adapters.files import vocabulary
from adapters.files.counters import counted_power, fall_share, looks_like_counter
from adapters.files.headers import Header
from adapters.files.intervals import Floats, Intervals, Ints, implied_lengths, scale
from adapters.files.numbers import Column
from adapters.files.options import ReadOptions
from adapters.files.row_times import RowTimes, note_resolution
from adapters.files.sheets import shown
from adapters.files.stated_units import refuse_if_unit_above, stated_unit
from adapters.files.table import Table
from adapters.files.units import Unit, parse_unit, words

_IDLE_READING = 10_000


def metered_unit(
    table: Table,
    column: Column,
    role: str,
    placed: RowTimes,
    options: ReadOptions,
    load: Unit | None,
) -> Unit:
    """What one of the column's values is in kW or kWh. `load` is the unit of the file's load."""
    header, name = column.header, shown(column.header.name)
    values = column.values[placed.rows]
    unit = stated_unit(table, column, role, options)
    if unit.foreign or unit.money or (unit.m3 and role != "heat"):
        raise table.error(f"{name} is not in kW, MW, kWh or MWh; if it is, give --unit {role}=kW")
    if role == "load" and role not in options.units and unit == parse_unit("therms"):
        raise table.error(f"{name} is in therms; a heat or gas meter's file goes after --heat")
    has_unit = bool(unit.kilo or unit.m3)
    given = words(options.units.get(role, ""))
    named = header.says(vocabulary.COUNTER) or bool(re.search(r"[12]\.8\.\d", header.text))
    # Beside a counter, a register may stand still throughout.
    is_fellow = load and load.counter and (role in ("load", "export") or np.nanstd(values) > 0)
    shows = looks_like_counter(values, named=named) or bool(
        is_fellow and not fall_share(values) and np.nanmin(values) > 0
    )
    # So may a heat meter in summer.
    is_idle = role != "load" and np.nanmin(values) == np.nanmax(values) >= _IDLE_READING
    shows = shows or bool(is_idle and (named or (load and load.counter)))
    # An option that only repeats the header's unit says that each row holds its own energy.
    is_denied = "row" in given or bool(given and header.unit.energy)
    if shows and not (has_unit or named or given or is_fellow) and _may_be_power(header, values):
        table.note(f"WARNING: {name} only rises; if it is a counter, give --unit {role}=counter")
        is_denied = True
    counter = "counter" in given or (shows and not is_denied and (unit.energy or not has_unit))
    if not has_unit:
        # Over an hour, kW and kWh are the same number.
        hours = float(np.median(placed.end_s - placed.start_s)) / 3600
        may_be_energy = hours != 1 and header.says(f"{vocabulary.ENERGY}|{vocabulary.IMPORT}")
        is_open = may_be_energy and not _may_be_trace(table, header, role, options)
        is_open = is_open or table.sheet.headless or header.role in ("value", "import")
        assumed = "kWh" if counter else None if is_open else "kW"
        unit = _assumed_unit(table, header, role, options, load, assumed)
        if may_be_energy and unit == parse_unit("kW"):
            table.note(
                f"WARNING: if each row of {name} holds kWh and not kW, the {role} is really "
                f"{1 / hours:.3g} times what is shown; settle it with --unit {role}=kWh or kW"
            )
    if counter and fall_share(values) > 0.3 and len(values) > 10:
        raise table.error(f"{name} falls about as often as it rises, so it is no counter")
    if counter and not unit.energy:
        raise table.error(f"--unit {role}={options.units[role]}: a counter is in kWh, MWh or m3")
    if counter and "counter" not in given:
        table.note(f"{name} is read as a running total; --unit {role}='… per row' changes that")
    elif (shows or (_only_rises(values) and not is_denied)) and unit.energy and not counter:
        table.note(
            f"{name} rises like a running total; if it is one, give --unit {role}='… counter'"
        )
    kilo = _heat_per_unit(table, header, unit, options) if role == "heat" else unit.kilo
    return replace(unit, kilo=kilo, counter=counter)


def power_kw(table: Table, column: Column, unit: Unit, placed: RowTimes) -> tuple[Intervals, Ints]:
    """The mean power, and the row that gives each interval."""
    name, factor = shown(column.header.name), unit.kilo or 1.0
    if unit.counter:

        def note(text: str, readings: Ints) -> None:
            first = table.place(placed.rows[readings[0]])
            table.note(f"{name}: {text.format(f'{len(readings):,}')}, first at {first}")

        power, readings = counted_power(placed.stamp_s, column.values[placed.rows], note)
        return replace(power, values=np.round(power.values * factor, 8)), placed.rows[readings]
    placed = _own_rows(column, placed) if unit.energy else placed
    intervals = placed.intervals(column.values)
    note_resolution(table, placed)
    if not unit.energy:
        return intervals.scaled(factor), placed.rows
    hours = (intervals.end_s - intervals.start_s) / 3600
    table.note(f"{name} is read as the energy of each row, and turned into mean kW")
    return replace(intervals, values=scale(intervals.values, factor / hours)), placed.rows


def _only_rises(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 2 and bool((steps > 0).all())


def _may_be_power(header: Header, values: Floats) -> bool:
    """A `load` may well rise for some hours, or by equal steps in a trace that is made up."""
    steps = np.diff(values[~np.isnan(values)]).round(6)
    is_metered = len(steps) >= 24 and len(np.unique(steps[steps > 0])) > 3
    return (header.plain or header.says("load|demand")) and not is_metered


def _may_be_trace(table: Table, header: Header, role: str, options: ReadOptions) -> bool:
    """Whether kW is a fair reading. Periods with ends, and registers, are a utility's amounts."""
    has_ends = any(one.is_end for one in table.with_role("time"))
    is_named = header.chosen or header.says(
        f"{vocabulary.CONSUMPTION}|load|demand|{vocabulary.HEAT}|{vocabulary.WIND}"
    )
    return is_named and not has_ends and len(options.chosen.get(role, ())) < 2


def _own_rows(column: Column, placed: RowTimes) -> RowTimes:
    """Energy that is given only once a day, or in every fourth row, is that of all those rows."""
    has_value = ~np.isnan(column.values[placed.rows])
    apart = np.diff(np.flatnonzero(has_value))
    if (
        len(apart) < 1
        or apart.min() < 2
        or apart.max() > 1.1 * apart.min()
        or (len(apart) < 3 and apart.min() < 20)
    ):
        return placed
    own = placed.where(has_value)
    if own.stamped_at_end:
        return replace(own, start_s=own.end_s - implied_lengths(-own.end_s[::-1], 0)[::-1])
    return replace(own, end_s=own.start_s + implied_lengths(own.start_s, 0))


def _assumed_unit(
    table: Table,
    header: Header,
    role: str,
    options: ReadOptions,
    load: Unit | None,
    assumed: str | None,
) -> Unit:
    name, advice = shown(header.name), f"--unit {role}=kW, MW, kWh or MWh"
    if role == "heat" and options.heating_value:
        table.note(f"{name} names no unit, and is read as m³; --unit heat=… changes that")
        return parse_unit("m3")
    refuse_if_unit_above(table, name, advice, role)
    if header.role == "gas":
        raise table.needs(f"{name} names no unit; give --unit heat=m3 or kWh", ("unit", "heat=m3"))
    if load and role in ("solar", "battery", "export") and not header.chosen:
        table.note(f"{name} names no unit, and is read in the load's; --unit {role}=… changes that")
        return load
    if assumed is None:
        is_power = any(vocabulary.says(cell, "power|leistung") for cell in table.rows[0])
        is_kw = any(parse_unit(line) == parse_unit("kW") for line in table.preamble)
        guess = ("unit", f"{role}={'kW' if is_kw else 'W' if is_power else 'kWh'}")
        raise table.needs(f"{name} names no unit; give {advice}", guess)
    table.note(f"{name} names no unit, and is read as {assumed}; --unit {role}=… changes that")
    return parse_unit(assumed)


def _heat_per_unit(table: Table, header: Header, unit: Unit, options: ReadOptions) -> float:
    """A column of gas becomes the heat that the boiler made of it."""
    name, efficiency = shown(header.name), options.boiler_efficiency
    if header.role == "heat" and unit.kilo and any(one.chosen for one in table.with_role("gas")):
        return unit.kilo
    missing = [("heating-value", "11")] * bool(unit.m3 and not options.heating_value)
    is_labelled = header.role != "heat" and vocabulary.says(" ".join(table.rows[0]), "gas")
    is_gas = unit.m3 or header.role == "gas" or is_labelled
    missing += [("boiler-efficiency", "0.85")] * bool(is_gas and not efficiency)
    if missing:
        raise table.needs(
            f"{name} is gas, not heat; give the boiler's heat per kWh of gas as --boiler-efficiency"
            + ", and the kWh in a m³, from the gas bill, as --heating-value" * bool(unit.m3),
            *missing,
        )
    if options.heating_value and not unit.m3:
        raise table.error(f"--heating-value is for gas in m³, which {name} is not")
    kwh = unit.kilo or (unit.m3 or 1.0) * (options.heating_value or 1.0)
    if efficiency:
        table.note(f"{name} is gas, of which each unit gives {kwh * efficiency:.4g} kWh of heat")
    elif header.role != "heat" or header.says(vocabulary.GAS):
        table.note(f"{name} is taken to be heat; if it is gas, give --boiler-efficiency")
    return kwh * (efficiency or 1.0)
