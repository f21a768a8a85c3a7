"""Asking the policy for decisions, and carrying its state from slot to slot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache, partial

from config.schema import SiteConfig
from controller.history.records import DecisionRecord, ForecastRecord, SlotRecord
from controller.runtime.planning.predictor import Predictor, forecast_inputs
from controller.runtime.planning.situation import Situation
from controller.runtime.planning.solver import Solve
from controller.runtime.planning.states import (
    as_found,
    imagined,
    kept,
    situations,
    with_holds_of,
    with_starts_paid,
)
from controller.runtime.planning.wishes import gist
from controller.runtime.state.memory import Plan
from controller.scheduling.correction import corrected
from controller.scheduling.model import Inputs, Site
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import Decision, State
from controller.site import policy_settings, with_given_peaks

NEW_SLOT = "new slot"
_INPUTS_ARRIVED = "the inputs have arrived"
_PRICES_CORRECTED = "a price was corrected"
# Of the solver's time limit, and beyond it, before a decision is given up.
_HUNG_FACTOR, _HUNG_AFTER_S = 3, 60.0
_SECOND_THOUGHTS = timedelta(minutes=10)

policy_for = lru_cache(maxsize=2)(make_policy)


@dataclass(frozen=True, slots=True)
class _Question:
    plan: Plan
    """With a decision that is yet to be filled in."""
    solve: Solve


class Planner:
    """`in_step`, a decision is made at once, and takes none of a stepped clock's time."""

    def __init__(
        self,
        config: SiteConfig,
        plan: Plan | None,
        predictor: Predictor,
        earlier_names: Mapping[str, str],
        *,
        shadow: bool,
        in_step: bool,
    ) -> None:
        self._config, self._settings = config, policy_settings(config)
        self._predictor, self._earlier_names = predictor, earlier_names
        self._shadow, self._in_step = shadow, in_step
        self.plan = plan
        self._state = plan.opening if plan else None
        self._question: _Question | None = None
        self._is_checked = False
        self._corrections = predictor.corrections
        self._surprise: str | None = None
        self._rethought_at: datetime | None = None

    @property
    def is_solving(self) -> bool:
        return self._question is not None

    def decision_for(self, start: datetime) -> DecisionRecord | None:
        """The latest, if it is of that slot and of the site as it is."""
        made = self.plan.latest if self.plan else None
        return made if made and made.slot_start == start and self._is_checked else None

    def close_slot(self, slot: SlotRecord) -> SlotRecord:
        """Advance Δ with what was measured. In shadow, returns it with the corrected outputs."""
        self._question = None
        if self.plan is None or self.plan.latest.slot_start != slot.start:
            return slot
        made = self.plan.latest
        if made.forecast is None or (signals := _as_forecast(slot)) is None:
            return slot
        measured = _measured(self._config, made.site, slot.start, signals)
        before = with_holds_of(self.plan.opening, made.state)
        decision = corrected(made.site, before, made.decision, measured)
        self._state = policy_for(made.site, made.settings).observe(before, decision, measured)
        return imagined(slot, made, decision) if self._shadow else slot

    def surprised(self, by: str) -> None:
        self._surprise = self._surprise or by

    def consider(
        self,
        start: datetime,
        now: datetime,
        found: Situation,
        live_kw: Mapping[str, float],
        beyond_reach: str | None,
    ) -> None:
        """Begin a decision, if the slot needs one. `beyond_reach` is what no correction mends."""
        if self._question is not None and self._question.plan.latest.slot_start == start:
            return
        rested = self._rethought_at is None or abs(now - self._rethought_at) >= _SECOND_THOUGHTS
        cause = self._cause(start, found) or (beyond_reach if rested else None)
        if cause is None:
            return
        as_it_is = cause != NEW_SLOT and (beyond_reach is not None or self._has_rethought(start))
        forecast = self._predictor.forecast(start, live_kw, as_it_is=as_it_is)
        if cause == _INPUTS_ARRIVED and forecast is None:
            return
        if cause == beyond_reach:
            self._rethought_at = now
        self._surprise, self._corrections = None, self._predictor.corrections
        self._question = self._ask(start, now, cause, found, forecast)

    def collect(self, wait_s: float) -> Plan | None:
        """The decision that has just been made, if one has."""
        if (question := self._question) is None:
            return None
        solve = question.solve
        if solve.wait(wait_s) and solve.decision is not None:
            decision = solve.decision
        elif solve.age_s > _HUNG_FACTOR * self._settings.solver_time_limit_s + _HUNG_AFTER_S:
            decision = solve.fallback(f"the policy has not answered in {solve.age_s:.0f} s")
        else:
            return None
        self.plan = replace(question.plan, latest=replace(question.plan.latest, decision=decision))
        self._state, self._question, self._is_checked = self.plan.opening, None, True
        self._earlier_names = {machine.name: machine.name for machine in self._config.machines}
        return self.plan

    def has_answer(self, wait_s: float = 0.0) -> bool:
        return self._question is not None and self._question.solve.wait(wait_s)

    def _has_rethought(self, start: datetime) -> bool:
        return self._rethought_at is not None and self._rethought_at >= start

    def _cause(self, start: datetime, found: Situation) -> str | None:
        if self.plan is None or self.plan.latest.slot_start != start:
            return NEW_SLOT
        made = self.plan.latest
        if not self._is_checked:
            now = (self._predictor.site_at(start), self._settings, self._shadow)
            moved = any(name != was for name, was in self._earlier_names.items())
            if moved or (self.plan.site, made.settings, made.plant is not None) != now:
                return "the configuration or the mode changed"
            self._is_checked = True
        pairs = zip(found.holds, situations(made.state), situations(found.state), strict=True)
        for name, was, (hold, booked) in pairs:
            if gist(was[0]) != gist(hold):
                return f"{name}: {hold.why if hold else 'available again'}"
            if was[1] != booked:
                return f"{name}: its bookings changed"
        if found.limit_kw != made.output_limit_kw:
            return "the outside limit changed"
        for name in found.caps_kw.keys() | self.plan.caps_kw.keys():
            if (cap_kw := found.caps_kw.get(name)) != self.plan.caps_kw.get(name):
                return f"{name}: " + (
                    f"it reaches {cap_kw:.0f} kW" if cap_kw else "it is free again"
                )
        return self._surprise or self._news(start, made.forecast)

    def _news(self, start: datetime, forecast: ForecastRecord | None) -> str | None:
        if forecast is None or (
            not forecast.published_prices and self._predictor.knows_price(start)
        ):
            return _INPUTS_ARRIVED
        return _PRICES_CORRECTED if self._corrections != self._predictor.corrections else None

    def _ask(
        self,
        start: datetime,
        now: datetime,
        cause: str,
        found: Situation,
        forecast: ForecastRecord | None,
    ) -> _Question:
        whole = self._predictor.site_at(start)
        site, remembered = found.capped(whole), self._remembered(whole, found.state)
        if not self._follows_on(start, found):
            remembered = replace(remembered, plan=(), plant_plan=())
        if self._shadow:
            peaks = with_given_peaks(self._config, remembered.peaks, start)
            state = with_holds_of(replace(remembered, peaks=peaks), found.state)
        else:
            state = as_found(remembered, found.state, store_known=found.store_known)
            state = with_starts_paid(state, self._started(start, site))
        record = DecisionRecord(
            start,
            now,
            cause,
            site,
            self._settings,
            state,
            forecast,
            Decision(()),
            plant=found.state if self._shadow else None,
            output_limit_kw=found.limit_kw,
        )
        if forecast is None:
            lacking = " or ".join(self._predictor.lacking) or "a signal"
            decide = partial(kept, state, f"there is no forecast without a reading of {lacking}")
        else:
            inputs = forecast_inputs(self._config, start, forecast)
            decide = partial(policy_for(site, self._settings).decide, state, inputs)
        solve = Solve(decide, partial(kept, state, failed=True), in_step=self._in_step)
        opening = state if cause == NEW_SLOT else remembered
        return _Question(
            Plan(opening, record, found.caps_kw, whole if found.caps_kw else None), solve
        )

    def _started(self, start: datetime, site: Site) -> list[bool]:
        """By unit, whether an earlier decision of this slot wanted it."""
        made = self.plan.latest if self.plan and self.plan.latest.slot_start == start else None
        pairs = zip(made.site.units, made.decision.units, strict=True) if made else ()
        wanted = {unit.name for unit, done in pairs if done.on and done.wanted}
        return [self._earlier_names.get(unit.name) in wanted for unit in site.units]

    def _follows_on(self, start: datetime, found: Situation) -> bool:
        """Whether a plan made earlier still fits: no slot was missed, and no hold has changed."""
        if self.plan is None or self.plan.caps_kw != found.caps_kw:
            return False
        made = self.plan.latest
        in_step = timedelta() <= start - made.slot_start <= timedelta(hours=made.site.slot_hours)
        then, now = ([(gist(h), b) for h, b in situations(s)] for s in (made.state, found.state))
        return in_step and then == now

    def _remembered(self, site: Site, plant: State) -> State:
        """The policy's state. If the fleet or the policy has changed, only each Δ carries over."""
        if self.plan is None or self._state is None:
            return plant
        made = self.plan.latest
        then = (self.plan.site.without_dated_costs(), made.settings, made.plant is not None)
        moved = any(name != was for name, was in self._earlier_names.items())
        if not moved and then == (site.without_dated_costs(), self._settings, self._shadow):
            return self._state
        earlier = dict(zip((u.name for u in made.site.units), self._state.units, strict=True))
        units = []
        for unit, found in zip(site.units, plant.units, strict=True):
            was = earlier.get(self._earlier_names.get(unit.name, unit.name), found)
            delta = was.delta and max(was.delta, -unit.start_cost)
            units.append(replace(found, delta=delta, wanted=was.wanted))
        return replace(plant, units=tuple(units))


def _as_forecast(slot: SlotRecord) -> ForecastRecord | None:
    load_kw, supply_kw, heat_kw = slot.load_kw, slot.supply_kw, slot.heat_kw
    if load_kw is None or supply_kw is None or heat_kw is None or slot.price_per_kwh is None:
        return None
    sold = None if slot.export_price_per_kwh is None else (slot.export_price_per_kwh,)
    return ForecastRecord((load_kw,), (supply_kw,), (heat_kw,), (slot.price_per_kwh,), 1, sold)


def _measured(config: SiteConfig, site: Site, start: datetime, signals: ForecastRecord) -> Inputs:
    """At the costs of the site that was decided for, which may be that of an earlier site file."""
    inputs = forecast_inputs(config, start, signals)
    if len(site.demand_charges) != len(config.grid.demand_charges):
        inputs = replace(inputs, period=None, charged=None)
    return replace(
        inputs, boiler_cost_per_kwh=None, unit_cost_per_kwh=None, running_cost_per_hour=None
    )
