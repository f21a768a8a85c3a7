import math
import threading
from contextlib import contextmanager

import pytest

from adapters.clock import SystemClock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, Good
from config.wiring import cautions, missing_for_run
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
    return [result.outcome for result in link.complete(commands)]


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
        assert link.complete([START])[0].detail == "holding 0 = 0001, but it reads back 0000"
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
        link.beat(["chp"])
        link.poll()
        assert device.reads
        assert device.writes == []


def test_no_gap_between_heartbeats_is_longer_than_their_period():
    with controller(heartbeat={"address": 5, "every_s": 15}) as (device, link, clock):
        assert link.due_in_s == 7.5
        beats_at = []
        for second in range(0, 30, 4):
            assert link.beat(["chp"]) == {}
            beats_at += [second] * (len(device.writes) - len(beats_at))
            clock.advance(4)
        assert beats_at == [0, 8, 16, 24]
        assert len({words[0] for *_, words in device.writes}) == 4


def test_a_heartbeat_on_a_coil_toggles():
    with controller(heartbeat={"table": "coil", "address": 1}) as (device, link, clock):
        for _ in range(3):
            link.beat(["chp"])
            clock.advance(20)
        assert [w[0] for *_, w in device.writes] in ([0, 0xFF00, 0], [0xFF00, 0, 0xFF00])


def test_a_unit_that_is_left_out_gets_no_write():
    with controller(heartbeat={"address": 5}, keep_alive_s=5) as (device, link, _):
        link.beat([])
        assert device.writes == []


def test_a_refused_heartbeat_is_a_problem_until_one_is_taken():
    with controller(heartbeat={"address": 5}) as (device, link, _):
        device.on_write = lambda address, words: 6
        assert link.beat(["chp"]) == {"chp": "heartbeat: exception 6 (device busy)"}
        device.on_write = lambda address, words: None
        assert link.beat(["chp"]) == {}


def test_a_heartbeat_carries_no_start_and_no_setpoint():
    with controller(heartbeat={"address": 5}, keep_alive_s=30) as (device, link, clock):
        link.send([setpoint(200), START])
        device.writes.clear()
        clock.advance(60)
        link.beat(["chp"])
        link.advance()
        assert [address for _, address, _ in device.writes] == [5]


def test_a_stored_setpoint_is_written_only_when_it_changes():
    with controller(setpoint=CONTROLLER["setpoint"] | {"stored": True}) as (device, link, _):
        assert outcomes(link, setpoint(200), setpoint(200)) == ["confirmed"] * 2
        assert device.writes == [(16, 2, [200])]


def test_a_start_that_still_waits_for_the_line_cannot_undo_a_stop():
    device, answer_now = Device(holding={0: [0] * 22}), threading.Event()
    asked = threading.Event()
    device.spoil = lambda reply: asked.set() or (answer_now.wait(60) and reply)
    with Wire({1: device}) as wire:
        config = site([entry(wire, "chp", **CONTROLLER)])
        with PlantLink(config, SystemClock(), read_only=False) as link:
            link.poll()
            assert asked.wait(60)
            assert link.send([START])[0].outcome == "pending"
            assert link.send([STOP])[0].outcome == "pending"
            answer_now.set()
    assert device.writes == [(16, 0, [0])]


@pytest.mark.parametrize(
    ("words", "cause"),
    [({10: 0}, "it is in local mode"), ({11: 1}, "it shows a fault"), ({20: 9}, "reads 9")],
)
def test_a_start_goes_by_the_panel_as_it_is_now_and_not_by_the_last_poll(words, cause):
    points = CONTROLLER["points"] | {"mode": {"address": 10}, "fault": {"address": 11}}
    with controller(points=points, remote_modes=1) as (device, link, _):
        device.put("holding", 10, [1])
        assert not link.poll().units["chp"].local
        device.tables["holding"].update(words)
        assert cause in link.send([START])[0].detail
        assert device.writes == []


@pytest.mark.parametrize(("read_back", "panel_stop"), [(True, 0), (True, 20), (False, 20)])
def test_a_repeated_start_does_not_undo_a_stop_at_the_panel(read_back, panel_stop):
    again = Command("chp", "start", repeat=True)
    with controller(start=CONTROLLER["start"] | {"read_back": read_back}) as (device, link, _):
        link.send([START])
        device.put("holding", 20, [1, 200])
        link.poll()
        assert outcomes(link, again) != ["failed"]
        device.put("holding", panel_stop, [0])
        assert link.send([again])[0].detail == "not sent: it has been stopped meanwhile"
        assert len(device.writes) == 2


@pytest.mark.parametrize(("mode", "repeat"), [(1, False), (1, True), (0, True)])
def test_a_stop_command_does_not_halt_a_run_that_was_begun_since_the_last_poll(mode, repeat):
    points = CONTROLLER["points"] | {"mode": {"address": 10}}
    keys = {"stop": {"address": 0, "value": 2}, "points": points, "remote_modes": 0}
    with controller(**keys) as (device, link, _):
        link.poll()
        device.put("holding", 10, [mode])
        device.put("holding", 20, [1, 200])
        assert outcomes(link, Command("chp", "stop", repeat=repeat)) == ["failed"]
        assert device.writes == []
        device.put("holding", 20, [99])
        assert outcomes(link, STOP) == ["confirmed"]


def test_a_stop_is_repeated_to_an_engine_that_still_turns_as_it_cools():
    with controller(stop={"address": 0, "value": 2}) as (device, link, _):
        device.put("holding", 20, [1, 0])
        link.poll()
        assert outcomes(link, STOP, Command("chp", "stop", repeat=True)) == ["confirmed"] * 2


def test_a_level_is_withdrawn_but_a_stop_command_is_not_taken_for_a_withdrawal():
    withdraw = Command("chp", "withdraw")
    with controller() as (device, link, _):
        link.send([START])
        assert link.poll().units["chp"].requested is True
        assert outcomes(link, withdraw) == ["confirmed"]
        assert link.poll().units["chp"].requested is False
    with controller(stop={"address": 0, "value": 2}) as (device, link, _):
        assert outcomes(link, withdraw) == ["failed"]
        assert device.writes == []


@contextmanager
def resized(tmp_path, register, from_kw, to_kw):
    """A unit that runs at `from_kw`, and a link that is told of the capacity `to_kw`."""
    device = Device(holding={0: [0] * 20 + [1, from_kw]})
    with Wire({1: device}) as wire:
        devices = [entry(wire, "chp", **CONTROLLER | {"setpoint": register})]
        before, after = (
            site(devices, units=[{"capacity_kw": kw}], storage={"state_dir": str(tmp_path)})
            for kw in (from_kw, to_kw)
        )
        with linked(before) as (link, _):
            link.send([setpoint(from_kw)])
        device.writes.clear()
        with linked(after) as (link, _):
            yield device, link, after


@pytest.mark.parametrize("read_back", [True, False])
def test_a_unit_steps_down_to_a_lowered_capacity_and_not_up_again(tmp_path, read_back):
    register = {"address": 2, "unit": "kW", "read_back": read_back}
    with resized(tmp_path, register, 1000, 400) as (device, link, _):
        assert link.poll().units["chp"].power_kw == Good(1000)
        link.send([setpoint(kw) for kw in (900, 600, 700, 300, 500)])
    assert [words[0] for *_, words in device.writes] == [900, 600, 600, 300, 400]


def test_a_lowered_capacity_does_not_move_what_100_percent_means(tmp_path):
    with resized(tmp_path, {"address": 2, "unit": "%"}, 1000, 400) as (device, link, config):
        assert link.poll().units["chp"].setpoint_kw == Good(1000)
        link.send([setpoint(400)])
    assert device.writes == [(16, 2, [40])]
    assert "100% still means 1000 kW" in cautions(config)[0]


def test_a_raised_capacity_needs_the_rated_power_stated(tmp_path):
    with resized(tmp_path, {"address": 2, "unit": "%"}, 400, 500) as (*_, config):
        assert "100% has meant 400 kW" in missing_for_run(config, shadow=False)[-1]


def test_a_new_address_does_not_move_what_100_percent_means(tmp_path):
    register = {"address": 2, "unit": "%"}
    with resized(tmp_path, register, 1000, 400):
        pass
    device = Device(holding={0: [0] * 22})
    with Wire({2: device}) as wire:
        devices = [entry(wire, "chp", **CONTROLLER | {"setpoint": register, "unit_id": 2})]
        moved = site(devices, units=[{"capacity_kw": 400}], storage={"state_dir": str(tmp_path)})
        with linked(moved) as (link, _):
            link.send([setpoint(400)])
    assert device.writes == [(16, 2, [40])]
