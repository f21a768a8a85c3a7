"""One socket or serial port, and one request at a time on it.

pymodbus builds and parses the frames. The waiting is done here, because its blocking client hides
why a connection failed, times out by the wall clock, and trusts a late or short reply.
"""

import errno
import logging
import math
import os
import select
import socket
import termios
import time
from collections.abc import Sequence

import serial
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from config.devices import DeviceConfig
from config.registers import BIT_TABLES, Register

# Each fault that pymodbus would log comes back as a DeviceError.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

ILLEGAL_ADDRESS = 2
_EXCEPTIONS = {
    1: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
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


class Connection:
    """Reads, and has no way to write. It opens by itself, and is for one thread at a time."""

    def __init__(self, *, pauses: bool = True):
        self._pauses = pauses
        self._port: socket.socket | serial.Serial | None = None
        self._transaction = 0
        self._last_unit: int | None = None
        self._quiet_since_s = 0.0
        self._may_answer_late: set[int] = set()
        self._framers = {True: FramerRTU(DecodePDU(False)), False: FramerSocket(DecodePDU(False))}

    def read(self, device: DeviceConfig, table: str, address: int, count: int) -> list[int]:
        request = _READS[table](address=address, count=count)
        if device.unit_id in self._may_answer_late:
            self._get_in_step(device, request)
        reply = self._exchange(device, request)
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
        self._port = self._last_unit = None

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
        try:
            descriptor = self._ready(device)
            os.write(descriptor, self._framers[device.rtu].buildFrame(request))
            reply = self._reply(descriptor, device, request)
        except TimeoutError as error:
            self._distrust(device)
            raise NoAnswerError(f"no answer within {device.timeout_s:g} s") from error
        except (OSError, termios.error, ValueError) as error:
            if self._port is not None:
                self._distrust(device)
            self.close()
            raise NoAnswerError(f"{device.endpoint}: {_in_words(error)}") from error
        finally:
            self._quiet_since_s = time.monotonic()
        if reply.isError():
            code = reply.exception_code
            cause = f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})"
            raise (NoAnswerError if code in (10, 11) else DeviceError)(cause, code)
        return reply

    def _ready(self, device: DeviceConfig) -> int:
        """The descriptor of an open port on which nothing waits, once the device will listen."""
        if self._port is not None:
            self._pause(device)
            try:
                for _ in range(64):
                    if not _receive(self._port.fileno(), 0):
                        break
            except OSError:
                # Gateways drop idle clients. Nothing was sent yet, so it is safe to open again.
                self.close()
        if self._port is None:
            self._port = _open(device)
            self._quiet_since_s = time.monotonic()
            self._pause(device)
        self._last_unit = device.unit_id
        return int(self._port.fileno())

    def _pause(self, device: DeviceConfig) -> None:
        # RTU frames are kept apart by 3.5 characters of 11 bits, and by at least 1.75 ms.
        pause_s = max(38.5 / device.baud, 0.00175) if device.serial_port else 0.0
        if self._last_unit is None or (device.rtu and self._last_unit != device.unit_id):
            pause_s = max(pause_s, device.pause_s)
        if self._pauses and (left_s := self._quiet_since_s + pause_s - time.monotonic()) > 0:
            time.sleep(left_s)

    def _reply(self, descriptor: int, device: DeviceConfig, request: ModbusPDU) -> ModbusPDU:
        deadline_s = time.monotonic() + device.timeout_s
        waiting = b""
        while (left_s := deadline_s - time.monotonic()) > 0:
            waiting = (waiting + _receive(descriptor, left_s))[-1024:]
            try:
                used, reply = self._framers[device.rtu].handleFrame(
                    waiting, request.dev_id, request.transaction_id
                )
            except ModbusException as error:
                self._distrust(device)
                raise DeviceError("sent a reply that is not valid Modbus") from error
            if reply and reply.function_code & 0x7F == request.function_code:
                return reply
            waiting = waiting[used:]
        raise TimeoutError


class WritingConnection(Connection):
    """A connection that can also write. It never sends a request twice."""

    def write(self, device: DeviceConfig, register: Register, words: Sequence[int]) -> None:
        request: ModbusPDU
        at = register.address
        if register.table == "coil":
            request = bit_message.WriteSingleCoilRequest(address=at, bits=[bool(words[0])])
        elif len(words) == 1 and device.single_writes:
            request = register_message.WriteSingleRegisterRequest(address=at, registers=[*words])
        else:
            request = register_message.WriteMultipleRegistersRequest(address=at, registers=[*words])
        if (echoed := self._exchange(device, request).address) != at:
            self._distrust(device)
            raise DeviceError(f"acknowledged a write to {echoed}, not to {at}")


def _open(device: DeviceConfig) -> socket.socket | serial.Serial:
    if device.serial_port:
        return serial.Serial(
            device.serial_port,
            baudrate=device.baud,
            # A pseudo-terminal has no parity, and refuses it when it is opened a second time.
            parity="N" if device.on_this_machine else device.parity[0].upper(),
            stopbits=device.stop_bits,
            exclusive=True,
        )
    try:
        port = socket.create_connection((device.host, device.port), device.timeout_s)
    except TimeoutError as error:
        raise ConnectionError(f"no connection within {device.timeout_s:g} s") from error
    port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port


def _receive(descriptor: int, wait_s: float) -> bytes:
    """What has arrived, or nothing if the time passes first."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    if not poller.poll(wait_s * 1000):
        return b""
    if data := os.read(descriptor, 4096):
        return data
    raise ConnectionError("the other end closed the connection")


def _in_words(error: Exception) -> str:
    if isinstance(error, serial.SerialException) and error.errno:
        busy = error.errno == errno.EWOULDBLOCK
        return "in use by another program" if busy else os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error)
