"""CHASE, the thermostat and the corrections on small plants, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.scheduling.correction import corrected
from controller.scheduling.economics import cost_lines
from controller.scheduling.flows import flows
from controller.scheduling.heat_led import heat_led_schedule
from controller.scheduling.holds import held_course
from controller.scheduling.model import Battery, DemandCharge, Site, Store, Unit
from controller.scheduling.policy import (
    BatteryDecision,
    Decision,
    Hold,
    HoldKind,
    Peak,
    State,
    UnitDecision,
    UnitState,
    with_holds,
)
from tests.controller.scheduling.stories import inputs_of, outputs, policy_for, run, site_of

OFF = None
CHP = Unit("chp1", 400, 0.12, 10, 15, 1.0, min_kw=200, heat_offset_kw=100)
HEATER = Unit("heater", 300, 0, heat_ratio=1, power_ratio=-0.5)
BATTERY = Battery("b", 200, 100, 100, 1, 0.8, 0.01)
CHARGE = (DemandCharge(10),)


def sold_at(inputs, price):
    return replace(inputs, export_price_per_kwh=np.broadcast_to(price, len(inputs)).astype(float))


def billed(site, kw):
    return replace(State.initial(site), peaks=(Peak(kw),))


def test_sales_make_a_unit_run_beyond_the_sites_own_load():
    site, inputs = site_of({"start_cost": 0}), inputs_of([0.2, 0.2], net=300)
    assert outputs(site, sold_at(inputs, [0.1, 0.04])) == [[1000, 300]]


def test_the_store_moves_heat_to_the_dearest_hours():
    site = Site((replace(CHP, start_cost=1),), 0.06, heat_dump=False, store=Store(500))
    inputs = sold_at(inputs_of(0.3, net=0, heat=[0, 200, 150, 150]), [0.10, 0.13, 0.10, 0.10])
    assert outputs(site, inputs, 3) == [[OFF, 400, OFF, OFF]]


def test_a_heater_runs_while_its_heat_is_cheaper_than_the_boilers():
    site = Site((replace(CHP, cost_per_kwh=9), HEATER), 0.06)
    assert outputs(site, inputs_of([0.11, 0.13], heat=250))[1] == [250, OFF]


def test_a_heater_takes_spare_wind_that_nobody_would_pay_for():
    site = Site((replace(CHP, cost_per_kwh=9), HEATER), 0.06)
    inputs = replace(inputs_of(0.5, net=0, heat=250), spare_kw=np.array([60.0]))
    assert outputs(site, inputs)[1] == [120]


def test_a_heater_does_not_raise_the_peak():
    site = Site((replace(CHP, cost_per_kwh=99), HEATER), 0.06, demand_charges=CHARGE)
    assert outputs(site, inputs_of(0.0, 500, 300), state=billed(site, 550))[1] == [100]


def test_a_unit_that_loses_money_runs_for_a_new_peak_and_not_under_a_billed_one():
    site, inputs = Site((CHP,), demand_charges=CHARGE), inputs_of(0.05, net=[500, 900, 500])
    assert outputs(site, inputs, 2, state=billed(site, 600)) == [[OFF, 300, OFF]]
    assert outputs(site, inputs, 2, state=billed(site, 900)) == [[OFF] * 3]


def test_a_peak_that_the_period_will_pass_anyway_is_not_fought():
    site = Site((CHP,), demand_charges=CHARGE)
    forecast = replace(inputs_of(0.05, net=700), likely_peak_kw=np.full((1, 1, 16), 800.0))
    decision = policy_for(site).decide(State.initial(site), forecast)
    assert (decision.units[0].on, decision.peak_kw) == (False, 800)


@pytest.mark.parametrize(("dear", "expected"), [(0.2, [-100, 80, 0]), (0.13, [0, 0, 0])])
def test_a_battery_cycles_only_where_the_spread_pays_for_losses_and_wear(dear, expected):
    site = Site((replace(CHP, cost_per_kwh=9),), batteries=(BATTERY,))
    schedule = run(site, inputs_of([0.1, dear, 0.11]), 2).schedule
    assert schedule.battery_kw.ravel() == pytest.approx(expected)


def test_a_battery_is_spread_over_a_peak_that_it_cannot_remove():
    site = Site((CHP,), batteries=(replace(BATTERY, initial_kwh=200),), demand_charges=CHARGE)
    inputs = inputs_of(0.1, net=[1000] * 4)
    peak_kw = flows(site, inputs, run(site, inputs, 3).schedule).peak_kw[-1, 0]
    # The best is 1000 − 400 − 160 / 4. Levels are tried in steps of 1/32 of what lies above.
    assert 560 <= peak_kw <= 560 + 1000 / 32


def test_starts_are_counted_by_the_calendar_day():
    site = site_of({"start_cost": 0, "max_starts_per_day": 1})
    inputs = replace(inputs_of([1, 0, 1, 1, 1]), day=np.array([7, 7, 7, 7, 8]))
    assert outputs(site, inputs) == [[1000, OFF, OFF, OFF, 1000]]


@pytest.mark.parametrize("parts", [{}, {"store": Store(10)}])
def test_of_identical_units_the_least_worn_starts(parts):
    site = site_of(*[{"start_cost": 0}] * 3, **parts)
    state = State(tuple(UnitState(run_hours=hours) for hours in (50, 20, 21.5)))
    made = outputs(site, inputs_of([1, 1, 1, 0, 1]), state=state)
    assert made == [[OFF] * 5, [1000] * 3 + [OFF] * 2, [OFF] * 4 + [1000]]


def test_the_first_of_overlapping_holds_counts():
    run_now, service = Hold(HoldKind.RUN, "test"), Hold(HoldKind.RETIRE, "service", 0, 2, 4)
    unit = with_holds(UnitState(), [service, run_now, Hold(HoldKind.OUT, "over", 0, -3, 0)])
    assert unit.hold == replace(run_now, end_slot=2)
    assert unit.booked == (service, replace(run_now, start_slot=4))
    held = held_course(site_of(), State((unit,)), 6)
    assert held.on.ravel().tolist() == [True, True, False, False, True, True]


def test_another_unit_takes_over_for_a_booked_service():
    unit = with_holds(UnitState(), [Hold(HoldKind.RETIRE, "service", 0, 2, 4)])
    site = site_of({"ramp_down_kw_per_hour": 600}, {"capacity_kw": 900, "start_cost": 0})
    made = outputs(site, inputs_of([1.0] * 5), 4, state=State((unit, UnitState())))
    assert made == [[1000, 600, OFF, OFF, 1000], [OFF, OFF, 900, 900, OFF]]


def test_a_unit_does_not_stop_just_before_a_booked_run():
    unit = with_holds(UnitState(True, 1000), [Hold(HoldKind.SETPOINT, "test", 700, 2, 3)])
    site = site_of({"start_cost": 0, "min_off_hours": 3})
    assert outputs(site, inputs_of([0.0] * 4), state=State((unit,))) == [[0, 0, 700, OFF]]


def test_the_thermostat_fills_the_store_whatever_the_price():
    site = Site((CHP, replace(CHP, name="chp2"), HEATER), 0.06, store=Store(400))
    schedule = heat_led_schedule(site, inputs_of(-1.0, heat=[500, 350, 250, 100]))
    assert schedule.output_kw.T.tolist() == [[400, 250, 0, 250], [300, 0, 0, 0], [0] * 4]


def test_the_thermostat_keeps_the_export_limit_and_the_import_limit():
    site = Site((CHP,), 0.06, export_limit_kw=50, import_limit_kw=600)
    schedule = heat_led_schedule(site, inputs_of(0.1, net=[250, 100, 900], heat=[900, 900, 0]))
    assert schedule.output_kw.ravel().tolist() == [300, 0, 300]


def correct(site, state, outputs_kw, battery_kw, net, heat, peak_kw=None):
    units = tuple(UnitDecision(kw is not OFF, kw or 0.0, "") for kw in outputs_kw)
    batteries = tuple(BatteryDecision(kw) for kw in battery_kw)
    decision = Decision(units, batteries=batteries, peak_kw=peak_kw)
    after = corrected(site, state, decision, inputs_of(0.1, net, heat))
    return [unit.output_kw for unit in after.units] + [each.power_kw for each in after.batteries]


@pytest.mark.parametrize(
    ("net", "heat", "expected"),
    [
        (700, 900, [200, 0, 100, 0]),
        (780, 900, [200, 0, 40, 0]),
        (900, 900, [300, 0, 0, 0]),
        (1050, 900, [400, 0, 0, 50]),
        (2000, 900, [400, 0, 0, 100]),
        (900, 350, [250, 0, 0, 50]),
    ],
)
def test_the_peak_is_held_by_heaters_then_running_units_then_the_battery(net, heat, expected):
    battery = replace(BATTERY, initial_kwh=200)
    units = (CHP, replace(CHP, name="chp2"), HEATER)
    site = Site(units, heat_dump=False, batteries=(battery,), demand_charges=CHARGE)
    assert correct(site, billed(site, 600), [200, OFF, 100], [0], net, heat, 500) == expected


@pytest.mark.parametrize(("level", "kw"), [(700, 400), (900, 300), (1000, 200)])
def test_heat_is_lowered_before_a_full_store_would_dump(level, kw):
    site = Site((CHP,), heat_dump=False, store=Store(1000, initial_kwh=level))
    assert correct(site, State.initial(site), [400], [], 500, 300) == [kw]


def test_a_battery_does_not_discharge_past_the_export_limit():
    site = Site((CHP,), export_limit_kw=10, batteries=(replace(BATTERY, initial_kwh=200),))
    assert correct(site, State.initial(site), [OFF], [100], 30, 0) == [0, 40]
    assert not run(site, inputs_of([0.0] * 3, net=-10), 2).schedule.battery_kw.any()


@pytest.mark.parametrize(("net", "expected"), [(750, [400, 360, 0]), (100, [200, 200, 0])])
def test_generators_come_down_for_the_export_limit_after_the_battery(net, expected):
    units = (CHP, replace(CHP, name="dear", cost_per_kwh=0.2))
    site = Site(units, export_limit_kw=10, batteries=(replace(BATTERY, initial_kwh=200),))
    assert correct(site, State.initial(site), [400, 400], [50], net, 0) == expected


def test_a_battery_whose_wear_outweighs_the_price_keeps_its_charge():
    site = Site((CHP,), batteries=(replace(BATTERY, wear_per_kwh=1.0, initial_kwh=200),))
    assert not run(site, inputs_of([0.2] * 2)).schedule.battery_kw.any()


def test_the_thermostat_loads_unlike_units_as_configured_and_keeps_a_running_twin():
    small = Unit("small", 100, 0.1, heat_ratio=1, min_kw=50)
    inputs = inputs_of(0.1, heat=[80, 400])
    assert heat_led_schedule(Site((CHP, small)), inputs).output_kw.tolist() == [[0, 80], [300, 0]]
    twins, second_runs = Site((small, replace(small, name="b"))), UnitState(True, 80)
    schedule = heat_led_schedule(twins, inputs, State((UnitState(), second_runs)))
    assert schedule.output_kw[0].tolist() == [0, 80]


@pytest.mark.parametrize("name", ["chase", "mpc", "fhc", "guarded"])
def test_a_battery_alone_buys_cheap_and_gives_back_dear(name):
    site = Site((), import_limit_kw=2000, batteries=(BATTERY,))
    done = run(site, inputs_of([0.01, 0.5, 0.5, 0.01]), 3, name=name).schedule
    assert done.battery_kw[0, 0] == pytest.approx(-100)
    assert done.battery_kw[1:3].sum() == pytest.approx(80)


def test_a_held_setpoint_and_a_plain_site_are_not_corrected():
    site = Site((CHP,), heat_dump=False)
    state = State((UnitState(hold=Hold(HoldKind.SETPOINT, "test", 400)),))
    assert correct(site, state, [400], [], 500, 0) == [400]
    plain = Site((replace(CHP, heat_offset_kw=0),), heat_dump=False)
    assert correct(plain, State.initial(plain), [400], [], 500, 0) == [400]


def test_a_reason_gives_the_price_at_which_it_pays_and_the_next_switch():
    site = Site((CHP,), 0.028, currency="EUR")
    forecast = inputs_of([0.23, 0.23, 0.01, 0.01], heat=900)
    forecast = replace(forecast, day=np.full(4, 5), minute=np.arange(20, 24) * 60)
    (decided,) = policy_for(site).decide(State((UnitState(True, 400, delta=0),)), forecast).units
    assert decided.reason == (
        "Runs at 400 kW. Power costs 0.23 EUR/kWh; with its heat, chp1 pays above 0.11. "
        "Stops at 22:00."
    )
    assert decided.pays_above_per_kwh == pytest.approx(0.12 + (10 - 0.028 * 500) / 400)


def test_a_reason_says_when_a_unit_at_rest_will_start():
    site, forecast = site_of(), inputs_of([0.02, 0.02, 0.02, 0.12, 0.12, 0.12])
    forecast = replace(
        forecast, day=np.array([5, 5, 6, 6, 6, 6]), minute=np.arange(22, 28) % 24 * 60
    )
    (decided,) = policy_for(site).decide(State.initial(site), forecast).units
    assert decided.reason.endswith("u0 pays above 0.060. Starts tomorrow at 01:00.")


def test_the_costs_are_put_in_words_for_checking():
    lines = list(cost_lines(Site((CHP, HEATER), 0.06, currency="EUR")))
    assert lines[1].endswith(
        "It pays above 0.0700 EUR/kWh with its heat, and above 0.1450 without."
    )
    assert lines[2].endswith("It pays while power is below 0.1200 EUR/kWh.")
