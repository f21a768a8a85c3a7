from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from tests.adapters.files.saved import noted, read, refusal, timed, utc

AUTUMN = [f"2025-10-26 {hour}:00" for hour in ("01", "02", "02", "03")]
QUARTERS = [
    f"2025-10-26 {hour}:{minute}"
    for hour in ("01", "02", "02", "03")
    for minute in ("00", "15", "30", "45")
]


@pytest.mark.parametrize(
    "written",
    [
        "2026-01-15T13:00:00.000Z",
        "2026-01-15 18:30+05:30",
        "2026-01-15T08:00-0500",
        "2026-01-15 14:00",
        "2026/01/15 14:00:00 CET",
        "15.01.2026 14:00",
        "15-01-2026 14.00",
        "15/1/26 14:00",
        "1/15/2026 2:00 PM",
        "Jan 15, 2026 2:00 PM",
        "15-Jan-26 14:00",
        "202601151400",
        "20260115T130000Z",
        "1768482000",
        "1768482000000",
        "46037.5833333",
        "15.01.2026 14:00 - 15.01.2026 15:00",
        "2026-01-15 14:00 – 15:00",
        "2026-01-15 14:00 - 14:59",
        "2026-01-15T13:00Z/2026-01-15T14:00Z",
    ],
)
def test_a_time_is_read_however_it_is_written(tmp_path, written):
    trace = read(tmp_path, timed([written]))
    assert (trace.start, len(trace)) == (utc("2026-01-15T13:00"), 1)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "2026-01-15;23:00"),
        ("Date;Hour", "2026-01-15;23"),
        ("Date;Hour", "2026-01-15;24"),
        ("Date;Hours", "2026-01-15;23:00-00:00"),
        ("Date;Time", "46037;0.958333"),
        ("Datum;Anfang;Ende", "15.01.2026;23:00;00:00"),
        ("To;From", "16.01.2026 00:00;15.01.2026 23:00"),
        ("Start date;Start time;End date;End time", "2026-01-15;23:00;2026-01-16;00:00"),
        ("Interval end", "2026-01-16 00:00"),
        ("Time (UTC)", "2026-01-15 22:00"),
        ("Time (UTC+2)", "2026-01-16 00:00"),
        ("Time zone: Europe/Helsinki\ntime", "2026-01-16 00:00"),
    ],
)
def test_the_header_says_how_the_times_are_laid_out(tmp_path, header, cells):
    trace = read(tmp_path, timed([cells], header=header))
    assert (trace.start, len(trace)) == (utc("2026-01-15T22:00"), 1)


def test_times_with_no_offset_are_site_time_unless_an_option_says_otherwise(tmp_path):
    content = timed(["2026-07-15 12:00"])
    assert read(tmp_path, content).start == utc("2026-07-15T10:00")
    assert noted(read(tmp_path, content), "Europe/Copenhagen", "--file-timezone")
    assert read(tmp_path, content, file_timezone=ZoneInfo("UTC")).start == utc("2026-07-15T12:00")


def test_a_date_that_could_go_either_way_needs_the_date_order(tmp_path):
    content = timed(["03/04/2026 02:00", "03/04/2026 03:00"])
    assert "row 2: '03/04/2026 02:00'" in refusal(tmp_path, content)
    assert "--date-order" in refusal(tmp_path, content)
    assert read(tmp_path, content, date_order="dmy").start == utc("2026-04-03T00:00")
    assert read(tmp_path, content, date_order="mdy").start == utc("2026-03-04T01:00")


def test_days_that_follow_each_other_show_the_date_order(tmp_path):
    trace = read(tmp_path, timed(["03/04/2026 23:00", "03/05/2026 00:00"]))
    assert trace.start == utc("2026-03-04T22:00") and noted(trace, "month first")


def test_spring_skips_an_hour_and_leaves_no_gap(tmp_path):
    trace = read(tmp_path, timed(["2026-03-29 01:00", "2026-03-29 03:00", "2026-03-29 04:00"]))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-03-29T00:00"), [1, 2, 3])


def test_a_value_in_the_hour_that_never_comes_is_refused(tmp_path):
    message = refusal(tmp_path, timed([f"2026-03-29 0{hour}:00" for hour in (1, 2, 3)]))
    assert "row 3" in message and "--file-timezone" in message


@pytest.mark.parametrize("step", [1, -1])
def test_the_repeated_autumn_hour_goes_by_the_order_of_the_rows(tmp_path, step):
    trace = read(tmp_path, timed(AUTUMN[::step], [1, 2, 3, 4][::step]))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2025-10-25T23:00"), [1, 2, 3, 4])


@pytest.mark.parametrize("arranged", [list, reversed, sorted])
def test_repeated_quarter_hours_keep_their_pass(tmp_path, arranged):
    times, loads = zip(*arranged(list(zip(QUARTERS, range(16), strict=True))), strict=True)
    assert read(tmp_path, timed(times, loads), 15).load_kw.tolist() == list(range(16))


def test_a_lone_repeated_hour_needs_an_option(tmp_path):
    content = timed([AUTUMN[0], AUTUMN[1], AUTUMN[3]], [10, 20, 50])
    assert "row 3" in refusal(tmp_path, content)
    assert "--repeated-hour" in refusal(tmp_path, content)
    first = read(tmp_path, content, repeated_hour="first", gaps="fill")
    second = read(tmp_path, content, repeated_hour="second", gaps="fill")
    assert (first.load_kw.tolist(), second.load_kw.tolist()) == ([10, 20, 35, 50], [10, 15, 20, 50])


@pytest.mark.parametrize(
    "ranges",
    [
        ["01:00 - 02:00", "02:00 - 03:00", "02:00 - 03:00", "03:00 - 04:00"],
        ["01:00 - 02:00", "02:00 - 02:00", "02:00 - 03:00", "03:00 - 04:00"],
    ],
)
def test_ranges_across_the_autumn_change_are_read_in_either_style(tmp_path, ranges):
    times = [f"26.10.2025 {text}".replace("- ", "- 26.10.2025 ") for text in ranges]
    assert read(tmp_path, timed(times)).load_kw.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("end", ["02:00", "03:00"])
def test_an_end_at_the_spring_change_is_read_in_either_offset(tmp_path, end):
    content = timed([f"2026-03-29 {time}" for time in ("01:00", end, "04:00")])
    trace = read(tmp_path, content, stamps="end")
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-03-28T23:00"), [1, 2, 3])


@pytest.mark.parametrize("zone", ["America/Santiago", "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize("layout", ["{start}", "{end}", "{start} - {end}"])
def test_a_year_of_local_times_is_right_where_clocks_change_oddly(tmp_path, zone, layout):
    start, zone = utc("2025-02-01T00:00"), ZoneInfo(zone)
    edges = (start + timedelta(minutes=30 * index) for index in range(14_001))
    local = [edge.astimezone(zone).isoformat()[:16] for edge in edges]
    times = [layout.format(start=one, end=other) for one, other in pairwise(local)]
    stamps = "end" if layout == "{end}" else None
    trace = read(tmp_path, timed(times), 30, file_timezone=zone, stamps=stamps)
    assert (trace.start, trace.load_kw.tolist()) == (start, list(range(1, 14_001)))


def at(*times):
    return [f"2026-01-15T{time}Z" for time in times]


def test_finer_rows_are_averaged_and_partial_slots_left_out(tmp_path):
    trace = read(tmp_path, timed(at("00:45", "01:00", "01:15", "01:30", "01:45", "02:00")))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-01-15T01:00"), [3.5])
    assert noted(trace, "partial") and noted(trace, "averaged")


def test_coarser_rows_hold_for_each_slot(tmp_path):
    assert read(tmp_path, timed(at("00:00", "01:00")), 30).load_kw.tolist() == [1, 1, 2, 2]


def test_the_resolution_may_change_within_a_file(tmp_path):
    times = at("00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45")
    trace = read(tmp_path, timed(times))
    assert trace.load_kw.tolist() == [1, 2, 3, 5.5] and noted(trace, "60 to 15", "row 5")


def test_stamps_that_miss_the_minute_by_seconds_are_on_it(tmp_path):
    trace = read(tmp_path, timed(at("00:00:03", "00:59:58", "02:00:01")))
    assert trace.load_kw.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("times", "row"),
    [
        (at("00:00", "01:00", "03:00"), 4),
        (at("00:00", "02:00"), 3),
        (at("00:00", "00:15", "00:45"), 4),
        (at("00:00", "00:15", "00:30", "01:00", "01:30", "02:00", "02:15", "02:30", "02:45"), 5),
        (at("00:00", "01:00", "02:00", "03:00", "05:00", "07:00", "09:00", "10:00"), 6),
    ],
)
def test_a_missing_row_is_a_gap_and_never_a_longer_row(tmp_path, times, row):
    message = refusal(tmp_path, timed(times))
    assert f"row {row}: comes after a gap" in message and "--gaps fill" in message


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (at("00:00", "01:00", "01:00"), "row 4: '2026-01-15T01:00Z' is the same time as row 3"),
        (["2026-02-30 00:00"], "row 2: '2026-02-30 00:00' is not a date"),
        (["2026-01-15 25:00"], "past 24:00"),
        (["0026-01-15 00:00"], "outside the years"),
        (["2026-01-15 00:00", "2126-01-15 01:00"], "limit of 50 years"),
        (["2026-01-15 00:00 - 02:00", "2026-01-15 01:00 - 02:00"], "row 3: overlaps row 2"),
        (at("00:15", "00:30"), "no whole slot"),
    ],
)
def test_impossible_times_are_refused(tmp_path, times, message):
    assert message in refusal(tmp_path, timed(times))
