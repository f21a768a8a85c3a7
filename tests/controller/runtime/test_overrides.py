import json
import socket

import pytest

from config.errors import InputError
from controller.cli import main
from controller.runtime import status_socket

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
        (["chp", "off", "--from", "2020-01-01"], "--from: must be after now"),
        (["chp", "off", "--from", "2026-03-02", "--until", "2026-03-01"], "must end after"),
        (["chp", "auto", "--from", "2026-03-02"], "nothing is booked"),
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


@pytest.mark.parametrize(
    ("until", "starts"),
    [("2026-02-02T10:21:00", [22]), ("2026-02-02 10:21", [22]), ("9999-12-31T23:59:59Z", [])],
)
def test_an_until_written_by_hand_is_site_time(story, until, starts):
    site = story()
    stored = {"version": 1, "overrides": {"chp": {"kind": "off", "until": until}}}
    (site.folder / "overrides.json").write_text(json.dumps(stored), encoding="utf-8-sig")
    assert site.operator("override").startswith("chp: forced off until")
    site.run_to(30)
    assert site.switches() == [(minute, "start") for minute in starts]


def test_a_bare_time_of_day_is_the_next_one_and_for_a_service_the_last(story):
    site = story()  # at 10:00 on 2 February
    site.run_to(2)
    night = site.operator("override", "chp", "off", "--from", "22:00", "--until", "6:00")
    assert "from 2026-02-02 22:00 until 2026-02-03 06:00" in night
    morning = site.operator("override", "chp", "maintenance", "--from", "07:00", "--for", "8h")
    assert "from 2026-02-03 07:00 until 2026-02-03 15:00" in morning
    assert "serviced at 2026-02-02 09:00" in site.operator("service", "chp", "--at", "09:00")
    assert "serviced at 2026-02-01 15:00" in site.operator("service", "chp", "--at", "15:00")


def test_a_forced_stop_is_stored_while_the_daemon_hangs(story, monkeypatch):
    site = story()
    site.run_to(10)
    site.kill()
    monkeypatch.setattr(status_socket, "_BRIEF_TIMEOUT_S", 0.05)
    monkeypatch.chdir(site.folder)
    (site.folder / "status.sock").unlink()
    with socket.socket(socket.AF_UNIX) as deaf:
        deaf.bind("status.sock")
        deaf.listen()
        said = site.operator("override", "chp", "off", "--until", "2026-02-02T10:29")
    assert "does not answer" in said
    site.down_until(12)
    site.run_to(34)
    assert site.switches() == [(0, "start"), (12, "stop"), (30, "start")]


def test_a_booked_maintenance_begins_and_ends_by_itself_and_outlasts_a_clear(story):
    site = story(policy={"lookahead_hours": 4})
    site.run_to(10)
    site.operator("override", "chp", "maintenance", "--from", "2026-02-02T12:00", "--for", "1h")
    site.operator("clear", "chp")
    site.run_to(20)
    booked = "in maintenance from 2026-02-02 12:00 until 2026-02-02 13:00"
    assert (site.status.units[0].booked, site.operator("override")) == (
        (booked,),
        f"chp: {booked}\n",
    )
    assert [bool(slot.units_kw) for slot in site.status.outlook] == [True, True, False, True, True]
    site.run_to(190)
    assert site.switches() == [(0, "start"), (120, "stop"), (180, "start")]


@pytest.mark.parametrize("policy", ["chase", "mpc", "guarded", "fhc"])
def test_no_policy_starts_a_run_that_a_booked_maintenance_would_cut_short(story, policy):
    site = story({"min_on_hours": 3}, policy={"name": policy, "lookahead_hours": 6})
    site.operator("override", "chp", "maintenance", "--from", "2026-02-02T12:00", "--for", "1h")
    site.run_to(184)
    assert site.switches() == [(180, "start")]


def test_a_forced_run_does_not_hide_a_maintenance_that_is_booked(story):
    site = story(price=[0.01])
    site.operator("override", "chp", "maintenance", "--from", "2026-02-02T10:30")
    assert "Still booked" in site.operator("override", "chp", "on")
    site.run_to(40)
    assert site.switches() == [(0, "start"), (30, "stop")]


def test_auto_ends_what_is_in_force_and_only_then_cancels_a_booking(story):
    site = story()
    site.run_to(0)
    site.operator("override", "chp", "off", "--from", "2026-02-03")
    site.operator("override", "chp", "on")
    assert "Still booked: forced off from 2026-02-03" in site.operator("override", "chp", "auto")
    assert "Cancelled" in site.operator("override", "chp", "auto")
    assert site.operator("override") == "No overrides.\n"


def test_a_service_reaches_the_history_once(story):
    site = story()
    site.run_to(70)
    site.operator("service", "chp", "--at", "2026-02-02T11:00", "--note", "oil")
    site.run_to(74)
    site.down_until(76)
    site.run_to(80)
    services = [
        (site.minute(e.at), e.message) for e in site.stored("events") if e.kind == "service"
    ]
    assert services == [(60, "chp: serviced (oil)")]
    with pytest.raises(InputError, match="must not be after now"):
        site.operator("service", "chp", "--at", "2026-03-01")


def test_a_denied_file_gets_a_hint(monkeypatch, capsys):
    def denied(**_):
        raise InputError("site.toml: Permission denied") from PermissionError()

    for name, stand_in in [("app", denied), ("_reserve_stdout", list), ("_save_memory", list)]:
        monkeypatch.setattr(main, name, stand_in)
    monkeypatch.setattr(main.structlog, "configure", dict)
    monkeypatch.setattr(main.os, "geteuid", lambda: 1000)
    with pytest.raises(SystemExit):
        main.main()
    assert "with sudo" in capsys.readouterr().err


@pytest.mark.parametrize("barred", [False, True])
def test_a_controller_that_is_switched_off_for_maintenance_holds_up_no_other_unit(story, barred):
    site = story({}, {"name": "spare", "capacity_kw": 900}, price=[0.01, 0.2])
    site.run_to(2)
    site.reload(lambda tables: tables["signals"].update(load="grid.power + generators.power"))
    if barred:
        site.operator("override", "spare", "maintenance")
    site.run_to(4)
    site.fault("dead", "spare")
    site.run_to(64)
    assert site.status.mode == ("control" if barred else "safe_state")
    assert site.commands() == [(60, 800), (60, "start")] * barred
