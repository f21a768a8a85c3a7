"""Running totals keep their energy."""

from datetime import timedelta
from itertools import accumulate

import numpy as np
import pytest

from tests.adapters.files.saved import fixes, meter, noted, table, utc

USED = [200 + 37 * hour % 90 for hour in range(48)]
NAMED = "Meter reading kWh"


def readings(first, used=USED):
    return list(accumulate(used, initial=first))


@pytest.mark.parametrize("header", [NAMED, "Consumption kWh", "Zählerstand", "1-0:1.8.0 [kWh]"])
@pytest.mark.parametrize("first", [0, 400_000])
def test_a_counter_is_recognised(tmp_path, header, first):
    trace = meter(tmp_path, table(header, readings(first)))
    assert trace.load_kw.tolist() == USED and noted(trace, "running total")


@pytest.mark.parametrize("used", [USED, [100 + hour % 24 for hour in range(96)], [250] * 48])
def test_energy_per_row_is_no_counter(tmp_path, used):
    assert meter(tmp_path, table("Consumption kWh", used)).load_kw.tolist() == used


def test_a_counter_in_wh_may_pass_a_billion(tmp_path):
    content = table("Index (Wh)", [1000 * value for value in readings(7_000_000)])
    assert meter(tmp_path, content).load_kw.tolist() == USED


@pytest.mark.parametrize("wrong", [[0], [0, 0, 0], [40_513], [9_400_000], [""], ["unavailable"]])
def test_a_wrong_reading_loses_no_energy_and_makes_no_peak(tmp_path, wrong):
    values = readings(400_000)
    values[20 : 20 + len(wrong)] = wrong
    load = meter(tmp_path, table(NAMED, values)).load_kw
    assert (len(load), load.sum()) == (48, pytest.approx(sum(USED))) and load.max() <= max(USED)


def test_zeros_at_the_ends_are_no_readings(tmp_path):
    content = table(NAMED, [0, *readings(400_000), 0, 0])
    assert meter(tmp_path, content).load_kw.tolist() == USED


@pytest.mark.parametrize("keep_unknown", [False, True])
def test_the_energy_of_a_gap_is_spread_over_it(tmp_path, keep_unknown):
    rows = table(NAMED, readings(5000)).split("\n")
    trace = meter(tmp_path, "\n".join(rows[:19] + rows[31:]), keep_unknown=keep_unknown)
    assert trace.load_kw.sum() == pytest.approx(sum(USED)) and noted(trace, "up to 13 h")
    assert trace.load_kw[17:30] == pytest.approx([sum(USED[17:30]) / 13] * 13)


def test_a_logger_that_repeats_its_last_reading_makes_no_peak(tmp_path):
    values = readings(5000)
    values[20:30] = [values[19]] * 10
    load = meter(tmp_path, table(NAMED, values)).load_kw
    assert load.sum() == pytest.approx(sum(USED)) and load.max() <= max(USED)


def test_a_load_that_rests_and_then_works_is_left_alone(tmp_path):
    used = [0 if hour % 24 < 8 else 500 + hour if hour % 24 > 20 else 1 for hour in range(96)]
    assert meter(tmp_path, table(NAMED, readings(70_000, used))).load_kw.tolist() == used


@pytest.mark.parametrize("size", [100_000, 1_000_000, 2**16, 2**32])
def test_a_roll_over_is_exact(tmp_path, size):
    trace = meter(tmp_path, table(NAMED, [value % size for value in readings(size - 5003)]))
    assert trace.load_kw.tolist() == USED and noted(trace, "roll-over")


@pytest.mark.parametrize("new", [0, 12, 70_000, 3_000_000])
def test_a_new_meter_may_start_at_any_reading(tmp_path, new):
    values = readings(400_000, [250] * 20) + readings(new, [250] * 27)
    trace = meter(tmp_path, table(NAMED, values))
    assert trace.load_kw.tolist() == [250] * 48 and noted(trace, "meter change", "row 23")


def test_a_counter_that_starts_anew_each_day(tmp_path):
    values = [0] + [value for _ in range(4) for value in accumulate(USED[:24])]
    assert meter(tmp_path, table("Energy today kWh", values)).load_kw.tolist() == USED[:24] * 4


def test_days_between_two_meters_are_a_gap(tmp_path):
    values = readings(400_000, USED[:20]) + [""] * 48 + readings(70_000, USED[:20])
    assert fixes(tmp_path, table(NAMED, values)) == ["--gaps fill"]


@pytest.mark.parametrize("units", [{}, {"heat": "kWh counter"}, {"heat": "counter"}])
def test_a_counter_that_is_read_once_a_day(tmp_path, units):
    heat = ["" if hour % 24 else 9000 + 200 * hour for hour in range(73)]
    trace = meter(tmp_path, table("load_kw,heat meter", [300] * 73, heat), units=units)
    assert trace.heat_kw.tolist() == [200] * 72


def test_readings_at_uneven_times(tmp_path):
    seconds = np.cumsum([0, *np.random.default_rng(1).choice([7, 11, 900, 3583, 9000], 60)])
    rows = (
        f"sensor.main,{5000 + s / 10},{utc('2026-01-12') + timedelta(seconds=int(s))}\n"
        for s in seconds
    )
    trace = meter(tmp_path, "entity_id,state,last_changed\n" + "".join(rows))
    assert trace.load_kw == pytest.approx([360] * (seconds[-1] // 3600))


def test_a_register_that_stands_still_is_a_counter_like_its_fellow(tmp_path):
    content = table("Import T1 kWh,Import T2 kWh", [8354.2] * 49, readings(4651))
    assert meter(tmp_path, content, columns={"load": ["2", "3"]}).load_kw.tolist() == USED


def test_a_register_with_no_first_reading_is_not_counted_as_zero(tmp_path):
    content = table("A kWh,B kWh", ["", *readings(8354)[1:]], readings(4651))
    trace = meter(tmp_path, content, columns={"load": ["2", "3"]})
    assert trace.load_kw.tolist() == [2 * used for used in USED[1:]]


def test_steady_heat_beside_a_counter_is_no_counter(tmp_path):
    content = table("Import kWh,Heat kWh", readings(8354), [200] * 49)
    assert meter(tmp_path, content).heat_kw.tolist() == [200] * 48


@pytest.mark.parametrize(("header", "used"), [(NAMED, [240]), ("Import kWh", USED[:4])])
def test_a_few_readings_show_a_counter(tmp_path, header, used):
    assert meter(tmp_path, table(header, readings(52_000, used))).load_kw.tolist() == used
