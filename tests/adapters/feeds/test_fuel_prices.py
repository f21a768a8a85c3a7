"""The clock starts at 07:00 site time on 15 January 2026."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from adapters.feeds.prices import PriceBook
from tests.adapters.feeds.feed_server import Answer
from tests.adapters.feeds.feed_site import run_for, site
from tests.adapters.files.saved import utc

MAPPING = {"time": "day", "price": "eur", "per": "MWh"}


def book_of(folder, clock, **keys):
    fuel = {"price_per_kwh": 0.05, "heating_value": "lower", **keys}
    return PriceBook(site(folder, {"price_per_kwh": 0.2}, fuel=fuel), clock)


@pytest.mark.parametrize("header", ["fuel_price_per_kwh", "price_per_kwh", "Gas price (EUR/kWh)"])
def test_each_price_of_a_file_holds_until_the_next(tmp_path, clock, header):
    (tmp_path / "gas.csv").write_text(f"date,{header}\n2025-10-01,0.04\n2026-01-16,0.06\n")
    book = book_of(tmp_path, clock, path="gas.csv")
    assert book.fuel_prices(utc("2026-01-15T22:00"), 3).tolist() == [0.04, 0.06, 0.06]
    assert np.isnan(book.fuel_prices(utc("2025-09-01"), 1)[0]) and book.problem is None


def test_a_new_price_is_a_correction_and_an_absurd_one_a_problem(tmp_path, clock):
    path = tmp_path / "gas.csv"
    path.write_text("date,price_per_kwh\n2026-01-01,0.04\n")
    book = book_of(tmp_path, clock, path="gas.csv")
    path.write_text("date,price_per_kwh\n2026-01-13,0.045\n")
    book.refresh()
    assert (book.fuel_prices(clock.now(), 1)[0], book.corrections) == (0.045, 1)
    path.write_text("date,price_per_kwh\n2026-01-14,45\n")
    book.refresh()
    assert book.fuel_prices(clock.now(), 1)[0] == 0.045
    assert book.problem.startswith("fuel: ") and "fuel.plausible_per_kwh" in book.problem


def test_an_address_that_fails_keeps_its_price_across_a_restart(tmp_path, server, clock):
    server.answer = Answer(json.dumps([{"day": "2025-12-01", "eur": 38}]))
    book_of(tmp_path, clock, url=server.url, mapping=MAPPING).refresh()
    server.answer = Answer("", 500)
    book = book_of(tmp_path, clock, url=server.url, mapping=MAPPING)
    run_for(book, clock, minutes=30, step=2)
    assert (book.fuel_prices(clock.now(), 1)[0], book.problem) == (0.038, None)
    run_for(book, clock, minutes=40, step=2)
    assert "the last price is kept; the fuel URL: HTTP 500" in book.problem


def test_a_fixed_fuel_price_is_no_feed(tmp_path, clock):
    assert book_of(tmp_path, clock).fuel_prices(clock.now(), 1) is None


def test_an_address_needs_a_mapping(tmp_path, clock):
    with pytest.raises(ValidationError, match="url needs mapping"):
        book_of(tmp_path, clock, url="https://gas.example/prices")
