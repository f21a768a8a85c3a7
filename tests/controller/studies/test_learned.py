from dataclasses import astuple, replace
from datetime import UTC, date, datetime

import numpy as np
import pytest

from config.loader import PAPER_SITE, load_site
from config.plant import CostChange
from controller.forecasting.series import SIGNALS
from controller.studies.learned import learned_forecasts
from simulators.synthetic import synthetic_trace

CONFIG = load_site(PAPER_SITE)
# Local midnight, in winter.
TRACE = synthetic_trace(CONFIG, datetime(2026, 1, 4, 23, tzinfo=UTC), 20 * 24)
PRICES = {"price_per_kwh": 12, "export_price_per_kwh": 12, "fuel_price_per_kwh": 1}
"""How many slots of each are known at noon."""


@pytest.mark.parametrize("day", [0, 1, 18])
@pytest.mark.parametrize(("hour", "published"), [(0, 24), (12, 12), (13, 35)])
def test_a_forecast_sees_only_earlier_rows_and_published_prices(day, hour, published):
    now = 24 * day + hour
    changed = {name: getattr(TRACE, name).copy() for name in SIGNALS}
    for name, values in changed.items():
        values[now + published * (name == "price_per_kwh") :] = 12345.0
    seen = learned_forecasts(CONFIG, TRACE, 48)(now)
    other = learned_forecasts(CONFIG, replace(TRACE, **changed), 48)(now)
    np.testing.assert_array_equal(astuple(seen)[:3], astuple(other)[:3])
    np.testing.assert_array_equal(
        seen.price_per_kwh[:published], TRACE.price_per_kwh[now:][:published]
    )


def test_the_first_row_is_forecast_as_no_demand():
    seen = learned_forecasts(CONFIG, TRACE, 2)(0)
    assert seen.net_kw.tolist() == seen.heat_kw.tolist() == [0, 0, 0]


def test_the_window_runs_on_past_the_end_of_the_trace():
    seen = learned_forecasts(CONFIG, TRACE, 24)(len(TRACE) - 1)
    assert np.isfinite(astuple(seen)[:3]).sum() == 3 * 25


def test_the_window_holds_the_costs_of_its_own_days():
    change = CostChange(from_date=date(2026, 1, 6), boiler_cost_per_kwh=0.5)
    config = CONFIG.model_copy(update={"cost_changes": (change,)})
    seen = learned_forecasts(config, TRACE, 3)(22)
    assert seen.boiler_cost_per_kwh.tolist() == [0.0179, 0.0179, 0.5, 0.5]


def test_export_and_fuel_prices_are_known_only_as_published():
    config = load_site(PAPER_SITE.with_name("campus.toml"))
    trace = synthetic_trace(config, TRACE.start, 10 * 24)
    export, fuel = 0.9 * trace.price_per_kwh - 0.01, np.full(len(trace), 0.04)
    trace = replace(trace, export_price_per_kwh=export, fuel_price_per_kwh=fuel)
    now = 8 * 24 + 12
    later = {name: getattr(trace, name).copy() for name in (*SIGNALS[:3], *PRICES)}
    for name, values in later.items():
        values[now + PRICES.get(name, 0) :] = 12345.0
    seen = learned_forecasts(config, trace, 48)(now)
    other = learned_forecasts(config, replace(trace, **later), 48)(now)
    assert seen.likely_peak_kw.any()
    for one, another in zip(astuple(seen), astuple(other), strict=True):
        np.testing.assert_array_equal(one, another)
    assert seen.export_price_per_kwh == pytest.approx(0.9 * seen.price_per_kwh - 0.01)


def test_a_fixed_export_price_stays_fixed():
    trace = replace(TRACE, export_price_per_kwh=np.full(len(TRACE), 0.03))
    assert learned_forecasts(CONFIG, trace, 48)(100).export_price_per_kwh.tolist() == [0.03] * 49


def test_a_surprise_widens_the_spread():
    now, load_kw = 18 * 24, TRACE.load_kw.copy()
    usual = learned_forecasts(CONFIG, TRACE, 0)(now).net_spread_kw[0]
    load_kw[now - 1] -= 10 * usual
    assert (
        learned_forecasts(CONFIG, replace(TRACE, load_kw=load_kw), 0)(now).net_spread_kw > 3 * usual
    )
