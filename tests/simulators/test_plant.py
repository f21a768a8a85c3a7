"""The plant through the daemon's own link. The trace: 1000, 1200, 800 kW, and 300 kW of wind."""

from datetime import timedelta

import pytest

from adapters.modbus.readings import Good
from config.loader import SMALL_SITE, read_toml
from simulators.faults import Fault
from simulators.synthetic import synthetic_trace
from tests.simulators.rig import START, document, free_port, rig, simulated_site, site


def values(snapshot):
    return {name: reading.value for name, reading in snapshot.signals.items()}


def metered(signals, points, **device):
    """A site whose signals come from one PLC."""
    line = {"host": "127.0.0.1", "port": free_port()}
    devices = [
        {"name": "chp", "profile": "simulated-generator", "heartbeat": False, **line},
        {"name": "plc", "unit_id": 2, "points": points, **line, **device},
    ]
    return site(document(devices=devices, signals=signals))


def kw(address, **keys):
    return {"address": address, "unit": "kW"} | keys


def test_the_grid_meter_shows_what_wind_and_units_leave_of_the_load():
    with rig() as r:
        assert values(r.run_at(450)) == {
            "load": 1000,
            "wind": 300,
            "heat": 690,
            "grid": 250,
            "breaker": 1,
        }


def test_a_slot_reads_its_value_from_its_first_instant_to_its_last():
    with rig() as r:
        loads = [r.after(s).signals["load"].value for s in (0, 3599.999, 0.001, 3600)]
    assert loads == [1000, 1000, 1200, 800]


def test_noise_is_small_and_depends_on_seed_and_time_alone():
    def load_after(*steps, seed=1):
        with rig(noise=True, seed=seed) as r:
            return [r.after(step) for step in steps][-1].signals["load"].value

    assert load_after(60) == load_after(10, 20, 30) == pytest.approx(1000, abs=10)
    assert len({load_after(60), load_after(70), load_after(60, seed=2)}) == 3


def test_the_small_site_derives_its_load_from_the_other_meters():
    tables, port = read_toml(SMALL_SITE), free_port()
    tables["devices"] = [device | {"port": port} for device in tables["devices"]]
    with rig(site(tables)) as r:
        r.send("setpoint", 400, "chp1")
        r.send("start", unit="chp1")
        assert values(r.after(300)) == pytest.approx(
            {"load": 1000, "wind": 300, "heat": 690, "grid": 300}
        )


def test_export_shows_in_the_export_register_alone():
    grid = "plc.imported - plc.exported"
    signals = {"load": f"{grid} + generators.power + plc.wind", "wind": "plc.wind"}
    points = {"imported": kw(0), "exported": kw(1), "wind": kw(2)}
    with rig(metered(signals | {"grid": grid}, points)) as r:
        assert values(r.run_at(900)) == {"load": 1000, "wind": 300, "grid": -200}


def test_wind_that_no_meter_sees_lowers_the_load():
    with rig(metered({"load": "plc.load"}, {"load": kw(0)})) as r:
        assert values(r.after(0)) == {"load": 700}


def test_without_wind_a_traces_supply_is_solar_and_an_inverter_that_sleeps_loses_it():
    signals = {"load": "plc.load", "solar": "plc.pv", "grid": "plc.grid"}
    with rig(metered(signals, {"load": kw(0), "pv": kw(1), "grid": kw(2)})) as r:
        assert values(r.after(0)) == {"load": 1000, "solar": 300, "grid": 700}
        r.plant.inject(Fault("asleep", "plc"))
        assert (r.plant.signals()["solar"], r.plant.signals()["grid"]) == (0, 1000)


def test_beside_wind_the_sun_shines_by_day():
    signals = {"wind": "plc.wind", "solar": "plc.pv"}
    with rig(metered(signals, {"wind": kw(0), "pv": kw(1)})) as r:
        assert values(r.after(0)) == {"wind": 300, "solar": 0}
        noon = values(r.after(11 * 3600))
        assert noon["solar"] > 50
        assert noon["wind"] + noon["solar"] == pytest.approx(300, abs=1)


def test_a_solar_site_gets_a_made_up_trace_with_dark_nights_and_brighter_summers():
    config = metered({"solar": "plc.pv"}, {"pv": kw(0)})
    days_kw = synthetic_trace(config, START, 24 * 182).wind_kw.reshape(-1, 24)
    assert not days_kw[:, [21, 22, 23, 0, 1]].any()
    assert days_kw[-30:].sum() > 2 * days_kw[:30].sum() > 0


def test_heat_becomes_a_flow_and_two_temperatures():
    points = {
        "flow": {"address": 0, "unit": "l/h"},
        "hot": {"address": 1, "unit": "C"},
        "cold": {"address": 2, "unit": "C"},
    }
    signals = {"heat": "loop.power", "circuits": {"loop": {n: f"plc.{n}" for n in points}}}
    with rig(metered(signals, points)) as r:
        assert values(r.after(0)) == {"heat": pytest.approx(690)}


@pytest.mark.parametrize("sign", ["", "-"])
def test_a_breaker_contact_of_either_polarity_opens_with_the_fault(sign):
    points = {"contact": {"address": 5, "table": "discrete"}}
    with rig(metered({"breaker": f"{sign}plc.contact"}, points)) as r:
        assert r.after(0).signals["breaker"] == Good(1)
        r.plant.inject(Fault("breaker_open"))
        assert r.after(0).signals["breaker"] == Good(0)


def test_a_steady_meter_without_noise_is_not_taken_for_frozen():
    with rig(metered({"load": "plc.load"}, {"load": kw(0, scale=0.1)})) as r:
        assert [r.after(300).signals["load"].value for _ in range(11)] == pytest.approx(
            [700] * 11, abs=0.11
        )


def test_a_unit_is_under_local_control_while_it_gets_no_heartbeat():
    with rig() as r:
        r.link.beat(["chp"])
        r.run_at(450)
        assert not r.after(1499).units["chp"].local
        unit = r.after(1).units["chp"]
        assert (unit.local, unit.power_kw) == (True, Good(450))
        r.send("stop")
        assert r.after(300).units["chp"].power_kw == Good(450)
        r.link.beat(["chp"])
        assert not r.after(0).units["chp"].local


def test_the_plant_keeps_what_it_saw_with_the_times():
    with rig(simulated_site({"min_on_hours": 1})) as r:
        r.run_at(450)
        r.send("stop")
    seen = [((event.at - START).seconds, event.kind) for event in r.plant.events]
    assert seen == [(0, "setpoint"), (0, "start"), (90, "running"), (300, "stop")]
    assert [write.words for write in r.plant.writes] == [(0, 45000), (1,), (0,)]
    broken = [(each.at, each.unit, each.kind) for each in r.plant.violations]
    assert broken == [(START + timedelta(seconds=300), "chp", "min_on")]


def test_only_the_chosen_devices_answer():
    with rig(only={"load", "chp"}) as r:
        answering = {name for name, health in r.after(0).devices.items() if not health.problem}
    assert answering == {"load", "chp"}


def test_simulated_devices_serve_more_units_than_unit_ids_with_any_names():
    odd = ["grid", "grid unit", "generators", "a.b + c", "<script>alert(1)</script>"]
    names = [*odd, *(f"unit {number}" for number in range(245))]
    units = [{"name": name, "fixed_output": name == "unit 244"} for name in names]
    with rig(simulated_site(*units)) as r:
        for name in (*odd, "unit 244"):
            r.send("start", unit=name)
        units = r.after(300).units
    running = {name: unit.power_kw.value for name, unit in units.items() if unit.power_kw.value}
    assert running == dict.fromkeys(odd, 100) | {"unit 244": 900}
