"""A daemon in a process of its own, taken through the soak's plan."""

import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import get_args

import tomli_w

from adapters.files.output import write_atomically
from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.errors import OperationError
from config.schema import SiteConfig
from config.toml import read_toml
from controller.history.store import History
from controller.runtime.state.overrides import Override, editing_requests
from controller.studies import rig
from controller.studies.soak.plan import Step
from controller.studies.soak.verdict import Outcome
from simulators.events import Event, SiteLimit, Violation
from simulators.faults import Fault
from simulators.plant import SimulatedPlant

LOG, PLANT_LOG = "daemon.log", "plant.log"
_STALLED_S = 180.0


class Run:
    def __init__(
        self, config: SiteConfig, trace: Trace, clock: SteppedClock, faults: list[Fault], seed: int
    ) -> None:
        self.outcome = Outcome(faults=len(faults))
        self._config, self._clock = config, clock
        self._folder = config.storage.state_dir
        self._plant = SimulatedPlant(
            config, trace, clock, faults=faults, seed=seed, on_record=self._note
        )

    def through(
        self, steps: Sequence[Step], end: datetime, advance: Callable[[int, int], None]
    ) -> None:
        # So that SIGTERM, like Ctrl-C, leaves no daemon behind.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with self._plant:
            self._go(steps, end, advance)
        self.outcome.breaches = len(self._plant.breaches)

    def _note(self, record: Event | Violation) -> None:
        subject = record.unit if isinstance(record, Violation) else record.subject
        with (self._folder / PLANT_LOG).open("a") as log:
            print(f"{record.at:%Y-%m-%dT%H:%M:%SZ}", subject, record.kind, record.detail, file=log)
        if isinstance(record, Violation) and record.kind not in get_args(SiteLimit):
            self.outcome.violations.append((self._clock.now(), record.unit, record.kind))
        self.outcome.starts += record.kind == "start"
        self.outcome.unpreventable_starts += record.kind == "unpreventable_start"

    def _go(
        self, steps: Sequence[Step], end: datetime, advance: Callable[[int, int], None]
    ) -> None:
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
            self._plant.raise_failure()
            if now != seen:
                seen, seen_s = now, time.monotonic()
            if self._daemon.poll() is not None or time.monotonic() - seen_s > _STALLED_S:
                tail = (self._folder / LOG).read_text(errors="replace")[-2000:]
                raise OperationError(f"the daemon died or stalled at {now}. Its log ends:\n{tail}")
            time.sleep(0.002 if moment - now < timedelta(hours=1) else 0.02)

    def _take(self, step: Step) -> None:
        if step.kind == "kill":
            self._kill(step)
        elif step.kind == "reload":
            self._reload()
        elif step.kind == "round":
            self._make_the_round()
        else:
            name = step.unit
            if step.kind == "visit":
                names = (unit.name for unit in self._config.generators)
                name = next((n for n in names if self._plant.unit(n).state == "running"), name)
                self.outcome.visits += 1
            for fault in step.faults:
                self._plant.inject(replace(fault, target=name))
            if step.override:
                self._override(name, step.override)

    def _kill(self, step: Step) -> None:
        time.sleep(step.delay_s)
        self._daemon.kill()
        self._daemon.wait()
        self.outcome.kills += 1
        self.outcome.resident_mb.clear()
        self._clock.advance(step.down.total_seconds())
        self._launch()

    def _reload(self) -> None:
        """With a change that moves no limit, and is taken back the next time."""
        path = self._folder / rig.SITE_FILE
        document = read_toml(path)
        self.outcome.reloads += 1
        start_cost = self._config.generators[0].start_cost
        document["generators"][0]["start_cost"] = start_cost + self.outcome.reloads % 2
        write_atomically(path, rig.HEADER + tomli_w.dumps(document))
        self._daemon.send_signal(signal.SIGHUP)

    def _override(self, name: str, override: Override) -> None:
        """The plant learns of a restriction after the daemon, and of its end before."""
        self._plant.permit(name)
        with editing_requests(self._config) as requests:
            requests.put(name, [override])
        if override.kind in ("off", "maintenance"):
            self._let_the_daemon_see()
            self._plant.forbid(name, override.kind, override.until)

    def _make_the_round(self) -> None:
        machines = self._config.machines
        with editing_requests(self._config) as requests:
            for machine in machines:
                self._plant.permit(machine.name)
                self._plant.cleared(machine.name)
                requests.clear(f"unit:{machine.name}")
                requests.put(machine.name, [])
        self._let_the_daemon_see()
        for machine in machines:
            # The daemon may have cleared a trip that came meanwhile.
            self._plant.cleared(machine.name)
        pages = int(Path(f"/proc/{self._daemon.pid}/statm").read_text().split()[1])
        self.outcome.resident_mb.append(pages * resource.getpagesize() / 1e6)

    def _let_the_daemon_see(self) -> None:
        """Until it has begun and ended a cycle."""
        self._reach(self._clock.true_time() + timedelta(seconds=2 * self._config.control.sample_s))

    def _is_reported(self, day: date) -> bool:
        with History(self._folder, read_only=True) as history:
            return day in history.reported_days()
