import math

import numpy as np
import pytest
from hypothesis import given, settings

from controller.scheduling.gains.merit import Offers, cheapest_steps, clear
from controller.scheduling.model import Store
from tests.controller.scheduling.stories import pick, randoms


def least_cost(offers, demand_kwh, store, level_kwh, end_worth):
    """Over every whole number of kWh in the store after each slot."""
    so_far = {level_kwh: 0.0}
    for prices, amounts, demand in zip(offers.price_per_kwh, offers.kwh, demand_kwh, strict=True):
        buying = np.append(0, np.sort(np.repeat(prices, amounts.astype(int))).cumsum())
        so_far = {
            after: min(
                (
                    cost + buying[int(demand) + after - before]
                    for before, cost in so_far.items()
                    if 0 <= demand + after - before < len(buying)
                    and -store.discharge_kw <= after - before <= store.charge_kw
                ),
                default=math.inf,
            )
            for after in range(int(store.capacity_kwh) + 1)
        }
    return min(cost - end_worth * level for level, cost in so_far.items())


@settings(max_examples=150)
@given(randoms)
def test_it_finds_the_cheapest_way_through_the_store(random):
    demand_kwh = random.integers(0, 5, 6).astype(float)
    amounts = np.column_stack([demand_kwh, random.integers(0, 6, (6, 2))]).astype(float)
    offers = Offers(random.integers(-3, 9, (6, 3)).astype(float), amounts)
    capacity, level = pick(random, (0, 0), (7, 0), (7, 7), (7, 3))
    store = Store(capacity, 0, pick(random, math.inf, 2), pick(random, math.inf, 1))
    taken = clear(offers, demand_kwh, store, level, 1.0).taken_kwh

    levels = level + (taken.sum(axis=1) - demand_kwh).cumsum()
    assert -1e-9 <= levels.min() <= levels.max() <= capacity + 1e-9
    assert ((taken >= 0) & (taken <= amounts + 1e-9)).all()
    # No other way to the same last level is cheaper: some worth of that level makes it the best.
    cost = (taken * offers.price_per_kwh).sum()
    excess = [
        cost - w * levels[-1] - least_cost(offers, demand_kwh, store, level, w)
        for w in range(-3, 9)
    ]
    assert min(excess) == pytest.approx(0, abs=1e-6)


def test_losses_make_stored_heat_dearer():
    offers = Offers(np.array([[1.0], [2.5], [1.9]]), np.full((3, 1), 100.0))
    cleared = clear(offers, np.array([0.0, 8.0, 8.0]), Store(1000, 0.5), 0.0, 1.0)
    assert cleared.taken_kwh.ravel() == pytest.approx([16, 0, 8])
    assert cleared.worth_per_kwh == pytest.approx([1, 1.9 / 2, 1.9])


def test_an_engine_that_is_cheapest_at_full_load_is_one_offer_unless_it_must_run():
    kwh, cost = np.array([[200.0, 400.0]] * 2), np.array([[30.0, 40.0]] * 2)
    offers = cheapest_steps(kwh, cost, np.array([np.nan, -9.0]), 3)
    assert offers.kwh.tolist() == [[0, 400], [200, 200]]
    assert offers.price_per_kwh.tolist() == [[0, 0.1], [-9, 0.05]]
