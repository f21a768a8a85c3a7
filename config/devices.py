"""The tables that describe Modbus devices.

A point gets its meaning from the signals that name it, or else from its own name:

- `power`, `state`, `mode` and `fault` on a unit's controller. `states` and `remote_modes` say what
  the codes mean, and a `fault` that is not zero is a trip. Conditions under `when` may use any
  other points.
- `alarms` on a controller with no bit for a trip: the number of alarms, warnings included.
- `level` on a battery, as an energy or in %.
- `alive` on any device: a counter that keeps changing while the device's data are fresh.

Any other point is only shown by `check`.
"""

from collections.abc import Mapping
from copy import deepcopy
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from config.base import Name, NonNegative, Positive, Table, site_folder
from config.conditions import When
from config.errors import InputError
from config.problems import describe
from config.profiles import find_profile
from config.registers import Codes, Flag, Integer, Order, Point, TableName
from config.tailoring import tailored
from config.terms import POINT_NAME, SignedPoint
from config.toml import read_toml
from config.writes import Heartbeat, Setpoint, Steps, Switch

PointName = Annotated[str, Field(pattern=f"^{POINT_NAME}$")]
Points = dict[PointName, Point]
Percent = Annotated[NonNegative, Field(le=100)]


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
    """Silence that the device needs before each request."""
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
    when: When = When()
    """States that come from several bits, or from a threshold."""
    login: Steps = ()
    """Steps before every command, such as a password. Their values are never logged."""
    withdraw: Switch | Literal["stop"] | None = None
    """The write that takes back a start and cannot stop a run begun at the panel, or `"stop"` if
    the stop is one. A stop that writes 0 over a start that can be read back always is."""
    read_back_s: Annotated[NonNegative, Field(le=60)] = 2.0
    """How long a write may take to show."""
    revert_s: Positive | None = None
    """The device drops a setpoint that is not written again within this time."""
    flash: Codes = ()
    """Holding registers that are kept in flash, and so are refused as a setpoint."""
    empty_percent: Percent = 0.0
    """The `level` in % at which a battery's usable energy is spent."""
    full_percent: Percent = 100.0
    """The `level` in % at which a battery is full."""
    manual_modes: Codes = ()
    """Codes of the `mode` point in which this profile's commands do nothing."""
    warning: str = ""
    """Why the device may be unfit for a unit. `check` and `run` print it."""

    @property
    def declared_points(self) -> dict[str, Point]:
        """Every point that may be read. SunSpec's have no real address until discovery."""
        found = {name: p for block in self.sunspec[::-1] for name, p in block.points.items()}
        return found | self.points

    @property
    def writes(self) -> dict[str, Switch | Setpoint | Heartbeat]:
        keys = ("start", "stop", "setpoint", "heartbeat")
        return {key: register for key in keys if (register := getattr(self, key))}

    @property
    def start_is_a_level(self) -> bool:
        """Whether the start stands in a register that can be read, until a 0 replaces it."""
        if not (start := self.start) or not (stop := self.stop):
            return False
        places = {(s.table, s.model, s.addresses, s.field_mask) for s in (start, stop)}
        return len(places) == 1 and start.stands and stop.words == (0,)

    @property
    def withdrawal(self) -> Switch | None:
        if isinstance(self.withdraw, Switch):
            return self.withdraw
        return self.stop if self.withdraw or self.start_is_a_level else None

    @property
    def can_withdraw(self) -> bool:
        return self.withdrawal is not None or (self.start is None and self.setpoint is not None)

    @property
    def shows_state(self) -> bool:
        return bool(self.states or self.when.running)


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
    points_from: dict[PointName, SignedPoint] = Field(default_factory=dict)
    """Points that other devices supply, such as `power = "meter.power"`. They replace its own.
    A minus turns a quantity's sign, or a contact."""

    @property
    def point_names(self) -> set[str]:
        return self.declared_points.keys() | self.points_from.keys()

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
        return tailored(profile, own)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        names, setpoint = self.point_names, self.setpoint
        unknown = sorted(self.when.points - names)
        rules = {
            "give either host or serial_port": (self.host is None) == (self.serial_port is None),
            "host is a name or an IP address alone: the port has its own key": (
                self.host is not None and (self.host.count(":") == 1 or "/" in self.host)
            ),
            "has nothing to read: give a profile or points": not names,
            "unit_id 0 is a broadcast on an RTU line": self.rtu and self.unit_id == 0,
            "start and stop go together": (self.start is None) != (self.stop is None),
            "start and stop are the same write": self.start is not None and self.start == self.stop,
            "points.state and states go together": ("state" in names) != bool(self.states),
            "points.mode and remote_modes go together": (
                ("mode" in names) != bool(self.remote_modes)
            ),
            f"when: there is no point named {', '.join(unknown)}": bool(unknown),
            "setpoint.rated_point must name one of the device's own points": bool(
                setpoint and setpoint.rated_point not in (None, *self.declared_points)
            ),
            "setpoint.address is kept in flash, which repeated writes wear out": bool(
                setpoint and any(at in self.flash for at in setpoint.addresses)
            ),
            "keep_alive_s must be at most half of revert_s, to allow for a lost write": bool(
                self.revert_s and (self.keep_alive_s or self.revert_s) > self.revert_s / 2
            ),
            "empty_percent must be below full_percent": self.empty_percent >= self.full_percent,
        }
        if broken := [rule for rule, is_broken in rules.items() if is_broken]:
            raise ValueError("; ".join(broken))
        return self


def _load(name: str, info: ValidationInfo) -> dict[str, Any]:
    """A copy of a profile's tables. Each is read once for a site file."""
    loaded = ({} if info.context is None else info.context).setdefault("profiles", {})
    if name not in loaded:
        loaded[name] = _read(name, info)
    tables: dict[str, Any] = deepcopy(loaded[name])
    return tables


def _read(name: str, info: ValidationInfo) -> dict[str, Any]:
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
