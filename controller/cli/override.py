"""`chase-ems override`: take a unit out of the policy's hands."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Literal

import typer

from adapters.local_time import parse_time
from config.errors import InputError
from config.plant import GeneratorConfig
from config.schema import SiteConfig
from controller.cli.common import DEFAULT_CONFIG, ConfigOption
from controller.cli.operators import daemon_time, load_running_site, unit_named
from controller.runtime.state.overrides import Override, editing_requests, read_requests

_DEFAULT_DURATION = "4h"
_LONGEST = timedelta(days=366)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def command(
    unit_name: Annotated[
        str | None, typer.Argument(metavar="[UNIT]", help="Without it, list the overrides.")
    ] = None,
    action: Annotated[
        Literal["on", "off", "setpoint", "maintenance", "auto"] | None, typer.Argument()
    ] = None,
    setpoint_kw: Annotated[
        float | None, typer.Argument(metavar="[KW]", help="The output, after `setpoint`.")
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option("--for", help=f"How long, as 30m, 2h or 1d. Default: {_DEFAULT_DURATION}."),
    ] = None,
    until: Annotated[str | None, typer.Option(help="When it ends, in site time.")] = None,
    note: Annotated[str, typer.Option(help="Why, for the log and the reports.")] = "",
    config_path: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Force a unit on, off or to a setpoint for a time, or put it in maintenance.

    `on` and `setpoint` keep the unit's ramps and minimum times. `off` stops it at once, even in its
    minimum run. `maintenance` stops it within its limits, and never expires. `auto` gives the unit
    back to the policy. None of these makes a machine safe to work on.
    """
    config = load_running_site(config_path)
    now, effect = daemon_time(config, unit_name if action in ("on", "setpoint") else None)
    unit = None if unit_name is None else unit_named(config, unit_name)
    if unit is None:
        _list(config, now)
        return
    if action is None:
        raise InputError("say what to do with the unit: on, off, setpoint KW, maintenance or auto")
    _check(unit, action, setpoint_kw, note, timed=bool(duration or until))
    override = None
    if action != "auto":
        end = None if action == "maintenance" else _end(config, now, duration, until)
        override = Override(action, end, note, setpoint_kw or 0.0)
    with editing_requests(config.storage.state_dir) as requests:
        earlier = requests.override_of(unit, now)
        # An override that expires would end the maintenance unseen.
        if earlier and earlier.until is None and override and override.until:
            raise InputError(
                f"{unit.name} is in maintenance: end that first, with `chase-ems clear`"
            )
        requests.drop_override(unit)
        if override:
            requests.overrides[unit.name] = override
    state = override.describe(config.site.timezone) if override else "under the policy"
    print(f"{unit.name} is {state}. {effect}")


def _list(config: SiteConfig, now: datetime) -> None:
    requests = read_requests(config.storage.state_dir)
    lines = [
        f"{unit.name}: {override.describe(config.site.timezone)}"
        for unit in config.generators
        if (override := requests.override_of(unit, now))
    ]
    print("\n".join(lines) or "No overrides.")


def _check(
    unit: GeneratorConfig, action: str, setpoint_kw: float | None, note: str, *, timed: bool
) -> None:
    if (action == "setpoint") != (setpoint_kw is not None):
        raise InputError("an output in kW goes with `setpoint`, and only with that")
    if setpoint_kw is not None and not unit.least_kw <= setpoint_kw <= unit.capacity_kw:
        limits = f"{unit.least_kw:g} to {unit.capacity_kw:g} kW"
        raise InputError(f"{unit.name} runs at {limits}, and not at {setpoint_kw:g} kW")
    if timed and action in ("maintenance", "auto"):
        raise InputError(f"`{action}` never expires, so it takes no --for or --until")
    if not note.isprintable() or len(note) > 200:
        raise InputError("--note: must be one line of at most 200 characters")


def _end(config: SiteConfig, now: datetime, duration: str | None, until: str | None) -> datetime:
    if until and duration:
        raise InputError("give --for or --until, not both")
    if until:
        span = parse_time(until, config.site.timezone, "--until") - now
    else:
        text = (duration or _DEFAULT_DURATION).strip().lower()
        if not (match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)", text)):
            raise InputError(f"--for: {duration!r} is not a duration such as 30m, 2h or 1d")
        span = timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    if not timedelta() < span <= _LONGEST:
        local = f"{now.astimezone(config.site.timezone):%Y-%m-%d %H:%M}"
        raise InputError(f"an override must end after now, {local}, and within a year")
    return now + span
