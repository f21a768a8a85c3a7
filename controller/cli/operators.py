"""What the commands that address a running daemon share."""

import os
import re
from datetime import datetime
from pathlib import Path

from adapters.clock import SystemClock
from adapters.stepped_clock import SIMULATED_EPOCH
from config.errors import InputError, OperationError
from config.loader import load_site, parse_site
from config.operation import StorageConfig
from config.problems import suggestion
from config.ratings import Machine
from config.schema import SiteConfig
from config.toml import read_toml
from controller.cli.common import tell
from controller.runtime.commanding.unit import Request
from controller.runtime.state.memory import state_file
from controller.runtime.state.stored import RUNNING_SITE, DamagedFileError
from controller.runtime.status import BatteryStatus, UnitStatus
from controller.runtime.status_socket import ask_status

_HANGS = (
    "It is stored, but the daemon does not answer, and will act on it only when it does or is "
    "restarted. If this is urgent, go to the unit's panel."
)
_STANDS = " Until then our start still stands, and a turn of its key or a reset would start it."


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
    text = path.read_text(errors="replace") if os.access(path, os.R_OK) and path.is_file() else ""
    stated = re.search(r"""(?m)^\s*state_dir\s*=\s*["']([^"'\0]+)["']""", text)
    return path.parent / (stated[1] if stated else StorageConfig().state_dir)


def unit_named(config: SiteConfig, name: str) -> Machine:
    units = {unit.name: unit for unit in config.machines}
    if name not in units:
        advice = suggestion(name, units) or f"; there are {', '.join(units)}"
        raise InputError(f'no unit is named "{name}"{advice}')
    return units[name]


def check_note(note: str) -> None:
    if not note.isprintable() or len(note) > 200:
        raise InputError("--note: must be one line of at most 200 characters")


def daemon_time(
    config: SiteConfig,
    *,
    to_run: str | None = None,
    to_clear: str | None = None,
    to_bar: str | None = None,
) -> tuple[datetime, str]:
    """The time as the daemon has it, and a sentence on when a request takes effect.

    A daemon that hangs delays no request. The options name the unit that it is for.
    """
    try:
        status = ask_status(config.storage.state_dir, brief=True)
    except OperationError:
        return _time_without_daemon(config), _HANGS
    if status is None:
        effect = "No daemon is running: it takes effect when one starts."
        return SystemClock().now(), effect + _STANDS * _start_stands(config, to_bar)
    if not status.making_progress:
        return _time_without_daemon(config), _HANGS
    machines: tuple[UnitStatus | BatteryStatus, ...] = (*status.units, *status.batteries)
    if any(each.name == to_clear and each.state == "faulted" for each in machines):
        return status.at, "But it shows a fault: reset that at its panel, then clear it again."
    if status.mode in ("shadow", "handed_over"):
        return status.at, "The daemon writes nothing at present, so the plant will not follow."
    if any(each.name == to_run and each.locked_out for each in machines):
        return status.at, "But it is locked out: `chase-ems clear` it, then give this again."
    return status.at, "The daemon takes it up at its next sample."


def _start_stands(config: SiteConfig, name: str | None) -> bool:
    try:
        state = state_file(config.storage.state_dir).read() if name else None
    except DamagedFileError:
        return False
    unit = state.units.get(name or "") if state else None
    return unit is not None and unit.written.request is Request.START


def _time_without_daemon(config: SiteConfig) -> datetime:
    """Simulated time stands still with the daemon. Its own time is never behind the clock."""
    now = SystemClock().now()
    try:
        state = state_file(config.storage.state_dir).read()
    except DamagedFileError:
        return now
    if state is None or state.mark is None:
        return now
    return state.mark.at if state.mark.epoch == SIMULATED_EPOCH else max(now, state.mark.at)
