"""Knowing a machine again in a changed site file: by its place on the wire, or its names."""

from collections.abc import Collection, Iterator, Mapping

from config.machines import MachineConfig
from config.schema import SiteConfig


def places_of(config: SiteConfig) -> dict[str, str]:
    """By machine, where its commands go. Several may share one remote I/O module."""
    devices, places = {device.name: device for device in config.devices}, {}
    for machine in config.machines:
        if device := devices.get(machine.device_name):
            register = device.start or device.setpoint
            at = f"{register.table} {register.address} {register.field_mask}" if register else ""
            places[machine.name] = f"{device.endpoint} {device.unit_id} {at}"
    shared = [place for place in places.values() if [*places.values()].count(place) > 1]
    return {name: place for name, place in places.items() if place not in shared}


def earlier_names(
    config: SiteConfig, stored: Collection[str], places: Mapping[str, str]
) -> dict[str, str]:
    """For each machine that has one, its name among the `stored`, which were at those `places`."""
    found: dict[str, str] = {}
    for name, earlier in _guesses(config, stored, places):
        if name not in found and earlier in stored and earlier not in found.values():
            found[name] = earlier
    # Version 1 stored no places. As many newcomers as have gone are taken to be those, in order.
    gone = [name for name in stored if name not in found.values() and name not in places]
    new = [machine.name for machine in config.generators if machine.name not in found]
    return found | (dict(zip(new, gone, strict=True)) if len(new) == len(gone) else {})


def _guesses(
    config: SiteConfig, stored: Collection[str], places: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """The surest first."""
    present = places_of(config)
    for own_name_too in (True, False):
        for name, place in present.items():
            at_place = (earlier for earlier in stored if places.get(earlier) == place)
            yield from ((name, each) for each in at_place if each == name or not own_name_too)
    yield from ((machine.name, machine.name) for machine in config.machines)
    for machine in config.machines:
        yield from ((machine.name, earlier) for earlier in _aliases(machine))


def all_names(config: SiteConfig, *known: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """By machine, every name under which a request may concern it, its own first."""
    present, current = places_of(config), {machine.name for machine in config.machines}
    names = {}
    for machine in config.machines:
        place = present.get(machine.name)
        at_place = [name for places in known for name, at in places.items() if at == place]
        aliases = [name for name in _aliases(machine) if name not in current]
        names[machine.name] = tuple(dict.fromkeys([machine.name, *aliases, *at_place]))
    return names


def _aliases(machine: MachineConfig) -> tuple[str, ...]:
    """A device has its unit's name by default, and keeps it when only the unit is renamed."""
    return (*machine.former_names, machine.device_name)
