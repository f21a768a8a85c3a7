"""Deciding in a thread of its own, so that no solve holds up a sample or a heartbeat."""

import threading
import time
from collections.abc import Callable

import structlog

from controller.scheduling.policy import Decision

_log = structlog.get_logger(__name__)


class Solve:
    """One decision on its way. A fault in the policy gives `fallback`, and stops no control."""

    def __init__(
        self, decide: Callable[[], Decision], fallback: Callable[[str], Decision], *, in_step: bool
    ) -> None:
        self._decide, self.fallback = decide, fallback
        self._began_s = time.monotonic()
        self._done = threading.Event()
        self.decision: Decision | None = None
        if in_step:
            self._work()
        else:
            threading.Thread(target=self._work, name="decide", daemon=True).start()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._began_s

    def wait(self, seconds: float) -> bool:
        return self._done.wait(seconds)

    def _work(self) -> None:
        try:
            self.decision = self._decide()
        except Exception as error:  # noqa: BLE001 - logged and raised as an alarm; control goes on
            _log.exception("policy_failed")
            self.decision = self.fallback(f"the policy failed: {error!r}")
        self._done.set()
