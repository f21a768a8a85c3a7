"""Choosing among the zones, auctions and currencies of a market's export."""

import re
from collections.abc import Sequence
from itertools import compress

from adapters.files import vocabulary
from adapters.files.headers import Header
from adapters.files.options import NeedsOptionError, ReadOptions
from adapters.files.sheets import NoDataError, listed, shown
from adapters.files.table import Table
from adapters.files.units import parse_unit, words
from adapters.tariffs import exchange_rate, same_currency
from config.errors import InputError
from config.zones import zone_name


def choose_zone(zones: Sequence[str], where: str, options: ReadOptions, notes: list[str]) -> str:
    """One of the file's zones: that of --zone, the only one, or that of the site file."""
    by_key = {zone_name(zone).casefold(): zone for zone in zones}
    names = listed(sorted(map(zone_name, by_key.values())))
    if options.zone:
        if (wanted := zone_name(options.zone).casefold()) not in by_key:
            raise InputError(f"{where}: has no zone {shown(options.zone)}, only {names}")
        return by_key[wanted]
    own = zone_name(options.tariff.zone or "") if options.tariff else ""
    if len(by_key) == 1:
        if own and own.casefold() not in by_key:
            notes.append(f"{where}: is for {names}, though the site file's zone is {own}")
        return zones[0]
    if own.casefold() not in by_key:
        cause = f"{where}: has prices for {names}; choose one with --zone"
        raise NeedsOptionError(cause, [("zone", min(map(zone_name, zones)))])
    notes.append(f"{where}: took the site's zone {own} among {names}; --zone changes that")
    return by_key[own.casefold()]


def price_headers(table: Table, options: ReadOptions) -> list[Header]:
    """Keep the rows of one zone, auction and currency, and give the price column.

    A second column is the same price in another currency, for where the first is empty.
    """
    candidates = table.with_role("price") or _price_of_last_resort(table, options)
    if not candidates:
        return []
    zoned = _keep_zone(table, options)
    _keep_day_ahead(table)
    _keep_currency(table, options)
    if options.zone and not zoned:
        candidates = _columns_of_zone(table, candidates, options.zone)
    by_currency: dict[str | None, list[Header]] = {}
    for header in candidates:
        by_currency.setdefault(header.unit.currency, []).append(header)
    if None in by_currency:
        return [_one(table, candidates)]
    usable = _usable([currency for currency in by_currency if currency], table, options)
    return [_one(table, by_currency[currency]) for currency in usable[:2]]


def _price_of_last_resort(table: Table, options: ReadOptions) -> list[Header]:
    """A name such as `Price zone DK1` may be that of a code, but codes have no fractions."""
    others = "|".join(
        (vocabulary.NO_MEASUREMENT, vocabulary.OTHER_QUANTITY, vocabulary.HEAT, vocabulary.GAS)
    )
    found = [
        header
        for header in table.headers
        if header.role in (None, "time") and header.says(vocabulary.PRICE) and not header.unit.kilo
        if not header.says(f"{others}|{vocabulary.EXPORT}|{vocabulary.SOLAR}|water|steam")
        if any(re.fullmatch(r"-?\d+[.,]0*[1-9]\d*", cell) for cell in table.cells(header, 200))
    ]
    if len(found) != 1 or "price" in options.chosen:
        return []
    table.note(f"took {shown(found[0].name)} as the price; --column price=none changes that")
    return found


def missing_rate_advice(table: Table, used: list[Header]) -> str:
    """What to do where the `used` columns are empty, and one in another currency is not."""
    own = used[0].unit.currency
    empty = [not any(cells) for cells in zip(*map(table.cells, used), strict=True)]
    for header in table.with_role("price"):
        other = header.unit.currency
        is_spare = own and other and other not in {one.unit.currency for one in used}
        if is_spare and any(compress(table.cells(header), empty)):
            return (
                f"lacks prices in {own} that it has in {other}; add "
                f"exchange_rates = {{ {other} = … }} to [grid.price] in the site file"
            )
    return ""


def _one(table: Table, candidates: list[Header]) -> Header:
    try:
        return table.one("price", candidates)
    except NeedsOptionError as error:
        raise NeedsOptionError(f"{error}, or with --zone if they are zones", error.fixes) from error


def _usable(currencies: list[str], table: Table, options: ReadOptions) -> list[str]:
    """The site's own currency first, then those with an exchange rate."""
    usable = [name for name in currencies if exchange_rate(name, options.currency, options.tariff)]
    if not usable and len(currencies) > 1:
        raise table.error(
            f"has prices in {listed(currencies)}, but the site's currency is {options.currency}; "
            "add one of them to exchange_rates in the site file's [grid.price]"
        )
    return sorted(usable or currencies, key=lambda name: not same_currency(name, options.currency))


def _keep_zone(table: Table, options: ReadOptions) -> bool:
    """Whether the file names its zones in a column, or in a header such as `BZN|DK1`."""
    cells = next((table.cells(header) for header in table.with_role("zone")), [])
    zones = [zone for zone in dict.fromkeys(cells) if zone]
    in_header = [header.name for header in table.headers if re.fullmatch(r"BZN\|\S+", header.name)]
    if not zones and not in_header:
        return False
    chosen = zone_name(choose_zone(zones or in_header, table.sheet.where, options, table.notes))
    if len(zones) > 1:
        same = {zone for zone in zones if zone_name(zone).casefold() == chosen.casefold()}
        table.keep(cell in same for cell in cells)
    return True


def _keep_day_ahead(table: Table) -> None:
    """Sequence 2 is another auction, with other prices."""
    for header in table.with_role("sequence"):
        cells = table.cells(header)
        other = {cell for cell in set(cells) if re.fullmatch(r"(?i)sequence\D*[2-9]", cell)}
        if other:
            table.keep(cell not in other for cell in cells)
            table.note("left out the prices of other auctions than sequence 1")
    if not table.rows:
        raise NoDataError(f"{table.sheet.where}: holds no prices of sequence 1, the day-ahead one")


def _keep_currency(table: Table, options: ReadOptions) -> None:
    for header in table.with_role("currency"):
        cells = table.cells(header)
        code_of = {cell: parse_unit(cell).currency or cell for cell in set(cells)}
        cells = [code_of[cell] for cell in cells]
        currencies = [cell for cell in dict.fromkeys(cells) if cell]
        if len(currencies) > 1:
            chosen = _usable(currencies, table, options)[0]
            table.keep(cell == chosen for cell in cells)
            table.note(f"took the rows in {shown(chosen)} among {listed(currencies)}")


def _columns_of_zone(table: Table, candidates: list[Header], zone: str) -> list[Header]:
    spellings = [f" {' '.join(words(name))} " for name in (zone, zone_name(zone))]
    found = [
        header
        for header in candidates
        if any(name in f" {' '.join(words(header.text))} " for name in spellings)
    ]
    if not found and len(candidates) > 1:
        names = listed([header.name for header in candidates])
        raise table.error(f"has no zone {shown(zone)} among the columns {names}")
    if not found:
        table.note(f"is taken to be for {zone}, though {shown(candidates[0].name)} does not say so")
    elif len(candidates) > 1:
        table.note(f"took {shown(found[0].name)} for the zone {zone}")
    return found or candidates
