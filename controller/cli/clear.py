"""`chase-ems clear`: end what never expires by itself."""

from typing import Annotated

import typer

from config.errors import InputError
from controller.cli.common import DEFAULT_CONFIG, ConfigOption
from controller.cli.operators import daemon_time, load_running_site, unit_named
from controller.runtime.state.overrides import CLOCK_KEY, editing_requests


def command(
    unit_name: Annotated[str | None, typer.Argument(metavar="[UNIT]")] = None,
    clock: Annotated[
        bool, typer.Option("--clock", help="Vouch for a clock that the daemon does not believe.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Clear a unit's lock-out, maintenance and override, so that the policy may start it again."""
    if (unit_name is None) != clock:
        raise InputError("give either a unit's name or --clock")
    config = load_running_site(config_path)
    unit = None if unit_name is None else unit_named(config, unit_name)
    _, effect = daemon_time(config)
    with editing_requests(config.storage.state_dir) as requests:
        requests.clear(f"unit:{unit.name}" if unit else CLOCK_KEY)
        if unit:
            requests.drop_override(unit)
    done = f"{unit.name} is cleared, and may be started" if unit else "The clock is to be believed"
    print(f"{done}. {effect}")
