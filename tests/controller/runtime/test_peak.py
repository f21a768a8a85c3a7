"""The period's peak, and peaks that come of timing within a slot."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from controller.history.store import History
from tests.controller.runtime.test_whole_plant import (
    BATTERY,
    DEAR,
    END_OF_MONTH,
    HEATER,
    QUICK,
    charge,
    with_a_peak,
)

SMALL = BATTERY | {"capacity_kwh": 100, "initial_kwh": 100}


def with_only_a_small_battery(story, **options):
    """The plan keeps it full for the dear hours to come, and the engine cannot help."""
    ahead = {"price": [0.2, 0.2, 0.9], "policy": {"lookahead_hours": 5}}
    engine = {"cost_per_kwh": 5, "start_cost": 1e5}
    site = with_a_peak(story, engine, parts={"batteries": [SMALL]}, **ahead | options)
    site.operator("override", "chp", "off")
    site.run_to(14.5)
    return site


def test_a_battery_too_low_for_a_lasting_step_is_spread_over_the_rest_of_the_slot(story):
    site = with_only_a_small_battery(story)
    site.fault("load_step", share=0.4)
    site.run_to(60)
    # Of 1120 kW, it takes 220 for the first five minutes, and its other 82 kWh over 40 minutes.
    assert site.plant.bill().peak_kw == pytest.approx(1120 - 82 * 60 / 40, abs=10)
    assert site.plant.unit("battery").level_kwh < 15


def test_a_low_battery_still_meets_a_spike_in_full(story):
    site = with_only_a_small_battery(story)
    site.fault("load_step", minutes=4, share=0.6)
    site.run_to(19)
    assert site.plant.unit("battery").level_kwh > 70
    site.run_to(45)
    assert site.plant.bill().peak_kw <= 900


def test_a_low_battery_is_not_spared_at_the_cost_of_the_import_limit(story):
    site = with_only_a_small_battery(story, grid=charge(900) | {"import_limit_kw": 950})
    site.fault("load_step", minutes=15, share=0.4)
    site.run_to(28)
    assert site.plant.signals()["grid"] <= 950


def changing_places(story, **grid):
    """The cheap unit comes back from maintenance at minute 75, when 800 kW are being made."""
    cheap, dear = {"name": "cheap"}, {"cost_per_kwh": 0.15, "start_cost": 1}
    site = story(cheap, dear, load=[400, 800], grid=charge(70) | grid, control=QUICK)
    site.operator("override", "cheap", "maintenance")
    site.run_to(74.5)
    site.operator("override", "cheap", "auto")
    site.run_to(91)
    return site


def test_a_unit_that_makes_way_runs_on_until_its_replacement_is_on_load(story):
    site = changing_places(story)
    # The replacement takes 90 s to start and 144 s to load. A stop at once would leave a gap of
    # 800 kW for 90 s, which is 80 kW over the interval.
    assert site.switches("cheap") == [(75, "start")]
    assert site.switches()[1:] in ([(78, "stop")], [(79, "stop")])
    assert site.plant.bill().peak_kw <= 70


def test_no_unit_waits_where_the_export_limit_has_no_room_for_both(story):
    site = changing_places(story, export_limit_kw=0)
    assert site.switches()[1:] == [(75, "stop")]
    assert (site.switches("cheap"), site.plant.unit("cheap").state) == ([(75, "start")], "running")


def test_a_heater_waits_for_the_engine_that_is_to_feed_it(story):
    parts = {"heaters": [HEATER | {"capacity_kw": 1200}], "heat": {"boiler_cost_per_kwh": 0.3}}
    site = with_a_peak(story, {"start_cost": 1}, demand=[1200], parts=parts, grid=charge(650))
    site.run_to(16)
    # Its 600 kW and the 144 kW of the engine's lag would pass the 650 kW that are paid for.
    assert site.switches("boiler") == [(4, "start")]
    assert site.plant.bill().peak_kw <= 650


def monthly(**keys):
    return {"demand_charges": [{"price_per_kw": 10, "period": "month"} | keys]}


def give_peak(site, peak_kw):
    given = {"peak_kw": peak_kw, "peak_date": site.start.date()}
    site.reload(lambda tables: tables["grid"]["demand_charges"][0].update(given))


def test_a_given_peak_replaces_one_that_was_measured_wrongly(story):
    site = story(DEAR, load=[2400, 800, 950], grid=monthly())
    site.run_to(62)
    assert site.status.peak.billed_kw == pytest.approx(2400)
    give_peak(site, 900)
    site.run_to(64)
    assert site.status.peak.billed_kw == 900
    site.run_to(136)
    site.down_until(138)
    site.run_to(140)
    assert site.status.peak.billed_kw == pytest.approx(950)


def test_a_shadow_run_takes_up_a_peak_that_is_given_later(story):
    site = story(DEAR, grid=monthly(), shadow=True)
    site.run_to(10)
    give_peak(site, 900)
    site.run_to(60)
    assert site.stored("decisions")[-1].state.peaks[0].kw == 900


def test_an_interval_before_a_charges_hours_sets_no_peak_though_its_slot_counts(story):
    site = story(DEAR, grid=monthly(hours="10:30-20:00"))
    site.fault("load_step", minutes=20, share=0.5)
    site.run_to(62)
    assert site.status.peak.billed_kw == pytest.approx(800)
    assert site.plant.bill().demand_charges == pytest.approx(8000)


def test_a_years_peak_is_recalled_from_before_the_forecasts_memory(story):
    site = story(DEAR, grid=monthly(period="year"), start=datetime(2026, 9, 1, tzinfo=UTC))
    site.run_to(60)
    (slot,) = site.stored("slots")
    site.kill()
    with History(site.folder) as history:
        for year, peak_kw in ((2025, 1900.0), (2026, 1500.0)):
            at = datetime(year, 1, 20, tzinfo=UTC)
            history.add([replace(slot, start=at, peak_kw=peak_kw)])
    (site.folder / "state.json").unlink()
    site.down_until(62)
    site.run_to(64)
    assert site.status.peak.billed_kw == 1500


def test_the_peak_outlasts_a_clock_that_strayed_into_the_next_month(story):
    site = story(DEAR, load=[1200, 800], grid=monthly(), start=END_OF_MONTH - timedelta(hours=3))
    site.run_to(70)
    site.fault("clock_jump", minutes=39, by=timedelta(hours=8))
    site.run_to(112)
    site.operator("clear", "--clock")
    site.run_to(116)
    assert site.status.peak.billed_kw == pytest.approx(1200)
