"""Asking the policy for decisions, and carrying its state from slot to slot."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from config.schema import SiteConfig
from controller.history.records import DecisionRecord, ForecastRecord, SlotRecord
from controller.runtime.state.memory import Plan
from controller.scheduling.model import Inputs, Site, net_demand_kw
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import Decision, HoldKind, State, UnitDecision, UnitState
from controller.site import policy_settings, scheduling_site, with_dated_costs

NEW_SLOT = "new slot"
INPUTS_ARRIVED = "the inputs have arrived"
_NO_FORECAST = "there is no forecast: a signal or the price has not been seen yet"

policy_for = lru_cache(maxsize=2)(make_policy)


def forecast_inputs(config: SiteConfig, start: datetime, forecast: ForecastRecord) -> Inputs:
    net_kw = net_demand_kw(np.array(forecast.load_kw), np.array(forecast.wind_kw))
    inputs = Inputs(net_kw, np.array(forecast.heat_kw), np.array(forecast.price_per_kwh))
    return with_dated_costs(inputs, config, start)


class Planner:
    def __init__(self, config: SiteConfig, plan: Plan | None, *, shadow: bool) -> None:
        self._config = config
        self._settings = policy_settings(config)
        self._shadow = shadow
        self.plan = plan
        self._state = plan.opening if plan else None
        self._is_checked = False

    def close_slot(self, slot: SlotRecord) -> None:
        """Advance Δ with what was measured."""
        if self.plan is None or self.plan.latest.slot_start != slot.start:
            return
        made = self.plan.latest
        values = (slot.load_kw, slot.supply_kw, slot.heat_kw, slot.price_per_kwh)
        if made.forecast is None or None in values:
            return
        load_kw, supply_kw, heat_kw, price_per_kwh = np.array(values, dtype=float)[:, None]
        measured = Inputs(net_demand_kw(load_kw, supply_kw), heat_kw, price_per_kwh)
        before = _with_holds(self.plan.opening, made.state.units)
        self._state = policy_for(made.site, made.settings).observe(before, made.decision, measured)

    def cause_to_plan(
        self,
        start: datetime,
        plant: Sequence[UnitState],
        surprises: Sequence[str],
        *,
        knows_price: bool,
    ) -> str | None:
        """Why the slot needs a decision now, if it does."""
        if self.plan is None or self.plan.latest.slot_start != start:
            return NEW_SLOT
        made = self.plan.latest
        if not self._is_checked:
            now = (scheduling_site(self._config, start), self._settings, self._shadow)
            if (made.site, made.settings, made.plant is not None) != now:
                return "the configuration or the mode changed"
            self._is_checked = True
        for unit, was, found in zip(made.site.units, made.state.units, plant, strict=True):
            if _situation(was) != _situation(found):
                return f"{unit.name}: {found.hold.why if found.hold else 'available again'}"
        if surprises:
            return surprises[0]
        if made.forecast is None or (knows_price and not made.forecast.published_prices):
            return INPUTS_ARRIVED
        return None

    def decide(
        self,
        start: datetime,
        now: datetime,
        cause: str,
        plant: Sequence[UnitState],
        forecast: ForecastRecord | None,
    ) -> Plan:
        """`plant` is the real units' states, with their holds."""
        site = scheduling_site(self._config, start)
        remembered = self._remembered(site, plant)
        if not self._follows_on(start, plant):
            remembered = replace(remembered, plan=())
        state = _with_holds(remembered, plant) if self._shadow else _as_found(remembered, plant)
        if forecast is None:
            decision = Decision(tuple(map(_kept, state.units)), note=_NO_FORECAST)
        else:
            inputs = forecast_inputs(self._config, start, forecast)
            decision = policy_for(site, self._settings).decide(state, inputs)
        real = State(tuple(plant)) if self._shadow else None
        record = DecisionRecord(
            start, now, cause, site, self._settings, state, forecast, decision, real
        )
        self._state = state if cause == NEW_SLOT else remembered
        self.plan, self._is_checked = Plan(self._state, record), True
        return self.plan

    def _follows_on(self, start: datetime, plant: Sequence[UnitState]) -> bool:
        """Whether a plan made earlier still fits: no slot was missed, and no hold has changed."""
        if self.plan is None:
            return False
        made = self.plan.latest
        in_step = timedelta() <= start - made.slot_start <= timedelta(hours=made.site.slot_hours)
        return in_step and list(map(_situation, made.state.units)) == list(map(_situation, plant))

    def _remembered(self, site: Site, plant: Sequence[UnitState]) -> State:
        """The policy's state. If the fleet or the policy has changed, only each Δ carries over."""
        if self.plan is None or self._state is None:
            return State(tuple(plant))
        made = self.plan.latest
        then = (made.site.without_dated_costs(), made.settings, made.plant is not None)
        if then == (site.without_dated_costs(), self._settings, self._shadow):
            return self._state
        names = [unit.name for unit in made.site.units]
        earlier = dict(zip(names, self._state.units, strict=True))
        units = []
        for unit, found in zip(self._config.generators, plant, strict=True):
            name = next((n for n in (unit.name, *unit.former_names) if n in earlier), None)
            was = found if name is None else earlier[name]
            delta = was.delta and max(was.delta, -unit.start_cost)
            units.append(replace(found, delta=delta, wanted=was.wanted))
        return State(tuple(units))


def _situation(unit: UnitState) -> object:
    hold = unit.hold
    return hold and (hold.kind, hold.why, hold.kind == HoldKind.EXTERNAL and hold.output_kw > 0)


def _with_holds(state: State, held: Sequence[UnitState]) -> State:
    pairs = zip(state.units, held, strict=True)
    return replace(state, units=tuple(replace(unit, hold=other.hold) for unit, other in pairs))


def _as_found(state: State, plant: Sequence[UnitState]) -> State:
    pairs = zip(state.units, plant, strict=True)
    units = (replace(found, delta=unit.delta, wanted=unit.wanted) for unit, found in pairs)
    return replace(state, units=tuple(units))


def _kept(unit: UnitState) -> UnitDecision:
    """With nothing to decide by, a unit follows its hold or stays as it is."""
    on, output_kw, why = unit.on, unit.output_kw, _NO_FORECAST
    if (hold := unit.hold) is not None:
        why = hold.why
        if hold.kind != HoldKind.EXTERNAL:
            on = hold.kind in (HoldKind.RUN, HoldKind.SETPOINT)
        if hold.kind != HoldKind.RUN:
            output_kw = hold.output_kw
    reason = f"{'On' if on else 'Off'}: {why}"
    return UnitDecision(on, output_kw * on, reason, unit.wanted, unit.delta)
