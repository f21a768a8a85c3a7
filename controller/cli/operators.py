"""What `override` and `clear` share."""

from datetime import datetime

from adapters.clock import SystemClock
from config.errors import InputError
from config.plant import GeneratorConfig
from config.problems import suggestion
from config.schema import SiteConfig
from controller.runtime.status_socket import ask_status


def unit_named(config: SiteConfig, name: str) -> GeneratorConfig:
    units = {unit.name: unit for unit in config.generators}
    if name not in units:
        advice = suggestion(name, units) or f"; there are {', '.join(units)}"
        raise InputError(f'no unit is named "{name}"{advice}')
    return units[name]


def daemon_time(config: SiteConfig) -> tuple[datetime, str]:
    """The time as the daemon has it, and a sentence on when a request takes effect."""
    status = ask_status(config.storage.state_dir)
    if status is None:
        return SystemClock().now(), "No daemon is running: it takes effect when one starts."
    if status.mode in ("shadow", "handed_over"):
        return status.at, "The daemon writes nothing at present, so the plant will not follow."
    return status.at, "The daemon takes it up at its next sample."
