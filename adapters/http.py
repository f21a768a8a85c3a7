"""HTTP requests with a deadline and a cap on the reply, whose errors never show the address."""

import http.client
import socket
import threading
import urllib.error
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from config.errors import OperationError

_LOOPBACK = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after_s: float | None
    """How long the server asks to be left alone."""


def request(
    url: str,
    *,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    timeout_s: float = 30.0,
    limit_bytes: int = 2_000_000,
) -> Reply:
    """GET, or POST if there is a body. Any status is a reply; no reply is an OperationError.

    A redirect is never followed, since the request may carry a token.
    """
    with _Deadline(timeout_s) as deadline:
        try:
            reply = _exchange(url, body, headers or {}, deadline, limit_bytes)
        except (OSError, http.client.HTTPException, ValueError, OverflowError) as error:
            # Not chained: these errors can quote the address, token and all.
            raise OperationError(deadline.cause or _cause(error)) from None
        if deadline.cause:
            raise OperationError(deadline.cause)
        return reply


class _Deadline(urllib.request.HTTPSHandler):
    """Opens connections, and cuts them when time is up, however slowly the bytes trickle in."""

    def __init__(self, seconds: float):
        super().__init__()
        self.seconds = seconds
        self.cause: str | None = None
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True

    def __enter__(self) -> "_Deadline":
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self._timer.join()
        for connected in self._sockets:
            connected.close()

    def http_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPConnection), req)

    def https_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPSConnection), req)

    http_request = urllib.request.AbstractHTTPHandler.do_request_

    def _connection(self, kind: Any, *arguments: Any, **options: Any) -> Any:
        connection = kind(*arguments, **options)
        connection._create_connection = self._connect
        return connection

    def _connect(self, *arguments: Any) -> socket.socket:
        connected = socket.create_connection(*arguments)
        # A duplicate, because TLS takes the original over.
        self._sockets.append(connected.dup())
        if self.cause:
            self._expire()
        return connected

    def _expire(self) -> None:
        self.cause = f"no full reply within {self.seconds:g} s"
        for connected in self._sockets:
            with suppress(OSError):  # Already closed by the other end.
                connected.shutdown(socket.SHUT_RDWR)


def _exchange(
    url: str, body: bytes | None, headers: Mapping[str, str], deadline: _Deadline, limit_bytes: int
) -> Reply:
    opener = urllib.request.OpenerDirector()
    proxies = urllib.request.ProxyHandler({} if urlsplit(url).hostname in _LOOPBACK else None)
    for handler in (proxies, urllib.request.UnknownHandler(), deadline):
        opener.add_handler(handler)
    asked = urllib.request.Request(url, body, {"User-Agent": "chase-ems", **headers})
    with opener.open(asked, timeout=deadline.seconds) as response:
        content = response.read(limit_bytes + 1)
        if len(content) > limit_bytes:
            raise OperationError(f"the reply is larger than {limit_bytes:,} bytes")
        if response.length and not deadline.cause:
            raise OperationError("the reply was cut short")
        return Reply(response.status, content, _retry_after_s(response.headers))


def _retry_after_s(fields: http.client.HTTPMessage) -> float | None:
    asked = fields.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    # A date counts from the server's own clock, since ours may be wrong.
    until, now = parsedate_tz(asked), parsedate_tz(fields.get("Date", ""))
    return max(mktime_tz(until) - mktime_tz(now), 0) if until and now else None


def _cause(error: Exception) -> str:
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, TimeoutError):
        return "no reply in time"
    if isinstance(cause, OSError):
        return f"no connection: {cause.strerror or 'closed by the other end'}"
    return f"the request or its reply is not valid HTTP ({type(cause).__name__})"
