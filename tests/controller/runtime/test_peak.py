"""Peaks that come of timing within a slot, judged by the simulated plant's own bill."""

import pytest

from tests.controller.runtime.test_whole_plant import (
    BATTERY,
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
