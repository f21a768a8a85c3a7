"""Policies that solve the MILP over the look-ahead: MPC every slot, FHC once a window."""

from dataclasses import replace

from controller.scheduling.chase import Aim, Chase
from controller.scheduling.cost import baseline_costs, schedule_costs
from controller.scheduling.lookahead.easing import eased
from controller.scheduling.lookahead.plan_reasons import battery_why, despite_the_price
from controller.scheduling.lookahead.solving import Found, best_plan
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import (
    BatteryDecision,
    Decision,
    Plan,
    PlantPlan,
    PolicySettings,
    State,
)
from controller.scheduling.replay import rolled_out

_FIRM_HOURS = 4.0
"""MPC carries out one slot, for which it hardly matters how units are rounded later than this."""
_FIRM_HOURS_WITH_STORES = 8.0


class Mpc:
    """Receding horizon: plan the window, and carry out its first slot."""

    def __init__(self, site: Site, settings: PolicySettings) -> None:
        self._site, self._settings = site, settings
        self._chase = Chase(site, settings)
        has_stores = site.store or site.batteries
        self._firm_slots = site.slots(_FIRM_HOURS_WITH_STORES if has_stores else _FIRM_HOURS)

    def decide(self, state: State, forecast: Inputs) -> Decision:
        decision = self._decide_anew(state, forecast, self._firm_slots)
        return replace(decision, plan=(), plant_plan=())

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        after = self._chase.observe(state, decision, measured)
        return replace(after, plan=decision.plan, plant_plan=decision.plant_plan)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        found = self._solve(state, forecast, self._firm_slots, whole=True)
        return found.schedule if found else self._chase.plan(state, forecast)

    def _decide_anew(self, state: State, forecast: Inputs, firm_slots: int) -> Decision:
        site, found = self._site, self._solve(state, forecast, firm_slots)
        if found is None:
            note = "The solver gave no good plan within its time limit, so CHASE decided."
            decision = self._chase.decide(state, forecast)
            return replace(decision, note=f"{note} {decision.note}".strip(), solver_failed=True)
        cost = schedule_costs(site, forecast, found.schedule, state).total.sum()
        baseline = baseline_costs(site, forecast, state).total.sum()
        basis = (
            f"The best plan {'' if found.proven else 'found in time '}"
            f"for the next {len(forecast) * site.slot_hours:g} h "
            f"(cost {cost:,.0f}, against {baseline:,.0f} with no unit running)"
        )
        schedule = eased(site, state, forecast, found.schedule, found.peak_kw[0])
        rows = zip(schedule.on.tolist(), schedule.output_kw.tolist(), strict=True)
        plan = tuple(tuple(zip(*row, strict=True)) for row in rows)
        battery_kw = map(tuple, schedule.batteries(site).tolist())
        plant_plan = tuple(zip(battery_kw, found.peak_kw, strict=True))
        return self._follow(plan, plant_plan, basis, state, forecast, solved=True)

    def _follow(
        self,
        plan: Plan,
        plant_plan: PlantPlan,
        basis: str,
        state: State,
        forecast: Inputs,
        *,
        solved: bool,
    ) -> Decision:
        site, aims = self._site, []
        battery_kw, peak_kw = plant_plan[0] if plant_plan else ((), None)
        for index, (on, output_kw) in enumerate(plan[0]):
            switch = next((at for at, row in enumerate(plan) if row[index][0] != on), None)
            if switch is None:
                course = "keeps it on throughout" if on else "has no use for it"
            else:
                course = f"{'stops' if on else 'starts'} it in {switch * site.slot_hours:g} h"
            despite = despite_the_price(site, forecast, index, plan[0], peak_kw)
            aims.append(Aim(on, output_kw, f"{basis} {course}.", True, switch, despite))
        batteries = [
            BatteryDecision(kw, battery_why(site, forecast, index, plan[0], plant_plan))
            for index, kw in enumerate(battery_kw)
        ]
        decision = self._chase.dispatch(
            state, forecast, aims, solved=solved, battery_aims=batteries, peak_kw=peak_kw
        )
        plant_plan = plant_plan if site.batteries or site.demand_charges else ()
        return replace(decision, plan=plan[1:], plant_plan=plant_plan[1:])

    def _solve(
        self, state: State, forecast: Inputs, firm_slots: int, *, whole: bool = False
    ) -> Found | None:
        seconds = self._settings.solver_time_limit_s
        return best_plan(self._site, state, forecast, seconds, firm_slots=firm_slots, whole=whole)


class Fhc(Mpc):
    """Fixed horizon: plan the window, and carry all of it out unless a unit or battery cannot."""

    def decide(self, state: State, forecast: Inputs) -> Decision:
        if state.plan:
            left_hours = len(state.plan) * self._site.slot_hours
            basis = f"The plan made earlier, with {left_hours:g} h to go,"
            decision = self._follow(
                state.plan, state.plant_plan, basis, state, forecast, solved=False
            )
            steps = zip(decision.units, state.plan[0], strict=True)
            battery_kw = state.plant_plan[0][0] if state.plant_plan else ()
            powers = zip(decision.batteries, battery_kw, strict=False)
            kept = all(unit.on == on and abs(unit.output_kw - kw) < 1 for unit, (on, kw) in steps)
            if kept and all(abs(battery.power_kw - kw) < 1 for battery, kw in powers):
                return decision
        return self._decide_anew(state, forecast, len(forecast))

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return rolled_out(self, state, forecast, self._settings.lookahead_slots)
