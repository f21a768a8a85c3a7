"""The options that every command which reads a trace has in common."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from adapters.files.exports import Export, read_export
from adapters.files.headers import METERED, PRICES
from adapters.files.options import Fix, NeedsOptionError, ReadOptions
from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from controller.cli import file_values
from controller.cli.common import tell
from controller.cli.file_advice import REPEATABLE, given_options, whole_refusal
from controller.cli.understood import understood

_SIGNALS = (*(role for role in METERED if role not in ("import", "value")), *PRICES)


class _UnreadError(InputError):
    """A file that needs options, with the way to read it again."""

    def __init__(self, cause: NeedsOptionError, read: Callable[[ReadOptions], Export]):
        super().__init__(str(cause))
        self.cause, self.read = cause, read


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
    heat: Annotated[
        Path | None, _option("A heat or gas meter's export, joined to the trace.", "FILE")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "Which column is the time, load, wind, solar, battery, heat, gas or price, by name or "
            "number. Repeat it to add registers. `none` leaves a signal out.",
            "load=HEADER",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("Only these rows. Repeat it for one column to add registers.", "COLUMN=VALUE"),
    ] = None,
    heat_where: Annotated[
        list[str] | None, _option("The same for the rows of `--heat`.", "COLUMN=VALUE")
    ] = None,
    unit: Annotated[
        list[str] | None,
        _option("A unit, such as load=kWh, 'heat=m3 counter' or price=EUR/MWh.", "load=UNIT"),
    ] = None,
    heating_value: Annotated[
        str | None, _option("For gas by volume: the kWh in a m³, or such as '39.5 MJ'.", "KWH")
    ] = None,
    boiler_efficiency: Annotated[
        str | None, _option("For gas in place of heat: heat per kWh of gas, such as 0.85.", "SHARE")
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
        columns=file_values.pairs("--column", column, ("time", *_SIGNALS)),
        units=file_values.units(unit, _SIGNALS),
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        file_timezone=file_values.timezone("--file-timezone", file_timezone),
        prices_timezone=file_values.timezone("--prices-timezone", prices_timezone),
        stamps=stamps,
        repeated_hour=repeated_hour,
        negative_demand=negative_demand,
        gaps=gaps,
        where=file_values.pairs("--where", where),
        heat=heat,
        heat_where=file_values.pairs("--heat-where", heat_where),
        heating_value=file_values.heating_value(heating_value),
        boiler_efficiency=file_values.efficiency(boiler_efficiency),
    )


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the file options, gathered in its parameter `files: ReadOptions`."""
    shared = inspect.signature(_read_options).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in shared}
        _refuse_repeats(["trace", "from", "to", *(name.replace("_", "-") for name in shared)])
        try:
            command(**arguments, files=_read_options(**given))
        except _UnreadError as unread:
            read = unread.read

            def read_with(fixes: Sequence[Fix]) -> object:
                return read(_read_options(**_fixed(given, fixes)))

            raise whole_refusal(unread.cause, read_with, sys.argv[1:]) from unread

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *shared.values())
        if parameter.name != "files"
    ]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    return wrapper


def load_trace(
    path: Path, config: SiteConfig, files: ReadOptions, show: Callable[[str], None] = tell
) -> Trace:
    """Read a trace for this site, tell the user what was assumed, and `show` what was read."""
    site = config.site

    def read(options: ReadOptions) -> Export:
        options = replace(options.for_site(config), keep_unknown=files.keep_unknown)
        return read_export(path, site.timezone, site.slot_minutes, options)

    try:
        export = read(files)
    except NeedsOptionError as error:
        raise _UnreadError(error, read) from error
    for note in export.trace.notes:
        tell(f"note: {note}")
    show(understood(export, site.timezone, site.currency))
    return export.trace


def load_optional_trace(path: Path | None, config: SiteConfig, files: ReadOptions) -> Trace | None:
    """For a command whose `--trace` may be left out."""
    if path is not None:
        return load_trace(path, config, files)
    if files != ReadOptions():
        raise InputError("the options for reading files need --trace")
    return None


def _refuse_repeats(names: Sequence[str]) -> None:
    """The parser would silently keep the last."""
    seen: dict[str, str] = {}
    for name, value, _ in given_options(sys.argv[1:]):
        if name in names and name not in REPEATABLE and seen.setdefault(name, value) != value:
            raise InputError(f"--{name} is given as both {seen[name]!r} and {value!r}; give one")


def _fixed(given: dict[str, Any], fixes: Sequence[Fix]) -> dict[str, Any]:
    fixed = dict(given)
    for name, value in fixes:
        key = name.replace("-", "_")
        fixed[key] = [*(fixed[key] or ()), value] if name in REPEATABLE else value
    return fixed
