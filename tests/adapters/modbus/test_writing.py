import math
import threading
from contextlib import contextmanager

import pytest

from adapters.clock import SystemClock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, Good, Wanted
from tests.adapters.modbus.wire import Device, Wire, entry, linked, site

CONTROLLER = {
    "points": {"state": {"address": 20}, "power": {"address": 21, "unit": "kW"}},
    "states": {"stopped": 0, "running": 1},
    "start": {"address": 0, "value": 1},
    "stop": {"address": 0, "value": 0},
    "setpoint": {"address": 2, "unit": "kW"},
}
START, STOP = Command("chp", "start"), Command("chp", "stop")


def setpoint(power_kw):
    return Command("chp", "setpoint", power_kw)


@contextmanager
def controller(kind="tcp", unit=None, read_only=False, **keys):
    device = Device(holding={0: [0] * 22}, coil={0: [0] * 4})
    with Wire({1: device}, kind) as wire:
        config = site([entry(wire, "chp", **CONTROLLER | keys)], units=[unit or {}])
        with linked(config, read_only=read_only) as (link, clock):
            yield device, link, clock


def outcomes(link, *commands):
    return [result.outcome for result in link.send(commands)]


@pytest.mark.parametrize("kind", ["tcp", "rtu", "serial"])
def test_writes_go_out_in_order_and_are_read_back(kind):
    with controller(kind) as (device, link, _):
        results = link.send([setpoint(250), START])
        assert [(r.outcome, r.detail) for r in results] == [
            ("confirmed", "holding 2 = 00FA"),
            ("confirmed", "holding 0 = 0001"),
        ]
        assert device.writes == [(16, 2, [250]), (16, 0, [1])]
        assert link.poll().units["chp"].setpoint_kw == Good(250)


def test_a_write_that_does_not_stick_fails_and_is_not_repeated():
    with controller() as (device, link, _):
        device.on_write = lambda address, words: None
        assert link.send([START])[0].detail == "holding 0 = 0001, but it reads back 0000"
        assert len(device.writes) == 1


def test_a_write_without_an_answer_is_not_repeated():
    with controller(timeout_s=0.2) as (device, link, _):
        device.spoil = lambda _: None
        assert outcomes(link, START) == ["failed"]
    assert len(device.writes) <= 1


def test_a_start_is_not_sent_if_its_setpoint_failed():
    with controller() as (device, link, _):
        device.on_write = lambda address, words: 3 if address == 2 else None
        assert outcomes(link, setpoint(250), START) == ["failed", "failed"]
        assert device.writes == [(16, 2, [250])]


@pytest.mark.parametrize("power_kw", [-1, 401, math.nan, math.inf, None])
def test_a_setpoint_outside_the_units_range_never_reaches_the_wire(power_kw):
    with controller() as (device, link, _):
        assert outcomes(link, setpoint(power_kw)) == ["failed"]
        assert device.writes == []


def test_rounding_keeps_a_setpoint_within_the_units_limits():
    coarse = {"address": 2, "unit": "%", "rated_kw": 700}  # 7 kW a count.
    with controller(setpoint=coarse, unit={"capacity_kw": 405}) as (device, link, _):
        link.send([setpoint(100), setpoint(405)])
        assert [words for *_, words in device.writes] == [[15], [57]]


def test_only_a_stop_is_tried_on_a_silent_device():
    with controller() as (device, link, _):
        device.spoil = lambda _: bytes.fromhex("830B")
        link.poll()
        device.spoil = lambda reply: reply
        assert outcomes(link, setpoint(200), START, STOP) == ["failed", "failed", "confirmed"]
        assert device.writes == [(16, 0, [0])]


def test_a_bit_of_a_control_word_leaves_the_others_alone():
    bits = {key: {"address": 0, "bit": 3, "value": v} for key, v in (("start", 1), ("stop", 0))}
    with controller(**bits, single_writes=True) as (device, link, _):
        device.put("holding", 0, [0x8001])
        assert outcomes(link, START, STOP) == ["confirmed"] * 2
        assert device.writes == [(6, 0, [0x8009]), (6, 0, [0x8001])]


def test_a_read_only_link_writes_nothing():
    with controller(read_only=True, heartbeat={"address": 5}, keep_alive_s=5) as (device, link, _):
        assert outcomes(link, setpoint(200), START, STOP) == ["failed"] * 3
        link.keep_alive({"chp": Wanted(True, 200)})
        link.poll()
        assert device.reads
        assert device.writes == []


def test_no_gap_between_heartbeats_is_longer_than_their_period():
    with controller(heartbeat={"address": 5, "every_s": 15}) as (device, link, clock):
        assert link.keep_alive_s == 15
        beats_at = []
        for second in range(0, 30, 4):
            assert link.keep_alive({"chp": Wanted(False, 0)}) == {}
            beats_at += [second] * (len(device.writes) - len(beats_at))
            clock.advance(4)
        assert beats_at == [0, 8, 16, 24]
        assert len({words[0] for *_, words in device.writes}) == 4


def test_a_heartbeat_on_a_coil_toggles():
    with controller(heartbeat={"table": "coil", "address": 1}) as (device, link, clock):
        for _ in range(3):
            link.keep_alive({"chp": Wanted(False, 0)})
            clock.advance(20)
        assert [w[0] for *_, w in device.writes] in ([0, 0xFF00, 0], [0xFF00, 0, 0xFF00])


def test_a_unit_that_is_left_out_gets_no_write():
    with controller(heartbeat={"address": 5}, keep_alive_s=5) as (device, link, _):
        link.keep_alive({})
        assert device.writes == []


def test_a_refused_heartbeat_is_a_problem_until_one_is_taken():
    with controller(heartbeat={"address": 5}) as (device, link, _):
        device.on_write = lambda address, words: 6
        wanted = {"chp": Wanted(False, 0)}
        assert link.keep_alive(wanted) == {"chp": "heartbeat: exception 6 (device busy)"}
        device.on_write = lambda address, words: None
        assert link.keep_alive(wanted) == {}


def test_a_keep_alive_repeats_the_setpoint_and_the_command():
    with controller(keep_alive_s=30) as (device, link, clock):
        link.keep_alive({"chp": Wanted(True, 200)})
        clock.advance(30)
        link.keep_alive({"chp": Wanted(False, 0)})
        assert device.writes == [(16, 2, [200]), (16, 0, [1]), (16, 0, [0])]


def test_a_stored_setpoint_is_written_only_when_it_changes():
    stored = CONTROLLER["setpoint"] | {"stored": True}
    with controller(keep_alive_s=30, setpoint=stored) as (device, link, _):
        assert outcomes(link, setpoint(200), setpoint(200)) == ["confirmed"] * 2
        link.keep_alive({"chp": Wanted(True, 300)})
        assert device.writes == [(16, 2, [200]), (16, 0, [1])]


def test_a_keep_alive_that_still_waits_cannot_undo_a_stop():
    device, answer_now = Device(holding={0: [0] * 22}), threading.Event()
    asked = threading.Event()
    device.spoil = lambda reply: asked.set() or (answer_now.wait(60) and reply)
    with Wire({1: device}) as wire:
        config = site([entry(wire, "chp", **CONTROLLER, keep_alive_s=30)])
        with PlantLink(config, SystemClock(), read_only=False) as link:
            link.poll()
            assert asked.wait(60)
            link.keep_alive({"chp": Wanted(True, 200)})
            threading.Timer(0.3, answer_now.set).start()
            link.send([STOP])
            link.poll()
    assert device.writes[-1] == (16, 0, [0])
