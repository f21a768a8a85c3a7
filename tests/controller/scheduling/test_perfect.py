"""The unit is 1000 kW at 0.05 a kWh, 10 an hour and 100 a start, unless a test says otherwise."""

import csv
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from controller.scheduling.cost import breaches
from controller.scheduling.milp.program import Program, Solution
from controller.scheduling.model import Inputs, Site
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import Hold, HoldKind, State, UnitState
from tests.controller.scheduling.brute_force import least_breach_and_cost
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
    with_ceilings,
    with_floors,
)

REAL_YEAR = Path(__file__).parents[4] / "shared" / "data" / "dk1-2023.csv"


def solved(site, inputs, *units):
    """The cost, then each unit's outputs, with None where it is off."""
    dispatch = perfect_dispatch(site, inputs, State(units) if units else None, gap=0)
    assert dispatch.lower_bound == approx(dispatch.cost, abs=0.01)
    assert not dispatch.timed_out
    schedule = dispatch.schedule
    outputs = np.where(schedule.on, schedule.output_kw.round(6), None).T.tolist()
    return round(dispatch.cost, 6), *outputs


def running(output_kw, age_slots=100):
    return UnitState(True, output_kw, age_slots)


def test_it_runs_for_the_dear_hours_of_the_worked_example():
    inputs = inputs_of([0.1] * 4 + [0.02] * 2)
    assert solved(site_of(), inputs) == (380, [1000] * 4 + [None] * 2)


def test_a_gain_below_the_start_cost_starts_nothing():
    assert solved(site_of(), inputs_of([0.1, 0.1])) == (200, [None, None])


def test_it_idles_through_a_dip_that_costs_less_than_a_start():
    assert solved(site_of(), inputs_of([0.5, 0.02, 0.5])) == (250, [1000, 0, 1000])


def test_it_may_run_for_heat_alone():
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=0.1)
    assert solved(site, inputs_of([0.1] * 24, net=0, heat=2000)) == (1540, [1000] * 24)


def test_surplus_earns_nothing():
    assert solved(site_of({"min_kw": 1000}), inputs_of([0.5], net=400)) == (160, [1000])


def test_surplus_costs_at_a_negative_price():
    site = site_of({"min_kw": 600, "min_on_hours": 2})
    # 10 to run, 30 for fuel, and 200 kWh of surplus at 0.1.
    assert solved(site, inputs_of([-0.1], net=400), running(600, 1)) == (60, [600])


def test_buying_earns_at_a_negative_price():
    assert solved(site_of(), inputs_of([-0.1]), running(1000)) == (-100, [None])


def test_it_starts_early_to_ramp_up():
    site = site_of({"ramp_up_kw_per_hour": 400})
    assert solved(site, inputs_of([0.04, 0.04, 0.04, 1]))[1] == [None, 200, 600, 1000]


def test_it_ramps_down_before_it_stops():
    site = site_of({"ramp_down_kw_per_hour": 400})
    assert solved(site, inputs_of([1, 0, 0, 0]))[1] == [1000, 600, 200, None]


def test_a_start_and_a_stop_may_step_by_the_least_output():
    site = site_of({"min_kw": 600, "ramp_up_kw_per_hour": 100, "ramp_down_kw_per_hour": 100})
    inputs = inputs_of([1, 1, 1, 0], net=[1000, 1000, 600, 0])
    assert solved(replace(site, export_limit_kw=0), inputs)[1] == [600, 700, 600, None]


def test_a_run_lasts_its_minimum_time():
    site = site_of({"min_on_hours": 3})
    assert solved(site, inputs_of([1, 0, 0, 0]))[1] == [1000, 0, 0, None]


def test_it_stays_on_where_a_rest_would_be_too_short():
    inputs = inputs_of([1, 0, 1])
    assert solved(site_of({"start_cost": 0}), inputs)[1] == [1000, None, 1000]
    assert solved(site_of({"start_cost": 0, "min_off_hours": 2}), inputs)[1] == [1000, 0, 1000]


def test_a_run_cut_off_by_the_horizon_breaks_no_limit():
    site = site_of({"min_on_hours": 8, "ramp_down_kw_per_hour": 10})
    assert solved(site, inputs_of([0, 1])) == (160, [None, 1000])


def test_minimum_times_count_from_the_real_age():
    site = site_of({"min_on_hours": 3}, {"min_off_hours": 3})
    units = running(0, 1), UnitState(age_slots=2)
    assert solved(site, inputs_of([0, 0, 0]), *units)[1] == [0, 0, None]
    assert solved(site, inputs_of([1, 1], net=2000), *units)[2] == [None, 1000]


def test_quarter_hours_scale_energy_running_cost_and_ramps_and_round_times_up():
    site = site_of({"ramp_up_kw_per_hour": 2000, "min_on_hours": 0.6}, slot_hours=0.25)
    # 125 for the grid, 100 to start, 7.5 to run and 18.75 for fuel.
    assert solved(site, inputs_of([1, 1, 0, 0])) == (251.25, [500, 1000, 0, None])


def test_units_that_differ_only_in_dated_costs_take_turns():
    dated = np.array([[0.05, 0.3], [0.3, 0.05]])
    inputs = replace(inputs_of([1, 1]), unit_cost_per_kwh=dated)
    assert solved(site_of({}, {}), inputs) == (320, [1000, None], [None, 1000])


def test_a_dated_boiler_cost_counts_in_its_own_slots():
    inputs = replace(inputs_of([0, 0], heat=1000), boiler_cost_per_kwh=np.array([0.01, 0.5]))
    assert solved(site_of({"heat_ratio": 1}), inputs) == (170, [None, 1000])


@pytest.mark.parametrize(("found_kw", "price", "next_kw"), [(1030, 0, 900), (20, 1, 400)])
def test_a_unit_found_outside_its_range_ramps_from_the_nearest_end(found_kw, price, next_kw):
    site = site_of({"min_kw": 300, "ramp_up_kw_per_hour": 100, "ramp_down_kw_per_hour": 100})
    assert solved(site, inputs_of([price]), running(found_kw))[1] == [next_kw]


def test_holds_are_ignored():
    tripped = UnitState(hold=Hold(HoldKind.OUT, "tripped"))
    assert solved(site_of(), inputs_of([1]), tripped) == (160, [1000])


@pytest.mark.parametrize(
    ("limit", "price", "net", "heat", "output_kw"),
    [
        ({"export_limit_kw": 100}, 0, 200, 5000, 300),
        ({"heat_dump": False}, 1, 1000, 800, 400),
        ({"import_limit_kw": 999}, -1, 1000, 0, 1),
        ({"boiler_capacity_kw": 500}, -3, 1000, 800, 150),
    ],
)
def test_a_site_limit_is_kept_whatever_it_costs(limit, price, net, heat, output_kw):
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=1, **limit)
    assert solved(site, inputs_of([price], net, heat))[1] == [output_kw]


def test_a_breach_that_cannot_be_avoided_is_least_and_adds_nothing_to_cost_or_bound():
    site, inputs = site_of(import_limit_kw=0), inputs_of([0.01], net=1500)
    assert solved(site, inputs) == (165, [1000])
    assert breaches(site, inputs, perfect_dispatch(site, inputs).schedule).import_kwh == 500


def test_no_slots_cost_nothing_and_no_units_cost_the_baseline():
    assert solved(site_of(), inputs_of([], net=[], heat=[])) == (0, [])
    assert solved(Site(()), inputs_of([0.1])) == (100,)


def test_of_two_units_alike_the_one_that_is_free_to_stop_does():
    site = site_of(*[{"min_on_hours": 3, "ramp_down_kw_per_hour": 500}] * 2)
    inputs = inputs_of([0, 0, 0])
    assert solved(site, inputs, running(0, 1), running(1000))[1:] == (
        [0, 0, None],
        [500, None, None],
    )


def test_a_unit_started_for_one_peak_is_the_one_that_stops_after_it(monkeypatch):
    monkeypatch.setattr(Program, "solve", lambda *_: Solution())  # Leaves only the rounding.
    slow = {"min_on_hours": 2, "ramp_up_kw_per_hour": 500, "ramp_down_kw_per_hour": 500}
    site, inputs = site_of(slow, slow), inputs_of([1] * 3, net=[1500, 1000, 1000])
    dispatch = perfect_dispatch(site, inputs, State((running(1000), UnitState())))
    assert dispatch.schedule.on.T.tolist() == [[True] * 3, [True, True, False]]


def with_random_limits(site, random):
    for limited in (with_ceilings, with_floors):
        site = limited(site, random) if random.random() < 0.3 else site
    return site


def with_twins(site, random):
    return replace(site, units=site.units + site.units[:1] * random.integers(1, 3))


def random_state(random, site):
    units = []
    for unit in site.units:
        on = pick(random, False, True)
        output_kw = on * unit.capacity_kw * pick(random, 0, 0.4, 0.8, 1.02)
        units.append(UnitState(on, output_kw, pick(random, 1, 2, 50)))
    return State(tuple(units))


@settings(max_examples=20)
@given(randoms)
def test_it_equals_brute_force_on_tiny_cases(random):
    site = random_site(random, most_units=2)
    if len(site.units) == 1 and pick(random, False, True):
        site = with_twins(site, random)
    site = with_random_limits(site, random)
    inputs, state = random_inputs(random, site, 6 // len(site.units)), random_state(random, site)
    breach_kwh, cost = least_breach_and_cost(site, inputs, state)
    dispatch = perfect_dispatch(site, inputs, state, gap=0)
    assert breaches(site, inputs, dispatch.schedule).total_kwh == approx(breach_kwh, abs=0.01)
    assert dispatch.cost == approx(cost, abs=0.01)
    assert dispatch.lower_bound == approx(cost, abs=0.01)


@settings(max_examples=15)
@given(randoms)
def test_grouping_units_changes_nothing(random):
    site = with_random_limits(with_twins(random_site(random, most_units=2), random), random)
    inputs, state = random_inputs(random, site, 8), random_state(random, site)
    # A capacity too small to matter makes each unit one of a kind.
    units = (replace(u, capacity_kw=u.capacity_kw + i * 1e-11) for i, u in enumerate(site.units))
    plain = perfect_dispatch(replace(site, units=tuple(units)), inputs, state, gap=0)
    grouped = perfect_dispatch(site, inputs, state, gap=0)
    assert grouped.cost == approx(plain.cost, abs=0.01)
    assert grouped.lower_bound == approx(plain.cost, abs=0.01)


@settings(max_examples=15)
@given(randoms)
def test_it_keeps_the_limits_and_its_bound_is_below_every_policy(random):
    site = random_site(random)
    inputs = random_inputs(random, site, 6)
    dispatch = perfect_dispatch(site, inputs)
    assert broken_limits(site, dispatch.schedule) == []
    for name in ("chase", "mpc", "fhc"):
        schedule = run(site, inputs, 2, name=name).schedule
        assert broken_limits(site, schedule) == []
        assert dispatch.lower_bound <= cost_of(site, inputs, schedule) + 1e-6


@settings(max_examples=20)
@given(randoms)
def test_pieces_keep_the_limits_and_their_bound_is_below_the_optimum(random):
    site = with_twins(random_site(random, most_units=2), random)
    site = with_random_limits(replace(site, slot_hours=1.0), random)
    inputs = random_inputs(random, site, 18)
    whole = perfect_dispatch(site, inputs, gap=0)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_LONGEST_HOURS", "_SHORTEST_HOURS"):
            patch.setattr(f"controller.scheduling.milp.pieces.{name}", 4)
        pieced = perfect_dispatch(site, inputs, gap=0)
    assert broken_limits(site, pieced.schedule) == []
    assert pieced.lower_bound <= whole.cost + 0.01
    breached = [breaches(site, inputs, each.schedule).total_kwh for each in (whole, pieced)]
    assert breached[1] > breached[0] + 0.01 or pieced.cost >= whole.cost - 0.01


def test_three_weeks_in_pieces_pay_for_one_start_and_prove_it():
    steps = []
    dispatch = perfect_dispatch(
        site_of(), inputs_of([0.1] * 504), progress=lambda *step: steps.append(step)
    )
    assert (dispatch.cost, dispatch.lower_bound) == approx((100 + 504 * 60,) * 2)
    assert [done for done, _ in steps] == [1, 2, 3]


def test_a_unit_that_needs_days_to_ramp_is_solved_exactly():
    site = site_of({"ramp_up_kw_per_hour": 20, "ramp_down_kw_per_hour": 20})
    assert solved(site, inputs_of([1] * 52))[1] == [*range(20, 1001, 20), 1000, 1000]


@pytest.mark.parametrize("slots", [6, 400])
def test_with_no_time_it_gives_chases_schedule_and_an_honest_gap(slots):
    inputs = inputs_of([0.1] * slots)
    dispatch = perfect_dispatch(site_of(), inputs, time_limit_s=0)
    assert dispatch.timed_out
    # Without a solver, the bound knows of no start cost.
    assert (dispatch.cost, dispatch.lower_bound) == approx((100 + slots * 60, slots * 60))
    assert dispatch.gap == approx(100 / (100 + slots * 60))


@settings(max_examples=20)
@given(randoms)
def test_the_bound_with_no_time_is_below_the_optimum(random):
    site = random_site(random)
    inputs, state = random_inputs(random, site, 4), random_state(random, site)
    hasty = perfect_dispatch(site, inputs, state, time_limit_s=0)
    assert hasty.lower_bound <= perfect_dispatch(site, inputs, state, gap=0).cost + 1e-6


def test_time_that_runs_out_after_the_relaxation_keeps_its_bound():
    readings = itertools.chain([0, 0], itertools.repeat(99))
    inputs = inputs_of([0.1] * 4 + [0.02] * 2, net=700)
    dispatch = perfect_dispatch(site_of(), inputs, time_limit_s=60, clock=lambda: next(readings))
    assert dispatch.timed_out
    # The relaxation runs 0.7 of the unit, for 0.7 of 380. Rounded, it pays for a whole one.
    assert (dispatch.cost, dispatch.lower_bound) == approx((100 + 4 * 45 + 28, 266))


def test_a_failure_in_branching_keeps_the_rounded_schedule(monkeypatch):
    monkeypatch.setattr(Program, "solve", lambda *_: Solution())
    dispatch = perfect_dispatch(site_of(), inputs_of([1], net=700))
    assert dispatch.timed_out
    # The relaxation pays for 0.7 of a start and of an hour on.
    assert (dispatch.cost, dispatch.lower_bound) == approx((145, 112))


@pytest.mark.skipif(not REAL_YEAR.exists(), reason="needs the DK1 trace")
@pytest.mark.parametrize(("day", "cost"), [("2023-02-05", 436_002), ("2023-05-07", 369_669)])
def test_real_weeks_match_an_independent_implementation(day, cost):
    rows = list(csv.reader(REAL_YEAR.read_text().splitlines()))
    week = [row[1:] for row in rows[1:] if row[0] >= day][:168]
    load, wind, heat, price = np.array(week, dtype=float).T
    inputs = Inputs(np.maximum(load - wind, 0), heat, price)
    dispatch = perfect_dispatch(PAPER_SITE, inputs, gap=1e-3, time_limit_s=600)
    assert dispatch.lower_bound <= cost + 1 <= dispatch.cost + 2
    assert dispatch.gap <= 1e-3
    assert broken_limits(PAPER_SITE, dispatch.schedule) == []
