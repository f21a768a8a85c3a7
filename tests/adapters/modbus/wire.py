"""Devices that are nothing but words, served by a Modbus server written from the specification."""

import os
import select
import socket
import struct
import threading
import tty
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from adapters.modbus.link import PlantLink
from adapters.stepped_clock import SteppedClock
from config.loader import parse_site

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
UNIT = {"name": "chp", "capacity_kw": 400, "min_kw": 100, "cost_per_kwh": 0.1}


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


def f32(value):
    return list(struct.unpack(">2H", struct.pack(">f", value)))


class Device:
    """Tables are given as {first address: words}. Any other address is refused."""

    def __init__(self, **tables):
        self.tables = {table: {} for table in TABLES.values()}
        self.reads, self.writes = [], []
        # Turns the reply into what is sent instead. None is silence.
        self.spoil = lambda reply: reply
        self.on_write = lambda address, words: self.put("holding", address, words)
        for table, runs in tables.items():
            for address, words in runs.items():
                self.put(table, address, words)

    def put(self, table, address, words):
        self.tables[table].update(enumerate(words, address))

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function in TABLES:
            self.reads.append((function, address, count))
            return self._read(function, address, count)
        words = list(struct.unpack(f">{count}H", request[6:])) if function == 16 else [count]
        self.writes.append((function, address, words))
        if function == 5:
            self.put("coil", address, [int(count == 0xFF00)])
        elif code := self.on_write(address, words):
            return bytes([function | 0x80, code])
        return request[:5]

    def _read(self, function, address, count):
        words = [self.tables[TABLES[function]].get(at) for at in range(address, address + count)]
        if None in words:
            return bytes([function | 0x80, 2])
        data = struct.pack(f">{count}H", *words)
        if function < 3:
            bits = sum(bit << place for place, bit in enumerate(words))
            data = bits.to_bytes((count + 7) // 8, "little")
        return bytes([function, len(data)]) + data


class Wire:
    """Devices by unit id on a free port, or on a pseudo-terminal. `address` has the site's keys."""

    def __init__(self, devices, kind="tcp"):
        self.devices, self.kind = devices, kind
        self.connections = 0
        self._clients, self._listener = [], None
        self._wake, self._waker = socket.socketpair()
        if kind == "serial":
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            self.address = {"serial_port": os.ttyname(self._slave)}
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            port = self._listener.getsockname()[1]
            self.address = {"host": "127.0.0.1", "port": port, "framing": kind}
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._waker.close()
        self._thread.join()
        for each in filter(None, (self._wake, self._listener, *self._clients)):
            each.close()
        if self.kind == "serial":
            os.close(self._master)
            os.close(self._slave)

    def hang_up(self):
        for client in list(self._clients):
            client.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        while True:
            sources = [self._wake, self._listener or self._master, *self._clients]
            for source in select.select(sources, [], [])[0]:
                if source is self._wake:
                    return
                if source is self._listener:
                    self._clients.append(source.accept()[0])
                    self.connections += 1
                elif self.kind == "serial":
                    os.write(source, self._reply(os.read(source, 300)))
                else:
                    self._serve_client(source)

    def _serve_client(self, client):
        with suppress(OSError):
            if frame := client.recv(300):
                client.sendall(self._reply(frame))
                return
        self._clients.remove(client)
        client.close()

    def _reply(self, frame):
        tcp = self.kind == "tcp"
        if not tcp and crc(frame[:-2]) != frame[-2:]:
            return b""
        unit, request = (frame[6], frame[7:]) if tcp else (frame[0], frame[1:-2])
        device = self.devices.get(unit)
        if not (reply := device and device.spoil(device.answer(request))):
            return b""
        body = bytes([unit]) + reply
        return frame[:4] + len(body).to_bytes(2) + body if tcp else body + crc(body)


def document(devices, signals=None, units=({},), **tables):
    return {
        "site": {"timezone": "UTC"},
        "generators": [UNIT | unit for unit in units],
        "devices": devices,
        "signals": signals or {},
        **tables,
    }


def site(*arguments, **tables):
    return parse_site(document(*arguments, **tables), Path("site.toml"))


def entry(wire, name, **keys):
    """A device's table. Its time-out is long, so that a busy machine is not taken for a fault."""
    return {"name": name, "timeout_s": 20, **wire.address, **keys}


@contextmanager
def linked(config, *, read_only=False):
    clock = SteppedClock(datetime(2026, 1, 1, tzinfo=UTC))
    with PlantLink(config, clock, read_only=read_only) as link:
        yield link, clock
