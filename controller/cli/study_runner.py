"""What all of `chase-ems study` share: their options, their trace and their output."""

import functools
import importlib.util
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adapters.files.options import ReadOptions
from adapters.files.output import check_output, write_atomically
from adapters.local_time import day_start, parse_time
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
from simulators.synthetic import synthetic_trace

if TYPE_CHECKING:
    from controller.studies.experiments.findings import Findings
    from controller.studies.experiments.setting import Setting

_SYNTHETIC_FIRST_DAY = date(2025, 1, 1)
_YEAR = timedelta(days=365)
_HISTORY = timedelta(days=28)


@dataclass(frozen=True, slots=True)
class Request:
    """The setting, and what the user left for the study to choose."""

    setting: "Setting"
    synthetic: bool
    has_start: bool
    has_end: bool


def as_study(study: Callable[..., "Findings"]) -> Callable[..., None]:
    """Make a command of a function of a `Request` and its own options."""
    _, *own = inspect.signature(study).parameters.values()
    _, *shared = inspect.signature(_run).parameters.values()

    @functools.wraps(study, assigned=("__name__", "__doc__"))
    def command(**arguments: Any) -> None:
        chosen = {parameter.name: arguments.pop(parameter.name) for parameter in own}
        _run(functools.partial(study, **chosen), **arguments)

    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*own, *shared)]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    return with_file_options(command)


def _run(
    study: "functools.partial[Findings]",
    trace_path: Annotated[
        Path | None,
        typer.Argument(metavar="TRACE", help="CSV or .xlsx. Default: a synthetic year."),
    ] = None,
    config_path: PaperConfigOption = None,
    start: FromOption = None,
    end: ToOption = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the tables and the plot go.")
    ] = Path("studies"),
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes to use. Default: one a core.")
    ] = None,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    from controller.studies.experiments.findings import findings_document, findings_text
    from controller.studies.experiments.setting import Setting

    name = study.func.__name__
    config = load_site(config_path or PAPER_SITE)
    if trace_path is None:
        trace = _synthetic(config, start, end, files)
    else:
        trace = load_trace(trace_path, config, files)
    first, stop = trace_range(trace, config.site.timezone, start, end)
    inputs = [trace_path, config_path, files.prices, files.heat]
    _prepare(out, name, inputs)
    with progress(f"Study {name}") as advance:
        setting = Setting(config, trace, first, stop, jobs or _cores(), advance)
        findings = study(Request(setting, trace_path is None, start is not None, end is not None))
    if not as_json:
        console().print(findings_text(findings))
    written = _write(findings, out, name, inputs)
    if as_json:
        print_json({"study": name, **findings_document(findings), "files": list(map(str, written))})


def _synthetic(config: SiteConfig, start: str | None, end: str | None, files: ReadOptions) -> Trace:
    """A year unless both ends are given, with some weeks before a given start to learn from."""
    if files != ReadOptions():
        raise InputError("the options for reading files need a TRACE")
    zone, slot = config.site.timezone, timedelta(minutes=config.site.slot_minutes)
    until = None if end is None else parse_time(end, zone, "--to")
    if start is None:
        since = day_start(_SYNTHETIC_FIRST_DAY, zone) if until is None else until - _YEAR
    else:
        since = parse_time(start, zone, "--from")
    until = max(until or since + _YEAR, since)
    if start is not None:
        since -= _HISTORY
    tell("note: no TRACE is given, so this is a synthetic trace, scaled to the site")
    return synthetic_trace(config, since, (until - since) // slot + (end is not None))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepare(out: Path, name: str, inputs: Sequence[Path | None]) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {out}: cannot be made a folder: {error.strerror}") from error
    for suffix in ("csv", "png"):
        check_output(out / f"{name}.{suffix}", inputs=inputs)


def _write(findings: "Findings", out: Path, name: str, inputs: Sequence[Path | None]) -> list[Path]:
    from controller.studies.experiments.findings import table_csv

    written = []

    def save(path: Path, content: str | bytes) -> None:
        check_output(path, inputs=inputs)
        write_atomically(path, content)
        written.append(path)
        tell(f"Wrote {path}")

    for table in findings.tables:
        save(out / f"{table.name}.csv", table_csv(table))
    if importlib.util.find_spec("matplotlib") is None:
        tell("note: plots need matplotlib; install the `plots` extra, or `pip install matplotlib`")
    else:
        from controller.studies.experiments.plots import plot_png

        save(out / f"{name}.png", plot_png(findings))
    return written
