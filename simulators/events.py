"""What the simulated plant records, at true times, whatever a wall clock shows."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Limit = Literal[
    "capacity",
    "min_kw",
    "min_on",
    "min_off",
    "ramp_up",
    "ramp_down",
    "max_starts",
    "flash_wear",
    "forbidden_start",
]
SiteLimit = Literal["import_limit", "export_limit", "output_limit", "heat_dump", "boiler_capacity"]
EventKind = Literal[
    "start",
    "stop",
    "setpoint",
    "refused",
    "running",
    "start_failed",
    "local",
    "remote",
    "key",
    "button",
    "unpreventable_start",
    "fault",
    "fault_over",
]


@dataclass(frozen=True, slots=True)
class Violation:
    """A command that broke a unit's limit or the operator's word, or a slot beyond a site limit."""

    at: datetime
    unit: str
    kind: Limit | SiteLimit
    detail: str


@dataclass(frozen=True, slots=True)
class Event:
    """A command that changed something or was refused, or a thing that happened by itself."""

    at: datetime
    subject: str
    """The unit or device, or "site"."""
    kind: EventKind
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Write:
    """A write request as it came over the wire, whatever became of it."""

    at: datetime
    device: str
    address: int
    words: tuple[int, ...]
