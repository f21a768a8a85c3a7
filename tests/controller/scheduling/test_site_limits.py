import pytest
from hypothesis import given, settings

from controller.scheduling.cost import breaches
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import Hold, HoldKind, State, UnitState
from tests.controller.scheduling.stories import (
    inputs_of,
    outputs,
    policy_for,
    random_inputs,
    random_site,
    randoms,
    run,
    site_of,
    with_ceilings,
    with_floors,
)

FREE = {"start_cost": 0}
OFF = None


def test_a_unit_ramps_down_ahead_of_the_export_limit():
    site = site_of({"ramp_down_kw_per_hour": 300}, export_limit_kw=50)
    inputs = inputs_of(1.0, net=[1000, 1000, 1000, 100])
    assert outputs(site, inputs, 3) == [[1000, 750, 450, 150]]


def test_without_a_look_ahead_the_ramp_wins_and_the_breach_is_counted():
    site = site_of({"ramp_down_kw_per_hour": 300}, export_limit_kw=50)
    inputs = inputs_of(1.0, net=[1000, 100])
    assert outputs(site, inputs) == [[1000, 700]]
    assert breaches(site, inputs, run(site, inputs).schedule).export_kwh == 550


def test_a_unit_does_not_start_if_its_minimum_run_would_dump_heat():
    site = site_of({"heat_ratio": 1, "min_kw": 500, "min_on_hours": 2}, heat_dump=False)
    inputs = inputs_of(1.0, heat=[1000, 200, 1000, 600])
    assert outputs(site, inputs, 2) == [[OFF, OFF, 1000, 600]]


def test_another_unit_makes_room_for_one_that_cannot_come_down():
    site = site_of({}, {"ramp_down_kw_per_hour": 100}, export_limit_kw=0)
    state = State((UnitState(True, 1000), UnitState(True, 500)))
    assert outputs(site, inputs_of(1.0), state=state) == [[600], [400]]


def test_the_import_limit_starts_a_slow_unit_in_time_and_no_sooner():
    site = site_of({"ramp_up_kw_per_hour": 300}, import_limit_kw=200)
    inputs = inputs_of(0.0, net=[200, 200, 200, 200, 1000])
    assert outputs(site, inputs, 4) == [[OFF, OFF, 200, 500, 800]]


def test_a_unit_stays_on_if_its_rest_would_overload_the_boiler():
    site = site_of({"heat_ratio": 2, "min_off_hours": 2}, boiler_capacity_kw=100)
    assert outputs(site, inputs_of(0.0, heat=[500, 0, 700]), 2) == [[200, 0, 300]]


def test_the_boilers_capacity_starts_a_unit_that_gives_heat():
    site = site_of({}, {"heat_ratio": 1}, boiler_capacity_kw=0)
    assert outputs(site, inputs_of(0.0, heat=400)) == [[OFF], [400]]


def test_the_import_limit_starts_the_cheapest_unit():
    site = site_of({"start_cost": 900}, {}, {"cost_per_kwh": 0.3}, import_limit_kw=500)
    assert outputs(site, inputs_of(0.0)) == [[OFF], [500], [OFF]]


def test_an_island_swaps_a_unit_whose_minimum_load_is_too_high():
    site = site_of({"min_kw": 500}, {"capacity_kw": 450}, import_limit_kw=0, export_limit_kw=0)
    assert outputs(site, inputs_of(1.0, net=[400, 1100])) == [[OFF, 1000], [400, 100]]


def test_a_unit_that_is_told_to_run_is_raised_for_a_limit_but_never_stopped_for_one():
    site = site_of({"min_kw": 300}, import_limit_kw=200, export_limit_kw=0)
    state = State((UnitState(hold=Hold(HoldKind.RUN, "for a test")),))
    assert outputs(site, inputs_of(0.0, net=[1000, 0]), state=state) == [[800, 300]]


def test_a_held_units_output_counts_against_the_export_limit():
    site = site_of({}, FREE | {"min_kw": 300}, export_limit_kw=50)
    state = State((UnitState(True, 800, hold=Hold(HoldKind.EXTERNAL, "local", 800)), UnitState()))
    assert outputs(site, inputs_of(1.0, net=[1000, 1050]), state=state) == [[800, 800], [OFF, 300]]


def test_the_reason_names_the_site_limit_and_when_it_binds():
    site = site_of({"ramp_down_kw_per_hour": 300}, export_limit_kw=0)
    decision = policy_for(site).decide(State.initial(site), inputs_of(1.0, net=[1000, 1000, 100]))
    assert decision.units[0].reason.startswith(
        "Starts at 700 kW. This is to keep to the export limit 2 h from now. Otherwise: Starts at"
    )
    assert decision.note == ""


def test_the_decision_says_what_cannot_be_kept():
    site = site_of(import_limit_kw=100)
    decision = policy_for(site).decide(State.initial(site), inputs_of(0.0, net=1500))
    assert decision.note == "This slot is expected to breach the import limit by 400.0 kWh."


@settings(max_examples=60)
@given(randoms)
def test_with_exact_forecasts_ceilings_alone_are_never_breached(random):
    site = with_ceilings(random_site(random), random)
    inputs = random_inputs(random, site, 10)
    assert breaches(site, inputs, run(site, inputs, 10).schedule).total_kwh == 0


@settings(max_examples=25)
@given(randoms)
def test_with_exact_forecasts_floors_alone_are_breached_no_more_than_by_perfect_dispatch(random):
    site = with_floors(random_site(random), random)
    inputs = random_inputs(random, site, 8)
    least = breaches(site, inputs, perfect_dispatch(site, inputs).schedule).total_kwh
    found = breaches(site, inputs, run(site, inputs, 8).schedule).total_kwh
    assert found == pytest.approx(least, abs=0.05)
