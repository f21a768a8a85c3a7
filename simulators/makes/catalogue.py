"""Which model plays a device, and what the site has added to the make's own registers."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from config import profiles
from config.devices import DeviceConfig
from config.plant import BatteryConfig, MachineConfig
from config.registers import Register
from simulators.makes import comap, gensets, packaged, storage
from simulators.makes.base import Make

UNIT_MAKES: dict[str, type[Make]] = {
    "comap-inteligen-nt": comap.InteliGenNt,
    "comap-inteligen-nt-bridge": comap.BridgedInteliGenNt,
    "comap-intelilite4": comap.InteliLite4,
    "cre-compact": gensets.CreCompact,
    "deif-agc150": gensets.DeifAgc150,
    "dse-gencomm": gensets.DseGenComm,
    "kw-energie-smartblock": packaged.KwEnergie,
    "my-pv": packaged.MyPv,
    "remote-io-generator": packaged.Adam6024,
    "remote-io-heater": packaged.Adam6024,
    "wolf-kuntschar": comap.Wolf,
    "woodward-easygen-3000xt": gensets.Easygen3000Xt,
}
BATTERY_MAKES: dict[str, type[Make]] = {
    "sunspec-battery-124": storage.SunSpec124,
    "sunspec-battery-704": storage.SunSpec704,
    "victron-ess": storage.VictronEss,
}

Place = tuple[str, int]
"""A table and an address."""


class Casting(NamedTuple):
    make: type[Make]
    additions: DeviceConfig
    """The registers that the site has added, which are played from their map."""
    moved: dict[Place, Place]
    """For each value that the site has moved, where the maker's default has it."""


def cast(device: DeviceConfig, machine: MachineConfig, metered: Collection[str]) -> Casting | None:
    """None if the device is no known make, or the site starts it in a way of its own.

    `metered` are the device's points that the site's signals use. The profile is consulted only to
    learn what the site has changed.
    """
    makes = BATTERY_MAKES if isinstance(machine, BatteryConfig) else UNIT_MAKES
    if (make := makes.get(device.profile or "")) is None:
        return None
    shipped = DeviceConfig.model_validate(
        {"name": device.name, "profile": device.profile, "host": "localhost"},
        context={"folder": Path(profiles.__file__).parent},
    )
    if _place(device.start) != _place(shipped.start):
        return None
    added = {
        name: point
        for name, point in device.points.items()
        if name not in shipped.points or (name in metered and name != "power")
    }
    moved: dict[Place, Place] = {
        (point.table, here): (usual.table, there)
        for name, point in device.points.items()
        if name not in added and _place(point) != _place(usual := shipped.points[name])
        for here, there in zip(point.addresses, usual.addresses, strict=False)
    }
    writes = {
        key: None if _place(getattr(device, key)) == _place(getattr(shipped, key)) else register
        for key, register in device.writes.items()
    }
    rest = {"points": added, "sunspec": (), "login": (), "withdraw": None, "stop": None}
    return Casting(make, device.model_copy(update=writes | rest), moved)


def _place(register: Register | None) -> Place | None:
    return (register.table, register.address) if register else None
