"""The HTTP server, in the daemon's process, kept from taking the time or memory control needs."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server
from waitress.task import WSGITask

from config.errors import OperationError
from config.schema import SiteConfig
from config.web import WebConfig
from controller.runtime.status import Status
from controller.web.app import create_app

CONNECTION_LIFE_S = 20.0
_LIMITS: dict[str, Any] = {
    "threads": 2,
    "connection_limit": 100,
    "max_request_header_size": 16_384,
    "max_request_body_size": 1024,
    "recv_bytes": 1024,
    "outbuf_overflow": 65_536,
    "log_socket_errors": False,
    "ident": "chase-ems",
}


class _Pacing:
    """Python runs one thread at a time, so the server's threads share a third of the time.

    After a quiet spell, the requests of a page load go through unhindered.
    """

    _SHARE, _BURST_S = 1 / 3, 0.5

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free_at_s = 0.0

    @contextmanager
    def paced(self, timer: Callable[[], float]) -> Iterator[None]:
        """Rest afterwards, for as long as the work in it calls for."""
        began_s = timer()
        yield
        worked_s, now_s = min(timer() - began_s, self._BURST_S), time.monotonic()
        with self._lock:
            since_s = max(self._free_at_s, now_s - self._BURST_S / self._SHARE)
            self._free_at_s = since_s + worked_s / self._SHARE
            rest_s = self._free_at_s - now_s
        if rest_s > 0:
            time.sleep(rest_s)


_pacing = _Pacing()


class _LastRequest(WSGITask):
    """One request a connection, so that a client which never reads cannot pile up answers."""

    request: Any

    def build_response_header(self) -> bytes:
        self.request.headers["CONNECTION"] = "close"
        return super().build_response_header()


class _Connection(HTTPChannel):
    task_class = _LastRequest

    def service(self) -> None:
        # By the clock and not the CPU, so that we give way all the more on a busy machine.
        with _pacing.paced(time.monotonic):
            super().service()


@contextmanager
def serving(config: SiteConfig, status: Callable[[], Status]) -> Iterator[str]:
    """Serve the status page from threads of its own, and yield its address."""
    app = create_app(config, status)
    logging.getLogger("waitress").setLevel(logging.ERROR)  # or busy clients would fill the journal
    listener = _listen(config.web)
    sockets: dict[int, Any] = {}
    server: Any = create_server(app, map=sockets, sockets=[listener], **_LIMITS)
    server.channel_class = _Connection
    stop = threading.Event()
    thread = threading.Thread(target=_serve, args=(server, sockets, stop), name="web", daemon=True)
    thread.start()
    try:
        yield _url(config.web.host, listener.getsockname()[1])
    finally:
        stop.set()
        server.pull_trigger()
        thread.join()
        server.task_dispatcher.shutdown(timeout=2)
        wasyncore.close_all(sockets)


def _serve(server: Any, sockets: dict[int, Any], stop: threading.Event) -> None:
    while not stop.is_set():
        with _pacing.paced(time.thread_time):
            wasyncore.loop(timeout=2, use_poll=True, map=sockets, count=1)
        now_s = time.time()
        for channel in list(server.active_channels.values()):
            # waitress alone would keep a connection for as long as a byte trickles in.
            if not channel.requests and abs(now_s - channel.creation_time) > CONNECTION_LIFE_S:
                channel.handle_close()


def _listen(web: WebConfig) -> socket.socket:
    family = socket.AF_INET6 if ip_address(web.host).version == 6 else socket.AF_INET
    try:
        return socket.create_server((web.host, web.port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise OperationError(
            f"the status page cannot listen on {web.host} port {web.port}: {cause}"
        ) from error


def _url(host: str, port: int) -> str:
    address = ip_address(host)
    if address.is_unspecified:
        address = ip_address("::1" if address.version == 6 else "127.0.0.1")
    return f"http://[{address}]:{port}/" if address.version == 6 else f"http://{address}:{port}/"
