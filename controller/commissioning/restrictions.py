"""What the operator and the daemon have said about a machine, which a trial must respect."""

from adapters.clock import Clock
from config.ratings import Machine
from config.schema import SiteConfig
from controller.runtime.state.overrides import read_requests


def held_off(config: SiteConfig, machine: Machine, clock: Clock) -> str | None:
    """Why it must not start."""
    override = read_requests(config).override_of(machine.name, clock.now())
    if override and override.kind in ("off", "maintenance"):
        return f"{machine.name} is {override.describe(config.site.timezone)}"
    return None
