"""The unit of a column, from wherever the file or the user states it."""

from dataclasses import replace

from adapters.files.cells import is_text
from adapters.files.numbers import Column
from adapters.files.options import ReadOptions
from adapters.files.sheets import listed, shown
from adapters.files.table import Table
from adapters.files.units import Unit, parse_unit, unit_word, words
from adapters.tariffs import same_currency


def stated_unit(table: Table, column: Column, role: str, options: ReadOptions) -> Unit:
    """What the header, the cells and any unit or currency column say, unless the user does."""
    is_price = role.endswith("price")
    codes = _labels(table, "currency", money=True) if is_price else []
    texts = [column.cell_unit, *codes]
    if is_price or not (column.header.unit.kilo or column.header.unit.m3):
        texts += _labels(table, "unit", money=is_price) or ([] if is_price else _unit_beside(table))
    units = [column.header.unit, *map(parse_unit, texts)]
    currencies = [unit.currency for unit in units if unit.currency]
    # A currency column may hold a code that we do not know.
    unknown = [code for code in codes if not parse_unit(code).currency]
    currencies += [code.upper() if code.isalpha() else shown(code) for code in unknown]
    currency = currencies[0] if currencies else None
    if role in options.units:
        given = parse_unit(options.units[role])
        if words(options.units[role]) == ["counter"]:
            given = next((unit for unit in units if unit.energy), parse_unit("kWh"))
        if not (given.kilo or given.m3) or given.foreign or (given.money and not is_price):
            example = "EUR/MWh or ct/kWh" if is_price else "kW, MW, kWh or MWh"
            raise table.error(f"--unit {role}={options.units[role]}: is not a unit like {example}")
        return replace(given, currency=given.currency or currency)
    sized = {(unit.kilo, unit.energy, unit.cents) for unit in units if unit.kilo}
    if len(sized) > 1 or not all(same_currency(one, currencies[0]) for one in currencies):
        stated = listed([column.header.text, *filter(None, texts)])
        raise table.error(f"the units {stated} disagree; settle it with --unit {role}=…")
    return replace(
        next((unit for unit in units if unit.kilo or unit.m3), units[0]), currency=currency
    )


def _labels(table: Table, role: str, *, money: bool) -> list[str]:
    """The one value of a unit or currency column, if it is about this kind of quantity."""
    found = {cell: None for header in table.with_role(role) for cell in table.cells(header) if cell}
    if len(set(map(parse_unit, found))) > 1:
        header = table.with_role(role)[0]
        raise table.needs(
            f"the {role} changes between {listed(list(found))}; keep one per file",
            *[("where", f"{header.name}={next(iter(found))}")] * (not money),
        )
    return [cell for cell in found if role == "currency" or parse_unit(cell).money == money][:1]


def refuse_if_unit_above(table: Table, name: str, advice: str, role: str) -> None:
    for line in table.preamble:
        if (unit := parse_unit(line)).kilo and (unit.kilo != 1 or unit.energy):
            money = f"{'ct' if unit.cents else unit.currency or ''}/" * role.endswith("price")
            raise table.needs(
                f"{name} names no unit, but {shown(line.strip())} does; give {advice}",
                ("unit", f"{role}={money}{unit_word(line)}"),
            )


def _unit_beside(table: Table) -> list[str]:
    """A unit in a column that says the same in every row, such as "Active Import (kWh)"."""
    for header in table.headers:
        cell = table.cells(header, 1)[0]
        if is_text(cell) and not header.role and len(set(table.cells(header))) == 1:
            unit = parse_unit(cell)
            if (unit.kilo or unit.m3) and not unit.money and not unit.foreign and cell != "W":
                return [cell]
    return []
