"""`chase-ems commission`."""

import math
import signal
import sys
import threading
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adapters.clock import Clock
from config.errors import InputError, OperationError
from config.loader import load_site, unstated_for_writing
from config.plant import GeneratorConfig
from config.problems import suggestion
from config.schema import SiteConfig
from config.wiring import missing_for_reading, missing_for_writing
from controller.cli.clocks import SpeedOption, clock_for
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, tell

if TYPE_CHECKING:
    from controller.commissioning.results import Results


def command(
    unit: Annotated[str, typer.Argument(help="The unit's name in the site file.")],
    config: ConfigOption = DEFAULT_CONFIG,
    max_kw: Annotated[float | None, typer.Option(help="Go no higher than this.")] = None,
    full_run: Annotated[
        bool, typer.Option("--full-run", help="Keep the unit running for its `min_on_hours`.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
    speed: SpeedOption = 1.0,
    json: JsonOption = False,
) -> None:
    """Start one unit, step its setpoint, stop it, and compare what it did with the site file.

    The unit must be stopped and in remote mode, and the daemon must not be running. Ctrl-C stops
    the unit. Exits with 1 if the trial fails or the unit does not match the site file.
    """
    from adapters.modbus.link import PlantLink
    from controller.commissioning.results import highest_kw
    from controller.commissioning.trial import Commissioning
    from controller.runtime.state.lock import sole_controller

    site = load_site(config)
    chosen = _ready_unit(site, unit, config)
    if max_kw is not None and not (max_kw > 0 and max_kw >= chosen.least_kw):
        raise InputError(f"--max-kw: must be above 0 and at least {chosen.least_kw:g}")
    most_kw = min(highest_kw(site, chosen), max_kw or math.inf)
    with sole_controller(site.storage.state_dir), clock_for(site, speed) as clock:
        _refuse_if_held_off(site, chosen, clock)
        if not yes:
            _confirm(chosen, most_kw, full_run)
        interrupt = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: interrupt.set())
        with PlantLink(site, clock, read_only=False) as link:
            trial = Commissioning(site, chosen, link, clock, interrupt, tell)
            results = trial.run(most_kw, 3600 * chosen.min_on_hours if full_run else 0.0)
    if json:
        print_json(_document(results))
    else:
        _show(results)
    if results.findings:
        raise typer.Exit(1)


def _ready_unit(site: SiteConfig, name: str, path: Path) -> GeneratorConfig:
    units = {unit.name: unit for unit in site.generators}
    if name not in units:
        advice = suggestion(name, units) or f"; it has {', '.join(units)}"
        raise InputError(f'{path}: no unit is named "{name}"{advice}')
    unit = units[name]
    devices = [device for device in site.devices if device.name == unit.device_name]
    missing = missing_for_reading(devices, [unit], site.signals)
    missing += missing_for_writing(devices, [unit])
    missing += unstated_for_writing(site.model_copy(update={"generators": (unit,)}))
    if missing:
        raise InputError("\n  ".join([f"{path}: is not ready for writing to {name}", *missing]))
    return unit


def _refuse_if_held_off(site: SiteConfig, unit: GeneratorConfig, clock: Clock) -> None:
    from controller.runtime.state.overrides import read_requests

    override = read_requests(site.storage.state_dir).override_of(unit, clock.now())
    if override and override.kind in ("off", "maintenance"):
        raise OperationError(f"{unit.name} is {override.describe(site.site.timezone)}")


def _confirm(unit: GeneratorConfig, most_kw: float, full_run: bool) -> None:
    tell(f"This STARTS {unit.name}, runs it at up to {most_kw:g} kW, and stops it.")
    tell("Allow a quarter of an hour, with the cool-down. A slow unit takes longer.")
    if unit.min_on_hours and not full_run:
        tell(f"It may run for less than its {unit.min_on_hours:g} h; --full-run prevents that.")
    if unit.min_off_hours:
        tell(f"It should have rested for {unit.min_off_hours:g} h, which cannot be seen from here.")
    tell("Make sure that nobody is working on it, and that its heat can be taken away.")
    print("Start it? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise OperationError("not confirmed, so nothing was written; a script can pass --yes")


def _document(results: "Results") -> dict[str, Any]:
    return {
        "unit": results.unit.name,
        "start_s": results.start_s,
        "steps": [asdict(step) for step in results.steps],
        "ramp_up_kw_per_hour": results.ramp_kw_per_hour(1),
        "ramp_down_kw_per_hour": results.ramp_kw_per_hour(-1),
        "stop_s": results.stop_s,
        "final_state": results.final_state.value,
        "findings": results.findings,
    }


def _show(results: "Results") -> None:
    unit = results.unit
    print(f"\n{unit.name}")
    if results.start_s is not None:
        print(f"  start      {results.start_s:.0f} s (start_timeout_s: {unit.start_timeout_s:g})")
    for step in results.steps:
        error = step.measured_kw / step.setpoint_kw - 1
        print(
            f"  setpoint   {step.setpoint_kw:.5g} kW made {step.measured_kw:.1f} kW ({error:+z.1%})"
        )
    for direction, name in ((1, "up"), (-1, "down")):
        if measured := results.ramp_kw_per_hour(direction):
            key = f"ramp_{name}_kw_per_hour"
            stated = f"{limit:g}" if (limit := getattr(unit, key)) else "no limit"
            print(f"  ramp {name:<5} {measured:.0f} kW/h ({key}: {stated})")
    if results.stop_s is not None:
        print(f"  stop       {results.stop_s:.0f} s; it is {results.final_state}")
    print()
    for line in results.findings or ["The unit does what the site file says"]:
        print(f"{line}.")
