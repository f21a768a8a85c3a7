"""Policies that solve the MILP over the look-ahead: MPC every slot, FHC once a window."""

from dataclasses import replace

import numpy as np

from controller.scheduling.chase import Aim, Chase
from controller.scheduling.cost import baseline_costs, schedule_costs
from controller.scheduling.holds import held_course
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import alike
from controller.scheduling.milp.problem import Problem, breach_penalty_per_kwh
from controller.scheduling.milp.search import Search
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import Decision, Plan, PolicySettings, State
from controller.scheduling.replay import rolled_out

_GAP = 0.004
"""What is proved of each plan. Most are at the optimum, and a closer proof doubles the time."""


class Mpc:
    """Receding horizon: plan the window, and carry out its first slot."""

    def __init__(self, site: Site, settings: PolicySettings) -> None:
        self._site, self._settings = site, settings
        self._chase = Chase(site, settings)

    def decide(self, state: State, forecast: Inputs) -> Decision:
        return replace(self._decide_anew(state, forecast), plan=())

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        return replace(self._chase.observe(state, decision, measured), plan=decision.plan)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return self._solve(state, forecast) or self._chase.plan(state, forecast)

    def _decide_anew(self, state: State, forecast: Inputs) -> Decision:
        schedule = self._solve(state, forecast)
        if schedule is None:
            note = "The solver gave no plan within its time limit, so CHASE decided."
            decision = self._chase.decide(state, forecast)
            return replace(decision, note=f"{note} {decision.note}".strip(), solver_failed=True)
        cost = schedule_costs(self._site, forecast, schedule, state).total.sum()
        baseline = baseline_costs(self._site, forecast).total.sum()
        basis = (
            f"The best plan for the next {len(forecast) * self._site.slot_hours:g} h "
            f"(cost {cost:,.0f}, against {baseline:,.0f} with no unit running)"
        )
        rows = zip(schedule.on.tolist(), schedule.output_kw.tolist(), strict=True)
        plan = tuple(tuple(zip(*row, strict=True)) for row in rows)
        return self._follow(plan, basis, state, forecast, solved=True)

    def _follow(
        self, plan: Plan, basis: str, state: State, forecast: Inputs, *, solved: bool
    ) -> Decision:
        aims = []
        for index, (on, output_kw) in enumerate(plan[0]):
            switch = next((at for at, row in enumerate(plan) if row[index][0] != on), None)
            if switch is None:
                course = "keeps it on throughout" if on else "has no use for it"
            else:
                course = f"{'stops' if on else 'starts'} it in {switch * self._site.slot_hours:g} h"
            aims.append(Aim(on, output_kw, f"{basis} {course}."))
        return replace(self._chase.dispatch(state, forecast, aims, solved=solved), plan=plan[1:])

    def _solve(self, state: State, forecast: Inputs) -> Schedule | None:
        """The best schedule around the held units. None if the solver fails or runs out of time."""
        held = held_course(self._site, state, len(forecast))
        free = np.flatnonzero(~held.fixed)
        schedule = Schedule(held.on, held.output_kw)
        if not len(free):
            return schedule
        site = replace(self._site, units=tuple(self._site.units[index] for index in free))
        inputs = replace(
            held.remaining(self._site, forecast),
            unit_cost_per_kwh=forecast.unit_costs(self._site)[:, free],
        )
        forced_on = {
            at: held.on[:, index] for at, index in enumerate(free) if held.committed[index]
        }
        problem = Problem(
            site,
            inputs,
            State(tuple(state.units[index] for index in free)),
            breach_penalty_per_kwh(site, inputs),
            forced_on,
        )
        groups = alike(site, inputs, apart=frozenset(forced_on))
        search = Search(problem, groups, _GAP, Budget(self._settings.solver_time_limit_s))
        if search.best is None or not search.finished:
            return None
        schedule.on[:, free] = search.best.schedule.on
        schedule.output_kw[:, free] = search.best.schedule.output_kw
        return schedule


class Fhc(Mpc):
    """Fixed horizon: plan the window, and carry all of it out unless a unit cannot."""

    def decide(self, state: State, forecast: Inputs) -> Decision:
        if state.plan:
            left_hours = len(state.plan) * self._site.slot_hours
            basis = f"The plan made earlier, with {left_hours:g} h to go,"
            decision = self._follow(state.plan, basis, state, forecast, solved=False)
            steps = zip(decision.units, state.plan[0], strict=True)
            if all(unit.on == on and abs(unit.output_kw - kw) < 1 for unit, (on, kw) in steps):
                return decision
        return self._decide_anew(state, forecast)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        return rolled_out(self, state, forecast, self._settings.lookahead_slots)
