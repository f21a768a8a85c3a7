import json

import numpy as np
import pytest

from adapters.feeds.weather import WeatherBook
from tests.adapters.feeds.feed_server import TOKEN, TOKEN_SECRET, Answer
from tests.adapters.feeds.feed_site import run_for, site


@pytest.fixture
def book(tmp_path, server, clock):
    return WeatherBook(site(tmp_path, weather=server.weather_table()), clock)


def test_a_slot_gets_the_mean_between_the_stamps_at_its_ends(book, clock):
    book.refresh()
    temperature_c, wind_speed = book.weather(clock.now(), 168)
    assert (temperature_c[:2].tolist(), wind_speed.tolist()) == ([6.5, 7.5], [5] * 168)


def test_local_stamps_other_units_and_nulls_are_understood(book, server, clock):
    hourly = {
        "time": ["2026-01-15T07:00", "2026-01-15T08:00", "2026-01-15T09:00"],
        "temperature_2m": [-2, 0, None],
        "wind_speed_10m": [36, 36, -9999],
    }
    units = {"temperature_2m": "°C", "wind_speed_10m": "km/h"}
    document = {"utc_offset_seconds": 3600, "hourly_units": units, "hourly": hourly}
    server.answer = Answer(json.dumps(document))
    book.refresh()
    np.testing.assert_allclose(book.weather(clock.now(), 2), [[-1, np.nan], [10, np.nan]])


def test_the_forecast_is_renewed_every_three_hours_and_outlasts_a_restart(
    book, tmp_path, server, clock
):
    run_for(book, clock, minutes=7 * 60, step=30)
    assert [call.at.hour for call in server.calls] == [6, 9, 12]
    restarted = WeatherBook(site(tmp_path, weather=server.weather_table()), clock)
    assert restarted.weather(clock.now(), 1)[0].tolist() == [13.5]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Answer('{"error": true, "reason": "Bad latitude"}', 400), "HTTP 400: Bad latitude"),
        (Answer('{"hourly": {}}'), "no forecast"),
    ],
)
def test_only_a_lasting_failure_is_a_problem(book, server, clock, answer, cause):
    server.answer = answer
    run_for(book, clock, minutes=5)
    assert book.problem is None
    run_for(book, clock, minutes=5)
    assert cause in book.problem


def test_the_key_for_commercial_use_is_sent(tmp_path, server, clock):
    weather = server.weather_table() | {"token_secret": TOKEN_SECRET}
    WeatherBook(site(tmp_path, weather=weather), clock).refresh()
    assert server.calls[0].query["apikey"] == TOKEN


def test_a_site_with_no_weather_table_knows_no_weather(tmp_path, clock):
    book = WeatherBook(site(tmp_path), clock)
    book.refresh()
    assert np.isnan(book.weather(clock.now(), 3)).all() and book.problem is None
