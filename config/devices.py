"""The tables that describe Modbus devices.

A point gets its meaning from the signals that name it, or else from its own name:

- `power`, `state`, `mode` and `fault` on a unit's controller. `states` and `remote_modes` say what
  the codes mean, and a `fault` that is not zero is a trip.
- `alive` on any device: a counter that keeps changing while the device's data are fresh.

Any other point is only shown by `check`.
"""

from collections.abc import Mapping
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from config.base import Name, NonNegative, Positive, Table, site_folder
from config.errors import InputError
from config.problems import describe
from config.profiles import find_profile, overlay
from config.registers import (
    Codes,
    Flag,
    Heartbeat,
    Integer,
    Order,
    Point,
    Setpoint,
    Switch,
    TableName,
)
from config.toml import read_toml

POINT_NAME = r"[^\W\d]\w*"
Points = dict[Annotated[str, Field(pattern=f"^{POINT_NAME}$")], Point]


class States(Table):
    """The codes of the `state` point. Any other code is an unknown state."""

    stopped: Codes
    """At rest."""
    starting: Codes = ()
    """From the start command until the unit takes load."""
    running: Codes
    """On load."""
    cooling: Codes = ()
    """From the stop command until the unit is at rest."""
    faulted: Codes = ()
    """Tripped."""

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        codes = [code for _, listed in self for code in set(listed)]
        if twice := [code for code in codes if codes.count(code) > 1]:
            raise ValueError(f"code {twice[0]} stands for two states")
        return self


class SunSpecBlock(Table):
    """Points that are found by SunSpec discovery."""

    models: Annotated[Codes, Field(min_length=1)]
    """The ids of the models that have this layout."""
    length: Annotated[Integer, Field(gt=0)]
    """The models' length, L."""
    points: Points
    """The points, with addresses that count from the model's id register."""


class Profile(Table):
    """What all devices of one make have in common."""

    description: str = ""
    """The make and model."""
    source: str = ""
    """Where the register map comes from."""
    note: str = ""
    """What to set on the device itself. `check` prints it."""
    confirm: dict[str, str] = Field(default_factory=dict)
    """Keys that a profile cannot know, each with advice. `run` waits until a device states them."""
    unit_id: Annotated[Integer, Field(ge=0, le=255)] = 1
    """The Modbus unit id, or slave address."""
    baud: Annotated[Integer, Field(ge=300, le=4_000_000)] = 9600
    """Speed of the serial line."""
    parity: Literal["none", "even", "odd"] = "none"
    """Parity of the serial line, which has 8 data bits."""
    stop_bits: Literal[1, 2] = 1
    """Stop bits of the serial line."""
    timeout_s: Annotated[Positive, Field(le=30)] = 1.0
    """How long to wait for an answer."""
    pause_s: Annotated[NonNegative, Field(le=5)] = 0.0
    """Silence that the device needs after connecting, and after another's turn on an RTU line."""
    table: TableName = "holding"
    """The table of each point that names none."""
    word_order: Order = "high_first"
    """The word order of each value that names none."""
    byte_order: Order = "high_first"
    """The byte order of each value that names none."""
    max_registers: Annotated[Integer, Field(ge=4, le=125)] = 125
    """The most registers in one read."""
    max_gap: Annotated[Integer, Field(ge=0, le=123)] = 0
    """The most unused registers that a read may span to save a request."""
    single_writes: Flag = False
    """Write a single register with function 6, not 16."""
    frozen_after_s: NonNegative = 900.0
    """A meter's power other than zero, or any `alive` point, is frozen if it stays the same for
    this long. 0 turns the test off."""
    points: Points = Field(default_factory=dict)
    """The values that are read, by name."""
    sunspec: tuple[SunSpecBlock, ...] = ()
    """SunSpec layouts. The first that the device has is used."""
    states: States | None = None
    """What the `state` point's codes mean."""
    remote_modes: Codes = ()
    """The codes of the `mode` point in which the unit takes commands."""
    start: Switch | None = None
    """The write that starts the unit."""
    stop: Switch | None = None
    """The write that stops the unit."""
    setpoint: Setpoint | None = None
    """The register that sets the unit's power."""
    keep_alive_s: Annotated[Positive, Field(ge=0.1)] | None = None
    """Repeat the start or stop, and the setpoint unless it is stored, at least this often."""
    heartbeat: Heartbeat | None = None
    """A register by which the controller can tell that the daemon has died."""

    @property
    def declared_points(self) -> dict[str, Point]:
        """Every point that may be read. SunSpec's have no real address until discovery."""
        found = {name: p for block in self.sunspec[::-1] for name, p in block.points.items()}
        return found | self.points

    @property
    def writes(self) -> dict[str, Switch | Setpoint | Heartbeat]:
        keys = ("start", "stop", "setpoint", "heartbeat")
        return {key: register for key in keys if (register := getattr(self, key))}


class DeviceConfig(Profile):
    """One Modbus device. It may add to its profile, or override any key of it."""

    name: Name
    """Unique name, used in signals."""
    profile: Name | None = None
    """A shipped profile, or your own file beside the site file or in `profiles/` there."""
    host: Name | None = None
    """Address of the device or its gateway."""
    port: Annotated[Integer, Field(ge=1, le=65535)] = 502
    """TCP port."""
    framing: Literal["tcp", "rtu"] = "tcp"
    """`rtu` for a gateway that passes serial frames through TCP unchanged."""
    serial_port: Name | None = None
    """A serial line such as `/dev/ttyUSB0`, in place of `host`."""

    @property
    def endpoint(self) -> str:
        """Devices with the same endpoint share one connection."""
        return self.serial_port or f"{self.host}:{self.port}".lower()

    @property
    def rtu(self) -> bool:
        return self.serial_port is not None or self.framing == "rtu"

    @property
    def on_this_machine(self) -> bool:
        """Whether it is at a loopback address or a pseudo-terminal, as a simulated device is."""
        if self.serial_port:
            return Path(self.serial_port).resolve().is_relative_to("/dev/pts")
        try:
            return ip_address(self.host or "").is_loopback
        except ValueError:
            return self.host == "localhost"

    @model_validator(mode="before")
    @classmethod
    def _with_profile(cls, own: Any, info: ValidationInfo) -> Any:
        if not isinstance(own, Mapping):
            return own
        profile = _load(own["profile"], info) if isinstance(own.get("profile"), str) else {}
        if "confirm" in profile:
            asked = profile["confirm"].items()
            profile["confirm"] = {key: advice for key, advice in asked if not _states(own, key)}
        return _with_device_defaults(overlay(profile, own))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        rules = {
            "give either host or serial_port": (self.host is None) == (self.serial_port is None),
            "host is a name or an IP address alone: the port has its own key": (
                self.host is not None and (self.host.count(":") == 1 or "/" in self.host)
            ),
            "has nothing to read: give a profile or points": not self.declared_points,
            "unit_id 0 is a broadcast on an RTU line": self.rtu and self.unit_id == 0,
            "start and stop go together": (self.start is None) != (self.stop is None),
            "start and stop are the same write": self.start is not None and self.start == self.stop,
            "points.state and states go together": ("state" in self.points) != bool(self.states),
            "points.mode and remote_modes go together": (
                ("mode" in self.points) != bool(self.remote_modes)
            ),
        }
        if broken := [rule for rule, is_broken in rules.items() if is_broken]:
            raise ValueError("; ".join(broken))
        return self


def _load(name: str, info: ValidationInfo) -> dict[str, Any]:
    """A profile's tables, validated alone so that a fault is blamed on its own file."""
    try:
        path = find_profile(name, site_folder(info))
        tables = read_toml(path)
        Profile.model_validate(tables)
    except InputError as error:
        raise ValueError(f"profile: {error}") from error
    except ValidationError as error:
        faults = "; ".join(describe(error, tables, Profile))
        raise ValueError(f"profile: {path}: {faults}") from error
    return tables


def _states(table: Any, dotted_key: str) -> bool:
    """Whether a device gives that key itself, or removes the table that holds it."""
    for key in dotted_key.split("."):
        if not isinstance(table, Mapping):
            return True
        if key not in table:
            return False
        table = table[key]
    return True


def _with_device_defaults(device: dict[str, Any]) -> dict[str, Any]:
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
