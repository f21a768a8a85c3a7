"""`chase-ems soak`: a long closed-loop run with random faults, overrides and kills."""

import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from adapters.local_time import day_start
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.errors import InputError, OperationError
from config.loader import PAPER_SITE, parse_site
from config.schema import SiteConfig
from config.toml import read_toml
from controller.cli import rig
from controller.cli.common import JsonOption, PaperConfigOption, print_json, progress
from controller.history.store import History
from controller.runtime.state.overrides import editing_requests
from controller.studies.soak import Check, Outcome, Step, plan, verdict
from simulators.events import Event, Violation
from simulators.faults import random_faults
from simulators.plant import SimulatedPlant

_FIRST_DAY = date(2026, 1, 1)
_STALLED_S = 180.0
_LOG = "daemon.log"


def command(
    config_path: PaperConfigOption = None,
    days: Annotated[int, typer.Option(min=1, max=3660, help="Simulated days.")] = 365,
    kills: Annotated[int, typer.Option(min=0, help="Times the daemon gets SIGKILL.")] = 120,
    faults_per_day: Annotated[float, typer.Option(min=0.01, max=100, help="On average.")] = 1.0,
    seed: Annotated[int, typer.Option(help="Seed of the trace, faults and kills.")] = 1,
    state_dir: Annotated[
        Path | None, typer.Option(help="Keep the history and the log in this new folder.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run `chase-ems run` against a simulated plant with random faults, and kill it often.

    It fails if a limit is broken, a slot or a report is lost, or the memory grows. A site without
    an export limit is given one, so that there are trims.
    """
    document = read_toml(config_path or PAPER_SITE)
    site = parse_site(document, config_path or PAPER_SITE)
    start, end = (day_start(_FIRST_DAY + timedelta(days=n), site.site.timezone) for n in (0, days))
    trace = rig.synthetic(site, start - rig.WARM_UP, end + timedelta(days=60), seed)
    limit_kw = site.grid.export_limit_kw
    if isinstance(limit_kw, str):
        limit_kw = sum(unit.capacity_kw for unit in site.generators) / 10
    with ExitStack() as stack:
        folder = state_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"--state-dir: {folder} is not empty")
        clock = SteppedClock(start, path=folder / CLOCK_FILE)
        config = rig.write_simulated_site(
            document,
            folder,
            rig.part(trace, start, trace.end),
            timeout_s=0.3,
            control={"sample_s": 300},
            grid={"export_limit_kw": limit_kw},
        )
        rig.warm_up(config, trace, start)
        # They end early enough for a clock that was wrong to catch up.
        faults = random_faults(
            config, start, end - timedelta(hours=8), seed, per_day=faults_per_day
        )
        run = _Run(config, clock, Outcome(faults=len(faults)))
        with (
            SimulatedPlant(config, trace, clock, faults=faults, seed=seed, on_record=run.note),
            progress("Soaking") as advance,
        ):
            run.through(plan(config, start, end, kills, seed), end, advance)
        checks = verdict(config, start, end, run.outcome, folder / _LOG)
    _show(days, run.outcome, checks, as_json=as_json)


class _Run:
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
        with (self._folder / _LOG).open("a") as log:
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
                tail = (self._folder / _LOG).read_text(errors="replace")[-2000:]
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
        with editing_requests(self._folder) as requests:
            if step.override is not None:
                requests.overrides[step.unit] = step.override
                return
            for unit in self._config.generators:
                requests.clear(f"unit:{unit.name}")
                requests.drop_override(unit)
        pages = int(Path(f"/proc/{self._daemon.pid}/statm").read_text().split()[1])
        self.outcome.resident_mb.append(pages * resource.getpagesize() / 1e6)

    def _is_reported(self, day: date) -> bool:
        with History(self._folder, read_only=True) as history:
            return day in history.reported_days()


def _show(days: int, outcome: Outcome, checks: Sequence[Check], *, as_json: bool) -> None:
    counts = {name: getattr(outcome, name) for name in ("kills", "faults", "starts")}
    if as_json:
        print_json({"days": days, **counts, "checks": [asdict(check) for check in checks]})
    else:
        print(f"{days} days, " + ", ".join(f"{count} {name}" for name, count in counts.items()))
        for check in checks:
            word = {True: "passed", False: "FAILED", None: "not judged"}[check.passed]
            print(f"{word:<11} {check.name}: {check.found}")
    if any(check.passed is False for check in checks):
        raise OperationError("the soak failed; --state-dir keeps its history and log")
