import csv
import json
from datetime import UTC, datetime, timedelta

import pytest

from adapters.files.traces import write_trace
from config.loader import PAPER_SITE, SMALL_SITE, load_site
from controller.history.store import History
from controller.runtime.service import check_runnable
from controller.studies.rig import synthetic

FIELDS = {"date", "slots", "actual_cost", "perfect_cost", "baseline_cost", "ratio"}
MIDNIGHT = datetime(2026, 3, 27, 23, tzinfo=UTC)


@pytest.fixture
def trace(tmp_path):
    made = synthetic(load_site(PAPER_SITE), MIDNIGHT - timedelta(20), MIDNIGHT + timedelta(4), 7)
    write_trace(tmp_path / "trace.csv", made)
    return "trace.csv"


def test_the_closed_loop_and_the_learned_backtest_agree(cli, tmp_path, trace):
    span = ("--from", "2026-03-28")
    demo = cli(
        "demo", "--trace", trace, *span, "--days", 2, "--no-noise", "--state-dir", "d", "--json"
    )
    options = ("--to", "2026-03-30", "--forecast", "learned", "--schedule", "s.csv", "--json")
    backtest = json.loads(cli("backtest", trace, *span, *options).stdout)

    shown = json.loads(demo.stdout)
    assert [(day["date"], day["slots"]) for day in shown["days"]] == [
        ("2026-03-28", 24),
        ("2026-03-29", 23),
    ]
    assert shown["plant"]["broken_limits"] == 0
    assert sum(day["actual_cost"] for day in shown["days"]) == pytest.approx(backtest["cost"], 0.01)
    with History(tmp_path / "d", read_only=True) as history:
        slots = history.slots(MIDNIGHT, MIDNIGHT + timedelta(hours=47))
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    ran = [{name for name, unit in slot.units.items() if unit.on_share > 0.5} for slot in slots]
    assert ran == [{name for name in slots[0].units if row[f"{name}_on"] == "1"} for row in rows]
    assert len(set(map(frozenset, ran))) > 2

    log = [json.loads(line) for line in demo.stderr.splitlines() if line.startswith("{")]
    logged = [event for event in log if event["event"] == "daily_report"]
    assert [{key: day[key] for key in FIELDS} for day in logged] == [
        {key: day[key] for key in FIELDS} for day in shown["days"]
    ]
    stored = cli("report", "--config", "d/site.toml", "--date", "2026-03-29", "--json")
    assert json.loads(stored.stdout) == shown["days"][1]


def test_a_site_with_its_own_devices_and_tariff_runs_where_midnight_is_inside_a_slot(cli, tmp_path):
    text = SMALL_SITE.read_text().replace("Europe/Copenhagen", "Asia/Kolkata")
    (tmp_path / "site.toml").write_text(text)
    shown = cli("demo", "--config", "site.toml", "--days", 1).stdout
    assert "Small site: Monday 2 February 2026" in shown
    assert " 0 broken limits" in shown


def test_days_that_the_trace_lacks_are_refused(cli, trace):
    refused = cli("demo", "--trace", trace, "--from", "2026-03-30", "--days", 5, status=2)
    assert "it has 2 of the 5 days" in refused.stderr


def test_the_demo_leaves_a_real_site_file_alone(cli, tmp_path):
    cli("init", "mine")
    assert "exists already" in cli("init", "mine", status=2).stderr
    assert "no demo made" in cli("demo", "--state-dir", "mine", status=2).stderr
    assert (tmp_path / "mine" / "site.toml").read_bytes() == SMALL_SITE.read_bytes()


@pytest.mark.parametrize("example", ["hospital", "district", "campus"])
def test_an_example_is_ready_to_run_on_its_own_simulated_devices(cli, tmp_path, example):
    cli("init", "--example", example)
    config = load_site(tmp_path / "site.toml")
    check_runnable(config, tmp_path / "site.toml", shadow=False)
    assert (config.policy.name, config.generators[0].cost_per_kwh) == ("guarded", 0)


def test_the_campus_runs_a_day_and_the_plants_own_meters_agree_with_the_report(cli):
    shown = json.loads(cli("demo", "--example", "campus", "--days", 1, "--json").stdout)
    assert shown["plant"]["broken_limits"] == 0
    assert shown["plant"]["starts"] > 0
    # A day's report has only its share of the demand charge.
    costs, bill = shown["days"][0]["costs"]["actual"], shown["bill"]
    reported = shown["days"][0]["actual_cost"] - costs["demand"]
    assert reported == pytest.approx(bill["total"] - bill["demand_charges"], rel=0.015)
