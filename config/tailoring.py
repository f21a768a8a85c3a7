"""A device's tables, from its profile's and its own."""

from collections.abc import Mapping
from typing import Any, get_args

from config.conditions import points_in
from config.profiles import overlay
from config.registers import Order, TableName

Tables = dict[str, Any]


def tailored(profile: Tables, own: Mapping[str, Any]) -> Tables:
    """What the device's own keys make untrue in the profile is taken out of it."""
    if "confirm" in profile:
        asked = profile["confirm"].items()
        profile["confirm"] = {key: advice for key, advice in asked if not _states(own, key)}
    _drop_for_writes(profile, own)
    if isinstance(states := own.get("states"), Mapping):
        claimed = [code for codes in states.values() for code in _as_list(codes)]
        for state, codes in profile.get("states", {}).items():
            profile["states"][state] = [code for code in _as_list(codes) if code not in claimed]
    if isinstance(points := own.get("points"), Mapping):
        _drop_for_points(profile, points, own.get("points_from"))
    return _with_device_defaults(overlay(profile, own))


def _drop_for_writes(profile: Tables, own: Mapping[str, Any]) -> None:
    """Another stop may halt a run from the panel, and another address takes no command."""

    def changes(key: str, *parts: str) -> bool:
        new, old = own.get(key), profile.get(key, {})
        if not isinstance(new, Mapping):
            return new is False
        return any(part in new and new[part] != old.get(part) for part in parts)

    if changes("stop", "address", "value"):
        profile.pop("withdraw", None)
    setpoint = profile.get("setpoint", {})
    if changes("setpoint", "address"):
        in_a_command = bool(setpoint.keys() & {"prefix", "suffix"})
        for key in ("read_back", *("prefix", "suffix", "before", "after") * in_a_command):
            setpoint.pop(key, None)


def _drop_for_points(profile: Tables, points: Mapping[str, Any], borrowed: object) -> None:
    """Bits replace bits, and a condition goes with a point that is removed."""
    for name, point in profile.get("points", {}).items():
        if isinstance(points.get(name), Mapping) and points[name].keys() & {"bit", "mask"}:
            point.pop("bit", None)
            point.pop("mask", None)
    removed = {name for name, point in points.items() if point is False}
    removed -= borrowed.keys() if isinstance(borrowed, Mapping) else set()
    when = profile.get("when", {})
    for key in [key for key, condition in when.items() if removed & {*points_in(condition)}]:
        del when[key]


def _as_list(value: Any) -> list[Any]:
    return [*value] if isinstance(value, list | tuple) else [value]


def _states(table: Any, dotted_key: str) -> bool:
    """Whether a device gives that key itself, or removes the table that holds it."""
    for key in dotted_key.split("."):
        if not isinstance(table, Mapping):
            return True
        if key not in table:
            return False
        table = table[key]
    return True


def _with_device_defaults(device: Tables) -> Tables:
    """Hand the device's table and orders down, so that each register describes itself."""

    def filled(register: Any, **choices: Any) -> Any:
        valid = {key: device[key] for key in choices if device.get(key) in get_args(choices[key])}
        return valid | dict(register) if isinstance(register, Mapping) else register

    orders = {"word_order": Order, "byte_order": Order}
    if isinstance(points := device.get("points"), Mapping):
        device["points"] = {n: filled(p, table=TableName, **orders) for n, p in points.items()}
    if "setpoint" in device:
        device["setpoint"] = filled(device["setpoint"], **orders)
    return device
