"""What a column's name says of its content."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from adapters.files.units import UNIT_WORDS, Unit, parse_unit, words

_PRICE = r"\w*(price|preis|pris|prijs)(s|e|er|en)?|prix|precio|prezzo|spot|tariff|lmp"
_TIME = (
    r"(date)?time(stamp)?|date|day|hour|period|interval|mtu|slot|utc|unix|ts|start|from|end|to"
    r"|ending|datum|(uhr)?zeit\w*|stunde|von|bis|beginn|anfang|ende|dato|tid\w*|fra|til|heure|tijd"
)
# The first that matches a word decides. None is a column that only resembles one of ours.
_ROLES = (
    (None, r"forecast\w*|prognose|intraday|status|quality|flag|speed|direction|gusts?|temp\w*"),
    (
        None,
        r"gas|fuel|anrainer|neighbou?rs|imbalance|export|sell|feed|reactive|pump|cumulative|capacity",
    ),
    ("price", _PRICE),
    ("heat", r"heat(ing)?|thermal|\w*(wärme|waerme|varme|värme|warmte)\w*|chaleur"),
    ("wind", r"[wv]ind(power|kraft|energie|leistung)?"),
    (None, r"solar|pv|generation|production|generator|chp|battery|erzeugung|einspeisung"),
    ("load", r"load|demand|consumption|usage|\w*(verbrauch|forbrug|verbruik)|(netz)?last(gang)?"),
    ("time", _TIME),
)
_LABELS = {
    "zone": r"(price|bidding|market)?(area|zone)(name|code)?|bzn|mapcode",
    "sequence": "sequence",
    "currency": "currency",
    "unit": "units?|einheit|enhed",
}
_END = {"end", "ending", "to", "until", "bis", "ende", "til", "slut"}
_START = {"start", "from", "von", "fra", "beginn"}
_REGIONS = (
    (r"\b(ces?t|mes?z)\b", "Europe/Brussels"),
    (r"\bees?t\b", "Europe/Helsinki"),
    (r"\bwet\b", "Europe/Lisbon"),
    (r"\bbst\b", "Europe/London"),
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
        return set(words(self.text)) - UNIT_WORDS == {self.role}

    @property
    def is_end(self) -> bool:
        found = set(words(self.text))
        return bool(found & _END) and not found & _START


def parse_header(index: int, name: str, below: str, chosen: Mapping[str, str]) -> Header:
    """`chosen` gives, by role, a column's name or its number from 1."""
    name = name.strip()
    text = f"{name} {below.strip()}".strip()
    # Energinet names no unit.
    per_mwh = re.fullmatch("(spot|dayahead)price(eur|dkk)", "".join(words(text)))
    unit = parse_unit(f"{per_mwh[2]}/MWh" if per_mwh else text)
    for role, wanted in chosen.items():
        if wanted.casefold() in (name.casefold(), str(index + 1)):
            return Header(index, name, text, role, unit, chosen=True)
    role_found = "price" if per_mwh else _role(words(text), unit)
    return Header(index, name, text, role_found, unit, chosen=False)


def _role(found: list[str], unit: Unit) -> str | None:
    for label, pattern in _LABELS.items():
        if re.fullmatch(pattern, "".join(found)):
            return label
    if side := _side_price(found, unit):
        return side
    roles = [role for role, pattern in _ROLES if any(re.fullmatch(pattern, word) for word in found)]
    if roles[:1] == [None]:
        return None
    if "price" in roles or (unit.money and unit.energy):
        return None if "heat" in roles else "price"
    if unit.money:
        return None
    if roles[:1] in ([], ["time"]) and unit.kilo:
        return "power"
    return roles[0] if roles else None


def _side_price(found: list[str], unit: Unit) -> str | None:
    """The price of sales or of fuel."""

    def says(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in found)

    if not (unit.money and unit.energy) and not says(r"\w*(price|preis|pris|prijs)"):
        return None
    if says(_ROLES[0][1]):
        return None
    if says(r"export|sell(ing)?|feed|einspeise\w*|salgs?\w*|teruglever\w*"):
        return "export_price"
    return "fuel_price" if says(r"fuel|(erd)?gas(preis|pris|prijs)?") else None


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
