"""What a cell looks like, for finding one's way in a sheet before any cell is parsed."""

import re

from adapters.files.sheets import Row
from adapters.files.stamps import DATE

MISSING = re.compile(
    r"|-+|—|\?|n/?a|n\.a\.|n/e|nan|null|none|unavailable|unknown|no data|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+−–(€£$\s.,]*\d")
_CLOCK = re.compile(r"\s*\d\d?:\d\d")


def is_date(cell: str) -> bool:
    return bool(DATE.match(cell.strip()))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(cell))


def is_time(cell: str) -> bool:
    """A date or a time of day that cannot be a number."""
    return is_clock(cell) or (is_date(cell) and not cell.strip().isdigit())


def is_number(cell: str) -> bool:
    return bool(_NUMBER.match(cell)) and not is_time(cell)


def is_text(cell: str) -> bool:
    return not _NUMBER.match(cell) and not is_date(cell) and not MISSING.fullmatch(cell.strip())


def has_date(row: Row) -> bool:
    return any(map(is_date, row))


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def label(cell: str) -> str:
    """A name or code, without the marks that keep a spreadsheet from reading it as a number."""
    return " ".join(cell.split()).lstrip("='").strip('"')
