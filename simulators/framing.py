"""Modbus TCP and RTU frames, between a stream of bytes and the stations on one endpoint."""

import struct
from collections.abc import Mapping

from pymodbus.framer import FramerRTU

from simulators.protocol import Code
from simulators.station import Reply, Station

_TCP_HEADER = struct.Struct(">HHHB")
_LONGEST_TCP_BODY = 254


class HangUpError(Exception):
    """The connection is to be dropped."""


class Line:
    """An endpoint: one device, or a gateway or serial line with several."""

    def __init__(self, stations: Mapping[int, Station], *, rtu: bool):
        self.stations = stations
        self.rtu = rtu
        self.held_back: dict[int, bytes] = {}


class Conversation:
    """One client's connection to a line."""

    def __init__(self, line: Line):
        self._line = line
        self._received = b""
        self.over = False
        """The connection is to be closed once the replies are sent."""
        # A late RTU reply comes off the wire to whoever is connected by then.
        self._held_back = line.held_back if line.rtu else {}

    def hear(self, data: bytes) -> bytes:
        """What to send in return for these bytes."""
        self._received += data
        replies = b""
        while frame := self._next_rtu_frame() if self._line.rtu else self._next_tcp_frame():
            replies += self._answer(frame)
        return replies

    def _answer(self, frame: bytes) -> bytes:
        line = self._line
        unit_id, request = (frame[0], frame[1:-2]) if line.rtu else (frame[6], frame[7:])
        station = line.stations.get(unit_id)
        reply = station.answer(request) if station else Reply(delivery="dead")
        if reply.delivery == "dead" and all(each.dead for each in line.stations.values()):
            raise HangUpError
        if reply.delivery == "dead" and not line.rtu:
            reply = Reply(bytes((request[0] | 0x80, Code.NO_ANSWER_BEHIND_GATEWAY)))
        self.over |= reply.delivery == "last"
        earlier = self._held_back.pop(unit_id, b"")
        if not reply.pdu:
            return b""
        body = bytes((unit_id,)) + reply.pdu
        framed = body + _crc(body) if line.rtu else frame[:4] + len(body).to_bytes(2) + body
        if reply.delivery == "late":
            self._held_back[unit_id] = framed
            return earlier
        return framed

    def _next_tcp_frame(self) -> bytes:
        if len(self._received) < _TCP_HEADER.size:
            return b""
        _, protocol, length, _ = _TCP_HEADER.unpack_from(self._received)
        if protocol or not 2 <= length <= _LONGEST_TCP_BODY:
            raise HangUpError
        return self._take(6 + length)

    def _next_rtu_frame(self) -> bytes:
        """Noise on the line is skipped byte by byte, until a frame's checksum is right."""
        while len(self._received) >= 8:
            received = self._received
            length = 9 + received[6] if received[1] in (15, 16) else 8
            if len(received) < length and _begins_a_long_write(received):
                break
            if received[length - 2 : length] == _crc(received[: length - 2]):
                return self._take(length)
            self._received = received[1:]
        return b""

    def _take(self, length: int) -> bytes:
        if len(self._received) < length:
            return b""
        frame, self._received = self._received[:length], self._received[length:]
        return frame


def _begins_a_long_write(received: bytes) -> bool:
    count = int.from_bytes(received[4:6])
    return received[6] == (2 * count if received[1] == 16 else (count + 7) // 8)


def _crc(body: bytes) -> bytes:
    return FramerRTU.compute_CRC(body).to_bytes(2)
