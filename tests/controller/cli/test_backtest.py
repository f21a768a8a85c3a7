import json

import pytest
from typer.testing import CliRunner

from config.errors import InputError
from controller.cli.main import app

SITE = """
[site]
timezone = "Europe/Copenhagen"
{tables}
[[generators]]
name = "{name}"
capacity_kw = 1000
cost_per_kwh = 0.05
running_cost_per_hour = 10
start_cost = 100
"""
EXAMPLE = ["trace.csv", "--config", "site.toml", "--lookahead", "0"]


def write_site(folder, tables="", name="a"):
    (folder / "site.toml").write_text(SITE.format(tables=tables, name=name))


@pytest.fixture(autouse=True)
def worked_example(tmp_path, monkeypatch):
    prices = [0.10, 0.10, 0.10, 0.10, 0.02, 0.02]
    rows = [f"2026-02-05T{hour:02}:00Z,1000,{price}" for hour, price in enumerate(prices)]
    (tmp_path / "trace.csv").write_text("\n".join(["time,load_kw,price_per_kwh", *rows]))
    write_site(tmp_path)
    monkeypatch.chdir(tmp_path)


def backtest(*options):
    result = CliRunner().invoke(app, ["backtest", *EXAMPLE, *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def document(*options):
    return json.loads(backtest("--json", *options).stdout)


def test_stdout_holds_one_document_and_an_absent_column_is_said(cli):
    result = cli("backtest", *EXAMPLE, "--json", "--compare")
    found = json.loads(result.stdout)
    expected = {"policy": "chase", "slots": 6, "cost": 480, "baseline_cost": 440, "starts": 1}
    expected |= {"perfect_cost": 380, "ratio": 1.263158, "captured_share": -0.666667}
    assert {key: found[key] for key in expected} == expected
    assert found["bound"] == {"ratio": pytest.approx(1.8), "unmet": []}
    assert "wind" in result.stderr
    assert "wind" in " ".join(found["notes"])


def test_perfect_dispatch_is_solved_only_when_asked_for():
    assert "lower_bound" not in document()
    found = document("--policy", "perfect")
    assert (found["cost"], found["lower_bound"]) == (380, pytest.approx(380, abs=0.04))


def test_the_schedule_has_a_row_for_each_slot(tmp_path):
    backtest("--schedule", "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[:4] == [
        "time,a_on,a_kw,grid_kw,boiler_kw,cost",
        "2026-02-05T00:00:00Z,0,0,1000,0,100",
        "2026-02-05T01:00:00Z,0,0,1000,0,100",
        "2026-02-05T02:00:00Z,1,1000,0,0,160",
    ]


def test_the_range_is_in_site_time_and_the_look_ahead_ends_with_it():
    found = document("--from", "2026-02-05T02:00", "--to", "2026-02-05T04:00", "--lookahead", "24")
    assert (found["slots"], found["starts"], found["from"]) == (2, 0, "2026-02-05T02:00:00+01:00")


def test_a_range_beyond_the_trace_is_cut_and_says_so():
    result = backtest("--json", "--from", "2026-02-05", "--to", "2026-02-06")
    assert json.loads(result.stdout)["slots"] == 6
    assert "cut to the trace" in result.stderr


def test_the_site_files_policy_is_the_default(tmp_path):
    write_site(tmp_path, '[policy]\nname = "fhc"')
    assert (document()["policy"], document("--policy", "chase")["policy"]) == ("fhc", "chase")


def test_guarded_states_its_promise():
    # D = 100 + 2 × 60, N = 7 and M = 10 + 1000 × (0.1 + 0.05).
    expected = {"tolerance": 0.02, "overdraft": 220, "constant": 220 + 8 * 160 + 200}
    assert document("--policy", "guarded")["guard"] == pytest.approx(expected)


def test_the_text_tells_of_costs_breaches_and_the_bound(tmp_path):
    write_site(tmp_path, "[grid]\nexport_limit_kw = 0", name="[bold]a")
    with (tmp_path / "site.toml").open("a") as file:
        file.write("min_kw = 500\nmin_on_hours = 5\n")
    with (tmp_path / "trace.csv").open("a") as file:
        file.write("\n2026-02-05T06:00Z,200,0.1")
    text = backtest().stdout
    assert "chase costs 545 EUR and makes 1 start." in text
    assert "300 kWh exported beyond the limit" in text
    assert "No worst-case bound is claimed: a unit has a minimum load;" in text
    assert "[bold]a" in text


def test_the_html_report_compares_with_perfect_dispatch(tmp_path):
    assert document("--html", "out.html", "--forecast", "learned")["perfect_cost"] == 380
    assert "380" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--lookahead -1", "--lookahead -1"),
        ("--lookahead nan", "--lookahead nan"),
        ("--gap 5", "--gap 5"),
        ("--time-limit 0", "--time-limit 0"),
        ("--from 2027-01-01", "covers 2026-02-05 01:00 to 2026-02-05 07:00"),
        ("--from 2026-02-06 --to 2026-02-05", "is not after"),
        ("--schedule trace.csv", "is also an input"),
        ("--schedule nowhere/out.csv", "does not exist"),
        ("--schedule out --html out", "for both"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        backtest(*options.split())
