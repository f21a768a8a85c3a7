"""The thread on which the devices of one connection take turns."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeVar

from adapters.modbus.connection import Connection

T = TypeVar("T")


class Turn(IntEnum):
    """Lower goes first. A silent device holds the line until its time-out, so it comes later."""

    COMMAND = 0
    COMMAND_TO_SILENT = 1
    HEARTBEAT = 2
    READ = 3


@dataclass(eq=False, slots=True)
class _Job:
    turn: Turn
    not_before_s: float
    work: Callable[[], Any]
    future: Future[Any]


class Line:
    def __init__(self, name: str, connection: Connection):
        self.connection = connection
        self._jobs: list[_Job] = []
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name=f"modbus {name}", daemon=True)
        self._thread.start()

    def submit(self, turn: Turn, work: Callable[[], T], delay_s: float = 0.0) -> Future[T]:
        job = _Job(turn, time.monotonic() + delay_s, work, Future())
        with self._changed:
            if self._closing:
                raise RuntimeError("the line is closed")
            self._jobs.append(job)
            self._changed.notify()
        return job.future

    def close(self) -> None:
        """Drop the jobs that have not begun, and close the connection after the one that has."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def join(self) -> None:
        self._thread.join()

    def _serve(self) -> None:
        while job := self._next():
            if not job.future.set_running_or_notify_cancel():
                continue
            try:
                job.future.set_result(job.work())
            except Exception as error:  # noqa: BLE001 - raised again by whoever takes the result
                job.future.set_exception(error)
        self.connection.close()

    def _next(self) -> _Job | None:
        with self._changed:
            while not self._closing:
                now_s = time.monotonic()
                if due := [job for job in self._jobs if job.not_before_s <= now_s]:
                    self._jobs.remove(first := min(due, key=lambda job: job.turn))
                    return first
                self._changed.wait(min((j.not_before_s - now_s for j in self._jobs), default=None))
        return None
