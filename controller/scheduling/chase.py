"""CHASE: give each unit a layer of the demand, commit it by its running sum, and dispatch it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.scheduling import reasons
from controller.scheduling.advance import advance, opened
from controller.scheduling.commitment import Verdict, verdicts
from controller.scheduling.holds import Held, held_course
from controller.scheduling.layers import Layering, Layers
from controller.scheduling.limits import fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site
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
from controller.scheduling.replay import rolled_out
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


class Chase:
    def __init__(self, site: Site, settings: PolicySettings) -> None:
        self._site = site
        self._lookahead_slots = settings.lookahead_slots
        self._layers = Layers(site)
        self._limits = fleet_limits(site)
        self._start_costs = np.array([unit.start_cost for unit in site.units], dtype=float)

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
        so they are not changed for these.
        """
        state = opened(self._site, state, forecast)
        held, remaining, layering = self._layered(state, forecast)
        batteries = tuple(battery_aims or (BatteryDecision(0.0),) * len(self._site.batteries))
        best_kw = layering.best_kw[0].tolist()
        units = []
        for index, verdict in enumerate(verdicts(self._start_costs, state.units, layering.gain)):
            unit = state.units[index]
            if unit.hold is not None:
                aim_kw = aims[index].output_kw if aims else best_kw[index]
                units.append(self._held(index, unit, unit.hold, held, aim_kw))
                continue
            aim = aims[index] if aims else self._aim(index, verdict, best_kw[index])
            step = self._toward(index, unit, aim)
            units.append(UnitDecision(*step, verdict.wanted, verdict.delta))
        if not has_site_limits(self._site):
            return Decision(tuple(units), batteries=batteries, peak_kw=peak_kw)
        if not solved:
            units = keep_site_limits(self._site, state, remaining, held, layering, units)
        return Decision(
            tuple(units),
            breach_note(self._site, forecast, units),
            batteries=batteries,
            peak_kw=peak_kw,
        )

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        _, _, layering = self._layered(state, measured)
        sums = []
        for index, verdict in enumerate(verdicts(self._start_costs, state.units, layering.gain)):
            unit, done = state.units[index], decision.units[index]
            delta = verdict.delta
            wanted = done.wanted if verdict.slots_ahead is None else verdict.wanted
            if unit.hold is not None:
                delta, wanted = self._held_delta(index, done.on), done.on
            sums.append((delta, wanted))
        return advance(self._site, state, decision, measured, sums)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return rolled_out(self, state, forecast, self._lookahead_slots)

    def _layered(self, state: State, inputs: Inputs) -> tuple[Held, Inputs, Layering]:
        held = held_course(self._site, state, len(inputs))
        remaining = held.remaining(self._site, inputs) if held.fixed.any() else inputs
        return held, remaining, self._layers.share_out(remaining, held)

    def _aim(self, index: int, verdict: Verdict, best_kw: float) -> Aim:
        start_cost = self._site.units[index].start_cost
        why = reasons.verdict_reason(verdict, start_cost, self._site.slot_hours)
        return Aim(verdict.wanted, best_kw, why)

    def _toward(self, index: int, unit: UnitState, aim: Aim) -> tuple[bool, float, str]:
        limits = self._limits[index]
        on, output_kw = limits.step(unit, aim.on, aim.output_kw)
        limit = reasons.limit_reason(limits, unit, aim.on, aim.output_kw, self._site.slot_hours)
        return on, output_kw, f"{reasons.action(unit, on, output_kw)} {aim.why}{limit}"

    def _held(
        self, index: int, unit: UnitState, hold: Hold, held: Held, aim_kw: float
    ) -> UnitDecision:
        why = reasons.hold_reason(hold)
        if hold.kind in (HoldKind.OUT, HoldKind.EXTERNAL):
            on, output_kw = bool(held.on[0, index]), float(held.output_kw[0, index])
            reason = f"{reasons.action(unit, on, output_kw)} {why}"
        else:
            aim_kw = aim_kw if hold.kind == HoldKind.RUN else hold.output_kw
            aim = Aim(hold.kind != HoldKind.RETIRE, aim_kw, why)
            on, output_kw, reason = self._toward(index, unit, aim)
        return UnitDecision(on, output_kw, reason, on, self._held_delta(index, on))

    def _held_delta(self, index: int, on: bool) -> float:
        """Once released, a running unit has paid for its start, and one at rest must earn it."""
        return 0.0 if on else -self._site.units[index].start_cost
