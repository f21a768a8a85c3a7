"""The options that every command which reads a trace has in common."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from adapters.files.options import ReadOptions
from adapters.files.traces import read_trace
from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from controller.cli.common import tell


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading files")


def _read_options(
    prices: Annotated[
        Path | None,
        _option("A market's price export, joined to the trace. The site's tariffs are added."),
    ] = None,
    zone: Annotated[
        str | None, _option("The bidding zone, where the prices are for several.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option("Which column is the time, load, wind, solar, heat or price.", "load=HEADER"),
    ] = None,
    unit: Annotated[
        list[str] | None,
        _option("A column's unit, such as load=kWh or price=EUR/MWh.", "load=UNIT"),
    ] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook to read.")] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, _option("The decimal mark, to settle 1,234.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, _option("Day or month first, to settle 03/04/2026.")
    ] = None,
    file_timezone: Annotated[
        str | None, _option("Time zone of the trace's times with no offset. Default: the site's.")
    ] = None,
    prices_timezone: Annotated[str | None, _option("The same for the times of `--prices`.")] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, _option("Whether a trace row's time is its start or end.")
    ] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None,
        _option("Which one is meant, if the hour that repeats in autumn is there only once."),
    ] = None,
    negative_demand: Annotated[
        Literal["refuse", "zero"], _option("Refuse a negative load or heat, or count it as zero.")
    ] = "refuse",
    gaps: Annotated[
        Literal["refuse", "fill"], _option("Refuse missing values, or fill them by interpolation.")
    ] = "refuse",
) -> ReadOptions:
    return ReadOptions(
        prices=prices,
        zone=zone,
        columns=_pairs("--column", column, ("time", "load", "wind", "solar", "heat", "price")),
        units=_pairs("--unit", unit, ("load", "wind", "solar", "heat", "price")),
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        file_timezone=_timezone("--file-timezone", file_timezone),
        prices_timezone=_timezone("--prices-timezone", prices_timezone),
        stamps=stamps,
        repeated_hour=repeated_hour,
        negative_demand=negative_demand,
        gaps=gaps,
    )


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the file options, gathered in its parameter `files: ReadOptions`."""
    shared = inspect.signature(_read_options).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        files = _read_options(**{name: arguments.pop(name) for name in shared})
        command(**arguments, files=files)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *shared.values())
        if parameter.name != "files"
    ]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    return wrapper


def load_trace(path: Path, config: SiteConfig, files: ReadOptions) -> Trace:
    """Read a trace for this site, and tell the user what was assumed."""
    site = config.site
    trace = read_trace(path, site.timezone, site.slot_minutes, files.for_site(config))
    for note in trace.notes:
        tell(f"note: {note}")
    return trace


def load_optional_trace(path: Path | None, config: SiteConfig, files: ReadOptions) -> Trace | None:
    """For a command whose `--trace` may be left out."""
    if path is not None:
        return load_trace(path, config, files)
    if files != ReadOptions():
        raise InputError("the options for reading files need --trace")
    return None


def _pairs(option: str, given: list[str] | None, names: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if name.lower() not in names or not value:
            raise InputError(f"{option} {text!r}: write NAME=…, with one of {', '.join(names)}")
        pairs[name.lower()] = value
    return pairs


def _timezone(option: str, name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"{option}: {name!r} is not a time zone such as UTC or Europe/Berlin"
        ) from error
