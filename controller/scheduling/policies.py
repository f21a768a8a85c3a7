"""The policies, by the names that the site file and the command line use."""

from controller.scheduling.chase import Chase
from controller.scheduling.heat_led import HeatLed
from controller.scheduling.model import Site
from controller.scheduling.policy import Policy, PolicySettings


def make_policy(site: Site, settings: PolicySettings) -> Policy:
    if settings.name == "chase":
        return Chase(site, settings)
    if settings.name == "heat_led":
        return HeatLed(site)
    # Imported here, since the solver takes time and memory that CHASE has no use for.
    from controller.scheduling.guarded import Guarded
    from controller.scheduling.horizon import Fhc, Mpc

    if settings.name == "guarded":
        return Guarded(site, settings, Mpc(site, settings))
    if settings.name == "mpc":
        return Mpc(site, settings)
    if settings.name == "fhc":
        return Fhc(site, settings)
    raise ValueError(f"there is no policy named {settings.name!r}")
