"""Reading a site file, with every fault in it reported at once."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from config.base import Table
from config.connections import store_problems, wiring_problems
from config.devices import DeviceConfig
from config.errors import InputError
from config.plant import BatteryConfig, GeneratorConfig, HeaterConfig
from config.problems import describe, suggestion
from config.schema import MAX_UNITS, SiteConfig
from config.signals import SignalsConfig
from config.toml import read_toml

PAPER_SITE = Path(__file__).parent / "sites" / "paper.toml"
SMALL_SITE = Path(__file__).parent / "sites" / "small.toml"

_MOST_PROBLEMS_SHOWN = 50
_LONGEST_PROBLEM = 800
_MACHINES = ("generators", "heaters", "batteries")
_NEED_FUEL = (
    "electrical_efficiency",
    "thermal_efficiency",
    "boiler_efficiency",
    "fuel_price_per_kwh",
    "carbon_price_per_tonne",
)

_Table = TypeVar("_Table", bound=Table)


def parse_site(document: Mapping[str, Any], path: Path) -> SiteConfig:
    """Validate a site file's tables. `path` names it in errors and anchors relative paths."""
    if len(units := _entries(document, "generators")) > MAX_UNITS:
        raise InputError(f"{path}: generators: {len(units)} units are more than {MAX_UNITS}")
    context = {"folder": path.absolute().parent}
    problems = [*_name_problems(document), *_cost_problems(document), *_price_problems(document)]
    if all(document.get(key, []) == [] for key in _MACHINES):
        cause = "must not be empty" if "generators" in document else "is required"
        problems.append(f"generators: {cause}")
    try:
        config = SiteConfig.model_validate(document, context=context)
    except ValidationError as error:
        problems = describe(error, document, SiteConfig) + problems
        raise _refusal(path, problems + _wiring_problems(document, context)) from error
    except (OSError, RuntimeError) as error:
        raise _refusal(path, [f"names a path that cannot be used: {error}"]) from error
    problems += wiring_problems(config.devices, config.machines, config.signals)
    problems += store_problems(config.heat.store, config.signals)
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
    lines = [f"{path}: {_one_line(problem)}" for problem in problems[:_MOST_PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines)} more")
    heading = [f"{len(problems)} problems in the site file"] if len(problems) > 1 else []
    return InputError("\n  ".join(heading + lines))


def _one_line(problem: str) -> str:
    """Problems quote the file, whose text must not steer a terminal or flood a log."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in problem[:_LONGEST_PROBLEM])
    return text + "…" * (len(problem) > _LONGEST_PROBLEM)


def _wiring_problems(document: Mapping[str, Any], context: dict[str, Path]) -> list[str]:
    """For a file with faults: the problems among those of its tables that have none."""

    def valid(model: type[_Table], tables: list[Any]) -> Iterator[_Table]:
        for table in tables:
            with suppress(ValidationError):  # The caller has described it.
                yield model.model_validate(table, context=context)

    devices = list(valid(DeviceConfig, _list(document, "devices")))
    units: list[GeneratorConfig | HeaterConfig | BatteryConfig] = [
        *valid(GeneratorConfig, _list(document, "generators")),
        *valid(HeaterConfig, _list(document, "heaters")),
        *valid(BatteryConfig, _list(document, "batteries")),
    ]
    signals = next(valid(SignalsConfig, [document.get("signals", {})]), SignalsConfig())
    problems = list(wiring_problems(devices, units, signals))
    if devices and len(devices) == len(_list(document, "devices")):
        return problems
    # A device that seems to be missing may only have been refused.
    return [problem for problem in problems if "no device is named" not in problem]


def _entries(document: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    return [entry for entry in _list(document, key) if isinstance(entry, Mapping)]


def _list(table: Mapping[str, Any], key: str) -> list[Any]:
    value = table.get(key)
    return value if isinstance(value, list) else []


def _texts(values: list[Any]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _name_problems(document: Mapping[str, Any]) -> Iterator[str]:
    tables: dict[str, list[str]] = {}
    for key in _MACHINES:
        for entry in _entries(document, key):
            for name in _texts([entry.get("name"), *_list(entry, "former_names")]):
                tables.setdefault(name, []).append(key)
    for name, keys in tables.items():
        if len(keys) > 1:
            yield f'{keys[-1]}["{name}"].name: is used {len(keys)} times; names must be unique'
    units = _entries(document, "generators") + _entries(document, "heaters")
    names = _texts([unit.get("name") for unit in units])
    for position, change in enumerate(_entries(document, "cost_changes"), start=1):
        for name in _texts(_list(change, "generators")):
            if names and name not in names:
                cause = f'no unit is named "{name}"{suggestion(name, names)}'
                yield f"cost_changes[{position}].generators: {cause}"


def _cost_problems(document: Mapping[str, Any]) -> Iterator[str]:
    """Costs that are neither given nor can be derived."""
    generators, heaters = _entries(document, "generators"), _entries(document, "heaters")
    for position, unit in enumerate(generators, start=1):
        if not {"cost_per_kwh", "electrical_efficiency"} & unit.keys():
            place = f'"{name}"' if isinstance(name := unit.get("name"), str) else position
            yield f"generators[{place}].cost_per_kwh: is required"
    heat = document.get("heat", {})
    if not isinstance(heat, Mapping):
        return
    if not {"boiler_cost_per_kwh", "boiler_efficiency"} & heat.keys():
        heat_keys = ("heat_ratio", "heat_offset_kw", "thermal_efficiency")
        if any(unit.get(key) for unit in generators for key in heat_keys):
            yield "heat.boiler_cost_per_kwh: is required, since a unit recovers heat"
        elif heaters:
            yield "heat.boiler_cost_per_kwh: is required, since the site has a heater"
    tables = [heat, *generators, *heaters, *_entries(document, "cost_changes")]
    needing = [key for key in _NEED_FUEL if any(key in table for table in tables)]
    if needing and "fuel" not in document:
        yield f"fuel: the table [fuel] is required, since the file gives {needing[0]}"


def _price_problems(document: Mapping[str, Any]) -> Iterator[str]:
    match document:
        case {"signals": {"price": _}}:
            return
        case {"grid": {"price": {"source": "modbus"}}}:
            yield 'signals.price: is required for the price source "modbus"'
