"""Choosing the columns of a meter export that hold each signal."""

import re

from adapters.files import vocabulary
from adapters.files.cells import is_number
from adapters.files.headers import Header
from adapters.files.markets import price_headers
from adapters.files.options import Fix, ReadOptions
from adapters.files.registers import same_but_for_tariff
from adapters.files.sheets import listed, shown
from adapters.files.table import Table
from adapters.files.units import words

_ABOUT_ROWS = ("time", "zone", "sequence", "currency", "unit")
_OUR_ORDER = ("load", "wind", "heat", "price")
_INTO_BATTERY = re.compile(
    r"(?i)\b(to|stored in) batt|\bin batterie gesp|batter\w+[ _]in(put)?\b(?! [km]?w)"
)

Headers = dict[str, list[Header]]


def trace_columns(table: Table, options: ReadOptions) -> Headers:
    """By role, the columns to add. With the key `export`, the load is the grid meter's."""
    headers = {"load": _main_columns(table, "load", ("load", "import", "value"))}
    for role in ("wind", "solar"):
        headers[role] = _best(table, role, _usable(table, role))
    is_grid = all(header.says(vocabulary.IMPORT) for header in headers["load"])
    if headers["load"][0].role == "load" and not is_grid and "solar" not in options.chosen:
        headers["solar"] = headers["solar"] or _production(table)
    headers["battery"] = _battery_columns(table)
    headers["heat"] = [] if options.heat else _heat_columns(table, options)
    for role in ("export_price", "fuel_price"):
        found = [one for one in table.with_role(role) if one.chosen or one.unit.kilo]
        headers[role] = [table.one(role, found)] if found else []
    if not options.prices:
        headers["price"] = price_headers(table, options)
    headers = {role: found for role, found in headers.items() if found}
    behind = [*headers.get("solar", []), *headers.get("battery", [])]
    is_stated = all(header.chosen for header in (*headers["load"], *behind))
    if behind and not is_stated and is_grid:
        headers["export"] = _best(table, "export", _usable(table, "export"))
    _note_unused(table, headers)
    return headers


def heat_file_columns(table: Table, options: ReadOptions) -> Headers:
    found = _heat_columns(table, options)
    headers = {"heat": found or _main_columns(table, "heat", ("gas", "load", "import", "value"))}
    _note_unused(table, headers)
    return headers


def _main_columns(table: Table, role: str, kinds: tuple[str, ...]) -> list[Header]:
    """What the file is for, in columns of the first of those `kinds` that it has."""
    found = _first_kind([table.with_role(kind) for kind in kinds], table)
    if found and found[0].role == "value":
        found = [header for header in found if header.unit.kilo] or found
        found = [header for header in found if not header.says("cumulative")] or found
        if len(found) > 1 and not _is_register(found[0]):
            guess = min(found, key=lambda header: header.says(vocabulary.SECOND_BEST))
            raise table.lacks(role, fix=_with_fellows(table, role, guess, found))
    sent = table.with_role("export")
    if not found and len(sent) == 1 and sent[0].unit.kilo and sent[0].says("received"):
        found = sent  # With nothing delivered beside it, the site is who received it.
    if not found and role == "load":
        found = _load_of_last_resort(table)
    if not found:
        raise _no_column(table, role)
    if len(found) == 1 and not found[0].chosen and _is_register(found[0]):
        others = (one for kind in kinds for one in table.with_role(kind) if one != found[0])
        if registers := [one for one in others if _is_register(one) and one.unit == found[0].unit]:
            raise table.several(role, found + registers, found + registers)
    found = _best(table, role, found)
    if found[0].role != role and not table.sheet.headless:
        table.note(f"took {shown(found[0].name)} as the {role}; --column {role}=… changes that")
    return found


def _first_kind(kinds: list[list[Header]], table: Table) -> list[Header]:
    """An empty column, a row's highest power or a bare name gives way to a measurement."""
    every = [header for found in kinds for header in found]
    good = [one for one in every if one.chosen or _has_values(table, one)] or every
    if any(header.unit.energy for header in good):
        good = [
            one for one in good if one.chosen or one.unit.energy or not one.says(vocabulary.EXTREME)
        ]
    if any(header.unit.kilo and not _is_register(header) for header in good):
        good = [
            one
            for one in good
            if one.chosen
            or one.unit.kilo
            or not (one.role == "import" or one.says(vocabulary.VAGUE))
        ]
    return next(filter(None, ([one for one in found if one in good] for found in kinds)), [])


def _load_of_last_resort(table: Table) -> list[Header]:
    """In `Water works load` or `Cost centre load kW`, the other words may only name the site."""
    found = [
        header
        for header in table.headers
        if header.role is None and header.says("load") and not header.unit.money
        if not header.says(f"{vocabulary.NO_MEASUREMENT}|{vocabulary.OTHER_QUANTITY}|factor")
    ]
    return found if len(found) == 1 and _has_values(table, found[0]) else []


def _has_values(table: Table, header: Header) -> bool:
    return any(is_number("".join(row[header.index : header.index + 1])) for row in table.rows)


def _with_fellows(table: Table, role: str, guess: Header, among: list[Header]) -> list[Fix]:
    """The options that choose a column, and its other tariffs or phases."""
    alike = same_but_for_tariff(guess.text, [header.text for header in among])
    fellows = (
        one for one in among if one == guess or (one.text != guess.text and one.text in alike)
    )
    return [table.choice(role, header) for header in fellows]


def _production(table: Table) -> list[Header]:
    """What an inverter's portal lists beside the load and the grid. Its nights will tell."""
    found = [
        header
        for header in table.headers
        if header.role is None and header.unit.kilo and not header.unit.money
        if header.says(vocabulary.PRODUCTION)
        and not header.says(f"{vocabulary.ENGINE}|{vocabulary.NO_MEASUREMENT}")
    ]
    is_beside_grid = table.with_role("import") or table.with_role("export")
    return found if len(found) == 1 and is_beside_grid else []


def _no_column(table: Table, role: str) -> Exception:
    numbers = [
        header
        for kind in (None, "export")
        for header in table.headers
        if header.role == kind and any(map(is_number, table.cells(header, 20)))
    ]
    if table.sheet.headless and len(numbers) == len(_OUR_ORDER) and role == "load":
        return table.lacks(role, fix=list(map(table.choice, _OUR_ORDER, numbers)))
    if role == "load" and table.with_role("price") and not numbers:
        return table.lacks(role, "; a price file goes after --prices")
    if role == "load" and (table.with_role("heat") or table.with_role("gas")) and not numbers:
        return table.lacks(role, "; a heat or gas meter's file goes after --heat")
    varied = [header for header in numbers if len(set(table.cells(header, 200))) > 1]
    guess = next(iter(varied or numbers), None)
    return table.lacks(role, fix=_with_fellows(table, role, guess, numbers) if guess else [])


def _usable(table: Table, role: str) -> list[Header]:
    return [
        one
        for one in table.with_role(role)
        if one.chosen or role == "wind" or (not one.unit.foreign and _has_values(table, one))
    ]


def _best(table: Table, role: str, found: list[Header]) -> list[Header]:
    """All that the user chose, or else the one that stands out."""
    if not found or found[0].chosen:
        return found
    best = [header for header in found if header.plain] or found
    best = [one for one in best if not one.unit.foreign] or best
    best = [one for one in best if not one.says(vocabulary.SECOND_BEST)] or best
    if len(best) == 1:
        return best
    if likeliest := _likeliest(role, best):
        table.note(
            f"WARNING: took {' + '.join(shown(one.name) for one in likeliest)} as the {role}, of "
            f"{listed([one.name for one in best])}; --column {role}=… changes that"
        )
        return likeliest
    first = min(best, key=lambda one: (not one.says("total|gesamt"), one.says(vocabulary.IMPORT)))
    alike = same_but_for_tariff(first.text, [header.text for header in best])
    guess = [one for one in best if one == first or (one.text != first.text and one.text in alike)]
    if role == "wind" and not first.says("total|gesamt"):
        guess = [one for one in best if one.unit == first.unit]
    raise table.several(role, best, guess)


def _likeliest(role: str, found: list[Header]) -> list[Header]:
    """Of several: the one with a clear name, or the total, or else the arrays or banks to add."""
    if role not in ("solar", "battery"):
        clear = [one for one in found if not one.says(vocabulary.VAGUE)]
        return clear if len(clear) == 1 and not any(map(_is_register, found)) else []
    # eGauge lists "Solar+", the positive part, beside "Solar".
    found = [one for one in found if not one.says(vocabulary.NOT_SUPPLIED) and "+" not in one.text]
    found = [one for one in found if one.unit.kilo and not one.unit.energy] or found
    found = [one for one in found if _is_total(one, found)][:1] or found
    found = [one for one in found if one.unit == found[0].unit]
    if role == "battery" and len({re.sub(r"\d", "", one.text) for one in found}) > 1:
        return []
    return found if len({one.text for one in found}) == len(found) else []


def _is_total(header: Header, among: list[Header]) -> bool:
    """It says so, or the others are named as its parts. `Roof 2` is no part of `Roof`."""
    own = set(words(header.text))
    parts = [set(words(one.text)) for one in among if one != header]
    is_whole = all(own < part for part in parts) and parts != [own | {"2"}]
    return is_whole or header.says(r"total|gesamt\w*|sum")


def _is_register(header: Header) -> bool:
    return header.says(vocabulary.TARIFF_PERIOD) and not header.says(vocabulary.SECOND_BEST)


def _battery_columns(table: Table) -> list[Header]:
    """One signed column, or one for each direction."""
    found = _usable(table, "battery")
    if len(found) == 1 and not found[0].chosen and found[0].says(vocabulary.DISCHARGE):
        stored = (one for one in table.headers if one.role is None and one.unit == found[0].unit)
        found += [one for one in stored if one.says(vocabulary.BATTERY) and is_charging(one)]
    into = [header for header in found if is_charging(header)]
    if len(found) == 2 and len(into) == 1:
        return found
    flows = [header for header in found if not _may_be_level(table, header)]
    if found and not flows:
        table.note(
            f"WARNING: {shown(found[0].name)} is never negative, so it is taken for the battery's "
            "level and left out; if it is the battery's power, name it with --column battery=NAME"
        )
    return _best(table, "battery", [one for one in flows if not one.unit.energy] or flows)


def _may_be_level(table: Table, header: Header) -> bool:
    is_unsigned = not any(cell[:1] in "-−(" for cell in table.cells(header) if cell)
    is_vague = not header.chosen and not header.says(vocabulary.DISCHARGE)
    return is_vague and is_unsigned and (header.unit.energy or not header.unit.kilo)


def is_charging(header: Header) -> bool:
    is_into = _INTO_BATTERY.search(header.text)
    is_named = header.says(f"{vocabulary.CHARGE}|import")
    return bool(is_into or is_named) and not header.says(vocabulary.DISCHARGE)


def _heat_columns(table: Table, options: ReadOptions) -> list[Header]:
    """Gas stands in for heat only if the user says how much heat it makes, or names it."""
    heat, gas = table.with_role("heat"), table.with_role("gas")
    if chosen := [header for header in (*heat, *gas) if header.chosen]:
        return chosen
    is_meant = options.boiler_efficiency or options.heating_value
    if gas and not heat and not is_meant and not options.heat:
        table.note(f"{shown(gas[0].name)} counts as heat only with --boiler-efficiency")
    return _best(table, "heat", gas if gas and is_meant else heat)


def _note_unused(table: Table, headers: Headers) -> None:
    used = [*table.registers, *(header for found in headers.values() for header in found)]
    unused = [
        header.name
        for header in table.headers
        if header not in used and header.name and header.role not in _ABOUT_ROWS
    ]
    if unused := [name for name in unused if name != table.sheet.label]:
        table.note(f"did not use the column(s) {listed(unused)}")
