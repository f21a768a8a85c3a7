"""The benchmark's form and its verdicts. No test here asks for a speed."""

import json
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from config.examples import example_file
from controller.scheduling.model import Battery, DemandCharge, Store
from controller.scheduling.perfect import perfect_dispatch
from controller.studies.benchmarks.figures import Figure, figures_table
from tests.controller.scheduling.stories import inputs_of, site_of


def test_each_chosen_part_gives_its_figures_beside_their_targets(cli):
    arguments = "--days", 7, "--only", "perfect,decision", "--only", "chase", "--json"
    figures = json.loads(cli("bench", "scheduling", *arguments).stdout)["figures"]
    assert [(figure["name"], figure["target"]) for figure in figures] == [
        ("Perfect Dispatch, 7 days", pytest.approx(120 * 7 / 365)),
        ("Perfect Dispatch, proven gap", 0.5),
        ("One CHASE decision, 100 units", 5),
        ("chase, learned forecasts, 7 days", pytest.approx(10 * 7 / 365)),
    ]
    assert all(figure["met"] == (figure["measured"] <= figure["target"]) for figure in figures)


def test_an_unknown_part_is_refused_with_the_known_ones(cli):
    assert (
        "the parts are pypsa, perfect" in cli("bench", "scheduling", "--only", "x", status=2).stderr
    )


def test_a_trace_shorter_than_a_week_is_refused(cli, tmp_path):
    rows = [f"2025-01-01T{hour:02}:00Z,900,100,500,0.1" for hour in range(24)]
    (tmp_path / "day.csv").write_text(
        "\n".join(["time,load_kw,wind_kw,heat_kw,price_per_kwh", *rows])
    )
    assert "day.csv: covers 24 hours" in cli("bench", "scheduling", "day.csv", status=2).stderr


def test_a_figure_is_met_missed_or_not_run():
    figures = [
        Figure("time", 4, 5, "s"),
        Figure("time", 6, 5, "s"),
        Figure("speed", 4, 5, "×", at_least=True),
        Figure("speed", None, 5, "×", at_least=True),
    ]
    results = list(figures_table(figures).columns[3].cells)
    assert results == ["met", "MISSED", "MISSED", "not run"]


@pytest.mark.skipif(find_spec("pypsa") is None, reason="needs the extra `bench`")
def test_the_pypsa_model_has_our_rules():
    from controller.studies.benchmarks.pypsa_model import solve_with_pypsa

    slow = {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 300, "min_kw": 350}
    chp = {"heat_ratio": 1.5, "min_on_hours": 3, "min_off_hours": 2}
    site = site_of(slow, chp, boiler_cost_per_kwh=0.02)
    inputs = inputs_of(
        [0.9, 0.9, -0.1, 0.9, 0.0, 0.0, 0.4], [2000, 1500, 100, 2000, 0, 0, 900], 800
    )
    cost, _ = solve_with_pypsa(site, inputs, gap=0)
    assert cost == pytest.approx(perfect_dispatch(site, inputs, gap=0).cost)


@pytest.mark.skipif(find_spec("pypsa") is None, reason="needs the extra `bench`")
def test_the_pypsa_model_has_the_whole_plant():
    from controller.studies.benchmarks.pypsa_model import solve_with_pypsa

    site = site_of(
        {"heat_ratio": 1, "heat_offset_kw": 100, "min_kw": 400},
        {"heat_ratio": 1, "power_ratio": -0.5, "cost_per_kwh": 0},
        boiler_cost_per_kwh=0.08,
        slot_hours=0.5,
        heat_dump=False,
        store=Store(600, 0.1, 500, 300),
        batteries=(Battery("battery", 300, 200, 400, 0.9, 0.8, 0.01, 100),),
        demand_charges=(DemandCharge(0.1),),
    )
    prices = np.array([0.9, 0.9, 0.01, 0.02, 0.0, 0.5, 0.4])
    inputs = inputs_of(prices, [2000, 500, 100, 900, 0, 0, 900], 800)
    inputs = replace(inputs, export_price_per_kwh=prices - 0.03)
    cost, _ = solve_with_pypsa(site, inputs, gap=0)
    assert cost == pytest.approx(perfect_dispatch(site, inputs, gap=0).cost)


def test_a_plant_has_its_own_targets_and_parts(cli):
    arguments = "bench", "scheduling", "--config", example_file("district"), "--days", 7, "--only"
    time, gap = json.loads(cli(*arguments, "perfect", "--json").stdout)["figures"]
    assert (time["target"], gap["target"]) == (pytest.approx(180 * 7 / 365), 2)
    assert "a share of the saving" in gap["detail"]
    assert "the parts are pypsa, perfect, guarded" in cli(*arguments, "growth", status=2).stderr
