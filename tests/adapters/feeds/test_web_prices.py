"""The clock starts at 07:00 site time, when the server's mean price is 41.5 EUR/MWh."""

import json
from datetime import time
from itertools import pairwise

import numpy as np
import pytest
from structlog.testing import capture_logs

from adapters.feeds.prices import PriceBook
from config.errors import InputError
from tests.adapters.feeds.feed_server import TOKEN, TOKEN_SECRET, Answer, acknowledgement
from tests.adapters.feeds.feed_site import run_for, site
from tests.adapters.files.saved import utc

SERVICES = ["energi_data_service", "entsoe", "awattar", "energy_charts"]


@pytest.fixture
def book_of(tmp_path, server, clock):
    def make(source="energy_charts", keys=None, **table):
        return PriceBook(site(tmp_path, server.price_table(source) | (keys or {}), **table), clock)

    return make


def known(book, clock):
    return int(np.isfinite(book.prices(clock.now().replace(minute=0), 72)).sum())


def waits_in_minutes(server):
    return [(b.at - a.at).total_seconds() / 60 for a, b in pairwise(server.calls)]


@pytest.mark.parametrize("source", SERVICES)
def test_quarter_hours_are_averaged_and_negative_prices_are_prices(book_of, server, source):
    book = book_of(source)
    assert server.calls == []
    book.refresh()
    expected = [-0.0185, -0.0085, 0.0015]
    assert book.prices(utc("2026-01-15T00:00"), 3) == pytest.approx(expected)
    assert book.problem is None


def test_quarter_hour_slots_get_each_price_and_zero_is_one(book_of):
    book = book_of("entsoe", slot_minutes=15)
    book.refresh()
    assert book.prices(utc("2026-01-15T02:00"), 4).tolist() == [0, 0.001, 0.002, 0.003]


@pytest.mark.parametrize("source", SERVICES)
@pytest.mark.parametrize(("eve", "hours"), [("2026-03-28T12:00", 23), ("2026-10-24T11:00", 25)])
def test_a_day_with_a_clock_change_has_all_its_hours(book_of, server, clock, source, eve, hours):
    clock.advance((utc(eve) - clock.now()).total_seconds())
    server.price = lambda _: 50.0
    book = book_of(source)
    book.refresh()
    assert known(book, clock) == 11 + hours


def test_a_service_is_asked_when_tomorrow_is_due_and_else_every_45_minutes(book_of, server, clock):
    clock.advance(290 * 60)
    run_for(book_of(), clock, minutes=180)
    assert server.calls[2].at == utc("2026-01-15T12:00")
    assert waits_in_minutes(server) == [45, 25, 45, 45]


@pytest.mark.parametrize("source", SERVICES)
def test_a_corrected_price_is_picked_up_within_the_hour(book_of, server, clock, source):
    book, later = book_of(source), utc("2026-01-15T10:00")
    run_for(book, clock, minutes=50, step=5)
    assert book.corrections == 0
    server.price = lambda _: 7.0
    run_for(book, clock, minutes=55, step=5)
    assert (book.prices(later, 1), book.corrections) == (pytest.approx([0.007]), 1)


def test_a_restart_does_not_put_off_a_correction_past_the_hour(book_of, server, clock):
    run_for(book_of(), clock, minutes=44)
    run_for(book_of(), clock, minutes=16)
    assert waits_in_minutes(server) == [58]


@pytest.mark.parametrize("every", [2, 3, 4, 5])
def test_a_flaky_service_is_asked_under_100_times_a_day(book_of, server, clock, every):
    server.published_at = time(0)
    book = book_of("awattar")
    for _ in range(720):
        server.answer = Answer("", 500) if len(server.calls) % every else None
        run_for(book, clock, minutes=2, step=2)
    assert 32 <= len(server.calls) <= 100


def test_an_implausible_price_is_a_problem_and_unused_until_it_is_corrected(book_of, server, clock):
    spike, absurd = utc("2026-01-15T08:00"), utc("2026-01-15T09:15")
    server.price = lambda at: 99_990.0 if at == absurd else 4000.0
    book = book_of()
    book.refresh()
    np.testing.assert_array_equal(book.prices(spike, 2), [4, np.nan])
    assert "99.99 a kWh for 2026-01-15 10:15 CET is implausible" in book.problem
    server.price = lambda _: -500.0
    run_for(book, clock, minutes=5)
    assert (book.prices(spike, 2).tolist(), book.problem) == ([-0.5, -0.5], None)


def test_an_implausible_correction_leaves_the_price_that_was_known(book_of, server, clock):
    server.price = lambda _: 50.0
    book = book_of()
    book.refresh()
    server.price = lambda _: 99_990.0
    run_for(book, clock, minutes=60, step=15)
    assert book.prices(clock.now(), 1) == pytest.approx([0.05]) and "implausible" in book.problem


@pytest.mark.parametrize("kroner", [[None, None], [300, None]])
def test_missing_kroner_name_the_key_that_would_use_the_euros(book_of, server, clock, kroner):
    records = [
        {"TimeUTC": f"2026-01-15T0{6 + hour}:00", "DayAheadPriceDKK": dkk, "DayAheadPriceEUR": 40}
        | {"PriceArea": "DK1"}
        for hour, dkk in enumerate(kroner)
    ]
    server.answer = Answer(json.dumps({"records": records}))
    book = book_of("energi_data_service", currency="DKK")
    book.refresh()
    assert "exchange_rates = { EUR = … }" in book.problem
    mended = book_of("energi_data_service", {"exchange_rates": {"EUR": 7.5}}, currency="DKK")
    mended.refresh()
    assert mended.prices(clock.now(), 2) == pytest.approx([0.3, 0.3])


def test_late_prices_are_a_problem_only_once_they_are_overdue(book_of, server, clock):
    server.published_at = time(17)
    book = book_of()
    run_for(book, clock, minutes=8 * 60 + 50, step=10)
    assert book.problem is None
    run_for(book, clock, minutes=20, step=10)
    assert "the prices from 2026-01-16 00:00 CET are overdue" in book.problem
    run_for(book, clock, minutes=90, step=10)
    assert book.problem is None


@pytest.mark.parametrize(
    ("source", "answer", "cause"),
    [
        ("energi_data_service", Answer('{"total": 0, "records": []}'), "holds no records"),
        ("energi_data_service", Answer("<html>Oops", 503), "HTTP 503"),
        ("entsoe", Answer(acknowledgement("No matching data found")), "no matching data"),
        ("entsoe", Answer(acknowledgement("Bad domain"), 400), "HTTP 400: Bad domain"),
        ("awattar", Answer('{"data": [{"start_timestamp": 17'), "not valid JSON"),
        ("awattar", Answer(""), "is empty"),
        ("awattar", Answer(bytes(2_000_001)), "larger than"),
        ("energy_charts", Answer("no content available", 404), "nothing is published yet"),
        ("energy_charts", Answer('{"unix_seconds": [1, 2], "price": [3]}'), "differ in length"),
    ],
)
def test_a_bad_reply_gives_no_prices_and_names_its_cause(
    book_of, server, clock, source, answer, cause
):
    server.answer = answer
    book = book_of(source)
    book.refresh()
    assert known(book, clock) == 0
    assert book.problem.startswith("no price for now") and cause in book.problem


def test_a_partial_reply_is_used_as_far_as_it_goes(book_of, server, clock):
    stamps = [int(clock.now().timestamp()) + 900 * index for index in range(10)]
    prices = [10, 20, 30, 40, 50, None, 50, 50, 60, 60]
    server.answer = Answer(json.dumps({"unix_seconds": stamps, "price": prices}))
    book = book_of()
    book.refresh()
    np.testing.assert_allclose(book.prices(clock.now(), 3), [0.025, np.nan, np.nan])


def test_failures_back_off_and_keep_the_prices_already_known(book_of, server, clock):
    book = book_of()
    book.refresh()
    server.answer = Answer("", 500)
    server.calls.clear()
    clock.advance(6 * 3600)
    run_for(book, clock, minutes=100)
    assert waits_in_minutes(server) == [2, 4, 8, 16, 30, 30]
    assert (known(book, clock), book.problem) == (10, None)


def test_a_jump_of_the_wall_clock_neither_hurries_the_feed_nor_loses_prices(book_of, server, clock):
    book = book_of()
    book.refresh()
    server.answer = Answer("", 500)
    clock.set_wall_error(400 * 86_400)
    run_for(book, clock, minutes=3)
    clock.set_wall_error(0)
    assert (waits_in_minutes(server), known(book, clock)) == ([400 * 1440 + 2], 17)


@pytest.mark.parametrize(("headers", "wait"), [({"Retry-After": "3000"}, 50), ({}, 15)])
def test_a_rate_limit_is_respected_across_a_restart(book_of, server, clock, headers, wait):
    server.answer = Answer("", 429, headers)
    run_for(book_of(), clock, minutes=5)
    run_for(book_of(), clock, minutes=wait)
    assert waits_in_minutes(server) == [wait]


def test_a_restart_takes_its_prices_from_the_cache(book_of, server, clock):
    book_of().refresh()
    book = book_of()
    book.refresh()
    assert (known(book, clock), len(server.calls)) == (17, 1)


def test_the_cache_of_another_zone_is_not_used(book_of, clock):
    book_of().refresh()
    assert known(book_of(keys={"zone": "DK2"}), clock) == 0


def test_the_cache_is_written_only_when_prices_change(book_of, server, clock, tmp_path):
    server.published_at = time(23)
    book = book_of()
    book.refresh()
    (tmp_path / "state" / "price-cache.json").unlink()
    run_for(book, clock, minutes=8 * 60, step=30)
    assert len(server.calls) > 2 and not any((tmp_path / "state").iterdir())


def test_a_corrupt_cache_is_reported_and_replaced(book_of, clock, tmp_path):
    book_of().refresh()
    (tmp_path / "state" / "price-cache.json").write_bytes(b'{"key": \0\0')
    book = book_of()
    assert "damaged" in book.problem
    book.refresh()
    assert (book.problem, known(book_of(), clock)) == (None, 17)


def test_an_unwritable_cache_is_reported_and_the_prices_still_serve(book_of, clock, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    book = book_of()
    book.refresh()
    assert known(book, clock) == 17 and "cannot be saved" in book.problem
    (tmp_path / "state").unlink()
    book.refresh()
    assert book.problem is None


def test_a_site_in_another_currency_needs_a_rate_unless_the_service_has_it(book_of, clock):
    with pytest.raises(InputError, match="exchange_rates"):
        book_of("entsoe", currency="DKK")
    converted = book_of("entsoe", {"exchange_rates": {"EUR": 10.0}}, currency="DKK")
    native = book_of("energi_data_service", currency="DKK")
    for book, expected in ((converted, 0.415), (native, 0.31125)):
        book.refresh()
        assert book.prices(clock.now(), 1) == pytest.approx([expected])


@pytest.mark.parametrize(
    "answer",
    [
        None,
        Answer(acknowledgement(f"Unknown token {TOKEN}"), 401),
        Answer(f"time,price\n{'x' * 40}{TOKEN},1\n"),
        Answer("", 302, {"Location": f"/awattar?securityToken={TOKEN}"}),
        lambda connection: connection.write(f"{TOKEN}\r\n\r\n".encode()),
    ],
)
def test_the_token_goes_to_the_service_and_nowhere_else(book_of, server, tmp_path, answer):
    server.answer = answer
    with capture_logs() as logs:
        book = book_of("entsoe")
        book.refresh()
    assert [call.query["securityToken"] for call in server.calls] == [TOKEN]
    assert bool(logs) == (answer is not None)
    cached = [path.read_text() for path in tmp_path.rglob("*.json")]
    assert TOKEN[:8] not in f"{logs} {book.problem} {cached}"


@pytest.mark.parametrize(
    ("document", "mapping"),
    [
        (
            {
                "a": [
                    {
                        "rows": [
                            {"t": "2026-01-15T07:00", "p": {"net": 4}},
                            {"t": "2026-01-15T08:00", "p": {"net": "-1.000"}},
                        ]
                    }
                ]
            },
            {"records": "a.0.rows", "time": "t", "price": "p.net", "per": "kWh", "scale": 0.01},
        ),
        (
            {"at": [1768456800, 1768460400], "cost": [40, -10]},
            {"time": "at", "price": "cost", "per": "MWh"},
        ),
        (
            [[1768456800000, 1768460400000, 0.4], [1768460400000, 1768464000000, -0.1]],
            {"time": "0", "end": "1", "price": "2", "per": "kWh", "currency": "SEK"},
        ),
    ],
)
def test_any_json_is_read_by_its_mapping(tmp_path, server, clock, document, mapping):
    server.answer = Answer(json.dumps(document))
    price = {
        "source": "json",
        "url": server.url,
        "mapping": mapping,
        "exchange_rates": {"SEK": 0.1},
    }
    book = PriceBook(site(tmp_path, price), clock)
    book.refresh()
    np.testing.assert_allclose(book.prices(clock.now(), 3), [0.04, -0.01, np.nan])


def test_a_json_address_gets_its_dates_and_token_and_a_wrong_path_is_named(tmp_path, server, clock):
    server.answer = Answer('[{"at": 1768456800, "cost": 1}]')
    mapping = {"time": "at", "price": "value", "per": "kWh"}
    url = server.url + "/{today}?to={end}"
    price = {"source": "json", "url": url, "mapping": mapping, "token_secret": TOKEN_SECRET}
    book = PriceBook(site(tmp_path, price), clock)
    book.refresh()
    (call,) = server.calls
    assert (call.path, call.query) == ("/2026-01-15", {"to": "2026-01-16T23:00:00Z"})
    assert call.headers["Authorization"] == f"Bearer {TOKEN}"
    assert "no record has a value at 'value'" in book.problem


@pytest.mark.parametrize("no_end", [{"to": None}, {}])
def test_json_records_can_be_filtered_and_may_have_no_end(tmp_path, server, clock, no_end):
    records = [
        {"from": "2026-01-15T07:00Z", "p": 0.3, "pay": "DEBIT", **no_end},
        {"from": "2026-01-15T07:00Z", "p": 0.9, "pay": "CASH", **no_end},
        {"from": "2025-10-01T00:00Z", "p": 0.2, "pay": "DEBIT", "to": "2026-01-15T07:00Z"},
    ]
    server.answer = Answer(json.dumps(records))
    mapping = {"time": "from", "end": "to", "price": "p", "per": "kWh", "where": {"pay": "debit"}}
    book = PriceBook(
        site(tmp_path, {"source": "json", "url": server.url, "mapping": mapping}), clock
    )
    book.refresh()
    assert (book.prices(clock.now(), 40).tolist(), book.problem) == ([0.2] + [0.3] * 39, None)
