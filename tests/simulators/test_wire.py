"""The server in raw bytes, written out from the Modbus specification."""

import socket
from contextlib import contextmanager

import pytest

from adapters.stepped_clock import SteppedClock
from config.errors import InputError, OperationError
from simulators.faults import Fault
from simulators.plant import SimulatedPlant
from tests.simulators.rig import START, document, free_port, site, trace

# Unit 1 reads one holding register at 0, and at 1. They hold 1000 and 300.
RTU_READ_LOAD, RTU_LOAD = "01 03 0000 0001 840A", "01 03 02 03E8 B8FA"
RTU_READ_WIND = "01 03 0001 0001 D5CA"


def plant(faults=(), **device):
    points = {
        "load": {"address": 0, "unit": "kW"},
        "wind": {"address": 1, "unit": "kW"},
        "state": {"address": 4},
    }
    device |= {
        "name": "chp",
        "points": points,
        "states": {"stopped": 7, "running": 8, "starting": 9},
        "start": {"address": 10, "value": 35732, "complement": True, "read_back": False},
        "stop": {"address": 10, "value": 35733, "complement": True, "read_back": False},
        "setpoint": {"address": 20, "unit": "%"},
    }
    config = site(document(devices=[device], signals={"load": "chp.load", "wind": "chp.wind"}))
    return SimulatedPlant(config, trace(), SteppedClock(START), noise=False, faults=faults)


@contextmanager
def connected(**options):
    address = ("127.0.0.1", free_port())
    with (
        plant(host=address[0], port=address[1], **options),
        socket.create_connection(address, timeout=30) as client,
    ):
        yield client


def exchange(client, *pieces):
    for piece in pieces:
        client.sendall(bytes.fromhex(piece))
    return client.recv(300)


def ask(client, request):
    pdu = bytes.fromhex(request)
    reply = exchange(client, f"1234 0000 {len(pdu) + 1:04x} 01", request)
    assert reply[:7] == bytes.fromhex(f"1234 0000 {len(reply) - 6:04x} 01")
    return reply[7:]


@pytest.mark.parametrize(
    ("request_pdu", "reply_pdu"),
    [
        ("03 0000 0002", "03 04 03E8 012C"),
        ("04 0000 0002", "84 02"),  # the wrong table
        ("03 0000 0005", "83 02"),  # across a gap
        ("03 0000 0000", "83 03"),
        ("03 00", "83 03"),
        ("2B 0E 01 00", "AB 01"),
        ("06 0000 0001", "86 02"),  # to a measurement
        ("06 0014 0032", "06 0014 0032"),
        ("06 0014 0065", "86 03"),  # 101%
        ("06 000A 8B94", "86 02"),  # a key without its complement
        ("10 000A 0002 04 8B94 0000", "90 03"),
        ("10 000A 0002 02 8B94", "90 03"),
    ],
)
def test_a_request_gets_the_reply_that_a_real_device_gives(request_pdu, reply_pdu):
    with connected() as client:
        assert ask(client, request_pdu) == bytes.fromhex(reply_pdu)


def test_a_key_with_its_complement_starts_the_unit():
    with connected() as client:
        assert ask(client, "10 000A 0002 04 8B94 746B") == bytes.fromhex("10 000A 0002")
        assert ask(client, "03 0004 0001") == bytes.fromhex("03 02 0009")


def test_an_rtu_request_is_found_after_noise_and_in_pieces():
    with connected(framing="rtu") as client:
        reply = exchange(client, "FF 10 00", RTU_READ_LOAD[:5], RTU_READ_LOAD[5:])
    assert reply == bytes.fromhex(RTU_LOAD)


def test_a_late_device_answers_each_request_with_the_reply_to_the_one_before():
    with connected(framing="rtu", faults=[Fault("late", "chp")]) as client:
        assert exchange(client, RTU_READ_LOAD, RTU_READ_WIND) == bytes.fromhex(RTU_LOAD)


def test_a_dead_device_with_its_own_address_drops_the_connection():
    with connected(faults=[Fault("dead", "chp")]) as client:
        assert exchange(client, "0001 0000 0006 01 03 0000 0001") == b""


def test_a_client_that_does_not_speak_modbus_is_dropped():
    with connected() as client:
        assert exchange(client, b"GET / HTTP/1.1\r\n\r\n".hex()) == b""


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(OperationError, match=f"127.0.0.1:{port}: the port is in use"):
            plant(host="127.0.0.1", port=port).__enter__()


def test_the_address_of_another_machine_is_refused(monkeypatch):
    def refuse(*_, **__):
        raise OSError(99, "Cannot assign requested address")

    address = {"host": "127.0.0.1", "port": free_port()}
    monkeypatch.setattr(socket, "create_server", refuse)
    with pytest.raises(InputError, match=r"not an address of this machine.*--except"):
        plant(**address).__enter__()


def test_a_serial_path_that_exists_is_never_replaced(tmp_path):
    (path := tmp_path / "tty").write_text("mine")
    with pytest.raises(InputError, match="never replaced"):
        plant(serial_port=str(path)).__enter__()
    assert path.read_text() == "mine"


def test_the_link_of_a_killed_simulator_is_replaced_and_ours_is_removed(tmp_path):
    (path := tmp_path / "tty").symlink_to("/dev/pts/999999")
    with plant(serial_port=str(path)):
        assert path.is_char_device()
    assert not path.is_symlink()
