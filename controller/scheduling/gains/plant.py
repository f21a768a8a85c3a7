"""Each unit's gains over a window, with the stores planned by merit order around them."""

import math

import numpy as np

from controller.scheduling.gains.batteries import battery_plan
from controller.scheduling.gains.grid import Grid
from controller.scheduling.gains.merit import Offers, cheapest_steps, clear
from controller.scheduling.gains.stack import Heat, Points, Stack
from controller.scheduling.holds import Held
from controller.scheduling.layers import Layering
from controller.scheduling.limits import Limits
from controller.scheduling.model import Floats, Inputs, Site, Store
from controller.scheduling.policy import State

_STEPS = 3


class PlantGains:
    """`inputs` is the demand that the units with a pinned output leave."""

    def __init__(
        self, site: Site, limits: tuple[Limits, ...], state: State, inputs: Inputs, held: Held
    ) -> None:
        self._site, self._state, self._inputs, self._held = site, state, inputs, held
        self._store = site.store or Store(0.0)
        self._demand_kw = np.maximum(inputs.heat_kw, 0.0)
        self.grid = Grid.of(site, state, inputs)
        self._stack = Stack(site, limits, state, inputs, held, self.grid)
        self.battery_kw = np.zeros(held.battery_kw.shape)
        """As planned before the units are decided, by slot and battery."""

        heat = self._heat_by_itself()
        best_kw, gain, points = self._stack.run(inputs.net_kw, heat)
        shares_heat = site.store is not None or any(unit.is_heater for unit in site.units)
        if shares_heat:
            heat = self._heat_by_merit(points)
        if site.batteries:
            if shares_heat:
                best_kw, gain, points = self._stack.run(inputs.net_kw, heat)
            self._generators = self._power_offers(points)
            draws = np.minimum([unit.power_ratio for unit in site.units], 0.0)
            self._draw_kw = inputs.net_kw - (best_kw * (gain > 0) * self._stack.may_run) @ draws
            self.battery_kw, _ = battery_plan(
                site, state, self.grid, self._draw_kw, self._generators, held.battery_kw
            )
        if shares_heat or site.batteries:
            draw_kw = inputs.net_kw - self.battery_kw.sum(axis=1)
            best_kw, gain, points = self._stack.run(draw_kw, heat)

        # Where a unit cannot run, it loses enough to outweigh any start.
        start_costs = np.array([unit.start_cost for unit in site.units])
        by_unit = [points[index] for index in range(len(site.units))]
        self.layering = Layering(
            self._stack.order,
            best_kw,
            np.where(np.isinf(gain), -start_costs - 1.0, gain * site.slot_hours),
            draw_kw=[float(each.draw_kw[0]) for each in by_unit],
            heat_worth=[each.full_heat_worth for each in by_unit],
            blocked=[not each.fits[0] for each in by_unit],
        )

    def batteries_now(self, draw_kw: float) -> tuple[Floats, Floats]:
        """Each battery's power, and the worth of its content, once the units leave that draw."""
        site, state = self._site, self._state
        draws_kw, offered_kw = self._draw_kw.copy(), self._generators.kwh.copy()
        draws_kw[0], offered_kw[0] = draw_kw, 0.0
        # Within the slot, the battery answers the real load, so it needs no margin for it now.
        grid = Grid.of(site, state, self._inputs, cautious_now=False)
        generators = Offers(self._generators.price_per_kwh, offered_kw)
        power_kw, worth = battery_plan(
            site, state, grid, draws_kw, generators, self._held.battery_kw
        )
        return power_kw[0], worth[0]

    def _heat_by_itself(self) -> Heat:
        """All heat that might find room is worth the boiler's."""
        intake_kw = self._store.reach_kw(0.0, self._site.slot_hours)[1]
        nothing = np.zeros(self._stack.may_run.shape)
        boiler_cost = self._inputs.boiler_costs(self._site)
        return Heat(self._demand_kw + intake_kw, boiler_cost, nothing, nothing)

    def _heat_by_merit(self, points: dict[int, Points]) -> Heat:
        """Heat that a unit wins is worth what it replaces. More is worth the dearest that won."""
        site, stack, store, hours = self._site, self._stack, self._store, self._site.slot_hours
        boiler_cost, prohibitive = self._inputs.boiler_costs(site), self.grid.prohibitive
        offers = {}
        for index, each in points.items():
            usable = (each.fits & stack.may_run[:, index]) | stack.must_run[:, index]
            forced = np.where(stack.must_run[:, index], -prohibitive, np.nan)
            heat_kw = each.heat_kw * usable[:, None]
            steps = cheapest_steps(heat_kw, each.cost - each.power_worth, forced, _STEPS)
            offers[index] = Offers(steps.price_per_kwh, steps.kwh * hours)
        within_kw = np.minimum(self._demand_kw, site.boiler_capacity_kw)
        boiler = Offers(
            np.array([boiler_cost, np.full(len(boiler_cost), prohibitive)]).T,
            np.array([within_kw, self._demand_kw - within_kw]).T * hours,
        )
        market = Offers.joined([boiler, *offers.values()])
        if site.heat_dump:
            market = Offers(np.maximum(market.price_per_kwh, 0.0), market.kwh)
        cleared = clear(market, self._demand_kw * hours, store, self._state.store_kwh, hours)

        share_kw, column = np.zeros(stack.may_run.shape), boiler.kwh.shape[1]
        for index, own in offers.items():
            end = column + own.kwh.shape[1]
            share_kw[:, index], column = cleared.taken_kwh[:, column:end].sum(axis=1) / hours, end
        worth = cleared.worth_per_kwh
        replaced = np.where(worth > boiler_cost + 1e-9, prohibitive, boiler_cost)
        share_per_kwh = np.tile(replaced[:, None], len(site.units))
        generators = np.array([not unit.is_heater for unit in site.units])
        for index, own in offers.items():
            if site.units[index].is_heater and own.kwh.shape[1] > 1:
                idle_kw = own.kwh.sum(axis=1) / hours - share_kw[:, index]
                could = (idle_kw[:, None] >= share_kw) & generators
                price = np.maximum(own.price_per_kwh[:, 1], worth)[:, None]
                share_per_kwh = np.where(could, np.minimum(share_per_kwh, price), share_per_kwh)
        free_kwh = store.capacity_kwh - cleared.level_kwh * store.kept(hours)
        room_kw = self._demand_kw + np.minimum(free_kwh / hours, store.charge_kw)
        return Heat(room_kw, worth, share_kw, share_per_kwh)

    def _power_offers(self, points: dict[int, Points]) -> Offers:
        stack, nothing = self._stack, np.zeros((len(self._inputs), 1))
        offers = [Offers(nothing, nothing)]
        for index, each in points.items():
            if not self._site.units[index].is_heater:
                output_kw = each.output_kw * (each.fits & stack.may_run[:, index])[:, None]
                forced = np.where(stack.must_run[:, index], -self.grid.prohibitive, math.nan)
                offers.append(
                    cheapest_steps(output_kw, each.cost - each.heat_worth, forced, _STEPS)
                )
        return Offers.joined(offers)
