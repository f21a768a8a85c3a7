"""`chase-ems export`."""

from pathlib import Path
from typing import Annotated

import typer

from config.errors import InputError
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, FromOption, ToOption, progress, tell


def command(
    output: Annotated[Path, typer.Argument(metavar="OUT.csv", help="The trace to write.")],
    config: ConfigOption = DEFAULT_CONFIG,
    start: FromOption = None,
    end: ToOption = None,
    estimates: Annotated[
        bool,
        typer.Option("--estimates", help="Write the daemon's estimates where it had no readings."),
    ] = False,
) -> None:
    """Write the site's history as a trace, which `backtest` and `study` read.

    Solar power, and a battery that is only metered, count as wind. Unknown values are left empty.
    """
    import numpy as np

    from adapters.files.output import check_output
    from adapters.files.traces import write_trace
    from adapters.local_time import parse_time
    from controller.cli.operators import load_running_site
    from controller.history.exporting import history_trace
    from controller.history.store import History

    if output.suffix.lower() in (".toml", ".xlsx", ".xls", ".json", ".sqlite"):
        raise InputError(f"{output}: the export is CSV; give a name that ends in .csv")
    site_file = load_running_site(config)
    zone, minutes = site_file.site.timezone, site_file.site.slot_minutes
    since = None if start is None else parse_time(start, zone, "--from")
    until = None if end is None else parse_time(end, zone, "--to")
    if since and until and until <= since:
        raise InputError(f"--to {end} is not after --from {start}")
    with History(site_file.storage.state_dir, read_only=True) as history:
        check_output(output, inputs=[config, *history.path.parent.glob("*.json"), history.path])
        with progress("Exporting") as report:
            trace = history_trace(
                history, minutes, since, until, estimates=estimates, progress=report
            )
    write_trace(output, trace)
    first, last = (
        f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" for moment in (trace.start, trace.end)
    )
    tell(f"Wrote {len(trace):,} slots, {first} to {last}, to {output}.")
    columns = [column for column in vars(trace).values() if isinstance(column, np.ndarray)]
    if gaps := int(np.isnan(columns).any(axis=0).sum()):
        hint = "" if estimates else ", or export with --estimates"
        tell(f"note: values are missing in {gaps:,} of them; backtest with --gaps fill{hint}")
