"""What the running daemon shows of itself, to `status` and the status page."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from pydantic_core import to_json

Mode = Literal["starting", "control", "shadow", "safe_state", "handed_over"]
Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True, slots=True)
class SignalStatus:
    value: float | None
    """None unless the reading is good."""
    quality: Literal["good", "stale", "failed"]
    cause: str | None = None


@dataclass(frozen=True, slots=True)
class UnitStatus:
    name: str
    state: str
    """stopped, starting, running, cooling, faulted or unknown."""
    capacity_kw: float
    power_kw: float | None
    heat_kw: float | None
    commanded_on: bool | None
    setpoint_kw: float | None
    since: datetime | None
    """When it last started or stopped."""
    delta: float
    """CHASE's Δ, from −start_cost (stop) to 0 (start)."""
    start_cost: float
    hold: str | None
    """Why it is out of the policy's hands: an override, a lock-out, local mode."""
    locked_out: bool
    reason: str
    kind: Literal["generator", "heater"] = "generator"
    """A heater's capacity and setpoint are heat, and its `power_kw` is zero or negative."""
    booked: tuple[str, ...] = ()
    """Overrides that have not begun yet, in words."""
    pays_above_per_kwh: float | None = None
    """The power price at which it breaks even. A heater pays below it."""


@dataclass(frozen=True, slots=True)
class BatteryStatus:
    name: str
    state: str
    capacity_kwh: float
    level_kwh: float | None
    power_kw: float | None
    """Discharge is positive."""
    setpoint_kw: float | None
    hold: str | None
    locked_out: bool
    reason: str
    booked: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class StoreStatus:
    capacity_kwh: float
    level_kwh: float | None


@dataclass(frozen=True, slots=True)
class PeakStatus:
    """The demand charge that binds now."""

    billed_kw: float
    """The period's highest import so far."""
    held_kw: float | None
    """The import that the plan accepts, and the daemon holds."""


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    name: str
    problem: str | None
    latency_s: float | None


@dataclass(frozen=True, slots=True)
class Alarm:
    key: str
    message: str
    since: datetime
    severity: Severity = "warning"
    """In a status, the worst of its own and its consequences'."""
    cause: str | None = None
    """The key of the alarm from which it follows."""
    consequences: tuple["Alarm", ...] = ()


@dataclass(frozen=True, slots=True)
class OutlookSlot:
    """One coming slot: its forecast, and the output planned for each unit that is to be on."""

    start: datetime
    load_kw: float
    wind_kw: float
    heat_kw: float
    price_per_kwh: float
    price_published: bool
    units_kw: dict[str, float]
    grid_kw: float | None = None
    """Import is positive."""
    export_price_per_kwh: float | None = None
    batteries_kw: dict[str, float] = field(default_factory=dict)
    batteries_kwh: dict[str, float] = field(default_factory=dict)
    store_kwh: float | None = None
    generated_kw: float | None = None
    heat_made_kw: float | None = None
    peak_kw: float | None = None
    """The lowest billed peak that this slot counts for. It and the levels are at the slot's end."""


@dataclass(frozen=True, slots=True)
class Status:
    site: str
    at: datetime
    mode: Mode
    policy: str
    note: str
    """What holds for the whole decision, such as a fallback to CHASE."""
    slot_start: datetime | None
    decided_at: datetime | None
    write_delay_s: float | None
    """Real seconds from the slot's start until its registers were written."""
    price_per_kwh: float | None
    signals: dict[str, SignalStatus]
    units: tuple[UnitStatus, ...]
    devices: tuple[DeviceStatus, ...]
    alarms: tuple[Alarm, ...]
    outlook: tuple[OutlookSlot, ...]
    making_progress: bool = True
    """False once sampling or deciding has stalled."""
    batteries: tuple[BatteryStatus, ...] = ()
    store: StoreStatus | None = None
    peak: PeakStatus | None = None
    output_limit_kw: float | None = None
    """The cap that the grid operator or the power's buyer has set, while there is one."""
    export_price_per_kwh: float | None = None


def json_bytes(document: object) -> bytes:
    """A status or a report for other programs. What is not a finite number is null."""
    return to_json(document, inf_nan_mode="null", fallback=lambda scalar: scalar.item())
