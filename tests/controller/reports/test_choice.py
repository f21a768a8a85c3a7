from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from config.errors import InputError
from controller.history.store import History
from controller.reports.choice import chosen_moment, chosen_period
from tests.controller.reports.histories import recorded_run, site_file

ZONE = ZoneInfo("Europe/Copenhagen")


@pytest.fixture
def history(tmp_path):
    """Closed slots from 5 February 01:00 to 7 February 03:00 site time, and one that is open."""
    config = site_file(tmp_path, policy={"lookahead_hours": 0})
    with History(config.storage.state_dir) as history:
        history.add(recorded_run(config, [0.1] * 51)[:-1])
        yield history


@pytest.mark.parametrize(
    ("typed", "start", "end"),
    [
        ({}, "02-06 00", "02-07 00"),
        ({"day": "2026-02-05"}, "02-05 00", "02-06 00"),
        ({"week": "2026-02-08"}, "02-02 00", "02-09 00"),
        ({"week": "2026-W06"}, "02-02 00", "02-09 00"),
        ({"month": "2026-02"}, "02-01 00", "03-01 00"),
        ({"month": "2026-12-31"}, "12-01 00", "01-01 00"),
        ({"since": "2026-02-06"}, "02-06 00", "02-07 03"),
        ({"until": "2026-02-06T12:00Z"}, "02-05 01", "02-06 13"),
    ],
)
def test_a_period_is_in_site_time(history, typed, start, end):
    period = chosen_period(history, ZONE, **typed)
    assert [f"{at.astimezone(ZONE):%m-%d %H}" for at in (period.start, period.end)] == [start, end]


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"day": "5/2/2026"}, "--date: cannot read '5/2/2026'"),
        ({"day": "9999-12-31"}, "--date"),
        ({"month": "2026-13"}, "--month: cannot read '2026-13'"),
        ({"day": "2026-02-05", "until": "2026-02-06"}, "only one of"),
        ({"since": "2026-02-06", "until": "2026-02-06"}, "the end is excluded"),
    ],
)
def test_a_bad_period_is_refused_with_its_option(history, typed, message):
    with pytest.raises(InputError, match=message):
        chosen_period(history, ZONE, **typed)


@pytest.mark.parametrize(
    ("typed", "day", "hour"),
    [(None, 7, 2), ("3:00", 7, 2), ("04:00", 6, 3), ("2026-02-05T06:00", 5, 5)],
)
def test_a_moment_is_the_latest_that_fits(history, typed, day, hour):
    assert chosen_moment(history, ZONE, typed) == datetime(2026, 2, day, hour, tzinfo=UTC)
