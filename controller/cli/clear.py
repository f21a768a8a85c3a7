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
    now, effect = daemon_time(config, to_clear=unit_name)
    with editing_requests(config) as requests:
        if unit_name is None:
            requests.clear(CLOCK_KEY)
            done = "The clock is to be believed"
        elif unit_name in requests.strays(now):
            requests.put(unit_name, [])
            done = f"The overrides of {unit_name} are dropped"
        else:
            name = unit_named(config, unit_name).name
            requests.clear(f"unit:{name}")
            requests.end_overrides(name, now)
            done = f"{name} is cleared, and may be started"
    print(f"{done}. {effect}")
