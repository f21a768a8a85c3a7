"""Follow an advisor, such as MPC, for as long as it keeps up with a CHASE run in the shadow.

docs/guarantees.md states the promise and proves it.
"""

import math
from dataclasses import replace

from controller.scheduling.chase import Aim, Chase
from controller.scheduling.cost import schedule_costs
from controller.scheduling.limits import Limits, fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import (
    Account,
    Decision,
    Policy,
    PolicySettings,
    State,
    UnitState,
    one_slot,
)

_OVERDRAFT_HOURS = 2.0


def overdraft(site: Site) -> float:
    """D: how far the balance may fall below 0, and rise above it.

    An advisor that looks ahead pays for starts and ramps before CHASE does, and gains only later.
    So it may owe one start of every unit, and a short run of each at full load.
    """
    return sum(
        unit.start_cost
        + _OVERDRAFT_HOURS * (unit.running_cost_per_hour + unit.cost_per_kwh * unit.capacity_kw)
        for unit in site.units
    )


def rejoin_slots(limits: Limits) -> int:
    """N: the slots that a unit needs to come into step with its shadow."""
    range_kw = limits.capacity_kw - limits.min_kw
    ramp_slots = math.ceil(range_kw / limits.down_kw) + math.ceil(range_kw / limits.up_kw)
    shorter = min(limits.on_slots, limits.off_slots)
    return ramp_slots + (shorter + 1) * (limits.on_slots + limits.off_slots) + shorter


def guard_constant(site: Site, price_limit_per_kwh: float) -> float:
    """K in the promise, for prices no further from 0 than the limit."""
    constant = overdraft(site)
    for unit, limits in zip(site.units, fleet_limits(site), strict=True):
        heat_per_kwh = unit.heat_ratio * site.boiler_cost_per_kwh
        stake_per_kwh = price_limit_per_kwh + max(unit.cost_per_kwh, heat_per_kwh)
        stake = site.slot_hours * (unit.running_cost_per_hour + unit.capacity_kw * stake_per_kwh)
        constant += (rejoin_slots(limits) + 1) * stake + 2 * unit.start_cost
    return constant


class Guarded:
    def __init__(self, site: Site, settings: PolicySettings, advisor: Policy) -> None:
        self._site = site
        self._tolerance = settings.tolerance
        self._advisor = advisor
        self._chase = Chase(site, settings)
        self._limits = fleet_limits(site)
        self._overdraft = overdraft(site)

    def decide(self, state: State, forecast: Inputs) -> Decision:
        account = _account(state)
        shadow = self._chase.decide(State(account.shadow), forecast)
        if account.fallback_slots is None:
            decision = self._advisor.decide(state, forecast)
        else:
            decision = self._rejoin(state, forecast, account, shadow)
            note = (
                f"Following CHASE: the account against it stands at {account.balance:,.0f}, "
                f"and MPC resumes at {-self._overdraft / 2:,.0f}. {decision.note}"
            )
            decision = replace(decision, note=note.strip())
        return replace(decision, shadow=tuple(replace(unit, reason="") for unit in shadow.units))

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        account = _account(state)
        after = self._advisor.observe(state, decision, measured)
        # A decision made without this policy has no shadow: CHASE would have had to do the same.
        before = State(account.shadow) if decision.shadow else state
        shadow = Decision(decision.shadow or decision.units)
        chase_cost = self._slot_cost(before, shadow, measured)
        earned = chase_cost + self._tolerance * abs(chase_cost)
        spent = self._slot_cost(state, decision, measured)
        balance = min(account.balance + earned - spent, self._overdraft)

        if account.fallback_slots is None:
            fallback_slots = 0 if balance < -self._overdraft else None
        else:
            fallback_slots = account.fallback_slots + 1 if balance < -self._overdraft / 2 else None
        shadow_units = self._chase.observe(before, shadow, measured).units
        return replace(after, account=Account(shadow_units, balance, fallback_slots))

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        leader = self._advisor if _account(state).fallback_slots is None else self._chase
        return leader.plan(state, forecast)

    def _rejoin(
        self, state: State, forecast: Inputs, account: Account, shadow: Decision
    ) -> Decision:
        """Do as the shadow does, as nearly as each unit's limits allow."""
        aims, in_step = [], True
        for limits, unit, twin, lead in zip(
            self._limits, state.units, account.shadow, shadow.units, strict=True
        ):
            step = limits.step(unit, lead.on, lead.output_kw)
            same = unit.on == twin.on and step == (lead.on, lead.output_kw)
            in_step &= same or unit.hold is not None
            if not lead.on and _sits_out(limits, unit, twin, account.fallback_slots or 0):
                aims.append(Aim(True, 0.0, "It waits for CHASE's next start, to come into step."))
            else:
                where = f"at {lead.output_kw:,.0f} kW" if lead.on else "off"
                aims.append(
                    Aim(lead.on, lead.output_kw, f"It follows CHASE, which has it {where}.")
                )
        return shadow if in_step else self._chase.dispatch(state, forecast, aims)

    def _slot_cost(self, before: State, decision: Decision, measured: Inputs) -> float:
        schedule = one_slot(decision.units)
        return float(schedule_costs(self._site, measured, schedule, before).total[0])


def _account(state: State) -> Account:
    """The state's account. A held unit is out of both policies' hands, so it is its own shadow."""
    account = state.account or Account(state.units)
    pairs = zip(state.units, account.shadow, strict=True)
    shadow = tuple(unit if unit.hold else replace(twin, hold=None) for unit, twin in pairs)
    return replace(account, shadow=shadow)


def _sits_out(limits: Limits, unit: UnitState, twin: UnitState, fallback_slots: int) -> bool:
    """Whether a unit that is late to stop should stay on instead.

    Behind a shadow that starts and stops as fast as it may, a late unit would stay late for good.
    So after each N slots of following, it makes no late stop for two such cycles.
    """
    following_slots = rejoin_slots(limits)
    round_slots = following_slots + 2 * (limits.on_slots + limits.off_slots)
    return unit.on and not twin.on and fallback_slots % round_slots >= following_slots
