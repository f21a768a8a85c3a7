"""The one interface that the daemon, the backtest and the reports use to get decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np

from controller.scheduling.model import Inputs, Schedule, Site

LONG_AGO_SLOTS = 1_000_000

Plan = tuple[tuple[tuple[bool, float], ...], ...]
"""On or off, and the output in kW, by slot and unit."""


class HoldKind(StrEnum):
    OUT = "out"
    """Off at once, whatever its limits: tripped, locked out or stopped by force."""
    RETIRE = "retire"
    """Off as soon as its limits allow."""
    RUN = "run"
    """On as soon as its limits allow, at the policy's output."""
    SETPOINT = "setpoint"
    """On and aiming at `output_kw`, within its limits."""
    EXTERNAL = "external"
    """Not ours to command. It stays on or off as it is, and makes `output_kw`."""


@dataclass(frozen=True, slots=True)
class Hold:
    """What takes a unit out of the policy's hands, for as far as the policy looks."""

    kind: HoldKind
    why: str
    output_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class UnitState:
    """A unit at the end of the last slot. By default it is off and free to start."""

    on: bool = False
    output_kw: float = 0.0
    age_slots: int = LONG_AGO_SLOTS
    """Whole slots for which it has been on, or off."""
    delta: float | None = None
    """CHASE's running sum Δ. None is its first value, −β."""
    wanted: bool = False
    hold: Hold | None = None


@dataclass(frozen=True, slots=True)
class Account:
    """How `guarded` stands against the CHASE that it runs in the shadow."""

    shadow: tuple[UnitState, ...]
    """The units as CHASE would have them."""
    balance: float = 0.0
    """CHASE's cost and the tolerance on it, less the real cost, up to a cap."""
    fallback_slots: int | None = None
    """Slots since it fell back to CHASE. None while it follows MPC."""


@dataclass(frozen=True, slots=True)
class State:
    """All that a policy remembers, as plain data that is stored across restarts."""

    units: tuple[UnitState, ...]
    plan: Plan = ()
    """What `fhc` has still to carry out."""
    account: Account | None = None
    """None opens a new one, with the shadow's units as the real ones are."""

    @classmethod
    def initial(cls, site: Site) -> "State":
        return cls((UnitState(),) * len(site.units))


@dataclass(frozen=True, slots=True)
class UnitDecision:
    on: bool
    output_kw: float
    reason: str
    """Why, in words and numbers."""
    wanted: bool = False
    delta: float | None = None
    """Δ with this slot's forecast added."""


@dataclass(frozen=True, slots=True)
class Decision:
    """What to do in one slot, as plain data that is stored."""

    units: tuple[UnitDecision, ...]
    note: str = ""
    """What holds for the whole decision, such as a fallback to CHASE."""
    solver_failed: bool = False
    plan: Plan = ()
    """What `fhc` has still to carry out after this slot."""
    shadow: tuple[UnitDecision, ...] = ()
    """Under `guarded`, what CHASE decided in the shadow."""


def one_slot(units: Sequence[UnitDecision]) -> Schedule:
    """Those units' decisions as a schedule."""
    on, output_kw = [unit.on for unit in units], [unit.output_kw for unit in units]
    return Schedule(np.array([on], dtype=bool), np.array([output_kw], dtype=float))


@dataclass(frozen=True, slots=True)
class PolicySettings:
    name: str = "chase"
    lookahead_slots: int = 24
    tolerance: float = 0.02
    solver_time_limit_s: float = 5.0


class Policy(Protocol):
    """Keeps nothing between calls, so a slot may be decided again when a unit drops out."""

    def decide(self, state: State, forecast: Inputs) -> Decision:
        """Decide the first slot of `forecast`, whose other slots are the look-ahead."""

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        """The state after that slot was carried out. `measured` is one slot long."""

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        """What it expects to do over the whole forecast, for people to look at."""
