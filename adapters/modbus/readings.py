"""What the daemon learns from the plant, and what it asks of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


@dataclass(frozen=True, slots=True)
class Good:
    """A fresh and plausible value."""

    value: float


@dataclass(frozen=True, slots=True)
class Stale:
    """A value that may no longer be true: frozen, or left from an earlier poll."""

    last_value: float
    cause: str


@dataclass(frozen=True, slots=True)
class Failed:
    """No usable value."""

    cause: str


Reading = Good | Stale | Failed


class RunState(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    COOLING = "cooling"
    FAULTED = "faulted"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class UnitReading:
    """A generator as its controller shows it. `state` is UNKNOWN without a fresh state and mode."""

    state: RunState
    power_kw: Reading
    local: bool = False
    """The unit is not in its remote mode, and takes no commands."""
    setpoint_kw: Reading | None = None
    """The setpoint register, where the controller has one that can be read."""
    unknown_because: str | None = None
    """Why the state is UNKNOWN."""


@dataclass(frozen=True, slots=True)
class DeviceHealth:
    problem: str | None
    """Why the last poll failed, or None if the device answered."""
    latency_s: float | None = None


@dataclass(frozen=True, slots=True)
class Snapshot:
    """One poll of the whole plant."""

    signals: Mapping[str, Reading]
    """The configured ones of load, wind, solar, battery, heat and grid (kW; import and discharge
    are positive), breaker (1 is closed) and price (per kWh, before tariffs)."""
    units: Mapping[str, UnitReading]
    devices: Mapping[str, DeviceHealth]


Action = Literal["start", "stop", "setpoint"]


@dataclass(frozen=True, slots=True)
class Command:
    unit: str
    action: Action
    setpoint_kw: float | None = None


@dataclass(frozen=True, slots=True)
class Wanted:
    """What a unit was last told, for controllers that need it repeated."""

    on: bool
    setpoint_kw: float


@dataclass(frozen=True, slots=True)
class WriteResult:
    """`confirmed` was read back. `accepted` was acknowledged by a register that cannot be read
    back, so the unit's state must confirm it. `failed` may or may not have reached the device."""

    command: Command
    outcome: Literal["confirmed", "accepted", "failed"]
    detail: str
    """The registers and words written, or why it failed."""
