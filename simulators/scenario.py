"""Scenario files: timed faults, in TOML."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationError

from adapters.local_time import parse_time
from config.base import Table
from config.errors import InputError
from config.problems import describe
from config.schema import SiteConfig
from config.toml import read_toml
from simulators.faults import (
    COUNTED_FAULTS,
    DEVICE_FAULTS,
    UNIT_FAULTS,
    VALUE_FAULTS,
    Fault,
    FaultKind,
    fault_problems,
)

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PART = r"(\d{1,6}(?:\.\d+)?) *(d(?:ays?)?|h(?:ours?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) *"
# The keys that only some kinds of fault use.
_USED_BY: dict[str, tuple[FaultKind, ...]] = {
    "device": DEVICE_FAULTS,
    "unit": UNIT_FAULTS,
    "point": VALUE_FAULTS,
    "code": ("exception", "write_refused"),
    "share": ("load_drop", "load_step", "stuck", "clamps", "output_limit"),
    "count": COUNTED_FAULTS,
    "by": ("clock_jump",),
}


def _signed_span(value: object) -> timedelta:
    text = value.strip().lower().replace("−", "-") if isinstance(value, str) else ""
    if not re.fullmatch(rf"[+-]?(?:{_PART})+", text):
        raise ValueError('must be a length of time in quotes, such as "90s", "20m" or "1d6h"')
    seconds = sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(_PART, text))
    if seconds > 50 * 365 * 86400:
        raise ValueError("must be at most 50 years")
    return timedelta(seconds=-seconds if text[0] == "-" else seconds)


def _span(value: object) -> timedelta:
    if (span := _signed_span(value)) < timedelta(0):
        raise ValueError("must not be negative")
    return span


def _as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


_Span = Annotated[timedelta, BeforeValidator(_span)]


class _Entry(Table):
    kind: FaultKind
    device: str | None = None
    unit: str | None = None
    at: Annotated[str, BeforeValidator(_as_text)] | None = None
    after: _Span = timedelta(0)
    duration: _Span | None = None
    point: str | None = None
    code: Annotated[int, Field(strict=True, ge=1, le=255)] = 4
    share: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.5
    by: Annotated[timedelta, BeforeValidator(_signed_span)] = timedelta(hours=1)
    count: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1


class _Scenario(Table):
    faults: Annotated[tuple[_Entry, ...], Field(min_length=1)]


def read_scenario(path: Path, config: SiteConfig) -> list[Fault]:
    """The file's faults. Every problem in it is reported at once."""
    document = read_toml(path)
    try:
        entries = _Scenario.model_validate(document).faults
    except ValidationError as error:
        raise _refusal(path, describe(error, document, _Scenario)) from error
    faults, problems = [], []
    for position, entry in enumerate(entries, start=1):
        found = list(_key_problems(entry))
        try:
            faults.append(fault := _fault(entry, config))
            found = found or list(fault_problems(fault, config))
        except InputError as error:
            found.append(str(error))
        problems += [f"faults[{position}].{problem}" for problem in found]
    if problems:
        raise _refusal(path, problems)
    return faults


def _fault(entry: _Entry, config: SiteConfig) -> Fault:
    at = entry.after if entry.at is None else parse_time(entry.at, config.site.timezone, "at")
    details = entry.model_dump(include={"duration", "point", "code", "share", "by", "count"})
    return Fault(entry.kind, entry.device or entry.unit, at, **details)


def _key_problems(entry: _Entry) -> Iterator[str]:
    given = entry.model_fields_set
    if {"at", "after"} <= given:
        yield "at: give at or after, not both"
    if entry.duration == timedelta(0):
        yield "duration: must be more than 0; leave it out for a fault that never ends"
    for key, kinds in _USED_BY.items():
        if key in given and entry.kind not in kinds:
            takes = [other for other, users in _USED_BY.items() if entry.kind in users]
            yield f'{key}: "{entry.kind}" takes {" and ".join(takes) or "only its times"}'


def _refusal(path: Path, problems: list[str]) -> InputError:
    return InputError("\n  ".join(f"{path}: {problem}" for problem in problems))
