"""Sockets and pseudo-terminals, all served by one thread."""

import errno
import os
import selectors
import socket
import termios
import threading
import tty
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from pathlib import Path

from config.devices import DeviceConfig
from config.errors import InputError, OperationError
from simulators.framing import Conversation, HangUpError, Line

_LEAVE_OUT = "If it is a real device, leave it out with --except"


class Server:
    """Serves each line at its first device's endpoint, and answers while holding `turn()`."""

    def __init__(
        self,
        lines: Sequence[tuple[DeviceConfig, Line]],
        turn: Callable[[], AbstractContextManager[object]],
    ):
        self._turn = turn
        self._failure: Exception | None = None
        self._stopping = False
        self._clients: set[socket.socket] = set()
        with ExitStack() as opened:
            self._selector = opened.enter_context(selectors.DefaultSelector())
            self._alarm, bell = map(opened.enter_context, socket.socketpair())
            self._selector.register(bell, selectors.EVENT_READ, lambda: None)
            # First, since a pseudo-terminal that we open may take a stale link's number.
            for device, _ in lines:
                if device.serial_port:
                    _remove_stale_link(Path(device.serial_port))
            for device, line in lines:
                self._open(device, line, opened)
            self._opened = opened.pop_all()
        self._thread = threading.Thread(target=self._serve, name="simulated plant", daemon=True)
        self._thread.start()

    def raise_failure(self) -> None:
        """Raise what ended the serving thread, if anything did."""
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._stopping = True
        self._alarm.send(b"!")
        self._thread.join()
        self._opened.close()
        self.raise_failure()

    def _open(self, device: DeviceConfig, line: Line, opened: ExitStack) -> None:
        if device.serial_port:
            terminal = _open_terminal(device, opened)
            handler = partial(self._on_serial, terminal, Conversation(line))
            self._selector.register(terminal, selectors.EVENT_READ, handler)
        else:
            listener = opened.enter_context(_listen(device))
            listener.setblocking(False)
            handler = partial(self._on_connection, listener, line)
            self._selector.register(listener, selectors.EVENT_READ, handler)

    def _serve(self) -> None:
        try:
            while not self._stopping:
                for key, _ in self._selector.select():
                    key.data()
        except Exception as failure:  # noqa: BLE001 - raised again in the owner's thread
            self._failure = failure
        finally:
            for client in self._clients:
                client.close()

    def _on_connection(self, listener: socket.socket, line: Line) -> None:
        try:
            client, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            return  # The client has given up already.
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._clients.add(client)
        handler = partial(self._on_request, client, Conversation(line))
        self._selector.register(client, selectors.EVENT_READ, handler)

    def _on_request(self, client: socket.socket, conversation: Conversation) -> None:
        try:
            if not (data := client.recv(4096)):
                raise HangUpError
            with self._turn():
                replies = conversation.hear(data)
            client.sendall(replies)
            if conversation.over:
                raise HangUpError
        except (HangUpError, OSError):
            self._selector.unregister(client)
            self._clients.remove(client)
            client.close()

    def _on_serial(self, terminal: int, conversation: Conversation) -> None:
        _forget_speed(terminal)
        # A serial line cannot hang up, and what nobody reads from it is lost.
        with suppress(HangUpError, BlockingIOError), self._turn():
            os.write(terminal, conversation.hear(os.read(terminal, 4096)))


def _listen(device: DeviceConfig) -> socket.socket:
    place = f'devices["{device.name}"]: cannot serve {device.endpoint}'
    try:
        # Sorted, so that IPv4 comes first.
        family, *_, address = min(socket.getaddrinfo(device.host, device.port))
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        number = error.errno if isinstance(error, OSError) else None
        if number == errno.EADDRINUSE:
            raise OperationError(f"{place}: the port is in use; is a simulator running?") from error
        if number == errno.EACCES:
            raise OperationError(f"{place}: a port below 1024 needs privileges") from error
        if number is None or number == errno.EADDRNOTAVAIL or isinstance(error, socket.gaierror):
            raise InputError(f"{place}: not an address of this machine. {_LEAVE_OUT}") from error
        raise OperationError(f"{place}: {error}") from error


def _forget_speed(terminal: int) -> None:
    """Let the next client open the line with parity.

    A pseudo-terminal drops the parity setting, and setting it fails if nothing else changes.
    """
    *flags, _, _, characters = termios.tcgetattr(terminal)
    termios.tcsetattr(terminal, termios.TCSANOW, [*flags, termios.B50, termios.B50, characters])


def _remove_stale_link(path: Path) -> None:
    """One that a killed simulator left: it leads to a pseudo-terminal that is gone."""
    if path.is_symlink() and not path.exists() and path.readlink().parent == Path("/dev/pts"):
        path.unlink()


def _open_terminal(device: DeviceConfig, opened: ExitStack) -> int:
    """A pseudo-terminal, linked at the device's path. Returns our end of it."""
    path = Path(str(device.serial_port))
    place = f'devices["{device.name}"]: cannot serve {path}'
    ours, theirs = os.openpty()
    opened.callback(os.close, ours)
    # Kept open, or our end would fail whenever no client has the line.
    opened.callback(os.close, theirs)
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    try:
        path.symlink_to(os.ttyname(theirs))
    except FileExistsError as error:
        raise InputError(f"{place}: it exists, and is never replaced. {_LEAVE_OUT}") from error
    except OSError as error:
        advice = "Set serial_port to a path in a folder that you can write to"
        raise InputError(f"{place}: {error.strerror}. {advice}") from error
    opened.callback(path.unlink, missing_ok=True)
    return ours
