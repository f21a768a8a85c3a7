"""A unit's command state: what it shows, what we last wrote, and what follows from the two.

Generators, heaters and batteries are all units here. A battery is on while it follows us.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from adapters.modbus.readings import Action, Command, RunState
from controller.history.records import CommandKind

ACTIVE = (RunState.STARTING, RunState.RUNNING)


class Phase(StrEnum):
    UNSEEN = "unseen"
    RESTING = "resting"
    STARTING = "starting"
    """We have asked it to start, and it is not on load yet."""
    CANCELLING = "cancelling"
    """We are taking back a start that never came on load."""
    RUNNING = "running"
    """Our start brought it on load."""
    UNASKED = "unasked"
    """It runs, and we did not start it."""
    STOPPING = "stopping"


class Request(StrEnum):
    """What its controller holds of our start."""

    NONE = "none"
    START = "start"
    WITHDRAWING = "withdrawing"
    """We have tried to take it back, and it may still stand."""
    UNKNOWN = "unknown"
    """It cannot be read, and may hold one of which we have no record."""


@dataclass(frozen=True, slots=True)
class Shown:
    """The last that its controller showed. A lost poll changes only `fresh` and the power."""

    state: RunState = RunState.UNKNOWN
    local: bool = False
    requested: bool | None = None
    power_kw: float | None = None
    at: datetime | None = None
    fresh: bool = False
    before_restart: bool = False
    harmless_alarms: float | None = None


@dataclass(frozen=True, slots=True)
class Written:
    """What we last wrote. A start counts from before it is sent, and a stop once it is answered."""

    request: Request = Request.NONE
    acknowledged: bool = False
    """Its controller took the last start."""
    switched_at: datetime | None = None
    setpoint_kw: float = 0.0
    """Ours, or the one that we found and carry on from."""
    kind: CommandKind = "schedule"
    """What the setpoint was for."""
    sure: bool = False
    """Its register holds that setpoint, or else `clamped_kw`."""
    clamped_kw: float | None = None
    setpoint_at: datetime | None = None
    repeated_at: datetime | None = None
    awaited: tuple[Action, ...] = ()


@dataclass(frozen=True, slots=True)
class Refusals:
    """Writes that failed in a row."""

    count: int
    action: Action
    problem: str
    pause_until: datetime | None = None
    """Set from the third on."""
    of_repeat: bool = False


@dataclass(frozen=True, slots=True)
class Replaced:
    """The range of the setpoints that were in force less than a slot ago, but are no longer."""

    low_kw: float
    high_kw: float
    at: datetime


@dataclass(frozen=True, slots=True)
class Ramp:
    base_kw: float = 0.0
    """The setpoint at the end of the last slot, from which the ramps count."""
    unsure: bool = False
    """`base_kw` was taken from the unit within this slot, and may be after a step of ours."""
    replaced: Replaced | None = None


@dataclass(frozen=True, slots=True)
class Shortfall:
    """It stays at that power, well short of its setpoint."""

    power_kw: float
    sign: float
    """Negative for a battery that was to charge."""
    since: datetime
    """Once it is stuck, the last time that it showed so."""
    stuck: bool = False


@dataclass(frozen=True, slots=True)
class Use:
    run_hours: float = 0.0
    day: int = 0
    """The ordinal of the site's day on which `starts` were counted."""
    starts: int = 0


@dataclass(frozen=True, slots=True)
class Unit:
    """Stored across restarts."""

    phase: Phase = Phase.UNSEEN
    since: datetime | None = None
    """When it last started or stopped, or else when we first saw it so."""
    asked_at: datetime | None = None
    """When we asked for the start or stop that is under way."""
    owed_run: bool = False
    """Its minimum run holds: we started it, or cannot tell who did."""
    held_at: datetime | None = None
    """When it was last seen under our command. None if it has been in local mode since."""
    shown: Shown = field(default_factory=Shown)
    written: Written = field(default_factory=Written)
    ramp: Ramp = field(default_factory=Ramp)
    use: Use = field(default_factory=Use)
    refusals: Refusals | None = None
    shortfall: Shortfall | None = None
    failed_starts: int = 0
    failed_stops: int = 0
    retry_at: datetime | None = None
    lockout: str | None = None
    trimmed_off: bool = False
    """The export trim stopped it, for the rest of this slot."""

    @property
    def on(self) -> bool:
        return self.phase in (Phase.STARTING, Phase.RUNNING, Phase.UNASKED)

    @property
    def setpoint_kw(self) -> float:
        return self.written.setpoint_kw if self.on else 0.0

    @property
    def told_to_run(self) -> bool | None:
        """False while it is on its way to rest, and None if no word of ours bears on it."""
        if self.shown.state is RunState.COOLING or self.phase in (Phase.STOPPING, Phase.CANCELLING):
            return False
        return True if self.written.request is Request.START else None

    @property
    def stuck_kw(self) -> float | None:
        """The most that it reaches, which is never quite zero, so that it has a direction."""
        if (short := self.shortfall) is None or not short.stuck:
            return None
        return short.sign * max(short.sign * short.power_kw, 1e-3)

    @property
    def is_read_since_switch(self) -> bool:
        read_at, switched_at = self.shown.at, self.written.switched_at
        return read_at is not None and (switched_at is None or read_at > switched_at)

    def age(self, now: datetime) -> timedelta:
        changing = self.phase in (Phase.STARTING, Phase.STOPPING)
        return now - ((self.asked_at if changing else self.since) or now)

    def starts_on(self, day: int) -> int:
        return self.use.starts if self.use.day == day else 0

    def is_paused(self, now: datetime) -> bool:
        until = self.refusals.pause_until if self.refusals else None
        return until is not None and now < until


class Control(StrEnum):
    """How far the plant is ours to command."""

    COMMANDING = "commanding"
    BREAKER_UNKNOWN = "breaker_unknown"
    ISLAND = "island"
    SHADOW = "shadow"


class Bar(StrEnum):
    """The operator's word that a unit is not to start."""

    MAINTENANCE = "maintenance"
    OFF = "off"


@dataclass(frozen=True, slots=True)
class Target:
    """What a unit should be doing now."""

    on: bool
    setpoint_kw: float
    kind: CommandKind
    reason: str
    forced: bool = False
    """A stop that no limit delays."""

    def held(self, on: bool, setpoint_kw: float, why: str) -> "Target":
        return replace(
            self, on=on, setpoint_kw=setpoint_kw, reason=f"{why}. Planned: {self.reason}"
        )


@dataclass(frozen=True, slots=True)
class Wanted:
    """What we want. With no target, the unit is to stay as it is."""

    target: Target | None
    bar: Bar | None
    control: Control


@dataclass(frozen=True, slots=True)
class Step:
    unit: Unit
    writes: tuple[Command, ...] = ()
    started: bool = False
    notice: str | None = None
    """Something that the operator should hear of, and that calls for a new plan."""


def within(span: timedelta, then: datetime | None, now: datetime) -> bool:
    return then is not None and timedelta() <= now - then <= span
