import sqlite3
from contextlib import closing
from dataclasses import fields, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from config.errors import InputError, OperationError
from controller.history.records import BatterySlot, Event, SlotRecord, UnitSlot, Usage
from controller.history.store import History
from controller.scheduling.policy import Decision, UnitDecision
from tests.controller.history.examples import (
    COMMAND,
    EVENT,
    EVER,
    HOUR,
    REPORT,
    SITE,
    START,
    decision,
    sample,
    slot,
)


@pytest.fixture
def history(tmp_path):
    with History(tmp_path) as history:
        yield history


def test_every_kind_of_record_comes_back_as_it_was_given(history, tmp_path):
    history.add([slot(), decision(), COMMAND, EVENT, sample()])
    history.save_report(date(2026, 2, 5), REPORT)
    with History(tmp_path, read_only=True) as reader:
        assert reader.slots(*EVER) == [slot()]
        assert reader.decisions(*EVER) == [decision()]
        assert reader.commands(*EVER) == [COMMAND]
        assert reader.events(*EVER) == [EVENT]
        assert reader.samples(*EVER) == [sample()]
        assert reader.report(date(2026, 2, 5)) == REPORT
        assert reader.report(date(2026, 2, 6)) is None


def test_a_range_includes_its_start_and_excludes_its_end(history):
    history.add(slot(hour) for hour in (3, 1, 0, 2))
    assert history.slots(START + HOUR, START + 3 * HOUR) == [slot(1), slot(2)]


def test_adding_the_same_again_doubles_nothing(history):
    for _ in range(2):
        history.add([slot(), decision(), sample()])
    assert (history.slots(*EVER), history.decisions(*EVER)) == ([slot()], [decision()])
    assert history.samples(*EVER) == [sample()]


def test_a_slot_that_was_planned_again_keeps_each_decision_in_order(history):
    again = decision(cause="chp tripped")
    history.add([decision(), again])
    assert history.decisions(START, START + HOUR) == [decision(), again]


@pytest.mark.parametrize(
    ("first", "second", "kept"),
    [
        ("measured", "imported", "measured"),
        ("measured", "outage", "measured"),
        ("imported", "outage", "imported"),
        ("imported", "measured", "measured"),
        ("outage", "imported", "imported"),
        ("outage", "measured", "measured"),
    ],
)
@pytest.mark.parametrize("second_at", [{}, {"hour": 0.25, "minutes": 15}])
def test_of_overlapping_slots_the_better_known_is_kept(history, first, second, kept, second_at):
    slots = {first: slot(origin=first), second: slot(origin=second, **second_at)}
    history.add(slots.values())
    assert history.slots(*EVER) == [slots[kept]]


def test_a_change_of_slot_length_within_the_hour_loses_no_measurement(history):
    slots = [slot(), slot(0.5, minutes=30)]
    history.add(slots)
    assert history.slots(*EVER) == slots


def test_each_slot_keeps_the_site_of_its_time_which_is_stored_once(history):
    dearer = replace(SITE, boiler_cost_per_kwh=0.03)
    history.add([slot(0), decision(0), slot(1), slot(2, site=dearer)])
    assert [record.site for record in history.slots(*EVER)] == [SITE, SITE, dearer]
    with closing(sqlite3.connect(history.path)) as plain:
        query = "SELECT json_extract(site, '$.boiler_cost_per_kwh') FROM sites ORDER BY 1"
        assert plain.execute(query).fetchall() == [(0.02,), (0.03,)]


def test_numpy_values_are_stored_as_plain_ones_and_nan_as_unknown(history):
    units = {"chp": UnitSlot(np.float32(0.5), np.float64(10), np.int64(1))}
    chosen = Decision((UnitDecision(np.True_, np.float32(2.5), "why"),))
    history.add([slot(load_kw=np.nan, units=units), decision(decision=chosen)])
    assert history.slots(*EVER) == [slot(load_kw=None, units={"chp": UnitSlot(0.5, 10.0, 1)})]
    assert history.decisions(*EVER)[0].decision == Decision((UnitDecision(True, 2.5, "why"),))


def test_a_batch_is_stored_whole_or_not_at_all(history):
    with pytest.raises(sqlite3.IntegrityError):
        history.add([slot(), replace(EVENT, message=None)])
    assert history.slots(*EVER) == []


def test_the_measured_span_leaves_out_imported_slots(history):
    assert history.measured_span() is None
    history.add([slot(0, "imported"), slot(1), slot(2, "outage"), slot(3, "imported")])
    assert history.measured_span() == (START + HOUR, START + 2 * HOUR)
    assert history.span() == (START, START + 3 * HOUR)


def test_summaries_include_the_last_day_and_leave_out_the_series(history):
    for day in (7, 6, 5, 4):
        history.save_report(date(2026, 2, day), REPORT | {"date": f"2026-02-0{day}"})
    summaries = history.report_summaries(date(2026, 2, 5), date(2026, 2, 6))
    assert [summary["date"] for summary in summaries] == ["2026-02-05", "2026-02-06"]
    assert summaries[0] == {key: value for key, value in REPORT.items() if key != "series"}
    assert history.last_summary()["date"] == "2026-02-07"
    assert history.reported_days() == {date(2026, 2, day) for day in (4, 5, 6, 7)}


def test_samples_expire_and_all_else_stays(history):
    history.add([sample(0), sample(10), slot(), EVENT])
    history.prune_samples(START + timedelta(seconds=10))
    assert history.samples(*EVER) == [sample(10)]
    assert (history.slots(*EVER), history.events(*EVER)) == ([slot()], [EVENT])


def test_records_of_a_wrong_clock_move_to_a_history_of_their_own(history):
    late = replace(EVENT, at=START + 100 * HOUR)
    history.add([slot(0), EVENT, slot(100), decision(100), late])
    for day in (4, 5):
        history.save_report(date(2026, 2, day), REPORT)
    # 01:00 UTC on the 5th is still the 4th in Chicago, but not in Copenhagen.
    folder = history.set_aside_after(START + HOUR, ZoneInfo("Europe/Copenhagen"))
    assert (history.slots(*EVER), history.events(*EVER)) == ([slot(0)], [EVENT])
    assert history.reported_days() == {date(2026, 2, 4)}
    with History(folder, read_only=True) as aside:
        assert (aside.slots(*EVER), aside.events(*EVER)) == ([slot(100)], [late])
        assert aside.decisions(*EVER) == [decision(100)]
        assert aside.reported_days() == {date(2026, 2, 5)}
    assert history.set_aside_after(START + HOUR) is None
    assert history.set_aside_after(START + HOUR, ZoneInfo("America/Chicago")).name == "set-aside-2"


def test_reading_an_absent_history_says_so_and_creates_nothing(tmp_path):
    with pytest.raises(InputError, match="holds no history yet"):
        History(tmp_path / "state", read_only=True)
    assert not (tmp_path / "state").exists()


def test_a_reader_cannot_write(history, tmp_path):
    with History(tmp_path, read_only=True) as reader, pytest.raises(OperationError):
        reader.add([slot()])
    assert history.slots(*EVER) == []


def test_a_reader_is_not_held_up_by_a_write_in_progress(history, tmp_path):
    history.add([slot(0)])

    def records():
        yield slot(1)
        with History(tmp_path, read_only=True) as reader:
            assert reader.slots(*EVER) == [slot(0)]

    history.add(records())


def test_a_folder_name_may_hold_what_is_special_in_an_address(tmp_path):
    folder = tmp_path / "a b?mode=ro#%41"
    with History(folder) as history:
        history.add([slot()])
    assert (folder / "history.sqlite").exists()


def test_a_damaged_record_is_left_out_with_a_warning(history, caplog):
    history.add([decision(0), decision(1)])
    with closing(sqlite3.connect(history.path)) as plain, plain:
        plain.execute("UPDATE decisions SET body = x'0102' WHERE rowid = 1")
    assert history.decisions(*EVER) == [decision(1)]
    assert "damaged records were left out: 1" in caplog.text


def test_a_damaged_report_is_an_error_in_words(history):
    history.save_report(date(2026, 2, 5), REPORT)
    with closing(sqlite3.connect(history.path)) as plain, plain:
        plain.execute("UPDATE reports SET document = x'0102'")
    with pytest.raises(OperationError, match=r"history\.sqlite: holds a damaged record"):
        history.report(date(2026, 2, 5))


def test_samples_can_be_queried_by_name(history):
    history.add([sample(0), replace(sample(10), signals={}, units_kw={"chp": 1 / 3})])
    with closing(sqlite3.connect(history.path)) as plain:
        query = "SELECT value FROM readings WHERE kind = 'unit' AND name = 'chp' ORDER BY at_us"
        assert plain.execute(query).fetchall() == [(409.0,), (0.3333333,)]


@pytest.mark.parametrize(
    ("table", "record", "elsewhere"),
    [
        ("slots", SlotRecord, {"start", "site", "units", "batteries"}),
        ("unit_slots", UnitSlot, set()),
        ("battery_slots", BatterySlot, set()),
    ],
)
def test_every_field_of_a_slot_has_its_column(history, table, record, elsewhere):
    with closing(sqlite3.connect(history.path)) as plain:
        columns = {column[0] for column in plain.execute(f"SELECT * FROM {table}").description}
    assert {field.name for field in fields(record)} - columns == elsewhere


def test_hours_and_starts_count_from_the_last_service_under_any_of_a_units_names(history):
    history.add(slot(hour, minutes=30) for hour in range(4))
    end = START + 4 * HOUR
    assert history.since_service(["chp"], end) == Usage(None, pytest.approx(4 * 0.485), 4)
    history.add(Event(START + hour * HOUR, "service", "unit:chp", "oil") for hour in (1, 2, 9))
    history.add([Event(START + 3 * HOUR, "alarm", "unit:chp", "tripped")])
    since = Usage(START + 2 * HOUR, pytest.approx(2 * 0.485), 2)
    assert history.since_service(["renamed", "chp"], end) == since
