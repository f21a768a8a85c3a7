"""How `chase-ems status` reaches the daemon: a Unix socket in the state folder."""

import os
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog
from pydantic import TypeAdapter, ValidationError

from config.errors import OperationError
from controller.runtime.status import Status

STATUS_JSON = TypeAdapter(Status)
_SOCKET = "status.sock"
_TIMEOUT_S = 35.0
_BRIEF_TIMEOUT_S = 2.0
_LONGEST_ADDRESS = 100

_log = structlog.get_logger(__name__)


@contextmanager
def answering(
    state_dir: Path, brief: Callable[[], Status], status: Callable[[], Status]
) -> Iterator[None]:
    """Answers with the `brief` status at once and then, if asked, with the slow whole one.

    The caller holds the state folder, so a socket found there is a dead daemon's.
    """

    class Handler(socketserver.StreamRequestHandler):
        timeout = 2

        def handle(self) -> None:
            try:
                self.wfile.write(STATUS_JSON.dump_json(brief()) + b"\n")
                if self.rfile.read(1):
                    self.wfile.write(STATUS_JSON.dump_json(status()))
            except OSError as error:
                _log.info("status_not_taken", problem=str(error))

    path = state_dir / _SOCKET
    try:
        path.unlink(missing_ok=True)
        with _address(state_dir) as address:
            server = socketserver.ThreadingUnixStreamServer(address, Handler)
            server.daemon_threads = True
    except OSError as error:
        _log.error("status_unavailable", problem=f"{path}: {error.strerror}")
        server = None
    if server is None:
        yield
        return
    threading.Thread(target=server.serve_forever, name="status", daemon=True).start()
    with server:
        try:
            yield
        finally:
            server.shutdown()


def ask_status(state_dir: Path, *, brief: bool = False) -> Status | None:
    """None if no daemon runs on that state. The `brief` one has no outlook."""
    try:
        with socket.socket(socket.AF_UNIX) as channel, _address(state_dir) as address:
            channel.settimeout(_BRIEF_TIMEOUT_S if brief else _TIMEOUT_S)
            channel.connect(address)
            with channel.makefile("rb") as answer:
                first = answer.readline()
                if brief or not first.endswith(b"\n"):
                    return STATUS_JSON.validate_json(first)
                channel.sendall(b"+")
                return STATUS_JSON.validate_json(answer.read())
    except (FileNotFoundError, ConnectionError):
        return None
    except (OSError, ValidationError) as error:
        cause = getattr(error, "strerror", None) or "no usable answer"
        raise OperationError(f"{state_dir / _SOCKET}: cannot ask the daemon: {cause}") from error


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's address is limited to about 100 bytes. A longer one goes by way of /proc."""
    if len(bytes(state_dir / _SOCKET)) <= _LONGEST_ADDRESS:
        yield str(state_dir / _SOCKET)
        return
    folder = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{_SOCKET}"
    finally:
        os.close(folder)
