"""A daemon in a process of its own, taken through the soak's plan."""

import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

from adapters.stepped_clock import SteppedClock
from config.errors import OperationError
from config.schema import SiteConfig
from controller.history.store import History
from controller.runtime.state.overrides import editing_requests
from controller.studies import rig
from controller.studies.soak.plan import Step
from controller.studies.soak.verdict import Outcome
from simulators.events import Event, Violation

LOG = "daemon.log"
_STALLED_S = 180.0


class Run:
    def __init__(self, config: SiteConfig, clock: SteppedClock, outcome: Outcome) -> None:
        self._config, self._clock, self.outcome = config, clock, outcome
        self._folder = config.storage.state_dir

    def note(self, record: Event | Violation) -> None:
        if isinstance(record, Violation):
            self.outcome.violations.append((self._clock.now(), record.unit, record.kind))
        self.outcome.starts += record.kind == "start"

    def through(
        self, steps: Sequence[Step], end: datetime, advance: Callable[[int, int], None]
    ) -> None:
        # So that SIGTERM, like Ctrl-C, leaves no daemon behind.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        self._launch()
        try:
            for done, step in enumerate(steps):
                self._reach(step.at)
                self._take(step)
                advance(done, len(steps))
            self._reach(end)
            last_day = (end - timedelta(hours=1)).astimezone(self._config.site.timezone).date()
            give_up_s = time.monotonic() + _STALLED_S
            while not self._is_reported(last_day) and time.monotonic() < give_up_s:
                time.sleep(0.1)
        finally:
            self._daemon.kill()
            self._daemon.wait()

    def _launch(self) -> None:
        arguments = ["run", "--config", str(self._folder / rig.SITE_FILE), "--speed", "inf"]
        arguments.append("--debug")  # A kill may fall between a trim and its `command` line.
        with (self._folder / LOG).open("a") as log:
            self._daemon = subprocess.Popen(
                [sys.executable, "-m", "controller.cli", *arguments], stderr=log
            )
        self._launched_at = self._clock.true_time()

    def _reach(self, moment: datetime) -> None:
        """Wait until the daemon that runs now has moved the clock, at least to `moment`."""
        seen, seen_s = self._clock.true_time(), time.monotonic()
        while (now := self._clock.true_time()) < moment or now == self._launched_at:
            if now != seen:
                seen, seen_s = now, time.monotonic()
            if self._daemon.poll() is not None or time.monotonic() - seen_s > _STALLED_S:
                tail = (self._folder / LOG).read_text(errors="replace")[-2000:]
                raise OperationError(f"the daemon died or stalled at {now}. Its log ends:\n{tail}")
            time.sleep(0.002 if moment - now < timedelta(hours=1) else 0.02)

    def _take(self, step: Step) -> None:
        if step.kind == "kill":
            time.sleep(step.delay_s)
            self._daemon.kill()
            self._daemon.wait()
            self.outcome.kills += 1
            self.outcome.resident_mb.clear()
            self._clock.advance(step.down.total_seconds())
            self._launch()
            return
        with editing_requests(self._config) as requests:
            if step.override is not None:
                requests.overrides[step.unit] = step.override
                return
            for unit in self._config.generators:
                requests.clear(f"unit:{unit.name}")
                requests.put(unit.name, [])
        pages = int(Path(f"/proc/{self._daemon.pid}/statm").read_text().split()[1])
        self.outcome.resident_mb.append(pages * resource.getpagesize() / 1e6)

    def _is_reported(self, day: date) -> bool:
        with History(self._folder, read_only=True) as history:
            return day in history.reported_days()
