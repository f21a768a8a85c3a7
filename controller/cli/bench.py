"""`chase-ems bench`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from adapters.files.options import ReadOptions
from config.errors import InputError
from config.loader import PAPER_SITE, load_site
from controller.cli.bench_daemon import daemon, show_figures, web
from controller.cli.common import JsonOption, PaperConfigOption, progress
from controller.cli.file_options import load_trace, with_file_options
from controller.studies.benchmarks.figures import Figure

app = typer.Typer(help="Measure speed and memory against their targets.", no_args_is_help=True)

_SYNTHETIC_START = datetime(2025, 1, 1, tzinfo=UTC)


@app.command()
@with_file_options
def scheduling(
    trace_path: Annotated[
        Path | None,
        typer.Argument(metavar="[TRACE]", help="Default: a synthetic year."),
    ] = None,
    config_path: PaperConfigOption = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART",
            help="One of pypsa, perfect, chase, guarded, decision and growth. May be repeated.",
        ),
    ] = None,
    days: Annotated[
        int, typer.Option(min=7, max=365, help="Use fewer days, with time targets in proportion.")
    ] = 365,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Time Perfect Dispatch, chase and guarded.

    All parts together take about ten minutes. With `--config` the parts are pypsa, perfect and
    guarded. The comparison with PyPSA needs the extra `bench`. A missed target is shown, and does
    not change the exit status.
    """
    from controller.studies.benchmarks.scheduling import PAPER_PARTS, PARTS, first_days
    from simulators.synthetic import synthetic_trace

    parts = [name for name in PARTS if config_path is None or name not in PAPER_PARTS]
    chosen = [name.strip() for names in only or parts for name in names.split(",")]
    if unknown := [name for name in chosen if name not in parts]:
        which = "the parts" if config_path is None else "with --config, the parts"
        raise InputError(f"--only {unknown[0]!r}: {which} are {', '.join(parts)}")
    config = load_site(config_path or PAPER_SITE)
    if trace_path is None:
        trace = synthetic_trace(
            config, _SYNTHETIC_START, days * 24 * 60 // config.site.slot_minutes
        )
    else:
        trace = first_days(load_trace(trace_path, config, files), days)
    if config_path is None and len(trace) < 24 * 7:
        raise InputError(f"{trace_path}: covers {len(trace)} hours; the benchmark needs a week")

    figures: list[Figure] = []
    for name in dict.fromkeys(chosen):
        with progress(f"Measuring {name}") as advance:
            figures += PARTS[name](config, trace, advance)
    show_figures(figures, as_json)


app.command()(daemon)
app.command()(web)
