from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from config.loader import PAPER_SITE, SMALL_SITE, load_site
from controller.scheduling.model import Inputs, net_demand_kw
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import State
from controller.scheduling.replay import exact_forecasts, replay
from controller.site import policy_settings, scheduling_site
from simulators.demand import Replay
from simulators.synthetic import synthetic_trace
from tests.simulators import rig

NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)
PAPER = load_site(PAPER_SITE)


def columns(trace):
    return np.array([trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh])


def test_a_slot_depends_on_the_seed_and_its_time_alone():
    year = columns(synthetic_trace(PAPER, NEW_YEAR, 8760))
    # These two days hold the spring clock change.
    start = NEW_YEAR + timedelta(hours=2070, minutes=20)
    assert np.array_equal(columns(synthetic_trace(PAPER, start, 48)), year[:, 2070:2118])
    assert (columns(synthetic_trace(PAPER, start, 48, seed=2)) != year[:, 2070:2118]).mean() > 0.9


def test_a_year_has_seasons_weekends_spikes_and_some_negative_prices():
    monday = datetime(2026, 1, 5, tzinfo=UTC)
    load, wind, heat, price = columns(synthetic_trace(PAPER, monday, 52 * 168)).reshape(
        4, 52, 7, 24
    )
    assert min(load.min(), wind.min(), heat.min()) >= 0
    assert heat[:6].mean() > 3 * heat[26:32].mean()
    assert load[:, :5].mean() > 1.05 * load[:, 5:].mean()
    assert 0.005 < (price < 0).mean() < 0.1
    assert price.max() > 4 * price.mean()
    assert np.corrcoef(wind.ravel(), price.ravel())[0, 1] < -0.2


def test_demand_stays_within_what_the_site_can_supply():
    tables = {"grid": {"import_limit_kw": 50}, "site": {"timezone": "UTC", "slot_minutes": 15}}
    trace = synthetic_trace(rig.site(rig.document(**tables)), NEW_YEAR, 96 * 60)
    assert 850 < trace.load_kw.max() <= 900 + 50
    assert not trace.heat_kw.any()


@pytest.mark.parametrize("month", [1, 4, 7, 10])
@pytest.mark.parametrize("path", [PAPER_SITE, SMALL_SITE], ids=["paper", "small"])
def test_units_start_and_stop_within_any_two_days(path, month):
    config = load_site(path)
    trace = synthetic_trace(config, NEW_YEAR.replace(month=month), 14 * 24)
    inputs = Inputs(net_demand_kw(trace.load_kw, trace.wind_kw), trace.heat_kw, trace.price_per_kwh)
    site = scheduling_site(config)
    policy = make_policy(site, policy_settings(config))
    on = replay(policy, State.initial(site), inputs, exact_forecasts(inputs, 24)).schedule.on
    for switched in (on[1:] & ~on[:-1], on[:-1] & ~on[1:]):
        assert sliding_window_view(switched.any(axis=1), 48).any(axis=1).all()


@pytest.mark.parametrize(
    ("hours", "asked", "shown"),
    [
        (240, 200, 200),
        (240, 240, 72),  # ten days repeat their first week
        (240, -1, 167),
        (60, 1000 * 24 + 5, 5),  # two and a half days repeat their first two
        (9000, 9000, 9000 - 52 * 168),
        (5, 7, 2),
    ],
)
def test_a_trace_repeats_outside_its_span_by_whole_weeks_or_days(hours, asked, shown):
    replayed = Replay(PAPER, rig.trace(load=range(hours)), seed=1)
    assert replayed.at(rig.START.timestamp() + 3600 * asked).load_kw == shown


def test_without_a_trace_the_synthetic_one_never_ends():
    replayed = Replay(PAPER, None, seed=5)
    for at in (NEW_YEAR, NEW_YEAR.replace(year=2041), NEW_YEAR.replace(year=2020)):
        assert replayed.at(at.timestamp()).load_kw == synthetic_trace(PAPER, at, 1, 5).load_kw[0]
