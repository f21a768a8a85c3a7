"""How large each machine is in its device's own terms, which outlasts a change of the site file.

Lowering `capacity_kw` does not change the machine: it still runs at its old load until it is told
otherwise, and 100% is still the same power. So the greatest size with which each device was
commanded is kept in the state folder.
"""

import json
import math
from pathlib import Path

from config.devices import DeviceConfig
from config.errors import InputError
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.schema import SiteConfig

RATINGS_FILE = "ratings.json"

Machine = GeneratorConfig | HeaterConfig | BatteryConfig


def key_of(machine: Machine) -> str:
    """Its place in the site file."""
    tables = {GeneratorConfig: "generators", HeaterConfig: "heaters", BatteryConfig: "batteries"}
    return f'{tables[type(machine)]}["{machine.name}"]'


def kw_per_device_kw(machine: Machine) -> float:
    """An electric heater's device speaks of the power that it draws, and we of its heat."""
    return machine.cop or 1.0 if isinstance(machine, HeaterConfig) else 1.0


def fleet_kw(config: SiteConfig) -> float:
    """The site's scale: its generators together, or its other machines where it has none."""
    return sum(map(size_kw, config.generators or config.machines))


def size_kw(machine: Machine) -> float:
    """The most that its device should show, by the site file."""
    if isinstance(machine, BatteryConfig):
        return max(machine.charge_kw, machine.discharge_kw)
    return machine.capacity_kw / kw_per_device_kw(machine)


def range_kw(machine: Machine) -> tuple[float, float]:
    """Its least and greatest setpoint."""
    if isinstance(machine, BatteryConfig):
        return -machine.charge_kw, machine.discharge_kw
    return machine.least_kw, machine.capacity_kw


def power_ratio(machine: Machine) -> float:
    """The power that it gives the site for each kW of its setpoint."""
    return 1.0 if isinstance(machine, BatteryConfig) else machine.power_ratio


def has_fixed_output(machine: Machine) -> bool:
    return not isinstance(machine, BatteryConfig) and machine.fixed_output


def lacks_rating(machine: Machine, device: DeviceConfig) -> bool:
    """Whether its setpoint is in percent of a power that nothing states."""
    if not (setpoint := device.setpoint) or has_fixed_output(machine):
        return False
    return setpoint.unit == "%" and not (setpoint.rated_kw or setpoint.rated_point)


class Ratings:
    def __init__(self, config: SiteConfig):
        self.path = config.storage.state_dir / RATINGS_FILE
        devices = {device.name: device for device in config.devices}
        self._wired = [(m, d) for m in config.machines if (d := devices.get(m.device_name))]
        vital = any(lacks_rating(*pair) for pair in self._wired)
        self._known, self._places = _read(self.path, vital=vital)

    def rated_kw(self, machine: Machine, device: DeviceConfig) -> float:
        known_kw = self._known.get(_place(device)) or self._before_its_move_kw(machine)
        if known_kw and lacks_rating(machine, device):
            return known_kw
        return max(known_kw, size_kw(machine))

    def news(self) -> str | None:
        """The file's new text, if it has one."""
        known = self._known | {_place(d): self.rated_kw(m, d) for m, d in self._wired}
        places = {machine.name: _place(device) for machine, device in self._wired}
        if (known, places) == (self._known, self._places):
            return None
        return json.dumps({"version": 1, "rated_kw": known, "places": places})

    def _before_its_move_kw(self, machine: Machine) -> float:
        """At a new address it is the same machine, unless another name now has the old one."""
        taken = {_place(device) for _, device in self._wired}
        names = (machine.name, *machine.former_names, machine.device_name)
        places = (self._places[name] for name in names if name in self._places)
        return next((self._known.get(place, 0.0) for place in places if place not in taken), 0.0)


def _place(device: DeviceConfig) -> str:
    """Unlike a name, it stays the same through a rename."""
    register = device.setpoint or device.start
    return f"{device.endpoint} {device.unit_id} {register.address if register else device.name}"


def _read(path: Path, *, vital: bool) -> tuple[dict[str, float], dict[str, str]]:
    """The rated powers by place, and the places by name."""
    try:
        stored = json.loads(path.read_bytes())
        known = {place: float(rated_kw) for place, rated_kw in stored["rated_kw"].items()}
        if not all(0 < rated_kw < math.inf for rated_kw in known.values()):
            raise ValueError("a power is not above zero")
        return known, {name: str(place) for name, place in stored.get("places", {}).items()}
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        # Whoever cannot enter the state folder cannot command the plant either.
        return {}, {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        if not vital:
            return {}, {}  # It is written anew from the site file.
        raise InputError(
            f"{path}: cannot be read: {error}. It holds the units' rated powers: state "
            "setpoint.rated_kw for each setpoint in percent, and delete it"
        ) from error
