"""Deciding beside the loop, on what is really there."""

import threading

import pytest

from controller.scheduling.chase import Chase
from tests.controller.runtime.story import START

SPARE = {"name": "spare", "capacity_kw": 900, "cost_per_kwh": 0.3}
BY_REGISTER = {"grid": {"price": {"source": "modbus"}}}


def test_samples_heartbeats_and_a_forced_stop_go_on_during_a_solve(story, monkeypatch):
    site = story(boot=False, controller={"heartbeat": {"every_s": 120, "timeout_s": 400}})
    # To the daemon this is real time, in which a solve may last as long as it likes.
    monkeypatch.setattr(site.clock, "stepped", False)
    monkeypatch.setattr("adapters.modbus.link.PATIENCE_S", 20.0)
    monkeypatch.setattr("controller.runtime.daemon._LONGEST_WAIT_S", 60.0)
    site.boot(rested=True)
    while not site.switches():
        site.run_to(site.minute(site.clock.now()) + 1)
    may_answer, honest = threading.Event(), Chase.decide
    monkeypatch.setattr(Chase, "decide", lambda *a: may_answer.wait(60) and honest(*a))
    monkeypatch.setattr("controller.runtime.daemon._SOLVE_WAIT_S", 0.001)
    site.run_to(59)
    for minute in range(60, 76):
        site.clock.advance(START.timestamp() + 60 * minute - site.clock.monotonic_s())
        site.service.daemon.act()
        if minute == 71:
            assert (site.plant.unit("chp").local, site.plant.unit("chp").power_kw) == (False, 800)
            site.operator("override", "chp", "off")
    assert site.minute(site.service.daemon.view.brief().at) == 74
    assert site.switches()[1:] == [(72, "stop")]
    assert {site.minute(made.slot_start) for made in site.stored("decisions")} == {0}
    may_answer.set()
    site.run_to(76)
    assert site.minute(site.stored("decisions")[-1].slot_start) == 60


def test_a_policy_that_fails_is_an_alarm_and_leaves_the_units_as_they_are(story, monkeypatch):
    site = story()
    site.run_to(10)
    monkeypatch.setattr(Chase, "decide", lambda *_: 1 / 0)
    site.run_to(70)
    assert site.commands() == [(0, 800), (0, "start")]
    assert {alarm.key for alarm in site.service.daemon.view.brief().alarms} == {"solver"}


def test_a_stuck_unit_is_planned_at_what_it_makes_until_it_recovers(story):
    site = story({}, SPARE, grid={"import_limit_kw": 100})
    site.run_to(20)
    site.fault("stuck", "chp", minutes=59, share=0.3)
    site.run_to(40)
    # 800 kW of load, less 300 from the stuck unit and 100 from the grid.
    assert site.plant.unit("spare").power_kw == pytest.approx(400)
    assert site.alarms == {"astray:chp"}
    site.run_to(130)
    assert site.commands() == [(0, 800), (0, "start")]
    assert (site.plant.unit("spare").state, site.alarms) == ("stopped", set())


def test_a_stuck_unit_that_no_longer_pays_is_not_started_again_and_again(story):
    site = story({"start_cost": 1})
    site.fault("stuck", "chp", share=0.05)
    site.run_to(240)
    assert [action for _, action in site.switches()] == ["start", "stop"]
    assert site.alarms == {"astray:chp"}


@pytest.mark.parametrize("signal", ["load", "heat", "grid"])
@pytest.mark.parametrize("samples", [1, 8])
def test_an_absurd_sample_is_an_alarm_and_moves_nothing(story, signal, samples):
    site = story({"capacity_kw": 400}, load=[86], demand=[86], grid={"export_limit_kw": 0})
    site.run_to(20)
    site.fault("absurd", signal, count=samples)
    site.run_to(70)
    (slot,) = site.stored("slots")
    assert (slot.load_kw, slot.heat_kw, slot.grid_kw) == pytest.approx((86, 86, 86))
    assert site.commands() == []
    assert site.told(f"signal:{signal}") == ["alarm", "cleared"]


def test_a_load_that_really_is_many_times_greater_is_believed_once_it_lasts(story):
    site = story({"capacity_kw": 400}, load=[100, 4000])
    site.run_to(120)
    assert site.stored("slots")[1].load_kw > 0.9 * 4000
    assert site.alarms == set()


def test_an_absurd_price_in_a_register_is_an_alarm_and_moves_nothing(story):
    site = story(price=[0.09999], grid={"price": {"source": "modbus"}}, parts=BY_REGISTER)
    site.run_to(58)
    site.fault("absurd", "grid", point="price", count=1)
    site.run_to(130)
    assert site.commands() == []
    assert [slot.price_per_kwh for slot in site.stored("slots")] == pytest.approx([0.09999] * 2)
    assert site.told("prices")[0] == "alarm"


def test_a_corrected_price_is_decided_on_within_the_slot(story):
    site = story(price=[0.01])
    site.run_to(10)
    path = site.folder / "prices.csv"
    path.write_text(path.read_text().replace("0.01", "0.200"))
    site.run_to(20)
    assert [action for _, action in site.switches()] == ["start"]
    assert site.stored("decisions")[-1].cause == "a price was corrected"


def test_of_two_identical_units_the_one_that_has_run_less_is_started(story):
    site = story({}, {"name": "twin"}, price=[0.2, 0.2, -1, 0.2])
    site.run_to(100)
    site.down_until(100)
    site.run_to(190)
    assert (site.switches(), site.switches("twin")) == (
        [(0, "start"), (120, "stop")],
        [(180, "start")],
    )


def test_the_starts_of_a_day_are_counted_across_a_restart(story):
    site = story({"max_starts_per_day": 1}, price=[0.2, -1, 0.2], control={"sample_s": 600})
    site.run_to(70)
    site.down_until(80)
    site.operator("override", "chp", "on", "--for", "1d")
    site.run_to(14 * 60)
    assert site.switches() == [(0, "start"), (60, "stop"), (14 * 60, "start")]
