"""Modbus requests, as a device takes them apart.

The protocol is written out here, and shares nothing with the client's library, because a test of
the client needs replies that no library would send.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

Words = dict[int, int]
"""A table's words, by address."""

READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
MOST_BITS = 2000


class Code(IntEnum):
    """Modbus exception codes."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    BUSY = 6
    NO_ANSWER_BEHIND_GATEWAY = 11


class RefusedError(Exception):
    """A request gets an exception reply."""

    def __init__(self, code: int):
        self.code = code


class Request(NamedTuple):
    function: int
    table: str
    addresses: range
    words: tuple[int, ...]
    """Nothing for a read."""

    @property
    def address(self) -> int:
        return self.addresses.start

    @property
    def written(self) -> Words:
        return dict(zip(self.addresses, self.words, strict=True))


def parse(pdu: bytes) -> Request:
    function = pdu[0]
    if function not in READS and function not in _WRITES:
        raise RefusedError(Code.ILLEGAL_FUNCTION)
    if len(pdu) < 5:
        raise RefusedError(Code.ILLEGAL_VALUE)
    address, number = struct.unpack_from(">HH", pdu, 1)
    if function in READS and 0 < number <= MOST_BITS:
        return Request(function, READS[function], range(address, address + number), ())
    if words := _written_words(function, number, pdu[6:]):
        return Request(function, _WRITES[function], range(address, address + len(words)), words)
    raise RefusedError(Code.ILLEGAL_VALUE)


def packed(request: Request, words: list[int]) -> bytes:
    """The data of a read's reply."""
    if request.function in (1, 2):
        bits = sum(bit << place for place, bit in enumerate(words))
        return bits.to_bytes((len(words) + 7) // 8, "little")
    return struct.pack(f">{len(words)}H", *words)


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
