"""What a column's name and cells say of its content."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from adapters.files import vocabulary as names
from adapters.files.cells import is_number, is_text, is_time
from adapters.files.units import UNIT_WORDS, Unit, parse_unit, words

Chosen = Mapping[str, Sequence[str]]
"""By role, the columns that the user named, or numbered from 1."""

METERED = ("load", "import", "export", "value", "wind", "solar", "battery", "heat", "gas")
"""The roles of power and energy. A `value` does not say of what."""
PRICES = ("price", "export_price", "fuel_price")
OUR_HEADER = ("time", "load_kw", "wind_kw", "heat_kw", "price_per_kwh")
"""How a trace that chase-ems writes begins. Its times are always starts."""

# The first that matches a word decides. None is a column that only resembles one of ours.
_ROLES = (
    (None, names.NO_MEASUREMENT),
    (None, names.OTHER_QUANTITY),
    ("gas", names.GAS),
    ("export", names.EXPORT),
    ("heat", names.HEAT),
    ("wind", names.WIND),
    ("solar", names.SOLAR),
    ("battery", names.BATTERY),
    (None, names.GENERATION),
    ("load", names.LOAD),
    ("import", names.IMPORT),
)
_CODE = re.compile(r"\d+([.,]0*)?|\d+([-:.]\d+){2,}")
_REGIONS = (
    (r"\b(ces?t|mes?z)\b", "Europe/Brussels"),
    (r"\bees?t\b", "Europe/Helsinki"),
    (r"\bwet\b", "Europe/Lisbon"),
    (r"\bbst\b", "Europe/London"),
    (r"\baest\b", "Australia/Brisbane"),
    (r"^(hour|time) dk$", "Europe/Copenhagen"),
)


@dataclass(frozen=True)
class Header:
    index: int
    name: str
    text: str
    """The name, with the cell below it if that row holds units."""
    role: str | None
    unit: Unit
    chosen: bool
    """The user named it."""

    @property
    def plain(self) -> bool:
        """Whether it says nothing but its role and unit, as `load_kw` does."""
        return set(words(self.text)) - UNIT_WORDS == set((self.role or "").split("_"))

    @property
    def is_end(self) -> bool:
        return self.says(names.END) and not self.says(names.START)

    def says(self, pattern: str) -> bool:
        return names.says(self.text, pattern)

    def answers_to(self, wanted: str) -> bool:
        return wanted.casefold() in (self.name.casefold(), str(self.index + 1))


def parse_header(
    index: int, name: str, below: str, chosen: Chosen, sample: Sequence[str] = ()
) -> Header:
    """`sample` is some of the column's cells, which overrule a name that misleads."""
    name = name.strip()
    text = f"{name} {below.strip()}".strip()
    # Energinet names no unit.
    per_mwh = re.fullmatch("(spot|dayahead)price(eur|dkk)", "".join(words(text)))
    unit = parse_unit(f"{per_mwh[2]}/MWh" if per_mwh else text)
    header = Header(index, name, text, None, unit, chosen=False)
    for role, wanted in chosen.items():
        if any(map(header.answers_to, wanted)):
            return replace(header, role=role, chosen=True)
    header = replace(header, role="price" if per_mwh else _named_role(header))
    return replace(header, role=_role_by_cells(header, [cell for cell in sample if cell]))


def _named_role(header: Header) -> str | None:
    unit, says = header.unit, header.says
    for label, pattern in names.LABELS.items():
        if re.fullmatch(pattern, "".join(words(header.text))):
            return label
    roles = [role for role, pattern in _ROLES if says(pattern)]
    if says(names.NO_MEASUREMENT) or (not unit.kilo and _is_other(header)):
        return None
    if _is_price(header):
        if side := {"export": "export_price", "gas": "fuel_price"}.get(next(iter(roles), "") or ""):
            return side
        return (
            None if "heat" in roles or says(f"{names.OTHER_QUANTITY}|pv|solar|water") else "price"
        )
    if unit.money or says(names.COST) or (unit.m3 and roles[:1] not in ([], ["gas"], ["load"])):
        return None
    if roles:
        return _metered_role(header, roles)
    if unit.kilo or unit.m3:
        return "value"
    return "time" if says(names.TIME) else "value" if says(names.VALUE) else None


def _metered_role(header: Header, roles: list[str | None]) -> str | None:
    says = header.says
    # Such as "Solar to grid", which is only a part of either.
    if "solar" in roles and {"battery", "load", "import", "export"}.intersection(roles):
        return "export" if "export" in roles else None
    if "battery" in roles and roles[0] == "export":
        return "battery"
    # A plant sells its heat, and a turbine feeds all its power in.
    if roles[:2] in (["export", "heat"], ["export", "wind"]):
        return None if says(names.PART_SOLD) else roles[1]
    if roles[0] in ("solar", "battery") and not header.unit.kilo and says(names.NO_POWER):
        return None
    return None if roles[0] == "battery" and says(names.LEVEL) else roles[0]


def _is_other(header: Header) -> bool:
    """Volts, a pressure, or a `Start reading`, which is no time. `Current load` is no current."""
    spaced = " ".join(words(header.text))
    is_ours = re.search(r"^current [a-z]{4}|(water|steam) heat\b", spaced)
    return bool(
        (header.says(names.OTHER_UNLESS_UNIT) and not is_ours)
        or re.search(r"[(\[]V[)\]]|\[A]", header.text)
        or re.fullmatch(rf"({names.START}|{names.END}) (meter )?reading", spaced)
    )


def _is_price(header: Header) -> bool:
    unit, says = header.unit, header.says
    if unit.money and unit.energy:
        return True
    if unit.kilo and not unit.money and "/" not in header.text and not says("per|pro|pr|je"):
        # "Price kWh" is one, but "Low tariff kWh" and "Low price kWh" are energy.
        is_bare = not set(words(header.text)) - UNIT_WORDS - {"spot", "lmp", "day", "ahead"}
        is_market = says(names.MARKET) and (says(names.PRICE) or is_bare)
        is_register = says(names.TARIFF_PERIOD) or says(names.TARIFF)
        is_price = is_market or (says(names.PRICE) and not is_register)
        return is_price and unit.energy and not says(names.LOAD)
    return (says(names.PRICE) or says(names.TARIFF)) and not says(f"{names.COST}|{names.CODE}")


def _role_by_cells(header: Header, sample: Sequence[str]) -> str | None:
    role = header.role
    if role not in (*METERED, *PRICES) or not sample:
        return role
    if 2 * sum(map(is_time, sample)) > len(sample):
        return "time"
    if header.plain:
        return role
    if any(map(is_text, sample)) and not any(map(is_number, sample)):
        return None
    if role in PRICES and not (header.unit.money or header.unit.kilo) and header.says("tariff"):
        numbers = list(filter(is_number, sample))
        if numbers and all(_CODE.fullmatch(cell) for cell in numbers):
            return None
    return role


def named_timezone(text: str) -> tzinfo | None:
    """The time zone in a header such as `HourUTC`, `MTU (CET/CEST)` or `Date (GMT+1)`."""
    spaced = " ".join(words(text))
    for pattern, key in _REGIONS:
        if re.search(pattern, spaced):
            return ZoneInfo(key)
    if fixed := re.search(r"(?:utc|gmt) ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?", text.lower()):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    if re.search(r"\b(hour|time)?(utc|gmt)\b", spaced):
        return UTC
    named = re.search(r"\b(?:Europe|America|Asia|Africa|Australia|Pacific)/[\w/-]+", text)
    try:
        return ZoneInfo(named[0]) if named else None
    except (KeyError, OSError):  # Such as "Europe/Asia": not a time zone after all.
        return None
