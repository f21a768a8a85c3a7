"""What the routes answer. Each answer is made at most once a second, however many clients ask."""

import time
from collections.abc import Callable
from datetime import date
from functools import lru_cache, wraps
from importlib.metadata import version
from typing import Any, ParamSpec, TypeVar

from adapters.local_time import day_bounds
from config.errors import InputError, OperationError
from config.schema import SiteConfig
from controller.history.store import History
from controller.reports.earnings import earnings, earnings_to_date
from controller.reports.html import render_html
from controller.reports.wording import ALL_CAUSES
from controller.runtime.status import Status, json_bytes
from controller.scheduling.bound import competitive_bound
from controller.site import scheduling_site
from controller.web.measured import slot_fields
from controller.web.metrics import render_metrics

FRESH_S = 1.0
_VERSION = version("chase-ems")
_P = ParamSpec("_P")
_T = TypeVar("_T")


def _recent(make: Callable[_P, _T]) -> Callable[_P, _T]:
    in_period: Callable[..., _T] = lru_cache(maxsize=4)(
        lambda _period, *arguments, **options: make(*arguments, **options)
    )

    @wraps(make)
    def answer(*arguments: _P.args, **options: _P.kwargs) -> _T:
        return in_period(time.monotonic() // FRESH_S, *arguments, **options)

    return answer


class Answers:
    def __init__(self, config: SiteConfig, status: Callable[[], Status]) -> None:
        self._config = config
        self.status = status

    def today(self) -> date:
        return self.status().at.astimezone(self._config.site.timezone).date()

    @_recent
    def status_json(self) -> bytes:
        return json_bytes(self.status())

    @_recent
    def site_json(self) -> bytes:
        config = self._config
        return json_bytes(
            {
                "name": config.site.name,
                "timezone": config.site.timezone.key,
                "currency": config.site.currency,
                "slot_minutes": config.site.slot_minutes,
                "version": _VERSION,
                "bound": self._bound(),
                "causes": ALL_CAUSES,
            }
        )

    @_recent
    def days_json(self, first: date, last: date) -> bytes:
        days = self._stored(lambda history: history.report_summaries(first, last))
        return json_bytes({"days": days or []})

    @_recent
    def earnings_json(self) -> bytes:
        found = self._stored(lambda history: earnings(history, self.today()))
        return json_bytes(found or earnings_to_date([]) | {"days": []})

    @_recent
    def today_json(self) -> bytes:
        midnight, end = day_bounds(self.today(), self._config.site.timezone)
        slots = self._stored(lambda history: history.slots(midnight, end)) or []
        measured = [slot_fields(slot) for slot in slots if slot.origin == "measured"]
        return json_bytes({"midnight": midnight, "slots": measured})

    @_recent
    def day_json(self, day: date) -> bytes | None:
        document = self._stored(lambda history: history.report(day))
        return None if document is None else json_bytes(document)

    @_recent
    def day_html(self, day: date) -> str | None:
        document = self._stored(lambda history: history.report(day))
        return None if document is None else render_html(document)

    @_recent
    def metrics(self) -> str:
        try:
            report, readable = self._stored(History.last_summary), True
        except OperationError:
            report, readable = None, False
        return render_metrics(self.status(), report, history_readable=readable)

    def _bound(self) -> dict[str, Any] | None:
        """The worst case for a whole run, at the prices that this site has seen and expects."""
        status = self.status()
        prices = [slot.price_per_kwh for slot in status.outlook if slot.price_published]
        try:
            seen = self._stored(History.price_range)
        except OperationError:
            return None  # The page must open without a history. `days` says what is wrong with it.
        prices += seen or ()
        if not prices:
            return None
        site, sells = scheduling_site(self._config, status.at), self._config.grid.export is not None
        bound = competitive_bound(site, min(prices), max(prices), sells=sells)
        return {
            "ratio": bound.ratio,
            "unmet": bound.unmet,
            "lowest_price_per_kwh": min(prices),
            "highest_price_per_kwh": max(prices),
        }

    def _stored(self, read: Callable[[History], _T]) -> _T | None:
        """None while there is no history yet."""
        try:
            history = History(self._config.storage.state_dir, read_only=True)
        except InputError:
            return None
        with history:
            return read(history)
