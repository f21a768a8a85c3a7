"""Simulated devices for a site file that has none, or others."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from config.profiles import find_profile, overlay
from config.signals import ALL_UNITS
from config.toml import read_toml

_METERS = ("load", "wind", "heat", "grid")
_FIRST_UNIT_ID = 11
_UNIT_IDS = 237
_REGISTERS_A_UNIT = 100
# For a fast clock, whose samples are minutes apart.
_HEARTBEAT = {"every_s": 600, "timeout_s": 1800}


def with_simulated_devices(
    document: Mapping[str, Any], port: int, *, timeout_s: float = 20.0
) -> dict[str, Any]:
    """A site file's tables, with simulated devices on 127.0.0.1 in place of its own.

    The meters are named load, wind, heat and grid, and each controller after its unit. The default
    time-out, in real seconds, is long enough that a busy machine is not taken for a fault.
    """
    line = {"host": "127.0.0.1", "port": port, "timeout_s": timeout_s}
    devices: list[dict[str, Any]] = [
        {"name": name, "profile": "simulated-meter", "unit_id": unit_id, **line}
        for unit_id, name in enumerate(_METERS, start=1)
    ]
    devices[-1]["points"] = {
        "closed": {"address": 3},
        "price": {"address": 4, "type": "f64", "unit": "/kWh"},
    }
    signals = {name: f"{name}.power" for name in _METERS} | {"breaker": "grid.closed"}
    if _table(_table(document.get("grid")).get("price")).get("source") == "modbus":
        signals["price"] = "grid.price"
    units = document.get("generators")
    if not isinstance(units, list) or not all(isinstance(unit, Mapping) for unit in units):
        return dict(document)  # The loader says what is wrong with it.
    taken = {*_METERS, ALL_UNITS, *(str(unit.get("name")) for unit in units)}
    units = [{**unit, "device": _device_name(str(unit.get("name")), taken)} for unit in units]
    devices += [_controller(unit, position) | line for position, unit in enumerate(units)]
    return {**document, "generators": units, "devices": devices, "signals": signals}


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _device_name(name: str, taken: set[str]) -> str:
    if name in (*_METERS, ALL_UNITS):
        while name in taken:
            name += " unit"
    return name


def _controller(unit: Mapping[str, Any], position: int) -> dict[str, Any]:
    """When the unit ids run out, controllers share them, at different addresses."""
    round_number, id_offset = divmod(position, _UNIT_IDS)
    device = {
        "name": unit["device"],
        "profile": "simulated-generator",
        "unit_id": _FIRST_UNIT_ID + id_offset,
        "heartbeat": _HEARTBEAT,
    }
    if round_number:
        profile = read_toml(find_profile("simulated-generator", Path()))
        device = _moved(overlay(profile, device), round_number * _REGISTERS_A_UNIT)
    return device | ({"setpoint": False} if unit.get("fixed_output") is True else {})


def _moved(table: Mapping[str, Any], by: int) -> dict[str, Any]:
    moved = {k: _moved(v, by) if isinstance(v, Mapping) else v for k, v in table.items()}
    return moved | ({"address": table["address"] + by} if "address" in table else {})
