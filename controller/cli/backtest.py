"""`chase-ems backtest`"""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from adapters.files.options import ReadOptions
from adapters.files.output import check_output, write_atomically
from adapters.trace import Trace
from config.errors import InputError
from config.loader import PAPER_SITE, load_site
from config.schema import SiteConfig
from controller.cli.common import (
    FromOption,
    JsonOption,
    PaperConfigOption,
    ToOption,
    console,
    print_json,
    progress,
    tell,
)
from controller.cli.file_options import load_trace, with_file_options
from controller.cli.trace_range import trace_range
from controller.scheduling.policy import PolicySettings
from controller.site import policy_settings, scheduling_site

if TYPE_CHECKING:
    from controller.studies.backtest import Backtest

_LONGEST_LOOKAHEAD_HOURS = 168
_PAPER_SITE_NOTE = (
    "With no --config, this is the paper's site of ten units and 37 MW, and not yours. "
    "`chase-ems init` writes a site file to start from."
)


@with_file_options
def command(
    trace_path: Annotated[
        Path, typer.Argument(metavar="TRACE", help="Load, wind, heat and prices: CSV or .xlsx.")
    ],
    config_path: PaperConfigOption = None,
    policy: Annotated[
        Literal["chase", "guarded", "mpc", "fhc", "heat_led", "perfect"] | None,
        typer.Option(help="The policy. Default: the site file's, or chase."),
    ] = None,
    lookahead: Annotated[
        float | None,
        typer.Option(
            metavar="HOURS", help="Beyond the current slot. Default: the site file's, or 24."
        ),
    ] = None,
    forecast: Annotated[
        Literal["perfect", "learned"],
        typer.Option(help="Show the policy the true future, or forecasts from the earlier rows."),
    ] = "perfect",
    start: FromOption = None,
    end: ToOption = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Solve Perfect Dispatch too, and compare.")
    ] = False,
    gap: Annotated[float, typer.Option(help="The gap to prove for Perfect Dispatch.")] = 1e-4,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="For Perfect Dispatch. Default: grows with the range."
        ),
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the schedule, a row a slot.")
    ] = None,
    html: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Write a report with plots. Implies `--compare`."),
    ] = None,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Run one policy on a trace, and say what it would have cost. Needs no devices."""
    from controller.studies.backtest import compared, run_backtest
    from controller.studies.backtest_results import results
    from controller.studies.backtest_schedule import check_column_names, schedule_csv
    from controller.studies.backtest_text import results_text, run_notes

    _check_numbers(lookahead, gap, time_limit)
    _check_outputs(schedule, html, inputs=[trace_path, config_path, files.prices, files.heat])
    config = load_site(config_path or PAPER_SITE)
    is_piped = as_json or Path("/dev/stdout") in (schedule, html)
    trace = load_trace(trace_path, config, files, tell if is_piped else print)
    if schedule:
        check_column_names(config, trace)
    first, stop = trace_range(trace, config.site.timezone, start, end)
    settings = _settings(config, policy, lookahead)

    with progress(f"Running {settings.name}") as advance:
        backtest = run_backtest(
            config,
            trace,
            settings,
            first=first,
            end=stop,
            learned=forecast == "learned",
            gap=gap,
            time_limit_s=time_limit,
            progress=advance,
        )
    if compare or html:
        with progress("Solving Perfect Dispatch") as advance:
            backtest = compared(backtest, gap=gap, time_limit_s=time_limit, progress=advance)

    document = results(config, trace, backtest, [] if config_path else [_PAPER_SITE_NOTE])
    notes = document["notes"][len(trace.notes) :]
    if schedule:
        write_atomically(schedule, schedule_csv(trace, backtest))
        tell(f"Wrote {schedule}")
    if html:
        write_atomically(
            html, _page(config, trace, backtest, [*document["notes"], *run_notes(document)])
        )
        tell(f"Wrote {html}")
    if as_json:
        for note in notes:
            tell(note)
        print_json(document)
    else:
        console().print(results_text(document, notes))


def _check_numbers(lookahead: float | None, gap: float, time_limit: float | None) -> None:
    if lookahead is not None and not 0 <= lookahead <= _LONGEST_LOOKAHEAD_HOURS:
        raise InputError(f"--lookahead {lookahead:g}: give 0 to {_LONGEST_LOOKAHEAD_HOURS} hours")
    if not 0 <= gap < 1:
        raise InputError(f"--gap {gap:g}: give a share from 0 to below 1, such as 0.001 for 0.1%")
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit {time_limit:g}: give a number of seconds above 0")


def _check_outputs(schedule: Path | None, html: Path | None, inputs: list[Path | None]) -> None:
    for path in filter(None, (schedule, html)):
        check_output(path, inputs=inputs)
    if schedule and html and schedule.resolve() == html.resolve():
        raise InputError(f"{html}: is given for both --schedule and --html")


def _settings(config: SiteConfig, policy: str | None, lookahead: float | None) -> PolicySettings:
    settings = policy_settings(config, policy)
    if lookahead is not None:
        settings = replace(settings, lookahead_slots=scheduling_site(config).slots(lookahead))
    return settings


def _page(config: SiteConfig, trace: Trace, backtest: "Backtest", notes: list[str]) -> str:
    from controller.reports.backtest import backtest_document
    from controller.reports.html import render_html
    from controller.studies.backtest import run_backtest

    assert backtest.perfect is not None
    exact, first, settings = backtest, backtest.first, backtest.settings
    if backtest.learned:
        end = first + len(backtest.inputs)
        with progress("Running again with exact forecasts, to price their errors") as advance:
            exact = run_backtest(
                config, trace, settings, first=first, end=end, learned=False, progress=advance
            )
    document = backtest_document(
        config,
        trace,
        first,
        backtest.schedule,
        backtest.perfect,
        policy=settings.name,
        exact=exact.schedule,
        notes=notes,
    )
    return render_html(document)
