"""The thermostat that most sites have: blind to prices, the engines make the heat that fits."""

import math
from dataclasses import replace

import numpy as np

from controller.scheduling.advance import advance, opened
from controller.scheduling.holds import held_course
from controller.scheduling.layers import Layering
from controller.scheduling.limits import ROUNDING_KW, fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site, Unit
from controller.scheduling.policy import (
    BatteryDecision,
    Decision,
    HoldKind,
    State,
    UnitDecision,
    UnitState,
)
from controller.scheduling.replay import rolled_out
from controller.scheduling.rotation import twins_of
from controller.scheduling.site_limits import keep_site_limits

_OFF = UnitDecision(False, 0.0, "The thermostat has no use for it.")


def heat_led_schedule(site: Site, inputs: Inputs, before: State | None = None) -> Schedule:
    """What the thermostat does, seeing each slot's true demand."""
    return HeatLed(site).plan(before or State.initial(site), inputs)


class HeatLed:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._limits = fleet_limits(site)
        self._twins = twins_of(site)
        self._has_floor = math.isfinite(min(site.import_limit_kw, site.boiler_capacity_kw))

    def decide(self, state: State, forecast: Inputs) -> Decision:
        site, state = self._site, opened(self._site, state, forecast)
        units = self._least(state)
        batteries: tuple[BatteryDecision, ...] = ()
        if site.batteries:
            held_kw = np.nan_to_num(held_course(site, state, 1).battery_kw[0])
            batteries = tuple(map(BatteryDecision, held_kw.tolist()))
        heat_kw = float(forecast.heat_kw[0])
        if site.store:
            heat_kw += site.store.reach_kw(state.store_kwh, site.slot_hours)[1]
        power_kw = float(forecast.net_kw[0]) + site.export_limit_kw
        power_kw -= sum(battery.power_kw for battery in batteries)
        for unit, own, least in zip(site.units, state.units, units, strict=True):
            power_kw -= unit.power_ratio * least.output_kw
            if least.on and not _follows_heat(unit, own):
                heat_kw -= unit.heat_kw(least.output_kw)

        for index in self._order(state):
            unit, own = site.units[index], state.units[index]
            if not _follows_heat(unit, own):
                continue
            room_kw = heat_kw - unit.heat_offset_kw
            fits_kw = (
                room_kw / unit.heat_ratio if unit.heat_ratio else math.copysign(math.inf, room_kw)
            )
            least_kw = units[index].output_kw
            fits_kw = min(fits_kw, power_kw + least_kw)
            if fits_kw >= unit.min_kw - ROUNDING_KW and fits_kw > 0:
                on, kw = self._limits[index].step(own, True, fits_kw)
                units[index] = (
                    UnitDecision(True, kw, "It makes the heat that fits.") if on else _OFF
                )
            if units[index].on:
                heat_kw -= unit.heat_kw(units[index].output_kw)
                power_kw -= units[index].output_kw - least_kw
        if self._has_floor and units:
            units = self._over_floors(state, forecast.window(0, 1), units)
        return Decision(tuple(units), batteries=batteries)

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        return advance(self._site, state, decision, measured)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return rolled_out(self, state, forecast, 0)

    def _order(self, state: State) -> list[int]:
        """As configured, except that no unit is stopped for its twin to start."""
        order = list(range(len(state.units)))
        for places in self._twins:
            running_first = sorted(places, key=lambda index: not state.units[index].on)
            for place, index in zip(places, running_first, strict=True):
                order[place] = index
        return order

    def _least(self, state: State) -> list[UnitDecision]:
        """What limits and holds force on each unit."""
        units = []
        for limits, own in zip(self._limits, state.units, strict=True):
            if (hold := own.hold) is None:
                on, kw = limits.step(own, False, 0.0) if own.on else (False, 0.0)
            elif hold.kind in (HoldKind.OUT, HoldKind.EXTERNAL):
                on, kw = own.on and hold.kind == HoldKind.EXTERNAL, hold.output_kw
            else:
                on, kw = limits.step(own, hold.runs, hold.output_kw)
            units.append(UnitDecision(True, kw, "It may not stop.") if on else _OFF)
        return units

    def _over_floors(
        self, state: State, slot: Inputs, units: list[UnitDecision]
    ) -> list[UnitDecision]:
        """The import limit and the boiler's capacity may force generators on."""
        site = self._site
        held = held_course(site, state, 1).as_now()
        held = replace(held, fixed=held.fixed | [unit.is_heater for unit in site.units])
        nothing = np.zeros((1, len(units)))
        layering = Layering(np.arange(len(units)), nothing, nothing)
        return keep_site_limits(site, state, held.remaining(site, slot), held, layering, units)


def _follows_heat(unit: Unit, state: UnitState) -> bool:
    free = state.hold is None or state.hold.kind == HoldKind.RUN
    return free and not unit.is_heater and unit.heat_kw(unit.capacity_kw) > 0
