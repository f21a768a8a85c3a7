import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from controller.scheduling.chase import Aim, Chase
from controller.scheduling.cost import schedule_costs
from controller.scheduling.guarded import Guarded, guard_constant, overdraft, rejoin_slots
from controller.scheduling.limits import fleet_limits
from controller.scheduling.model import Battery, DemandCharge, Store
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import (
    Account,
    BatteryDecision,
    Decision,
    Hold,
    HoldKind,
    PolicySettings,
    State,
    UnitDecision,
    UnitState,
)
from controller.scheduling.replay import exact_forecasts, replay
from tests.controller.scheduling.random_plants import plant_inputs, random_plant
from tests.controller.scheduling.stories import (
    PAPER_SITE,
    broken_limits,
    cost_of,
    inputs_of,
    pick,
    random_inputs,
    random_site,
    randoms,
    run,
    site_of,
)

SETTINGS = PolicySettings("guarded", lookahead_slots=0)
PRICES = (-0.2, 0.0, 0.1, 0.5)
CYCLING = site_of({"start_cost": 0, "min_on_hours": 3, "min_off_hours": 3})


class Advisor(Chase):
    """Asks of every unit the share of capacity that a table gives for the price. None is off."""

    def __init__(self, site, shares):
        super().__init__(site, SETTINGS)
        self.site, self.shares = site, shares

    def decide(self, state, forecast):
        share = self.shares.get(forecast.price_per_kwh[0])
        aims = [Aim(share is not None, (share or 0) * u.capacity_kw, "") for u in self.site.units]
        return self.dispatch(state, forecast, aims)


def advised(site, shares, inputs, state=None):
    policy = Guarded(site, SETTINGS, Advisor(site, shares))
    return replay(policy, state or State.initial(site), inputs, exact_forecasts(inputs, 0))


def beyond_tolerance(site, shares, inputs):
    """By how much the worst beginning of the run costs more than CHASE and the tolerance."""
    schedule = advised(site, shares, inputs).schedule
    assert broken_limits(site, schedule) == []
    ours = schedule_costs(site, inputs, schedule).total
    chase = schedule_costs(site, inputs, run(site, inputs).schedule).total
    return (ours - chase - 0.02 * abs(chase)).cumsum().max()


def fallen_back(units, shadow):
    return State(tuple(units), account=Account(tuple(shadow), -1e12, fallback_slots=0))


def test_the_constant_for_the_papers_site():
    # D = 14,000 + 2 × (1,500 + 0.051 × 37,000). N + 1 is 38, 32 and 30, and a slot's stake is
    # 150 + 0.651 × capacity.
    assert overdraft(PAPER_SITE) == pytest.approx(20_774)
    stakes = 6 * 38 * 3405 + 3 * 32 * 1452 + 30 * 801
    assert guard_constant(PAPER_SITE, 0.6) == pytest.approx(20_774 + stakes + 28_000)


def test_on_ordinary_inputs_it_does_what_mpc_does():
    site, inputs = site_of({"ramp_up_kw_per_hour": 400}), inputs_of([0.02, 0.04, 0.3, 0.3, 0.02])
    ours, mpc, chase = (run(site, inputs, 4, name=name) for name in ("guarded", "mpc", "chase"))
    assert ours.schedule.output_kw.tolist() == mpc.schedule.output_kw.tolist()
    assert cost_of(site, inputs, ours.schedule) < cost_of(site, inputs, chase.schedule)


def test_it_falls_back_once_the_overdraft_is_spent_and_returns_at_half():
    # D is 100 + 2 × 60 = 220. The advisor idles where CHASE stays off: −110, then −10 a slot.
    idle = advised(site_of(), {0.0: 0.0}, inputs_of([0.0] * 16))
    assert idle.schedule.on.ravel().tolist() == [True] * 13 + [False] * 3
    assert (idle.state.account.balance, idle.fallback_slots) == (-230, 3)
    # At CHASE's 1,000 a slot, the tolerance pays back 20 a slot.
    later = advised(site_of(), {}, inputs_of([0.01] * 8, net=100_000), idle.state)
    assert (later.fallback_slots, later.state.account.fallback_slots) == (6, None)


def test_old_savings_excuse_no_more_than_the_cap():
    rich = advised(site_of(), {}, inputs_of([0.01] * 5, net=1e8)).state
    assert rich.account.balance == 220
    assert advised(site_of(), {0.0: 0.0}, inputs_of([0.0] * 50), rich).schedule.on.sum() == 35


def test_the_shadow_is_chase_on_the_same_measurements():
    site = site_of({"min_on_hours": 2}, {"capacity_kw": 300})
    inputs = inputs_of([0.5, 0.1, 0.0, 0.5, 0.0], net=1200)
    assert advised(site, {0.0: 1.0}, inputs).state.account.shadow == run(site, inputs).state.units


def test_when_the_solver_fails_it_does_what_chase_does():
    site, inputs = site_of({"ramp_up_kw_per_hour": 400}), inputs_of([0.02, 0.04, 0.3, 0.3, 0.02])
    policy = make_policy(site, PolicySettings("guarded", 4, solver_time_limit_s=0.0))
    result = replay(policy, State.initial(site), inputs, exact_forecasts(inputs, 4))
    assert result.solver_failures == 5
    assert result.schedule.output_kw.tolist() == run(site, inputs, 4).schedule.output_kw.tolist()


def test_a_trip_is_not_charged_to_the_account():
    running = UnitState(True, 1000, delta=0.0, wanted=True)
    tripped = replace(running, on=False, output_kw=0.0, hold=Hold(HoldKind.OUT, "tripped"))
    state = State((tripped,), account=Account((running,)))
    assert advised(site_of(), {}, inputs_of(0.5), state).state.account.balance == 10


def test_a_slot_decided_without_the_policy_leaves_the_account_sound():
    policy = Guarded(site_of(), SETTINGS, Advisor(site_of(), {}))
    kept = Decision((UnitDecision(True, 0.0, "No forecast."),))
    account = policy.observe(State((UnitState(on=True),)), kept, inputs_of(0.0)).account
    assert (account.balance, account.shadow[0].on) == (pytest.approx(0.2), True)


def test_in_fallback_the_decision_says_so():
    state = fallen_back([UnitState(age_slots=1)], [UnitState()])
    decision = Guarded(CYCLING, SETTINGS, Advisor(CYCLING, {})).decide(state, inputs_of(0.5))
    assert decision.note.startswith("Following CHASE")
    assert decision.units[0].reason == (
        "Stays off. It follows CHASE, which has it at 1,000 kW. Its minimum rest has 2 h to go."
    )


@settings(max_examples=25)
@given(randoms)
def test_in_fallback_a_unit_comes_into_step_with_its_shadow_in_time(random):
    site = replace(random_site(random, most_units=1), slot_hours=1.0)
    ours, shadow = (run(site, random_inputs(random, site, 5)).state.units for _ in range(2))
    slots = rejoin_slots(fleet_limits(site)[0])
    inputs = random_inputs(random, site, slots + 6)
    followed = advised(site, {}, inputs, fallen_back(ours, shadow)).schedule
    led = run(site, inputs, state=State(shadow)).schedule
    assert followed.on[slots:].tolist() == led.on[slots:].tolist()
    assert followed.output_kw[slots:].tolist() == led.output_kw[slots:].tolist()


def test_it_catches_a_shadow_that_starts_and_stops_as_fast_as_it_may():
    inputs = inputs_of([0.5, 0.5, 0.5, 0, 0, 0] * 9)
    late = fallen_back([UnitState(age_slots=1)], [UnitState()])
    ours, chase = advised(CYCLING, {}, inputs, late).schedule.on, run(CYCLING, inputs).schedule.on
    assert (ours[18:24] != chase[18:24]).any()
    assert (ours[42:] == chase[42:]).all()


def test_inputs_that_answer_each_of_its_moves_keep_a_unit_out_of_step():
    """The exception to the promise: power is dear exactly when the unit was off a slot ago."""
    policy = Guarded(CYCLING, SETTINGS, Advisor(CYCLING, {}))
    state = fallen_back([UnitState(age_slots=1)], [UnitState()])
    missed = []
    for _ in range(90):
        inputs = inputs_of(0.0 if state.units[0].on else 0.5)
        state = policy.observe(state, policy.decide(state, inputs), inputs)
        missed.append(state.account.shadow[0].on and not state.units[0].on)
    assert any(missed[-12:])


@settings(max_examples=12)
@given(randoms)
def test_the_promise_holds_under_any_advice(random):
    site = random_site(random)
    shares = {price: pick(random, None, 0.0, 1.0) for price in PRICES}
    inputs = random_inputs(random, site, 60, PRICES)
    assert beyond_tolerance(site, shares, inputs) <= guard_constant(site, 0.5)


def attack(site, rounds=16):
    """Climb toward the advice and the repeating prices that cost most beyond the tolerance."""
    random = np.random.default_rng(5)
    worst, shares, prices = -math.inf, dict.fromkeys(PRICES), np.zeros(4)
    for _ in range(rounds):
        new_shares = shares | {pick(random, *PRICES): pick(random, None, 0.0, 1.0)}
        new_prices = np.where(random.random(4) < 0.5, pick(random, *PRICES), prices)
        loss = beyond_tolerance(site, new_shares, inputs_of(np.tile(new_prices, 20)))
        if loss >= worst:
            worst, shares, prices = loss, new_shares, new_prices
    return worst


SLOW = site_of({"min_on_hours": 2, "min_off_hours": 2, "ramp_up_kw_per_hour": 500})


def test_an_adversarial_search_cannot_break_the_promise():
    assert attack(SLOW) <= guard_constant(SLOW, 0.5)


def test_the_same_search_breaks_it_with_the_guard_switched_off(monkeypatch):
    promised = guard_constant(SLOW, 0.5)
    monkeypatch.setattr("controller.scheduling.guarded.overdraft", lambda site: math.inf)
    assert attack(SLOW) > promised


def test_the_constant_for_a_site_with_stores_and_a_peak():
    site = site_of(
        {"heat_ratio": 2},
        boiler_cost_per_kwh=0.02,
        heat_dump=False,
        store=Store(1000),
        batteries=(Battery("b", 400, 100, 200, 0.8, wear_per_kwh=0.01),),
        demand_charges=(DemandCharge(2.0),),
    )
    # P' is 2.5 and N + 1 is 8. The plant's swing is 1,300 kW.
    slots = 8 * (10 + 1000 * 2.55) + 200 + 300 * 2.5 + 2
    widest = sum(1000 * (0.02 + p / 2) + 400 * p / 0.8 + 2 * 1300 for p in (0.5, 2.5))
    assert guard_constant(site, 0.5) == pytest.approx(220 + slots + widest)


class Hoarder(Chase):
    """Runs no unit, and asks this power of every battery."""

    def __init__(self, site, power_kw):
        super().__init__(site, SETTINGS)
        self.aims = [Aim(False, 0.0, "")] * len(site.units)
        self.batteries = [BatteryDecision(power_kw)] * len(site.batteries)

    def decide(self, state, forecast):
        return self.dispatch(state, forecast, self.aims, battery_aims=self.batteries)


def test_charging_a_battery_is_no_reason_to_fall_back():
    # The charge costs 200 and raises the peak by 10,000, where D is 220. CHASE stays idle.
    battery = Battery("b", 5000, 1000, 1000, 0.8)
    site = site_of({"min_kw": 1000}, batteries=(battery,), demand_charges=(DemandCharge(10.0),))
    policy, inputs = Guarded(site, SETTINGS, Hoarder(site, -1000)), inputs_of([0.04] * 5, net=0)
    run = replay(policy, State.initial(site), inputs, exact_forecasts(inputs, 0), site=site)
    assert (run.state.batteries[0].level_kwh, run.state.account.fallback_slots) == (4000, None)
    assert (run.state.account.balance, run.fallback_slots) == (pytest.approx(-10_200), 0)


def test_a_peak_that_was_of_no_use_is_charged_when_its_period_ends():
    battery = Battery("b", 1000, 1000, 1000, 0.8)
    site = site_of({"min_kw": 1000}, batteries=(battery,), demand_charges=(DemandCharge(10.0),))
    inputs = replace(inputs_of([0.04] * 5, net=0), period=np.array([[1], [1], [1], [2], [2]]))
    policy = Guarded(site, SETTINGS, Hoarder(site, -1000))
    run = replay(policy, State.initial(site), inputs, exact_forecasts(inputs, 0), site=site)
    assert run.fallback_slots == 1


@settings(max_examples=12)
@given(randoms)
def test_on_whole_plants_a_fallback_loses_no_more_than_the_promise(random):
    """From states that differ in everything, with the peaks of two periods a few slots long."""
    site = random_plant(random)
    site = replace(site, units=tuple(replace(u, max_starts_per_day=None) for u in site.units))
    ours, twin = (run(site, plant_inputs(random, site, 6)).state for _ in range(2))
    stores = twin.store_kwh, twin.batteries, twin.peaks
    state = replace(ours, account=Account(twin.units, -1e12, 0, *stores))
    inputs = plant_inputs(random, site, 40)
    policy = Guarded(site, SETTINGS, Hoarder(site, 0))
    result = replay(policy, state, inputs, exact_forecasts(inputs, 0), site=site)
    chase = replay(Chase(site, SETTINGS), twin, inputs, exact_forecasts(inputs, 0), site=site)
    assert result.state.account.shadow_store_kwh == pytest.approx(chase.state.store_kwh)
    assert result.state.account.shadow_batteries == chase.state.batteries
    loss = (
        schedule_costs(site, inputs, result.schedule, ours).total
        - schedule_costs(site, inputs, chase.schedule, twin).total
    )
    assert loss.cumsum().max() <= guard_constant(site, 0.54) - overdraft(site)
