"""Tables that come in blocks, each under its own header, as in Green Button's CSV."""

from dataclasses import dataclass, field, replace
from itertools import groupby

from adapters.files import vocabulary
from adapters.files.cells import filled, has_date, is_date, is_number, is_time
from adapters.files.options import NeedsOptionError, ReadOptions
from adapters.files.sheets import Row, Sheet, shown

BLOCK = "Block"


@dataclass
class _Series:
    """The blocks that continue each other. Their rows have the columns in the order of `names`."""

    names: Row
    rows: dict[int, Row] = field(default_factory=dict)
    firsts: dict[Row, Row] = field(default_factory=dict)
    """Each block's first row, by its time."""


def joined_blocks(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Blocks that measure different things, or the same times again, are chosen with `--where`."""
    starts = _block_headers(sheet)
    if len(starts) == 1:
        return sheet
    found: list[_Series] = []
    for (top, _), end in zip(starts, [*(s[1] for s in starts[1:]), len(sheet.rows)], strict=True):
        _continue(found, sheet, top, end)
    wanted = _wanted(sheet, found, options)
    rows, numbers = (
        [*sheet.rows[: sheet.top], (BLOCK, *found[wanted[0]].names)],
        [0] * (sheet.top + 1),
    )
    for kind in wanted:
        rows += [(str(kind + 1), *row) for row in found[kind].rows.values()]
        numbers += [index + 1 for index in found[kind].rows]
    # The label goes last, so that the columns keep their numbers.
    width = len(rows[sheet.top])
    rows[sheet.top :] = [
        (*row[1:width], *[""] * (width - len(row)), row[0], *row[width:])
        for row in rows[sheet.top :]
    ]
    return replace(sheet, rows=rows, numbers=numbers, label=BLOCK)


def _block_headers(sheet: Sheet) -> list[tuple[int, int]]:
    """The row of each header, and the first of the lines above it that are no data."""
    rows, names = sheet.rows, sheet.rows[sheet.top]
    starts = [(sheet.top, sheet.top)]
    first = next((i for i in range(sheet.top + 1, len(rows)) if has_date(rows[i])), None)
    if first is None:
        return starts
    column = next(index for index, cell in enumerate(rows[first]) if is_date(cell))

    def is_data(index: int) -> bool:
        cell = rows[index][column] if column < len(rows[index]) else ""
        return (cell[:1].isdigit() and len(rows[index]) >= len(rows[first])) or is_date(cell)

    def is_header(row: Row) -> bool:
        if filled(row) < 2 or filled(row) < min(filled(names) - 1, 4) or any(map(is_number, row)):
            return False
        return row == names or (
            vocabulary.says(" ".join(row), vocabulary.TIME) and not has_date(row)
        )

    for data, run in groupby(range(first, len(rows)), is_data):
        if not data and (between := list(run))[-1] + 1 < len(rows):
            headers = [index for index in between if is_header(rows[index])]
            same = [index for index in headers if rows[index] == names]
            starts += [(index, between[0]) for index in (same or headers)[-1:]]
    return starts


def _continue(found: list[_Series], sheet: Sheet, top: int, end: int) -> None:
    names = sheet.rows[top]
    rows = {index: sheet.rows[index] for index in range(top + 1, end) if filled(sheet.rows[index])}
    for series in [*found[:100], _Series(names)]:
        if sorted(series.names) != sorted(names):
            continue
        ordered = rows
        if series.names != names:
            order = [names.index(name) for name in series.names]
            ordered = {i: tuple("".join(row[k : k + 1]) for k in order) for i, row in rows.items()}
        first = next(filter(has_date, ordered.values()), ())
        if series.firsts.setdefault(tuple(filter(is_time, first)), first) == first:
            if not series.rows and rows:
                found.append(series)
            series.rows.update(ordered)
            return


def _wanted(sheet: Sheet, found: list[_Series], options: ReadOptions) -> list[int]:
    given = [v for name, values in options.where.items() if name.title() == BLOCK for v in values]
    wanted = [kind for kind in range(len(found)) if str(kind + 1) in given or len(found) == 1]
    if len({tuple(found[kind].names) for kind in wanted}) == 1:
        return wanted
    texts = [", ".join(filter(None, series.names)) for series in found[:20]]
    kinds = "; ".join(
        f"{kind + 1} from row {min(found[kind].rows) + 1}, {shown(text)}"
        for kind, text in enumerate(texts)
    )
    guess = next((k for k, t in enumerate(texts) if not vocabulary.says(t, vocabulary.EXPORT)), 0)
    raise NeedsOptionError(
        f"{sheet.where}: has blocks of several kinds: {kinds}; choose with --where {BLOCK}=NUMBER. "
        "Only those with the same header can be added",
        [] if given else [("where", f"{BLOCK}={guess + 1}")],
    )
