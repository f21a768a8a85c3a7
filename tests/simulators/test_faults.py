"""Each fault as the daemon's link sees it, over real sockets."""

import socket
from datetime import UTC, datetime, timedelta

import pytest

from adapters.clock import SystemClock
from adapters.modbus.readings import Failed, Good, Stale
from config.errors import InputError
from simulators.faults import ALL_FAULTS, Fault, random_faults
from simulators.plant import SimulatedPlant
from tests.simulators.rig import START, rig, simulated_site

MINUTE = timedelta(minutes=1)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("dead", "exception 11"),
        ("silent", "no answer"),
        ("late", "no answer"),
        ("exception", "exception 4"),
        ("short", "when asked for"),
        ("nan", "no value"),
        ("sentinel", "no value"),
        ("out_of_range", "not a plausible"),
    ],
)
def test_a_faulty_meter_fails_alone_and_only_while_the_fault_lasts(kind, cause):
    config = simulated_site(timeout_s=1.5)
    with rig(config, faults=[Fault(kind, "load", duration=MINUTE)]) as r:
        signals = r.after(0).signals
        assert isinstance(signals["load"], Failed)
        assert cause in signals["load"].cause
        assert signals["wind"] == Good(300)
        assert r.after(60).signals["load"] == Good(1000)


def test_a_frozen_meter_keeps_its_value_while_the_load_moves():
    with rig(faults=[Fault("frozen", "load", at=MINUTE)]) as r:
        r.after(0)
        reading = r.after(3600).signals["load"]
    assert isinstance(reading, Stale)
    assert reading.last_value == 1000


def test_a_fault_can_spoil_a_single_point():
    with rig(faults=[Fault("sentinel", "chp", point="state")]) as r:
        unit = r.after(0).units["chp"]
    assert (unit.state, unit.power_kw) == ("unknown", Good(0))


@pytest.mark.parametrize("kind", ["write_refused", "write_lost", "local_mode", "trip"])
def test_a_start_that_does_not_get_through_starts_nothing(kind):
    with rig(faults=[Fault(kind, "chp")]) as r:
        assert r.send("start") == "failed"
        assert r.after(300).units["chp"].power_kw == Good(0)


@pytest.mark.parametrize("kind", ["late_read_back", "hangs_up", "wrong_echo"])
def test_a_controller_with_a_quirk_still_runs_its_unit(kind):
    with rig(faults=[Fault(kind, "chp")]) as r:
        assert r.run_at(450).units["chp"].power_kw == Good(450)


def test_quirks_show_on_the_wire():
    write, read = "0001 0000 0006 0b 06 0000 0001", "0001 0000 0006 0b 03 0000 0001"
    with rig() as r, socket.create_connection(("127.0.0.1", r.config.devices[0].port)) as line:

        def ask(frame):
            line.sendall(bytes.fromhex(frame))
            return line.recv(99)[7:].hex(" ")

        for fault in (Fault("busy", "chp", count=2), Fault("wrong_echo", "chp")):
            r.plant.inject(fault)
        r.plant.inject(Fault("late_read_back", "chp"))
        assert [ask(write) for _ in range(3)] == ["86 06", "86 06", "06 00 01 00 01"]
        assert ask(read) == "03 02 00 00"
        r.clock.advance(1)
        r.plant.inject(Fault("hangs_up", "chp"))
        assert (ask(read), line.recv(99)) == ("03 02 00 01", b"")


def test_a_device_that_needs_a_gap_ignores_a_request_that_comes_too_soon():
    read = bytes.fromhex("0001 0000 0006 0b 03 0000 0001")
    with (
        rig(faults=[Fault("needs_gap", "chp")]) as r,
        socket.create_connection(("127.0.0.1", r.config.devices[0].port)) as line,
    ):
        line.sendall(read * 2)
        assert len(line.recv(99)) == 11


def test_a_clamped_setpoint_reads_back_as_it_is_followed():
    with rig(faults=[Fault("clamps", "chp", share=0.5)]) as r:
        unit = r.run_at(800).units["chp"]
    assert (unit.power_kw, unit.setpoint_kw) == (Good(450), Good(450))


def test_an_absurd_sample_comes_as_often_as_it_is_asked_to():
    with rig(faults=[Fault("absurd", "wind", count=2)]) as r:
        assert [r.after(10).signals["wind"] for _ in range(3)] == [Good(3e5), Good(3e5), Good(300)]


def test_a_failed_start_ends_at_rest_and_a_later_one_works():
    with rig(faults=[Fault("failed_start", "chp", duration=MINUTE)]) as r:
        assert [r.run_at(450).units["chp"].state for _ in range(2)] == ["stopped", "running"]


def test_a_trip_and_its_reset_between_two_polls_restart_the_unit_through_nobodys_fault():
    with rig(faults=[Fault("trip", "chp", START + 10 * MINUTE, MINUTE)]) as r:
        r.run_at(450)
        assert r.after(3000).units["chp"].state == "running"
    assert [e.at for e in r.plant.events if e.kind == "start"] == [START, START + 11 * MINUTE]
    assert r.plant.violations == []


def test_a_start_left_standing_after_a_trip_was_read_is_forbidden():
    with rig(faults=[Fault("trip", "chp", START + MINUTE, 10 * MINUTE)]) as r:
        r.run_at(450)
        r.after(3000)
    assert [(v.at, v.kind) for v in r.plant.violations] == [
        (START + 11 * MINUTE, "forbidden_start")
    ]


def test_a_unit_that_ignores_its_setpoint_follows_it_once_the_fault_is_over():
    with rig() as r:
        r.run_at(450)
        r.plant.inject(Fault("ignores_setpoint", "chp", duration=10 * MINUTE))
        assert r.send("setpoint", 900) == "confirmed"
        assert [r.after(s).units["chp"].power_kw.value for s in (600, 30)] == [450, 600]


def test_an_island_has_no_grid_power_and_its_units_carry_the_load():
    with rig() as r:
        r.run_at(450)
        r.plant.inject(Fault("breaker_open"))
        snapshot = r.after(10)
    assert (snapshot.signals["grid"], snapshot.units["chp"].power_kw) == (Good(0), Good(700))


def test_a_load_drop_turns_import_into_export():
    with rig(faults=[Fault("load_drop", share=0.75)]) as r:
        assert r.run_at(450).signals["grid"] == Good(250 - 300 - 450)


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (Fault("clock_jump", None, MINUTE, 5 * MINUTE, by=90 * MINUTE), START + 92 * MINUTE),
        (Fault("clock_jump", None, MINUTE, 5 * MINUTE, by=-90 * MINUTE), START - 88 * MINUTE),
        (Fault("clock_1970", None, MINUTE, 5 * MINUTE), datetime(1970, 1, 1, 0, 1, tzinfo=UTC)),
    ],
)
def test_a_wrong_wall_clock_leaves_the_plant_in_true_time(fault, shown):
    with rig(faults=[fault]) as r:
        assert (r.after(120).signals["load"], r.clock.now()) == (Good(1000), shown)
        r.after(240)
        assert r.clock.now() == START + 6 * MINUTE


def test_the_system_clock_cannot_be_made_to_jump():
    with pytest.raises(InputError, match="needs a simulated clock"):
        SimulatedPlant(simulated_site(), None, SystemClock(), faults=[Fault("clock_jump")])


def test_random_faults_are_seeded_cover_every_kind_and_end_in_time():
    config, end = simulated_site(), START + timedelta(days=60)
    faults = random_faults(config, START, end, seed=3)
    assert faults == random_faults(config, START, end, seed=3)
    assert faults != random_faults(config, START, end, seed=4)
    assert {fault.kind for fault in faults} == set(ALL_FAULTS) - {"output_limit"}
    assert all(START <= fault.at < fault.at + fault.duration <= end for fault in faults)
    with rig(config, faults=faults) as r:
        r.clock.advance(60 * 86400)
        assert sum(event.kind == "fault_over" for event in r.plant.events) == len(faults)
        assert all(isinstance(reading, Good) for reading in r.after(0).signals.values())
