from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from config.loader import PAPER_SITE, load_site
from config.operation import PolicyConfig
from controller.forecasting.series import Series
from controller.outlook import PeakOutlook
from controller.site import policy_settings, site_inputs

CONFIG = load_site(PAPER_SITE.with_name("campus.toml"))
START = datetime(2026, 3, 10, 9, tzinfo=UTC)


def past_of(slots):
    return Series(*np.outer([3000, 0, 1000, 0.2, np.nan, np.nan], np.ones(slots)))


def likely_kw(start, past):
    ahead = site_inputs(CONFIG, start, *np.outer([3000, 0, 1000, 0.2], np.ones(25)))
    return PeakOutlook(CONFIG).likely_peaks(start, past, ahead)[:, 0]


@pytest.mark.parametrize("slots", [0, 5, 240])
def test_a_short_past_and_the_daemons_padded_one_say_the_same(slots):
    padded = Series(*np.hstack([astuple(Series.unknown(2040 - slots)), astuple(past_of(slots))]))
    levels_kw = likely_kw(START, past_of(slots))
    assert levels_kw.tolist() == likely_kw(START, padded).tolist()
    unshaved_kw = 3000 - sum(unit.capacity_kw for unit in CONFIG.generators)
    assert levels_kw[0, 0] == pytest.approx(unshaved_kw, abs=100)


def test_nothing_is_free_on_a_periods_last_day_but_the_next_period_has_its_own_levels():
    levels_kw = likely_kw(START + timedelta(days=21), past_of(240))
    assert (levels_kw[0].max(), levels_kw[-1].min() > 1500) == (0, True)


@pytest.mark.parametrize(
    ("name", "policy", "hours"),
    [("district", {}, 48), ("district", {"lookahead_hours": 24}, 24), ("hospital", {}, 24)],
)
def test_a_large_heat_store_doubles_the_default_lookahead(name, policy, hours):
    config = load_site(PAPER_SITE.with_name(f"{name}.toml"))
    config = config.model_copy(update={"policy": PolicyConfig(**policy)})
    assert policy_settings(config).lookahead_slots * config.site.slot_minutes == 60 * hours


def test_dear_starts_double_the_default_lookahead_of_plans_alone():
    config = load_site(PAPER_SITE).model_copy(update={"policy": PolicyConfig()})
    slots = [policy_settings(config, name).lookahead_slots for name in ("chase", "guarded")]
    assert slots == [24, 48]
