"""`chase-ems commission`."""

import math
import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from config.errors import InputError, OperationError
from config.loader import load_site, unstated_for_writing
from config.machines import BatteryConfig
from config.ratings import Machine, range_kw
from config.schema import SiteConfig
from config.wiring import cautions, missing_for_reading, missing_for_writing, outgrown
from controller.cli.clocks import SpeedOption, clock_for
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, tell
from controller.cli.operators import unit_named

if TYPE_CHECKING:
    from controller.commissioning.results import Results


def command(
    unit: Annotated[str, typer.Argument(help="A generator, heater or battery of the site file.")],
    config: ConfigOption = DEFAULT_CONFIG,
    max_kw: Annotated[float | None, typer.Option(help="Go no higher than this.")] = None,
    full_run: Annotated[
        bool, typer.Option("--full-run", help="Keep the unit running for its `min_on_hours`.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
    speed: SpeedOption = 1.0,
    json: JsonOption = False,
    hazards: Annotated[
        bool | None,
        typer.Option(
            "--hazards/--no-hazards",
            help="Also try the key, a fault reset and a lost heartbeat, with you at the panel. "
            "By default it asks.",
        ),
    ] = None,
    wait: Annotated[
        float,
        typer.Option(
            metavar="HOURS", min=0, max=168, help="Wait until it is stopped and has room."
        ),
    ] = 0.0,
) -> None:
    """Start one unit, step its setpoint, stop it, and compare what it did with the site file.

    The unit must be stopped and in remote mode, and the daemon must not be running. Ctrl-C stops
    the unit. Exits with 1 if the trial fails or the unit does not match the site file.
    """
    from adapters.modbus.link import PlantLink
    from controller.commissioning.restrictions import held_off, locked_out
    from controller.commissioning.results import highest_kw
    from controller.commissioning.trial import Commissioning
    from controller.runtime.process.signals import catching_signals
    from controller.runtime.state.lock import sole_controller

    site = load_site(config)
    machine = unit_named(site, unit)
    _check_ready(site, machine, config)
    least_kw = max(range_kw(machine)[0], 0.0)
    if max_kw is not None and not (max_kw > 0 and max_kw >= least_kw):
        raise InputError(f"--max-kw: must be above 0 and at least {least_kw:g}")
    most_kw = min(highest_kw(site, machine), max_kw or math.inf)
    battery = isinstance(machine, BatteryConfig)
    run_s = 0.0 if isinstance(machine, BatteryConfig) else 3600 * machine.min_on_hours * full_run
    with sole_controller(site.storage.state_dir), clock_for(site, speed) as clock:
        forbidden = partial(held_off, site, machine, clock)
        if why := forbidden() or locked_out(site, machine):
            raise OperationError(why)
        if not yes:
            _confirm(site, machine, most_kw, full_run)
            if hazards is None and not battery:
                hazards = _offer_hazards()
        with catching_signals() as signals, PlantLink(site, clock, read_only=False) as link:
            trial = Commissioning(site, machine, link, clock, signals.wake, tell, forbidden)
            results = trial.run(most_kw, run_s, hazards=bool(hazards), wait_s=3600 * wait)
    if json:
        print_json(_document(results))
    else:
        _show(results)
    if results.findings:
        raise typer.Exit(1)


def _check_ready(site: SiteConfig, machine: Machine, path: Path) -> None:
    """Only this machine need be ready."""
    devices = tuple(device for device in site.devices if device.name == machine.device_name)
    tables = ("generators", "heaters", "batteries")
    only = {key: tuple(each for each in getattr(site, key) if each is machine) for key in tables}
    alone = site.model_copy(update=only)
    missing = missing_for_reading(devices, [machine], site.signals)
    missing += missing_for_writing(devices, [machine]) + outgrown(alone)
    if missing := missing + unstated_for_writing(alone):
        heading = f"{path}: is not ready for writing to {machine.name}"
        raise InputError("\n  ".join([heading, *missing]))
    for caution in cautions(site):
        if caution.startswith(f'devices["{machine.device_name}"]'):
            tell(f"warning: {caution}")


def _confirm(site: SiteConfig, unit: Machine, most_kw: float, full_run: bool) -> None:
    if isinstance(unit, BatteryConfig):
        tell(f"This DISCHARGES and CHARGES {unit.name} at up to {most_kw:g} kW.")
        tell("It then writes nothing for a while, to see that the battery drops the setpoint.")
    else:
        tell(f"This STARTS {unit.name}, runs it at up to {most_kw:g} kW, and stops it.")
        tell("Allow half an hour, with the cool-down.")
        if unit.min_on_hours and not full_run:
            tell(f"It may run for less than its {unit.min_on_hours:g} h; --full-run prevents that.")
        if rest := unit.min_off_hours:
            tell(f"It should have rested for {rest:g} h, which cannot be seen from here.")
        tell("Make sure that nobody is working on it, and that its heat can be taken away.")
    if site.grid.demand_charges and (isinstance(unit, BatteryConfig) or unit.power_ratio < 0):
        tell("What it draws counts towards the demand charge; --max-kw keeps it low.")
    if not _agrees("Start it?"):
        raise OperationError("not confirmed, so nothing was written; a script can pass --yes")


def _offer_hazards() -> bool:
    tell("It can also show what its controller does after the key is turned, a fault is reset and")
    tell("the daemon dies. That needs you at the panel, and it may start five more times.")
    return _agrees("Try these too?")


def _agrees(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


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
        "hazards": [asdict(hazard) for hazard in results.hazards],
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
            stated = f"{limit:g}" if (limit := getattr(unit, key, None)) else "no limit"
            print(f"  ramp {name:<5} {measured:.0f} kW/h ({key}: {stated})")
    if results.stop_s is not None:
        print(f"  stop       {results.stop_s:.0f} s; it is {results.final_state}")
    for hazard in results.hazards:
        print(f"  {hazard.case}: {hazard.behaviour}.")
    if not results.hazards and not results.failure:
        print("  The key, a fault reset and a lost heartbeat were not tried: see --hazards.")
    print()
    for line in results.findings or ["The unit does what the site file says"]:
        print(f"{line}.")
