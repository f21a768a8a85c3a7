"""Reading a site file, with every fault in it reported at once."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from config.errors import InputError
from config.problems import describe, suggestion
from config.schema import MAX_UNITS, SiteConfig
from config.toml import read_toml
from config.wiring import wiring_problems

PAPER_SITE = Path(__file__).parent / "sites" / "paper.toml"
SMALL_SITE = Path(__file__).parent / "sites" / "small.toml"

_MOST_PROBLEMS_SHOWN = 50


def parse_site(document: Mapping[str, Any], path: Path) -> SiteConfig:
    """Validate a site file's tables. `path` names it in errors and anchors relative paths."""
    if len(units := _entries(document, "generators")) > MAX_UNITS:
        raise InputError(f"{path}: generators: {len(units)} units are more than {MAX_UNITS}")
    context = {"folder": path.absolute().parent}
    problems = [*_name_problems(document), *_boiler_problems(document)]
    try:
        config = SiteConfig.model_validate(document, context=context)
    except ValidationError as error:
        problems = describe(error, document, SiteConfig) + problems
        refused = {detail["loc"][0] for detail in error.errors() if detail["loc"]}
        if not refused & {"devices", "generators", "signals"}:
            problems += _wiring_problems(document, context)
        raise _refusal(path, problems) from error
    problems += wiring_problems(config.devices, config.generators, config.signals)
    if config.grid.price and config.grid.price.source == "modbus" and not config.signals.price:
        problems.append('signals.price: is required for the price source "modbus"')
    if problems:
        raise _refusal(path, problems)
    return config


def load_site(path: Path) -> SiteConfig:
    return parse_site(read_toml(path), path)


def unstated_for_writing(config: SiteConfig) -> list[str]:
    """The keys whose defaults suit a study, but could harm a machine."""
    problems = [
        f'generators["{unit.name}"].min_kw: state the least output of the running unit, even if 0'
        for unit in config.generators
        if "min_kw" not in unit.model_fields_set and not unit.fixed_output
    ]
    if "dump" not in config.heat.model_fields_set:
        problems.append("heat.dump: state whether surplus heat can be dumped (true or false)")
    if "export_limit_kw" not in config.grid.model_fields_set:
        problems.append('grid.export_limit_kw: state the greatest export, or "none"')
    return problems


def _refusal(path: Path, problems: list[str]) -> InputError:
    problems = list(dict.fromkeys(problems))
    lines = [f"{path}: {problem}" for problem in problems[:_MOST_PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines)} more")
    heading = [f"{len(problems)} problems in the site file"] if len(problems) > 1 else []
    return InputError("\n  ".join(heading + lines))


def _wiring_problems(document: Mapping[str, Any], context: dict[str, Path]) -> Iterator[str]:
    """For a file whose faults lie in other tables."""
    tables = []
    for key in ("devices", "generators", "signals"):
        field = SiteConfig.model_fields[key]
        adapter: TypeAdapter[Any] = TypeAdapter(SiteConfig.__annotations__[key])
        tables.append(adapter.validate_python(document.get(key, field.default), context=context))
    return wiring_problems(*tables)


def _entries(document: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    return [entry for entry in _list(document, key) if isinstance(entry, Mapping)]


def _list(table: Mapping[str, Any], key: str) -> list[Any]:
    value = table.get(key)
    return value if isinstance(value, list) else []


def _name_problems(document: Mapping[str, Any]) -> Iterator[str]:
    units = _entries(document, "generators")
    names = [str(unit["name"]) for unit in units if "name" in unit]
    former = [str(name) for unit in units for name in _list(unit, "former_names")]
    for name, count in Counter(names + former).items():
        if count > 1:
            yield f'generators["{name}"].name: is used {count} times; names must be unique'
    for position, change in enumerate(_entries(document, "cost_changes"), start=1):
        for name in map(str, _list(change, "generators")):
            if name not in names:
                cause = f'no unit is named "{name}"{suggestion(name, names)}'
                yield f"cost_changes[{position}].generators: {cause}"


def _boiler_problems(document: Mapping[str, Any]) -> Iterator[str]:
    heat = document.get("heat", {})
    recovers = any(unit.get("heat_ratio") for unit in _entries(document, "generators"))
    if recovers and isinstance(heat, Mapping) and "boiler_cost_per_kwh" not in heat:
        yield "heat.boiler_cost_per_kwh: is required, since a unit recovers heat"
