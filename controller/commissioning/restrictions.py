"""What the operator and the daemon have said about a machine, which a trial must respect."""

from adapters.clock import Clock
from config.ratings import Machine
from config.schema import SiteConfig
from controller.runtime.state.identity import earlier_names
from controller.runtime.state.memory import state_file
from controller.runtime.state.overrides import read_requests


def held_off(config: SiteConfig, machine: Machine, clock: Clock) -> str | None:
    """Why it must not start."""
    override = read_requests(config).override_of(machine.name, clock.now())
    if override and override.kind in ("off", "maintenance"):
        return f"{machine.name} is {override.describe(config.site.timezone)}"
    return None


def locked_out(config: SiteConfig, machine: Machine) -> str | None:
    """A `clear` that the daemon has yet to take up counts."""
    if (saved := state_file(config.storage.state_dir).read()) is None:
        return None
    earlier = earlier_names(config, saved.units, saved.known_places(config)).get(machine.name)
    if earlier is None or not (lockout := saved.units[earlier].lockout):
        return None
    key = f"unit:{machine.name}"
    if read_requests(config).clears.get(key) not in (None, saved.clears.get(key)):
        return None
    return f"{machine.name} is locked out, as it {lockout}; `chase-ems clear` it first"
