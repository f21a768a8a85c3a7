from dataclasses import replace

import numpy as np
import pytest

from controller.scheduling.chase import Chase
from controller.scheduling.cost import baseline_costs, schedule_costs
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import PolicySettings, State, UnitState
from tests.controller.scheduling.stories import inputs_of, outputs, policy_for, run, site_of

EXAMPLE = inputs_of([0.10, 0.10, 0.10, 0.10, 0.02, 0.02])
FREE = {"start_cost": 0}
OFF = None


def reason(site, forecast, unit):
    return policy_for(site).decide(State((unit,)), forecast).units[0].reason


def test_the_worked_example_comes_out_to_the_cent():
    site = site_of()
    schedule = run(site, EXAMPLE).schedule
    assert outputs(site, EXAMPLE) == [[OFF, OFF, 1000, 1000, 0, 0]]
    assert schedule_costs(site, EXAMPLE, schedule).total == pytest.approx(
        [100, 100, 160, 60, 30, 30]
    )
    assert baseline_costs(site, EXAMPLE).total.sum() == pytest.approx(440)
    assert perfect_dispatch(site, EXAMPLE).cost == pytest.approx(380)


def test_the_running_sum_is_clipped_to_its_bounds():
    deltas = [run(site_of(), EXAMPLE.window(0, end)).state.units[0].delta for end in range(1, 7)]
    assert deltas == pytest.approx([-60, -20, 0, 0, -10, -20])


@pytest.mark.parametrize(("lookahead", "first_on"), [(0, 2), (1, 1), (2, 0), (24, 0)])
def test_a_look_ahead_starts_a_unit_as_soon_as_it_sees_the_sum_reach_zero(lookahead, first_on):
    assert run(site_of(), EXAMPLE, lookahead).schedule.on.argmax() == first_on


def test_the_first_bound_in_the_look_ahead_decides():
    assert outputs(site_of(), inputs_of([0.02, 0.5, 0.5]), 2) == [[OFF, 1000, 1000]]


def test_an_idle_unit_stops_once_it_has_lost_a_start_cost():
    on = run(site_of(), inputs_of([0.5] + [0.0] * 12)).schedule.on
    assert on.ravel().tolist() == [True] * 10 + [False] * 3


def test_the_sum_advances_by_what_was_measured_and_not_by_the_forecast():
    result = run(site_of(), inputs_of(0.1), forecast=inputs_of(0.14))
    assert result.state.units[0].delta == pytest.approx(-60)


def test_a_measured_sum_that_reaches_a_bound_is_the_new_verdict():
    measured, forecast = inputs_of([0.5, 0.0]), inputs_of([0.0, 0.0])
    assert outputs(site_of(), measured, forecast=forecast) == [[OFF, 0]]


def test_with_a_free_start_the_sign_of_the_gain_decides():
    prices = inputs_of([0.061, 0.059, 0.06, 0.2])
    assert outputs(site_of(FREE), prices, 3) == [[1000, OFF, OFF, 1000]]


def test_a_lowered_start_cost_takes_effect_at_once():
    state = State((UnitState(delta=-5000.0),))
    assert outputs(site_of(), inputs_of(0.16), state=state) == [[1000]]


def test_the_largest_unit_takes_the_bottom_layer():
    site = site_of({"capacity_kw": 400}, {"capacity_kw": 1000})
    assert outputs(site, inputs_of(1.0, net=1300)) == [[300], [1000]]


def test_of_equal_units_the_cheapest_goes_first_and_then_the_first_configured():
    site = site_of({"running_cost_per_hour": 11}, {}, {})
    assert outputs(site, inputs_of(1.0, net=1500)) == [[OFF], [1000], [500]]


def test_dated_costs_reorder_the_layers_and_change_the_gain():
    costs = np.array([[0.05, 0.06], [0.07, 0.06], [0.5, 0.5]])
    inputs = replace(inputs_of([0.2] * 3), unit_cost_per_kwh=costs)
    assert outputs(site_of(FREE, FREE), inputs) == [[1000, OFF, OFF], [OFF, 1000, OFF]]


def test_a_running_unit_makes_nothing_or_follows_heat_or_follows_power_by_the_price():
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=0.01)
    inputs = inputs_of([1.0, 0.05, 0.04, 0.02], net=900, heat=600)
    assert outputs(site, inputs) == [[900, 900, 300, 0]]


def test_each_unit_takes_a_slice_of_heat_by_its_own_ratio():
    chp = {"start_cost": 0, "running_cost_per_hour": 0}
    site = site_of(chp | {"heat_ratio": 1}, chp | {"heat_ratio": 2}, boiler_cost_per_kwh=0.02)
    assert outputs(site, inputs_of(0.04, net=2000, heat=1600)) == [[1000], [300]]


def test_without_heat_dumping_a_unit_follows_heat_at_any_price():
    site = site_of({"heat_ratio": 2}, heat_dump=False)
    assert outputs(site, inputs_of(1.0, heat=600)) == [[300]]


def test_ramps_hold_across_a_start_and_a_stop():
    site = site_of(FREE | {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 300})
    expected = [400, 800, 1000, 700, 400, 100, OFF]
    assert outputs(site, inputs_of([1, 1, 1, 0, 0, 0, 0])) == [expected]


def test_minimum_times_delay_a_stop_and_a_start():
    site = site_of(FREE | {"min_on_hours": 3, "min_off_hours": 2})
    assert outputs(site, inputs_of([1, 0, 0, 0, 1, 1])) == [[1000, 0, 0, OFF, OFF, 1000]]


def test_a_start_steps_up_to_the_minimum_load_and_a_stop_down_from_it():
    site = site_of(FREE | {"min_kw": 500, "ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 150})
    assert outputs(site, inputs_of([1, 1, 0, 0, 0])) == [[500, 700, 550, 500, OFF]]


def test_the_gain_counts_the_fuel_of_a_minimum_load_that_nobody_needs():
    # At 0.2, 200 kW save 40. With a minimum load they cost 800 × 0.05 + 10 = 50, and without, 20.
    inputs = inputs_of(0.2, net=200)
    assert outputs(site_of(FREE | {"min_kw": 800}), inputs) == [[OFF]]
    assert outputs(site_of(FREE), inputs) == [[200]]


def test_a_fixed_output_unit_is_at_capacity_or_off():
    site = site_of(
        FREE | {"min_kw": 1000, "ramp_up_kw_per_hour": 100, "ramp_down_kw_per_hour": 100}
    )
    assert outputs(site, inputs_of(0.2, net=[700, 100, 2000])) == [[1000, OFF, 1000]]


def test_quarter_hours_scale_ramps_and_gains_and_round_minimum_times_up():
    site = site_of({"ramp_up_kw_per_hour": 1600}, slot_hours=0.25)
    # Each slot gains (0.2 − 0.05) × 250 − 2.5 = 35, so the third pays for the start.
    assert outputs(site, inputs_of([0.2] * 5)) == [[OFF, OFF, 400, 800, 1000]]
    site = site_of(FREE | {"min_on_hours": 0.6}, slot_hours=0.25)
    assert outputs(site, inputs_of([1, 0, 0, 0])) == [[1000, 0, 0, OFF]]


@pytest.mark.parametrize(("found_kw", "next_kw"), [(0.0, 600), (1300.0, 1000)])
def test_a_unit_found_outside_its_range_ramps_on_from_the_edge(found_kw, next_kw):
    site = site_of({"min_kw": 400, "ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 200})
    state = State((UnitState(on=True, output_kw=found_kw),))
    assert outputs(site, inputs_of(1.0), state=state) == [[next_kw]]


def test_the_plan_is_what_it_does_if_the_forecast_comes_true():
    plan = policy_for(site_of(), lookahead=1).plan(State.initial(site_of()), EXAMPLE)
    assert plan.output_kw.ravel().tolist() == [0, 1000, 1000, 1000, 0, 0]


def test_a_large_fleet_fills_its_layers_from_the_bottom():
    made = outputs(site_of(*[{}] * 250), inputs_of(1.0, net=200_500))
    assert made == [[1000]] * 200 + [[500]] + [[OFF]] * 49


def test_the_detail_gives_the_sum_the_bound_and_when_it_is_reached():
    site = site_of({"ramp_up_kw_per_hour": 400})
    (decided,) = policy_for(site).decide(State.initial(site), EXAMPLE).units
    assert decided.detail == "Running pays: Δ is -60 and reaches 0 in 2 h."
    assert decided.reason == (
        "Starts at 400 kW. Power costs 0.10/kWh; u0 pays above 0.06. "
        "Its ramp limit holds it below its aim of 1,000 kW."
    )


def test_the_detail_says_when_no_bound_is_in_sight():
    (decided,) = policy_for(site_of()).decide(State((UnitState(),)), inputs_of(0.1)).units
    assert decided.detail == (
        "It stays unwanted: Δ is -60 and reaches neither 0 (start) nor -100 (stop) "
        "within the look-ahead."
    )
    assert decided.reason == (
        "Stays off. Power costs 0.10/kWh; u0 pays above 0.06. "
        "That does not yet earn a start, at 100."
    )


@pytest.mark.parametrize(
    ("limit", "unit", "price", "ending"),
    [
        ({"min_off_hours": 3}, UnitState(age_slots=1), 1, "Its minimum rest has 2 h to go."),
        ({"min_on_hours": 3}, UnitState(True, age_slots=2), 0, "Its minimum run has 1 h to go."),
        ({"ramp_down_kw_per_hour": 300}, UnitState(True, 900), 0, "to 300 kW before it can stop."),
        ({"min_kw": 200}, UnitState(True, 900, delta=0, wanted=True), 0, "is its minimum load."),
    ],
)
def test_a_reason_names_the_limit_that_held_the_unit(limit, unit, price, ending):
    assert reason(site_of(limit), inputs_of(price), unit).endswith(ending)


def test_leaving_out_the_reasons_changes_no_decision():
    site = site_of({"ramp_up_kw_per_hour": 400, "min_on_hours": 3}, {"min_kw": 300})
    inputs = inputs_of([0.2, 0.2, 0.2, 0.0, 0.0, 0.3, 0.3] + [0.0] * 14, net=1500)
    silent = Chase(site, PolicySettings(lookahead_slots=2), explains=False)
    expected = run(site, inputs, 2).schedule
    assert expected.on.any(axis=0).all() and not expected.on[-1].any()
    assert (
        silent.plan(State.initial(site), inputs).output_kw.tolist() == expected.output_kw.tolist()
    )
