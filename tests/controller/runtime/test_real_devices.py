"""Controllers that answer late, lose polls, show little or need their commands repeated."""

from dataclasses import replace

import pytest

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import RunState, WriteResult

SPARE = {"name": "spare", "capacity_kw": 900}
QUICK = {"sample_s": 10}
REPEATS = {"keep_alive_s": 240, "heartbeat": False}
TWO_STATES = {"states": {"stopped": [0, 1], "running": [2, 3], "starting": [], "cooling": []}}
NO_EXPORT = {"export_limit_kw": 0}


def distort(monkeypatch, change):
    """Let the daemon see `change(this poll, the poll before)`."""
    poll, polls = PlantLink.poll, []

    def distorted(self):
        polls.append(poll(self))
        return change(polls[-1], polls[max(len(polls) - 2, 0)])

    monkeypatch.setattr(PlantLink, "poll", distorted)


def late_units(now, before):
    return replace(now, units=before.units)


def late_meters(now, before):
    return replace(now, signals=before.signals)


def showing(state):
    return lambda now, _: replace(now, units={"chp": replace(now.units["chp"], state=state)})


def test_an_answer_from_before_a_write_does_not_repeat_it(story, monkeypatch):
    distort(monkeypatch, late_units)
    site = story({"slew_kw_per_minute": 150})
    site.run_to(16)
    written = [c.setpoint_kw for c in site.stored("commands") if c.action == "setpoint"]
    assert written == [100, 400, 700, 800]


@pytest.mark.parametrize("late", [late_units, late_meters])
def test_a_trim_settles_when_one_of_its_readings_is_a_poll_late(story, monkeypatch, late):
    distort(monkeypatch, late)
    site = story({"min_kw": 380}, grid=NO_EXPORT, control=QUICK)
    site.run_to(5)
    site.fault("load_drop", share=0.5)
    site.run_to(12)
    assert site.commands() == [(0, 800), (0, "start"), (5, 395)]


def test_a_trim_does_not_chase_a_load_that_swings(story):
    site = story(grid=NO_EXPORT, control=QUICK)
    site.run_to(5)
    for minute in range(5, 10):
        site.fault("load_drop", minutes=0.5, share=0.05)
        site.run_to(minute + 1)
    assert site.commands()[2:] == [(5, 755)]


def test_a_unit_at_rest_without_a_power_reading_does_not_blind_the_trim(story):
    site = story({}, SPARE, grid=NO_EXPORT)
    site.run_to(6)
    site.fault("sentinel", "spare", point="power")
    site.fault("load_drop", share=0.5)
    site.run_to(10)
    assert site.commands()[2:] == [(8, 390.5)]


def test_a_unit_that_ignores_a_trim_is_one_alarm_and_keeps_the_low_setpoint(story):
    site = story(grid=NO_EXPORT)
    site.run_to(6)
    site.fault("ignores_setpoint", "chp")
    site.fault("load_drop", share=0.5)
    site.run_to(58)
    assert site.commands()[2:] == [(8, 395)]
    assert site.told("astray:chp") == ["alarm"]


@pytest.mark.parametrize("fault", ["local_mode", "trip"])
def test_one_lost_poll_does_not_make_a_unit_available(story, fault):
    site = story({}, SPARE)
    site.fault(fault, "chp")
    site.run_to(10)
    site.fault("exception", "chp", minutes=3)
    site.run_to(20)
    assert site.commands("spare") == [(0, 800), (0, "start")]
    assert [e.kind for e in site.stored("events") if e.kind in ("alarm", "cleared")] == ["alarm"]


@pytest.mark.parametrize("device", ["chp", "grid"])
def test_lost_polls_neither_put_off_nor_repeat_an_alarm(story, device):
    site = story({"start_cost": 10}, grid=NO_EXPORT)
    site.run_to(6)
    site.fault("ignores_setpoint", "chp")
    site.fault("load_drop", share=0.5)
    for minute in range(18, 60, 10):
        site.run_to(minute)
        site.fault("exception", device, minutes=3)
    assert site.told("astray:chp") == site.told("export_limit") == ["alarm"]


def test_an_alarm_of_failed_writes_is_not_repeated_by_a_restart(story):
    site = story()
    site.fault("write_refused", "chp")
    site.run_to(6)
    site.down_until(6)
    site.run_to(24)
    assert site.told("write:chp") == ["alarm"]


def test_a_restart_whose_first_poll_has_no_answer_repeats_no_alarm(story):
    site = story()
    site.fault("ignores_setpoint", "chp")
    site.run_to(30)
    site.fault("exception", "chp", minutes=1)
    site.down_until(30)
    site.run_to(56)
    assert site.told("astray:chp") == ["alarm"]


def test_one_lost_breaker_poll_lets_no_unit_take_a_second_ramp_step(story):
    site = story({"ramp_up_kw_per_hour": 400}, control=QUICK)
    site.run_to(2)
    site.fault("exception", "grid", minutes=0.25)
    site.run_to(5)
    assert site.commands() == [(0, 400), (0, "start")]


@pytest.mark.parametrize("unseen_by", ["a lost poll", "a restart"])
def test_a_unit_that_stops_by_itself_in_a_short_gap_is_locked_out(story, unseen_by):
    site = story()
    site.run_to(10)
    site.behind_our_back("stop")
    if unseen_by == "a restart":
        site.down_until(14)
    else:
        site.fault("exception", "chp", minutes=3)
    site.run_to(24)
    assert site.switches() == [(0, "start"), (10, "stop")]
    assert site.alarms == {"unit:chp"}


def test_a_keep_alive_starts_no_unit_before_a_restart_has_read_it(story):
    site = story(controller=REPEATS)
    site.run_to(10)
    site.kill()
    site.behind_our_back("stop")
    site.fault("sentinel", "chp", minutes=11, point="state")
    site.down_until(20)
    site.run_to(20)
    assert site.switches() == [(0, "start"), (10, "stop")]


def test_a_keep_alive_starts_no_unit_whose_state_has_long_been_unknown(story):
    site = story(controller=REPEATS)
    site.run_to(10)
    site.fault("sentinel", "chp", point="state")
    site.run_to(20)
    site.behind_our_back("stop")
    site.run_to(30)
    assert site.switches() == [(0, "start"), (20, "stop")]


def test_a_keep_alive_after_a_failed_first_setpoint_keeps_the_minimum_load(story, monkeypatch):
    site = story(controller=REPEATS)
    with monkeypatch.context() as patch:
        patch.setattr(PlantLink, "send", lambda _, cs: [WriteResult(c, "failed", "") for c in cs])
        site.run_to(0)
    site.run_to(6)
    assert site.plant.unit("chp").setpoint_kw == 800


def test_a_setpoint_that_cannot_be_read_is_found_by_the_meter_after_a_crash(story):
    site = story(grid=NO_EXPORT, controller={"setpoint": {"read_back": False}})
    site.run_to(6)
    site.fault("load_drop", minutes=5, share=0.5)
    site.run_to(8)
    site.down_until(12)
    site.run_to(20)
    assert site.commands()[2:] == [(8, 395), (12, 800)]


@pytest.mark.parametrize("state", [RunState.STARTING, RunState.COOLING])
def test_a_unit_that_never_comes_to_rest_is_an_alarm(story, monkeypatch, state):
    site = story(price=[0.2, -1] if state is RunState.COOLING else [0.2])
    site.run_to(60 if state is RunState.COOLING else 0)
    distort(monkeypatch, showing(state))
    site.run_to(130)
    assert site.alarms == {"astray:chp"}


def test_a_controller_that_shows_only_stopped_and_running_is_started_and_stopped_once(story):
    site = story(price=[0.2, -1], controller=TWO_STATES, control={"sample_s": 60})
    site.run_to(70)
    assert [c.action for c in site.stored("commands")] == ["setpoint", "start", "stop"]
    assert site.alarms == set()


def test_one_lost_breaker_poll_does_not_forget_a_start_that_does_not_show_yet(story):
    site = story({"ramp_up_kw_per_hour": 400}, controller=TWO_STATES, control={"sample_s": 60})
    site.run_to(0)
    site.fault("exception", "grid", minutes=1.5)
    site.run_to(4)
    assert site.commands() == [(0, 400), (0, "start")]
