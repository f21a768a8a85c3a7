"""Tariffs, a watched file and a register. 15 January 2026 is a Thursday."""

from datetime import timedelta

import numpy as np
import pytest
from pydantic import ValidationError

from adapters.feeds.prices import PriceBook
from config.errors import InputError
from config.feeds import PriceConfig
from tests.adapters.feeds.feed_site import site
from tests.adapters.files.saved import utc


def prices(folder, clock, price, start, slots):
    return PriceBook(site(folder, price), clock).prices(utc(start), slots).tolist()


def time_of_use(*periods):
    return {"source": "time_of_use", "price_per_kwh": 1, "periods": periods}


def test_hours_are_in_site_time_and_may_wrap_midnight(tmp_path, clock):
    price = time_of_use({"hours": "23:00-01:00", "price_per_kwh": 5})
    assert prices(tmp_path, clock, price, "2026-01-15T21:00", 4) == [1, 5, 5, 1]
    assert prices(tmp_path, clock, price, "2026-07-15T20:00", 4) == [1, 5, 5, 1]


def test_a_period_holds_in_both_passes_of_the_repeated_hour(tmp_path, clock):
    price = time_of_use({"hours": "02-03", "price_per_kwh": 5})
    assert prices(tmp_path, clock, price, "2026-10-24T23:00", 4) == [1, 5, 5, 1]


def test_a_period_that_starts_within_a_slot_counts_for_its_share(tmp_path, clock):
    price = time_of_use({"hours": "07:30-09:00", "price_per_kwh": 5})
    assert prices(tmp_path, clock, price, "2026-01-15T06:00", 2) == [3, 5]


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"weekdays": ["Sunday"]}, [1, 5]),
        ({"months": [1]}, [5, 1]),
        ({"from_date": "2026-02-01"}, [1, 5]),
        ({"to_date": "2026-02-01"}, [5, 1]),
    ],
)
def test_weekdays_months_and_dates_change_at_local_midnight(tmp_path, clock, limit, expected):
    price = time_of_use({"price_per_kwh": 5, **limit})
    assert prices(tmp_path, clock, price, "2026-01-31T22:00", 2) == expected


def test_the_first_matching_period_gives_the_price(tmp_path, clock):
    price = time_of_use({"hours": "07-08", "price_per_kwh": 5}, {"price_per_kwh": 3})
    assert prices(tmp_path, clock, price, "2026-01-15T06:00", 2) == [5, 3]


def test_all_matching_tariffs_and_the_tax_are_added_before_vat(tmp_path, clock):
    tariffs = [{"hours": "07-08", "price_per_kwh": 4}, {"price_per_kwh": 2}]
    price = {"price_per_kwh": 1, "tariffs": tariffs, "tax_per_kwh": 1, "vat_percent": 25}
    assert prices(tmp_path, clock, price, "2026-01-15T06:00", 2) == [10, 5]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"source": "fixed"}, "needs price_per_kwh"),
        ({"source": "modbus", "zone": "DK1"}, "does not use zone"),
        ({"path": "prices.csv"}, "no source does not use path"),
        ({"source": "entsoe", "zone": "DK9", "token_secret": "T"}, "EIC code"),
        ({"source": "awattar", "zone": "DK1"}, "has the zones"),
        ({"source": "awattar", "zone": "AT", "url": "file:///prices"}, "https://"),
        ({"source": "file", "path": "p", "published_at": 13}, '"13:00"'),
        ({"tariffs": [{"hours": "17:10-21:00", "price_per_kwh": 1}]}, "on the quarter-hour"),
    ],
)
def test_a_price_table_that_cannot_work_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        PriceConfig.model_validate(table)


def test_charges_alone_are_no_source_of_prices(tmp_path, clock):
    with pytest.raises(InputError, match="source: is missing"):
        PriceBook(site(tmp_path, {"tax_per_kwh": 0.1}), clock)


def write_prices(folder, start, values):
    rows = (f"{utc(start) + timedelta(hours=hour)},{value}\n" for hour, value in enumerate(values))
    (folder / "prices.csv").write_text("time,price_per_kwh\n" + "".join(rows))


def watching(folder, clock, **keys):
    return PriceBook(site(folder, {"source": "file", "path": "prices.csv", **keys}), clock)


def test_a_file_hides_each_day_until_it_is_published(tmp_path, clock):
    write_prices(tmp_path, "2026-01-15T00:00", [0.1] * 96)
    book, start = watching(tmp_path, clock, published_at="13:00"), clock.now()
    clock.advance(6 * 3600 - 1)
    assert np.isfinite(book.prices(start, 90)).sum() == 17
    clock.advance(1)
    assert np.isfinite(book.prices(start, 90)).sum() == 41


def test_a_changed_file_is_read_again_and_earlier_prices_outlast_a_restart(tmp_path, clock):
    write_prices(tmp_path, "2026-01-15T06:00", [1, 2])
    book = watching(tmp_path, clock)
    write_prices(tmp_path, "2026-01-15T07:00", [3.5, 4.5])
    book.refresh()
    for one in (book, watching(tmp_path, clock)):
        assert one.prices(clock.now(), 3).tolist() == [1, 3.5, 4.5]


def test_a_file_that_stays_broken_is_a_problem_but_keeps_the_prices(tmp_path, clock):
    write_prices(tmp_path, "2026-01-15T06:00", [1, 2])
    book = watching(tmp_path, clock)
    write_prices(tmp_path, "2026-01-15T06:00", [1, '"1,234"'])
    book.refresh()
    assert book.problem is None
    book.refresh()
    assert "row 3" in book.problem and "grid.price.decimal" in book.problem
    assert book.prices(clock.now(), 2).tolist() == [1, 2]


def test_a_missing_file_does_not_stop_the_start(tmp_path, clock):
    book = watching(tmp_path, clock)
    assert "no price for now" in book.problem and "cannot be read" in book.problem
    write_prices(tmp_path, "2026-01-15T06:00", [0])
    book.refresh()
    assert (book.problem, book.prices(clock.now(), 1)[0]) == (None, 0)


def test_a_register_prices_only_the_slots_in_which_it_was_read(tmp_path, clock):
    book, start = (
        PriceBook(site(tmp_path, {"source": "modbus", "tax_per_kwh": 1}), clock),
        clock.now(),
    )
    for price in (-1.0, 2.0):
        book.observe(clock.now(), price)
        clock.advance(600)
    np.testing.assert_array_equal(book.prices(start, 2), [1.5, np.nan])
    assert book.problem is None
    clock.advance(600)
    assert "no good reading" in book.problem


@pytest.mark.parametrize(
    ("table", "keys", "passes", "refused"),
    [
        ({}, {}, 4, 99.99),
        ({}, {}, -0.5, -9.999),
        ({"currency": "NOK"}, {}, 47, 99.99),
        ({"currency": "AUD"}, {}, 20.3, 99.99),
        ({"currency": "HUF"}, {}, 99.99, 9000),
        ({}, {"plausible_per_kwh": [0, 1]}, 1, 1.5),
    ],
)
def test_real_spikes_pass_and_absurd_prices_do_not(tmp_path, clock, table, keys, passes, refused):
    write_prices(tmp_path, "2026-01-15T06:00", [passes, refused, passes])
    book = PriceBook(
        site(tmp_path, {"source": "file", "path": "prices.csv", **keys}, **table), clock
    )
    np.testing.assert_array_equal(book.prices(clock.now(), 2), [passes, np.nan])
    assert "grid.price.plausible_per_kwh" in book.problem
    clock.advance(7200)
    assert book.problem is None


def test_an_implausible_reading_of_the_register_is_left_out(tmp_path, clock):
    book = PriceBook(site(tmp_path, {"source": "modbus"}), clock)
    for price in (0.1, 655.35):
        book.observe(clock.now(), price)
    assert book.prices(clock.now(), 1)[0] == 0.1 and "implausible" in book.problem


def test_sales_follow_the_price_before_tariffs(tmp_path, clock):
    price = {"price_per_kwh": 0.1, "tax_per_kwh": 0.06, "vat_percent": 25}
    book = PriceBook(
        site(tmp_path, price, export={"price_per_kwh": -0.01, "market_share": 0.5}), clock
    )
    bought = book.prices(clock.now(), 1)
    assert (bought[0], book.export_prices(clock.now(), bought)[0]) == pytest.approx((0.2, 0.04))
    assert PriceBook(site(tmp_path, price), clock).export_prices(clock.now(), bought) is None


def test_a_files_own_export_prices_outrank_the_formula(tmp_path, clock):
    text = "time,price_per_kwh,export_price_per_kwh\n2026-01-15T06:00Z,0.2,{}\n"
    (tmp_path / "prices.csv").write_text(text.format(0.07))
    price = {"source": "file", "path": "prices.csv"}
    book = PriceBook(site(tmp_path, price, export={"market_share": 0.5}), clock)
    assert book.export_prices(clock.now(), np.array([0.2, 0.3])).tolist() == [0.07, 0.15]
    (tmp_path / "prices.csv").write_text(text.format(-0.01))
    book.refresh()
    assert book.corrections == 1
