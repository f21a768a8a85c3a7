import math
from dataclasses import replace

import pytest
from hypothesis import given, settings

from controller.scheduling.bound import competitive_bound
from controller.scheduling.model import Site, Unit
from controller.scheduling.perfect import perfect_dispatch
from tests.controller.scheduling.stories import (
    PAPER_SITE,
    cost_of,
    inputs_of,
    pick,
    random_inputs,
    random_site,
    randoms,
    run,
    site_of,
)

FAST = {
    "ramp_up_kw_per_hour": math.inf,
    "ramp_down_kw_per_hour": math.inf,
    "min_on_hours": 0,
    "min_off_hours": 0,
}


def costs(site, inputs, lookahead=0):
    chase = cost_of(site, inputs, run(site, inputs, lookahead).schedule)
    return chase, perfect_dispatch(site, inputs, gap=1e-7).cost


def test_a_mixed_fleet_is_bounded_by_its_largest_unit():
    site = replace(PAPER_SITE, units=tuple(replace(unit, **FAST) for unit in PAPER_SITE.units))
    inputs = inputs_of(0.2, net=[5000] * 2 + [0] * 10, heat=[9000] * 2 + [0] * 10)
    assert costs(site, inputs) == pytest.approx((4316.10, 2210.00), abs=0.005)
    assert competitive_bound(site, 0.2, 0.2).ratio == pytest.approx(2.302, abs=0.0005)


def test_a_slow_ramp_down_counts_as_time_on():
    site = Site((Unit("a", 1000, 0.01, 40, 10, ramp_down_kw_per_hour=100),))
    assert costs(site, inputs_of(0.07, net=[1000] + [0] * 9)) == pytest.approx((465, 70), abs=0.005)
    # α = 5/7, and nine slots of ramping down make r2 = 1 + 9 × (40 + 70) / 10.
    assert competitive_bound(site, 0.07, 0.07).ratio == pytest.approx(11 / 7 * 100)


def test_no_bound_is_claimed_where_heat_alone_pays_for_the_fuel():
    site = site_of({"heat_ratio": 2}, boiler_cost_per_kwh=0.1)
    inputs = inputs_of([0.1] * 24, net=0, heat=2000)
    assert costs(site, inputs) == pytest.approx((4800, 1540), abs=0.005)
    assert competitive_bound(site, 0.1, 0.1).ratio is None


def test_the_papers_site_has_a_bound():
    # α = 0.081 / 0.23222, and r2 = 1 + (150 × 4 + 5000 × 0.23222 × (4 + 3)) / 1400.
    assert competitive_bound(PAPER_SITE, 0, 0.2).ratio == pytest.approx(2.30239 * 7.23407, rel=1e-5)


def test_a_slow_ramp_up_counts_by_the_gain_it_forgoes():
    site = site_of({"ramp_up_kw_per_hour": 400})
    # α = 0.3, and r1 = 1 + 0.15 × 600 / 60.
    assert competitive_bound(site, 0, 0.2).ratio == pytest.approx(2.4 * 2.5)


def test_a_minimum_time_of_one_slot_binds_nothing():
    hour = {"min_on_hours": 1, "min_off_hours": 1}
    assert competitive_bound(site_of(hour), 0, 0.2).ratio == pytest.approx(2.4)
    in_halves = competitive_bound(site_of(hour, slot_hours=0.5), 0, 0.2)
    assert in_halves.ratio == pytest.approx(2.4 * (1 + (10 + 200 * 2) / 100))


def test_where_running_never_pays_the_bound_is_one():
    assert competitive_bound(site_of(), 0, 0).ratio == 1


@pytest.mark.parametrize(
    ("site", "lowest", "words"),
    [
        (site_of(), -0.01, "a price is negative"),
        (site_of({}, {"start_cost": 5}), 0, "the units differ in their costs or heat ratio"),
        (site_of({"start_cost": 0}), 0, "a unit has no start cost"),
        (site_of({"min_kw": 1}), 0, "a unit has a minimum load"),
        (site_of(heat_dump=False), 0, "the site has export, import or heat limits"),
        (site_of(import_limit_kw=5), 0, "the site has export, import or heat limits"),
        (
            site_of({"running_cost_per_hour": 0, "ramp_down_kw_per_hour": 5}),
            0,
            "the units have ramp limits but no running cost",
        ),
    ],
)
def test_a_condition_that_fails_is_named(site, lowest, words):
    bound = competitive_bound(site, lowest, 0.2)
    assert (bound.ratio, bound.unmet) == (None, (words,))


def covered_site(random):
    site = random_site(random)
    alike = {
        "cost_per_kwh": pick(random, 0.02, 0.05),
        "running_cost_per_hour": pick(random, 4.0, 30.0),
        "start_cost": pick(random, 10.0, 80.0),
        "heat_ratio": pick(random, 0.0, 1.8),
        "min_kw": 0.0,
    }
    alike |= {key: value for key, value in FAST.items() if random.random() < 0.75}
    units = tuple(replace(unit, **alike) for unit in site.units)
    return replace(site, units=units, boiler_cost_per_kwh=0.01)


@settings(max_examples=50)
@given(randoms)
def test_the_bound_holds_where_its_conditions_do(random):
    site, highest = covered_site(random), pick(random, 0.07, 0.12, 0.4)
    inputs = random_inputs(random, site, 12, prices=(0.0, highest / 2, highest, highest))
    chase, perfect = costs(site, inputs, pick(random, 0, 0, 3))
    assert chase <= competitive_bound(site, 0, highest).ratio * perfect + 1e-6
