import pytest

from controller.studies.bound_search import search_bound
from tests.controller.scheduling.stories import site_of


def test_the_search_comes_near_the_bound_of_a_fast_unit_and_stays_under_it():
    worst = search_bound(site_of({"running_cost_per_hour": 25}), 0.1, slots=10, rounds=24)
    # α = 0.75. Four hours of demand cost CHASE 300 + 175 + 75, and PD 400.
    assert worst.bound.ratio == pytest.approx(1.5)
    assert 550 / 400 - 1e-9 <= worst.ratio <= 1.5
    assert list(worst.history) == sorted(worst.history)


def test_the_same_seed_finds_the_same_inputs():
    found = [search_bound(site_of(), 0.2, slots=4, rounds=10, seed=3) for _ in range(2)]
    assert found[0].inputs.net_kw.tolist() == found[1].inputs.net_kw.tolist()
    assert found[0].history == found[1].history
