"""Simulated devices for a site file that has none, or others."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from config.profiles import find_profile, overlay
from config.signals import ALL_BATTERIES, ALL_HEATERS, ALL_UNITS
from config.toml import read_toml

_METERS = ("load", "wind", "heat", "grid")
_FIRST_UNIT_ID = 11
_UNIT_IDS = 237
_REGISTERS_A_UNIT = 100
_PROFILES = {
    "generators": "simulated-generator",
    "heaters": "simulated-heater",
    "batteries": "simulated-battery",
}


def with_simulated_devices(
    document: Mapping[str, Any], port: int, *, timeout_s: float = 20.0, beat_s: float = 600.0
) -> dict[str, Any]:
    """A site file's tables, with simulated devices on 127.0.0.1 in place of its own.

    The meters are named load, wind, heat and grid, the store's sensors tank, and each controller
    after its machine. The site keeps its way of measuring heat, and an outside limit if it has one.
    The default time-out, in real seconds, is long enough that a busy machine is no fault.
    The default time between heartbeats suits a fast clock, whose samples are minutes apart.
    """
    machines = {key: document[key] for key in _PROFILES if key in document}
    if not machines or not all(map(_is_list_of_tables, machines.values())):
        return dict(document)  # The loader says what is wrong with it.
    devices, signals = _instruments(document)
    reserved = {*(device["name"] for device in devices), ALL_UNITS, ALL_HEATERS, ALL_BATTERIES}
    taken = reserved | {str(each.get("name")) for listed in machines.values() for each in listed}
    positions = itertools.count()
    for key, listed in machines.items():
        names = (_device_name(str(each.get("name")), reserved, taken) for each in listed)
        machines[key] = [{**each, "device": name} for each, name in zip(listed, names, strict=True)]
        devices += [_controller(each, key, next(positions), beat_s) for each in machines[key]]
    line = {"host": "127.0.0.1", "port": port, "timeout_s": timeout_s}
    return {**document, **machines, "devices": [d | line for d in devices], "signals": signals}


def _instruments(document: Mapping[str, Any]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    devices: list[dict[str, Any]] = [
        {"name": name, "profile": "simulated-meter", "unit_id": unit_id}
        for unit_id, name in enumerate(_METERS, start=1)
    ]
    points = devices[-1]["points"] = {
        "closed": {"address": 3},
        "price": {"address": 4, "type": "f64", "unit": "/kWh"},
    }
    own = _table(document.get("signals"))
    signals: dict[str, Any] = {name: f"{name}.power" for name in _METERS}
    signals["breaker"] = "grid.closed"
    if _table(_table(document.get("grid")).get("price")).get("source") == "modbus":
        signals["price"] = "grid.price"
    if own.get("output_limits"):
        points["cap"] = {"address": 8, "type": "f32", "unit": "%"}
        signals["output_limits"] = [{"point": "grid.cap"}]
    if "heat_made" in own:
        signals["heat_made"] = signals.pop("heat")
        signals |= {key: own[key] for key in own.keys() & {"heat_smoothing_s"}}
    if store := _table(_table(document.get("heat")).get("store")):
        devices.append({"name": "tank", "profile": "simulated-tank", "unit_id": len(devices) + 1})
        sensors = {"sensors": [f"tank.t{number}" for number in range(1, 6)]}
        water = {} if "hot_c" in store else {"hot_c": 85, "cold_c": 50}
        signals |= {"store": "tank.level"} if "store" in own else {"tank": sensors | water}
    return devices, signals


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, Mapping) for each in value)


def _device_name(name: str, reserved: set[str], taken: set[str]) -> str:
    if name in reserved:
        while name in taken:
            name += " unit"
    return name


def _controller(
    machine: Mapping[str, Any], key: str, position: int, beat_s: float
) -> dict[str, Any]:
    """When the unit ids run out, controllers share them, at different addresses."""
    round_number, id_offset = divmod(position, _UNIT_IDS)
    device = {
        "name": machine["device"],
        "profile": _PROFILES[key],
        "unit_id": _FIRST_UNIT_ID + id_offset,
    }
    if key == "batteries":
        device |= {"keep_alive_s": beat_s, "revert_s": 3 * beat_s}
    else:
        device["heartbeat"] = {"every_s": beat_s, "timeout_s": 3 * beat_s}
    if round_number:
        profile = read_toml(find_profile(_PROFILES[key], Path()))
        device = _moved(overlay(profile, device), round_number * _REGISTERS_A_UNIT)
    return device | ({"setpoint": False} if machine.get("fixed_output") is True else {})


def _moved(table: Mapping[str, Any], by: int) -> dict[str, Any]:
    moved = {k: _moved(v, by) if isinstance(v, Mapping) else v for k, v in table.items()}
    return moved | ({"address": table["address"] + by} if "address" in table else {})
