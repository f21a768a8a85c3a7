"""`chase-ems bench`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from adapters.files.options import ReadOptions
from config.errors import InputError
from config.loader import PAPER_SITE, load_site
from controller.cli.bench_daemon import daemon, show_figures, web
from controller.cli.common import JsonOption, progress
from controller.cli.file_options import load_trace, with_file_options
from controller.studies.benchmarks.figures import Figure

app = typer.Typer(help="Measure speed and memory against their targets.", no_args_is_help=True)

_SYNTHETIC_START = datetime(2025, 1, 1, tzinfo=UTC)


@app.command()
@with_file_options
def scheduling(
    trace_path: Annotated[
        Path | None,
        typer.Argument(metavar="[TRACE]", help="At least a week. Default: a synthetic year."),
    ] = None,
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
    """Time Perfect Dispatch, chase and guarded on the paper's site.

    All parts together take about ten minutes, and want a quiet machine. The comparison with PyPSA
    needs the extra `bench`. A missed target is shown, and does not change the exit status.
    """
    from controller.studies.benchmarks.scheduling import PARTS, first_days
    from simulators.synthetic import synthetic_trace

    chosen = [name.strip() for names in only or PARTS for name in names.split(",")]
    if unknown := [name for name in chosen if name not in PARTS]:
        raise InputError(f"--only {unknown[0]!r}: the parts are {', '.join(PARTS)}")
    config = load_site(PAPER_SITE)
    if trace_path is None:
        trace = synthetic_trace(config, _SYNTHETIC_START, 24 * days)
    else:
        trace = first_days(load_trace(trace_path, config, files), days)
    if len(trace) < 24 * 7:
        raise InputError(f"{trace_path}: covers {len(trace)} hours; the benchmark needs a week")

    figures: list[Figure] = []
    for name in dict.fromkeys(chosen):
        with progress(f"Measuring {name}") as advance:
            figures += PARTS[name](config, trace, advance)
    show_figures(figures, as_json)


app.command()(daemon)
app.command()(web)
