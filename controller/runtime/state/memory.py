"""What the daemon needs to carry on after a restart. It is kept apart from the history, so that a
broken database costs no Δ, age or lock-out.

There are two files, to spare the flash: the large plan changes once a slot, the small state often.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import structlog
from pydantic import Field

from config.errors import InputError, OperationError
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, SlotRecord
from controller.runtime.commanding.unit import Unit
from controller.runtime.reading.averages import OpenSlot
from controller.runtime.reading.metering import Metered
from controller.runtime.reading.steady_time import Mark
from controller.runtime.state.identity import earlier_names, places_of
from controller.runtime.state.stored import (
    FORMAT_VERSION,
    Content,
    DamagedFileError,
    Stored,
    StoredFile,
)
from controller.runtime.state.version1 import places_in_version_1, upgraded_state
from controller.runtime.status import Alarm
from controller.scheduling.model import Site
from controller.scheduling.policy import State

LOCKED_OUT = "locked out, as it "

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Plan:
    """A slot's latest decision, with the state in which the slot began."""

    opening: State
    latest: DecisionRecord
    caps_kw: dict[str, float] = field(default_factory=dict)
    """The units that it took to reach less than the site file says."""
    whole_site: Site | None = None
    """The site without those caps."""

    @property
    def site(self) -> Site:
        return self.whole_site or self.latest.site


class SavedPlan(Stored):
    plan: Plan
    closed: SlotRecord | None = None
    """The slot before, in case it never reached the history."""


class SavedState(Stored):
    mark: Mark | None = None
    slot: OpenSlot | None = None
    units: dict[str, Unit] = Field(default_factory=dict)
    slots_doubted_at: datetime | None = None
    missing_since: dict[str, datetime] = Field(default_factory=dict)
    alarms: dict[str, Alarm] = Field(default_factory=dict)
    overrides: dict[str, str] = Field(default_factory=dict)
    """By unit, the override that was last announced."""
    clears: dict[str, str] = Field(default_factory=dict)
    """The operator's requests to clear that have been carried out."""
    services: list[str] = Field(default_factory=list)
    """The same, of services to record."""
    places: dict[str, str] = Field(default_factory=dict)
    """Where each name's machine is on the wire, or last was."""
    metered: Metered = Field(default_factory=Metered)
    output_limit_kw: float | None = None
    """The outside limit as last read, also while it caps nothing."""
    pinned: dict[str, str] = Field(default_factory=dict)
    """The same when an override that states no place was first read."""

    def known_places(self, config: SiteConfig) -> dict[str, str]:
        return self.places or (places_in_version_1(config) if self.units else {})

    def pin(self, names: Collection[str]) -> None:
        self.pinned = {n: at for n, at in (self.places | self.pinned).items() if n in names}

    def carry_over(self, config: SiteConfig) -> dict[str, str]:
        """Give each machine the state that it had, under whatever name. Returns those names.

        One that has left the site file is kept, so that it comes back with its lock-out.
        """
        self.places = self.known_places(config)
        self.pinned = self.places | self.pinned
        earlier, places = earlier_names(config, self.units, self.places), places_of(config)
        current = [machine.name for machine in config.machines]
        gone = {n: u for n, u in self.units.items() if n not in (*earlier.values(), *current)}
        for name in (name for name, unit in gone.items() if unit.on):
            message = f"{name} has left the site file while it was on, and is not stopped"
            _log.warning("unit_removed", message=message)
        kept = {name: Unit(lockout=unit.lockout) for name, unit in gone.items() if unit.lockout}
        self.units = kept | {n: self.units[earlier[n]] if n in earlier else Unit() for n in current}
        if self.slot is not None:
            sums = self.slot.units
            self.slot.units = {name: sums[was] for name, was in earlier.items() if was in sums}
        unplaced = {was: places[n] for n, was in earlier.items() if n in places}
        self.places = unplaced | self.places | places
        return earlier


def state_file(state_dir: Path) -> StoredFile[SavedState]:
    return StoredFile(state_dir / "state.json", SavedState, upgraded_state)


def _salvaged(saved: SavedPlan | None) -> SavedState:
    """In place of a state that is lost: the lock-outs that the last decision knew of."""
    state = SavedState(version=FORMAT_VERSION)
    if saved is not None:
        made = saved.plan.latest
        names = [each.name for each in made.site.units] + [b.name for b in made.site.batteries]
        holds = [each.hold for each in made.state.units] + [b.hold for b in made.state.batteries]
        for name, hold in zip(names, holds, strict=False):
            if hold is not None and hold.why.startswith(LOCKED_OUT):
                state.units[name] = Unit(lockout=hold.why.removeprefix(LOCKED_OUT))
    return state


class Memory:
    """A file that cannot be read or written is a problem to report, and never stops control."""

    def __init__(self, state_dir: Path) -> None:
        self._state_file = state_file(state_dir)
        self._plan_file = StoredFile(state_dir / "plan.json", SavedPlan)
        self._unwritten: dict[Path, str] = {}
        self.losses: list[str] = []
        state = self._read(self._state_file)
        self.saved_plan = self._read(self._plan_file)
        self.state = state or _salvaged(self.saved_plan)
        self.closed = self.saved_plan.closed if self.saved_plan else None

    @property
    def problem(self) -> str | None:
        return next(iter(self._unwritten.values()), None)

    def save_state(self) -> None:
        if self.saved_plan is not None and self._plan_file.path in self._unwritten:
            self._write(self._plan_file, self.saved_plan)
        self._write(self._state_file, self.state)

    def save_plan(self, plan: Plan) -> None:
        self.saved_plan = SavedPlan(version=FORMAT_VERSION, plan=plan, closed=self.closed)
        self._write(self._plan_file, self.saved_plan)

    def _read(self, file: StoredFile[Content]) -> Content | None:
        try:
            return file.read()
        except DamagedFileError as damage:
            try:
                outcome = f"it is kept as {file.set_aside().name}"
            except OSError as error:
                outcome = f"it cannot be moved aside: {error.strerror}"
            self.losses.append(f"{damage}; {outcome}. Check the units' lock-outs")
            return None

    def _write(self, file: StoredFile[Content], content: Content) -> None:
        try:
            file.write(content)
            self._unwritten.pop(file.path, None)
        except (InputError, OperationError, OSError) as error:
            self._unwritten[file.path] = f"a restart would lose the daemon's state: {error}"
