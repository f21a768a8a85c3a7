"""`chase-ems backup`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import DEFAULT_CONFIG, ConfigOption


def command(
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty folder.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Copy the history and the daemon's state to a folder. Safe while the daemon runs.

    To restore, stop the daemon, move its state folder away and put a copy of DEST in its place.
    """
    from controller.cli.operators import load_running_site
    from controller.history.backup import back_up

    state_dir = load_running_site(config).storage.state_dir.resolve()  # under systemd, a link
    os.umask(0o077)  # The history shows when a site is busy, and when it is empty.
    copies = back_up(state_dir, destination)
    megabytes = sum(copy.stat().st_size for copy in copies) / 1e6
    print(
        f"Copied {', '.join(copy.name for copy in copies)} to {destination} ({megabytes:.1f} MB)."
    )
    print(f"To restore: stop the daemon, move {state_dir} away, and copy {destination} there.")
