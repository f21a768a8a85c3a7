import pytest

from simulators.faults import VALUE_FAULTS

RAMPS = {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 400}


@pytest.mark.parametrize("kind", ["dead", "silent", "exception", "late", "short", *VALUE_FAULTS])
def test_a_short_gap_is_bridged_by_the_forecast_and_marked(story, kind):
    site = story(timeout_s=1.0 if kind in ("silent", "late") else 20.0)
    site.run_to(20)
    site.fault(kind, "load", minutes=7)
    site.run_to(60)
    (slot,) = site.stored("slots")
    assert slot.load_kw == pytest.approx(800)
    assert 0 < slot.estimated["load"] < 0.2
    assert site.commands() == [(0, 800), (0, "start")]
    assert site.told("signal:load") == ["alarm", "cleared"] or kind == "frozen"
    assert site.told("safe_state") == []


def test_the_safe_state_holds_the_units_says_so_once_and_ends_by_itself(story):
    site = story(price=[0.2, -1])
    site.run_to(10)
    site.fault("dead", "load", minutes=119)
    site.run_to(120)
    assert site.status.mode == "safe_state"
    site.run_to(140)
    assert site.commands() == [(0, 800), (0, "start"), (130, "stop")]
    assert site.told("safe_state") == ["alarm", "cleared"]


def test_the_safe_state_can_ramp_down_and_stop(story):
    site = story(RAMPS, control={"safe_state": "stop", "safe_after_s": 600})
    site.run_to(118)
    site.fault("dead", "load")
    site.run_to(200)
    assert site.commands() == [(0, 400), (0, "start"), (60, 800), (130, 400), (180, "stop")]
    assert site.stored("commands")[-1].kind == "protection"


def test_with_no_load_ever_read_nothing_is_started(story):
    site = story(boot=False)
    site.fault("dead", "load", minutes=19)
    site.boot(rested=True)
    site.run_to(18)
    assert site.commands() == []
    (alarm,) = site.status.alarms
    assert (alarm.key, alarm.severity) == ("device:load", "critical")
    under = {each.key: each.message for each in alarm.consequences}
    assert under.keys() == {"signal:load", "forecast"}
    assert "a reading of load" in under["forecast"]
    site.run_to(24)
    assert site.switches() == [(20, "start")]
    assert site.alarms == set()


def test_the_daemon_starts_with_a_dead_unit_and_runs_the_others(story):
    site = story({}, {"name": "spare"}, boot=False)
    site.fault("dead", "chp")
    site.boot()
    site.run_to(10)
    assert site.commands("spare") == [(0, 800), (0, "start")]
    assert site.alarms == {"device:chp"}


@pytest.mark.parametrize("fault", [("breaker_open", None), ("dead", "grid")])
def test_an_open_or_unknown_breaker_hands_over_and_stops_nothing(story, fault):
    site = story(price=[0.2, -1])
    site.run_to(10)
    site.fault(*fault, minutes=99)
    writes = len(site.plant.writes)
    site.run_to(100)
    assert site.status.mode == "handed_over"
    assert len(site.plant.writes) == writes
    assert site.plant.unit("chp").local
    assert site.plant.unit("chp").power_kw == 800
    site.run_to(130)
    assert site.status.mode == "control"
    assert site.plant.unit("chp").state == "stopped"
    assert site.told("breaker") == ["alarm", "cleared"]


@pytest.mark.parametrize(("opens", "minutes"), [(70, 19), (50, 39)])
def test_ramps_hold_after_an_island_moved_the_unit(story, opens, minutes):
    site = story({"ramp_up_kw_per_hour": 200}, load=[1000])
    site.run_to(opens)
    site.fault("breaker_open", minutes=minutes)
    site.run_to(118)
    assert site.status.mode == "control"
    assert site.plant.unit("chp").setpoint_kw <= 400
