"""Pydantic's errors, as `key: cause` lines in the site file's own terms."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_Place = tuple[str | int, ...]

_CAUSES = {
    "missing": "is required",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "string_type": "must be text in quotes",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list; a list of tables has its header in [[double brackets]]",
    "path_type": "must be a path in quotes",
    "zoneinfo_str": 'must be an IANA time zone such as "Europe/Copenhagen"',
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """`; did you mean …?`, or nothing if no known word is near."""
    known = list(known)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    near = near or [name for name in known if name.startswith(word.lower())]
    return f'; did you mean "{near[0]}"?' if near else ""


def describe(
    error: ValidationError, document: Mapping[str, Any], model: type[BaseModel]
) -> list[str]:
    """One line for each key of `document` that `model` refused."""
    causes: dict[str, list[str]] = {}
    for detail in error.errors():
        if detail["type"] == "too_short" and len(detail["input"]) >= detail["ctx"]["min_length"]:
            continue  # Only short because its entries were refused, each with its own line.
        key = _key(detail, document)
        causes.setdefault(key, []).append(_cause(detail, model))
    return [f"{key}: {'; or '.join(texts)}".removeprefix(": ") for key, texts in causes.items()]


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
    if isinstance(value, float) and value - value != 0:
        kind = "finite_number"
    cause = _CAUSES.get(kind) or re.sub(r"^\w+ should", "must", detail["msg"]).replace("'", '"')
    return cause if isinstance(value, Mapping | list) else f"{cause} (found {_shown(value)})"


def _hint_for_unknown(place: _Place, model: type[BaseModel]) -> str:
    word = str(place[-1])
    tables = [model]
    for step in place[:-1]:
        fields = [table.model_fields[str(step)] for table in tables if step in table.model_fields]
        tables = [inner for field in fields for inner in _tables(field.annotation)] or tables
    homes = [
        name
        for name, field in model.model_fields.items()
        if any(word in table.model_fields for table in _tables(field.annotation))
    ]
    if len(homes) == 1 and homes[0] != place[0]:
        return f"; it belongs under [{homes[0]}]"
    return suggestion(word, (name for table in tables for name in table.model_fields))


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _shown(value: object) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value[:100] if isinstance(value, str) else value, ensure_ascii=False)
    return str(value)
