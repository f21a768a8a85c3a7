import csv
import json
import os

import pytest

TRACE = "time,load_kw,wind_kw,heat_kw,price_per_kwh\n" + "".join(
    f"2026-01-05T{hour:02}:00Z,20000,{1000 * hour},30000,0.3\n" for hour in range(8)
)


def test_a_study_writes_its_table_and_plot_and_two_jobs_change_nothing(cli, tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    arguments = ("study", "error", "trace.csv", "--runs", 2, "--out", "a/b")
    printed = cli(*arguments, "--jobs", 1).stdout
    written = (tmp_path / "a/b/error.csv").read_text()
    document = json.loads(cli(*arguments, "--jobs", 2, "--json").stdout)
    costs = [row["cost"] for row in document["tables"]["error"]]
    assert costs == [float(row["cost"]) for row in csv.DictReader(written.splitlines())]
    assert f"{costs[-1]:,.0f}" in printed
    assert (tmp_path / "a/b/error.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_tables_of_a_synthetic_trace_are_still_written(cli, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['matplotlib'] = None")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = cli("study", "forecasts", "--from", "2027-03-01", "--to", "2027-03-03", env=hidden)
    assert "`plots` extra" in result.stderr
    assert "synthetic" in result.stderr
    assert {path.suffix for path in (tmp_path / "studies").iterdir()} == {".csv"}


def test_a_study_never_overwrites_its_trace(cli, tmp_path):
    (tmp_path / "chp.csv").write_text(TRACE)
    assert "also an input" in cli("study", "chp", "chp.csv", "--out", ".", status=2).stderr
    assert (tmp_path / "chp.csv").read_text() == TRACE


PLANT = """
[site]
name = "Plant"
timezone = "UTC"
currency = "EUR"

[heat]
boiler_cost_per_kwh = 0.1
dump = false
store = { capacity_kwh = 100 }

[[generators]]
name = "chp"
capacity_kw = 1000
cost_per_kwh = 0.3
heat_ratio = 1
"""
# Cheap power and no heat demand, then dear power and no heat demand, then heat demand alone.
THREE_HOURS = """time,load_kw,wind_kw,heat_kw,price_per_kwh
2025-01-01T00:00Z,0,0,0,0.05
2025-01-01T01:00Z,1000,0,0,0.5
2025-01-01T02:00Z,0,0,1000,0.05
"""


@pytest.fixture
def plant_study(cli, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    (tmp_path / "hours.csv").write_text(THREE_HOURS)
    shared = "hours.csv", "--config", "plant.toml", "--jobs", 1, "--json"
    return lambda *arguments, **options: cli("study", *arguments, *shared, **options)


@pytest.mark.parametrize(
    ("options", "saving"),
    [
        # Each kWh more from the unit saves 0.5 of power and 0.1 of heat, for 0.3.
        (("--part", "store", "--add", 200), 200 * 0.3),
        # It takes 100 kWh at 0.05, and gives 95% of 95% of them at 0.5.
        (("--part", "battery", "--add", 200, "--wear", 0.1), 90.25 * (0.5 - 0.1) - 5),
        (("--part", "heater", "--add", 300, "--cop", 2), 300 * (0.1 - 0.05 / 2)),
    ],
)
def test_size_gives_what_each_added_part_would_have_saved(plant_study, options, saving):
    today, larger = json.loads(plant_study("size", *options).stdout)["tables"]["size"]
    assert today["cost"] == pytest.approx(500 + 100 - 100 * 0.3)
    assert larger["saving"] == pytest.approx(saving)


def test_size_refuses_a_size_without_its_part_and_one_that_is_no_size(plant_study):
    assert "exactly one --part" in plant_study("size", "--add", 5, status=2).stderr
    assert "--add nan" in plant_study("size", "--part", "store", "--add", "nan", status=2).stderr


def test_compare_always_has_the_thermostat(plant_study):
    done = plant_study("compare", "--policy", "mpc", "--forecast", "perfect")
    totals = {row["policy"]: row for row in json.loads(done.stdout)["tables"]["compare-totals"]}
    # It fills the store in the first hour, when nobody needs power, and runs in full in the last.
    assert totals["heat_led"]["cost"] == pytest.approx(100 * 0.3 + 500 + 1000 * 0.3)
    assert totals["perfect"]["gain_over_heat_led"] == pytest.approx(830 - 570)
    (month,) = json.loads(done.stdout)["tables"]["compare"]
    assert list(month)[3:] == ["mpc_saving", "perfect_saving", "heat_led_saving"]
    assert month["perfect_saving"] - month["heat_led_saving"] == pytest.approx(830 - 570)


def test_the_bound_is_not_tested_where_it_is_not_proven(plant_study):
    assert "generators alone" in plant_study("bound", status=2).stderr
