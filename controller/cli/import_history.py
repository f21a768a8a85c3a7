"""`chase-ems import`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from adapters.clock import SystemClock
from adapters.files.options import ReadOptions
from config.errors import InputError
from config.loader import load_site
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, progress
from controller.cli.file_options import load_trace, with_file_options

_OUTCOMES = {
    "added": "added",
    "replaced": "replaced an earlier import or an estimate",
    "measured": "left out, since the daemon measured them",
    "empty": "left out, since they have no load",
    "future": "left out, since they are not over yet",
}


@with_file_options
def command(
    file: Annotated[Path, typer.Argument(help="A meter export or trace. Prices are optional.")],
    config: ConfigOption = DEFAULT_CONFIG,
    *,
    files: ReadOptions,
) -> None:
    """Load past meter data as history, so that the forecasts start warm.

    It can be repeated, and never overwrites what the daemon measured.
    """
    from controller.forecasting.forecaster import Forecaster
    from controller.history.importing import import_trace
    from controller.history.store import History

    site_file = load_site(config)
    trace = load_trace(file, site_file, replace(files, keep_unknown=True), print)
    now = SystemClock().now()
    first, last = (
        f"{moment.astimezone(site_file.site.timezone):%Y-%m-%d %H:%M}"
        for moment in (trace.start, trace.end)
    )
    if trace.time_at(1) > now:
        raise InputError(f"{file}: starts at {first}, which is not in the past")
    with History(site_file.storage.state_dir) as history, progress("Importing") as report:
        outcomes = import_trace(history, site_file, trace, now, report)
    print(f"Read {len(trace):,} slots, {first} to {last}, into {history.path}:")
    for outcome, count in outcomes.items():
        print(f"{count:>9,} {_OUTCOMES[outcome]}")
    site = site_file.site
    read_slots = Forecaster(site.timezone, site.slot_minutes).history_slots
    if trace.end + read_slots * trace.slot < now:
        print("They are older than the twelve weeks that the forecasts learn from.")
    else:
        print("A daemon that is running learns from them after a reload.")
