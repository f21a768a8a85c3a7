from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

from adapters.files.traces import read_trace
from config.loader import PAPER_SITE, load_site
from config.plant import CostChange
from controller.scheduling.policy import PolicySettings
from controller.studies.backtest import run_backtest
from simulators.synthetic import synthetic_trace

REAL_YEAR = Path(__file__).parents[4] / "shared" / "data" / "dk1-2023.csv"
CONFIG = load_site(PAPER_SITE)
START = datetime(2026, 1, 5, tzinfo=UTC)


@pytest.fixture(scope="module")
def real_year():
    if not REAL_YEAR.exists():
        pytest.skip("the real trace is not here")
    return read_trace(REAL_YEAR, CONFIG.site.timezone, 60)


@pytest.mark.parametrize(
    ("month", "day", "baseline", "by_lookahead"),
    [
        (2, 5, 728_976.26, {0: 465_464.60, 3: 455_478.14, 24: 444_636.69}),
        (5, 7, 458_729.84, {0: 382_000.43, 3: 378_728.94, 24: 374_457.36}),
    ],
)
def test_a_real_week_matches_a_separate_implementation(
    real_year, month, day, baseline, by_lookahead
):
    first = real_year.index_at(datetime(2023, month, day, tzinfo=UTC))
    for lookahead, cost in by_lookahead.items():
        settings = PolicySettings("chase", lookahead)
        result = run_backtest(
            CONFIG, real_year, settings, first=first, end=first + 168, learned=False
        )
        assert (result.baseline_cost, result.cost) == pytest.approx((baseline, cost), abs=0.005)


@pytest.mark.parametrize("name", ["chase", "guarded", "mpc", "fhc"])
def test_changing_the_future_changes_no_learned_decision(name):
    config = CONFIG.model_copy(update={"generators": CONFIG.generators[:2]})
    trace = synthetic_trace(config, START, 24 * 10)
    trace = replace(trace, wind_kw=trace.wind_kw * 0, price_per_kwh=trace.price_per_kwh + 0.5)
    # 11:00 site time on the eighth day. That day's prices are known, and the next day's are not.
    now, midnight = 24 * 7 + 10, 24 * 8 - 1

    def changed_from(index, column, value):
        return np.where(np.arange(len(column)) < index, column, value)

    other = replace(
        trace,
        load_kw=changed_from(now, trace.load_kw, 0.0),
        wind_kw=changed_from(now, trace.wind_kw, 9e4),
        heat_kw=changed_from(now, trace.heat_kw, 0.0),
        price_per_kwh=changed_from(midnight, trace.price_per_kwh, -5.0),
    )

    def made(source, learned):
        span = {"first": now - 3, "end": now + 1}
        settings = PolicySettings(name, solver_time_limit_s=300)
        result = run_backtest(config, source, settings, **span, learned=learned)
        return result.schedule.output_kw.tolist()

    assert made(other, learned=True) == made(trace, learned=True)
    assert made(other, learned=False) != made(trace, learned=False)


def test_the_bound_is_withheld_for_learned_forecasts_and_changing_costs():
    change = CostChange(from_date=date(2026, 1, 6), cost_per_kwh=0.09)
    config = CONFIG.model_copy(update={"cost_changes": (change,)})
    trace = synthetic_trace(config, START, 30)
    trace = replace(trace, price_per_kwh=np.full(30, 0.2))

    def bound(end, learned):
        return run_backtest(
            config, trace, PolicySettings(), first=0, end=end, learned=learned
        ).bound

    assert bound(20, learned=False).ratio == pytest.approx(16.656, abs=0.001)
    assert bound(30, learned=True).unmet == (
        "the forecasts are not exact",
        "fuel or boiler costs change within the range",
    )
