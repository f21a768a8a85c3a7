"""Sales, peaks, stores and the thermostat. At full output the unit costs 60 an hour."""

import csv
import io
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
from rich.console import Console

from controller.history.records import (
    OUTSIDE_LIMIT,
    SAFE_STATE,
    BatterySlot,
    Event,
    SlotRecord,
    UnitSlot,
)
from controller.history.store import History
from controller.reports.csv import render_csv
from controller.reports.earnings import earnings
from controller.reports.explain import explanation
from controller.reports.explain_text import render_explanation
from controller.reports.html import render_html
from controller.reports.period import Period
from controller.reports.text import days_table, render_text
from controller.scheduling.policy import BatteryState, Hold, HoldKind, Peak, State, UnitState
from controller.site import scheduling_site
from tests.controller.reports.histories import (
    DAY,
    HOUR,
    MIDNIGHT,
    recorded_run,
    reported,
    site_file,
    with_slots,
)

RUNNING = State((UnitState(True, 1000.0, 5, 0.0, True),))
CHARGE = {"demand_charges": [{"price_per_kw": 4, "period": "month"}]}
CHP = {"heat_ratio": 1, "min_kw": 500}
TANK = {"boiler_cost_per_kwh": 0.04, "store": {"capacity_kwh": 2000}}
BATTERY = {
    "name": "cell",
    "capacity_kwh": 1000,
    "charge_kw": 500,
    "discharge_kw": 500,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "wear_per_kwh": 0.01,
}
LAST_DAYS = [date(2026, 2, day) for day in (25, 26, 27, 28)]
LATE = datetime(2026, 2, 25, tzinfo=UTC)


def metered(config, output_kw, *, load_kw=1000, heat_kw=0, price=0.1, start=MIDNIGHT, **more):
    """Slots with no decisions, of a unit that never starts."""
    records = []
    columns = np.broadcast_arrays(output_kw, load_kw, heat_kw, price)
    for hour, (kw, load, heat, paid) in enumerate(np.array(columns, dtype=float).T.tolist()):
        units = {"a": UnitSlot(float(kw > 0), kw, 0)}
        values = {key: by_slot[hour] for key, by_slot in more.items()}
        at, site = start + hour * HOUR, scheduling_site(config)
        records.append(SlotRecord(at, site, "measured", load, 0, heat, paid, units=units, **values))
    return records


def opening(config, state, start=MIDNIGHT):
    """A decision that only records the state."""
    made = recorded_run(config, [0.1], start=start, state=state)[0]
    return [replace(made, forecast=None)]


def printed(renderable):
    Console(file=(text := io.StringIO()), width=200).print(renderable)
    return " ".join(text.getvalue().split())


def test_sold_power_earns_its_own_price(tmp_path):
    config = site_file(tmp_path)
    records = metered(config, [1000] * 2, load_kw=400, export_price_per_kwh=[0.08, -0.01])
    document = reported(config, records)
    assert document["costs"]["actual"]["sales"] == -600 * 0.08 + 600 * 0.01
    assert document["actual_cost"] == 120 - 42
    assert document["series"]["export_kw"] == [600, 600]
    # In the second hour PD makes only the 400 kW that the site uses.
    assert document["perfect_cost"] == (60 - 48) + (10 + 20)


@pytest.fixture
def late_february(tmp_path):
    """Installed on the 25th. The import is 500 kW, but for one hour of 600 kW on the 27th."""
    config = site_file(tmp_path, grid=CHARGE)
    load_kw = np.full(96, 1500)
    load_kw[60] = 1600
    records = metered(config, [1000] * 96, load_kw=load_kw, start=LATE)
    return config, [reported(config, records, day=day, save=True) for day in LAST_DAYS]


def test_a_day_bears_its_share_of_the_peak_and_the_days_add_up_to_the_bill(late_february):
    config, days = late_february
    assert [day["costs"]["actual"]["demand"] for day in days] == [500, 500, 800, 600]
    month = reported(config, [], Period.month(DAY, UTC))
    assert month["costs"]["actual"]["demand"] == 4 * 600
    for key in ("actual_cost", "baseline_cost", "heat_led_cost"):
        assert days[-1]["month_to_date"][key] == pytest.approx(month[key], abs=0.02)
    assert [day["gap"] for day in days] == [0, 0, 0, 0]


def test_the_baseline_has_its_own_peak_and_pays_for_it_once(late_february):
    _, days = late_february
    assert [day["costs"]["baseline"]["demand"] for day in days] == [1500, 1500, 1800, 1600]
    (charge,) = days[-1]["demand_charges"]
    assert (charge["period"], charge["charge"]) == ("2026-02", 2400)
    assert (charge["peak_kw"], charge["baseline_peak_kw"]) == (600, 1600)


def test_a_new_month_begins_with_no_peak(late_february):
    config, _ = late_february
    records = metered(config, [1000] * 24, load_kw=1310, start=LATE + 96 * HOUR)
    assert reported(config, records, day=date(2026, 3, 1))["costs"]["actual"]["demand"] == 40


def test_a_week_bears_its_days_shares_of_two_months_and_a_range_each_rise_in_full(late_february):
    config, _ = late_february
    records = metered(config, [1000] * 24, load_kw=1310, start=LATE + 96 * HOUR)
    week = reported(config, records, Period.week(LAST_DAYS[0], UTC))
    assert week["costs"]["actual"]["demand"] == 2400 + 40
    span = reported(config, [], Period("range", LATE, LATE + 120 * HOUR))
    assert span["costs"]["actual"]["demand"] == 2400 + 4 * 310
    assert [each["peak_kw"] for each in span["demand_charges"]] == [600, 310]


def test_a_planned_peak_is_held_against_the_month_and_not_the_day(tmp_path):
    config = site_file(tmp_path, unit={"start_cost": 0}, grid=CHARGE)
    records = metered(config, [0] * 96, price=0.05, start=LATE)
    for slot in list(records):
        made = recorded_run(config, [0.05], start=slot.start)[0]
        records.append(replace(made, decision=replace(made.decision, peak_kw=1000.0)))
    assert reported(config, records, day=LAST_DAYS[0])["gap"] == 0
    # Running throughout costs 10 an hour more, and saves the whole charge.
    assert reported(config, [], Period.month(DAY, UTC))["gap"] == 4000 - 96 * 10


def test_a_yearly_charge_on_winter_mornings_is_shared_from_its_first_slot(tmp_path):
    charge = {"price_per_kw": 62, "period": "year", "months": [12], "hours": "00:00-12:00"}
    config = site_file(tmp_path, grid={"demand_charges": [charge]})
    load_kw = np.tile([1100] * 12 + [1900] * 12, 3)
    records = metered(
        config, [1000] * 72, load_kw=load_kw, start=datetime(2026, 11, 30, tzinfo=UTC)
    )
    days = (date(2026, 11, 30), date(2026, 12, 1), date(2026, 12, 2))
    demand = [reported(config, records, day=day)["costs"]["actual"]["demand"] for day in days]
    assert demand == [0, 200, 200]


def test_a_peak_that_was_billed_before_the_installation_is_not_charged(tmp_path):
    config = site_file(tmp_path, grid=CHARGE)
    records = opening(config, replace(RUNNING, peaks=(Peak(700, 202602),)), LATE)
    records += metered(config, [1000] * 24, load_kw=1500, start=LATE)
    costs = reported(config, records, day=LAST_DAYS[0])["costs"]
    assert (costs["actual"]["demand"], costs["baseline"]["demand"]) == (0, 800)


def test_a_peak_that_is_given_days_after_the_installation_is_not_charged_either(tmp_path):
    given = CHARGE["demand_charges"][0] | {"peak_kw": 700, "peak_date": LAST_DAYS[1]}
    config = site_file(tmp_path, grid={"demand_charges": [given]})
    records = opening(config, replace(RUNNING, peaks=(Peak(0, 202602),)), LATE)
    records += metered(config, [1000] * 48, load_kw=[1500] * 24 + [1700] * 24, start=LATE)
    costs = reported(config, records, day=LAST_DAYS[1])["costs"]
    # The baseline owes half of 1000 kW by now, and bore a quarter of 800 kW yesterday.
    assert (costs["actual"]["demand"], costs["baseline"]["demand"]) == (0, 2000 - 800)


def test_a_peak_set_by_a_stop_is_in_the_days_gap_by_its_share(tmp_path):
    config = site_file(tmp_path, unit={"start_cost": 0}, grid=CHARGE)
    records = metered(config, [1000] * 23 + [0], load_kw=1500, start=LATE)
    document = reported(config, records, day=LAST_DAYS[0])
    assert document["gap"] == 40 + 1000 * 4 / 4
    assert [hour["text"] for hour in document["costliest_hours"]] == [
        "The import reached 1,500 kW from 23:00 to 24:00; PD keeps it to 500 kW; 1,000 EUR",
        "a stopped at 23:00; PD keeps it on until 24:00; 40.00 EUR",
    ]
    assert sum(document["gap_by_cause"].values()) == pytest.approx(document["gap"])


def test_a_metered_peak_above_the_slots_is_told_with_its_cost(tmp_path):
    config = site_file(tmp_path, grid=CHARGE)
    document = reported(config, metered(config, [1000] * 2, load_kw=1500, peak_kw=[520, 650]))
    assert document["demand_charges"][0]["metered_peak_kw"] == 650
    assert "will be 600 EUR more" in " ".join(document["notes"])


def test_heat_left_in_the_store_is_no_loss_and_heat_taken_from_it_no_gain(tmp_path):
    config = site_file(tmp_path, unit=CHP, heat=TANK)
    records = opening(config, RUNNING, MIDNIGHT - 2 * HOUR)
    records += metered(
        config, [1000, 1000, 0, 0], heat_kw=500, price=[0.1, 0.1, 0, 0], start=MIDNIGHT - 2 * HOUR
    )
    filling, emptying = (reported(config, records, day=date(2026, 2, day)) for day in (4, 5))
    # The plant's 1000 kWh would cost the boiler 40.
    assert (filling["actual_cost"], filling["baseline_cost"]) == (120, 200 + 40 + 40)
    assert (emptying["actual_cost"], emptying["baseline_cost"]) == (0, 40 - 40)
    assert (filling["gap"], emptying["gap"]) == (0, 0)
    assert [filling["stores"][0][key] for key in ("start_kwh", "end_kwh")] == [0, 1000]


def test_sensors_that_disagree_with_the_heat_balance_are_shown_and_told(tmp_path):
    config = site_file(tmp_path, unit=CHP, heat=TANK | {"dump": False})
    records = opening(config, RUNNING) + metered(config, [1000] * 3, store_kwh=[100, 200, 300])
    document = reported(config, records)
    assert document["series"]["store_kwh"] == [100, 200, 300]
    assert "Check the heat meter" in " ".join(document["notes"])
    assert document["breaches_kwh"]["actual"]["dumped_heat"] == 0


def test_pd_may_not_win_by_emptying_the_battery(tmp_path):
    config = site_file(tmp_path, unit={"start_cost": 1000}, batteries=[BATTERY])
    full = State((UnitState(),), batteries=(BatteryState(1000),))
    idle = [{"cell": BatterySlot(0, 1000)}] * 2
    document = reported(config, opening(config, full) + metered(config, [0, 0], batteries=idle))
    assert (document["actual_cost"], document["gap"], document["saving"]) == (200, 0, 0)


def test_a_battery_pays_its_wear_and_what_it_used_up_is_no_saving(tmp_path):
    config = site_file(tmp_path, unit={"start_cost": 1000}, batteries=[BATTERY])
    full = State((UnitState(),), batteries=(BatteryState(1000),))
    used = [{"cell": BatterySlot(500, level)} for level in (500, 0)]
    document = reported(config, opening(config, full) + metered(config, [0, 0], batteries=used))
    assert (document["costs"]["actual"]["wear"], document["actual_cost"]) == (10, 110)
    assert document["saving"] == 0


def test_a_battery_that_missed_a_dear_hour_is_named(tmp_path):
    config = site_file(tmp_path, unit={"start_cost": 1000}, batteries=[BATTERY])
    full = State((UnitState(),), batteries=(BatteryState(1000),))
    idle = [{"cell": BatterySlot(0, 1000)}] * 2
    records = opening(config, full) + metered(config, [0, 0], price=[0.3, 0.1], batteries=idle)
    document = reported(config, records)
    assert document["gap"] == pytest.approx(500 * (0.3 - 0.1 - 0.01))
    first = "cell gave 500 kW less than in PD from 00:00 to 01:00; 50.00 EUR"
    assert document["costliest_hours"][0]["text"] == first


def test_the_gain_is_over_a_thermostat_that_runs_on_through_midnight(tmp_path):
    config = site_file(tmp_path, unit=CHP, heat={"boiler_cost_per_kwh": 0.02})
    records = recorded_run(config, [0.01] * 48, heat_kw=1000)
    first, second = (reported(config, records, day=date(2026, 2, day)) for day in (5, 6))
    assert (first["heat_led_cost"], second["heat_led_cost"]) == (100 + 24 * 60, 24 * 60)
    assert (second["actual_cost"], second["gain"], second["saving"]) == (720, 720, 0)
    assert second["summary"].startswith("The plant gained 720 EUR against heat-led")


@pytest.mark.parametrize(
    ("hold", "limit_kw", "extra"),
    [
        (Hold(HoldKind.RETIRE, "maintenance"), None, 2 * 60 + 100),
        (Hold(HoldKind.RETIRE, SAFE_STATE), None, 0),
        (None, 600.0, 2 * 400 * 0.07),
        (None, 400.0, 2 * 60 + 100),
    ],
)
def test_the_thermostat_shares_the_troubles_that_are_not_ours(tmp_path, hold, limit_kw, extra):
    config = site_file(tmp_path, unit=CHP, heat={"boiler_cost_per_kwh": 0.02})
    records = metered(config, [1000] * 6, heat_kw=1000)
    held = {"a": UnitSlot(0.0, 0.0, 0, hold=hold)}
    document = reported(config, with_slots(records, [2, 3], units=held, output_limit_kw=limit_kw))
    assert document["heat_led_cost"] == 6 * 60 + extra


@pytest.mark.parametrize(
    ("limit_kw", "min_off_hours", "extra"),
    [(600.0, 1, 0.5 * 400 * 0.07), (0.0, 0, 0.5 * 1000 * 0.07), (0.0, 1, 250 * 0.07 + 60 + 100)],
)
def test_the_thermostat_bears_a_limit_only_while_it_holds(tmp_path, limit_kw, min_off_hours, extra):
    """From 02:45 to 03:15."""
    unit = CHP | {"min_off_hours": min_off_hours}
    config = site_file(tmp_path, unit=unit, heat={"boiler_cost_per_kwh": 0.02})
    records = recorded_run(config, [0.1] * 6, heat_kw=1000, state=RUNNING)
    before, during = records[4], records[6]
    records[6] = replace(during, output_limit_kw=limit_kw)
    records += [replace(before, at=before.at + 0.75 * HOUR, output_limit_kw=limit_kw)]
    records += [replace(during, at=during.at + 0.25 * HOUR)]
    document = reported(config, with_slots(records, [2, 3], output_limit_kw=limit_kw))
    assert document["outside_limit"]["hours"] == 0.5
    assert document["heat_led_cost"] == pytest.approx(6 * 60 + extra)


def test_an_outside_limit_is_a_cause_of_its_own(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, [0.1] * 6, state=RUNNING)
    capped = {"a": UnitSlot(1.0, 600.0, 0, 1.0, 600.0, 0)}
    document = reported(config, with_slots(records, [2, 3], units=capped, output_limit_kw=600.0))
    assert document["outside_limit"] == {"hours": 2, "lowest_kw": 600, "cost": 2 * 400 * 0.05}
    causes = {cause: cost for cause, cost in document["gap_by_cause"].items() if cost}
    assert causes == {"outside_limit": 40}
    assert "outside limit" in document["summary"]


def test_a_stop_for_an_outside_limit_is_charged_to_it_with_the_restart(tmp_path):
    config = site_file(tmp_path)
    out = Hold(HoldKind.OUT, OUTSIDE_LIMIT)
    records = recorded_run(
        config, [0.1] * 12, state=RUNNING, hold=lambda slot, _: out if slot in (2, 3) else None
    )
    causes = reported(config, with_slots(records, [2, 3], output_limit_kw=0.0))["gap_by_cause"]
    assert {cause: cost for cause, cost in causes.items() if cost} == {"outside_limit": 80 + 100}


def test_fuel_and_co2_follow_from_the_data_sheet(tmp_path):
    config = site_file(
        tmp_path,
        unit={"cost_per_kwh": 0, "electrical_efficiency": 0.4, "thermal_efficiency": 0.4},
        heat={"boiler_efficiency": 0.8},
        fuel={"price_per_kwh": 0.03, "heating_value": "higher", "co2_kg_per_kwh": 0.2},
    )
    fuel = reported(config, metered(config, [1000, 0], heat_kw=1000))["fuel"]
    assert (fuel["units_kwh"], fuel["boiler_kwh"], fuel["co2_kg"]) == (2500, 1250, 750)


def test_hours_and_starts_since_the_last_service_reach_back_before_the_period(tmp_path):
    config = site_file(tmp_path)
    service = Event(MIDNIGHT - 5 * HOUR, "service", "unit:a", "a was serviced")
    records = recorded_run(config, [0.1] * 48, start=MIDNIGHT - 10 * HOUR)
    document = reported(config, [*records, service])
    since = {"serviced_at": "2026-02-04T19:00:00+00:00", "hours": 29, "starts": 0}
    assert document["units"][0]["since_service"] == since
    assert "a 2026-02-04 29 0" in printed(render_text(document))


def test_in_shadow_the_controller_has_its_own_peak_and_leads_every_rendering(tmp_path):
    config = site_file(tmp_path, grid=CHARGE)
    records = recorded_run(
        config, [0.1] * 48, load_kw=1500, start=LATE, shadow=True, plant=lambda *_: (False, 0.0)
    )
    days = [reported(config, records, day=day, save=True) for day in LAST_DAYS[:2]]
    saved = [24 * 40 + 1000 - 100, 24 * 40 + 1000]
    assert [day["headline"]["amount"] for day in days] == saved
    assert [day["gap_by_cause"]["not_following_commands"] for day in days] == saved
    assert days[0]["headline"]["gap"] == 0
    with History(config.storage.state_dir, read_only=True) as history:
        found = earnings(history, date(2026, 3, 1))
    assert [found[span]["amount"] for span in ("day", "month", "year")] == [1960, 3820, 3820]
    assert [day["amount"] for day in found["days"]] == saved
    for shown in (printed(render_text(days[1])), render_html(days[1])):
        assert "would have saved 1,960 EUR" in shown
        assert "3,820 EUR" in shown
        assert "not following" not in shown
        assert "Saving against the baseline" not in shown
    assert "Total 48 3,820.00" in printed(days_table(days))


def test_days_in_shadow_are_not_added_to_days_in_control(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, [0.1] * 24, shadow=True, plant=lambda *_: (False, 0.0))
    reported(config, records, save=True)
    records = recorded_run(config, [0.1] * 24, start=MIDNIGHT + 24 * HOUR)
    month = reported(config, records, day=date(2026, 2, 6))["earnings"]["month"]
    assert (month["mode"], month["days"], month["amount"]) == ("control", 1, 860)


@pytest.mark.parametrize("policy", ["chase", "guarded"])
def test_a_plant_with_every_part_is_in_every_rendering(tmp_path, policy):
    config = site_file(
        tmp_path,
        unit=CHP,
        heat=TANK,
        grid=CHARGE | {"export": {"market_share": 0.5}},
        batteries=[BATTERY],
        heaters=[{"name": "rod", "capacity_kw": 300, "cop": 1}],
        policy={"name": policy, "lookahead_hours": 6},
    )
    prices = [0.001] * 3 + [0.3] * 5
    records = recorded_run(config, prices, load_kw=800, heat_kw=700, foreseen_load_kw=900)
    document = reported(config, records)
    assert sum(document["gap_by_cause"].values()) == pytest.approx(document["gap"])
    assert document["gap_by_cause"]["not_following_commands"] == 0
    assert document["costs"]["actual"]["sales"] < 0

    rows = list(csv.DictReader(io.StringIO(render_csv(document))))
    for kind in ("sales", "demand", "wear"):
        total = sum(float(row[f"{kind}_cost"]) for row in rows)
        assert total == pytest.approx(document["costs"]["actual"][kind], abs=0.02)
    for name in ("actual", "perfect", "baseline", "heat_led"):
        total = sum(float(row[f"{name}_cost"]) for row in rows)
        assert total == pytest.approx(document[f"{name}_cost"], abs=0.02)
    assert {"store_kwh", "cell_kw", "cell_kwh", "rod_kw", "peak_kw"} <= rows[0].keys()

    for shown in (printed(render_text(document)), render_html(document)):
        for words in ("Sales", "Demand charge", "Battery wear", "Heat store", "cell", "Heat-led"):
            assert words in shown
    with History(config.storage.state_dir, read_only=True) as history:
        slot = explanation(config, history, MIDNIGHT + 4 * HOUR)
    assert slot["costs"]["sales"] == pytest.approx(document["series"]["sales_cost"][4], abs=0.01)
    shown = printed(render_explanation(slot))
    assert all(words in shown for words in ("Export price", "Heat store", "cell", "Peak so far"))
