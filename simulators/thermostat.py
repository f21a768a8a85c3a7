"""Heat-led operation: what units that recover heat do when they are left to themselves."""

from collections.abc import Iterable

from simulators.generator import Generator
from simulators.tank import HeatSide

LOOK_EVERY_S = 300.0
_FILL_HOURS = 1.0
_START_BELOW_FILL = 0.5


def lead_by_heat(
    units: Iterable[Generator], demand_kw: float, room_kw: float, tank: HeatSide
) -> None:
    """Each unit in turn makes as much heat as the demand and the tank can take.

    `room_kw` is the power that the site can use or export.
    """
    units = list(units)
    others = [unit for unit in units if not unit.heat_led]
    demand_kw -= sum(unit.heat_kw for unit in others)
    room_kw -= sum(unit.electric_kw for unit in others)
    for unit in units:
        if unit.heat_led:
            power_kw = _power_kw(unit, demand_kw, room_kw, tank)
            unit.run_locally(power_kw, "thermostat")
            if unit.on:
                demand_kw -= unit.heat_at(power_kw)
                room_kw -= power_kw


def _power_kw(unit: Generator, demand_kw: float, room_kw: float, tank: HeatSide) -> float:
    config, age_hours = unit.unit, (unit.now_s - unit.switched_s) / 3600
    least_kw = config.least_kw or config.capacity_kw / 10
    per_kw = (unit.heat_at(config.capacity_kw) - unit.heat_at(0)) / config.capacity_kw
    most_kw = (demand_kw + tank.room_kw(_FILL_HOURS) - unit.heat_at(0)) / per_kw
    power_kw = min(most_kw, room_kw, config.capacity_kw)
    if unit.on:
        # It fills the tank to the top at its least load.
        spare_kw = demand_kw + tank.room_kw(2 * LOOK_EVERY_S / 3600) - unit.heat_at(least_kw)
        return max(power_kw, least_kw) if spare_kw >= 0 and room_kw >= least_kw else 0.0
    lasting_kw = demand_kw + tank.room_kw(max(config.min_on_hours, _FILL_HOURS))
    needed = tank.fill < _START_BELOW_FILL or demand_kw >= unit.heat_at(least_kw)
    fits = power_kw >= least_kw and lasting_kw >= unit.heat_at(least_kw)
    return power_kw if needed and fits and age_hours >= config.min_off_hours else 0.0
