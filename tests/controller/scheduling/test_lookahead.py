"""Plans of whole plants. The unit is 1000 kW at 0.05 a kWh, 10 an hour and 100 a start."""

from dataclasses import replace

import numpy as np
import pytest

from controller.scheduling.correction import corrected
from controller.scheduling.lookahead.likely_peaks import PastPeaks
from controller.scheduling.lookahead.worth import store_values_per_kwh
from controller.scheduling.milp.program import Program
from controller.scheduling.model import Battery, DemandCharge, Store
from controller.scheduling.policy import BatteryState, Hold, HoldKind, Peak, State, UnitState
from controller.scheduling.replay import exact_forecasts, replay
from tests.controller.scheduling.stories import inputs_of, outputs, policy_for, site_of

CHARGE = (DemandCharge(10.0),)
DUD = {"start_cost": 1e6, "capacity_kw": 1e-3}
"""A unit that never runs."""
BATTERY = Battery("b", 400, 200, 200)


def decided(site, forecast, state=None):
    return policy_for(site, "mpc", len(forecast) - 1).decide(state or State.initial(site), forecast)


def unsure(inputs, spread_kw):
    return replace(inputs, net_spread_kw=np.broadcast_to(spread_kw, len(inputs)).astype(float))


def likely(inputs, *levels_kw):
    return replace(inputs, likely_peak_kw=np.tile(levels_kw, (len(inputs), 1, 1)).astype(float))


def test_heat_left_in_the_store_is_worth_the_boilers_where_the_unit_cannot_keep_up():
    # A kWh costs 0.05 and its power is not needed. The demand takes 500 kW, and the store the rest.
    site = site_of({"heat_ratio": 1, "start_cost": 0}, boiler_cost_per_kwh=0.08, store=Store(5000))
    assert decided(site, inputs_of([0, 0], 0, [500, 3000])).units[0].output_kw == 1000
    assert store_values_per_kwh(site, inputs_of([0], 0, 3000)).tolist() == [0.08] * 8


def test_room_in_the_store_has_a_value_where_heat_may_not_be_dumped():
    # At full load a kWh of heat costs 0.06 less the power's 0.10.
    site = site_of({"heat_ratio": 1}, boiler_cost_per_kwh=0.08, store=Store(500), heat_dump=False)
    values = store_values_per_kwh(site, inputs_of([0.1, 0.1], heat=200))
    assert values.tolist() == pytest.approx([-0.04] * 8)


def test_a_battery_is_not_emptied_because_the_window_ends():
    site = site_of(DUD, batteries=(Battery("b", 400, 200, 200, 0.9, 0.9, initial_kwh=400),))
    assert decided(site, inputs_of([0.1, 0.1])).batteries[0].power_kw == 0


def test_it_shaves_only_what_the_period_would_not_reach_anyway():
    site, forecast = site_of(demand_charges=CHARGE), inputs_of([0.02, 0.02])
    assert decided(site, forecast).units[0].output_kw == 1000
    decision = decided(site, likely(forecast, 700))
    assert (decision.units[0].output_kw, decision.peak_kw) == (300, 700)
    assert not decided(site, likely(forecast, 1000)).units[0].on


def test_a_peak_is_paid_for_by_its_chance_of_being_the_periods():
    # Above 300 kW it costs 10 / 2 a kW, less than shaving at 7 a kWh; above 600 it costs 10.
    site = site_of({"cost_per_kwh": 7.0}, demand_charges=CHARGE)
    assert decided(site, likely(inputs_of(0.0), 300, 600)).units[0].output_kw == 400


def test_a_unit_runs_on_where_an_error_could_set_a_peak():
    site = site_of(demand_charges=CHARGE)
    state = State((UnitState(True, 0.0),), peaks=(Peak(1020),))
    assert not decided(site, inputs_of(0.02), state).units[0].on
    assert decided(site, unsure(inputs_of(0.02), 50), state).units[0].on
    assert not decided(site, unsure(inputs_of(0.02), 4), state).units[0].on


def test_a_battery_keeps_a_reserve_where_an_error_could_set_a_peak():
    site = site_of(DUD, batteries=(BATTERY,), demand_charges=CHARGE)
    state = State((UnitState(),), batteries=(BatteryState(200),), peaks=(Peak(1000),))
    forecast = inputs_of([0.2, 0.1, 0.1], [500, 1000, 500])
    assert decided(site, forecast, state).batteries[0].power_kw == 200
    # Two deviations have a chance of 6%, so 0.6 a kW outweighs the 0.1 forgone. Three have 1.06%.
    kept = decided(site, unsure(forecast, [0, 50, 0]), state)
    assert kept.batteries[0].power_kw == pytest.approx(50, abs=15)


@pytest.mark.parametrize(("net_kw", "battery_kw"), [(1100, 100), (1070, 70), (1130, 130)])
def test_a_battery_shaves_the_real_load_and_not_the_forecast(net_kw, battery_kw):
    site = site_of(DUD, batteries=(BATTERY,), demand_charges=CHARGE)
    state = State((UnitState(),), batteries=(BatteryState(400),), peaks=(Peak(1000),))
    decision = decided(site, unsure(inputs_of([0.1, 0.2, 0.2], [1100, 500, 500]), 20), state)
    done = corrected(site, state, decision, inputs_of(0.1, net_kw))
    assert done.batteries[0].power_kw == pytest.approx(battery_kw)
    assert "holds the import under 1,000 kW" in done.batteries[0].reason


@pytest.mark.parametrize(("price", "lean"), [(0.4, 1), (0.07, -1)])
def test_output_leans_to_the_cheaper_side_of_the_forecasts_error(price, lean):
    state = State((UnitState(True, 500.0),))
    forecast = unsure(inputs_of([price] * 2, 700), 50)
    assert 20 < lean * (decided(site_of(), forecast, state).units[0].output_kw - 700) < 100


def test_it_plans_around_a_booked_stop():
    booked = Hold(HoldKind.OUT, "service", start_slot=2, end_slot=4)
    state = State((UnitState(booked=(booked,)),))
    # Two hours at 0.1 gain 80, which does not earn a start. Three do.
    ran = outputs(site_of(), inputs_of([0.1] * 7), 6, name="mpc", state=state)
    assert ran == [[None] * 4 + [1000] * 3]


@pytest.mark.parametrize("good", [True, False])
def test_at_the_time_limit_only_a_good_plan_is_used(good, monkeypatch):
    solve = Program.solve

    def cut_short(program, *limits):
        if not good:
            program.lowest[program.whole] = program.highest[program.whole]
        return replace(solve(program, *limits), finished=False, bound=-np.inf if not good else 145)

    monkeypatch.setattr(Program, "solve", cut_short)
    # The best plan costs 100 + 10 + 35, against 700. Running on for nothing adds 10 an hour.
    decision = decided(site_of(), inputs_of([1] + [0] * 7, net=700))
    assert decision.solver_failed != good
    assert ("found in time" in decision.units[0].detail) == good


def test_the_relaxation_may_take_most_of_the_time_and_leaves_the_rest_to_the_search(monkeypatch):
    relax, solve, given_s = Program.relax, Program.solve, []

    def relax_in_100_s(program, seconds):
        given_s.append(seconds)
        return replace(relax(program, seconds), seconds=100)

    monkeypatch.setattr(Program, "relax", relax_in_100_s)
    monkeypatch.setattr(Program, "solve", lambda p, s, *g: given_s.append(s) or solve(p, s, *g))
    decided(site_of(), inputs_of([1] + [0] * 7, net=700))
    assert given_s == pytest.approx([0.8 * 300, 0.8 * 200])


def test_fhc_carries_out_a_batterys_plan():
    site, inputs = site_of(DUD, batteries=(BATTERY,)), inputs_of([0.1, 0.2, 0.5])
    policy, state = policy_for(site, "fhc", 2), State.initial(site)
    forecast_at = lambda slot: exact_forecasts(inputs, 2)(0) if slot == 0 else inputs_of([0.0])  # noqa: E731
    power_kw = replay(policy, state, inputs, forecast_at).schedule.battery_kw.ravel()
    assert (power_kw[0], power_kw[2]) == (-200, 200)


def likely_kw(site, past, days):
    return PastPeaks(site, past, np.ones(len(past), bool)).likely_kw(10.0, 24 * days, 24 * days)


def test_a_load_that_the_units_cannot_cover_is_a_likely_peak():
    past = inputs_of(0.2, ([1000] * 23 + [1900]) * 14)
    assert likely_kw(site_of(), past, 20) == pytest.approx([900] * 16, abs=20)
    assert likely_kw(site_of(), past, 0).tolist() == [0] * 16


def test_shaving_that_loses_money_is_worth_it_only_for_few_days():
    # A kW of shaving loses 24 × 0.03 a day. Over 20 days that is more than the charge.
    site, past = site_of({"running_cost_per_hour": 0}), inputs_of(0.02, [950] * 24 * 14)
    assert likely_kw(site, past, 20).tolist() == [950] * 16
    # Over 7 days it is 5.04, so half the charge is paid from the first kW.
    assert likely_kw(site, past, 7) == pytest.approx([0] * 8 + [950] * 8, abs=42)


def test_with_no_room_for_heat_the_likely_peak_is_higher():
    site, past = site_of({"heat_ratio": 2}), inputs_of(0.2, [950] * 24 * 14, heat=600)
    assert likely_kw(site, past, 20).max() == 0
    assert likely_kw(replace(site, heat_dump=False), past, 20) == pytest.approx([650] * 16, abs=10)


def test_the_plan_that_is_shown_begins_with_what_is_decided():
    """With whole units late in the window, another first output could seem better."""
    unit = {"min_kw": 500, "heat_ratio": 1, "start_cost": 5}
    site = site_of(unit, store=Store(1000), heat_dump=False)
    inputs = inputs_of([0.2, 0.2, 0.3, 0.2, 0.1, 0.02, 0.2, 0.02, 0.2, 0.02, 0.3], heat=300)
    policy, state = policy_for(site, "mpc", 10), State.initial(site)
    decided_kw = policy.decide(state, inputs).units[0].output_kw
    assert policy.plan(state, inputs).output_kw[0, 0] == pytest.approx(decided_kw)
