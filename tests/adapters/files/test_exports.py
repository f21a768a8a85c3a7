"""The layouts that utilities send."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from config.errors import InputError
from tests.adapters.files.exports import LAYOUTS
from tests.adapters.files.saved import ZONE, fixes, meter, noted, refusal, table, utc


def series(day, days, seed):
    first = datetime.fromisoformat(day).replace(tzinfo=ZONE)
    start, end = (at.astimezone(UTC) for at in (first, first + timedelta(days)))
    half = timedelta(minutes=30)
    edges = [(start + half * n).astimezone(ZONE) for n in range((end - start) // half + 1)]
    kwh = (np.random.default_rng(seed).integers(200, 2000, len(edges) - 1) / 4).tolist()
    return [(*pair, value) for pair, value in zip(pairwise(edges), kwh, strict=True)]


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    st.dates(utc("2020-01-01").date(), utc("2030-01-01").date()), st.integers(2, 4), st.integers(0)
)
@example("2026-03-28", 3, 1)
@example("2026-10-24", 3, 1)
def test_a_series_comes_back_from_each_layout(tmp_path_factory, name, day, days, seed):
    rows = series(str(day), days, seed)
    content, options = LAYOUTS[name](rows)
    trace = meter(tmp_path_factory.getbasetemp(), content, 30, **options)
    kwh = [row[2] for row in rows]
    assert trace.start == rows[0][0]
    assert trace.load_kw[: len(kwh)] / 2 == pytest.approx(kwh)
    assert trace.load_kw.sum() / 2 == pytest.approx(sum(kwh))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("irish_newest_first", ["--where Read Type=Active Import Interval (kW)"]),
        ("flemish_registers", ["--where Register=Afname Nacht", "--where Register=Afname Dag"]),
        ("two_meters_a_row_each", ["--where Meter=A"]),
        ("dutch_counters", ["--column load=Import T1 kWh", "--column load=Import T2 kWh"]),
        ("french", ["--unit load=W"]),
        ("green_button_both_ways", ["--where Block=2"]),
        ("no_header", ["--unit load=kWh"]),
        ("no_header_unix", ["--column load=3"]),
        ("day_rows", ["--unit load=kWh"]),
    ],
)
def test_a_layout_that_needs_options_names_them(tmp_path, name, expected):
    assert fixes(tmp_path, LAYOUTS[name](series("2026-01-12", 2, 0))[0]) == expected


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), st.text('09,;.:-"\nN²', max_size=4))),
)
def test_a_damaged_export_is_read_or_refused_but_never_crashes(tmp_path_factory, name, edits):
    text, options = LAYOUTS[name](series("2026-10-24", 2, 0))
    for share, length, inserted in edits[:3]:
        at = int(share**3 * len(text))
        text = text[:at] + inserted + text[at + length :]
    try:
        trace = meter(tmp_path_factory.getbasetemp(), text, **options)
    except InputError as error:
        assert "trace.csv" in str(error)
    else:
        assert np.isfinite(trace.load_kw).all()


def nem12(*records):
    return "\n".join(["200,NMI1,E1,E1,E1,N1,M7,WH,30,", *records, "900"])


def day(value=500, quality="A", date="20260112", count=48):
    return f"300,{date},{f'{value},' * count}{quality},,,20260114000000,"


def test_nem12_is_in_market_time_and_a_day_sent_again_replaces_the_first(tmp_path):
    trace = meter(tmp_path, nem12(day(100, "E52"), day()))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-01-11T14:00"), [1] * 24)


def test_nem12s_null_data_is_no_zero(tmp_path):
    content = nem12(day(quality="V"), "400,1,2,A,,", "400,3,4,N,,", "400,5,48,A,,")
    content = content.replace("900", f"{day(0, 'N', '20260113')}\n{day(date='20260114')}")
    load = meter(tmp_path, content, keep_unknown=True).load_kw
    assert np.flatnonzero(np.isnan(load)).tolist() == [1, *range(24, 48)]


def test_nem12_with_two_sites_or_a_short_day_is_refused(tmp_path):
    two = nem12(day()) + "\n" + nem12(day(7)).replace("NMI1", "NMI2")
    assert fixes(tmp_path, two) == ["--where NMI=NMI1"]
    assert "row 2: has 47 values" in refusal(tmp_path, nem12(day(count=47)))


def test_sensors_in_one_file_are_never_mixed(tmp_path):
    rows = [
        f"sensor.{name},{first + step * hour},2026-01-12T0{hour}:{minute}:00Z"
        for name, first, step, minute in (("t1", 9000, 60, "00"), ("t2", 500, 120, "30"))
        for hour in range(5)
    ]
    content = "\n".join(["entity_id,state,last_changed", *rows])
    assert fixes(tmp_path, content)[0] == "--where entity_id=sensor.t1"
    trace = meter(tmp_path, content, where={"entity_id": ["sensor.t1", "sensor.t2"]})
    assert trace.load_kw[1:4].tolist() == [180] * 3


def test_power_that_is_logged_on_change_holds_until_the_next(tmp_path):
    times = ["00:00:00", "00:10:07", "00:11:31", "00:30:00", "00:52:19", "00:55:02", "01:00:11"]
    rows = [f"2026-01-12T{time}Z,{100 if time < '00:30' else 300}" for time in times]
    assert meter(tmp_path, "\n".join(["time,load_kw", *rows])).load_kw == pytest.approx([200])


def test_a_value_that_no_row_has_is_named(tmp_path):
    content = table("Register,kWh", ["Import"], [5])
    assert "no row has 'Imprt'" in refusal(tmp_path, content, where={"Register": ["Imprt"]})


def profile(date, stamps, values):
    rows = (f"{date};{m // 60:02}:{m % 60:02};{v}" for m, v in zip(stamps, values, strict=True))
    return "\n".join(["Datum;bis;Verbrauch kW", *rows])


@pytest.mark.parametrize("padded_from", [7, 8])
def test_the_skipped_hour_may_be_padded_with_zeros(tmp_path, padded_from):
    values = list(range(100, 112))
    padded = values[:padded_from] + [0] * 4 + values[padded_from:]
    trace = meter(tmp_path, profile("29.03.2026", range(15, 241, 15), padded), 15)
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-03-28T23:00"), values)


@pytest.mark.parametrize("back_after", [165, 180])
def test_the_repeated_hour_with_end_stamps(tmp_path, back_after):
    stamps = [*range(15, back_after + 1, 15), *range(back_after - 45, 361, 15)]
    trace = meter(tmp_path, profile("25.10.2026", stamps, range(100, 128)))
    assert (trace.start, len(trace), trace.load_kw.sum()) == (utc("2026-10-24T22:00"), 7, 794.5)


@pytest.mark.parametrize(("date", "hours"), [("29/03/2026", 23), ("25/10/2026", 25)])
def test_hours_that_are_numbered_through_a_clock_change(tmp_path, date, hours):
    rows = [f"ES01;{date};{hour};{hour % 2}" for hour in range(1, hours + 1)]
    rows += [f"ES01;{int(date[:2]) - 1}{date[2:]};{hour};5" for hour in range(1, 25)]
    trace = meter(tmp_path, "\n".join(["CUPS;Fecha;Hora;Consumo_kWh", *rows]))
    assert trace.load_kw.tolist() == [5] * 24 + [hour % 2 for hour in range(1, hours + 1)]


def test_stamps_from_a_quarter_past_to_midnight_are_ends_unless_named_starts(tmp_path):
    rows = table("load_kw", range(97), minutes=15).split("\n")[2:]
    trace = meter(tmp_path, "\n".join(["time,load_kw", *rows]), 15)
    assert trace.start == utc("2026-01-12") and noted(trace, "as the end")
    assert meter(tmp_path, "\n".join(["start,load_kw", *rows]), 15).start.minute == 15


def test_the_short_day_may_be_padded_at_its_end(tmp_path):
    header = "Date," + ",".join(f"HH{number} kWh" for number in range(1, 51))
    days = [f"2026-03-{day}" + ",5" * n + ",0" * (50 - n) for day, n in ((29, 46), (30, 48))]
    assert meter(tmp_path, "\n".join([header, *days])).load_kw.tolist() == [10] * 47
