"""Commands that take several writes, and devices with quirks."""

import time
from contextlib import contextmanager

import pytest

from adapters.clock import SystemClock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command, Failed, Good
from tests.adapters.modbus.test_reading import eventually, load_meter
from tests.adapters.modbus.test_writing import (
    CONTROLLER,
    START,
    STOP,
    controller,
    outcomes,
    setpoint,
)
from tests.adapters.modbus.wire import Device, Wire, entry, site

WAITING_START = {
    "address": 0,
    "value": 1,
    "before": [{"address": 6, "value": 1}, {"address": 7, "until": 1, "within_s": 30}],
}


def written(device):
    return [(address, *words) for _, address, words in device.writes]


def test_a_login_comes_before_each_command_and_is_not_logged():
    with controller(login={"address": 8, "value": [1, 4711]}) as (device, link, _):
        results = link.send([setpoint(200), START])
        assert written(device) == [(8, 1, 4711), (2, 200), (8, 1, 4711), (0, 1)]
        assert [r.detail for r in results] == ["holding 2 = 00C8", "holding 0 = 0001"]
        device.on_write = lambda address, words: 3
        assert link.send([STOP])[0].detail.startswith("not sent: the log-in failed")


def test_a_waiting_command_holds_up_neither_polls_nor_heartbeats():
    with controller(start=WAITING_START, heartbeat={"address": 5}) as (device, link, clock):
        assert link.send([START])[0].outcome == "pending"
        assert link.busy("chp")
        assert link.due_in_s <= 1
        clock.advance(10)
        assert link.advance() == []
        assert link.poll().units["chp"].state == "stopped"
        link.beat(["chp"])
        device.put("holding", 7, [1])
        clock.advance(link.due_in_s)
        assert [result.outcome for result in link.advance()] == ["confirmed"]
        assert link.advance() == []
        assert [address for address, *_ in written(device)] == [6, 5, 0]


def test_a_condition_that_is_never_met_fails_the_command():
    with controller(start=WAITING_START) as (device, link, _):
        (result,) = link.complete([START])
        assert result.detail == "holding 6 = 0001, but holding 7 reads 0 after 30 s, not 1"
        assert written(device) == [(6, 1)]


@pytest.mark.parametrize("how", ["stop", "cancel", "close", "key"])
def test_a_waiting_start_never_goes_out_once_it_is_not_wanted(how):
    points = CONTROLLER["points"] | {"mode": {"address": 10}}
    with controller(start=WAITING_START, points=points, remote_modes=0) as (device, link, clock):
        link.send([START])
        device.put("holding", 7, [1])
        clock.advance(1)
        {
            "stop": lambda: link.send([STOP]),
            "cancel": lambda: link.cancel("chp"),
            "close": link.close,
            "key": lambda: device.put("holding", 10, [1]),
        }[how]()
        assert [result.outcome for result in link.advance()] == ["failed"]
    assert (0, 1) not in written(device)


@pytest.mark.parametrize("dropped", [False, True])
def test_a_pulse_lasts_its_time_and_always_ends(dropped):
    start = {"address": 0, "bit": 1, "value": 1, "pulse_s": 2}
    with controller(start=start, stop={"address": 1, "value": 1}) as (device, link, clock):
        device.put("holding", 0, [0x10])
        link.send([START])
        clock.advance(1.9)
        assert link.advance() == []
        assert written(device) == [(0, 0x12)]
        link.cancel("chp") if dropped else clock.advance(0.1)
        assert link.advance()[0].outcome == ("failed" if dropped else "accepted")
        assert written(device) == [(0, 0x12), (0, 0x10)]


def test_a_register_that_clears_itself_confirms_by_clearing():
    with controller(start={"address": 4, "value": 1, "reply": 0}) as (device, link, clock):
        assert link.send([START])[0].outcome == "pending"
        device.put("holding", 4, [0])
        clock.advance(1)
        assert link.advance()[0].outcome == "confirmed"


def test_a_stored_step_is_written_only_if_it_differs():
    register = CONTROLLER["setpoint"] | {"before": {"address": 8, "value": 60, "stored": True}}
    with controller(setpoint=register) as (device, link, _):
        link.send([setpoint(200), setpoint(300)])
        assert written(device) == [(8, 60), (2, 200), (2, 300)]


def test_an_analogue_setpoint_counts_from_its_zero():
    # 4 to 20 mA in µA, for 0 to 500 kW.
    register = {"address": 2, "unit": "%", "rated_kw": 500, "zero": 4000, "scale": 100 / 16000}
    with controller(setpoint=register) as (device, link, _):
        link.send([setpoint(250)])
        assert written(device) == [(2, 12000)]
        assert link.poll().units["chp"].setpoint_kw == Good(250)


def test_a_write_that_shows_a_second_late_is_confirmed():
    with controller() as (device, link, clock):
        late = []
        device.on_write = lambda *write: late.append(write)
        link.send([setpoint(200)])
        clock.advance(1)
        assert link.advance() == []
        device.put("holding", *late.pop())
        clock.advance(0.2)
        assert link.advance()[0].outcome == "confirmed"


def test_a_clamped_setpoint_is_taken_and_an_ignored_one_is_not():
    with controller() as (device, link, _):
        device.on_write = lambda at, words: device.put("holding", at, [min(words[0], 300)])
        link.poll()
        results = link.complete([setpoint(400), setpoint(390), START])
        assert [(r.outcome, r.held_kw) for r in results[:2]] == [("accepted", 300)] * 2
        assert results[2].outcome == "confirmed"
        assert outcomes(link, setpoint(150)) == ["confirmed"]
        device.on_write = lambda at, words: None
        assert outcomes(link, setpoint(280)) == ["failed"]


@pytest.mark.parametrize(("asked", "held", "nudged"), [(400, 300, 292), (100, 200, 208)])
def test_a_setpoint_that_is_found_at_its_clamp_does_not_block_the_start(asked, held, nudged):
    with controller() as (device, link, _):
        device.put("holding", 2, [held])
        device.on_write = lambda at, words: device.put(
            "holding", at, [min(max(words[0], 200), 300)] if at == 2 else words
        )
        link.poll()
        assert outcomes(link, setpoint(asked), START) == ["accepted", "confirmed"]
        assert outcomes(link, setpoint(asked)) == ["accepted"]
        assert written(device) == [(2, asked), (2, nudged), (2, held), (0, 1), (2, asked)]


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_a_device_that_echoes_a_wrong_address_is_believed_by_its_registers(kind):
    with controller(kind) as (device, link, _):
        device.spoil = lambda reply: b"\x10\x00\x63" + reply[3:] if reply[0] == 16 else reply
        assert outcomes(link, setpoint(200), START) == ["confirmed"] * 2


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_a_malformed_reply_is_named_as_such(kind):
    with load_meter(kind, timeout_s=0.3) as (_, load, wire):
        reply = wire._reply
        wire._reply = lambda frame: reply(frame)[:-1]
        reading = eventually(lambda: load(60), lambda r: "no answer" not in r.cause)
        assert isinstance(reading, Failed)
        assert "sent a malformed reply" in reading.cause


@contextmanager
def in_real_time(device, change=lambda wire: None, **keys):
    with Wire({1: device}) as wire:
        change(wire)
        config = site([entry(wire, "chp", **CONTROLLER | keys)])
        with PlantLink(config, SystemClock(), read_only=False) as link:
            eventually(link.poll, lambda s: s.units["chp"].state == "stopped")
            yield link


@pytest.mark.parametrize("delay_s", [0, 0.02])
def test_a_device_that_closes_the_connection_after_each_reply_works(delay_s):
    def hanging_up(wire):
        def serve_once(client):
            if frame := client.recv(300):
                client.sendall(wire._reply(frame))
            time.sleep(delay_s)
            wire._clients.remove(client)
            client.close()

        wire._serve_client = serve_once

    device = Device(holding={0: [0] * 22})
    with in_real_time(device, hanging_up) as link:
        assert outcomes(link, setpoint(200), START) == ["confirmed"] * 2
    assert written(device) == [(2, 200), (0, 1)]


@pytest.mark.parametrize("keys", [{"pause_s": 0.09}, {}, {"max_gap": 20}])
def test_a_device_that_needs_a_gap_gets_it_whether_stated_or_not(keys):
    class Sluggish(Device):
        ready_s, refused = 0.0, 0

        def answer(self, request):
            if time.monotonic() < self.ready_s:
                self.refused += 1
                return bytes([request[0] | 0x80, 6])
            self.ready_s = time.monotonic() + 0.08
            return super().answer(request)

    device = Sluggish(holding={0: [0] * 22})
    with in_real_time(device, **keys) as link:
        assert outcomes(link, setpoint(200), START) == ["confirmed"] * 2
    assert device.refused <= ("pause_s" not in keys)


def test_a_unit_that_the_link_does_not_know_gets_a_failure():
    with controller() as (_, link, _):
        assert outcomes(link, Command("other", "stop")) == ["failed"]


@pytest.mark.parametrize(
    ("keys", "start"), [({}, "failed"), ({"start": None, "stop": None}, "accepted")]
)
def test_a_clamp_below_the_minimum_load_refuses_only_a_start_that_is_still_to_come(keys, start):
    with controller(unit={"min_kw": 200}, **keys) as (device, link, _):
        device.on_write = lambda at, words: device.put("holding", at, [min(words[0], 100)])
        link.poll()
        assert outcomes(link, setpoint(400), START) == ["accepted", start]
