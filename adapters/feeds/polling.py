"""Asking a web service no more often than needed, and than it allows."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import quote, urlencode

import structlog
from pydantic import SecretStr

from adapters.clock import Clock
from adapters.feeds.cache import FeedCache
from adapters.files.intervals import Intervals
from adapters.http import Reply, request
from config.errors import InputError, OperationError

# The strictest service allows a call a minute, and the most frugal 100 a day.
_FIRST_WAIT_S = 120
_LONGEST_WAIT_S = 1800
# ENTSO-E bans for about ten minutes, and does not say so.
_RATE_LIMITED_S = 900
_LONGEST_RETRY_AFTER_S = 86_400
_REASON = re.compile(r'<text>([^<]+)</text>|"reason" ?: ?"([^"]+)"')
_MEANINGS = {
    **dict.fromkeys(
        (301, 302, 303, 307, 308), "redirects are not followed; set url to the new one"
    ),
    **dict.fromkeys((401, 403), "access was refused; check the token"),
    404: "nothing is published yet, or the address is wrong",
    429: "too many requests",
}

_log = structlog.get_logger()


@dataclass(frozen=True)
class Service:
    name: str
    address: Callable[[datetime], str]
    """The URL to ask at that time. It may hold the token."""
    parse: Callable[[bytes], Mapping[str, Intervals]]
    """Raises InputError for a reply that is of no use."""
    token: SecretStr | None = None
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    renew_s: float | None = None
    """How often it is asked even though nothing is missing."""
    first_renew_s: float | None = None
    """When that is first done after a start, if not at once."""


class PartialReplyError(InputError):
    """The reply holds these `series`, and the message says why it holds no more."""

    def __init__(self, message: str, series: Mapping[str, Intervals]):
        super().__init__(message)
        self.series = series


class Poller:
    """Keeps a cache filled from a service. Waits go by the steady clock, which never jumps."""

    def __init__(
        self,
        service: Service,
        cache: FeedCache,
        clock: Clock,
        admit: Callable[[Intervals], Intervals] = lambda values: values,
    ):
        self._service, self._cache, self._clock, self._admit = service, cache, clock, admit
        quiet_s = cache.quiet_until_s - clock.now().timestamp()
        self._next_s = clock.monotonic_s() + (quiet_s if quiet_s <= _LONGEST_RETRY_AFTER_S else 0)
        self._renewed_s = -math.inf
        if service.renew_s and service.first_renew_s:
            self._renewed_s = clock.monotonic_s() + service.first_renew_s - service.renew_s
        self.failures = 0
        """Attempts in a row that failed, or left values missing."""
        self.cause = "it asked not to be called yet" if quiet_s > 0 else ""

    def refresh(self, complete: Callable[[], bool]) -> None:
        now_s, renew_s = self._clock.monotonic_s(), self._service.renew_s
        stale = renew_s is not None and now_s - self._renewed_s >= renew_s
        if not stale and complete():
            self.failures, self.cause = 0, ""
        elif now_s >= self._next_s:
            self._attempt(complete)
        self._cache.save()

    def _attempt(self, complete: Callable[[], bool]) -> None:
        service, now, reply = self._service, self._clock.now(), None
        try:
            reply = request(service.address(now), headers=service.headers)
            if reply.status != 200:
                raise OperationError(_refusal(reply))
            shortfall = self._take(reply.body, now)
        except (InputError, OperationError) as error:
            self.cause = self._safe_cause(error, reply)
            _log.warning("feed_failed", feed=service.name, cause=self.cause)
        else:
            self._renewed_s = self._clock.monotonic_s()
            self.cause = "" if complete() else shortfall
        self.failures = self.failures + 1 if self.cause else 0
        wait_s = min(_FIRST_WAIT_S * 2 ** min(max(self.failures - 1, 0), 10), _LONGEST_WAIT_S)
        if quiet_s := _asked_quiet_s(reply):
            self._cache.keep_quiet(self._clock.now().timestamp() + quiet_s)
        self._next_s = self._clock.monotonic_s() + max(wait_s, quiet_s)

    def _take(self, body: bytes, now: datetime) -> str:
        """Keep the reply's values. Gives the cause, should some still be missing."""
        try:
            series, cause = self._service.parse(body), "its reply does not cover that time"
        except PartialReplyError as error:
            series, cause = error.series, str(error)
        self._cache.add({name: self._admit(values) for name, values in series.items()}, now)
        return cause

    def _safe_cause(self, error: Exception, reply: Reply | None) -> str:
        """A message may quote part of the reply, and a reply may repeat the token."""
        token = self._service.token.get_secret_value() if self._service.token else None
        if reply and token:
            text = reply.body.decode(errors="replace").casefold()
            forms = (token, quote(token, safe=""), *re.findall(r"[a-zA-Z0-9]{8}", token))
            if any(form.casefold() in text for form in forms):
                return f"HTTP {reply.status}, with a reply that is not shown as it holds the token"
        return "".join(letter for letter in str(error)[:400] if letter.isprintable())


def with_query(url: str, query: Mapping[str, object]) -> str:
    return f"{url}{'&' if '?' in url else '?'}{urlencode(query, quote_via=quote)}"


def _refusal(reply: Reply) -> str:
    reason = _REASON.search(reply.body[:10_000].decode(errors="replace"))
    detail = (reason[1] or reason[2]) if reason else _MEANINGS.get(reply.status)
    return f"HTTP {reply.status}: {detail}" if detail else f"HTTP {reply.status}"


def _asked_quiet_s(reply: Reply | None) -> float:
    if reply is None or reply.status == 200:
        return 0
    if reply.retry_after_s is None:
        return _RATE_LIMITED_S if reply.status == 429 else 0
    return min(reply.retry_after_s, _LONGEST_RETRY_AFTER_S)
