"""Opening a device's socket or serial port, and waiting for its bytes."""

import errno
import os
import select
import socket

import serial

from config.devices import DeviceConfig


def open_port(device: DeviceConfig) -> socket.socket | serial.Serial:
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


def readable(descriptor: int, wait_s: float) -> bool:
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(wait_s * 1000))


def receive(descriptor: int, wait_s: float) -> bytes:
    """What has arrived, or nothing if the time passes first."""
    if not readable(descriptor, wait_s):
        return b""
    if data := os.read(descriptor, 4096):
        return data
    raise ConnectionError("the other end closed the connection")


def in_words(error: Exception) -> str:
    if isinstance(error, serial.SerialException) and error.errno:
        busy = error.errno == errno.EWOULDBLOCK
        return "in use by another program" if busy else os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error)
