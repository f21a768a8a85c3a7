"""What the daemon learns from the plant, and what it asks of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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


def combined(readings: Sequence[Reading], formula: Callable[[list[float]], float]) -> Reading:
    """A result is as bad as its worst part."""
    values, cause = [], None
    for reading in readings:
        if isinstance(reading, Failed):
            return reading
        if isinstance(reading, Stale):
            cause = cause or reading.cause
        values.append(reading.value if isinstance(reading, Good) else reading.last_value)
    return Stale(formula(values), cause) if cause else Good(formula(values))


def scaled(reading: Reading, factor: float) -> Reading:
    return reading if factor == 1 else combined([reading], lambda values: values[0] * factor + 0.0)


class RunState(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    COOLING = "cooling"
    FAULTED = "faulted"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class UnitReading:
    """A generator, heater or battery as its controller shows it.

    RUNNING means on load, or for a battery, under our control. Without a fresh state and mode the
    state is UNKNOWN, unless a fault shows. A heater's powers are of heat, and a battery's are
    positive when it discharges.
    """

    state: RunState
    power_kw: Reading
    local: bool = False
    """The unit is not in its remote mode, and takes no commands."""
    setpoint_kw: Reading | None = None
    """The setpoint register, where the controller has one that can be read."""
    unknown_because: str | None = None
    """Why the state is UNKNOWN."""
    requested: bool | None = None
    """Whether a start stands in the controller. None if that cannot be read."""
    level_kwh: Reading | None = None
    """A battery's usable energy."""
    harmless_alarms: float | None = None
    """Of a controller that only counts its alarms, how many are known to be no trip."""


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
    are positive), breaker (1 is closed), price (per kWh, before tariffs), store (kWh) and
    output_limit (kW; the full output of the generators and batteries while there is no cap)."""
    units: Mapping[str, UnitReading]
    devices: Mapping[str, DeviceHealth]
    degraded: Mapping[str, str] = field(default_factory=dict)
    """Signals that are good, but rest on fewer sensors than they should, and why."""


Action = Literal["start", "stop", "setpoint", "withdraw"]


@dataclass(frozen=True, slots=True)
class Command:
    """`withdraw` takes back a standing start, and cannot stop a run that was begun at the panel."""

    unit: str
    action: Action
    setpoint_kw: float | None = None
    repeat: bool = False
    """It only keeps an earlier command alive, so it must not start a unit that has stopped."""


@dataclass(frozen=True, slots=True)
class WriteResult:
    """`confirmed` was read back. `accepted` was acknowledged by a register that cannot be read
    back, so the unit's state must confirm it. `failed` may or may not have reached the device.
    `pending` has not finished, and gets its result later."""

    command: Command
    outcome: Literal["confirmed", "accepted", "failed", "pending"]
    detail: str
    """The registers and words written, or why it failed."""
    held_kw: float | None = None
    """What the device kept, if it clamped a setpoint."""
