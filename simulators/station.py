"""What answers at one unit id: Modbus requests in, replies out, with the faults of the moment.

The protocol is written out here, and shares nothing with the client's library, because a test of
the client needs replies that no library would send.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from config.devices import DeviceConfig
from config.registers import BIT_TABLES, Point
from simulators.faults import Fault
from simulators.impersonation import Code, Device, RefusedError, Words

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
_MOST_BITS = 2000
_SUNSPEC_BASE = 40000
_SUNSPEC_HEAD = (0x5375, 0x6E53, 1, 66, *[0] * 66)  # "SunS", then the common model
_SUNSPEC_END = (0xFFFF, 0)


@dataclass(frozen=True, slots=True)
class Reply:
    pdu: bytes = b""
    delivery: Literal["now", "late", "silent", "dead"] = "now"


@dataclass(frozen=True, slots=True)
class _Span:
    """What lies in a range of addresses."""

    devices: Sequence[Device]
    points: Sequence[tuple[Device, str]]
    readable: bool
    writable: bool


class Station:
    """The devices that share an endpoint and a unit id, and so one set of tables."""

    def __init__(
        self,
        configs: Sequence[DeviceConfig],
        make_device: Callable[[DeviceConfig, dict[str, Point]], Device],
        record_write: Callable[[str, int, tuple[int, ...]], None],
    ):
        self._record_write = record_write
        self._tables: dict[str, Words] = {table: {} for table in _READS.values()}
        self._devices = [make_device(*placed) for placed in self._lay_out(configs)]
        for device in self._devices:
            for point in device.points.values():
                self._tables[point.table] |= dict.fromkeys(_addresses(point), 0)
            for register in device.config.writes.values():
                self._tables[register.table] |= device.first_words(register)
        self._span = functools.lru_cache(maxsize=1024)(self._survey)

    @property
    def dead(self) -> bool:
        return all(any(f.kind == "dead" for f in device.faults) for device in self._devices)

    def answer(self, request: bytes) -> Reply:
        function = request[0]
        faults: dict[str, Fault] = {}
        try:
            table, address, count, words = _parse(request)
            span = self._span(table, address, count)
            faults = {fault.kind: fault for device in span.devices for fault in device.faults}
            if words:
                self._record_write(span.devices[0].config.name, address, words)
            if "dead" in faults or "silent" in faults:
                return Reply(delivery="dead" if "dead" in faults else "silent")
            if refusal := faults.get("exception") or (words and faults.get("write_refused")):
                raise RefusedError(refusal.code)
            if words:
                if "write_lost" not in faults:
                    self._write(span, table, dict(enumerate(words, address)))
                pdu = request[:5]
            else:
                data = self._read(span, table, range(address, address + count))
                data = data[:-2] if "short" in faults else data
                pdu = bytes((function, len(data))) + data
        except RefusedError as refused:
            pdu = bytes((function | 0x80, refused.code))
        return Reply(pdu, "late" if "late" in faults else "now")

    def _read(self, span: _Span, table_name: str, addresses: range) -> bytes:
        if not span.readable:
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        table = self._tables[table_name]
        for device in span.devices:
            device.show_request(table_name, table)
        for device, name in span.points:
            device.show(name, table)
        words = [table.get(address, 0) for address in addresses]
        if table_name in BIT_TABLES:
            bits = sum(bit << place for place, bit in enumerate(words))
            return bits.to_bytes((len(words) + 7) // 8, "little")
        return struct.pack(f">{len(words)}H", *words)

    def _write(self, span: _Span, table_name: str, written: Words) -> None:
        if not span.writable:
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        table = self._tables[table_name]
        reads_as = dict(written)
        for device in span.devices:
            device.show_request(table_name, table)
            reads_as |= device.obey(table_name, table, written)
        table.update(reads_as)

    def _survey(self, table: str, address: int, count: int) -> _Span:
        """As strict as the profiles: no read is longer, or spans a wider gap, than they allow."""
        asked = range(address, address + count)
        written = {
            (device, at)
            for device in self._devices
            for register in device.config.writes.values()
            for at in register.addresses
            if register.table == table and at in asked
        }
        points = [
            (device, name)
            for device in self._devices
            for name, point in device.points.items()
            if point.table == table and any(at in asked for at in _addresses(point))
        ]
        owners = {device for device, _ in (*written, *points)}
        devices = [device for device in self._devices if device in owners] or self._devices
        longest = _MOST_BITS if table in BIT_TABLES else devices[0].config.max_registers
        runs = itertools.groupby(asked, self._tables[table].__contains__)
        gap = max((len(list(run)) for mapped, run in runs if not mapped), default=0)
        readable = count <= longest and gap < count and gap <= devices[0].config.max_gap
        # A point that mirrors a command's register reads what was written there.
        points = [
            (device, name)
            for device, name in points
            if device.points[name].partial or (device, device.points[name].address) not in written
        ]
        return _Span(devices, points, readable, writable=len({at for _, at in written}) == count)

    def _lay_out(
        self, configs: Sequence[DeviceConfig]
    ) -> Iterator[tuple[DeviceConfig, dict[str, Point]]]:
        """Each device with its points, and their first SunSpec models in a chain."""
        chain = list(_SUNSPEC_HEAD)
        for config in configs:
            points = {}
            for block in config.sunspec[:1]:
                base = _SUNSPEC_BASE + len(chain)
                points = {name: _moved(point, base) for name, point in block.points.items()}
                chain += [block.models[0], block.length, *[0] * block.length]
                self._tables["holding"] |= enumerate([*chain, *_SUNSPEC_END], _SUNSPEC_BASE)
            yield config, points | config.points


def _addresses(point: Point) -> tuple[int, ...]:
    return (*point.addresses, *point.companions)


def _moved(point: Point, base: int) -> Point:
    keys = ("address", "exponent_address", "unit_address")
    moved = {key: base + at for key in keys if (at := getattr(point, key)) is not None}
    return point.model_copy(update=moved)


def _parse(request: bytes) -> tuple[str, int, int, tuple[int, ...]]:
    """The table, the first address, the count, and for a write its words."""
    function = request[0]
    if function not in _READS and function not in _WRITES:
        raise RefusedError(Code.ILLEGAL_FUNCTION)
    if len(request) < 5:
        raise RefusedError(Code.ILLEGAL_VALUE)
    address, number = struct.unpack_from(">HH", request, 1)
    if function in _READS and 0 < number <= _MOST_BITS:
        return _READS[function], address, number, ()
    if words := _written_words(function, number, request[6:]):
        return _WRITES[function], address, len(words), words
    raise RefusedError(Code.ILLEGAL_VALUE)


def _written_words(function: int, number: int, data: bytes) -> tuple[int, ...]:
    """Nothing if the request is malformed."""
    if function == 5 and number in (0, 0xFF00):
        return (int(number > 0),)
    if function == 6:
        return (number,)
    if function == 15 and len(data) == (number + 7) // 8:
        return tuple(data[place // 8] >> place % 8 & 1 for place in range(number))
    if function == 16 and len(data) == 2 * number:
        return struct.unpack(f">{number}H", data)
    return ()
