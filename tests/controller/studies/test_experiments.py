import os
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from adapters.trace import Trace
from config.errors import InputError, OperationError
from config.loader import parse_site
from controller.studies.experiments.bound import bound_study
from controller.studies.experiments.chp import chp_study
from controller.studies.experiments.compare import compare_study
from controller.studies.experiments.error import beta_errors, error_study
from controller.studies.experiments.findings import findings_document
from controller.studies.experiments.forecasts import forecasts_study
from controller.studies.experiments.lookahead import lookahead_study
from controller.studies.experiments.parallel import run_tasks
from controller.studies.experiments.plots import plot_png
from controller.studies.experiments.setting import Setting

UNIT = {
    "name": "chp",
    "capacity_kw": 1000,
    "cost_per_kwh": 0.05,
    "running_cost_per_hour": 10,
    "start_cost": 100,
}
# At 1000 kW, CHASE costs 480 on these prices, no unit 440, and Perfect Dispatch 380.
WORKED_PRICES = [0.1] * 4 + [0.02] * 2


def setting(prices, *, load=1000.0, wind=0.0, heat=0.0, start="2026-01-05T00:00Z", **unit):
    site = {"timezone": "Europe/Copenhagen"}
    tables = {"site": site, "heat": {"boiler_cost_per_kwh": 0.02}, "generators": [UNIT | unit]}
    columns = np.array(np.broadcast_arrays(load, wind, heat, prices), dtype=float)
    trace = Trace(datetime.fromisoformat(start).astimezone(UTC), 60, *columns)
    return Setting(parse_site(tables, Path("site.toml")), trace, 0, len(trace), 1, lambda *_: None)


def table(findings, name, *keys):
    return [tuple(row[key] for key in keys) for row in findings_document(findings)["tables"][name]]


def test_looking_ahead_two_hours_lets_chase_start_at_once():
    findings = lookahead_study(setting(WORKED_PRICES), 2)
    # Each hour of look-ahead starts it an hour sooner, which gains 40. FHC needs three hours.
    assert table(findings, "lookahead", "chase_cost", "fhc_cost", "perfect_cost") == [
        (480, 440, 380),
        (440, 440, 380),
        (400, 380, 380),
    ]
    assert table(findings, "lookahead", "chase_captured_share")[2] == (0.666667,)


def test_savings_fall_in_the_months_of_site_time():
    given = setting(WORKED_PRICES, start="2026-01-31T20:00Z")
    findings = compare_study(given, ["chase"], 0, learned=False)
    keys = ("month", "baseline_cost", "chase_saving", "perfect_saving")
    assert table(findings, "compare", *keys) == [
        ("2026-01", 300, -60, 20),
        ("2026-02", 140, 20, 40),
    ]
    assert table(findings, "compare-totals", "policy", "cost") == [("chase", 480), ("perfect", 380)]


def test_no_share_is_given_where_there_is_nothing_to_save():
    findings = compare_study(setting([0.01] * 3), ["chase"], 0, learned=False)
    assert table(findings, "compare-totals", "captured_share") == [(None,), (None,)]
    assert plot_png(findings).startswith(b"\x89PNG")


def test_heat_recovery_is_worth_the_boiler_fuel_of_each_week():
    heat = np.repeat([200.0, 1000.0, 500.0], 168)
    findings = chp_study(setting(0.1, heat=heat, heat_ratio=1.0), 24)
    costs = {
        row[:3]: row[3] for row in table(findings, "chp", "week", "heat_recovery", "policy", "cost")
    }
    running = 100 + 168 * 60
    for policy in ("chase", "fhc", "perfect"):
        assert costs["coldest", "with", policy] == costs["mild", "with", policy] == running
        assert costs["coldest", "without", policy] == running + 168 * 20
        assert costs["mild", "without", policy] == running + 168 * 10


def test_the_added_errors_have_no_bias_and_the_stated_deviation():
    errors = beta_errors(np.random.default_rng(1), (100_000,))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.01)


def test_only_errors_in_the_current_slot_move_a_unit_that_runs_anyway():
    given = setting(0.5, wind=np.tile([200.0, 400.0], 12))
    rows = table(error_study(given, 3, runs=2, seed=1), "error", "wrong_in", "error_kw", "cost")
    exact = 100 + 24 * (10 + 0.05 * 700)
    assert [row[1] for row in rows[:6]] == [0, 40, 80, 120, 160, 200]
    assert [cost for where, _, cost in rows if where == "look-ahead only"] == [exact] * 6
    costs = [cost for where, _, cost in rows if where == "current slot too"]
    assert costs[0] == exact
    assert (np.diff(costs) > 0).all()


def test_the_baselines_errors_on_a_steady_rise_are_its_slope_times_their_age():
    findings = forecasts_study(setting(0.1, load=1000 + 10.0 * np.arange(96)), 26)
    keys = ("signal", "horizon_hours", "persistence_mae", "yesterday_rmse", "forecasts")
    rows = table(findings, "forecasts", *keys)
    assert rows[:26] == [
        ("load_kw", h, 10 * h, 240 if h <= 24 else 480, 73 - h) for h in range(1, 27)
    ]
    # At 12:00 the next twelve hours are published, and at any other time more.
    assert min(row[1] for row in rows if row[0] == "price_per_kwh") == 13


def test_the_search_stays_within_the_bound_of_a_fast_unit():
    findings = bound_study(setting([0.05, 0.12]), rounds=8, seed=1)
    [(ratio, bound)] = table(findings, "bound", "ratio", "bound")
    assert bound == pytest.approx(3 - 2 * (0.05 + 10 / 1000) / 0.12)
    assert 1 < ratio <= bound


@pytest.mark.parametrize(
    ("study", "unit", "why"),
    [
        (partial(chp_study, lookahead_hours=3), {}, "no unit of this site has a heat_ratio"),
        (partial(chp_study, lookahead_hours=3), {"heat_ratio": 1}, "no heat demand"),
        (partial(error_study, lookahead_hours=3, runs=1, seed=1), {}, "neither wind nor heat"),
        (partial(forecasts_study, horizon_hours=24), {}, "too short"),
        (partial(bound_study, rounds=1, seed=1), {}, "no price in this range is above zero"),
    ],
)
def test_a_study_that_would_mean_nothing_says_why(study, unit, why):
    with pytest.raises(InputError, match=why):
        study(setting([0.0] * 30, **unit))


class _DiesOnArrival:
    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_is_reported_and_not_waited_for():
    with pytest.raises(OperationError, match="fewer --jobs"):
        run_tasks([_DiesOnArrival()] * 2, 2, lambda *_: None)
