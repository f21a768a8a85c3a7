"""Talking to systemd, by the protocols of sd_notify(3) and systemd.exec(5)."""

import logging
import os
import socket
import sys

_log = logging.getLogger(__name__)


def notify(message: str) -> None:
    """Send `READY=1` or the like. Does nothing outside a `Type=notify` service."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        # systemd is away for a moment when it is upgraded. That is no reason to stop control.
        _log.warning("systemd was not told %r: %s", message, error)


def logging_to_journal() -> bool:
    """Whether stderr is the journal, which takes a line's priority from a `<N>` prefix."""
    stream = os.environ.get("JOURNAL_STREAM")
    if not stream:
        return False
    stderr = os.fstat(sys.stderr.fileno())
    return stream == f"{stderr.st_dev}:{stderr.st_ino}"
