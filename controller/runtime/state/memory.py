"""What the daemon needs to carry on after a restart. It is kept apart from the history, so that a
broken database costs no Δ, age or lock-out.

There are two files, to spare the flash: the large plan changes once a slot, the small state often.
"""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import Field

from config.errors import InputError, OperationError
from controller.history.records import DecisionRecord, SlotRecord
from controller.runtime.commanding.tracking import Track
from controller.runtime.reading.averages import OpenSlot
from controller.runtime.reading.steady_time import Mark
from controller.runtime.state.stored import (
    FORMAT_VERSION,
    Content,
    DamagedFileError,
    Stored,
    StoredFile,
)
from controller.runtime.status import Alarm
from controller.scheduling.policy import State


@dataclass(frozen=True, slots=True)
class Plan:
    """A slot's latest decision, with the state in which the slot began."""

    opening: State
    latest: DecisionRecord


class SavedPlan(Stored):
    plan: Plan
    closed: SlotRecord | None = None
    """The slot before, in case it never reached the history."""


class SavedState(Stored):
    mark: Mark | None = None
    slot: OpenSlot | None = None
    units: dict[str, Track] = Field(default_factory=dict)
    slots_doubted_at: datetime | None = None
    missing_since: dict[str, datetime] = Field(default_factory=dict)
    alarms: dict[str, Alarm] = Field(default_factory=dict)
    overrides: dict[str, str] = Field(default_factory=dict)
    """By unit, the override that was last announced."""
    clears: dict[str, str] = Field(default_factory=dict)
    """The operator's requests to clear that have been carried out."""


def state_file(state_dir: Path) -> StoredFile[SavedState]:
    return StoredFile(state_dir / "state.json", SavedState)


class Memory:
    """A file that cannot be read or written is a problem to report, and never stops control."""

    def __init__(self, state_dir: Path) -> None:
        self._state_file = state_file(state_dir)
        self._plan_file = StoredFile(state_dir / "plan.json", SavedPlan)
        self._unwritten: dict[Path, str] = {}
        self.losses: list[str] = []
        self.state = self._read(self._state_file) or SavedState(version=FORMAT_VERSION)
        self.saved_plan = self._read(self._plan_file)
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
