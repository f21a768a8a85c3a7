"""Which column is what."""

import numpy as np
import pytest

from adapters.files.traces import read_trace, write_trace
from adapters.trace import Trace
from config.feeds import PriceConfig
from tests.adapters.files.saved import ZONE, fixes, meter, noted, read, refusal, save, table, utc

USED = [237, 200, 274, 221, 258, 205]
LOW, HIGH = USED[:3] + [0] * 3, [0] * 3 + USED[3:]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Low tariff kWh", LOW),
        ("High price kWh", HIGH),
        ("Tariff", [1, 1, 1, 2, 2, 2]),
        ("Tariff", ["Peak", "Off-peak"] * 3),
        ("Tariff", ["1.8.1", "1.8.2"] * 3),
        ("Price level", [1.0, 2.0, 3.0] * 2),
        ("Price (EUR)", [round(used / 100, 2) for used in USED]),
    ],
)
def test_a_column_that_is_no_price_is_not_taken_for_one(tmp_path, header, cells):
    trace = meter(tmp_path, table(f"Consumption kWh,{header}", USED, cells))
    assert (trace.load_kw.tolist(), trace.price_per_kwh.tolist()) == (USED, [1] * 6)


@pytest.mark.parametrize(("header", "cell"), [("Tariff", 0.25), ("Tariff (ct/kWh)", 25)])
def test_a_tariff_is_a_price_if_its_unit_or_values_say_so(tmp_path, header, cell):
    assert meter(tmp_path, table(f"load_kw,{header}", [5], [cell])).price_per_kwh[0] == 0.25


@pytest.mark.parametrize(
    "names",
    [
        ("Import T1 kWh", "Import T2 kWh"),
        ("Peak usage kWh", "Off-peak kWh"),
        ("Verbrauch HT kWh", "Verbrauch NT kWh"),
        ("1.8.1 kWh", "1.8.2 kWh"),
        ("Day kWh", "Night kWh"),
    ],
)
@pytest.mark.parametrize("idle", [0, ""])
def test_registers_are_added_but_never_one_taken_for_all(tmp_path, names, idle):
    content = table(",".join(names), *([value or idle for value in one] for one in (LOW, HIGH)))
    assert fixes(tmp_path, content) == [f"--column load={name}" for name in names]
    assert meter(tmp_path, content, columns={"load": names}).load_kw.tolist() == USED


def test_a_hole_in_one_of_two_meters_is_a_gap(tmp_path):
    content = table("A kW,B kW", USED, [1, 1, "", 1, 1, 1])
    assert fixes(tmp_path, content, columns={"load": ["2", "3"]}) == ["--gaps fill"]


def test_a_column_cannot_be_two_signals(tmp_path):
    content = table("A kW", USED)
    assert "both load and heat" in refusal(tmp_path, content, columns={"load": "2", "heat": "2"})


@pytest.mark.parametrize(
    ("header", "columns", "supply"),
    [
        ("solar_kw", [[30, 50]], [30, 50]),
        ("PV production (W),Solar irradiance (W/m²)", [[-3e4, -5e4], [300, 500]], [30, 50]),
        ("wind_kw,pv_kw,battery_kw,Battery SoC", [[1, 2], [30, 50], [-10, 5], [40, 50]], [21, 57]),
        ("Battery charge kWh,Battery discharge kWh", [[10, 0], [0, 5]], [-10, 5]),
    ],
)
def test_solar_and_a_battery_are_supply(tmp_path, header, columns, supply):
    trace = meter(tmp_path, table(f"load_kw,{header}", [100, 100], *columns))
    assert (trace.load_kw.tolist(), trace.wind_kw.tolist()) == ([100, 100], supply)


def test_a_signal_can_be_left_out_or_turned_round(tmp_path):
    content = table("load_kw,solar_kw,battery_kw", [100], [30], [10])
    trace = meter(tmp_path, content, columns={"solar": "none"}, units={"battery": "kW charging"})
    assert trace.wind_kw[0] == -10
    assert meter(tmp_path, content, commands_battery=True).wind_kw[0] == 30


def test_what_may_be_a_batterys_level_is_not_taken_for_its_power(tmp_path):
    content = table("load_kw,Battery kWh", [100, 100], [400, 450])
    trace = meter(tmp_path, content)
    assert not trace.wind_kw.any() and noted(trace, "WARNING", "--column battery=")
    assert meter(tmp_path, content, columns={"battery": "3"}).wind_kw.tolist() == [400, 450]


@pytest.mark.parametrize(
    ("names", "supply"),
    [
        ("PV roof kW,PV carport kW", 50),
        ("PV roof kW,PV total kW", 20),
        ("PV output tracker 1 kW,PV output kW", 20),
        ("PV roof kW,PV roof 2 kW", 50),
        ("PV DC kW,PV AC kW", 20),
        ("PV yield kWh,PV power kW", 20),
        ("Solar array+ [kW],Solar array [kW]", 20),
        ("Battery 1 kW,Battery 2 kW", 50),
    ],
)
def test_several_arrays_are_added_and_none_twice(tmp_path, names, supply):
    trace = meter(tmp_path, table(f"load_kw,{names}", [100], [30], [20]))
    assert trace.wind_kw[0] == supply and noted(trace, "WARNING", "--column")


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("Heat sold kWh", "heat_kw"),
        ("Wärmeeinspeisung kW", "heat_kw"),
        ("Hot water heat", "heat_kw"),
        ("Wind Einspeisung kW", "wind_kw"),
        ("spot_price_kwh", "price_per_kwh"),
        ("day_ahead_price_kwh", "price_per_kwh"),
        ("LMP kWh", "price_per_kwh"),
        ("Price zone DK1", "price_per_kwh"),
        ("Price (current)", "price_per_kwh"),
    ],
)
def test_a_second_word_does_not_hide_a_signal(tmp_path, name, signal):
    assert getattr(meter(tmp_path, table(f"load_kw,{name}", [5], [0.25])), signal)[0] == 0.25


@pytest.mark.parametrize(
    ("name", "cells"),
    [("Gas price USD/MMBtu", [3, 4, 5]), ("Feed-in price EUR/MWh", [30, "", 40])],
)
def test_a_faulty_price_that_nobody_asked_for_stops_nothing(tmp_path, name, cells):
    content = table(f"load_kw,{name}", [5, 6, 7], cells)
    trace = meter(tmp_path, content)
    assert (trace.export_price_per_kwh, trace.fuel_price_per_kwh) == (None, None)
    assert trace.load_kw.tolist() == [5, 6, 7] and noted(trace, "WARNING", "left out")
    assert refusal(
        tmp_path, content, columns={"export_price": name}, tariff=PriceConfig(price_per_kwh=1)
    )


@pytest.mark.parametrize(
    ("header", "grid"), [("Import kWh,Export kWh", [[70, 0], [0, 20]]), ("Grid kW", [[70, -20]])]
)
def test_solar_is_not_taken_from_the_grid_meter_a_second_time(tmp_path, header, grid):
    trace = meter(tmp_path, table(f"{header},Solar kWh", *grid, [30, 120]))
    assert (trace.load_kw.tolist(), trace.wind_kw.tolist()) == ([100, 100], [30, 120])


@pytest.mark.parametrize(
    ("unit", "kw"),
    [("MMBtu", 293.071), ("therms", 29.3071), ("MJ", 0.277778), ("kBtu/h", 0.293071)],
)
def test_heat_in_other_units(tmp_path, unit, kw):
    content = table(f"load_kw,Heat ({unit})", [5], [1])
    assert meter(tmp_path, content).heat_kw[0] == pytest.approx(kw, rel=1e-5)


@pytest.mark.parametrize(
    ("header", "cells", "heating_value", "kw"),
    [
        ("Gas m³", [10, 10, 10], 11, 99),
        ("Gas (m3/h)", [10, 10, 10], 11, 99),
        ("Gas meter reading", [5000, 5010, 5020], 11, 99),
        ("Gas (ccf)", [10, 10, 10], 11, 99 * 2.831685),
        ("Gas kWh", [110, 110, 110], None, 99),
    ],
)
def test_gas_becomes_heat(tmp_path, header, cells, heating_value, kw):
    content = table(f"load_kw,{header}", [5] * 3, cells)
    assert noted(meter(tmp_path, content), header, "--boiler-efficiency")
    trace = meter(tmp_path, content, heating_value=heating_value, boiler_efficiency=0.9)
    assert trace.heat_kw[:2] == pytest.approx([kw, kw])


def test_gas_by_volume_needs_both_figures(tmp_path):
    content = table("load_kw,Gas m3", [5], [10])
    expected = ["--heating-value 11", "--boiler-efficiency 0.85"]
    assert fixes(tmp_path, content, columns={"heat": "Gas m3"}) == expected


@pytest.mark.parametrize(
    "heat",
    [
        "Date;Heat (MWh)\n11.01.2026;2,4\n12.01.2026;4,8\n",
        "From;To;Usage kWh\n2025-12-01;2025-12-31;1\n2026-01-01;2026-01-31;148800\n",
        "Month,Heat kWh\n2025-12-01,1\n2026-01-01,148800\n2026-02-01,1\n",
        table("Meter reading kWh", [1000 + 50 * quarter for quarter in range(29)], minutes=15),
    ],
)
def test_heat_comes_from_a_file_of_its_own(tmp_path, heat):
    trace = meter(tmp_path, table("load_kw", USED), heat=save(tmp_path, heat, "heat.csv"))
    assert (trace.load_kw.tolist(), trace.heat_kw.tolist()) == (USED, [200] * 6)


def test_energy_that_is_given_once_a_day_is_the_whole_days(tmp_path):
    heat = ["" if hour % 24 else 4800 for hour in range(72)]
    assert meter(tmp_path, table("load_kw,Heat kWh", [5] * 72, heat)).heat_kw.tolist() == [200] * 72


def test_export_and_fuel_prices_are_written_and_read_back(tmp_path):
    one, sales, fuel = np.ones(2), np.array([-0.01, 0.04]), np.array([0.03, 0.05])
    write_trace(tmp_path / "out.csv", Trace(utc("2026-01-12"), 60, *[one] * 4, (), sales, fuel))
    trace = read_trace(tmp_path / "out.csv", ZONE, 60)
    assert (trace.export_price_per_kwh.tolist(), trace.notes) == ([-0.01, 0.04], ())
    assert trace.fuel_price_per_kwh.tolist() == [0.03, 0.05]


def test_a_written_trace_that_runs_from_a_quarter_past_comes_back_unshifted(tmp_path):
    start = utc("2026-01-12 00:15")
    write_trace(tmp_path / "out.csv", Trace(start, 15, *np.ones((4, 96))))
    assert read_trace(tmp_path / "out.csv", ZONE, 15).start == start


def test_the_price_before_tariffs_is_kept_for_sales(tmp_path):
    prices = save(tmp_path, table("Price EUR/MWh", [100]), "prices.csv")
    tariff = PriceConfig(tax_per_kwh=0.06, vat_percent=25)
    trace = read(tmp_path, table("load_kw", [5]), prices=prices, tariff=tariff)
    assert (trace.price_per_kwh[0], trace.energy_price_per_kwh[0]) == pytest.approx((0.2, 0.1))


@pytest.mark.parametrize("name", ["Consumption", "Verbrauch"])
def test_quarter_hours_of_a_bare_consumption_stay_kw_with_a_warning(tmp_path, name):
    trace = meter(tmp_path, table(name, [200] * 4, minutes=15))
    assert trace.load_kw[0] == 200 and noted(trace, "WARNING", "4 times", "--unit load=kWh")
    assert not noted(meter(tmp_path, table(name, USED)), "WARNING")
    periods = f"{name},Start,End\n200,2026-01-12 00:00,2026-01-12 00:30"
    assert fixes(tmp_path, periods) == ["--unit load=kWh"]


@pytest.mark.parametrize("name", ["Consumo", "Amount Used"])
def test_quarter_hours_that_may_be_energy_need_a_unit(tmp_path, name):
    assert fixes(tmp_path, table(name, USED, minutes=15)) == ["--unit load=kWh"]
    assert meter(tmp_path, table(name, USED)).load_kw.tolist() == USED


@pytest.mark.parametrize(("name", "minutes"), [("Meter {} kW", 1440), ("{}", 60)])
def test_numbered_meters_are_not_the_hours_of_a_day(tmp_path, name, minutes):
    header = ",".join(name.format(number) for number in range(1, 25))
    assert "--column load=" in refusal(tmp_path, table(header, *[USED] * 24, minutes=minutes))


@pytest.mark.parametrize("unit", ["K Wh", "k_wh", "kW h", "kW·h", "kilowatt-hours"])
def test_a_unit_that_is_written_apart(tmp_path, unit):
    assert meter(tmp_path, table(f"Import {unit}", [5] * 4, minutes=15)).load_kw[0] == 20


def test_solar_that_is_empty_each_night_is_not_filled_in(tmp_path):
    solar = [30 if 8 <= hour % 24 < 16 else "" for hour in range(48)]
    trace = meter(tmp_path, table("load_kw,solar_kw", [100] * 48, solar), gaps="fill")
    assert trace.wind_kw.sum() == 2 * 8 * 30 and noted(trace, "each night")
