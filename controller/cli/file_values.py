"""The values of the options for reading files."""

import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from config.errors import InputError

_NUMBER = r"\s*(\d{0,3}[.,]?\d+)\s*"


def pairs(option: str, given: list[str] | None, names: Sequence[str] = ()) -> dict[str, list[str]]:
    """By name, the values of a repeatable NAME=VALUE. Without `names`, any name will do."""
    found: dict[str, list[str]] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not names and not (name and equals):
            raise InputError(f"{option} {text!r}: write COLUMN=VALUE")
        if names and (name.lower() not in names or not value):
            raise InputError(f"{option} {text!r}: write NAME=…, with one of {', '.join(names)}")
        found.setdefault(name.lower() if names else name, []).append(value)
    return found


def units(given: list[str] | None, names: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, values in pairs("--unit", given, names).items():
        for value in values:
            if (first := found.setdefault("heat" if name == "gas" else name, value)) != value:
                raise InputError(
                    f"--unit {name} is given as both {first!r} and {value!r}; give one"
                )
    return found


def heating_value(text: str | None) -> float | None:
    """In kWh per m³."""
    if text is None:
        return None
    match = re.fullmatch(rf"(?i){_NUMBER}(kwh|mj)?(/n?m[3³])?\s*", text)
    in_mj = match and (match[2] or "").lower() == "mj"
    kwh = float(match[1].replace(",", ".")) / (3.6 if in_mj else 1) if match else 0
    # Propane has 28 kWh in a m³, and natural gas over 30 MJ.
    if not 1 <= kwh <= 30:
        raise InputError(f"--heating-value {text!r}: give kWh per m³, such as 11.2, or '40.3 MJ'")
    return kwh


def efficiency(text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(rf"{_NUMBER}%?", text)
    number = float(match[1].replace(",", ".")) if match else 0
    # A condensing boiler passes 1 on the lower heating value.
    if not 0.2 <= (share := number / 100 if number > 2 else number) <= 1.11:
        raise InputError(f"--boiler-efficiency {text!r}: give a share such as 0.85, or 85%")
    return share


def timezone(option: str, name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"{option}: {name!r} is not a time zone such as UTC or Europe/Berlin"
        ) from error
