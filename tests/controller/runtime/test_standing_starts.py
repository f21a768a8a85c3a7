"""An engine that holds our start as a level, and people at its panel."""

import random

import pytest

from tests.controller.runtime.test_real_devices import REPEATS

LONG_RUN = {"min_on_hours": 3}
NO_READ_BACK = {"start": {"read_back": False}, "stop": {"read_back": False}}


def starts(site):
    return [(site.minute(e.at), e.detail) for e in site.plant.events if e.kind == "start"]


@pytest.mark.parametrize("controller", [None, REPEATS, NO_READ_BACK])
@pytest.mark.parametrize("order", ["maintenance", "off"])
def test_a_unit_keyed_off_and_barred_does_not_start_when_it_is_keyed_back(story, controller, order):
    site = story(LONG_RUN, controller=controller)
    site.run_to(10)
    site.plant.turn_key("chp", "off")
    site.operator("override", "chp", order)
    site.run_to(20)
    assert not site.plant.unit("chp").start_requested
    site.plant.turn_key("chp", "auto")
    site.run_to(40)
    assert starts(site) == [(0, "")]
    assert site.alarms == set()


def test_a_start_that_cannot_be_withdrawn_is_an_alarm_and_gets_no_minimum_run(story):
    site = story(LONG_RUN)
    site.run_to(10)
    site.fault("write_refused", "chp", minutes=11)
    site.plant.turn_key("chp", "off")
    site.operator("override", "chp", "maintenance")
    site.run_to(20)
    (alarm,) = site.status.alarms
    assert alarm.severity == "critical"
    assert "start:chp" in [each.key for each in alarm.consequences]
    site.plant.permit("chp")
    site.plant.turn_key("chp", "auto")
    site.run_to(24)
    assert site.switches() == [(0, "start"), (10, "stop"), (20, "start"), (22, "stop")]
    assert site.told("astray:chp")[0] == "alarm"


def test_a_refused_withdrawal_is_an_alarm_within_seconds(story):
    site = story(LONG_RUN, control={"sample_s": 5})
    site.run_to(3)
    site.fault("write_refused", "chp")
    site.plant.turn_key("chp", "manual")
    site.operator("override", "chp", "maintenance")
    site.run_to(3.5)
    assert site.told("start:chp") == ["alarm"]


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("bar", ["trip", "maintenance"])
def test_a_start_that_can_neither_be_read_nor_recalled_is_withdrawn(story, known, bar):
    """As after a lost state, or a `commission` that was killed."""
    site = story(LONG_RUN, controller=NO_READ_BACK | {"heartbeat": False}, boot=False)
    site.behind_our_back("setpoint", 800)
    site.behind_our_back("start")
    site.boot(rested=known)
    site.run_to(10)
    if bar == "trip":
        site.plant.press("chp", "emergency_stop")
    else:
        site.plant.turn_key("chp", "off")
        site.operator("override", "chp", "maintenance")
    site.run_to(20)
    site.plant.press("chp", "reset")
    site.plant.turn_key("chp", "auto")
    site.run_to(30)
    assert len(starts(site)) == 1


@pytest.mark.parametrize("barred", [False, True])
def test_after_a_restart_no_heartbeat_revives_a_forbidden_start(story, barred):
    site = story(LONG_RUN, controller={"heartbeat": {"every_s": 60, "timeout_s": 300}})
    site.run_to(10)
    site.kill()
    if barred:
        assert "still stands" in site.operator("override", "chp", "maintenance")
    site.fault("nan", "chp", point="state")
    site.down_until(11)
    site.run_to(20)
    # Its state cannot be read, so the heartbeat stays away until the start has been withdrawn.
    assert ("remote" in [event.kind for event in site.plant.events]) == barred
    assert site.plant.unit("chp").start_requested != barred


def test_a_unit_in_maintenance_that_was_out_of_sight_gets_no_minimum_run(story):
    site = story(LONG_RUN, controller={"heartbeat": False}, breaks=["min_on"])
    site.run_to(10)
    site.operator("override", "chp", "maintenance")
    site.fault("dead", "chp", minutes=9)
    site.run_to(24)
    assert site.switches() == [(0, "start"), (20, "stop")]


def test_one_lost_reading_of_its_power_does_not_make_an_unloaded_engine_run(story):
    site = story({"start_attempts": 1})
    site.fault("stuck", "chp", share=0)
    site.run_to(6)
    site.fault("nan", "chp", point="power", minutes=3)
    site.run_to(20)
    assert site.status.units[0].locked_out


def test_maintenance_withdraws_our_start_without_stopping_a_run_by_hand(story):
    site = story(LONG_RUN)
    site.run_to(10)
    site.plant.turn_key("chp", "manual")
    site.operator("override", "chp", "maintenance")
    site.run_to(20)
    unit = site.plant.unit("chp")
    assert (unit.state, unit.start_requested) == ("running", False)


def test_maintenance_takes_back_a_start_that_is_under_way(story):
    site = story(LONG_RUN)
    site.fault("slow_engine", "chp")
    site.run_to(2)
    site.operator("override", "chp", "maintenance")
    site.run_to(30)
    assert site.switches() == [(0, "start"), (4, "stop")]


def test_no_keep_alive_asks_for_a_start_during_a_test_run_by_hand(story):
    site = story(controller=REPEATS)
    site.operator("override", "chp", "maintenance")
    site.run_to(4)
    site.plant.turn_key("chp", "manual")
    site.plant.press("chp", "start")
    site.run_to(20)
    unit = site.plant.unit("chp")
    assert (unit.state, unit.start_requested) == ("running", False)
    site.plant.turn_key("chp", "auto")
    site.run_to(40)
    assert site.plant.unit("chp").state == "stopped"
    assert not site.status.units[0].locked_out


def test_no_keep_alive_between_two_polls_undoes_a_stop_at_the_panel(story):
    site = story(controller=REPEATS | {"keep_alive_s": 30})
    site.run_to(10)
    site.plant.press("chp", "stop")
    site.run_to(30)
    assert starts(site) == [(0, "")]
    assert site.status.units[0].locked_out


@pytest.mark.parametrize("when", ["starting", "in local mode", "breaker unread", "at rest"])
def test_any_trip_locks_out_so_that_its_reset_starts_nothing(story, when):
    site = story(price=[0.01, 0.2] if when == "at rest" else [0.2])
    site.run_to(0 if when == "starting" else 10)
    if when == "in local mode":
        site.plant.turn_key("chp", "manual")
    elif when == "breaker unread":
        site.fault("dead", "grid", minutes=19)
    site.plant.press("chp", "emergency_stop")
    site.run_to(20)
    site.plant.press("chp", "reset")
    site.plant.turn_key("chp", "auto")
    site.run_to(70)
    assert starts(site) == ([] if when == "at rest" else [(0, "")])
    site.operator("clear", "chp")
    site.run_to(74)
    assert starts(site)[-1] == (72, "")


def test_a_clear_before_the_reset_does_not_let_the_reset_start_the_unit(story):
    site = story()
    site.run_to(10)
    site.plant.press("chp", "emergency_stop")
    site.run_to(14)
    assert "reset that" in site.operator("clear", "chp")
    site.run_to(20)
    site.plant.press("chp", "reset")
    site.run_to(30)
    assert starts(site) == [(0, "")]


@pytest.mark.parametrize("price", [0.01, 0.2])
@pytest.mark.parametrize("run", ["manual_run", "mains_failure"])
def test_a_run_that_we_never_started_ends_with_no_lock_out(story, run, price):
    site = story(LONG_RUN, price=[price], boot=False)
    site.fault(run, "chp", minutes=21)
    site.boot(rested=True)
    site.run_to(18)
    assert not site.plant.unit("chp").start_requested
    site.run_to(40)
    assert site.alarms == set()
    assert site.plant.unit("chp").state == ("running" if price == 0.2 else "stopped")


def test_a_start_by_another_master_gets_no_minimum_run(story):
    site = story(LONG_RUN, price=[0.01])
    site.run_to(10)
    site.plant.press("chp", "start")
    site.run_to(20)
    assert site.switches() == [(10, "start"), (12, "stop")]


@pytest.mark.parametrize("fault", [("busy", "chp"), ("exception", "grid"), ("dead", "grid")])
def test_a_stop_at_shutdown_outlasts_a_busy_unit_and_an_unread_breaker(story, fault):
    site = story()
    site.run_to(10)
    site.fault(*fault, **({"count": 7} if fault[0] == "busy" else {}))
    if fault[0] != "busy":
        site.run_to(12)
    assert site.service.daemon.shut_down(stop_units=True) == []
    assert site.plant.unit("chp").state == "cooling"


def test_a_shutdown_names_the_unit_that_it_could_not_stop(story):
    site = story()
    site.run_to(10)
    site.fault("write_refused", "chp")
    assert site.service.daemon.shut_down(stop_units=True) == ["chp"]


def test_a_shutdown_leaves_an_island_its_engine(story):
    site = story()
    site.run_to(10)
    site.fault("breaker_open")
    site.service.daemon.shut_down(stop_units=True)
    assert site.plant.unit("chp").state == "running"


@pytest.mark.parametrize("seed", range(4))
def test_the_whole_daemon_makes_no_forbidden_start_whatever_happens(story, seed):
    """Other limits go unjudged: people at the panel and forced stops break them at will."""
    chance = random.Random(seed)
    site = story({"min_on_hours": 0.5}, controller=REPEATS if seed % 2 else None)
    plant = site.plant
    events = [
        lambda: plant.turn_key("chp", chance.choice(["auto", "auto", "manual", "off"])),
        lambda: plant.turn_key("chp", "auto"),
        lambda: site.fault("trip", "chp", minutes=chance.choice([1, 5])),
        lambda: site.operator("override", "chp", chance.choice(["maintenance", "off", "auto"])),
        lambda: site.operator("clear", "chp"),
        lambda: site.operator("clear", "chp"),
        lambda: site.fault("exception", chance.choice(["chp", "grid"]), minutes=3),
        lambda: site.fault("write_refused", "chp", minutes=3),
        lambda: site.reload(lambda tables: None),
        lambda: site.down_until(site.minute(site.clock.now())),
    ]
    for minute in range(4, 400, 4):
        chance.choice(events)()
        site.run_to(minute)
    assert len(starts(site)) > 1
    assert "forbidden_start" not in [violation.kind for violation in plant.violations]
    plant.violations.clear()


@pytest.mark.parametrize("known", ["after an outage", "within a run"])
def test_an_engine_found_turning_off_load_must_come_on_load_in_time(story, known):
    site = story(LONG_RUN | {"start_attempts": 1}, controller={"heartbeat": False})
    site.run_to(10 if known == "within a run" else 0)
    site.fault("no_sync", "chp")
    if known == "within a run":
        site.plant.turn_key("chp", "off")
        site.plant.turn_key("chp", "auto")
    else:
        site.down_until(70)
    site.run_to(site.minute(site.clock.now()) + 20)
    assert site.status.units[0].locked_out
    assert not site.plant.unit("chp").start_requested


@pytest.mark.parametrize("read_back", [{}, NO_READ_BACK])
def test_a_run_is_kept_alive_again_once_a_refused_stop_is_called_off(story, read_back):
    site = story(controller=REPEATS | read_back)
    site.run_to(10)
    site.fault("write_refused", "chp", minutes=3)
    site.operator("override", "chp", "off")
    site.run_to(12)
    site.operator("override", "chp", "auto")
    site.run_to(40)
    # Register 0 is the start, and the keep-alive's period is four minutes.
    last = [write for write in site.plant.writes if write.address == 0][-1]
    assert (last.words, site.minute(last.at) >= 36) == ((1,), True)
    assert site.switches() == [(0, "start")]


def test_a_withdrawal_that_local_mode_may_have_ignored_is_sent_again_in_remote(story):
    site = story(controller={"profile": "wolf-kuntschar"})
    site.run_to(10)
    site.fault("write_lost", "chp", minutes=9)
    site.plant.turn_key("chp", "off")
    site.operator("override", "chp", "maintenance")
    site.run_to(20)
    site.fault("slow_engine", "chp")
    site.plant.permit("chp")
    site.plant.turn_key("chp", "auto")
    site.run_to(30)
    # It would show only at minute 27, as it came on load.
    assert site.switches()[-2:] == [(20, "start"), (22, "stop")]


def test_a_trip_that_shows_as_a_stop_locks_out_after_hours_without_the_breaker(story):
    site = story(controller={"heartbeat": False, "states": {"stopped": [0, 4]}})
    site.run_to(10)
    site.fault("exception", "grid", minutes=80)
    site.run_to(80)
    site.fault("trip", "chp", minutes=5)
    site.run_to(100)
    assert starts(site) == [(0, "")]
    assert site.status.units[0].locked_out
