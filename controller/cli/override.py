"""`chase-ems override`: take a unit out of the policy's hands."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from adapters.local_time import parse_time_near
from config.errors import InputError
from config.machines import BatteryConfig
from config.ratings import Machine
from config.schema import SiteConfig
from controller.cli.common import DEFAULT_CONFIG, ConfigOption
from controller.cli.operators import check_note, daemon_time, load_running_site, unit_named
from controller.runtime.state.overrides import Override, editing_requests, read_requests

_DEFAULT_DURATION = "4h"
_LONGEST = timedelta(days=366)
_JUST_NOW = timedelta(minutes=5)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}

# So that a battery's negative setpoint is not taken for an option.
CONTEXT_SETTINGS = {"ignore_unknown_options": True}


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
    start: Annotated[
        str | None, typer.Option("--from", help="Book it: 2026-02-05T07:00, or the next 07:00.")
    ] = None,
) -> None:
    """Force a unit on, off or to a setpoint for a time, or put it in maintenance.

    `on` and `setpoint` keep the unit's ramps and minimum times. `off` stops it at once, even in its
    minimum run. `maintenance` stops it within its limits, and expires only if it was booked with an
    end. `auto` gives the unit back to the policy, or cancels what is booked. None of these makes a
    machine safe to work on.
    """
    config = load_running_site(config_path)
    runs = action in ("on", "setpoint") and start is None
    bars = action in ("off", "maintenance") and start is None
    now, effect = daemon_time(
        config, to_run=unit_name if runs else None, to_bar=unit_name if bars else None
    )
    if unit_name is None:
        _list(config, now)
        return
    unit, zone = unit_named(config, unit_name), config.site.timezone
    if action is None:
        raise InputError("say what to do with the unit: on, off, setpoint KW, maintenance or auto")
    _check(unit, action, setpoint_kw, ends=bool(duration or until), booked=start is not None)
    check_note(note)
    begins = None if start is None else parse_time_near(start, zone, "--from", now)
    with editing_requests(config) as requests:
        standing = requests.overrides_of(unit.name, now)
        if action == "auto":
            kept = _after_auto(standing, begins, now)
            lines = [f"{unit.name} is {_state(kept, now, zone)}. {effect}"]
            lines += [
                f"Cancelled: {o.describe(zone)}" for o in standing if o not in kept and o.start
            ]
        else:
            _check_start(begins, now, zone)
            endless = action == "maintenance" and not (duration or until)
            end = None if endless else _end(zone, begins or now, duration, until)
            override = Override(action, end, note, setpoint_kw or 0.0, begins)
            kept = _with(override, standing, unit.name, now)
            if begins is None:
                lines = [f"{unit.name} is {override.describe(zone)}. {effect}"]
            else:
                lines = [f"{unit.name} is booked: {override.describe(zone)}. {effect}"]
        requests.put(unit.name, kept)
    later = (each for each in kept if not each.in_force(now) and each.start != begins)
    print("\n".join([*lines, *(f"Still booked: {each.describe(zone)}" for each in later)]))


def _list(config: SiteConfig, now: datetime) -> None:
    requests = read_requests(config)
    lines = [
        f"{name}: {override.describe(config.site.timezone, now)}"
        for name in (*(unit.name for unit in config.machines), *requests.strays(now))
        for override in sorted(requests.overrides_of(name, now), key=lambda o: o.start or now)
    ]
    print("\n".join(lines) or "No overrides.")


def _state(overrides: list[Override], now: datetime, zone: ZoneInfo) -> str:
    in_force = (each.describe(zone, now) for each in overrides if each.in_force(now))
    return next(in_force, "under the policy")


def _after_auto(standing: list[Override], begins: datetime | None, now: datetime) -> list[Override]:
    """It ends what is in force. With nothing in force, it cancels what is booked."""
    if begins is not None:
        if not any(each.start == begins for each in standing):
            raise InputError("--from: nothing is booked from then; `chase-ems override` lists all")
        return [each for each in standing if each.start != begins]
    later = [each for each in standing if not each.in_force(now)]
    return later if later != standing else []


def _with(new: Override, standing: list[Override], name: str, now: datetime) -> list[Override]:
    """It replaces those that begin when it does. Only `auto` and `clear` end a maintenance."""
    begins = new.start or now
    servicing = any(each.kind == "maintenance" and each.in_force(begins) for each in standing)
    if servicing and new.kind in ("on", "setpoint"):
        raise InputError(
            f"{name} is in maintenance then: end that first, with `override {name} auto`"
        )

    def stays(old: Override) -> bool:
        same_start = old.start == new.start if new.start else old.in_force(now)
        return not same_start or (old.kind == "maintenance" and new.kind != "maintenance")

    return [*filter(stays, reversed(standing)), new]


def _check(
    unit: Machine, action: str, setpoint_kw: float | None, *, ends: bool, booked: bool
) -> None:
    if (action == "setpoint") != (setpoint_kw is not None):
        raise InputError("an output in kW goes with `setpoint`, and only with that")
    if isinstance(unit, BatteryConfig):
        least_kw, most_kw = -unit.charge_kw, unit.discharge_kw
        if action == "on":
            raise InputError(f"{unit.name} is a battery: give it a `setpoint`, negative to charge")
    else:
        least_kw, most_kw = unit.least_kw, unit.capacity_kw
    if setpoint_kw is not None and not least_kw <= setpoint_kw <= most_kw:
        limits = f"{least_kw:g} to {most_kw:g} kW"
        raise InputError(f"{unit.name} runs at {limits}, and not at {setpoint_kw:g} kW")
    if ends and (action == "auto" or (action == "maintenance" and not booked)):
        advice = ", unless it is booked with --from" if action == "maintenance" else ""
        raise InputError(f"`{action}` never expires, so it takes no --for or --until{advice}")


def _check_start(begins: datetime | None, now: datetime, zone: ZoneInfo) -> None:
    if begins is not None and not -_JUST_NOW <= begins - now <= _LONGEST:
        local = f"{now.astimezone(zone):%Y-%m-%d %H:%M}"
        raise InputError(f"--from: must be after now, {local}, and within a year")


def _end(zone: ZoneInfo, begins: datetime, duration: str | None, until: str | None) -> datetime:
    if until and duration:
        raise InputError("give --for or --until, not both")
    if until:
        span = parse_time_near(until, zone, "--until", begins) - begins
    else:
        text = (duration or _DEFAULT_DURATION).strip().lower()
        if not (match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)", text)):
            raise InputError(f"--for: {duration!r} is not a duration such as 30m, 2h or 1d")
        span = timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    if not timedelta() < span <= _LONGEST:
        local = f"{begins.astimezone(zone):%Y-%m-%d %H:%M}"
        raise InputError(
            f"an override must end after now or its --from, {local}, and within a year"
        )
    return begins + span
