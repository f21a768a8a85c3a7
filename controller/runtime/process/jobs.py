"""Slow work, which APScheduler's threads keep away from the control loop.

APScheduler's own timer reads the wall clock, and sleeps through a jump back. So its triggers are
asked with the daemon's time instead, which also makes them work on a fast clock.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

_log = structlog.get_logger(__name__)
_LONGEST_PERIOD = timedelta(days=1)


@dataclass(slots=True)
class _Job:
    name: str
    work: Callable[[datetime], None]
    trigger: CronTrigger
    due: datetime | None = None
    busy: threading.Lock = field(default_factory=threading.Lock)
    problem: str | None = None


class Jobs:
    """Jobs that are `in_step` are done by the caller, and take none of a stepped clock's time."""

    def __init__(self, *, in_step: bool) -> None:
        self._in_step = in_step
        self._jobs: list[_Job] = []
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(3)},
            job_defaults={"misfire_grace_time": None},
        )

    def __enter__(self) -> Self:
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.wait()
        self._scheduler.shutdown()

    @property
    def problems(self) -> dict[str, str | None]:
        return {f"job:{job.name}": job.problem for job in self._jobs}

    def add(self, name: str, work: Callable[[datetime], None], crontab: str) -> None:
        """Run `work` at once, and then by the crontab in UTC, but never twice at a time."""
        self._jobs.append(_Job(name, work, CronTrigger.from_crontab(crontab, UTC)))

    def start_due(self, now: datetime) -> None:
        for job in self._jobs:
            waiting = job.due is not None and timedelta() < job.due - now <= _LONGEST_PERIOD
            if waiting or not job.busy.acquire(blocking=False):
                continue
            job.due = job.trigger.get_next_fire_time(None, now + timedelta(seconds=1))
            if self._in_step:
                _run(job, now)
            else:
                self._scheduler.add_job(_run, args=(job, now), name=job.name)

    def wait(self) -> None:
        for job in self._jobs:
            with job.busy:
                pass


def _run(job: _Job, now: datetime) -> None:
    try:
        job.work(now)
        job.problem = None
    except Exception as error:  # noqa: BLE001 - logged and raised as an alarm; control goes on
        _log.exception("job_failed", job=job.name)
        job.problem = f"the {job.name} job failed: {error}"
    finally:
        job.busy.release()
