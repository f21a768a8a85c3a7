"""Planted causes. One unit saves 40 an hour at 0.10, and a start costs 100."""

from dataclasses import replace
from datetime import UTC, date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.history.records import CommandRecord, DecisionRecord, UnitSlot
from controller.reports import replays
from controller.reports.period import Period
from controller.scheduling.model import Inputs
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import Hold, HoldKind
from tests.controller.reports.histories import (
    DAY,
    HOUR,
    MIDNIGHT,
    recorded_run,
    reported,
    site_file,
    with_slots,
)

DEAR_DAY = [0.1] * 24
TRIPPED = Hold(HoldKind.OUT, "tripped")


def charged(document):
    return {cause: cost for cause, cost in document["gap_by_cause"].items() if cost}


def held(hold, first, end):
    return lambda slot, name: hold if first <= slot < end else None


def test_a_late_start_for_want_of_a_look_ahead_is_deciding_online(tmp_path):
    config = site_file(tmp_path, policy={"lookahead_hours": 0})
    assert charged(reported(config, recorded_run(config, DEAR_DAY))) == {"deciding_online": 80}


@pytest.mark.parametrize("policy", ["chase", "guarded", "mpc"])
def test_a_tripped_unit_is_charged_its_lost_hours_and_its_restart(tmp_path, policy):
    config = site_file(tmp_path, policy={"name": policy})
    document = reported(config, recorded_run(config, [0.1] * 12, hold=held(TRIPPED, 4, 7)))
    assert charged(document) == {"unavailable_and_overrides": 3 * 40 + 100}
    assert [(hold["from"][11:16], hold["to"][11:16]) for hold in document["holds"]] == [
        ("04:00", "07:00")
    ]


def test_a_trip_inside_a_slot_is_not_disobedience(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_DAY, hold=held(TRIPPED, 21, 24))
    later = records[2 * 21]
    again = replace(later, slot_start=MIDNIGHT + 20 * HOUR, at=MIDNIGHT + 20.6 * HOUR)
    # The daemon wanted it on until the poll that showed the trip.
    seen = {"a": UnitSlot(0.5, 500.0, 0, 0.6, 600.0, 0, TRIPPED)}
    document = reported(config, [*with_slots(records, [20], units=seen), again])
    assert charged(document) == {"unavailable_and_overrides": 3.5 * 40}
    assert document["holds"][0]["from"] == "2026-02-05T20:36:00+00:00"
    assert document["costliest_hours"][0]["text"].startswith("a (tripped) stopped at 20:30;")


def test_an_override_is_charged_to_overrides(tmp_path):
    config = site_file(tmp_path)
    half = Hold(HoldKind.SETPOINT, "test run", 500.0)
    document = reported(config, recorded_run(config, DEAR_DAY, hold=held(half, 6, 10)))
    assert charged(document) == {"unavailable_and_overrides": 4 * 500 * 0.05}


def test_a_slot_in_which_the_daemon_was_down_counts_as_unavailable(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(
        config, DEAR_DAY, plant=lambda slot, *_: (slot >= 3, 1000.0 * (slot >= 3))
    )
    records = [r for r in records if not isinstance(r, DecisionRecord) or r.at.hour >= 3]
    document = reported(config, with_slots(records, range(3), origin="outage"))
    assert charged(document) == {"unavailable_and_overrides": 3 * 40}


@pytest.mark.parametrize("policy", ["chase", "guarded", "mpc", "fhc"])
def test_a_biased_forecast_is_charged_to_forecast_error(tmp_path, policy):
    config = site_file(tmp_path, policy={"name": policy, "tolerance": 1})
    document = reported(config, recorded_run(config, [0.1] * 12, foreseen_load_kw=800))
    assert charged(document) == {"forecast_error": 12 * 200 * 0.05}


def test_a_start_for_tomorrow_is_not_forecast_error(tmp_path):
    config = site_file(tmp_path)
    foreseen = [990.0] + [1000.0] * 47
    records = recorded_run(config, [0.02] * 23 + [0.1] * 25, slots=24, foreseen_load_kw=foreseen)
    # An error in every slot's window, so that every slot is decided again.
    records = [
        replace(r, forecast=replace(r.forecast, heat_kw=(1.0,) * 25))
        if isinstance(r, DecisionRecord)
        else r
        for r in records
    ]
    assert charged(reported(config, records)) == {"deciding_online": 100 - 40}


def test_a_unit_that_ignores_its_setpoint_is_charged_to_the_plant(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_DAY, plant=lambda *_: (True, 600.0))
    assert charged(reported(config, records)) == {"not_following_commands": 24 * 400 * 0.05}


def test_a_stuck_unit_is_also_charged_the_ramp_that_it_kept_the_commands_from(tmp_path):
    config = site_file(tmp_path, unit={"ramp_up_kw_per_hour": 250})
    records = recorded_run(config, DEAR_DAY, plant=lambda *_: (True, 250.0))
    lost_kwh = 250 + 500 + 21 * 750
    assert charged(reported(config, records)) == {"not_following_commands": lost_kwh * 0.05}


def test_three_causes_in_one_day_are_told_apart(tmp_path):
    def plant(slot, name, decided):
        return decided.on, min(decided.output_kw, 250.0) if 1 <= slot < 12 else decided.output_kw

    config = site_file(tmp_path, unit={"ramp_up_kw_per_hour": 500})
    foreseen = [1000] * 20 + [900] * 4
    records = recorded_run(
        config, DEAR_DAY, plant=plant, hold=held(TRIPPED, 12, 14), foreseen_load_kw=foreseen
    )
    assert charged(reported(config, records)) == {
        "not_following_commands": 11 * 750 * 0.05,
        "unavailable_and_overrides": 2 * 40 + 100 + 500 * 0.05,
        "forecast_error": 4 * 100 * 0.05,
    }


def test_following_a_trim_is_not_disobedience(tmp_path):
    def plant(slot, name, decided):
        return decided.on, 200.0 if slot == 10 else decided.output_kw

    config = site_file(tmp_path, unit={"ramp_up_kw_per_hour": 400}, grid={"export_limit_kw": 0})
    load_kw = [1000] * 10 + [200] + [1000] * 13
    records = recorded_run(config, DEAR_DAY, load_kw=load_kw, foreseen_load_kw=1000, plant=plant)
    records = with_slots(records, [10], units={"a": UnitSlot(1.0, 200.0, 0, 1.0, 200.0)})
    trim = CommandRecord(MIDNIGHT + 10 * HOUR, "a", "setpoint", 200.0, "trim", "", "confirmed", "")
    assert charged(reported(config, [*records, trim])) == {}


@pytest.fixture
def decided(monkeypatch):
    """The forecasts from which the replays' policies decide."""
    forecasts: list[Inputs] = []

    def counting(site, settings):
        policy = make_policy(site, settings)
        decide = policy.decide
        policy.decide = lambda state, forecast: (
            forecasts.append(forecast) or decide(state, forecast)
        )
        return policy

    monkeypatch.setattr(replays, "make_policy", counting)
    return forecasts


def test_a_replay_decides_only_where_it_can_differ(tmp_path, decided):
    config = site_file(tmp_path)
    reported(config, recorded_run(config, DEAR_DAY, hold=held(TRIPPED, 4, 7)))
    # The three held hours, and three until the restarted unit's Δ is back at 0.
    assert len(decided) == 6


def test_a_range_with_a_solver_takes_its_causes_from_the_stored_days(tmp_path, decided):
    config = site_file(tmp_path, policy={"name": "mpc", "lookahead_hours": 6})
    records = recorded_run(config, [0.1] * 30, foreseen_load_kw=800)
    reported(config, records, day=date(2026, 2, 5), save=True)
    decided.clear()
    week = reported(config, [], Period.week(DAY, UTC))
    assert charged(week) == {"forecast_error": 30 * 200 * 0.05}
    assert len(decided) == 6


@settings(max_examples=25)
@given(
    hours=st.lists(
        st.tuples(st.floats(-0.1, 0.3), st.floats(0, 2500), st.floats(0, 2500), st.floats(0.5, 1)),
        min_size=1,
        max_size=10,
    ),
    hold=st.sampled_from(list(HoldKind)),
    since=st.integers(0, 9),
)
def test_the_causes_add_up_to_the_gap_to_the_cent(tmp_path_factory, hours, hold, since):
    unit = {"ramp_up_kw_per_hour": 600, "min_on_hours": 2, "min_off_hours": 2}
    config = site_file(tmp_path_factory.mktemp("site"), ("a", "b"), unit)
    prices, load_kw, foreseen_kw, obeyed = zip(*hours, strict=True)
    records = recorded_run(
        config,
        prices,
        load_kw=load_kw,
        foreseen_load_kw=foreseen_kw,
        hold=lambda slot, name: Hold(hold, "why", 300.0) if name == "a" and slot >= since else None,
        plant=lambda slot, name, decided: (decided.on, decided.output_kw * obeyed[slot]),
    )
    document = reported(config, records)
    actual, perfect = (round(100 * document[f"{name}_cost"]) for name in ("actual", "perfect"))
    assert sum(round(100 * cost) for cost in document["gap_by_cause"].values()) == actual - perfect
    assert sum(round(100 * cost) for cost in document["costs"]["actual"].values()) == actual
