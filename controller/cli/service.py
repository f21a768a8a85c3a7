"""`chase-ems service`: record that a unit has been serviced."""

from typing import Annotated

import typer

from adapters.local_time import parse_time_near
from config.errors import InputError
from controller.cli.common import DEFAULT_CONFIG, ConfigOption
from controller.cli.operators import check_note, daemon_time, load_running_site, unit_named
from controller.runtime.state.overrides import ServiceDone, editing_requests


def command(
    unit_name: Annotated[str, typer.Argument(metavar="UNIT")],
    at: Annotated[str | None, typer.Option(help="When, in site time. Default: now.")] = None,
    note: Annotated[str, typer.Option(help="What was done.")] = "",
    config_path: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Record a unit's service. Reports count its run hours and starts from then."""
    config = load_running_site(config_path)
    unit, zone = unit_named(config, unit_name), config.site.timezone
    check_note(note)
    now, _ = daemon_time(config)
    done_at = now if at is None else parse_time_near(at, zone, "--at", now, past=True)
    if done_at > now:
        raise InputError(f"--at: must not be after now, {now.astimezone(zone):%Y-%m-%d %H:%M}")
    with editing_requests(config) as requests:
        requests.services.append(ServiceDone(unit.name, done_at, note))
    local = f"{done_at.astimezone(zone):%Y-%m-%d %H:%M}"
    print(f"{unit.name} was serviced at {local}. The daemon adds that to the history.")
