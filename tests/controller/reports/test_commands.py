"""`report` and `explain`, as a user runs them."""

import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from config.errors import InputError
from controller.cli import explain, report
from controller.history.records import CommandRecord, Event
from controller.history.store import History
from controller.reports.explain import explanation
from controller.scheduling.policy import Hold, HoldKind
from tests.controller.reports.histories import DAY, HOUR, MIDNIGHT, recorded_run, site_file, store


@pytest.fixture
def config(tmp_path):
    """A day and two hours, in which unit b trips at 03:30. The last slot is still open."""
    config = site_file(tmp_path, ("a", "b"))
    tripped, at = Hold(HoldKind.OUT, "tripped"), MIDNIGHT + 3.5 * HOUR
    records = recorded_run(
        config,
        [0.1] * 26,
        load_kw=2000,
        foreseen_load_kw=2100,
        hold=lambda slot, name: tripped if name == "b" and slot >= 4 else None,
    )
    again = replace(records[2 * 4], slot_start=MIDNIGHT + 3 * HOUR, at=at, cause="b tripped")
    failed = CommandRecord(at, "b", "stop", None, "protection", "trip", "failed", "no reply")
    store(config, [*records[:-1], again, failed, Event(at, "alarm", "unit:b", "b has a fault")])
    return config


def test_report_gives_the_last_whole_day_while_the_daemon_has_the_history_open(
    config, cli, tmp_path
):
    with History(config.storage.state_dir):
        result = cli("report", "--json", "--csv", "day.csv", "--html", "day.html")
    document = json.loads(result.stdout)
    assert (document["date"], document["slots"]) == ("2026-02-05", 24)
    assert document["actual_cost"] == 200 + 28 * 60 + 20 * 100
    assert len((tmp_path / "day.csv").read_text().splitlines()) == 25
    assert "Thursday 5 February 2026" in (tmp_path / "day.html").read_text()


def test_a_stored_day_is_shown_as_stored_unless_it_is_to_be_solved_anew(config, tmp_path, capsys):
    with History(config.storage.state_dir) as history:
        history.save_report(DAY, {"date": "2026-02-05", "slots": 7})
    report.command(tmp_path / "site.toml", as_json=True)
    assert json.loads(capsys.readouterr().out)["slots"] == 7
    report.command(tmp_path / "site.toml", time_limit=60)
    assert "b has a fault" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (report.command, {"month": "2025-02"}, "from 2026-02-05 00:00 to 2026-02-06 01:00"),
        (report.command, {"html": Path("site.toml")}, "would be overwritten"),
        (report.command, {"html": Path("a"), "csv": Path("a")}, "for both"),
        (report.command, {"time_limit": float("nan")}, "--time-limit"),
        (explain.command, {"time": "2026-03-01"}, "nothing is stored for 2026-03-01 00:00"),
    ],
)
def test_bad_input_is_refused_with_its_cause(
    config, tmp_path, monkeypatch, command, options, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        command(**options)


def test_explain_shows_the_decision_the_replan_and_the_commands(config, cli):
    text = " ".join(cli("explain", "03:45").stdout.split())
    assert "Thu 5 February 2026, 03:00 to 04:00" in text
    assert "Load, kW 2,100.0 2,000.0" in text
    first, later = text.split("Planned again at 03:30:00 (b tripped)")
    assert "a Runs at 1,000 kW" in first
    assert "a Runs" not in later
    assert all(words in later for words in ("b Stops", "failed: no reply", "b has a fault"))


def test_the_open_slot_is_explained_by_its_decision_alone(config):
    with History(config.storage.state_dir, read_only=True) as history:
        document = explanation(config, history, MIDNIGHT + timedelta(hours=25, minutes=59))
    assert (document["origin"], document["measured"]) == ("open", [])
    assert document["inputs"]["load_kw"]["measured"] is None
    assert [unit["on"] for unit in document["decisions"][0]["units"]] == [True, False]
    json.dumps(document, allow_nan=False)


@pytest.mark.parametrize("command", [["report"], ["explain"], ["export", "out.csv"]])
def test_a_typo_in_the_site_file_does_not_hide_the_history(config, cli, tmp_path, command):
    good = (tmp_path / "site.toml").read_text()
    (config.storage.state_dir / "running-site.toml").write_text(good)
    (tmp_path / "site.toml").write_text(good.replace("capacity_kw", "capacty_kw"))
    assert "as the daemon last loaded it" in cli(*command).stderr
