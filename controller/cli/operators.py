"""What the commands that address a running daemon share."""

import re
from datetime import datetime
from pathlib import Path

from adapters.clock import SystemClock
from config.errors import InputError
from config.loader import load_site, parse_site
from config.operation import StorageConfig
from config.plant import GeneratorConfig
from config.problems import suggestion
from config.schema import SiteConfig
from config.toml import read_toml
from controller.cli.common import tell
from controller.runtime.status_socket import ask_status

RUNNING_SITE = "running-site.toml"


def load_running_site(path: Path) -> SiteConfig:
    """The site file, or while that has faults, the daemon's copy. A typo must not block a stop."""
    try:
        return load_site(path)
    except InputError as error:
        copy = _state_dir(path) / RUNNING_SITE
        if not (path.is_file() and copy.is_file()):
            raise
        tell(f"warning: {error}\nwarning: using the file as the daemon last loaded it")
        return parse_site(read_toml(copy), path)


def _state_dir(path: Path) -> Path:
    """As far as a file with faults tells it."""
    text = path.read_text(errors="replace") if path.is_file() else ""
    stated = re.search(r"""(?m)^\s*state_dir\s*=\s*["']([^"'\0]+)["']""", text)
    return path.parent / (stated[1] if stated else StorageConfig().state_dir)


def unit_named(config: SiteConfig, name: str) -> GeneratorConfig:
    units = {unit.name: unit for unit in config.generators}
    if name not in units:
        advice = suggestion(name, units) or f"; there are {', '.join(units)}"
        raise InputError(f'no unit is named "{name}"{advice}')
    return units[name]


def daemon_time(config: SiteConfig, to_run: str | None = None) -> tuple[datetime, str]:
    """The time as the daemon has it, and a sentence on when a request takes effect.

    `to_run` names a unit that the request would have running.
    """
    status = ask_status(config.storage.state_dir)
    if status is None:
        return SystemClock().now(), "No daemon is running: it takes effect when one starts."
    if status.mode in ("shadow", "handed_over"):
        return status.at, "The daemon writes nothing at present, so the plant will not follow."
    if any(unit.name == to_run and unit.locked_out for unit in status.units):
        return status.at, "But it is locked out: `chase-ems clear` it, then give this again."
    return status.at, "The daemon takes it up at its next sample."
