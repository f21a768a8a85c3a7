from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

SLOW = {"ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 200, "min_on_hours": 3}


def whole(slots):
    return all(b.start - a.start == timedelta(hours=1) for a, b in pairwise(slots))


@pytest.mark.parametrize(
    ("midnight", "hours"),
    [(datetime(2026, 3, 28, 23, tzinfo=UTC), 23), (datetime(2026, 10, 24, 22, tzinfo=UTC), 25)],
)
def test_the_day_of_a_clock_change_and_the_next_are_reported_whole(story, midnight, hours):
    site = story(start=midnight, price=[0.01], control={"sample_s": 900})
    site.run_to((hours + 24) * 60)
    reports = [(day["slots"], day["baseline_cost"]) for day in site.reports()]
    assert reports == [(hours, pytest.approx(8 * hours)), (24, pytest.approx(8 * 24))]


@pytest.mark.parametrize("minutes", [-1500, -90, -5, 5, 40, 190, 1500])
def test_a_clock_that_is_wrong_for_a_while_loses_and_doubles_no_slot(story, minutes):
    site = story(SLOW)
    site.run_to(70)
    site.fault("clock_jump", minutes=60, by=timedelta(minutes=minutes))
    site.run_to(9 * 60)
    slots = site.stored("slots")
    assert (len(slots), whole(slots)) == (9, True)
    assert site.status.at == site.clock.true_time()
    assert site.switches() == [(0, "start")]
    assert site.alarms == set()


def test_a_jump_forward_adds_nothing_to_a_minimum_run(story):
    site = story({"min_on_hours": 3}, price=[0.2, -1])
    site.run_to(10)
    site.fault("clock_jump", by=timedelta(hours=5))
    site.run_to(200)
    assert site.switches() == [(0, "start"), (180, "stop")]


def test_slots_that_a_jump_has_shifted_allow_no_two_ramp_steps_within_an_hour(story):
    site = story(SLOW, price=[0.01])
    site.run_to(10)
    site.fault("clock_jump", by=timedelta(minutes=20))
    site.run_to(18)
    site.operator("override", "chp", "setpoint", "900", "--for", "1d")
    site.run_to(150)
    assert site.commands() == [(20, 200), (20, "start"), (80, 400), (140, 600)]


def test_a_far_jump_forward_is_believed_after_six_hours(story):
    site = story(price=[0.01], control={"sample_s": 900})
    site.run_to(120)
    site.fault("clock_jump", by=timedelta(days=2))
    site.run_to(7 * 60)
    assert (site.alarms, len(site.stored("slots"))) == ({"clock"}, 7)
    site.run_to(9 * 60)
    assert (site.alarms, len(site.stored("slots"))) == (set(), 48 + 9)


def test_a_box_that_boots_in_1970_counts_on_from_its_history(story):
    site = story(SLOW)
    site.run_to(70)
    site.fault("clock_1970", minutes=150)
    site.clock.epoch = "after the reboot"
    site.down_until(90)
    site.run_to(200)
    assert "clock" in site.alarms
    site.run_to(300)
    slots = site.stored("slots")
    assert (len(slots), whole(slots), site.alarms) == (5, True, set())
    assert site.switches() == [(0, "start")]


def test_a_new_box_in_1970_decides_nothing_until_its_clock_is_set(story):
    site = story(boot=False)
    site.fault("clock_1970", minutes=19)
    site.boot()
    site.run_to(18)
    assert (site.plant.writes, site.alarms) == ([], {"clock"})
    site.run_to(60)
    assert site.switches() == [(20, "start")]
    assert [slot.start for slot in site.stored("slots")] == [site.start]


def test_the_operator_can_vouch_for_a_clock_that_is_behind_the_history(story):
    site = story(boot=False)
    site.fault("clock_jump", minutes=129, by=timedelta(days=3))
    site.boot(rested=True)
    site.run_to(140)
    assert site.alarms == {"clock"}
    site.operator("clear", "--clock")
    site.run_to(240)
    assert site.alarms == set()
    assert [site.minute(slot.start) for slot in site.stored("slots")] == [120, 180]
    assert (site.folder / "set-aside-1" / "history.sqlite").exists()


def test_a_jump_forward_does_not_turn_a_short_gap_into_the_safe_state(story):
    site = story(control={"safe_state": "stop"})
    site.run_to(10)
    site.fault("dead", "load", minutes=7)
    site.run_to(14)
    site.fault("clock_jump", by=timedelta(minutes=40))
    site.run_to(20)
    assert site.switches() == [(0, "start")]
