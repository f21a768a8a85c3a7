"""Files with a row for each register or meter: choosing among them, and adding them up."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from adapters.files import vocabulary
from adapters.files.cells import is_time, label
from adapters.files.headers import Header
from adapters.files.intervals import Intervals, Ints
from adapters.files.sheets import listed, shown
from adapters.files.stamps import Stamps
from adapters.files.table import Table
from adapters.files.units import parse_unit, words

_MOST_REGISTERS = 200
_SENSOR = r"entity|statistic|sensor|obis"
_METER = r"serial|meter|device|zähler\w*|måler\w*"
# B1 is what an Australian meter sends out.
_NOT_DRAWN = (
    f"{vocabulary.EXPORT}|{vocabulary.GENERATION}|{vocabulary.SOLAR}|{vocabulary.OTHER_QUANTITY}"
    "|water|voltage|k?varh?|b[1-9]"
)
_NUMBERED_PART = re.compile(
    r"(?i)(1\.8\.|(tarif+|rate|electricity|phase) ?_?)[1-9]|phase[ _][abc]\b|\([abc]\)"
)
_DRAWN = f"{vocabulary.IMPORT}|{vocabulary.LOAD}|ai|bn01"


def keep_registers(table: Table, where: Mapping[str, Sequence[str]], option: str) -> None:
    """Keep the rows that have, in each of those columns, one of its values."""
    wanted: dict[Header, list[str]] = {}
    for name, values in where.items():
        header = next((header for header in table.headers if header.answers_to(name)), None)
        if header is None:
            raise table.error(f"{option}: there is no column {shown(name)} among {table.listed}")
        wanted.setdefault(header, []).extend(values)
    for header in table.headers:
        usual = table.sheet.usual_rows.get(header.name)
        if usual and not any(one.name in ("Register", header.name) for one in wanted):
            keys = set(table.cells(header))
            table.keep(cell in usual for cell in table.cells(header))
            table.registers.append(header)
            if len(keys) > 1:
                table.note(
                    f"took the {header.name} {listed(usual)} among {listed(sorted(keys))}; "
                    f"{option} {header.name}=… changes that"
                )
    for header, values in wanted.items():
        cells = [label(cell) for cell in table.cells(header)]
        present = {cell.casefold(): cell for cell in set(cells)}
        if absent := [value for value in values if label(value).casefold() not in present]:
            raise table.error(
                f"{option}: no row has {shown(absent[0])} in {shown(header.name)}, only "
                f"{listed(sorted(present.values()))}"
            )
        keys = {label(value).casefold() for value in values}
        table.keep(cell.casefold() in keys for cell in cells)
        table.registers.append(header)


def register_numbers(table: Table, stamps: Stamps, values: Sequence[Header], role: str) -> Ints:
    """Each row's register. Rows of registers that were not asked for are refused."""
    numbers = _numbered([[""] * len(table.rows), *map(table.cells, table.registers)])
    utc_s = stamps.wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
    _, times = np.unique(utc_s * (numbers.max() + 1) + numbers, return_inverse=True)
    repeats = len(times) - times.max() - 1
    labels = _label_columns(table, values)
    left = {
        header: len(times) - len(np.unique(times * _MOST_REGISTERS + _numbered([cells])))
        for header, cells in labels.items()
    }
    for header in sorted(labels, key=left.__getitem__):
        names = list(dict.fromkeys(map(label, labels[header])))
        tells_apart = repeats - left[header] >= 0.3 * len(times)
        has_gas = left[header] < repeats and any(vocabulary.says(n, vocabulary.GAS) for n in names)
        is_mixed = header.says(_SENSOR) or _has_both_directions(names)
        # The old meter's last reading and the new one's first have the same time.
        is_changed = not tells_apart and left[header] == 0 < repeats and header.says(_METER)
        if tells_apart or has_gas or is_changed or (is_mixed and not values[0].plain):
            guess = names if is_changed else _guess(names, role)
            option = "heat-where" if role == "heat" else "where"
            raise table.needs(
                f"has rows for {listed(names)} in {shown(header.name)}; choose with --{option} "
                f"COLUMN=VALUE, and repeat it for those to add",
                *((option, f"{header.name or header.index + 1}={n}") for n in guess),
            )
    return numbers


def added(parts: Sequence[Intervals]) -> Intervals:
    """The sum. A register that takes turns with the others counts as 0 where it has no value."""
    cuts = np.unique(np.concatenate([edge for one in parts for edge in (one.start_s, one.end_s)]))
    start_s, end_s = cuts[:-1], cuts[1:]
    values = np.array([part.at(start_s) for part in parts])
    known = ~np.isnan(values)
    total = np.where(known.any(axis=0), np.nansum(values, axis=0), np.nan)
    for part, own in zip(parts, known, strict=True):
        if own.any() and (known[:, own].sum(axis=0) > 1).any():
            lasts = (start_s >= part.start_s[0]) & (end_s <= part.end_s[-1])
            if own[lasts].mean() > 0.6:
                total[lasts & ~own] = np.nan
    return Intervals(start_s, end_s, total)


def _numbered(columns: Sequence[Sequence[str]]) -> Ints:
    seen: dict[tuple[str, ...], int] = {}
    return np.array([seen.setdefault(key, len(seen)) for key in zip(*columns, strict=True)])


def _label_columns(table: Table, values: Sequence[Header]) -> dict[Header, list[str]]:
    """The columns with a few different texts, which may name a register."""
    found = {}
    for header in table.headers:
        if header in values or header in table.registers or header.role == "time":
            continue
        cells = table.cells(header)
        distinct = set(cells)
        is_label = not any(is_time(cell) and ":" not in cell[:4] for cell in cells[:1])
        if is_label and 1 < len(distinct) <= min(_MOST_REGISTERS, len(cells) / 2):
            found[header] = cells
    return found


def _has_both_directions(names: Sequence[str]) -> bool:
    sent = [name for name in names if vocabulary.says(name, vocabulary.EXPORT)]
    return bool(sent) and any(vocabulary.says(n, _DRAWN) for n in names if n not in sent)


def _guess(names: Sequence[str], role: str) -> list[str]:
    """The register that is likeliest meant, with those that differ from it only in the tariff."""
    meant = f"{vocabulary.HEAT}|{vocabulary.GAS}" if role == "heat" else _DRAWN
    drawn = [n for n in names if n and not vocabulary.says(n, _NOT_DRAWN) and n[-1:] != "-"]
    drawn = [name for name in drawn if role == "heat" or not vocabulary.says(name, vocabulary.GAS)]
    drawn = [name for name in drawn if vocabulary.says(name, meant)] or drawn or list(names)
    # Gas that is listed by volume too needs no heating value in kWh.
    return same_but_for_tariff(min(drawn, key=lambda name: bool(parse_unit(name).m3)), drawn)


def same_but_for_tariff(name: str, names: Sequence[str]) -> list[str]:
    def stem(text: str) -> list[str] | None:
        found = words(_NUMBERED_PART.sub(" t1 ", text))
        period = f"{vocabulary.TARIFF_PERIOD}|on|mid|super"
        rest = [word for word in found if not re.fullmatch(period, word)]
        return rest if rest != found else None

    own = stem(name)
    return [other for other in names if other == name or (own is not None and stem(other) == own)]
