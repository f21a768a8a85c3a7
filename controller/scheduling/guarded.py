"""Follow an advisor, such as MPC, for as long as it keeps up with a CHASE run in the shadow.

docs/planning.md states the promise and proves it.
"""

from dataclasses import replace

import numpy as np

from controller.scheduling.advance import opened
from controller.scheduling.chase import Aim, Chase
from controller.scheduling.correction import corrected, import_cap_kw
from controller.scheduling.cost import schedule_costs
from controller.scheduling.limits import Limits, fleet_limits
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import (
    Account,
    BatteryDecision,
    Decision,
    Policy,
    PolicySettings,
    State,
    UnitState,
)
from controller.scheduling.promise import allowance, guard_constant, overdraft, rejoin_slots

__all__ = ["Guarded", "guard_constant", "overdraft", "rejoin_slots"]


class Guarded:
    def __init__(self, site: Site, settings: PolicySettings, advisor: Policy) -> None:
        self._site = site
        self._tolerance = settings.tolerance
        self._advisor = advisor
        self._chase = Chase(site, settings)
        self._limits = fleet_limits(site)
        self._overdraft = overdraft(site)

    def decide(self, state: State, forecast: Inputs) -> Decision:
        account, imagined = _account(state), self._imagined(state)
        shadow = self._chase.decide(imagined, forecast)
        if account.fallback_slots is None:
            decision = self._advisor.decide(state, forecast)
        else:
            decision = self._rejoin(state, forecast, imagined, shadow)
            note = (
                f"Following CHASE: the account against it stands at {account.balance:,.0f}, and "
                f"MPC resumes at {-self._overdraft / 2 - account.allowance:,.0f}. {decision.note}"
            )
            decision = replace(decision, note=note.strip())
        prices = np.abs([forecast.price_per_kwh, forecast.export_prices()])
        return replace(
            decision,
            shadow=tuple(replace(unit, reason="", detail="") for unit in shadow.units),
            shadow_batteries=tuple(BatteryDecision(each.power_kw) for each in shadow.batteries),
            shadow_peak_kw=shadow.peak_kw,
            dearest_per_kwh=float(prices.max()),
        )

    def observe(self, state: State, decision: Decision, measured: Inputs) -> State:
        site, account = self._site, _account(state)
        after = self._advisor.observe(state, decision, measured)
        # A decision made without this policy has no shadow: CHASE would have had to do the same.
        before, shadow = state, decision
        if decision.shadow or decision.shadow_batteries:
            before = self._imagined(state)
            shadow = Decision(
                decision.shadow,
                batteries=decision.shadow_batteries,
                peak_kw=decision.shadow_peak_kw,
            )
            shadow = corrected(site, before, shadow, measured)
        imagined = self._chase.observe(before, shadow, measured)
        chase_cost = self._slot_cost(before, shadow, measured)
        earned = chase_cost + self._tolerance * abs(chase_cost)
        spent = self._slot_cost(state, decision, measured)
        allowed = allowance(site, after, imagined, decision.dearest_per_kwh)
        balance = min(account.balance + earned - spent, self._overdraft + allowed)

        if account.fallback_slots is None:
            fallback_slots = 0 if balance + allowed < -self._overdraft else None
        else:
            owing = balance + allowed < -self._overdraft / 2
            fallback_slots = account.fallback_slots + 1 if owing else None
        stores = imagined.store_kwh, imagined.batteries, imagined.peaks
        account = Account(imagined.units, balance, fallback_slots, *stores, allowed)
        return replace(after, account=account)

    def plan(self, state: State, forecast: Inputs) -> Schedule:
        leader = self._advisor if _account(state).fallback_slots is None else self._chase
        return leader.plan(state, forecast)

    def _imagined(self, state: State) -> State:
        """The shadow's state. What is held is out of both policies' hands, so is its own shadow."""
        account, batteries = _account(state), state.batteries_of(self._site)
        units = tuple(
            unit if unit.hold else replace(twin, hold=None, booked=unit.booked)
            for unit, twin in zip(state.units, account.shadow, strict=True)
        )
        batteries = tuple(
            battery if battery.hold else replace(battery, level_kwh=twin.level_kwh)
            for battery, twin in zip(batteries, account.shadow_batteries or batteries, strict=True)
        )
        store_kwh = (
            state.store_kwh if account.shadow_store_kwh is None else account.shadow_store_kwh
        )
        peaks = account.shadow_peaks or state.peaks
        return State(units, store_kwh=store_kwh, batteries=batteries, peaks=peaks, day=state.day)

    def _rejoin(
        self, state: State, forecast: Inputs, imagined: State, shadow: Decision
    ) -> Decision:
        """Do as the shadow does, as nearly as each unit's limits and each battery's level allow."""
        site, fallback_slots = self._site, _account(state).fallback_slots or 0
        state, imagined = opened(site, state, forecast), opened(site, imagined, forecast)
        aims, in_step = [], state.store_kwh == imagined.store_kwh
        for limits, unit, twin, lead in zip(
            self._limits, state.units, imagined.units, shadow.units, strict=True
        ):
            step = limits.step(unit, lead.on, lead.output_kw)
            same = unit.on == twin.on and step == (lead.on, lead.output_kw)
            in_step &= same or unit.hold is not None
            if not lead.on and _sits_out(limits, unit, twin, fallback_slots):
                aims.append(Aim(True, 0.0, "It waits for CHASE's next start, to come into step."))
            else:
                where = f"at {lead.output_kw:,.0f} kW" if lead.on else "off"
                aims.append(
                    Aim(lead.on, lead.output_kw, f"It follows CHASE, which has it {where}.")
                )
        batteries = []
        for battery, own, led in zip(
            site.batteries, state.batteries, shadow.batteries, strict=True
        ):
            least_kw, most_kw = battery.reach_kw(own.level_kwh, site.slot_hours)
            power_kw = min(max(led.power_kw, least_kw), most_kw)
            why = f"It follows CHASE, which has it at {led.power_kw:,.0f} kW, as its level allows."
            batteries.append(led if power_kw == led.power_kw else BatteryDecision(power_kw, why))
        peak_kw = shadow.peak_kw
        if peak_kw is not None:
            peak_kw = import_cap_kw(site, imagined, shadow, forecast)
        if in_step and tuple(batteries) == shadow.batteries:
            return replace(shadow, peak_kw=peak_kw)
        return self._chase.dispatch(state, forecast, aims, battery_aims=batteries, peak_kw=peak_kw)

    def _slot_cost(self, before: State, decision: Decision, measured: Inputs) -> float:
        return float(schedule_costs(self._site, measured, decision.schedule(), before).total[0])


def _account(state: State) -> Account:
    return state.account or Account(state.units)


def _sits_out(limits: Limits, unit: UnitState, twin: UnitState, fallback_slots: int) -> bool:
    """Whether a unit that is late to stop should stay on instead.

    Behind a shadow that starts and stops as fast as it may, a late unit would stay late for good.
    So after each N slots of following, it makes no late stop for two such cycles.
    """
    following_slots = rejoin_slots(limits)
    round_slots = following_slots + 2 * (limits.on_slots + limits.off_slots)
    return unit.on and not twin.on and fallback_slots % round_slots >= following_slots
