import json

import pytest

from config.errors import InputError

SLOW = {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 400, "min_on_hours": 3}


def test_a_forced_stop_cuts_a_minimum_run_short_and_expires(story):
    site = story({"min_on_hours": 3}, breaks=["min_on"])
    site.run_to(10)
    site.operator("override", "chp", "off", "--for", "29m", "--note", "oil check")
    site.run_to(50)
    assert site.switches() == [(0, "start"), (12, "stop"), (40, "start")]
    stop = site.stored("commands")[2]
    assert (stop.kind, "oil check" in stop.reason) == ("override", True)
    assert site.told("unit:chp") == ["override", "override"]


def test_maintenance_keeps_the_limits_survives_a_restart_and_never_expires(story):
    site = story(SLOW)
    site.run_to(70)
    site.operator("override", "chp", "maintenance")
    site.run_to(190)
    site.down_until(9 * 24 * 60)
    site.run_to(9 * 24 * 60 + 70)
    assert site.commands() == [(0, 400), (0, "start"), (60, 800), (72, 100), (180, "stop")]
    assert site.operator("override") == "chp: in maintenance\n"
    with pytest.raises(InputError, match="end that first"):
        site.operator("override", "chp", "on")


def test_a_forced_setpoint_starts_a_unit_that_does_not_pay_within_its_ramp(story):
    site = story(SLOW, price=[0.01])
    site.operator("override", "chp", "setpoint", "700")
    site.run_to(70)
    assert site.commands() == [(0, 400), (0, "start"), (60, 700)]


def test_a_forced_start_waits_for_the_minimum_rest(story):
    site = story({"min_off_hours": 2}, price=[0.2, -1])
    site.run_to(70)
    site.operator("override", "chp", "on")
    site.run_to(190)
    assert site.switches() == [(0, "start"), (60, "stop"), (180, "start")]


def test_unreadable_overrides_start_nothing_and_raise_an_alarm(story):
    site = story()
    (site.folder / "overrides.json").write_text('{"version": 1, "overrides": {"chp"')
    site.run_to(10)
    assert (site.commands(), site.alarms) == ([], {"overrides"})
    (site.folder / "overrides.json").unlink()
    site.run_to(14)
    assert (site.switches(), site.alarms) == ([(12, "start")], set())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["chq", "on"], 'did you mean "chp"'),
        (["chp"], "say what to do"),
        (["chp", "setpoint", "1001"], "100 to 1000 kW"),
        (["chp", "setpoint", "nan"], "100 to 1000 kW"),
        (["chp", "setpoint"], "goes with `setpoint`"),
        (["chp", "on", "--for", "soon"], "not a duration"),
        (["chp", "on", "--until", "2020-01-01"], "must end after now"),
        (["chp", "maintenance", "--for", "2h"], "never expires"),
    ],
)
def test_a_wrong_override_is_refused_and_leaves_nothing(story, arguments, cause):
    site = story()
    with pytest.raises(InputError, match=cause):
        site.operator("override", *arguments)
    assert site.operator("override") == "No overrides.\n"


def test_status_shows_the_running_daemon(story):
    site = story()
    site.fault("dead", "heat", at=site.start.replace(minute=1))
    site.run_to(10)
    text = site.operator("status")
    assert "2026-02-02 10:10:00: in control" in text
    assert "load 800 kW" in text
    assert "ALARM since 2026-02-02 10:06: device heat" in text
    assert json.loads(site.operator("status", "--json"))["units"][0]["power_kw"] == 800
