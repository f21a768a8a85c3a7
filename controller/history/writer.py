"""Writing the history from a thread of its own, so that no fault of the disk reaches control."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, tzinfo
from pathlib import Path
from typing import Any, Self

import structlog

from config.errors import OperationError
from controller.history import database, salvage
from controller.history.records import Record, Sample
from controller.history.store import History

MAX_BACKLOG = 5000
RETRY_S = 30.0
HUNG_AFTER_S = 300.0
_LONGEST_WAIT_S = 30.0
_VERIFY_EVERY_S = 86_400.0

_Task = Callable[[History], object]
_log = structlog.get_logger()


class HistoryWriter:
    """Holds what it is given until `flush`, then stores it in order. No call raises."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._changed = threading.Condition()
        self._backlog: deque[Record | _Task] = deque()
        self._asked, self._served = 1, 0  # the first round opens the file
        self._closing = False
        self._dropped = 0
        self._fault: str | None = None
        self._hung_at_s = math.inf
        self._loss: str | None = None
        self._loss_seen = False
        self._history: History | None = None
        self._inode = 0
        self._verify_at_s = 0.0
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def problem(self) -> str | None:
        """A fault, while it lasts. A loss that is over shows until the next flush after this."""
        with self._changed:
            fault = self._present_fault()
            self._loss_seen = fault is None
            return fault or self._loss

    def add(self, *records: Record) -> None:
        self._queue(records)

    def save_report(self, day: date, document: Mapping[str, Any]) -> None:
        self._queue([lambda history: history.save_report(day, document)])

    def prune_samples(self, before: datetime) -> None:
        self._queue([lambda history: history.prune_samples(before)])

    def set_aside_after(self, moment: datetime, zone: tzinfo = UTC) -> None:
        self._queue([lambda history: history.set_aside_after(moment, zone)])

    def flush(self, *, wait: bool = False) -> bool:
        """Store the backlog. With `wait`, up to 30 s, returns whether it has reached the disk."""
        with self._changed:
            self._asked += 1
            asked = self._asked
            self._changed.notify_all()
            served = self._changed.wait_for(
                lambda: self._served >= asked or self._closing, _LONGEST_WAIT_S if wait else 0
            )
            return served and self._fault is None

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_LONGEST_WAIT_S)

    def _present_fault(self) -> str | None:
        if time.monotonic() > self._hung_at_s:
            return f"the history cannot be written: the disk of {self._state_dir} does not answer"
        return self._fault

    def _queue(self, entries: Sequence[Record | _Task]) -> None:
        with self._changed:
            self._backlog.extend(entries)
            if len(self._backlog) <= MAX_BACKLOG:
                return
            if self._present_fault():
                self._shed()
            else:
                self.flush()

    def _shed(self) -> None:
        """Make room for a tenth more: the oldest samples go first, then the oldest of the rest."""
        excess = len(self._backlog) - MAX_BACKLOG * 9 // 10
        by_worth = sorted((not isinstance(e, Sample), i) for i, e in enumerate(self._backlog))
        dropped = {i for _, i in by_worth[:excess]}
        self._backlog = deque(e for i, e in enumerate(self._backlog) if i not in dropped)
        self._dropped += excess

    def _run(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._asked > self._served or self._closing,
                    RETRY_S if self._fault else None,
                )
                asked, closing = self._asked, self._closing
                batch, self._backlog = self._backlog, deque()
                self._hung_at_s = time.monotonic() + HUNG_AFTER_S
                if self._loss_seen:
                    self._loss = None
            fault = self._attempt(batch)
            with self._changed:
                self._backlog = batch + self._backlog
                self._fault, self._served, self._hung_at_s = fault, asked, math.inf
                if fault and len(self._backlog) > MAX_BACKLOG:
                    self._shed()
                if self._dropped and not fault:
                    self._note_loss(f"{self._dropped} records, samples first, could not be kept")
                    self._dropped = 0
                self._changed.notify_all()
        self._disconnect()
        if self._backlog:
            _log.error("history_not_stored", records=len(self._backlog), problem=self._fault)

    def _attempt(self, batch: deque[Record | _Task]) -> str | None:
        """Store the batch, leaving in it what could not be stored. Returns the fault, if any."""
        try:
            with database.explained(self._state_dir):
                try:
                    self._store(batch)
                except database.DamagedHistory as damage:
                    _log.error("history_damaged", problem=str(damage))
                    # First, since closing would fold the log into the damaged file.
                    salvage.move_aside(self._state_dir)
                    self._disconnect()
                    self._store(batch)
        except Exception as error:  # noqa: BLE001 - the thread outlives anything, and says so
            if not isinstance(error, OperationError) and self._fault is None:
                _log.exception("history_failed")
            self._disconnect()
            return f"the history cannot be written: {error}"
        return None

    def _store(self, batch: deque[Record | _Task]) -> None:
        history = self._connect()
        singly = False
        while batch:
            records = _leading_records(batch, 1 if singly else len(batch))
            try:
                if callable(task := batch[0]):
                    task(history)
                else:
                    history.add(records)
            except OperationError:
                raise
            except Exception as error:  # noqa: BLE001 - one bad record must not block the rest
                if len(records) > 1:
                    singly = True
                    continue
                _log.exception("history_record_refused")
                self._note_loss(f"a record could not be stored in the history: {error}")
            for _ in range(len(records) or 1):
                batch.popleft()

    def _connect(self) -> History:
        path = self._state_dir / database.DATABASE
        if not path.exists() or path.stat().st_ino != self._inode:
            self._disconnect()  # Writes to a deleted or replaced file would succeed, and be lost.
        if path.exists() and time.monotonic() >= self._verify_at_s:
            database.verify(path)
            self._verify_at_s = time.monotonic() + _VERIFY_EVERY_S
        if self._history is None:
            if outcome := salvage.salvage(self._state_dir):
                self._note_loss(outcome)
            self._history = History(self._state_dir)
            self._inode = path.stat().st_ino
        return self._history

    def _disconnect(self) -> None:
        if self._history is not None:
            self._history.close()
            self._history = None

    def _note_loss(self, message: str) -> None:
        with self._changed:
            self._loss, self._loss_seen = message, False


def _leading_records(batch: deque[Record | _Task], most: int) -> list[Record]:
    records: list[Record] = []
    for entry in batch:
        if callable(entry) or len(records) == most:
            break
        records.append(entry)
    return records
