"""Pydantic's errors, as `key: cause` lines in the site file's own terms."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin
from zoneinfo import available_timezones

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_Place = tuple[str | int, ...]

_CAUSES = {
    "missing": "is required",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number, without quotes",
    "int_parsing": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "string_type": "must be text in quotes",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list in [square brackets]",
    "too_short": "must not be empty",
    "string_pattern_mismatch": "must be letters, digits and _, and not begin with a digit",
    "path_type": "must be a path in quotes",
    "zoneinfo_str": 'must be an IANA time zone such as "Europe/Copenhagen"',
}
_DATE = "must be a date such as 2026-01-31"
_WORDING = {
    r"^\w+ should": "must",
    " after validation": "",
    "'": '"',
}
_NESTED = {
    "store": "[heat.store]",
    "export": "[grid.export]",
    "demand_charges": "[[grid.demand_charges]]",
}
_LONGEST_VALUE = 60
_MOST_HINTS = 100
"""Searching for a near word is slow, and no more problems than this are shown."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """`; did you mean …?`, or nothing if no known word is near."""
    word, spellings = word.lower()[:_LONGEST_VALUE], {name.lower(): name for name in known}
    near = difflib.get_close_matches(word, spellings, n=1)
    near = near or [name for name in spellings if len(word) > 1 and name.startswith(word)]
    return f'; did you mean "{spellings[near[0]]}"?' if near else ""


def describe(
    error: ValidationError, document: Mapping[str, Any], model: type[BaseModel]
) -> list[str]:
    """One line for each key of `document` that `model` refused."""
    causes: dict[str, list[str]] = {}
    for detail in error.errors():
        if detail["type"] == "too_short" and len(detail["input"]) >= detail["ctx"]["min_length"]:
            continue  # Only short because its entries were refused, each with its own line.
        key = _key(detail, document)
        hints = len(causes) < _MOST_HINTS
        causes.setdefault(key, []).append(_cause(detail, model) if hints else _rule(detail))
    return [f"{key}: {_either(texts)}".removeprefix(": ") for key, texts in causes.items()]


def _either(causes: list[str]) -> str:
    """A key that takes several types is refused once for each."""
    *others, last = dict.fromkeys(causes)
    return "; or ".join([*(cause.partition(" (found ")[0] for cause in others), last])


def _key(detail: ErrorDetails, document: Mapping[str, Any]) -> str:
    """The key's path, with list entries called by their names."""
    key = ""
    value: Any = document
    for position, step in enumerate(detail["loc"], start=1):
        if isinstance(step, int) and isinstance(value, Sequence) and step < len(value):
            value = value[step]
            name = value.get("name") if isinstance(value, Mapping) else None
            key += f"[{_shown(name) if isinstance(name, str) else step + 1}]"
        elif isinstance(value, Mapping) and step in value:
            value = value[step]
            key += f".{step}" if re.fullmatch(r"[\w-]+", str(step)) else f".{_shown(step)}"
        elif detail["type"] == "missing" and position == len(detail["loc"]):
            key += f".{step}"
    return key.removeprefix(".")


def _cause(detail: ErrorDetails, model: type[BaseModel]) -> str:
    kind, value = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return "unknown key" + _hint_for_unknown(detail["loc"], model)
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    if kind == "tuple_type" and isinstance(value, Mapping):
        return "is a list of tables, so each has its header in [[double brackets]]"
    if kind == "model_type" and isinstance(value, list):
        return "must be one table, with its header in [single brackets]"
    if isinstance(value, Mapping | list):
        return _rule(detail)
    return f"{_rule(detail)} (found {_shown(value)}){_hint_for_value(detail)}"


def _rule(detail: ErrorDetails) -> str:
    kind, text = detail["type"], detail["msg"]
    if kind.startswith("date_"):
        return _DATE
    if kind.endswith(("_than", "_equal")) and detail["input"] != detail["input"]:
        kind = "finite_number"
    for pydantics, ours in _WORDING.items():
        text = re.sub(pydantics, ours, text)
    return _CAUSES.get(kind, text)


def _hint_for_value(detail: ErrorDetails) -> str:
    if not isinstance(word := detail["input"], str):
        return ""
    if detail["type"] == "zoneinfo_str":
        zones = sorted(available_timezones())
        of_city = [zone for zone in zones if zone.lower().endswith(f"/{word.lower()}")]
        return suggestion(of_city[0] if of_city else word, zones)
    if detail["type"] == "literal_error":
        return suggestion(word, re.findall(r"'(.*?)'", detail["ctx"]["expected"]))
    return ""


def _hint_for_unknown(place: _Place, model: type[BaseModel]) -> str:
    word, table = str(place[-1]), model
    for step in place[:-1]:
        if field := table.model_fields.get(str(step)):
            table = next(tables_in(field.annotation), table)
    if len(place) == 1 and word in _NESTED:
        return f"; its header is {_NESTED[word]}"
    if f"{word}h" in table.model_fields:
        return suggestion(f"{word}h", table.model_fields)
    homes = [header for header, home in _headers(model) if word in home.model_fields]
    inside = [header for header in homes if header.startswith(f"[{place[0]}.")]
    # Where tables of one family share the key, the first is the one that most sites have.
    if len(homes := inside or homes) == 1 or inside or homes[:1] == ["[[generators]]"]:
        return f"; it belongs under {homes[0]}"
    return suggestion(word, table.model_fields)


def _headers(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """The tables that people give a header of their own."""
    for key, field in model.model_fields.items():
        for table in tables_in(field.annotation):
            if get_origin(field.annotation) not in (tuple, dict):
                yield f"[{prefix}{key}]", table
                yield from _headers(table, f"{prefix}{key}.")
            elif not prefix and get_origin(field.annotation) is tuple:
                yield f"[[{key}]]", table


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a key of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def _shown(value: object) -> str:
    if isinstance(value, str):
        short = value[:_LONGEST_VALUE] + "…" * (len(value) > _LONGEST_VALUE)
        return json.dumps(short, ensure_ascii=False)
    if isinstance(value, int) and abs(value) >= 2**64:
        return "a number that is far too long"
    return json.dumps(value) if isinstance(value, bool) else str(value)
