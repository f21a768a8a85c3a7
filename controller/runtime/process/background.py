"""Everything beside the control loop: history, feeds, webhook and reports."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime, timedelta
from typing import Self

from adapters.clock import Clock
from adapters.feeds.prices import PriceBook
from adapters.feeds.weather import WeatherBook
from adapters.webhook import Webhook
from config.errors import InputError, OperationError
from config.schema import SiteConfig
from controller.history.records import SlotRecord
from controller.history.store import History
from controller.history.writer import HistoryWriter
from controller.runtime.process.jobs import Jobs
from controller.runtime.process.reporting import Reporter


class Background:
    """`closed_until` says up to when the slots have been given to the writer."""

    def __init__(
        self,
        config: SiteConfig,
        clock: Clock,
        closed_until: Callable[[], datetime | None],
    ) -> None:
        storage = config.storage
        self._state_dir = storage.state_dir
        self._closed_until = closed_until
        self._unread: str | None = None
        self.prices = PriceBook(config, clock)
        self.weather = WeatherBook(config, clock)
        webhook = Webhook(config.webhook, self._state_dir, clock) if config.webhook else None
        self.webhook = webhook
        self._stack = ExitStack()
        self.writer = self._stack.enter_context(HistoryWriter(self._state_dir))
        self._closing = threading.Event()
        self._reporter = Reporter(config, self.writer, webhook, self._closing)

        def prune(now: datetime) -> None:
            self.writer.prune_samples(now - timedelta(days=min(storage.raw_days, 36_500)))

        self.feeds = self._stack.enter_context(Jobs(in_step=clock.stepped))
        self.feeds.add("prices", lambda _: self.prices.refresh(), "* * * * *")
        if config.weather:
            self.feeds.add("weather", lambda _: self.weather.refresh(), "* * * * *")
        self.chores = self._stack.enter_context(Jobs(in_step=False))
        self.chores.add("report", lambda _: self.report(), "*/15 * * * *")
        self.chores.add("prune", prune, "30 3 * * *")
        if webhook:
            self.chores.add("webhook", lambda _: webhook.deliver(), "* * * * *")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._stack.close()

    @property
    def problems(self) -> dict[str, str | None]:
        return {
            "storage": self.writer.problem or self._unread,
            "webhook": self.webhook.problem if self.webhook else None,
            **self.feeds.problems,
            **self.chores.problems,
        }

    def report(self) -> None:
        if (closed_until := self._closed_until()) is not None:
            self._reporter.catch_up(closed_until)

    def last_slot(self) -> SlotRecord | None:
        """The latest that was not imported."""

        def read(history: History) -> list[SlotRecord]:
            span = history.measured_span()
            return history.slots(span[1], span[1] + timedelta(seconds=1)) if span else []

        return next(iter(self._read(read)), None)

    def slots(self, start: datetime, end: datetime) -> list[SlotRecord]:
        return self._read(lambda history: history.slots(start, end))

    def _read(self, read: Callable[[History], list[SlotRecord]]) -> list[SlotRecord]:
        """A history that cannot be read is an alarm, and no reason to stop."""
        self.writer.flush(wait=True)
        try:
            with History(self._state_dir, read_only=True) as history:
                self._unread = None
                return read(history)
        except (InputError, OperationError) as error:
            self._unread = f"the forecasts started cold; reload once this is mended: {error}"
            return []
