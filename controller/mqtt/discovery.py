"""The site as a Home Assistant device. Users' names go into no template and no topic."""

import hashlib
import re
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from controller.runtime.status import Status

_Entity = dict[str, Any]
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
_LEVEL = _POWER | {"device_class": "energy_storage", "unit_of_measurement": "kWh"}
_FLOWS = ("load", "wind", "solar", "heat", "grid")


def slug(name: str) -> str:
    """Safe in a topic or an id. A name that loses more than its spaces gets a hash."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
    if plain == name.lower().replace(" ", "-"):
        return plain
    return f"{plain}-{_hash(name)}".lstrip("-")


def device(status: Status, topic: str, currency: str, every_s: float) -> dict[str, Any]:
    """One message of device discovery, which Home Assistant reads from 2024.12 on."""
    entities = {
        key: entity | {"expire_after": round(3 * every_s) + 60}
        for key, entity in (*_site(status, currency), *_machines(status))
    }
    entities |= dict(_report(f"{topic}/report", currency))
    ours = slug(topic)
    return {
        "device": {"identifiers": [ours], "name": status.site, "model": "chase-ems"},
        "origin": {"name": "chase-ems", "sw_version": version("chase-ems")},
        "availability_topic": f"{topic}/availability",
        "components": {
            key: {"unique_id": f"{ours}-{key}", "state_topic": f"{topic}/status"} | entity
            for key, entity in entities.items()
        },
    }


def _site(status: Status, currency: str) -> Iterator[tuple[str, _Entity]]:
    yield "mode", _sensor("Mode", "mode")
    yield "alarm", _binary("Alarm", "problem", "value_json.alarms")
    price = {"unit_of_measurement": f"{currency}/kWh", "state_class": "measurement"}
    yield "price", _sensor("Power price", "price_per_kwh") | price
    for name in _FLOWS:
        if name in status.signals:
            yield name, _sensor(name.capitalize(), f"signals.{name}.value") | _POWER
    if status.store:
        yield "store", _sensor("Heat store", "store.level_kwh") | _LEVEL
    if status.peak:
        yield "peak", _sensor("Billed peak", "peak.billed_kw") | _POWER


def _machines(status: Status) -> Iterator[tuple[str, _Entity]]:
    for index, unit in enumerate(status.units):
        key, at = f"unit-{_hash(unit.name)}", f"units[{index}]"
        running = f"value_json.{at}.state == 'running'"
        unknown = f"value_json.{at}.state == 'unknown'"
        yield f"{key}-running", _binary(f"{unit.name} running", "running", running, unknown)
        yield f"{key}-state", _sensor(f"{unit.name} state", f"{at}.state")
        yield f"{key}-power", _sensor(f"{unit.name} power", f"{at}.power_kw") | _POWER
        yield f"{key}-heat", _sensor(f"{unit.name} heat", f"{at}.heat_kw") | _POWER
    for index, battery in enumerate(status.batteries):
        key, at = f"battery-{_hash(battery.name)}", f"batteries[{index}]"
        yield f"{key}-power", _sensor(f"{battery.name} power", f"{at}.power_kw") | _POWER
        yield f"{key}-level", _sensor(f"{battery.name} level", f"{at}.level_kwh") | _LEVEL


def _report(topic: str, currency: str) -> Iterator[tuple[str, _Entity]]:
    money = {"state_topic": topic, "device_class": "monetary", "unit_of_measurement": currency}
    names = {
        "actual_cost": "Last day's cost",
        "heat_led_cost": "Last day's cost on a thermostat",
        "perfect_cost": "Last day's cost with Perfect Dispatch",
    }
    for key, name in names.items():
        yield key, _sensor(name, f"get('{key}')") | money


def _sensor(name: str, path: str) -> _Entity:
    """A null is rendered as None, which Home Assistant shows as unknown."""
    return {"platform": "sensor", "name": name, "value_template": f"{{{{ value_json.{path} }}}}"}


def _binary(name: str, kind: str, on: str, unknown: str = "false") -> _Entity:
    template = f"{{{{ None if {unknown} else 'ON' if {on} else 'OFF' }}}}"
    entity = {"platform": "binary_sensor", "name": name, "device_class": kind}
    return entity | {"value_template": template}


def _hash(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]
