"""The one interface that the daemon, the backtest and the reports use to get decisions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from controller.scheduling.model import Inputs, Schedule, Site

LONG_AGO_SLOTS = 1_000_000

Plan = tuple[tuple[tuple[bool, float], ...], ...]
"""On or off, and the output in kW, by slot and unit."""
PlantPlan = tuple[tuple[tuple[float, ...], float | None], ...]
"""By slot, each battery's power, and the import that is accepted."""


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
    """What takes a unit or a battery out of the policy's hands.

    A battery is idle under OUT and RETIRE, and keeps to `output_kw` under SETPOINT and EXTERNAL.
    """

    kind: HoldKind
    why: str
    output_kw: float = 0.0
    start_slot: int = 0
    """Counted from the slot that is to be decided."""
    end_slot: int | None = None
    """The first slot that is free again. None is for as far as the policy looks."""

    @property
    def runs(self) -> bool:
        return self.kind in (HoldKind.RUN, HoldKind.SETPOINT)

    def covers(self, slot: int) -> bool:
        return self.start_slot <= slot and (self.end_slot is None or slot < self.end_slot)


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
    """The one in force."""
    starts_today: int = 0
    """On the state's `day`."""
    run_hours: float = 0.0
    booked: tuple[Hold, ...] = ()
    """Those that come into force later, in order of time. `with_holds` sorts them out."""
    role: int | None = None
    """The identical unit whose place in CHASE's stack it has taken, by index. None is its own."""


@dataclass(frozen=True, slots=True)
class BatteryState:
    level_kwh: float = 0.0
    hold: Hold | None = None
    booked: tuple[Hold, ...] = ()


Holdable = TypeVar("Holdable", UnitState, BatteryState)


def with_holds(state: Holdable, holds: Sequence[Hold]) -> Holdable:
    """The state with those holds in place of its own. Where they overlap, the first counts."""
    edges: set[int] = {
        max(at, 0) for hold in holds for at in (hold.start_slot, hold.end_slot) if at is not None
    }
    spells: list[Hold] = []
    last = None
    for first, end in pairwise([*sorted(edges), None]):
        assert first is not None
        hold = next((hold for hold in holds if hold.covers(first)), None)
        if hold is not None:
            since = spells.pop().start_slot if hold is last else first
            spells.append(replace(hold, start_slot=since, end_slot=end))
        last = hold
    now = spells.pop(0) if spells and spells[0].start_slot == 0 else None
    return replace(state, hold=now, booked=tuple(spells))


@dataclass(frozen=True, slots=True)
class Peak:
    """Where one demand charge stands."""

    kw: float = 0.0
    """The highest import of the period so far, which is paid for."""
    period: int | None = None
    """As in `Inputs.period`. None is the period of the next slot."""


@dataclass(frozen=True, slots=True)
class Account:
    """How `guarded` stands against the CHASE that it runs in the shadow."""

    shadow: tuple[UnitState, ...]
    """The units as CHASE would have them."""
    balance: float = 0.0
    """CHASE's cost and the tolerance on it, less the real cost, up to a cap."""
    fallback_slots: int | None = None
    """Slots since it fell back to CHASE. None while it follows MPC."""
    shadow_store_kwh: float | None = None
    """The stores and peaks as CHASE would have them. By default they are as the real ones."""
    shadow_batteries: tuple[BatteryState, ...] = ()
    shadow_peaks: tuple[Peak, ...] = ()
    allowance: float = 0.0
    """What it can be worth that those differ from the real ones. It widens the overdraft."""


@dataclass(frozen=True, slots=True)
class State:
    """All that a policy remembers, as plain data that is stored across restarts."""

    units: tuple[UnitState, ...]
    plan: Plan = ()
    """What `fhc` has still to carry out."""
    account: Account | None = None
    """None opens a new one, with the shadow's units as the real ones are."""
    store_kwh: float = 0.0
    batteries: tuple[BatteryState, ...] = ()
    peaks: tuple[Peak, ...] = ()
    """By demand charge."""
    day: int | None = None
    """As in `Inputs.day`, the day of `starts_today`. None is the day of the next slot."""
    plant_plan: PlantPlan = ()
    """It goes with `plan`, where the site has batteries or demand charges."""

    def batteries_of(self, site: Site) -> tuple[BatteryState, ...]:
        """A state that does not know of the site's batteries has them empty."""
        known = len(self.batteries) == len(site.batteries)
        return self.batteries if known else (BatteryState(),) * len(site.batteries)

    @classmethod
    def initial(cls, site: Site) -> "State":
        return cls(
            (UnitState(),) * len(site.units),
            store_kwh=site.store.initial_kwh if site.store else 0.0,
            batteries=tuple(BatteryState(battery.initial_kwh) for battery in site.batteries),
            peaks=(Peak(),) * len(site.demand_charges),
        )


@dataclass(frozen=True, slots=True)
class UnitDecision:
    on: bool
    output_kw: float
    reason: str
    """Why, in words and numbers."""
    wanted: bool = False
    delta: float | None = None
    """Δ with this slot's forecast added."""
    pays_above_per_kwh: float | None = None
    """The power price above which it pays at full load, with the heat that can be used.

    An electric heater pays below it.
    """
    detail: str = ""
    """The reason in the algorithm's terms."""


@dataclass(frozen=True, slots=True)
class BatteryDecision:
    power_kw: float
    """Discharge is positive."""
    reason: str = ""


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
    batteries: tuple[BatteryDecision, ...] = ()
    peak_kw: float | None = None
    """The import that the plan accepts in this slot. None where no demand charge counts it."""
    shadow_batteries: tuple[BatteryDecision, ...] = ()
    shadow_peak_kw: float | None = None
    dearest_per_kwh: float = 0.0
    """Under `guarded`, the largest price in view, of either sign, at which stores are valued."""
    plant_plan: PlantPlan = ()

    def schedule(self) -> Schedule:
        return one_slot(self.units, self.batteries)


def one_slot(units: Sequence[UnitDecision], batteries: Sequence[BatteryDecision] = ()) -> Schedule:
    """Those decisions as a schedule."""
    on, output_kw = [unit.on for unit in units], [unit.output_kw for unit in units]
    battery_kw = np.array([[battery.power_kw for battery in batteries]]) if batteries else None
    return Schedule(np.array([on], dtype=bool), np.array([output_kw], dtype=float), battery_kw)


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
