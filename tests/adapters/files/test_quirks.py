"""The quirks of real exports, on made-up values."""

from datetime import timedelta
from itertools import accumulate

import pytest

from tests.adapters.files.saved import fixes, meter, noted, refusal, save, table, utc

USED = [237, 200, 274, 221, 258, 205] * 8
SUN = ([0] * 7 + [5, 20, 40, 60, 70, 60, 40, 20, 5] + [0] * 8) * 2


def counted(rises, first=5000):
    return [round(reading, 3) for reading in accumulate(rises, initial=first)]


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("kWh,Peak Demand (kW)", 999),
        ("Net Consumption (kWh),Demand (kW)", "N/A"),
        ("Consumption [kWh],Consumed directly [kWh]", 9),
        ("Site kW,Grid frequency", 50),
        ("load_kw,Steam (bar)", 8),
        ("load_kw,Heating degree days", 8),
        ("load_kw,PV current", 8),
        ("load_kw,Battery", ""),
        ("load_kw,battery_pct", 80),
        ("load_kw,solar_elevation", 30),
        ("Site load kW,Home kW", 9),
        ("Power kW,Used", 1),
        ("AI kWh,AE kWh", 9),
        ("Gesamtverbrauch kW,Direktverbrauch kW", 9),
        ("Power kW,Cumulative kWh", 9000),
        ("Water works load,Note", ""),
        ("Meter 3 (ID 55) kW,Note", ""),
        ("Received kW,Note", ""),
    ],
)
def test_a_column_beside_the_load_changes_nothing(tmp_path, header, other):
    trace = meter(tmp_path, table(header, USED, [other] * 48))
    assert (trace.load_kw.tolist(), trace.wind_kw.any(), trace.heat_kw.any()) == (USED, 0, 0)


def test_hot_water_in_kw_is_heat(tmp_path):
    assert meter(tmp_path, table("load_kw,Hot water heat kW", [5], [7])).heat_kw[0] == 7


def test_only_the_gas_goes_through_the_boiler(tmp_path):
    content = table("load_kw,heat_kw,Gas kWh", [5], [100], [100])
    trace = meter(tmp_path, content, columns={"heat": "3", "gas": "4"}, boiler_efficiency=0.8)
    assert trace.heat_kw[0] == 180


def test_a_gas_export_is_no_load(tmp_path):
    assert "--heat" in refusal(tmp_path, table("Usage (therms)", USED))


@pytest.mark.parametrize(
    ("made", "supply"),
    [(SUN, SUN), ([50] * 48, [0] * 48), ([50 * bool(sun) for sun in SUN], [0] * 48)],
)
def test_a_production_is_solar_if_it_follows_the_sun(tmp_path, made, supply):
    content = table("Consumption kWh,Export kWh,Energy Produced kWh", USED, [0] * 48, made)
    assert meter(tmp_path, content).wind_kw.tolist() == supply


@pytest.mark.parametrize(
    "names",
    [
        "Stored in batteries (kWh),Discharged from batteries (kWh)",
        "Energie in Batterie gespeichert kWh,Energie aus Batterie bezogen kWh",
        "Akkubeladung [kW],Akkuentnahme [kW]",
    ],
)
def test_a_battery_pays_for_what_it_gives(tmp_path, names):
    content = table(f"load_kw,{names}", [50, 50], [10, 0], [0, 8])
    assert meter(tmp_path, content).wind_kw.tolist() == [-10, 8]


@pytest.mark.parametrize(
    "names",
    [
        [f"Active energy Wh ({phase})" for phase in "ABC"],
        ["Electricity 1 (Low Tariff)", "Electricity 2 (Normal Tariff)"],
        [f"Usage TOU {period}-peak (kWh)" for period in ("off", "mid", "on")],
    ],
)
def test_the_suggestion_has_every_phase_and_tariff(tmp_path, names):
    content = table(",".join(names), *[USED] * len(names))
    assert fixes(tmp_path, content) == [f"--column load={name}" for name in names]


def test_the_suggestion_has_the_unit_above_the_header(tmp_path):
    content = "Einheit,kW\n" + table("Wert", USED, minutes=15)
    assert fixes(tmp_path, content) == ["--unit load=kW"]


@pytest.mark.parametrize("columns", [{"solar": ["none", "3"]}, {"time": ["1", "4"]}])
def test_neither_of_two_choices_is_dropped(tmp_path, columns):
    content = table("load_kw,pv_kw,Logged", [5], [1], ["2026-01-13 00:00"])
    assert "--column" in refusal(tmp_path, content, columns=columns)


def test_a_fuel_price_holds_until_the_next(tmp_path):
    content = table("load_kw,Gas price EUR/MWh", [5] * 4, [30, "", 40, ""])
    assert meter(tmp_path, content).fuel_price_per_kwh.tolist() == [0.03, 0.03, 0.04, 0.04]


def test_a_sites_mode_is_no_register(tmp_path):
    content = table("load_kw,Mode", USED, ["Import", "Export"] * 24)
    assert meter(tmp_path, content).load_kw.tolist() == USED


def test_an_empty_row_off_the_beat_cuts_no_row_short(tmp_path):
    content = table("kWh", USED) + "\n2026-01-12 12:37:27+00:00,Null"
    assert meter(tmp_path, content).load_kw.tolist() == USED


@pytest.mark.parametrize("order", [1, -1])
def test_midnight_beside_the_last_hour_of_its_date_ends_that_day(tmp_path, order):
    rows = [f"{13 + i // 24}.01.2026;{(i + 1) % 24}:00;{used}" for i, used in enumerate(USED)]
    trace = meter(tmp_path, "\n".join(["Datum;Uhrzeit;kW", *rows[::order]]))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-01-12 23:00"), USED)


def test_rows_of_24_hours_from_the_long_days_midnight(tmp_path):
    rows = ["2026-10-25 00:00,1", *(f"2026-10-{day} 23:00,2" for day in range(25, 29))]
    trace = meter(tmp_path, "\n".join(["time,load_kw", *rows]))
    assert (trace.start, trace.load_kw.tolist()) == (utc("2026-10-24 22:00"), [1] * 24 + [2] * 96)


@pytest.mark.parametrize(("header", "offset"), [("Load (kW)", "+01:00"), ("load_kw", "")])
def test_a_day_of_utc_in_local_time_is_not_shifted(tmp_path, header, offset):
    times = [utc("2026-01-12") + timedelta(hours=hour) for hour in range(1, 25)]
    rows = [f"{time:%Y-%m-%dT%H:%M}{offset},5" for time in times]
    assert meter(tmp_path, "\n".join([f"time,{header}", *rows])).start == utc("2026-01-12")


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 30, 23), (10, 26, 25)])
def test_hours_that_are_numbered_as_times(tmp_path, month, day, hours):
    rows = [
        f"2025/{month}/{day + ahead};{hour + 1:02}:00;{USED[hour]}"
        for ahead, count in ((0, hours), (1, 24))
        for hour in range(count)
    ]
    trace = meter(tmp_path, "\n".join(["Fecha;Hora;Consumo_kWh", *rows]))
    assert trace.load_kw.tolist() == USED[:hours] + USED[:24]


GREEN = "Name,X\nAddress,1 Elm St\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
POWER = "".join(f"Electric usage,2026-01-13,{h}:00,{h}:59,{USED[h]},kWh,,\n" for h in range(24))
GAS = "".join(f"Natural gas usage,2026-01-{d},00:00,23:59,24,therms,,\n" for d in (12, 13, 14))


def test_gas_days_among_the_power_rows(tmp_path):
    content = GREEN + POWER + GAS
    assert fixes(tmp_path, content) == ["--where TYPE=Electric usage"]
    trace = meter(
        tmp_path,
        content,
        where={"TYPE": ["Electric usage"]},
        heat=save(tmp_path, content, "gas.csv"),
        heat_where={"TYPE": ["Natural gas usage"]},
        boiler_efficiency=0.5,
    )
    assert trace.load_kw.tolist() == USED[:24]
    assert trace.heat_kw == pytest.approx([29.3071 / 2] * 24, rel=1e-5)


def test_rows_that_say_gas_need_the_boilers_efficiency(tmp_path):
    gas = save(tmp_path, GREEN + GAS, "gas.csv")
    assert fixes(tmp_path, GREEN + POWER, heat=gas) == ["--boiler-efficiency 0.85"]


def test_a_narrower_block_under_its_own_address(tmp_path):
    gas = "Address,1 Elm St\n\nTYPE,DATE,USAGE,UNITS,COST\nGas usage,2026-01-13,2,therms,$1\n"
    trace = meter(tmp_path, GREEN + POWER + gas, where={"Block": ["1"]})
    assert trace.load_kw.tolist() == USED[:24]


def test_nem12_channels_in_different_units(tmp_path):
    content = "100,NEM12,202601140000,A,B\n" + "".join(
        f"200,N1,E1E2,{suffix},{suffix},,M1,{unit},30,\n300,20260113,{f'{value},' * 48}A,,,\n"
        for suffix, unit, value in (("E1", "KWH", 1.5), ("E2", "Wh", 250))
    )
    assert meter(tmp_path, content).load_kw.tolist() == [3.5] * 24


def test_readings_at_start_and_end_are_no_times(tmp_path):
    content = (
        "Date,Start reading,End reading,Usage kWh\n2026-01-13,100,172,72\n2026-01-14,172,220,48"
    )
    assert meter(tmp_path, content).load_kw.tolist() == [3] * 24 + [2] * 24


@pytest.mark.parametrize(("first", "bursts"), [(5000, [7, 0.1, 8]), (0, [7, 8])])
def test_a_rare_large_load_is_no_change_of_meter(tmp_path, first, bursts):
    rises = [0.1, 0.2] * 12 + bursts + [0.1, 0.2] * 12
    trace = meter(tmp_path, table("Meter reading kWh", counted(rises, first)))
    assert trace.load_kw == pytest.approx(rises)


@pytest.mark.parametrize(("row", "cell", "kwh"), [(0, 0, sum(USED[1:])), (20, -1, sum(USED))])
def test_a_counters_false_reading(tmp_path, row, cell, kwh):
    readings = counted(USED, 3000)
    readings[row] = cell
    assert meter(tmp_path, table("Import kWh", readings)).load_kw.sum() == kwh


def test_few_rows_that_only_rise(tmp_path):
    assert meter(tmp_path, table("Import kWh", counted([100] * 6))).load_kw.tolist() == [100] * 6
    assert meter(tmp_path, table("Usage kWh", range(100, 106))).load_kw[0] == 100
    assert meter(tmp_path, table("load", range(5000, 5006))).load_kw[0] == 5000
    morning = [1000, 1100, 1250, 1300, 1420, 1600]
    trace = meter(tmp_path, table("Consumption kWh", morning))
    assert trace.load_kw.tolist() == morning and noted(trace, "counter")


@pytest.mark.parametrize("name", ["load", "Site demand"])
def test_a_load_that_rises_by_equal_steps_is_no_counter(tmp_path, name):
    ramp = list(range(5000, 5480, 10))
    trace = meter(tmp_path, table(name, ramp))
    assert trace.load_kw.tolist() == ramp and noted(trace, "WARNING", "counter")
    assert meter(tmp_path, table(name, counted(USED))).load_kw.tolist() == USED


@pytest.mark.parametrize("kw", [0, 200])
def test_a_heat_meter_whose_daily_reading_is_repeated_each_hour(tmp_path, kw):
    readings = [50_000 + kw * 24 * (hour // 24) for hour in range(73)]
    trace = meter(tmp_path, table("load_kw,Heat meter kWh", [5] * 73, readings))
    assert trace.heat_kw.tolist() == [kw] * 72


def test_both_meters_of_a_change_are_suggested(tmp_path):
    hours, serials = [*range(9), *range(8, 17)], ["A"] * 9 + ["B"] * 9
    readings = counted(USED[:8]) + counted(USED[8:16], 3)
    content = "time,Serial,Reading kWh\n" + "\n".join(
        f"2026-01-13 {hour}:00,{serial},{reading}"
        for hour, serial, reading in zip(hours, serials, readings, strict=True)
    )
    assert fixes(tmp_path, content) == ["--where Serial=A", "--where Serial=B"]
    assert meter(tmp_path, content, where={"Serial": ["A", "B"]}).load_kw.tolist() == USED[:16]
