"""Every shipped profile, played by the simulator and read by the daemon's link."""

from datetime import timedelta
from pathlib import Path

import pytest

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Failed, Good
from config.profiles import find_profile, shipped_profiles
from config.toml import read_toml
from simulators.faults import Fault
from tests.simulators.rig import document, free_port, rig, site


def is_meter(profile):
    return not {"start", "setpoint"} & read_toml(find_profile(profile, Path())).keys()


METERS = [name for name in shipped_profiles() if is_meter(name) and name != "simulated-tank"]
CONTROLLERS = ["simulated-generator", "comap-inteligen-nt", "deif-agc150", "dse-gencomm"]


@pytest.fixture(params=["tcp", "rtu", "serial"])
def line(request, tmp_path):
    if request.param == "serial":
        return {"serial_port": str(tmp_path / "tty"), "timeout_s": 20}
    return {"host": "127.0.0.1", "port": free_port(), "framing": request.param, "timeout_s": 20}


@pytest.mark.parametrize("profile", METERS)
def test_a_meter_shows_its_signal_and_its_own_way_of_saying_no_value(profile, line):
    devices = [{"name": "meter", "profile": profile, **line}]
    with rig(site(document(devices=devices, signals={"load": "meter.power"}))) as r:
        # The trace's load less its wind, which no meter sees here.
        assert [r.after(s).signals["load"].value for s in (0, 3600)] == pytest.approx([700, 900])
        r.plant.inject(Fault("sentinel", "meter"))
        assert "no value" in r.after(10).signals["load"].cause


@pytest.mark.parametrize("profile", CONTROLLERS)
def test_a_controller_starts_stops_and_shows_what_its_unit_does(profile, line):
    fixed = "setpoint" not in read_toml(find_profile(profile, Path()))
    devices = [{"name": "chp", "profile": profile, **line}]
    with rig(site(document({"fixed_output": fixed}, devices=devices))) as r:
        unit = r.after(0).units["chp"]
        assert (unit.state, unit.power_kw, unit.local) == ("stopped", Good(0), False)
        unit = r.run_at(450).units["chp"]
        assert (unit.state, unit.power_kw) == ("running", Good(900 if fixed else 450))
        assert r.send("stop") != "failed"
        assert r.after(300).units["chp"].state == "stopped"
        r.plant.inject(Fault("local_mode", "chp"))
        r.plant.inject(Fault("sentinel", "chp"))
        unit = r.after(10).units["chp"]
        assert (unit.local, type(unit.power_kw)) == (True, Failed)
        r.send("start")
        assert r.after(300) and r.plant.unit("chp").state == "stopped"
    assert r.plant.violations == []


def test_an_inline_map_may_keep_its_commands_and_heartbeat_in_one_control_word(line):
    device = {
        "name": "chp",
        "word_order": "low_first",
        "byte_order": "low_first",
        "start": {"address": 0, "bit": 0, "value": 1},
        "stop": {"address": 0, "bit": 0, "value": 0},
        "heartbeat": {"address": 0, "bit": 7, "every_s": 300, "timeout_s": 900},
        "setpoint": {"address": 1, "type": "f32", "unit": "%", "rated_kw": 1000},
        "states": {"stopped": 0, "running": 1},
        "points": {
            "state": {"address": 3, "mask": 0x0030},
            "fault": {"address": 3, "bit": 15},
            "power": {"address": 4, "type": "s64", "unit": "W"},
        },
    }
    with rig(site(document(devices=[device | line]))) as r:
        assert r.run_at(450).units["chp"].power_kw == Good(450)
        r.plant.inject(Fault("trip", "chp", duration=timedelta(seconds=5)))
        assert r.after(0).units["chp"].state == "faulted"
        r.send("stop")
        assert r.link.beat(["chp"]) == {}
        assert r.after(300).units["chp"].state == "stopped"


def test_an_inline_map_may_have_sequences_and_states_from_several_bits(line):
    device = {
        "name": "chp",
        "login": {"address": 20, "value": [1, 2]},
        "start": {"address": 0, "value": 1, "edge_s": 1, "after": {"address": 30, "until": 7}},
        "stop": {"address": 0, "value": 2, "edge_s": 1},
        "setpoint": {"address": 10, "unit": "kW", "prefix": 2, "suffix": 35},
        "when": {"running": "rpm > 100", "on_load": "closed", "local": "key not in (3, 4)"},
        "points": {
            "rpm": {"address": 3},
            "key": {"address": 4},
            "closed": {"address": 5, "bit": 2},
        },
        "points_from": {"power": "-meter.power"},
    }
    meter = {"name": "meter", "profile": "simulated-meter", "unit_id": 2}
    with rig(site(document(devices=[device | line, meter | line]))) as r:
        unit = r.run_at(450).units["chp"]
        assert (unit.state, unit.power_kw, unit.local) == ("running", Good(450), False)
        r.send("stop")
        r.plant.turn_key("chp", "manual")
        unit = r.after(300).units["chp"]
        assert (unit.state, unit.local) == ("stopped", True)


def test_a_comaps_values_are_where_the_sites_configuration_puts_them(line):
    points = {"power": {"address": 270}, "state": {"address": 170}}
    devices = [{"name": "chp", "profile": "comap-inteligen-nt", "points": points, **line}]
    with rig(site(document(devices=devices))) as r:
        unit = r.run_at(450).units["chp"]
    assert (unit.state, unit.power_kw) == ("running", Good(450))


def test_a_sleeping_inverter_has_no_value_and_makes_nothing(line):
    devices = [{"name": "sun", "profile": "sunspec-inverter", **line}]
    signals = {"wind": "sun.power"}
    with rig(
        site(document(devices=devices, signals=signals)), faults=[Fault("asleep", "sun")]
    ) as r:
        assert (r.after(0).signals["wind"], r.plant.signals()["grid"]) == (Good(0), 1000)


def test_sunspec_models_of_two_devices_share_one_chain(line):
    devices = [
        {"name": name, "profile": f"sunspec-{name}", **line} for name in ("inverter", "meter")
    ]
    signals = {"wind": "inverter.power", "grid": "-meter.power"}
    with rig(site(document(devices=devices, signals=signals))) as r:
        assert r.after(0).signals == {"wind": Good(300), "grid": Good(700)}


def test_a_serial_line_with_parity_can_be_opened_again(tmp_path):
    line = {"serial_port": str(tmp_path / "tty"), "parity": "even", "timeout_s": 20}
    devices = [{"name": "meter", "profile": "simulated-meter", **line}]
    with rig(site(document(devices=devices, signals={"load": "meter.power"}))) as r:
        for _ in range(2):
            with PlantLink(r.config, r.clock, read_only=True) as link:
                assert link.poll().signals["load"] == Good(700)
