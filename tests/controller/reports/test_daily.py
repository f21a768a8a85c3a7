"""Costs and coverage. One unit saves 40 an hour at 0.10, and a start costs 100."""

import json
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from controller.history.records import CommandRecord, DecisionRecord, Event, SlotRecord, UnitSlot
from controller.reports.document import log_fields
from controller.reports.period import Period
from controller.scheduling.policy import State, UnitState
from tests.controller.reports.histories import (
    DAY,
    HOUR,
    MIDNIGHT,
    recorded_run,
    reported,
    site_file,
    with_slots,
)

BLIND = {"lookahead_hours": 0}
DEAR_DAY = [0.1] * 24
RUNNING = State((UnitState(True, 1000.0, 5, 0.0, True),))


def costs(document):
    return document["actual_cost"], document["perfect_cost"], document["baseline_cost"]


def notes(document):
    return " ".join(document["notes"])


def test_the_worked_example_comes_out_to_the_cent(tmp_path):
    config = site_file(tmp_path, policy=BLIND)
    document = reported(config, recorded_run(config, [0.1] * 4 + [0.02] * 2))
    assert (document["date"], document["slots"]) == ("2026-02-05", 6)
    assert costs(document) == (480, 380, 440)
    assert document["ratio"] == pytest.approx(480 / 380)
    assert document["captured_share"] == pytest.approx(-40 / 60, abs=1e-6)
    split = {"grid": 240, "boiler": 0, "fuel": 100, "running": 40, "starts": 100}
    assert document["costs"]["actual"] == split
    assert "lost 40.00 EUR" in document["summary"]
    unit = document["units"][0]
    assert (unit["starts"], unit["hours_on"], unit["energy_kwh"]) == (1, 4, 2000)
    assert (unit["perfect_starts"], unit["perfect_energy_kwh"]) == (1, 4000)


def test_the_plant_is_priced_from_what_was_measured_inside_the_slot(tmp_path):
    config = site_file(
        tmp_path, unit={"heat_ratio": 2}, heat={"boiler_cost_per_kwh": 0.02}, policy=BLIND
    )
    records = recorded_run(config, [0.1], heat_kw=1000)
    records = with_slots(records, [0], units={"a": UnitSlot(0.5, 400.0, 2)})
    split = {"grid": 60, "boiler": 4, "fuel": 20, "running": 5, "starts": 200}
    assert reported(config, records)["costs"]["actual"] == split


def test_pd_starts_from_the_real_state_and_age(tmp_path):
    config = site_file(tmp_path, unit={"min_on_hours": 4})
    just_started = State((UnitState(True, 1000.0, 1, -100.0),))
    document = reported(config, recorded_run(config, [0.02] * 24, state=just_started))
    assert costs(document) == (510, 510, 480)
    assert document["captured_share"] is None
    assert "Even PD costs more than the baseline" in notes(document)


def test_without_a_decision_the_state_is_read_from_the_first_slot(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_DAY, state=RUNNING)
    document = reported(config, [r for r in records if isinstance(r, SlotRecord)])
    assert costs(document) == (1440, 1440, 2400)
    assert set(document["gap_by_cause"].values()) == {0}


@pytest.mark.parametrize(
    ("day", "hours"),
    [((3, 29), 23), ((3, 30), 24), ((10, 25), 25), ((10, 26), 24)],
)
@pytest.mark.parametrize("minutes", [60, 15])
def test_days_around_a_clock_change_have_their_own_length(tmp_path, day, hours, minutes):
    site = {"timezone": "Europe/Copenhagen", "slot_minutes": minutes}
    config, day = site_file(tmp_path, site=site, policy=BLIND), date(2026, *day)
    start = datetime(day.year, day.month, day.day, tzinfo=UTC) - 3 * HOUR
    records = recorded_run(config, [0.1] * (28 * 60 // minutes), start=start, state=RUNNING)
    document = reported(config, records, day=day)
    assert document["slots"] == hours * 60 // minutes
    assert costs(document) == (60 * hours, 60 * hours, 100 * hours)
    assert (document["data_gaps"], document["notes"]) == ([], [])


def test_a_zone_with_midnight_inside_a_slot_has_no_gap(tmp_path):
    config = site_file(tmp_path, site={"timezone": "Asia/Kolkata"})
    document = reported(config, recorded_run(config, [0.1] * 30, start=MIDNIGHT - 8 * HOUR))
    assert (document["slots"], document["data_gaps"]) == (24, [])


@pytest.mark.parametrize(("first", "gap"), [(12, ("T00:00", "T12:00")), (0, ("T12:00", "T00:00"))])
def test_half_a_day_is_compared_over_that_half(tmp_path, first, gap):
    config = site_file(tmp_path)
    document = reported(config, recorded_run(config, [0.1] * 12, start=MIDNIGHT + first * HOUR))
    assert costs(document) == (820, 820, 1200)
    assert "cover 12 h of 24 h" in notes(document)
    assert [(g["from"][10:16], g["to"][10:16]) for g in document["data_gaps"]] == [gap]


def test_a_slot_with_an_unknown_value_is_left_out_of_every_cost(tmp_path):
    config = site_file(tmp_path)
    document = reported(config, with_slots(recorded_run(config, DEAR_DAY), [5, 6], load_kw=None))
    assert (document["slots"], document["solver"]["solves"]) == (22, 2)
    assert costs(document) == (1420, 1420, 2200)
    assert [(g["priced"], g["text"]) for g in document["data_gaps"]] == [
        (False, "no value for load")
    ]


def test_outage_and_bridged_slots_are_priced_and_marked(tmp_path):
    config = site_file(tmp_path)
    records = with_slots(recorded_run(config, DEAR_DAY), [3, 4], origin="outage")
    document = reported(config, with_slots(records, [9], estimated={"heat": 0.2}))
    assert (document["slots"], document["estimated_hours"]) == (24, 3)
    assert [i for i, mark in enumerate(document["series"]["estimated"]) if mark] == [3, 4, 9]
    assert [gap["priced"] for gap in document["data_gaps"]] == [True, True]
    assert "values are estimates for 3 h" in notes(document)


def test_a_day_of_imported_slots_has_no_data_and_no_cost_of_zero(tmp_path):
    config = site_file(tmp_path)
    slots = [r for r in recorded_run(config, DEAR_DAY) if isinstance(r, SlotRecord)]
    document = reported(config, with_slots(slots, range(24), origin="imported", units={}))
    assert (document["slots"], *costs(document), document["ratio"]) == (0, None, None, None, None)
    assert "no measured data" in document["summary"]


def test_a_day_with_nothing_to_save_has_a_ratio_and_no_share(tmp_path):
    config = site_file(tmp_path)
    document = reported(config, recorded_run(config, [0.02] * 24))
    assert (document["ratio"], document["captured_share"]) == (1, None)
    assert "no captured share, because PD saves nothing" in notes(document)


@pytest.mark.parametrize(
    ("prices", "why"),
    [([-0.05] * 24, "zero or negative"), ([0.0] * 24, "zero"), ([0.04, -0.0399] * 12, "cancel")],
)
def test_a_cost_near_or_below_zero_has_no_ratio(tmp_path, prices, why):
    config = site_file(tmp_path)
    document = reported(config, recorded_run(config, prices))
    assert document["ratio"] is None
    assert why in notes(document)
    json.dumps(document, allow_nan=False)


def test_a_plant_cheaper_than_pd_is_said_to_be(tmp_path):
    config = site_file(tmp_path, unit={"min_on_hours": 4})
    just_started = State((UnitState(True, 1000.0, 1, -100.0),))
    records = recorded_run(config, [0.02] * 24, state=just_started, plant=lambda *_: (False, 0.0))
    document = reported(config, records)
    assert (document["gap"], document["ratio"]) == (-30, pytest.approx(480 / 510))
    assert "30.00 EUR cheaper than PD's schedule, which can happen: trips" in notes(document)


def test_a_breach_is_counted_in_kwh_and_explains_a_cheap_plant(tmp_path):
    config = site_file(tmp_path, grid={"import_limit_kw": 700})
    document = reported(config, recorded_run(config, [0.02] * 2, plant=lambda *_: (False, 0.0)))
    assert document["breaches_kwh"]["actual"]["import"] == 600
    assert document["breaches_kwh"]["perfect"]["import"] == 0
    assert "breached site limits that PD keeps" in notes(document)
    assert "A site limit was breached: import by 600.0 kWh." in notes(document)


def test_a_cost_change_inside_a_range_keeps_one_solve_and_the_old_prices(tmp_path):
    change = {"from_date": date(2026, 2, 6), "cost_per_kwh": 0.07}
    records = recorded_run(site_file(tmp_path, cost_changes=[change]), DEAR_DAY * 2)
    today = site_file(tmp_path, unit={"cost_per_kwh": 9})
    document = reported(today, records, Period.week(DAY, UTC))
    assert document["solver"]["solves"] == 1
    assert costs(document) == (100 + 24 * 60 + 24 * 80, 3460, 4800)


def test_the_fleet_and_the_slot_length_may_change_inside_a_range(tmp_path):
    records = recorded_run(site_file(tmp_path), DEAR_DAY)
    config = site_file(tmp_path, ("b", "c"), site={"slot_minutes": 30})
    generators = (config.generators[0].model_copy(update={"former_names": ("a",)}),)
    config = config.model_copy(update={"generators": generators + config.generators[1:]})
    state = State((*RUNNING.units, UnitState()))
    records += recorded_run(config, [0.1] * 48, start=MIDNIGHT + 24 * HOUR, state=state)
    document = reported(config, records, Period.week(DAY, UTC))
    assert (document["slots"], document["hours"], document["solver"]["solves"]) == (72, 48, 2)
    assert costs(document) == (2980, 2980, 4800)
    assert [(unit["name"], unit["hours_on"]) for unit in document["units"]] == [("b", 48), ("c", 0)]
    assert document["series"]["units"][1]["kw"] == [None] * 24 + [0] * 48


def test_a_start_for_tomorrow_costs_a_day_its_ratio_and_not_the_week(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, [0.02] * 23 + [0.1] * 25)
    day, week = reported(config, records), reported(config, [], Period.week(DAY, UTC))
    assert (day["gap"], week["gap"]) == (60, 0)
    assert "PD sees no tomorrow" in notes(day)


def test_shadow_says_what_the_controller_would_have_saved(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_DAY, shadow=True, plant=lambda *_: (False, 0.0))
    document = reported(config, records)
    assert costs(document) == (2400, 1540, 2400)
    shadow = {"hours": 24, "plant_cost": 2400, "controller_cost": 1540, "would_have_saved": 860}
    assert document["shadow"] == shadow
    assert "would have saved 860 EUR" in document["summary"]


def test_in_shadow_pd_starts_from_the_real_units_and_not_the_imagined(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_DAY, shadow=True, plant=lambda *_: (True, 1000.0))
    records[0] = replace(records[0], plant=RUNNING)
    assert reported(config, records)["perfect_cost"] == 1440


def test_month_and_year_to_date_add_the_stored_days_before_this_one(tmp_path):
    config = site_file(tmp_path, policy=BLIND)
    start = datetime(2026, 1, 30, tzinfo=UTC)
    records = recorded_run(config, DEAR_DAY * 5, start=start, state=RUNNING)
    for day in (date(2025, 12, 31), date(2026, 1, 29), date(2026, 1, 31), date(2026, 2, 1)):
        reported(config, records, day=day, save=True)
    reported(config, [], day=date(2026, 2, 3), save=True)
    document = reported(config, [], day=date(2026, 2, 2))
    month, year = document["month_to_date"], document["year_to_date"]
    assert (month["days"], month["saving"], month["captured_share"]) == (2, 1920, 1)
    assert (year["days"], year["actual_cost"], year["first_date"]) == (3, 4320, "2026-01-31")


def test_forecast_errors_are_forecast_less_real_measurement(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, [0.1] * 4, foreseen_load_kw=[900, 1300, 1000, 0])
    errors = reported(config, with_slots(records, [3], estimated={"load": 1.0}))["forecast_errors"]
    assert errors == {
        "load_kw": {
            "slots": 3,
            "mean_measured": 1000,
            "bias": 66.7,
            "mean_absolute": 133.3,
            "mean_absolute_ahead": 100,
        }
    }


def test_alarms_are_paired_with_their_clearing_and_trims_are_counted(tmp_path):
    config = site_file(tmp_path)
    events = [
        Event(MIDNIGHT + hour * HOUR, kind, key, key)
        for hour, kind, key in [
            (1, "cleared", "old"),
            (2, "alarm", "meter"),
            (3, "alarm", "meter"),
            (4, "cleared", "meter"),
            (5, "alarm", "disk"),
            (6, "override", "a"),
        ]
    ]
    commands = [
        CommandRecord(MIDNIGHT + hour * HOUR, "a", "setpoint", 9.0, kind, "", "confirmed", "")
        for hour, kind in [(1, "trim"), (2, "schedule"), (3, "trim")]
    ]
    document = reported(config, recorded_run(config, DEAR_DAY) + events + commands)
    hours = [[a[key] and a[key][11:13] for key in ("from", "to")] for a in document["alarms"]]
    assert hours == [[None, "01"], ["02", "04"], ["05", None]]
    assert [override["text"] for override in document["overrides"]] == ["a"]
    assert [(trim["unit"], trim["count"]) for trim in document["trims"]] == [("a", 2)]


def test_the_log_event_fits_one_line_of_the_journal_for_a_large_fleet(tmp_path):
    config = site_file(tmp_path, [f"unit{i}" for i in range(400)], policy=BLIND)
    records = recorded_run(config, [0.1] * 2)
    logged = log_fields(reported(config, [r for r in records if not isinstance(r, DecisionRecord)]))
    assert (logged["slots"], logged["units_left_out"]) == (2, 380)
    assert len(json.dumps(logged)) < 48_000
