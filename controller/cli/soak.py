"""`chase-ems soak`: a long closed-loop run with random faults, overrides and kills."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from adapters.local_time import day_start
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.errors import InputError, OperationError
from config.examples import Example, chosen_file
from config.loader import PAPER_SITE, parse_site
from config.toml import read_toml
from controller.cli.common import JsonOption, PaperConfigOption, print_json, progress
from controller.studies import rig
from controller.studies.soak.plan import plan
from controller.studies.soak.run import LOG, Run
from controller.studies.soak.verdict import Check, Outcome, verdict
from simulators.faults import random_faults

_FIRST_DAY = date(2026, 1, 1)


def command(
    config_path: PaperConfigOption = None,
    example: Annotated[
        Example | None, typer.Option(help="An example site. The campus has a part of every kind.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=3660, help="Simulated days.")] = 365,
    kills: Annotated[int, typer.Option(min=0, help="Times the daemon gets SIGKILL.")] = 120,
    faults_per_day: Annotated[float, typer.Option(min=0.01, max=100, help="On average.")] = 1.0,
    sample_s: Annotated[
        int | None,
        typer.Option(
            min=1, max=900, help="Seconds between readings. Default: 600, or 300 to hold a peak."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the trace, faults and kills.")] = 1,
    state_dir: Annotated[
        Path | None, typer.Option(help="Keep the history and both sides' logs in this new folder.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run `chase-ems run` against a simulated plant with random faults, and kill it often.

    Fitters turn keys and make test runs, and operators override and reload. It fails if a unit
    starts against their word, a unit's limit is broken, a slot or a report is lost, or the memory
    grows. A site without an export limit is given one, so that there are trims.
    """
    path = chosen_file(config_path, example, PAPER_SITE)
    document = read_toml(path)
    site = parse_site(document, path)
    if not site.generators:
        raise InputError(f"{path}: generators: a soak needs one, since its faults are an engine's")
    start, end = (day_start(_FIRST_DAY + timedelta(days=n), site.site.timezone) for n in (0, days))
    trace = rig.synthetic(site, start - rig.WARM_UP, end + timedelta(days=60), seed)
    if example:
        trace = rig.with_tariffs(site, trace, own_price=False)
    sample_s = sample_s or (300 if site.grid.demand_charges or site.site.slot_minutes < 30 else 600)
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
            beat_s=6 * sample_s,
            control={"sample_s": sample_s},
            grid={"export_limit_kw": limit_kw},
        )
        rig.warm_up(config, trace, start)
        # They end early enough for a clock that was wrong to catch up.
        faults = random_faults(
            config, start, end - timedelta(hours=8), seed, per_day=faults_per_day
        )
        run = Run(config, trace, clock, faults, seed)
        with progress("Soaking") as advance:
            run.through(plan(config, start, end, kills, seed), end, advance)
        checks = verdict(config, start, end, run.outcome, folder / LOG)
    _show(days, run.outcome, checks, as_json=as_json)


def _show(days: int, outcome: Outcome, checks: Sequence[Check], *, as_json: bool) -> None:
    names = ("kills", "faults", "starts", "reloads", "visits", "breaches")
    counts = {name: getattr(outcome, name) for name in names}
    if as_json:
        print_json({"days": days, **counts, "checks": [asdict(check) for check in checks]})
    else:
        print(f"{days} days, " + ", ".join(f"{count} {name}" for name, count in counts.items()))
        for check in checks:
            word = {True: "passed", False: "FAILED", None: "not judged"}[check.passed]
            print(f"{word:<11} {check.name}: {check.found}")
    if any(check.passed is False for check in checks):
        raise OperationError("the soak failed; --state-dir keeps its history and log")
