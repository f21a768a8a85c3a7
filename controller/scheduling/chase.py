"""CHASE: give each unit a layer of the demand, commit it by its running sum, and dispatch it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling import reasons
from controller.scheduling.advance import advance, opened
from controller.scheduling.commitment import Verdict, over_minimum_run, switch_slots, verdicts
from controller.scheduling.gains.plant import PlantGains
from controller.scheduling.holds import Held, held_course
from controller.scheduling.layers import Layering, Layers
from controller.scheduling.limits import ROUNDING_KW, fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site, is_plain
from controller.scheduling.policy import (
    BatteryDecision,
    Decision,
    Hold,
    HoldKind,
    PolicySettings,
    State,
    UnitDecision,
    UnitState,
)
from controller.scheduling.prices_in_words import PriceReasons, next_switch
from controller.scheduling.replay import rolled_out
from controller.scheduling.rotation import Rotation, roles
from controller.scheduling.site_limits import breach_note, has_site_limits, keep_site_limits


@dataclass(slots=True)
class Aim:
    """What is asked of a unit, before its limits have their say."""

    on: bool
    output_kw: float
    why: str
    priced: bool = False
    """The reason gives the price and the next switch, and `why` is only its detail."""
    switch_slot: int | None = None
    """When it is next wanted otherwise."""
    despite: str = ""
    """Why, should the price speak against it. By default CHASE's own reason is given."""


class Chase:
    def __init__(self, site: Site, settings: PolicySettings, *, explains: bool = True) -> None:
        """Without `explains`, free units get no reasons. That saves time in a backtest."""
        self._site, self._explains = site, explains
        self._lookahead_slots = settings.lookahead_slots
        self._layers = Layers(site)
        self._rotation = Rotation(site)
        self._limits = fleet_limits(site)
        self._start_costs = np.array([unit.start_cost for unit in site.units], dtype=float)
        self._has_memory = bool(site.store or site.batteries or site.demand_charges)
        """A slot's gain depends on the other slots, so it cannot be measured by itself."""

    def decide(self, state: State, forecast: Inputs) -> Decision:
        return self.dispatch(state, forecast, None)

    def dispatch(
        self,
        state: State,
        forecast: Inputs,
        aims: Sequence[Aim] | None,
        *,
        solved: bool = False,
        battery_aims: Sequence[BatteryDecision] | None = None,
        peak_kw: float | None = None,
    ) -> Decision:
        """Take each unit toward its aim, by default CHASE's own, within holds and all limits.

        Aims that were `solved` for this forecast breach the site's limits by the least there is,
        so they are not changed for these. The batteries and the accepted peak are CHASE's too,
        unless they are given.
        """
        site, state = self._site, self._opened(state, forecast)
        held, layering, plant = self._layered(state, forecast)
        found, words = self._verdicts(state, layering), PriceReasons(site, forecast, layering)
        aims = aims or self._aims(found, layering)
        units = []
        for index, (unit, aim, verdict) in enumerate(zip(state.units, aims, found, strict=True)):
            if unit.hold is not None:
                units.append(self._held(index, unit, unit.hold, held, aim.output_kw))
                continue
            if not self._explains:
                on, output_kw = self._limits[index].step(unit, aim.on, aim.output_kw)
                units.append(UnitDecision(on, output_kw, "", verdict.wanted, verdict.delta))
                continue
            on, output_kw, limit = self._toward(index, unit, aim)
            why, detail = aim.why, ""
            if aim.priced:
                why, detail = words.unit(index, aim.on, aim.despite), aim.why
                switch = self._switch_slot(index, unit, aim, on, output_kw)
                limit += next_switch(site, forecast, on, switch)
            reason = f"{reasons.action(unit, on, output_kw)} {why}{limit}"
            pays_above = words.pays_above(index)
            units.append(
                UnitDecision(
                    on, output_kw, reason, verdict.wanted, verdict.delta, pays_above, detail
                )
            )
        limited = has_site_limits(site)
        if limited and units and not solved:
            now = held.as_now()
            battery_kw = None if plant is None else plant.battery_kw.sum(axis=1)
            units = keep_site_limits(
                site, state, now.remaining(site, forecast), now, layering, units, battery_kw
            )
        decision = Decision(tuple(units))
        if plant is not None:
            decision = self._with_plant(
                decision, state, forecast, held, plant, words, battery_aims, peak_kw
            )
        if not limited:
            return decision
        return replace(decision, note=breach_note(site, forecast, units, decision.batteries, state))

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        state = self._opened(state, measured)
        sums: list[tuple[float | None, bool]] = [
            (done.delta, done.wanted) for done in decision.units
        ]
        if not self._has_memory:
            gain = self._layered(state, measured)[1].gain
            for index, verdict in enumerate(verdicts(self._start_costs, state.units, gain)):
                wanted = sums[index][1] if verdict.slots_ahead is None else verdict.wanted
                sums[index] = verdict.delta, wanted
        for index, (unit, done) in enumerate(zip(state.units, decision.units, strict=True)):
            if unit.hold is not None or (self._has_memory and done.on != unit.on):
                sums[index] = self._settled_delta(index, done.on), done.on
        return advance(self._site, state, decision, measured, sums)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return rolled_out(self, state, forecast, self._lookahead_slots)

    def _opened(self, state: State, inputs: Inputs) -> State:
        state = opened(self._site, state, inputs)
        return self._rotation.turned(state, inputs) if is_plain(self._site, inputs) else state

    def _layered(self, state: State, inputs: Inputs) -> tuple[Held, Layering, PlantGains | None]:
        site, plant = self._site, None
        held = held_course(site, state, len(inputs), inputs.day)
        any_held = held.settled.any()
        left = held.beyond_pinned(site, inputs) if any_held else inputs
        if is_plain(site, inputs):
            layering = self._layers.share_out(left, held, roles(state))
        else:
            plant = PlantGains(site, self._limits, state, left, held)
            layering = plant.layering
        if any_held:
            # A booking outweighs a start either way, so the slots before it count on it.
            booked = np.where(held.on, 1.0, -1.0) * (self._start_costs + 1.0)
            layering = replace(layering, gain=np.where(held.settled, booked, layering.gain))
        return held, layering, plant

    def _verdicts(self, state: State, layering: Layering) -> list[Verdict]:
        found = verdicts(self._start_costs, state.units, layering.gain)
        for index, unit in enumerate(state.units if self._has_memory else ()):
            if not unit.on:
                start_cost, on_slots = self._start_costs[index], self._limits[index].on_slots
                found[index] = over_minimum_run(
                    found[index], start_cost, layering.gain[:, index], on_slots
                )
        return found

    def _aims(self, found: list[Verdict], layering: Layering) -> list[Aim]:
        best_kw = layering.best_kw[0].tolist()
        if not self._explains:
            return [Aim(verdict.wanted, kw, "") for verdict, kw in zip(found, best_kw, strict=True)]
        switches = switch_slots(self._start_costs, found, layering.gain)
        rows = zip(self._site.units, found, best_kw, switches, strict=True)
        hours = self._site.slot_hours
        return [
            Aim(
                verdict.wanted,
                kw,
                reasons.verdict_reason(verdict, unit.start_cost, hours),
                True,
                switch,
            )
            for unit, verdict, kw, switch in rows
        ]

    def _toward(self, index: int, unit: UnitState, aim: Aim) -> tuple[bool, float, str]:
        limits = self._limits[index]
        on, output_kw = limits.step(unit, aim.on, aim.output_kw)
        limit = reasons.limit_reason(limits, unit, aim.on, aim.output_kw, self._site.slot_hours)
        return on, output_kw, limit

    def _switch_slot(
        self, index: int, unit: UnitState, aim: Aim, on: bool, kw: float
    ) -> int | None:
        """When it will switch, once its limits have had their say."""
        if on != aim.on or aim.switch_slot is None:
            return None
        limits, slot = self._limits[index], aim.switch_slot
        if on:
            slot += math.ceil(max(kw - limits.stop_kw - ROUNDING_KW, 0.0) / limits.down_kw)
        elif unit.starts_today >= limits.max_starts:
            return None
        least = limits.on_slots if on else limits.off_slots
        return max(slot, limits.wait_slots(unit) if on == unit.on else least)

    def _held(
        self, index: int, unit: UnitState, hold: Hold, held: Held, aim_kw: float
    ) -> UnitDecision:
        why, limit = reasons.hold_reason(hold), ""
        if hold.kind in (HoldKind.OUT, HoldKind.EXTERNAL):
            on, output_kw = bool(held.on[0, index]), float(held.pinned_kw[0, index])
        else:
            aim = Aim(hold.runs, aim_kw if hold.kind == HoldKind.RUN else hold.output_kw, why)
            on, output_kw, limit = self._toward(index, unit, aim)
        reason = f"{reasons.action(unit, on, output_kw)} {why}{limit}"
        return UnitDecision(on, output_kw, reason, on, self._settled_delta(index, on))

    def _settled_delta(self, index: int, on: bool) -> float:
        """A running unit has paid for its start, and one at rest must earn it."""
        return 0.0 if on else -self._site.units[index].start_cost

    def _with_plant(
        self,
        decision: Decision,
        state: State,
        forecast: Inputs,
        held: Held,
        plant: PlantGains,
        words: PriceReasons,
        aims: Sequence[BatteryDecision] | None,
        peak_kw: float | None,
    ) -> Decision:
        """With the batteries' powers and the accepted peak, now that the units are decided."""
        site, pairs = self._site, zip(self._site.units, decision.units, strict=True)
        draw_kw = float(forecast.net_kw[0]) - sum(
            u.power_ratio * done.output_kw for u, done in pairs
        )
        if site.batteries and not aims:
            power_kw, worth = plant.batteries_now(draw_kw)
            free_kw = float(plant.grid.free_peak_kw[0])
            aims = [
                BatteryDecision(kw, words.battery(index, kw, draw_kw, per_kwh, free_kw))
                for index, (kw, per_kwh) in enumerate(
                    zip(power_kw.tolist(), worth.tolist(), strict=True)
                )
            ]
        batteries = []
        for index, aim in enumerate(aims or ()):
            own, kw, why = state.batteries[index], aim.power_kw, aim.reason
            if own.hold is not None and not math.isnan(held_kw := held.battery_kw[0, index]):
                kw, why = float(held_kw), reasons.hold_reason(own.hold)
            least_kw, most_kw = site.batteries[index].reach_kw(own.level_kwh, site.slot_hours)
            kw = min(max(kw, least_kw), most_kw) if abs(kw) > ROUNDING_KW else 0.0
            batteries.append(
                BatteryDecision(kw + 0.0, reasons.battery_reason(kw, why or "It follows the plan."))
            )
            draw_kw -= kw
        if peak_kw is None and math.isfinite(free_kw := float(plant.grid.free_peak_kw[0])):
            peak_kw = max(free_kw, draw_kw - float(forecast.spare()[0]))
        return replace(decision, batteries=tuple(batteries), peak_kw=peak_kw)
