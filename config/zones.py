"""Bidding zones, and their Energy Identification Codes (EIC) at ENTSO-E."""

import re

_CODES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "IT-North": "10Y1001A1001A73I",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
}
_NAMES = {spelling: name for name, code in _CODES.items() for spelling in (name.upper(), code)} | {
    "DE": "DE-LU"
}


def zone_name(zone: str) -> str:
    """The usual spelling of a zone given as `dk1`, `BZN|DK1` or its code."""
    zone = zone.strip().removeprefix("BZN|")
    return _NAMES.get(zone.upper().replace("_", "-"), zone)


def zone_code(zone: str) -> str | None:
    """The zone's EIC code, if it is known or is a code itself."""
    return _CODES.get(zone_name(zone), zone if re.fullmatch(r"\d\dY[0-9A-Z-]{13}", zone) else None)
