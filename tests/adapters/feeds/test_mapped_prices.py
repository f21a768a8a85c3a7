"""Reading a JSON reply by its mapping."""

import json
from datetime import UTC, datetime

import pytest

from adapters.feeds.mapped_prices import mapped_prices
from config.feeds import JsonMapping

UNTIL = datetime(2026, 1, 15, tzinfo=UTC)


@pytest.mark.parametrize("never", [None, "9999-12-31T00:00:00Z", "2099-12-31"])
def test_an_end_in_the_far_future_is_none_and_a_filter_goes_by_value(never):
    records = [{"from": "2026-01-12T00:00Z", "to": never, "p": n / 10, "n": n} for n in (1.0, 2.0)]
    mapping = JsonMapping(time="from", end="to", price="p", per="kWh", where={"n": 2})
    prices = mapped_prices(json.dumps(records).encode(), mapping, UTC, UNTIL)
    assert (prices.values.tolist(), prices.end_s.tolist()) == ([0.2], [UNTIL.timestamp()])
