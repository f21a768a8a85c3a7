"""States from several points, heat stores, caps, sleeping inverters, batteries and heaters."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from adapters.modbus.readings import Command, Failed, Good
from adapters.modbus.sleep import sun_elevation_degrees
from tests.adapters.modbus.test_shipped_profiles import sunspec
from tests.adapters.modbus.wire import Device, Wire, entry, linked, site

BOILER = {"boiler_cost_per_kwh": 0.05}
BATTERY = {"name": "bat", "capacity_kwh": 20, "charge_kw": 8, "discharge_kw": 10}


@contextmanager
def plant(device, keys, signals=None, name="plc", **tables):
    with Wire({1: device, 100: device}) as wire:
        config = site([entry(wire, name, **keys)], signals, **tables)
        with linked(config) as (link, clock):
            yield link, clock


def test_a_unit_takes_its_state_and_power_from_other_devices():
    relay, inputs = Device(coil={0: [0]}), Device(holding={0: [0, 1, 0]})
    points = {"rpm": {"address": 0}, "open": {"address": 1}}
    points["export"] = {"address": 2, "type": "s16", "unit": "kW"}
    chp = {
        "start": {"table": "coil", "address": 0, "value": 1},
        "stop": {"table": "coil", "address": 0, "value": 0},
        "points_from": {"power": "-io.export", "rpm": "io.rpm", "closed": "-io.open"},
        "when": {"running": "rpm > 100", "on_load": "closed"},
    }
    with Wire({1: relay, 2: inputs}) as wire:
        devices = [entry(wire, "chp", **chp), entry(wire, "io", unit_id=2, points=points)]
        config = site(devices, {"load": "generators.power"}, [{"fixed_output": True}])
        with linked(config) as (link, _):

            def state(rpm, is_open, power_kw):
                inputs.put("holding", 0, [rpm, is_open, -power_kw & 0xFFFF])
                return link.poll().units["chp"].state

            assert state(0, 1, 0) == "stopped"
            link.send([Command("chp", "start")])
            assert [state(1500, 1, 0), state(1500, 0, 1)] == ["starting"] * 2
            assert state(1500, 0, 390) == "running"
            assert link.poll().signals["load"] == Good(390)
            assert state(1500, 0, 0) == "running"  # One reading of nothing is no stop.
            assert [state(1500, 1, 0), state(0, 1, 0)] == ["cooling", "stopped"]


def test_a_trip_and_the_key_show_even_if_the_state_cannot_be_read():
    points = {name: {"address": at} for at, name in enumerate(["mode", "fault", "state"])}
    keys = {"points": points, "states": {"stopped": 0, "running": 1}, "remote_modes": 1}
    with plant(Device(holding={0: [0, 1]}), keys, name="chp") as (link, _):
        unit = link.poll().units["chp"]
    assert (unit.state, unit.local) == ("faulted", True)


SENSORS = {f"t{n}": {"address": n, "type": "s16", "unit": "C"} for n in range(4)}
SENSORS["made"] = {"address": 4, "unit": "kW"}
TANK = {"sensors": [f"plc.t{n}" for n in range(4)], "hot_c": 90, "cold_c": 50}
STORE = BOILER | {"store": {"capacity_kwh": 1000}}
DEAD = 0x7FFF


@pytest.mark.parametrize(
    ("temperatures", "shares", "level_kwh", "degraded"),
    [
        ([95, 80, 60, 40], [], 500, False),  # Layers at 1, 0.75, 0.25 and 0.
        ([90, 90, 50, 50], [1, 3, 3, 3], 400, False),
        ([90, DEAD, 60, 50], [], 468.75, True),  # Taken as 75 °C.
        ([0, 80, 60, 850], [], 500, True),  # Taken as 80 and 60 °C.
        ([DEAD, DEAD, DEAD, 50], [], None, False),
    ],
)
def test_a_tanks_level_comes_from_its_sensors(temperatures, shares, level_kwh, degraded):
    signals = {"tank": TANK | {"shares": shares}}
    with plant(Device(holding={0: temperatures}), {"points": SENSORS}, signals, heat=STORE) as p:
        snapshot = p[0].poll()
    assert ("plc.t" in snapshot.degraded.get("store", "")) == degraded
    if level_kwh is None:
        assert "3 of the tank's 4 sensors failed" in snapshot.signals["store"].cause
    else:
        assert snapshot.signals["store"] == Good(pytest.approx(level_kwh))


@pytest.mark.parametrize(
    ("unit", "word", "level"), [("%", 40, 400), ("kWh", 40, 40), ("%", 103, 1000), ("%", 900, None)]
)
def test_a_tanks_level_comes_from_one_register(unit, word, level):
    keys = {"points": {"level": {"address": 0, "unit": unit}}}
    with plant(Device(holding={0: [word]}), keys, {"store": "plc.level"}, heat=STORE) as (link, _):
        reading = link.poll().signals["store"]
    assert isinstance(reading, Failed) if level is None else reading == Good(level)


def test_heat_demand_is_what_is_made_less_what_the_tank_gains():
    """300 kW are made and 100 kW stored, which warms one layer after another by 16 K an hour."""
    device = Device(holding={0: [50, 50, 50, 50, 300]})
    signals, demands = {"tank": TANK, "heat_made": "plc.made"}, []
    with plant(device, {"points": SENSORS, "frozen_after_s": 0}, signals, heat=STORE) as p:
        link, clock = p
        for minute in range(300):
            rise = minute * 16 // 60
            layers = [50 + min(max(rise - 40 * n, 0), 40) for n in range(4)]
            # A sensor dies, and the level jumps.
            device.put("holding", 0, layers if minute < 240 else [*layers[:2], DEAD, 50])
            demands.append(link.poll().signals["heat"].value)
            clock.advance(60)
    assert demands[90:240] == pytest.approx([200] * 150, abs=10)
    assert demands[240] == pytest.approx(demands[239], abs=1)


@pytest.mark.parametrize(
    ("words", "cap_kw"),
    [
        ([0, 0, 1], 400),
        ([1, 300, 1], 300),
        ([1, 300, 0], 240),
        ([1, 0, 1], 0),
        ([1, 900, 1], 400),
        ([0, 0xFFFF, 1], 400),
        ([1, 0xFFFF, 1], None),
        ([0xFFFF, 300, 1], None),
    ],
)
def test_the_lowest_active_cap_holds(words, cap_kw):
    points = {"on": {"address": 0}, "cap": {"address": 1, "unit": "kW"}, "free": {"address": 2}}
    limits = [{"point": "plc.cap", "when": "plc.on"}, {"percent": 60, "when": "-plc.free"}]
    with plant(Device(holding={0: words}), {"points": points}, {"output_limits": limits}) as p:
        reading = p[0].poll().signals["output_limit"]
    assert isinstance(reading, Failed) if cap_kw is None else reading == Good(cap_kw)


def test_a_cap_that_cannot_be_read_stands_as_it_was_and_hides_no_other():
    device = Device(holding={0: [300, 0]})
    points = {"cap": {"address": 0, "unit": "kW"}, "box": {"address": 1}}
    limits = [{"point": "plc.cap"}, {"percent": 0, "when": "plc.box"}]
    with plant(device, {"points": points}, {"output_limits": limits}) as (link, _):
        assert link.poll().signals["output_limit"] == Good(300)
        for contact, cap_kw in ((1, 0), (0, 300)):
            device.put("holding", 0, [0xFFFF, contact])
            snapshot = link.poll()
            assert snapshot.signals["output_limit"] == Good(cap_kw)
            assert "plc.cap" in snapshot.degraded["output_limit"]


def derived_demands(rows):
    device, signals = Device(holding={0: rows[0]}), {"tank": TANK, "heat_made": "plc.made"}
    with plant(device, {"points": SENSORS, "frozen_after_s": 0}, signals, heat=STORE) as p:
        for row in rows:
            device.put("holding", 0, row)
            yield p[0].poll().signals["heat"]
            p[1].advance(60)


def test_a_derived_demand_goes_on_while_a_broken_sensor_wanders():
    rows = [[50, 50, 50, 850 + minute % 2, 300 if minute < 5 else 100] for minute in range(180)]
    assert [*derived_demands(rows)][-1].value == pytest.approx(100, abs=5)


def test_an_absurd_sample_of_the_heat_made_is_not_smoothed_into_the_next_hours():
    *_, absurd, after = derived_demands([[50] * 4 + [kw] for kw in (300, 300, 30_000, 300)])
    assert (isinstance(absurd, Failed), after.value) == (True, pytest.approx(300))


POWER_AT, STATUS_AT = 40070 + 14, 40070 + 38
NIGHTS = {
    "no value": lambda device: device.put("holding", POWER_AT, [0x8000]),
    "exception 4": lambda device: setattr(device, "spoil", lambda _: bytes.fromhex("8304")),
    "silent": lambda device: setattr(device, "spoil", lambda _: bytes.fromhex("830B")),
}


@contextmanager
def inverter(hour, powers_kw):
    device = sunspec(40000, 103, 50, {15: 3, 38: 4})
    signals = {"solar": "plc.power", "load": "plc.power"}
    with plant(device, {"profile": "sunspec-inverter"}, signals) as (link, clock):
        clock.advance(3600 * hour)
        for power_kw in powers_kw:
            device.put("holding", POWER_AT, [power_kw])
            link.poll()
        yield device, link, clock


@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("powers_kw", [[200, 3], []])
def test_an_inverter_sleeps_from_dusk_to_dawn_but_not_until_noon(night, powers_kw):
    with inverter(16, powers_kw) as (device, link, clock):
        NIGHTS[night](device)
        for _ in range(16):
            snapshot = link.poll()
            assert snapshot.signals == {"load": Good(0), "solar": Good(0)}
            assert snapshot.devices["plc"].problem is None
            clock.advance(3600)
        clock.advance(3 * 3600)
        assert isinstance(link.poll().signals["solar"], Failed)


def test_an_inverter_that_fails_at_full_output_is_not_asleep_until_dark():
    with inverter(15, [200]) as (device, link, clock):
        NIGHTS["silent"](device)
        assert isinstance(link.poll().signals["solar"], Failed)
        clock.advance(6 * 3600)
        assert link.poll().signals["solar"] == Good(0)


def test_an_inverter_that_says_it_sleeps_is_believed_at_noon():
    with inverter(12, [200]) as (device, link, _):
        NIGHTS["no value"](device)
        device.put("holding", STATUS_AT, [2])
        assert link.poll().signals["solar"] == Good(0)


def test_the_sun_stands_as_high_at_noon_as_the_latitude_and_the_season_allow():
    # Copenhagen, 55.7° north and 12.6° east: 90 − 55.7 ± 23.4.
    noons = [datetime(2026, month, 21, 11, 10, tzinfo=UTC) for month in (6, 12)]
    degrees = [sun_elevation_degrees(at, 55.7, 12.6) for at in noons]
    assert degrees == pytest.approx([57.7, 10.9], abs=0.3)


def chain(*models):
    """A SunSpec device, and the address of each model."""
    words, at = [0x5375, 0x6E53], {}
    for model, length, values in models:
        at[model] = 40000 + len(words)
        words += [model, length, *(values.get(offset, 0) for offset in range(2, length + 2))]
    return Device(holding={40000: [*words, 0xFFFF]}), at


def drive(link, unit, *steps):
    commands = [Command(unit, s) if type(s) is str else Command(unit, "setpoint", s) for s in steps]
    assert [r.detail for r in link.complete(commands) if r.outcome == "failed"] == []
    return link.poll().units[unit]


def test_model_704_gets_a_revert_time_once_and_a_scaled_setpoint():
    # WSet counts 10 W, and SoC 0.1%.
    device, at = chain((701, 153, {10: 4000}), (704, 65, {55: 1}), (713, 7, {4: 550, 8: 0xFFFF}))
    keys = {"profile": "sunspec-battery-704", "empty_percent": 10}
    with plant(device, keys, name="bat", batteries=[BATTERY]) as (link, _):
        battery = drive(link, "bat", 4, "start", -8)
        assert (battery.state, battery.power_kw) == ("running", Good(4))
        assert (battery.setpoint_kw, battery.level_kwh) == (Good(-8), Good(pytest.approx(10)))
        assert link.complete([Command("bat", "setpoint", -9)])[0].outcome == "failed"
        assert drive(link, "bat", "stop").state == "stopped"
    assert [(address - at[704], words) for _, address, words in device.writes] == [
        (23, [1]),
        (31, [0, 60]),
        (24, [0, 400]),
        (22, [1]),
        (24, [0xFFFF, 0xFCE0]),
        (22, [0]),
    ]


def test_model_124_is_pinned_between_two_limits_in_percent_of_its_own_rating():
    # WChaMax is 16 kW, and the rates count 0.01%. So 4 kW is 2500, and −2500 is F63C.
    device, at = chain((103, 50, {}), (124, 24, {2: 1600, 18: 1, 8: 25, 25: 0xFFFE}))
    with plant(device, {"profile": "sunspec-battery-124"}, name="bat", batteries=[BATTERY]) as p:
        assert drive(p[0], "bat", 4, "start", -4, "stop").level_kwh == Good(5)
    assert [(address - at[124], words) for _, address, words in device.writes] == [
        (15, [60]),
        (17, [1]),
        (12, [2500, 0xF63C]),
        (5, [3]),
        (12, [0xF63C, 2500]),
        (5, [0]),
    ]


def test_victron_takes_a_third_on_each_phase_of_its_vebus_unit_and_no_setting_is_written():
    gx, vebus = Device(holding={842: [-6000 & 0xFFFF, 50], 2902: [3]}), Device()
    with Wire({100: gx, 228: vebus}) as wire:
        device = entry(wire, "bat", profile="victron-ess", setpoint={"unit_id": 228})
        with linked(site([device], batteries=[BATTERY])) as (link, _):
            battery = drive(link, "bat", 6, "start")
            assert (battery.state, battery.power_kw) == ("running", Good(6))
            assert drive(link, "bat", "stop").state == "stopped"
            gx.put("holding", 2902, [1])
            assert "local mode" in link.send([Command("bat", "setpoint", 6)])[0].detail
    assert vebus.writes == [(16, 96, [0xFFFF, 0xF830] * 3), (16, 96, [0] * 6)]
    assert gx.writes == []


def test_a_heater_is_commanded_in_heat_and_its_device_in_power():
    device = Device(holding={1000: [0]})
    tables = {"heat": BOILER, "heaters": [{"name": "h", "capacity_kw": 27, "cop": 3}]}
    signals = {"load": "heaters.power", "heat_made": "heaters.heat"}
    with plant(device, {"profile": "my-pv"}, signals, name="h", **tables) as (link, _):
        heater = drive(link, "h", 18, "start")
        assert (heater.state, heater.power_kw) == ("running", Good(18))
        assert link.poll().signals == {"load": Good(6), "heat": Good(18)}
        assert drive(link, "h", "stop").state == "stopped"
    assert device.writes == [(16, 1000, [6000]), (16, 1000, [0])]
