"""One socket or serial port, and one request at a time on it.

pymodbus builds and parses the frames. The waiting is done here, because its blocking client hides
why a connection failed, times out by the wall clock, and trusts a late or short reply.
"""

import logging
import math
import os
import socket
import termios
import time
from collections.abc import Sequence
from contextlib import suppress

import serial
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from adapters.modbus.port import in_words, open_port, readable, receive
from config.devices import DeviceConfig
from config.registers import BIT_TABLES, Register

# Each fault that pymodbus would log comes back as a DeviceError.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

ILLEGAL_ADDRESS, _BUSY = 2, 6
# The pauses that are tried on a device that loses a request which closely follows a reply. One is
# given up after many good replies, since a chance loss looks the same.
_GAPS_S = (0.0, 0.1, 0.25, 0.5, 1.0)
_REPLIES_TO_FORGET = 1000
_HANG_UP_S = 0.05
_EXCEPTIONS = {
    1: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    3: "illegal value",
    4: "device failure",
    _BUSY: "device busy",
    10: "the gateway has no path to the device",
    11: "the device does not answer its gateway",
}
_READS: dict[str, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}


class DeviceError(Exception):
    """A request failed. `code` is the Modbus exception code, if the reply had one."""

    def __init__(self, cause: str, code: int | None = None):
        super().__init__(cause)
        self.code = code


class NoAnswerError(DeviceError):
    """The device is silent or cannot be reached."""


class MalformedError(NoAnswerError):
    """Something came, but no answer to the request."""


class Connection:
    """Reads, and has no way to write. It opens by itself, and is for one thread at a time."""

    def __init__(self, *, pauses: bool = True):
        self._pauses = pauses
        self._port: socket.socket | serial.Serial | None = None
        self._transaction = 0
        self._quiet_since_s = 0.0
        self._may_answer_late: set[int] = set()
        self._replies = 0
        self._hangs_up = False
        self._answered: int | None = None
        self._gap = self._good_replies = 0
        self._last_read: ModbusPDU | None = None
        self._framers = {True: FramerRTU(DecodePDU(False)), False: FramerSocket(DecodePDU(False))}

    def read(self, device: DeviceConfig, table: str, address: int, count: int) -> list[int]:
        request = self._last_read = _READS[table](address=address, count=count)
        if device.unit_id in self._may_answer_late:
            self._get_in_step(device, request)
        reply = self._insist(device, request)
        if table in BIT_TABLES:
            words, expected = [int(bit) for bit in reply.bits], 8 * math.ceil(count / 8)
        else:
            words, expected = list(reply.registers), count
        if len(words) != expected:
            self._distrust(device)
            raise DeviceError(f"answered with {len(words)} values when asked for {count}")
        return words[:count]

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
        self._port, self._replies = None, 0

    def _insist(self, device: DeviceConfig, request: ModbusPDU) -> ModbusPDU:
        """A read may be sent again, and so learns how the device needs to be asked."""
        reused, hasty = isinstance(self._port, socket.socket), self._in_haste(device)
        try:
            return self._exchange(device, request)
        except DeviceError as error:
            hung_up = reused and isinstance(error.__cause__, ConnectionError)
            if not (hung_up or (hasty and _lost(error))):
                raise
        before = self._gap
        self._widen_gap(hasty)
        try:
            return self._exchange(device, request)
        except DeviceError as error:
            self._gap = self._gap if error.code == _BUSY else before
            raise

    def _in_haste(self, device: DeviceConfig) -> bool:
        """Whether a request now would closely follow this device's last reply."""
        close = time.monotonic() - self._quiet_since_s < _GAPS_S[-1]
        return close and self._pauses and not device.rtu and self._answered == device.unit_id

    def _widen_gap(self, hasty: bool) -> None:
        if hasty:
            self._gap, self._good_replies = min(self._gap + 1, len(_GAPS_S) - 1), 0

    def _get_in_step(self, device: DeviceConfig, request: ModbusPDU) -> None:
        """RTU replies do not name their request. So ask once, and let all that comes go by."""
        self._may_answer_late.discard(device.unit_id)
        try:
            self._exchange(device, request)
        except DeviceError as error:
            if error.code is None:
                raise
        # Whatever arrives meanwhile is dropped before the next request.
        time.sleep(device.timeout_s)

    def _distrust(self, device: DeviceConfig) -> None:
        if device.rtu:
            self._may_answer_late.add(device.unit_id)
        if not device.serial_port:
            self.close()

    def _exchange(self, device: DeviceConfig, request: ModbusPDU) -> ModbusPDU:
        self._transaction = self._transaction % 0xFFFF + 1
        request.dev_id, request.transaction_id = device.unit_id, self._transaction
        self._answered = None
        try:
            descriptor = self._ready(device)
            os.write(descriptor, self._framers[device.rtu].buildFrame(request))
            reply = self._reply(descriptor, device, request)
        except TimeoutError as error:
            self._distrust(device)
            raise NoAnswerError(f"no answer within {device.timeout_s:g} s") from error
        except (OSError, termios.error, ValueError) as error:
            self._hangs_up |= self._replies == 1 and isinstance(error, ConnectionError)
            if self._port is not None and (device.serial_port or not self._hangs_up):
                self._distrust(device)
            self.close()
            raise NoAnswerError(f"{device.endpoint}: {in_words(error)}") from error
        finally:
            self._quiet_since_s = time.monotonic()
        self._answered = device.unit_id
        self._replies += 1
        self._good_replies = (self._good_replies + 1) % _REPLIES_TO_FORGET
        self._gap -= bool(self._gap and not self._good_replies)
        if reply.isError():
            code = reply.exception_code
            cause = f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})"
            raise (NoAnswerError if code in (10, 11) else DeviceError)(cause, code)
        return reply

    def _ready(self, device: DeviceConfig) -> int:
        """The descriptor of an open port on which nothing waits, once the device will listen."""
        if self._hangs_up and not device.serial_port:
            self.close()
        self._pause(device)
        if self._port is not None:
            try:
                for _ in range(64):
                    if not receive(self._port.fileno(), 0):
                        break
            except OSError:
                # Gateways drop idle clients. Nothing was sent yet, so it is safe to open again.
                self.close()
        if self._port is None:
            self._port = open_port(device)
            if device.pause_s or device.serial_port:
                self._quiet_since_s = time.monotonic()
                self._pause(device)
        return int(self._port.fileno())

    def _pause(self, device: DeviceConfig) -> None:
        # RTU frames are kept apart by 3.5 characters of 11 bits, and by at least 1.75 ms.
        frame_s = max(38.5 / device.baud, 0.00175) if device.serial_port else 0.0
        pause_s = max(frame_s, device.pause_s, _GAPS_S[self._gap])
        if self._pauses and (left_s := self._quiet_since_s + pause_s - time.monotonic()) > 0:
            time.sleep(left_s)

    def _reply(self, descriptor: int, device: DeviceConfig, request: ModbusPDU) -> ModbusPDU:
        deadline_s = time.monotonic() + device.timeout_s
        waiting = stray = b""
        while (left_s := deadline_s - time.monotonic()) > 0:
            try:
                waiting = (waiting + receive(descriptor, left_s))[-1024:]
            except ConnectionError:
                if not (waiting or stray):
                    raise
                break
            stray = waiting or stray
            try:
                # On TCP the transaction names the reply, and some devices echo any unit id.
                used, reply = self._framers[device.rtu].handleFrame(
                    waiting, request.dev_id if device.rtu else 0, request.transaction_id
                )
            except ModbusException:
                break
            if reply and reply.function_code & 0x7F == request.function_code:
                return reply
            waiting = waiting[used:]
        if not stray:
            raise TimeoutError
        self._distrust(device)
        shown = stray[:16].hex(" ").upper() + " …" * (len(stray) > 16)
        raise MalformedError(f"sent a malformed reply, which is not valid Modbus: {shown}")


class WritingConnection(Connection):
    """A connection that can also write. It never sends a write twice."""

    _knows_gap = False

    def write(
        self,
        device: DeviceConfig,
        register: Register,
        words: Sequence[int],
        function: int | None = None,
    ) -> None:
        """Some devices echo a wrong address, so only reading back shows where a write went."""
        request: ModbusPDU
        at = register.address
        if register.table == "coil":
            request = bit_message.WriteSingleCoilRequest(address=at, bits=[bool(words[0])])
        elif len(words) == 1 and (function == 6 if function else device.single_writes):
            request = register_message.WriteSingleRegisterRequest(address=at, registers=[*words])
        else:
            request = register_message.WriteMultipleRegistersRequest(address=at, registers=[*words])
        if self._in_haste(device) and not self._knows_gap:
            self._learn_gap(device)
        if isinstance(self._port, socket.socket) and self._replies == 1 and not self._hangs_up:
            # It may be about to close the connection, and the write would then be in doubt.
            readable(self._port.fileno(), _HANG_UP_S)
        hasty = self._in_haste(device)
        try:
            self._exchange(device, request)
        except DeviceError as error:
            self._widen_gap(hasty and _lost(error))
            raise

    def _learn_gap(self, device: DeviceConfig) -> None:
        """A write cannot be tried twice, so before the first, a read finds the gap."""
        self._knows_gap, tried = True, -1
        while self._last_read and tried < self._gap:
            tried = self._gap
            # Whatever is wrong, the write itself will meet and report it.
            with suppress(DeviceError):
                self._insist(device, self._last_read)


def _lost(error: DeviceError) -> bool:
    return error.code == _BUSY or isinstance(error.__cause__, TimeoutError | ConnectionError)
