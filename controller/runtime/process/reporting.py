"""Making the report of each day that has ended and has none, however long ago."""

import threading
from datetime import date, datetime, timedelta

import structlog

from adapters.local_time import day_bounds
from adapters.webhook import Webhook
from config.schema import SiteConfig
from controller.history.store import History
from controller.history.writer import HistoryWriter
from controller.reports.daily import daily_report
from controller.reports.document import log_fields, report_document

_log = structlog.get_logger(__name__)


class Reporter:
    def __init__(
        self,
        config: SiteConfig,
        writer: HistoryWriter,
        webhook: Webhook | None,
        stop: threading.Event,
    ) -> None:
        self._config = config
        self._writer = writer
        self._webhook = webhook
        self._stop = stop
        self._done_before: date | None = None

    def catch_up(self, closed_until: datetime) -> None:
        """One day's failure does not hold up the next. It is raised last, and tried again."""
        zone = self._config.site.timezone
        today = closed_until.astimezone(zone).date()
        # Until the history can be written, it lacks the slots. Its own alarm says so.
        if today == self._done_before or not self._writer.flush(wait=True):
            return
        failures = []
        with History(self._config.storage.state_dir, read_only=True) as history:
            span, reported = history.measured_span(), history.reported_days()
            first = span[0].astimezone(zone).date() if span else today
            for day in (first + timedelta(days=n) for n in range((today - first).days)):
                if self._stop.is_set():
                    return
                if day not in reported and history.slots(*day_bounds(day, zone)):
                    try:
                        self._report(history, day)
                    except Exception as error:  # noqa: BLE001 - raised below
                        failures.append(error)
        if failures:
            raise failures[0]
        self._done_before = today

    def _report(self, history: History, day: date) -> None:
        document = report_document(daily_report(self._config, history, day))
        fields, site = log_fields(document), self._config.site.name
        # Told before it is stored: a crash in between repeats a log line, and loses none.
        _log.info("daily_report", **fields)
        if self._webhook is not None:
            text = f"{site}, {day}: {document['summary']}"
            body = {**fields, "event": "daily_report", "site": site, "text": text}
            self._webhook.post(f"report:{day}", body)
        self._writer.save_report(day, document)
        self._writer.flush(wait=True)
