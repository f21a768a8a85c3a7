"""`chase-ems study`"""

from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from config.errors import InputError
from controller.cli.study_runner import Request, as_study

if TYPE_CHECKING:
    from controller.studies.experiments.findings import Findings
    from controller.studies.experiments.setting import Setting

app = typer.Typer(help="Experiments on a trace, with tables and plots.", no_args_is_help=True)

_LONGEST_HOURS = 168
_SYNTHETIC_COMPARE_DAYS = 45

Lookahead = Annotated[
    int, typer.Option(min=0, max=_LONGEST_HOURS, help="Hours beyond the current slot.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random draws.")]


class _Policy(StrEnum):
    CHASE = "chase"
    GUARDED = "guarded"
    MPC = "mpc"
    FHC = "fhc"
    HEAT_LED = "heat_led"


class _Part(StrEnum):
    STORE = "store"
    BATTERY = "battery"
    HEATER = "heater"


@app.command()
@as_study
def forecasts(
    request: Request,
    horizon: Annotated[int, typer.Option(min=1, max=_LONGEST_HOURS, help="Hours ahead.")] = 24,
) -> "Findings":
    """The forecasts' errors by horizon, beside persistence and the same hour yesterday.

    Without `--from`, the trace's first two weeks are only learned from.
    """
    from controller.studies.experiments.forecasts import forecasts_study

    return forecasts_study(_warmed_up(request), horizon)


@app.command()
@as_study
def compare(
    request: Request,
    policy: Annotated[
        list[_Policy] | None, typer.Option(help="A policy to run; repeat for more. Default: all.")
    ] = None,
    forecast: Annotated[
        Literal["perfect", "learned"],
        typer.Option(help="Show the policies the true future, or forecasts from earlier rows."),
    ] = "learned",
    lookahead: Annotated[
        int | None,
        typer.Option(min=0, max=_LONGEST_HOURS, help="Hours. Default: the site file's, or 24."),
    ] = None,
) -> "Findings":
    """What each policy would have saved, month by month, beside the thermostat `heat_led`.

    With learned forecasts and no `--from`, the trace's first two weeks are only learned from.
    A year of `guarded` or `mpc` takes some minutes each.
    """
    from controller.studies.experiments.compare import compare_study

    learned = forecast == "learned"
    setting = _warmed_up(request) if learned else request.setting
    if request.synthetic and not request.has_end:
        end = setting.first + _SYNTHETIC_COMPARE_DAYS * setting.slots_per_day
        setting = replace(setting, end=min(end, setting.end))
    hours = setting.config.policy.lookahead_hours if lookahead is None else lookahead
    names = [each.value for each in (*(policy or _Policy), _Policy.HEAT_LED)]
    return compare_study(setting, names, hours, learned=learned)


@app.command()
@as_study
def size(
    request: Request,
    part: Annotated[
        list[_Part] | None, typer.Option(help="What to add; repeat for more. Default: each.")
    ] = None,
    add: Annotated[
        list[float] | None,
        typer.Option(help="A size to add of one part, in kWh or a heater's kW; repeat for more."),
    ] = None,
    battery_hours: Annotated[float, typer.Option(help="How long a new battery takes to fill.")] = 2,
    wear: Annotated[float, typer.Option(help="A new battery's wear per kWh discharged.")] = 0,
    cop: Annotated[float, typer.Option(help="The heater's heat per kWh of power.")] = 0.99,
) -> "Findings":
    """What a larger heat store, a battery or a heater would have saved, as a curve.

    Each point is a Perfect Dispatch of the range, so a year takes some minutes.
    """
    from controller.studies.experiments.size import Equipment, size_study

    parts = [each.value for each in dict.fromkeys(part or ())]
    if add and len(parts) != 1:
        raise InputError("--add needs exactly one --part, to say what is added")
    for flag, value, least, most in (
        *(("--add", each, 0.1, 1e8) for each in add or ()),
        ("--battery-hours", battery_hours, 0.1, 1000),
        ("--wear", wear, 0, 1e6),
        ("--cop", cop, 0.1, 20),
    ):
        if not least <= value <= most:
            raise InputError(f"{flag} {value:g}: must be from {least:g} to {most:,.0f}")
    return size_study(request.setting, parts, add or (), Equipment(battery_hours, wear, cop))


@app.command()
@as_study
def chp(request: Request, lookahead: Lookahead = 3) -> "Findings":
    """The value of heat recovery, in the range's coldest week and in a mild one."""
    from controller.studies.experiments.chp import chp_study

    return chp_study(request.setting, lookahead)


@app.command()
@as_study
def lookahead(
    request: Request,
    longest: Annotated[
        int, typer.Option(min=0, max=_LONGEST_HOURS, help="The longest look-ahead, in hours.")
    ] = 20,
) -> "Findings":
    """CHASE and fixed-horizon control at each look-ahead.

    Without `--from` or `--to`, it takes the trace's coldest week.
    """
    from controller.studies.experiments.lookahead import lookahead_study

    return lookahead_study(_coldest_week(request), longest)


@app.command()
@as_study
def error(
    request: Request,
    lookahead: Lookahead = 3,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Runs at each size of error.")] = 20,
    seed: Seed = 1,
) -> "Findings":
    """CHASE with random errors added to its forecast of wind or heat.

    Without `--from` or `--to`, it takes the trace's coldest week.
    """
    from controller.studies.experiments.error import error_study

    return error_study(_coldest_week(request), lookahead, runs, seed)


@app.command()
@as_study
def bound(
    request: Request,
    rounds: Annotated[int, typer.Option(min=1, max=100_000, help="Inputs to try.")] = 200,
    seed: Seed = 1,
) -> "Findings":
    """Search for inputs that push CHASE toward its worst-case bound.

    The trace gives only the highest price to try.
    """
    from controller.studies.experiments.bound import bound_study

    return bound_study(request.setting, rounds, seed)


def _warmed_up(request: Request) -> "Setting":
    return request.setting if request.has_start else request.setting.after_warm_up()


def _coldest_week(request: Request) -> "Setting":
    chosen = request.has_start or request.has_end
    return request.setting if chosen else request.setting.weeks_by_heat()[0]
