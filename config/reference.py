"""`python -m config.reference` prints the site file's reference page, made from the schema."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from config.devices import DeviceConfig, Profile
from config.problems import tables_in
from config.schema import SiteConfig

_INTRODUCTION = """\
# Configuration

<!-- Made by `make docs` from the docstrings in config/. Change those, and not this page. -->

A site is one TOML file. `chase-ems init` writes one to start from, and `chase-ems check` validates
it and reports its faults together. This page lists every key. For examples and reasons, see
[devices](devices.md), [price and weather feeds](feeds.md) and [operation](operation.md).

- An unknown key is an error. Keys are in lower case. A name has at most 100 characters.
- A key's name gives its unit, and costs are in the site's currency.
- A number has a decimal point, is finite, and lies within ±10⁹.
- A path counts from the site file's folder.
- The file may be in UTF-8, UTF-16 or Windows-1252, and up to 5 MB.
"""
_PROFILE = (
    "A profile is a TOML file with these keys, and the tables below them without `devices.` in "
    "their headers. A device takes the same keys and tables."
)
_TYPES = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    date: "date",
    time: "time of day",
    Path: "path",
    ZoneInfo: "text",
}
_ANY_NUMBER = 1e9

_PROFILE_TITLE = "Profile keys"


def reference() -> str:
    titles = dict(_titles(SiteConfig, "", set()))
    top = (next(tables_in(field.annotation)) for field in SiteConfig.model_fields.values())
    parts = [_INTRODUCTION, f"Tables: {', '.join(_link(titles[t], titles[t]) for t in top)}.\n"]
    for table, title in titles.items():
        about = _PROFILE if table is Profile else _one_line(table.__doc__)
        rows = (_row(key, field, titles) for key, field in _own_keys(table).items())
        head = "| Key | Type | Default | Meaning |\n|---|---|---|---|"
        parts.append(f"## {title}\n\n{about}\n\n{head}\n{''.join(rows)}")
    return "\n".join(parts)


def _titles(
    model: type[BaseModel], prefix: str, seen: set[type[BaseModel]]
) -> Iterator[tuple[type[BaseModel], str]]:
    """Each kind of table once, under the header with which it first appears."""
    for key, field in model.model_fields.items():
        for table in set(tables_in(field.annotation)) - seen:
            seen.add(table)
            origin = get_origin(field.annotation)
            path = f"{prefix}{key}.NAME" if origin is dict else f"{prefix}{key}"
            yield table, f"`[[{path}]]`" if origin is tuple else f"`[{path}]`"
            if table is DeviceConfig:
                yield Profile, _PROFILE_TITLE
            yield from _titles(table, f"{path}.", seen)


def _own_keys(table: type[BaseModel]) -> dict[str, FieldInfo]:
    shown_apart = Profile.model_fields if table is DeviceConfig else {}
    return {key: field for key, field in table.model_fields.items() if key not in shown_apart}


def _row(key: str, field: FieldInfo, titles: Mapping[type[BaseModel], str]) -> str:
    kind = _type(field.annotation, field.metadata, titles)
    cells = (f"`{key}`", kind, _default(field), _one_line(field.description))
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells) + "\n"


def _type(annotation: Any, rules: Iterable[Any], titles: Mapping[type[BaseModel], str]) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(parts[0], [*parts[1:], *rules], titles)
    if origin in (Union, UnionType):
        return " or ".join(_type(part, rules, titles) for part in parts if part is not NoneType)
    if origin is Literal:
        return ", ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin is tuple:
        return f"list: {_type(parts[0], (), titles)}"
    if origin is dict:
        return f"by name: {_type(parts[1], (), titles)}"
    if annotation in titles:
        return _link("table", titles[annotation])
    return _TYPES[annotation] + _limits(rules)


def _limits(rules: Iterable[Any]) -> str:
    """The tightest of the bounds, which an alias and the key itself may both set."""
    flat = [each for rule in rules for each in getattr(rule, "metadata", [rule])]

    def bounds(name: str) -> list[float]:
        values = (getattr(rule, name) for rule in flat if hasattr(rule, name))
        return [value for value in values if abs(value) != _ANY_NUMBER]

    lower = [(value, "≥") for value in bounds("ge")] + [(value, ">") for value in bounds("gt")]
    least = max(lower, key=lambda bound: (bound[0], bound[1] == ">"), default=None)
    most = min(bounds("le"), default=None)
    if least and least[1] == "≥" and most is not None:
        return f", {least[0]:.10g} to {most:.10g}"
    words = [f"{least[1]} {least[0]:.10g}"] if least else []
    words += [f"≤ {most:.10g}"] if most is not None else []
    return "".join(f", {word}" for word in words)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(value := field.default, bool | int | float):
        return f"`{json.dumps(value).removesuffix('.0')}`"
    return f'`"{value}"`' if isinstance(value, str | Path) and value else ""


def _link(text: str, title: str) -> str:
    anchor = re.sub(r"[^\w-]", "", title.lower().replace(" ", "-"))
    return f"[{text}](#{anchor})"


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", r"\|")


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
