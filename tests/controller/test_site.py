"""From the site file's whole plant to the scheduler's terms."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from adapters.trace import Trace
from config.errors import InputError
from config.loader import parse_site
from controller.site import scheduling_site, site_inputs, trace_inputs

HEAD = '[site]\ntimezone = "Europe/Copenhagen"\n'
FUEL = '[fuel]\nprice_per_kwh = 0.045\nheating_value = "lower"\n'
HEAT = "[heat]\nboiler_efficiency = 0.9\n"
PLAIN = '[[generators]]\nname = "a"\ncapacity_kw = 100\ncost_per_kwh = 0.1\n'
SHEET = """
[[generators]]
name = "a"
capacity_kw = 2000
min_kw = 1000
electrical_efficiency = 0.42
electrical_efficiency_at_min = 0.39
thermal_efficiency = 0.46
thermal_efficiency_at_min = 0.49
maintenance_per_kwh = 0.008
"""
BATTERY = '[[batteries]]\nname = "b"\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n'
HEATER = '[heat]\nboiler_cost_per_kwh = 0.05\n[[heaters]]\nname = "h"\ncapacity_kw = 9\n'
CHARGE = '[[grid.demand_charges]]\nprice_per_kw = 9\nperiod = "month"\n'


def config_of(*tables):
    return parse_site(tomllib.loads(HEAD + "".join(tables)), Path("site.toml"))


def inputs_from(config, start, slots=3, **prices):
    load_kw, wind_kw, heat_kw, price = np.array([[100.0], [130.0], [0.0], [0.2]]).repeat(slots, 1)
    return site_inputs(config, start, load_kw, wind_kw, heat_kw, price, **prices)


def test_a_data_sheet_gives_two_straight_lines():
    site = scheduling_site(config_of(FUEL, HEAT, SHEET))
    (unit,) = site.units
    found = unit.cost_per_kwh, unit.running_cost_per_hour, unit.heat_ratio, unit.heat_offset_kw
    assert found == pytest.approx((0.106901, 16.4835, 0.934066, 322.344), rel=3e-6)
    assert site.boiler_cost_per_kwh == pytest.approx(0.05)


def test_a_price_on_the_higher_heating_value_and_carbon_make_fuel_dearer():
    fuel = FUEL.replace("lower", "higher") + "carbon_price_per_tonne = 100\nco2_kg_per_kwh = 0.2\n"
    site = scheduling_site(config_of(fuel, HEAT, SHEET))
    assert site.boiler_cost_per_kwh == pytest.approx((0.045 * 1.11 + 0.02) / 0.9)


def test_fuel_changes_by_date_and_a_measured_price_outranks_the_file():
    change = "[[cost_changes]]\nfrom_date = 2026-02-01\nfuel_price_per_kwh = 0.09\n"
    config, start = config_of(FUEL, HEAT, SHEET, change), datetime(2026, 1, 31, 22, tzinfo=UTC)
    inputs = inputs_from(config, start, fuel_price_per_kwh=np.array([np.nan, np.nan, 0.018]))
    assert inputs.boiler_cost_per_kwh == pytest.approx([0.05, 0.1, 0.02])
    assert inputs.running_cost_per_hour.ravel() == pytest.approx(
        16.4835 * np.array([1, 2, 0.4]), rel=1e-5
    )


def test_a_later_fuel_price_takes_back_a_cost_that_was_stated_by_date():
    changes = (
        "[[cost_changes]]\nfrom_date = 2026-01-01\ncost_per_kwh = 0.5\nboiler_cost_per_kwh = 0.5\n"
        "[[cost_changes]]\nfrom_date = 2026-02-01\nfuel_price_per_kwh = 0.045\n"
    )
    config = config_of(FUEL, HEAT, SHEET, changes)
    sites = [scheduling_site(config, datetime(2026, month, 9, tzinfo=UTC)) for month in (1, 2)]
    assert [site.units[0].cost_per_kwh for site in sites] == pytest.approx(
        [0.5, 0.106901], rel=1e-5
    )
    assert [site.boiler_cost_per_kwh for site in sites] == pytest.approx([0.5, 0.05])


def test_a_store_is_sized_from_its_volume():
    config = config_of("[heat.store]\nvolume_m3 = 100\nhot_c = 90\ncold_c = 50\n", PLAIN)
    assert scheduling_site(config).store.capacity_kwh == pytest.approx(4532)


def test_surplus_wind_is_sold_only_where_there_is_an_export_price():
    start = datetime(2026, 1, 1, tzinfo=UTC)
    unpaid = inputs_from(config_of(PLAIN), start, 1)
    assert (unpaid.net_kw[0], unpaid.spare_kw[0], unpaid.export_price_per_kwh) == (0, 30, None)
    config = config_of("[grid.export]\nprice_per_kwh = -0.01\nmarket_share = 0.5\n", PLAIN)
    sold = inputs_from(config, start, 1, energy_price_per_kwh=np.array([0.08]))
    assert (sold.net_kw[0], sold.export_price_per_kwh[0]) == pytest.approx((-30, 0.03))


def test_periods_days_and_windows_follow_site_time():
    config = config_of(CHARGE, 'hours = "22:30-01:00"\nweekdays = ["sun"]\n', PLAIN)
    inputs = inputs_from(config, datetime(2026, 5, 31, 19, tzinfo=UTC), 4)
    assert inputs.minute.tolist() == [1260, 1320, 1380, 0]
    assert inputs.charged.ravel().tolist() == [False, True, True, False]
    assert inputs.period.ravel().tolist() == [202605] * 3 + [202606]
    assert np.diff(inputs.day).tolist() == [0, 0, 1]


def test_a_window_of_a_trace_keeps_its_optional_columns():
    rows = np.arange(4.0)
    trace = Trace(datetime(2026, 1, 1, tzinfo=UTC), 30, *[rows] * 4, export_price_per_kwh=-rows)
    assert trace.window(1, 3).start == datetime(2026, 1, 1, 0, 30, tzinfo=UTC)
    assert trace_inputs(config_of(PLAIN), trace, 1, 3).export_price_per_kwh.tolist() == [-1, -2]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (HEAT + SHEET, r"the table \[fuel\] is required"),
        (FUEL + SHEET, "heat.boiler_cost_per_kwh: is required"),
        ("[fuel]\nprice_per_kwh = 1\n" + PLAIN, "fuel.heating_value: is required"),
        (FUEL + HEAT + SHEET + "cost_per_kwh = 1", "cost_per_kwh follows from electrical_eff"),
        (FUEL + HEAT + SHEET + "heat_ratio = 1", "heat_ratio follows from thermal_efficiency"),
        (FUEL + HEAT + SHEET.replace("= 0.42", "= 42"), "less than or equal to 1"),
        (FUEL + HEAT + SHEET.replace("min_kw = 1000", ""), "_at_min needs min_kw"),
        (FUEL + HEAT + SHEET.replace("0.39", "0.1"), "more fuel or heat at min_kw"),
        (FUEL + HEAT + "boiler_cost_per_kwh = 1\n" + PLAIN, "give only one"),
        (PLAIN + HEATER, "its heat is free"),
        (PLAIN + HEATER.replace('"h"', '"a"') + "cop = 3", "names must be unique"),
        (PLAIN + BATTERY + "initial_kwh = 11", "initial_kwh 11 is above capacity_kwh 10"),
        (PLAIN + "[heat.store]\nvolume_m3 = 5", "volume_m3 with hot_c and cold_c"),
        (PLAIN + "[heat.store]\nvolume_m3 = 5\nhot_c = 5\ncold_c = 9", "is not above cold_c"),
        (PLAIN + CHARGE + "peak_kw = 5", "both peak_kw and peak_date"),
    ],
)
def test_a_fault_in_the_plant_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        config_of(tables)
