import math

import numpy as np
import pytest

from adapters.files.traces import read_trace, write_trace
from adapters.trace import Trace
from tests.adapters.files.saved import ZONE, hourly, noted, read, refusal, timed, utc


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_a_number_that_could_go_either_way_needs_the_decimal_mark(tmp_path, cell, point, comma):
    content = hourly("900", cell)
    assert f"row 3: '{cell}'" in refusal(tmp_path, content)
    assert "--decimal" in refusal(tmp_path, content)
    assert read(tmp_path, content, decimal="point").load_kw[1] == point
    assert read(tmp_path, content, decimal="comma").load_kw[1] == comma


def test_another_cell_of_the_column_shows_the_decimal_mark(tmp_path):
    assert read(tmp_path, hourly("1.234", "1,5", "2.345,5")).load_kw.tolist() == [1234, 1.5, 2345.5]


@pytest.mark.parametrize(
    "cell", ["1,5", "inf", "1_000", "12 34", "1.2.3", "about 5", "5 MW", "--5"]
)
def test_a_cell_that_is_no_number_of_its_column_is_refused(tmp_path, cell):
    assert f"row 3: '{cell}'" in refusal(tmp_path, hourly("0.5", cell))


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!", "-9999", "65535", "4294967295"])
def test_a_missing_value_is_refused_filled_or_left_unknown_but_never_zero(tmp_path, cell):
    content = hourly(100, cell, 300)
    assert "row 3: 'load_kw'" in refusal(tmp_path, content)
    filled = read(tmp_path, content, gaps="fill")
    assert filled.load_kw.tolist() == [100, 200, 300] and noted(filled, "filled load in 1 of 3")
    assert math.isnan(read(tmp_path, content, keep_unknown=True).load_kw[1])


def test_a_sentinel_within_the_range_of_its_column_is_a_value(tmp_path):
    assert read(tmp_path, hourly(32000, 32767, 33000)).load_kw[1] == 32767


def test_a_column_of_nothing_but_sentinels_is_absent(tmp_path):
    trace = read(tmp_path, "time,load_kw,wind_kw,price_per_kwh\n2026-01-15T00:00Z,5,-9999,0\n")
    assert trace.wind_kw[0] == 0 and noted(trace, "no wind values")


def test_negative_demand_is_refused_unless_it_may_count_as_zero(tmp_path):
    content = hourly(100, -5)
    assert "row 3" in refusal(tmp_path, content)
    assert "--negative-demand" in refusal(tmp_path, content)
    assert read(tmp_path, content, negative_demand="zero").load_kw.tolist() == [100, 0]


def test_negative_wind_is_kept_as_the_turbines_own_use(tmp_path):
    trace = read(tmp_path, "time,load_kw,wind_kw,price_per_kwh\n2026-01-15T00:00Z,5,-2,0\n")
    assert trace.wind_kw[0] == -2 and noted(trace, "negative")


def test_energy_per_row_becomes_mean_power(tmp_path):
    content = timed([f"2026-01-15T00:{minute:02}Z" for minute in (0, 15, 30, 45)], [10, 20, 30, 40])
    assert read(tmp_path, content.replace("load_kw", "load_kwh")).load_kw.tolist() == [100]
    assert read(tmp_path, content, 15, units={"load": "kWh"}).load_kw.tolist() == [40, 80, 120, 160]
    assert read(tmp_path, content.replace("load_kw", "Load MWh/h")).load_kw.tolist() == [25_000]


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_running_total_is_noticed_and_can_be_read(tmp_path, stamps):
    content = hourly(*(5000 + hour**2 for hour in range(24)), header="Consumption kWh")
    assert noted(read(tmp_path, content), "running total")
    for units in ({}, {"load": "kWh counter"}):
        trace = read(tmp_path, content, units=units, stamps=stamps)
        assert (trace.start, trace.load_kw.tolist()) == (utc("2026-01-15"), list(range(1, 46, 2)))
    assert read(tmp_path, content, units={"load": "kWh"}).load_kw[:2].tolist() == [5000, 5001]


def test_a_column_with_no_unit_is_kw_unless_the_title_says_otherwise(tmp_path):
    assert noted(read(tmp_path, hourly(5, header="load")), "read as kW")
    assert "--unit load=" in refusal(tmp_path, "All values in MW\n" + hourly(5, header="load"))


def test_a_unit_that_is_no_active_power_is_refused(tmp_path):
    assert "is not in kW" in refusal(tmp_path, hourly(5, header="Load (kVA)"))


def test_a_large_price_with_no_unit_needs_one(tmp_path):
    content = "time,load_kw,price\n2026-01-15T00:00Z,5,85\n"
    assert "--unit price=" in refusal(tmp_path, content)
    assert read(tmp_path, content, units={"price": "EUR/MWh"}).price_per_kwh[0] == 0.085


def test_meter_data_needs_no_price_when_unknown_values_are_kept(tmp_path):
    content = "time,load_kw\n2026-01-15T00:00Z,5\n2026-01-15T01:00Z,6\n2026-01-15T03:00Z,8\n"
    trace = read(tmp_path, content, keep_unknown=True)
    np.testing.assert_array_equal(trace.load_kw, [5, 6, np.nan, 8])
    assert np.isnan([trace.wind_kw, trace.heat_kw, trace.price_per_kwh]).all()


def test_a_written_trace_reads_back_to_the_last_digit(tmp_path):
    values = np.random.default_rng(1).uniform(0, 1000, (4, 200))
    values[3] = values[3] / 1e6 - 1e-4
    write_trace(tmp_path / "out.csv", Trace(utc("2025-10-25T12:00"), 15, *values))
    trace = read_trace(tmp_path / "out.csv", ZONE, 15)
    assert trace.start == utc("2025-10-25T12:00")
    read_back = [trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh]
    np.testing.assert_array_equal(read_back, values)
