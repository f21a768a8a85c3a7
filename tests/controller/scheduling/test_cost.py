import numpy as np
import pytest

from controller.scheduling.cost import (
    Breaches,
    baseline_costs,
    breaches,
    energy_costs,
    schedule_costs,
)
from controller.scheduling.model import Inputs, Schedule
from controller.scheduling.policy import State, UnitState
from tests.controller.scheduling.stories import inputs_of, site_of


def running_at(*output_kw):
    return Schedule(np.ones((len(output_kw), 1), dtype=bool), np.array([output_kw], dtype=float).T)


def parts(costs):
    return [
        part.sum() for part in (costs.grid, costs.boiler, costs.fuel, costs.running, costs.starts)
    ]


def test_a_slot_costs_grid_boiler_fuel_running_and_start():
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=0.03)
    costs = schedule_costs(site, inputs_of(0.1, net=1000, heat=1500), running_at(600))
    assert parts(costs) == pytest.approx([40, 9, 30, 10, 100])
    assert costs.total == pytest.approx([189])


def test_a_short_slot_scales_all_but_the_start_cost():
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=0.03, slot_hours=0.25)
    costs = schedule_costs(site, inputs_of(0.1, net=1000, heat=1500), running_at(600))
    assert parts(costs) == pytest.approx([10, 2.25, 7.5, 2.5, 100])


def test_surplus_power_earns_nothing_and_costs_at_a_negative_price():
    costs = schedule_costs(
        site_of(), inputs_of([0.1, -0.1, -0.1], net=500), running_at(800, 800, 0)
    )
    assert costs.grid == pytest.approx([0, 30, -50])


def test_a_unit_that_already_runs_pays_no_start():
    before = State((UnitState(on=True),))
    assert schedule_costs(site_of(), inputs_of(0.1), running_at(0), before).starts == [0]


def test_dated_costs_hold_slot_by_slot():
    flat = np.full(2, 100.0)
    inputs = Inputs(flat, flat, flat * 0, np.array([0.01, 0.04]), np.array([[0.2], [0.3]]))
    costs = schedule_costs(site_of(), inputs, running_at(100, 100))
    assert (costs.boiler, costs.fuel) == (pytest.approx([1, 4]), pytest.approx([20, 30]))


def test_the_baseline_buys_all_power_and_heat():
    site = site_of(boiler_cost_per_kwh=0.03)
    assert baseline_costs(site, inputs_of([0.1, -0.1], heat=100)).total == pytest.approx([103, -97])


def test_a_measured_slot_is_priced_by_its_share_on_and_its_starts():
    share, mean_kw, starts = np.array([[[0.5]], [[400.0]], [[2.0]]])
    costs = energy_costs(site_of(), inputs_of(0.1), share, mean_kw, starts)
    assert parts(costs) == pytest.approx([60, 0, 20, 5, 200])


def test_each_breach_is_counted_in_kwh():
    limits = {"export_limit_kw": 100, "import_limit_kw": 300, "boiler_capacity_kw": 50}
    site = site_of({"heat_ratio": 2}, heat_dump=False, slot_hours=0.5, **limits)
    found = breaches(site, inputs_of([0, 0], net=500, heat=400), running_at(900, 100))
    assert found == Breaches(export_kwh=150, import_kwh=50, boiler_kwh=75, dumped_heat_kwh=700)
    assert found.total_kwh == 975


def test_a_site_without_limits_has_no_breach():
    site = site_of({"heat_ratio": 2})
    assert breaches(site, inputs_of([0, 0], net=500, heat=400), running_at(900, 0)).total_kwh == 0
