"""Talking to systemd, by the protocols of sd_notify(3) and systemd.exec(5)."""

import os
import socket
import sys


def notify(message: str) -> None:
    """Send `READY=1` or the like. Does nothing outside a `Type=notify` service."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.settimeout(1)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def logging_to_journal() -> bool:
    """Whether stderr is the journal, which takes a line's priority from a `<N>` prefix."""
    stream = os.environ.get("JOURNAL_STREAM")
    if not stream:
        return False
    stderr = os.fstat(sys.stderr.fileno())
    return stream == f"{stderr.st_dev}:{stderr.st_ino}"
