"""A table's header, its rows of data, and its columns."""

from collections.abc import Iterable, Sequence
from itertools import compress

from adapters.files.cells import has_date, is_number, is_time
from adapters.files.headers import Chosen, Header, parse_header
from adapters.files.options import Fix, NeedsOptionError
from adapters.files.sheets import MAX_COLUMNS, Exact, NoDataError, Row, Sheet, listed, shown
from config.errors import InputError

_SAMPLE_ROWS = 100


class Table:
    """Rows of data under a header. `notes` gathers what was assumed while reading them."""

    def __init__(self, sheet: Sheet, chosen: Chosen):
        self.sheet, self._chosen = sheet, chosen
        self.notes: list[str] = []
        self.registers: list[Header] = []
        """The columns that tell apart the registers to add."""
        self.names = sheet.rows[sheet.top]
        self.preamble = [" ".join(row) for row in sheet.rows[: sheet.top]]
        self._indices: Sequence[int] = range(sheet.top + 1, len(sheet.rows))
        self.rows = sheet.rows[sheet.top + 1 :]
        self.keep("".join(row).strip() and row != self.names for row in self.rows)
        units: Row = ()
        if self.rows and not sheet.records and _is_units_row(self.rows[0]):
            units = self.rows[0]
            self.rows, self._indices = self.rows[1:], self._indices[1:]
        sample = self.rows[:: len(self.rows) // _SAMPLE_ROWS | 1]
        self.headers = [
            parse_header(i, name, _cell(units, i), chosen, [_cell(row, i) for row in sample])
            for i, name in enumerate(self.names[:MAX_COLUMNS])
        ]

    @property
    def listed(self) -> str:
        return listed([header.name for header in self.headers if header.name])

    def keep(self, wanted: Iterable[object]) -> None:
        wanted = list(wanted)
        self.rows = list(compress(self.rows, wanted))
        self._indices = list(compress(self._indices, wanted))

    def cells(self, header: Header, rows: int | None = None) -> list[str]:
        index = header.index
        cells = [row[index] if index < len(row) else "" for row in self.rows[:rows]]
        return [cell if type(cell) is Exact else cell.strip() for cell in cells]

    def with_role(self, role: str) -> list[Header]:
        """The columns that may hold `role`: those that the user chose, if any."""
        found = [header for header in self.headers if header.role == role]
        return [header for header in found if header.chosen or role not in self._chosen]

    def one(self, role: str, candidates: list[Header]) -> Header:
        best = [header for header in candidates if header.plain and not header.chosen]
        if len(best := best or candidates) > 1:
            raise self.several(role, best, [] if best[0].chosen else best[:1])
        return best[0]

    def several(self, role: str, found: list[Header], guess: list[Header]) -> InputError:
        adding = "" if role.endswith("price") else ", and repeat it for those to add"
        return self.needs(
            f"the columns {listed([header.name for header in found])} could each be the {role}; "
            f"choose with --column {role}=NAME, or by its number{adding}",
            *(self.choice(role, header) for header in guess),
        )

    def choice(self, role: str, header: Header) -> Fix:
        is_clear = sum(one.answers_to(header.name) for one in self.headers) == 1 and header.name
        by_name = is_clear and header.name.isprintable() and not self.sheet.headless
        return "column", f"{role}={header.name if by_name else header.index + 1}"

    def lacks(self, role: str, advice: str = "", fix: Sequence[Fix] = ()) -> InputError:
        if self.sheet.headless:
            return self.needs(f"has no header row; give --column {role}=NUMBER{advice}", *fix)
        cause = f"has no {role} column among {self.listed}; name it with --column {role}=NAME"
        return self.needs(cause + advice, *fix)

    def place(self, row: int) -> str:
        word = "record" if self.sheet.records else self.sheet.row_word
        return f"{word} {self.sheet.number(self._indices[row])}"

    def needs(self, cause: str, *fixes: Fix, row: int | None = None) -> InputError:
        return NeedsOptionError(str(self.error(cause, row)), fixes)

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"{self.place(row)}: "
        return InputError(f"{self.sheet.where}: {place}{cause}")

    def note(self, text: str) -> None:
        if (note := f"{self.sheet.where}: {text}") not in self.notes:
            self.notes.append(note)

    def check(self) -> None:
        """Refuse a table that is empty, lacks a chosen column, or has rows that overflow."""
        if not self.rows:
            raise NoDataError(f"{self.sheet.where}: has a header but no rows of data")
        for role, names in self._chosen.items():
            if len(kinds := {name.casefold() for name in names}) > 1 and "none" in kinds:
                raise self.error(f"--column {role} is given as both none and a column; give one")
            for name in names:
                found = [header for header in self.headers if header.answers_to(name)]
                if not found and name.casefold() != "none":
                    raise self.lacks(role, f", as {shown(name)} is not one of them")
                if len(found) > 1 and role != "time":
                    raise self.several(role, found, [])
                if found and found[0].role != role:
                    raise self.error(f"{shown(name)} is given as both {found[0].role} and {role}")
        if self.sheet.title is not None:
            return
        width = len(self.names)
        named = max(header.index for header in self.headers if header.name) + 1
        for index, row in enumerate(self.rows):
            overflows = len(row) > width and "".join(row[named:]).strip() and row[0][:1] != "#"
            if overflows and any(is_number(cell) or is_time(cell) for cell in row[:width]):
                raise self.error(
                    f"has {len(row)} cells, but the header has {width}; a cell that holds the "
                    "separator, such as a number with a comma, must be in quotes",
                    index,
                )


def _cell(row: Row, index: int) -> str:
    return row[index].strip() if index < len(row) else ""


def _is_units_row(row: Row) -> bool:
    return not has_date(row) and not any(is_number(cell) or is_time(cell) for cell in row)
