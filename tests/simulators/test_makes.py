"""The models of real controllers: by their makers' recipes, and then through our profiles."""

from contextlib import contextmanager

import pytest
from pymodbus.client import ModbusTcpClient

from adapters.modbus.readings import Command
from config.profiles import shipped_profiles
from simulators.faults import Fault
from simulators.makes.catalogue import BATTERY_MAKES, UNIT_MAKES
from tests.simulators.rig import ENGINES, STANDBY, free_port, make_site, rig

BATTERY = {"name": "chp", "capacity_kwh": 40, "charge_kw": 20, "discharge_kw": 20}
HEATER = {"name": "chp", "capacity_kw": 18, "cop": 2}


def line():
    return {"host": "127.0.0.1", "port": free_port(), "timeout_s": 20}


@contextmanager
def by_hand(profile, **keys):
    """A plant, and a function that makes requests such as (16, 6358, 2, 450, 0x23)."""
    with rig(make_site(profile, line(), **keys)) as r:
        device = r.config.devices[0]
        with ModbusTcpClient("127.0.0.1", port=device.port, timeout=20) as client:

            def write(function, address, *words):
                send = {5: client.write_coil, 6: client.write_register, 16: client.write_registers}
                value = list(words) if function == 16 else words[0]
                return not send[function](address, value, device_id=device.unit_id).isError()

            yield r, write


def outcome(r, seconds=300):
    r.clock.advance(seconds)
    unit = r.plant.unit("chp")
    return unit.state, round(unit.power_kw)


SET_KW, SWITCH_ON = (16, 6358, 2, 450, 0x23), (16, 6358, 0x20, 0, 0x1A)
IN_TWO_STEPS = [(16, 6358, 2, 450), (6, 6360, 0x23), (16, 6358, 0x20, 0), (6, 6360, 0x1A)]


@pytest.mark.parametrize(
    ("profile", "requests", "expected"),
    [
        ("comap-inteligen-nt", [SET_KW, SWITCH_ON], ("running", 450)),
        ("comap-inteligen-nt", [SET_KW, (16, 6358, 0x01FE, 0, 1)], ("stopped", 0)),
        ("comap-inteligen-nt", [(16, 6358, 0x20, 1, 0x1A)], ("stopped", 0)),
        ("comap-inteligen-nt-bridge", IN_TWO_STEPS, ("running", 450)),
        ("comap-inteligen-nt-bridge", [SET_KW, SWITCH_ON], ("stopped", 0)),
        ("wolf-kuntschar", [SET_KW, (16, 6358, 2, 1, 0x26)], ("running", 450)),
        ("deif-agc150", [(6, 0, 50), (6, 6, 2049)], ("running", 450)),
        ("deif-agc150", [(6, 0, 50), (6, 6, 2048)], ("stopped", 0)),
        ("deif-agc150", [(6, 6, 2049), (6, 6, 8193)], ("stopped", 0)),
        ("deif-agc150", [(5, 33, True), (6, 0, 50), (6, 6, 2049)], ("running", 100)),
        ("dse-gencomm", [(16, 4104, 35732, 29803)], ("running", 900)),
        ("dse-gencomm", [(16, 4104, 35732, 29802)], ("stopped", 0)),
        (
            "woodward-easygen-3000xt",
            [(16, 507, 0, 4500), (6, 503, 1), (6, 503, 0)],
            ("running", 450),
        ),
        ("woodward-easygen-3000xt", [(6, 503, 1), (6, 503, 3), (6, 503, 1)], ("stopped", 0)),
        ("kw-energie-smartblock", [(16, 109, 197, 0, 500, 0)], ("stopped", 0)),
        ("remote-io-generator", [(6, 10, 2048), (5, 16, True)], ("running", 450)),
        ("comap-intelilite4", [(5, 4700, True)], ("starting", 0)),
        ("cre-compact", [(6, 4502, 1)], ("starting", 0)),
    ],
)
def test_a_model_does_what_its_maker_describes(profile, requests, expected):
    with by_hand(profile) as (r, write):
        for request in requests:
            write(*request)
        assert outcome(r) == expected


def test_a_comap_with_a_password_takes_commands_for_five_minutes_after_the_last():
    login = {"login": {"address": 6362, "value": [0, 1234]}}
    with by_hand("comap-inteligen-nt", **login) as (r, write):
        assert not write(*SET_KW)
        assert not write(16, 6362, 0, 4321)
        assert write(16, 6362, 0, 1234)
        for seconds, taken in ((299, True), (299, True), (301, False)):
            r.clock.advance(seconds)
            assert write(*SET_KW) == taken


def send(r, *commands):
    results = r.link.complete([Command("chp", *command) for command in commands])
    assert [result.detail for result in results if result.outcome == "failed"] == []


def after(r, seconds):
    """Let the time pass as a daemon would, with its heartbeats."""
    for _ in range(seconds // 10):
        assert r.link.beat(["chp"]) == {}
        r.clock.advance(10)
    return r.link.poll().units["chp"]


def test_every_shipped_controller_has_a_model():
    assert {*UNIT_MAKES, *BATTERY_MAKES} <= {*shipped_profiles()}
    assert {*ENGINES, *STANDBY, "my-pv", "remote-io-heater"} == {*UNIT_MAKES}


@pytest.mark.parametrize("profile", ENGINES)
def test_a_profile_takes_its_controller_through_start_two_loads_and_stop(profile):
    with rig(make_site(profile, line())) as r:
        loads_kw = [900] if r.config.generators[0].fixed_output else [450, 720]
        unit = after(r, 10)
        assert (unit.state, unit.local) == ("stopped", False)
        for load_kw in loads_kw:
            send(
                r, *[("setpoint", load_kw)] * (len(loads_kw) > 1), *[("start",)] * (load_kw != 720)
            )
            unit = after(r, 280)
            assert (unit.state, r.plant.unit("chp").breaker_closed) == ("running", True)
            assert unit.power_kw.value == pytest.approx(load_kw, abs=1)
        send(r, ("stop",))
        assert (after(r, 250).state, outcome(r, 0)) == ("stopped", ("stopped", 0))
    assert r.plant.violations == []


@pytest.mark.parametrize("profile", ENGINES)
def test_a_profile_sees_a_trip_and_withdraws_its_start_before_the_reset(profile):
    with rig(make_site(profile, line())) as r:
        after(r, 10)
        send(r, *[("setpoint", 450)] * (profile != "dse-gencomm"), ("start",))
        after(r, 120)
        r.plant.press("chp", "emergency_stop")
        assert after(r, 10).state == "faulted"
        send(r, ("withdraw",))
        r.plant.press("chp", "reset")
        assert after(r, 120).state == "stopped"
    assert r.plant.violations == []


@pytest.mark.parametrize("profile", [name for name in ENGINES if name != "remote-io-generator"])
@pytest.mark.parametrize("key", ["off", "manual"])
def test_a_profile_sees_the_key(profile, key):
    with rig(make_site(profile, line())) as r:
        r.plant.turn_key("chp", key)
        assert after(r, 10).local


@pytest.mark.parametrize("profile", [*ENGINES, *STANDBY])
def test_an_engine_that_turns_with_its_breaker_open_is_not_running(profile):
    faults = [] if profile in STANDBY else [Fault("no_sync", "chp")]
    with rig(make_site(profile, line()), faults=faults) as r:
        after(r, 10)
        send(r, ("start",))
        assert after(r, 200).state in ("starting", "stopped")


@pytest.mark.parametrize("profile", ["my-pv", "remote-io-heater", "simulated-heater"])
def test_a_heater_makes_the_heat_asked_for_and_draws_its_share(profile):
    with rig(make_site(profile, line(), heaters=[HEATER])) as r:
        for _ in range(3):
            send(r, ("setpoint", 12), ("start",))
            unit = after(r, 10)
        assert (unit.state, unit.power_kw.value) == ("running", pytest.approx(12, abs=0.05))
        assert r.plant.signals()["grid"] == pytest.approx(700 + 6, abs=0.05)
        send(r, ("stop",))
        assert (after(r, 40).state, outcome(r, 0)) == ("stopped", ("stopped", 0))
    assert r.plant.violations == []


@pytest.mark.parametrize("profile", [*BATTERY_MAKES, "simulated-battery"])
def test_a_battery_charges_discharges_and_returns_to_its_own_control(profile):
    with rig(make_site(profile, line(), batteries=[BATTERY | {"initial_kwh": 20}])) as r:
        for power_kw in (-15, 9):
            send(r, ("setpoint", power_kw), ("start",))
            unit = after(r, 10)
            assert unit.power_kw.value == pytest.approx(power_kw, abs=0.02)
            assert unit.level_kwh.value == pytest.approx(20, abs=0.25)
        assert outcome(r, 600) == ("stopped", 0)
        send(r, ("setpoint", 9), ("start",))
        assert outcome(r, 1) == ("running", 9)
        send(r, ("stop",))
        assert outcome(r, 1)[1] == 0
    assert r.plant.violations == []
