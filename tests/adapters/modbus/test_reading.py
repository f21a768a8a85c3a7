import random
import socket
import threading
import time
from contextlib import contextmanager

import pytest

from adapters.clock import SystemClock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, Failed, Good, RunState, Stale
from tests.adapters.modbus.wire import Device, Wire, entry, f32, linked, site

POWER = {"address": 0, "type": "f32", "unit": "kW"}
KINDS = ["tcp", "rtu", "serial"]
GENERATOR = "simulated-generator"


def meter(wire, name="meter", **keys):
    return entry(wire, name, **{"points": {"power": POWER}} | keys)


def generator(state=2, mode=1, power_kw=200):
    return Device(holding={0: [0, 0, 0, state, mode, *divmod(power_kw * 100, 65536), 1, 0]})


@contextmanager
def load_meter(kind="tcp", **keys):
    device = Device(holding={0: [*f32(250), 1]})
    with Wire({1: device}, kind) as wire:
        config = site([meter(wire, **keys)], {"load": "meter.power"})
        with linked(config) as (link, clock):

            def load(after_s=0):
                clock.advance(after_s)
                return link.poll().signals["load"]

            yield device, load, wire


def eventually(read, wanted):
    deadline = time.monotonic() + 60
    while not wanted(value := read()):
        assert time.monotonic() < deadline, value
        time.sleep(0.02)
    return value


@pytest.mark.parametrize("kind", KINDS)
def test_devices_on_one_line_share_its_connection(kind):
    with Wire({1: Device(holding={0: f32(70)}), 2: Device(holding={0: f32(20)})}, kind) as wire:
        devices = [meter(wire, "a"), meter(wire, "b-2", unit_id=2)]
        with linked(site(devices, {"load": "a.power-b-2.power"})) as (link, _):
            assert [link.poll().signals["load"] for _ in range(3)] == [Good(50)] * 3
        assert wire.connections == (kind != "serial")


@pytest.mark.parametrize(
    ("keys", "requests"),
    [
        ({}, [(3, 0, 4), (3, 6, 2), (4, 8, 2)]),
        ({"max_gap": 2}, [(3, 0, 8), (4, 8, 2)]),
        ({"max_gap": 2, "max_registers": 7}, [(3, 0, 4), (3, 6, 2), (4, 8, 2)]),
    ],
)
def test_neighbours_are_read_together_and_unused_points_not_at_all(keys, requests):
    device = Device(holding={0: f32(1) * 5}, input={8: f32(1)})
    points = {n: POWER | {"address": at} for n, at in {"a": 0, "b": 2, "c": 6, "unused": 8}.items()}
    points["d"] = POWER | {"address": 8, "table": "input"}
    with Wire({1: device}) as wire:
        config = site([entry(wire, "m", points=points, **keys)], {"load": "m.a + m.b + m.c + m.d"})
        with linked(config) as (link, _):
            assert link.poll().signals["load"] == Good(4)
    assert device.reads == requests


def test_an_address_that_the_device_lacks_fails_only_its_own_point():
    with Wire({1: Device(holding={0: f32(9)})}) as wire:
        device = meter(wire, points={"power": POWER, "wind": POWER | {"address": 2}})
        with linked(site([device], {"load": "meter.power", "wind": "meter.wind"})) as (link, _):
            assert link.poll().signals == {
                "load": Good(9),
                "wind": Failed(
                    "meter.wind cannot be read: exception 2 (illegal address) at holding 2"
                ),
            }


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("8304", "exception 4 (device failure)"),
        ("830B", "does not answer its gateway"),
        ("03 02 437A", "1 values when asked for 2"),
        ("03 06 437A 0000 0000", "3 values when asked for 2"),
        ("03 F0 437A", "not valid Modbus"),
        ("03 04 7FC0 0000", '"no value"'),
        ("03 04 4F80 0000", "not a plausible load"),
        ("03 04 C37A 0000", "-250 kW is not a plausible load"),
    ],
)
def test_a_bad_reply_fails_the_reading_until_a_good_one_comes(reply, cause):
    with load_meter() as (device, load, _):
        assert load() == Good(250)
        device.spoil = lambda _: bytes.fromhex(reply)
        reading = load(10)
        assert isinstance(reading, Failed)
        assert cause in reading.cause
        device.spoil = lambda reply: reply
        assert load(10) == Good(250)


def test_a_late_tcp_reply_is_not_taken_for_the_next_one():
    with load_meter(timeout_s=0.3) as (device, load, _):
        asked, answer_now = threading.Event(), threading.Event()
        device.spoil = lambda reply: asked.set() or (answer_now.wait(60) and reply)
        assert isinstance(load(), Failed)
        assert asked.wait(60)
        device.put("holding", 0, f32(111))
        answer_now.set()
        assert eventually(lambda: load(60), lambda r: isinstance(r, Good)) == Good(111)


@pytest.mark.parametrize("kind", ["rtu", "serial"])
def test_a_late_rtu_reply_is_not_taken_for_the_next_one(kind):
    with load_meter(kind, timeout_s=0.3) as (device, load, _):
        held = []
        device.spoil = held.append
        assert load() == Failed("meter.power cannot be read: no answer within 0.3 s")
        eventually(lambda: held, bool)
        device.put("holding", 0, f32(111))
        # The old reply arrives just when the next request waits for its own.
        device.spoil = lambda reply: held.pop() if held else reply
        assert eventually(lambda: load(60), lambda r: isinstance(r, Good)) == Good(111)


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_no_garbled_reply_raises(kind):
    draw = random.Random(1)
    with load_meter(kind, timeout_s=0.002) as (device, load, _):
        for function in [*range(1, 25), 43, 0x83, 0xFF] * 3:
            garbage = bytes([function]) + draw.randbytes(draw.randrange(6))
            device.spoil = lambda _, garbage=garbage: garbage
            assert isinstance(load(60), Failed)


def test_a_pseudo_terminal_opens_again_whatever_the_parity():
    with Wire({1: Device(holding={0: f32(5)})}, "serial") as wire:
        for _ in range(2):
            with linked(site([meter(wire, parity="even")], {"load": "meter.power"})) as (link, _):
                assert link.poll().signals["load"] == Good(5)


def test_a_connection_that_was_dropped_while_idle_costs_no_reading():
    with load_meter() as (_, load, wire):
        load()
        wire.hang_up()
        assert load(10) == Good(250)
        assert wire.connections == 2


def test_a_dead_device_is_tried_less_often_but_at_least_twice_a_minute():
    with load_meter() as (device, load, _):
        device.spoil = lambda _: bytes.fromhex("830B")
        tried_at = []
        for second in range(130):
            device.reads.clear()
            assert isinstance(load(1), Failed)
            tried_at += [second] if device.reads else []
        assert tried_at == [0, 1, 3, 7, 15, 31, 61, 91, 121]


def test_the_link_starts_with_devices_that_are_not_there(tmp_path, capfd):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        places = {
            "a": {"host": "127.0.0.1", "port": closed.getsockname()[1]},
            "b": {"serial_port": str(tmp_path / "ttyUSB9")},
        }
        devices = [{"name": n, "points": {"power": POWER}} | at for n, at in places.items()]
        with linked(site(devices, {"load": "a.power + b.power"})) as (link, _):
            health = link.poll().devices
    assert health["a"].problem.endswith("Connection refused")
    assert health["b"].problem.endswith("ttyUSB9: No such file or directory")
    assert capfd.readouterr() == ("", "")


def test_a_power_that_stands_still_is_stale_until_it_moves():
    with load_meter() as (device, load, _):
        assert [load(), load(450), load(449)] == [Good(250)] * 3
        assert load(1) == Stale(250, "meter.power is frozen at 250 kW")
        device.put("holding", 0, f32(251))
        assert load(10) == Good(251)


def test_zero_power_is_never_frozen():
    with load_meter() as (device, load, _):
        device.put("holding", 0, f32(0))
        assert [load(3600) for _ in range(5)] == [Good(0)] * 5


def test_a_life_counter_decides_alone_whether_a_device_is_frozen():
    with load_meter(points={"power": POWER, "alive": {"address": 2}}) as (device, load, _):
        for count in range(5):
            device.put("holding", 2, [count])
            assert load(3600) == Good(250)
        assert isinstance(load(3600), Stale)


def read_unit(device, polls=1, **keys):
    with Wire({1: device}) as wire:
        config = site([entry(wire, "chp", profile=GENERATOR, **keys)])
        with linked(config) as (link, clock):
            for _ in range(polls):
                clock.advance(3600)
                unit = link.poll().units["chp"]
            return unit


def test_a_units_steady_output_is_not_frozen():
    assert read_unit(generator(), polls=5, points={"alive": False}).power_kw == Good(200)


def test_a_frozen_controller_has_no_known_state():
    unit = read_unit(generator(), polls=2)
    assert (unit.state, type(unit.power_kw)) == (RunState.UNKNOWN, Stale)


def test_a_state_code_that_is_not_listed_is_unknown():
    unit = read_unit(generator(state=77))
    assert unit.state is RunState.UNKNOWN
    assert "reads 77" in unit.unknown_because


def test_a_mode_that_is_not_remote_is_local():
    assert [read_unit(generator(mode=mode)).local for mode in (0, 1)] == [True, False]


def test_a_power_far_above_the_units_capacity_fails():
    assert "out of range" in read_unit(generator(power_kw=4000)).power_kw.cause


def test_heat_comes_from_flow_and_two_temperatures():
    points = {
        "flow": {"address": 0, "unit": "l/h"},
        "hot": {"address": 1, "unit": "°C", "scale": 0.1},
        "cold": {"address": 2, "unit": "C", "scale": 0.1},
    }
    circuit = {part: f"plc.{part}" for part in points}
    with Wire({1: Device(holding={0: [10_000, 800, 500]})}) as wire:
        signals = {"heat": "loop.power", "circuits": {"loop": circuit}}
        with linked(site([entry(wire, "plc", points=points)], signals)) as (link, _):
            assert link.poll().signals["heat"] == Good(pytest.approx(10 * 30 * 1.15))


@pytest.mark.parametrize(("signal", "closed"), [("plc.x", 1), ("-plc.x", 0)])
def test_a_minus_turns_the_breakers_contact(signal, closed):
    with Wire({1: Device(discrete={5: [1]})}) as wire:
        plc = entry(wire, "plc", points={"x": {"table": "discrete", "address": 5}})
        with linked(site([plc], {"breaker": signal})) as (link, _):
            assert link.poll().signals["breaker"] == Good(closed)


def test_in_real_time_a_slow_device_holds_up_no_other_and_its_answer_is_used_later():
    slow, unit, answer_now = Device(holding={0: f32(5)}), generator(), threading.Event()
    slow.spoil = lambda reply: answer_now.wait(60) and reply
    with Wire({1: slow}) as one, Wire({1: unit}) as other:
        devices = [meter(one, timeout_s=30), entry(other, "chp", profile=GENERATOR)]
        config = site(devices, {"load": "meter.power"})
        with PlantLink(config, SystemClock(), read_only=False) as link:
            seen = eventually(link.poll, lambda s: s.units["chp"].state is RunState.RUNNING)
            assert link.send([Command("chp", "stop")])[0].outcome == "confirmed"
            assert seen.signals["load"] == Failed("meter.power cannot be read: no answer yet")
            assert len(slow.reads) <= 1
            answer_now.set()
            eventually(link.poll, lambda s: s.signals["load"] == Good(5))


def test_in_real_time_an_old_answer_turns_stale():
    device, answer_now = Device(holding={0: f32(5)}), threading.Event()

    class Hurried(SystemClock):
        ahead_s = 0

        def monotonic_s(self):
            return super().monotonic_s() + self.ahead_s

    with Wire({1: device}) as wire:
        config, clock = site([meter(wire)], {"load": "meter.power"}), Hurried()
        with PlantLink(config, clock, read_only=True) as link:
            eventually(link.poll, lambda s: s.signals["load"] == Good(5))
            device.spoil = lambda reply: answer_now.wait(60) and reply
            while (reading := link.poll().signals["load"]) == Good(5):
                clock.ahead_s += 600
            answer_now.set()
    assert (type(reading), reading.last_value) == (Stale, 5)


def test_in_real_time_a_silent_device_is_not_tried_just_before_the_commands():
    dead, unit = Device(), generator()
    dead.spoil = lambda _: bytes.fromhex("830B")
    with Wire({1: dead, 2: unit}) as wire:
        devices = [meter(wire), entry(wire, "chp", profile=GENERATOR, unit_id=2)]
        config = site(devices, {"load": "meter.power"}, control={"sample_s": 60})
        with PlantLink(config, SystemClock(), read_only=False) as link:
            eventually(link.poll, lambda s: "gateway" in s.devices["meter"].problem)
            time.sleep(1.1)  # Its first back-off.
            link.poll()
            link.send([Command("chp", "stop")])
            assert (len(dead.reads), len(unit.writes)) == (1, 1)
