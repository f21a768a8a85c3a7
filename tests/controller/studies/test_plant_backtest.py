import json
import tomllib
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from adapters.trace import Trace
from config.errors import InputError
from config.loader import parse_site
from controller.cli.main import app
from controller.scheduling.policy import PolicySettings
from controller.studies.backtest import run_backtest

PLANTS = Path(__file__).parents[4] / "shared" / "data" / "plants"
ENGINE = """
[site]
timezone = "UTC"
[heat]
boiler_cost_per_kwh = 0.06
[[generators]]
name = "chp"
capacity_kw = 400
min_kw = 200
cost_per_kwh = 0.12
start_cost = 5
heat_ratio = 1
"""
PLANT = (
    ENGINE
    + """
[heat.store]
capacity_kwh = 500
[[grid.demand_charges]]
price_per_kw = 9
period = "month"
[[heaters]]
name = "pump"
capacity_kw = 300
cop = 3
[[batteries]]
name = "battery"
capacity_kwh = 200
charge_kw = 100
discharge_kw = 100
"""
)


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(site, *options, sold=True):
        header = "time,load_kw,heat_kw,price_per_kwh" + ",export_price_per_kwh" * sold
        rows = [
            f"2026-02-05T0{at}:00Z,100,400,{price}" + f",{price}" * sold
            for at, price in enumerate([0.2, 0.01])
        ]
        Path("trace.csv").write_text("\n".join([header, *rows]))
        Path("site.toml").write_text(site or "")
        config = ["--config", "site.toml"] if site else []
        arguments = ["backtest", "trace.csv", *config, *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run


def test_it_leads_with_the_gain_over_the_thermostat_and_states_the_guarantee(backtest):
    # Both make 48 + 5 − 60 in the first hour. In the second, 48 − 3 stands against 1 + 24.
    found = json.loads(backtest(ENGINE, "--json", "--compare"))
    assert [found[key] for key in ("cost", "heat_led_cost", "gain")] == pytest.approx([18, 38, 20])
    assert found["loss_bound"] == {"most": 10, "per_start": [10], "unmet": []}
    lines = " ".join(backtest(ENGINE).split("\n")[2:])
    assert lines.split(". ")[0].endswith("20.00 EUR less than the thermostat (heat_led)")
    assert "Guaranteed: chase loses at most 10.00 EUR" in lines
    assert json.loads(backtest(ENGINE, "--json", "--policy", "heat_led"))["cost"] == 38


def test_the_plants_columns_follow_the_others(backtest):
    backtest(PLANT, "--schedule", "out.csv")
    assert Path("out.csv").read_text().splitlines()[0] == (
        "time,chp_on,chp_kw,grid_kw,boiler_kw,cost,"
        "pump_on,pump_kw,battery_kw,battery_kwh,store_kwh,export_kw"
    )
    with pytest.raises(InputError, match='"boiler" would share its column'):
        backtest(PLANT.replace('"pump"', '"boiler"'), "--schedule", "out.csv")


def test_it_says_when_surplus_went_unpaid_and_when_the_site_is_the_papers(backtest):
    assert "unpaid" not in backtest(ENGINE)
    assert "100 kWh of surplus power went unpaid" in backtest(ENGINE, sold=False)
    assert "paper's site" not in backtest(ENGINE)
    assert "paper's site" in backtest(None)
    assert "paper's site" in " ".join(json.loads(backtest(None, "--json"))["notes"])


@pytest.mark.parametrize("name", ["chase", "guarded"])
@pytest.mark.parametrize("seed", range(3))
def test_a_later_slot_never_changes_a_learned_decision(name, seed):
    """Only what is published may: the prices up to midnight, since it is not yet 13:00."""
    random, slots, first, cut = np.random.default_rng(seed), 24 * 4, 72, 72 + 6
    stocked = PLANT.replace("capacity_kwh = 500", f"capacity_kwh = 500\ninitial_kwh = {250 * seed}")
    config = parse_site(tomllib.loads(stocked), Path("site.toml"))

    def columns():
        return random.uniform([0, 0, 0, -0.1, -0.1], [900, 400, 700, 0.3, 0.3], (slots + 24, 5)).T

    def decided(rows):
        trace = Trace(datetime(2026, 3, 1, tzinfo=UTC), 60, *rows[:4], export_price_per_kwh=rows[4])
        settings = replace(PolicySettings(name, 20), solver_time_limit_s=300)
        found = run_backtest(config, trace, settings, first=first, end=cut + 2, learned=True)
        return np.hstack([found.schedule.on, found.schedule.output_kw, found.schedule.battery_kw])

    rows, other = columns(), columns()
    other[:3, :cut], other[3:, :slots] = rows[:3, :cut], rows[3:, :slots]
    assert decided(rows)[: cut - first].tolist() == decided(other)[: cut - first].tolist()


@pytest.mark.skipif(not PLANTS.exists(), reason="needs the sample plants")
@pytest.mark.parametrize(
    ("name", "baseline", "heat_led"),
    [
        ("district", 125_926.17, 97_142.90),
        ("campus", 110_529.38, 103_431.01),
        ("hospital", 104_308.52, 86_844.40),
    ],
)
def test_may_matches_an_independent_implementation_and_chase_beats_the_thermostat(
    name, baseline, heat_led
):
    arguments = ["backtest", PLANTS / f"{name}-2023.csv", "--config", PLANTS / f"{name}.toml"]
    arguments += ["--from", "2023-05-01", "--to", "2023-06-01", "--forecast", "learned", "--json"]
    found = json.loads(CliRunner().invoke(app, list(map(str, arguments))).stdout)
    assert (found["baseline_cost"], found["heat_led_cost"]) == pytest.approx(
        (baseline, heat_led), abs=0.01
    )
    alone = CliRunner().invoke(app, [*map(str, arguments), "--policy", "heat_led"])
    assert json.loads(alone.stdout)["cost"] == found["heat_led_cost"]
    assert found["cost"] < heat_led
    assert found["breaches"]["dumped_heat_kwh"] < 100


def test_a_backtest_with_no_history_does_not_let_its_first_row_set_the_peak():
    """At 0.04 the engine loses 0.02 a kWh: 14.88 a kW over the month, but 0.48 over a day."""
    text = ENGINE + '[[grid.demand_charges]]\nprice_per_kw = 9\nperiod = "month"'
    config = parse_site(tomllib.loads(text), Path("site.toml"))
    columns = (np.full(24, value) for value in (400.0, 0.0, 400.0, 0.04))
    trace = Trace(datetime(2023, 1, 1, tzinfo=UTC), 60, *columns)
    done = run_backtest(config, trace, PolicySettings(), first=0, end=6, learned=True)
    assert done.schedule.output_kw.ravel().tolist() == pytest.approx([400] * 6)


def invoked(folder, site, *options):
    (folder / "site.toml").write_text(site)
    rows = [f"2023-01-01T0{hour}:00Z,100,0,200,{p}" for hour, p in enumerate([0.03, 0.3])]
    (folder / "t.csv").write_text("\n".join(["time,load_kw,wind_kw,heat_kw,price_per_kwh", *rows]))
    paths = [str(folder / "t.csv"), "--config", str(folder / "site.toml")]
    return CliRunner().invoke(app, ["backtest", *paths, *options], catch_exceptions=False)


def test_a_site_needs_no_generator_and_is_told_where_the_thermostat_falls_short(tmp_path):
    site = """
    site.timezone = "UTC"
    heat = { boiler_cost_per_kwh = 0.06, boiler_capacity_kw = 50 }
    heaters = [{ name = "pump", capacity_kw = 300, cop = 3 }]
    """
    document = json.loads(invoked(tmp_path, site, "--compare", "--json").stdout)
    # The load costs 33. The pump makes 200 kWh for 2, and then 150 for 15 beside 50 for 3.
    assert (document["cost"], document["perfect_cost"]) == pytest.approx((53, 53))
    assert "takes 300 kWh more beyond the import limit or the boiler's" in document["notes"][-1]


def test_a_generator_may_not_share_the_export_column(tmp_path):
    site = ENGINE.replace('"chp"', '"export"') + "[grid.export]\nmarket_share = 1"
    with pytest.raises(InputError, match="share its column"):
        invoked(tmp_path, site, "--schedule", str(tmp_path / "out.csv"))
