"""Stores, heaters, the peak and the outside limit, judged by the simulated plant's own meters."""

from datetime import UTC, datetime
from itertools import pairwise

import pytest

from config.errors import InputError

QUICK = {"sample_s": 30}
# Two hours before March begins in Copenhagen.
END_OF_MONTH = datetime(2026, 2, 28, 21, tzinfo=UTC)
DEAR = {"cost_per_kwh": 5, "start_cost": 1e5}
BATTERY = {
    "name": "battery",
    "capacity_kwh": 1000,
    "charge_kw": 500,
    "discharge_kw": 500,
    "initial_kwh": 1000,
    "wear_per_kwh": 0.01,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}
HEATER = {"name": "boiler", "capacity_kw": 600, "min_kw": 60, "cop": 2}
TANK = {"boiler_cost_per_kwh": 0.06, "dump": False, "store": {"capacity_kwh": 1000}}


def charge(peak_kw):
    given = {"price_per_kw": 10, "period": "month", "peak_kw": peak_kw, "peak_date": "2026-02-01"}
    return {"demand_charges": [given]}


def with_a_peak(story, unit, **options):
    """The load has always been 800 kW, and 900 kW are paid for."""
    site = story(unit, boot=False, **{"control": QUICK, "grid": charge(900)} | options)
    site.warm_up(days=5)
    site.boot(rested=True)
    return site


def with_battery(story, unit=DEAR, **options):
    """The plan keeps it full for the dear hours to come."""
    ahead = {"price": [0.2, 0.2, 0.9], "policy": {"lookahead_hours": 5}}
    return with_a_peak(story, unit, parts={"batteries": [BATTERY]}, **ahead | options)


def test_a_load_step_late_in_an_interval_is_met_by_the_battery_and_sets_no_peak(story):
    site = with_battery(story)
    site.run_to(26)
    site.fault("load_step", minutes=20, share=0.5)
    # Unmet, it would bring this interval to (11 × 800 + 4 × 1200) / 15 = 907 kW.
    site.run_to(40)
    assert site.plant.unit("battery").power_kw == pytest.approx(300, abs=15)
    site.run_to(58)
    assert site.plant.unit("battery").power_kw == 0
    site.run_to(60)
    assert 890 < site.plant.bill().peak_kw <= 900
    assert site.stored("slots")[-1].peak_kw == pytest.approx(site.plant.bill().peak_kw, abs=3)
    assert "peak" in {command.kind for command in site.stored("commands")}


def test_a_restart_whose_grid_meter_is_slow_goes_on_holding_the_peak(story):
    site = with_battery(story)
    site.reload(lambda tables: tables["signals"].pop("breaker"))
    site.run_to(16)
    site.fault("load_step", share=0.25)
    site.run_to(34)
    site.fault("dead", "grid", minutes=3)
    site.down_until(34)
    site.run_to(36)
    assert site.plant.unit("battery").power_kw == pytest.approx(100, abs=15)


def test_a_short_step_that_the_interval_can_bear_moves_nothing(story):
    site = with_battery(story)
    site.run_to(22)
    site.fault("load_step", minutes=1, share=0.15)
    site.run_to(31)
    assert site.plant.unit("battery").level_kwh == 1000


def test_a_running_unit_is_raised_before_the_battery(story):
    site = with_battery(story, {"cost_per_kwh": 0.3, "running_cost_per_hour": 0})
    site.operator("override", "chp", "on")
    site.run_to(16)
    site.fault("load_step", share=0.5)
    site.run_to(44)
    assert site.plant.unit("chp").power_kw == pytest.approx(300, abs=25)
    assert site.plant.unit("battery").power_kw == pytest.approx(0, abs=10)
    assert site.plant.bill().peak_kw <= 900


def test_a_step_that_nothing_running_can_meet_is_decided_on_again(story):
    site = with_a_peak(story, {"cost_per_kwh": 0.3})
    site.run_to(20)
    site.fault("load_step", share=0.5)
    site.run_to(60)
    assert site.switches() == [(21, "start")]
    assert site.stored("decisions")[1].cause == "the import cannot be held"
    assert site.plant.bill().peak_kw <= 900


def test_the_peak_outlasts_a_restart_and_a_lost_state_but_not_its_period(story):
    site = story(DEAR, grid=charge(850), start=END_OF_MONTH)
    site.run_to(0)
    assert site.status.peak.billed_kw == 850
    site.fault("load_step", minutes=30, share=0.25)
    site.run_to(40)
    site.down_until(42)
    site.run_to(62)
    assert site.status.peak.billed_kw == pytest.approx(1000)
    site.kill()
    (site.folder / "state.json").unlink()
    site.down_until(64)
    site.run_to(66)
    assert site.status.peak.billed_kw == pytest.approx(1000)
    site.run_to(136)
    assert site.status.peak.billed_kw == pytest.approx(800)


@pytest.mark.parametrize("fault", ["write_refused", "write_lost", "ignores_setpoint"])
def test_a_battery_that_refuses_commands_is_an_alarm_and_an_engine_holds_the_peak(story, fault):
    site = with_battery(story, {"cost_per_kwh": 2})
    site.run_to(14)
    site.fault(fault, "battery")
    site.fault("load_step", share=0.25)
    site.run_to(59)
    assert [action for _, action in site.switches()] == ["start"]
    assert site.alarms == {"astray:battery" if fault == "ignores_setpoint" else "write:battery"}
    assert site.plant.signals()["grid"] <= site.plant.bill().peak_kw < 975


def test_a_battery_that_refused_commands_is_counted_on_again_once_it_has_taken_one(story):
    site = with_battery(story, control={"sample_s": 120})
    site.fault("write_refused", "battery", minutes=19)
    site.run_to(18)
    assert site.status.batteries[0].hold == "it takes no commands"
    site.run_to(40)
    assert (site.status.batteries[0].hold, site.alarms) == (None, set())


def test_a_battery_is_refreshed_and_goes_back_to_its_own_control_when_we_are_killed(story):
    site = with_battery(story, control={"sample_s": 120})
    site.operator("override", "battery", "setpoint", "300")
    site.run_to(50)
    assert site.plant.unit("battery").power_kw == 300
    assert [c.action for c in site.stored("commands")] == ["setpoint", "start"]
    site.kill()
    site.clock.advance(1801)
    assert site.plant.unit("battery").power_kw == 0
    level_kwh = site.plant.unit("battery").level_kwh
    assert level_kwh == pytest.approx(1000 - 300 * 80 / 60, abs=26)
    site.boot()
    site.run_to(80)
    assert site.stored("decisions")[-1].state.batteries[0].level_kwh == pytest.approx(
        level_kwh, abs=1
    )
    site.run_to(86)
    assert (site.plant.unit("battery").power_kw, site.alarms) == (300, set())


def test_a_battery_that_reverts_sooner_than_the_first_sample_is_refreshed_in_time(story):
    site = with_battery(story, control={"sample_s": 900})
    site.reload(lambda tables: tables["devices"][-1].update(keep_alive_s=300))
    site.operator("override", "battery", "setpoint", "300")
    site.run_to(14)
    written = [site.minute(write.at) for write in site.plant.writes if write.device == "battery"]
    assert max(later - sooner for sooner, later in pairwise([*written, 14])) <= 5


def test_a_battery_takes_overrides_and_lock_outs_and_is_handed_back_at_the_end(story):
    site = with_battery(story, control={"sample_s": 120})
    site.operator("override", "battery", "setpoint", "400")
    site.run_to(10)
    site.operator("override", "battery", "setpoint", "-100")
    with pytest.raises(InputError, match="-500 to 500 kW"):
        site.operator("override", "battery", "setpoint", "-501")
    site.run_to(14)
    assert site.plant.unit("battery").power_kw == -100
    site.fault("trip", "battery", minutes=3)
    site.run_to(20)
    assert (site.plant.unit("battery").power_kw, site.alarms) == (0, {"unit:battery"})
    site.operator("clear", "battery")
    site.run_to(24)
    assert site.plant.unit("battery").start_requested
    site.service.daemon.shut_down(stop_units=False, for_good=True)
    assert not site.plant.unit("battery").start_requested


def test_a_heater_runs_on_cheap_power_and_obeys_maintenance(story):
    parts = {"heaters": [HEATER], "heat": {"boiler_cost_per_kwh": 0.06}}
    site = story(DEAR, price=[0.02], demand=[400], parts=parts)
    site.run_to(60)
    assert site.commands("boiler") == [(0, 400), (0, "start")]
    heater = site.status.units[1]
    assert (heater.kind, heater.power_kw, heater.heat_kw) == ("heater", -200, 400)
    assert site.stored("slots")[0].load_kw == pytest.approx(800)
    site.operator("override", "boiler", "maintenance")
    site.run_to(130)
    assert site.switches("boiler") == [(0, "start"), (62, "stop")]


def test_heat_is_lowered_and_then_the_unit_stopped_before_a_full_store_dumps(story):
    unit = {"heat_ratio": 1, "min_kw": 300, "start_cost": 1}
    site = story(unit, demand=[600, 600, 100], parts={"heat": TANK}, control=QUICK)
    site.run_to(300)
    assert site.plant.bill().dumped_kwh == 0
    assert "heat" in {command.kind for command in site.stored("commands")}
    assert max(slot.store_kwh for slot in site.stored("slots")) > 800


def test_a_dead_tank_sensor_is_one_alarm_and_the_plan_goes_on_from_the_others(story):
    heat = TANK | {"store": {"capacity_kwh": 1000, "initial_kwh": 500}}
    site = story({"heat_ratio": 1}, demand=[800], parts={"heat": heat})
    site.run_to(10)
    site.fault("sentinel", "tank", point="t2")
    site.run_to(70)
    (alarm,) = site.status.alarms
    assert (alarm.key, "t2" in alarm.message, site.status.mode) == ("signal:store", True, "control")
    planned_from_kwh = site.stored("decisions")[-1].state.store_kwh
    assert planned_from_kwh == pytest.approx(site.plant.signals()["store"], abs=120)
    assert site.stored("slots")[0].estimated == {"store": 1.0}


@pytest.mark.parametrize("stuck", [None, "t5"])
def test_a_tank_sensor_that_sticks_is_an_alarm_and_a_full_tank_is_none(story, stuck):
    site = story({"heat_ratio": 1}, demand=[400], parts={"heat": TANK})
    site.run_to(2)
    if stuck:
        site.fault("frozen", "tank", point=stuck)
    site.run_to(330)
    assert site.alarms == ({"signal:store"} if stuck else set())
    assert site.stored("slots")[-1].estimated == ({"store": 1.0} if stuck else {})
    assert (site.plant.bill().dumped_kwh > 0) == bool(stuck)


@pytest.mark.parametrize("dies", [0, 70])
def test_a_dead_heat_meter_is_one_alarm_with_its_consequences_under_it(story, dies):
    site = story({"heat_ratio": 1}, demand=[800], parts={"heat": {"boiler_cost_per_kwh": 0.06}})
    if dies:
        site.run_to(dies)
    site.fault("dead", "heat")
    site.run_to(dies + 70)
    (alarm,) = site.status.alarms
    assert (alarm.key, alarm.severity) == ("device:heat", "critical")
    expected = {"signal:heat", "safe_state"} | (set() if dies else {"forecast"})
    assert {each.key for each in alarm.consequences} == expected
    assert all("heat" in each.message for each in alarm.consequences)


def test_an_outside_limit_outranks_the_plan_and_an_override(story):
    parts = {"signals": {"output_limits": [{"point": "grid.cap"}]}}
    twins = {"min_kw": 400}, {"name": "dear", "min_kw": 400, "cost_per_kwh": 0.11}
    site = story(*twins, load=[1800], parts=parts)
    site.operator("override", "dear", "on")
    site.run_to(10)
    site.fault("output_limit", minutes=19, share=0.5)
    site.run_to(20)
    assert [site.plant.unit(name).power_kw for name in ("chp", "dear")] == [600, 400]
    site.fault("output_limit", minutes=19, share=0.3, at=site.start.replace(minute=29))
    site.run_to(40)
    assert [site.plant.unit(name).power_kw for name in ("chp", "dear")] == [600, 0]
    assert site.status.output_limit_kw == pytest.approx(600)
    site.run_to(60)
    assert site.plant.signals()["grid"] == pytest.approx(0)
    assert site.stored("slots")[0].output_limit_kw == pytest.approx(600)


def test_a_battery_under_an_outside_limit_is_not_called_empty(story):
    parts = {"batteries": [BATTERY], "signals": {"output_limits": [{"point": "grid.cap"}]}}
    site = story(DEAR, parts=parts)
    site.operator("override", "battery", "setpoint", "400")
    site.fault("output_limit", share=0.2)
    site.run_to(4)
    assert site.plant.unit("battery").power_kw == pytest.approx(300)
    assert site.status.batteries[0].reason.startswith("It can give 300 kW at present")


def test_a_shadow_run_imagines_the_stores_and_writes_nothing(story):
    parts, ahead = {"batteries": [BATTERY]}, {"lookahead_hours": 3}
    site = story(DEAR, price=[0.9, 0.1, 0.1], parts=parts, policy=ahead, shadow=True)
    site.run_to(60)
    assert site.plant.writes == []
    (slot,), made = site.stored("slots"), site.stored("decisions")[-1]
    assert (slot.batteries["battery"].commanded_kw, slot.batteries["battery"].power_kw) == (500, 0)
    levels_kwh = [state.batteries[0].level_kwh for state in (made.state, made.plant)]
    assert levels_kwh == pytest.approx([500, 1000])
