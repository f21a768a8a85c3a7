"""The sources of the energy price: a tariff, a register, a file or a web service."""

import math
import re
import threading
from copy import copy
from datetime import datetime, timedelta
from pathlib import Path
from typing import Protocol

import numpy as np
import structlog

from adapters.clock import Clock
from adapters.feeds.cache import KEPT_DAYS, FeedCache
from adapters.feeds.calendars import OVERDUE_AFTER, Calendar, StandingCalendar
from adapters.feeds.plausibility import Screen
from adapters.feeds.polling import Poller, Service
from adapters.files.intervals import Floats, Intervals
from adapters.files.options import ReadOptions
from adapters.files.prices import read_prices
from adapters.local_time import slot_start
from adapters.tariffs import Tariff
from config.errors import InputError

# Failed requests in a row, which take about an hour.
_STALE_AFTER = 6
_REGISTER_SILENT_S = 900

_log = structlog.get_logger()


class Source(Protocol):
    def energy_prices(self, start: datetime, slots: int) -> Floats:
        """Per kWh in the site's currency, before charges. NaN where unknown."""

    def problem(self) -> str | None: ...


class TariffSource:
    """A fixed or time-of-use price, which is always known."""

    def __init__(self, tariff: Tariff):
        self._tariff = tariff

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        return self._tariff.energy_prices(start, slots)

    def problem(self) -> None:
        return None


class RegisterSource:
    """The mean of the readings in each slot so far."""

    def __init__(self, slot_minutes: int, screen: Screen, clock: Clock):
        self._slot_minutes, self._screen, self._clock = slot_minutes, screen, clock
        self._lock = threading.Lock()
        self._means: dict[datetime, tuple[float, int]] = {}
        self._heard_s = clock.monotonic_s()

    def observe(self, at: datetime, price_per_kwh: float) -> None:
        if not math.isfinite(price_per_kwh):
            return
        slot = slot_start(at, self._slot_minutes)
        start_s = np.array([int(slot.timestamp())])
        reading = Intervals(start_s, start_s + self._slot_minutes * 60, np.array([price_per_kwh]))
        if not len(self._screen.admit(reading)):
            return
        with self._lock:
            mean, count = self._means.get(slot, (0.0, 0))
            self._means[slot] = mean + (price_per_kwh - mean) / (count + 1), count + 1
            if len(self._means) > KEPT_DAYS * 1440 // self._slot_minutes:
                del self._means[next(iter(self._means))]
        self._heard_s = self._clock.monotonic_s()

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        starts = (start + timedelta(minutes=self._slot_minutes * index) for index in range(slots))
        with self._lock:
            return np.array([self._means.get(slot, (math.nan, 0))[0] for slot in starts])

    def problem(self) -> str | None:
        if refused := self._screen.problem(self._clock.now()):
            return f"the signal `price`: {refused}"
        if self._clock.monotonic_s() - self._heard_s > _REGISTER_SILENT_S:
            return "no price for now: the signal `price` has had no good reading for 15 minutes"
        return None


class WebSource:
    def __init__(
        self, service: Service, calendar: Calendar, cache: FeedCache, screen: Screen, clock: Clock
    ):
        self._name, self._calendar, self._cache, self._clock = service.name, calendar, cache, clock
        self._screen = screen
        self._poller = Poller(service, cache, clock, screen.admit)

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        return self._calendar.means(self._prices, start, slots)

    def refresh(self) -> None:
        self._poller.refresh(lambda: not self._missing(grace=timedelta()))

    def problem(self) -> str | None:
        since = self._calendar.matters_since(self._prices, self._clock.now())
        if refused := self._screen.problem(since):
            return f"{self._name}: {refused}"
        # With no cause, the service has not been asked for what is missing yet.
        if (cause := self._poller.cause) and (missing := self._missing(OVERDUE_AFTER)):
            return f"{missing}; {self._name}: {cause}"
        if isinstance(self._calendar, StandingCalendar) and self._poller.failures >= _STALE_AFTER:
            return f"the last price is kept; {self._name}: {cause}"
        return self._cache.problem

    @property
    def _prices(self) -> Intervals:
        return self._screen.plausible(self._cache["price"])

    def _missing(self, grace: timedelta) -> str | None:
        return self._calendar.missing(self._prices, self._clock.now(), grace)


class FileSource:
    """A file that is read again when it changes. Prices that it no longer holds are remembered."""

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        calendar: Calendar,
        cache: FeedCache,
        screen: Screen,
        clock: Clock,
        role: str = "price",
    ):
        self._path, self._options, self._role = path, options, role
        self._calendar, self._cache, self._screen, self._clock = calendar, cache, screen, clock
        self._prices = screen.plausible(cache["price"])
        self._sales, self._sales_screen = Intervals.empty(), copy(screen)
        self._version: object = None
        self._cause: str | None = None
        self._advice = ""
        self._failures = 0
        self._read()

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        return self._published(self._prices, start, slots)

    def export_prices(self, start: datetime, slots: int) -> Floats:
        """Those of the column `export_price_per_kwh`. NaN where the file has none."""
        return self._published(self._sales, start, slots)

    def _published(self, values: Intervals, start: datetime, slots: int) -> Floats:
        prices = self._calendar.means(values, start, slots)
        if self._calendar.published_at is not None:
            prices[self._calendar.slots_due(start, self._clock.now()) :] = np.nan
        return prices

    def refresh(self) -> None:
        self._read()
        self._cache.save()

    def problem(self) -> str | None:
        now = self._clock.now()
        since = self._calendar.matters_since(self._prices, now)
        if refused := self._screen.problem(since) or self._sales_screen.problem(since):
            return f"{self._path}: {refused}"
        if missing := self._calendar.missing(self._prices, now):
            uncovered = f"{self._path} {self._advice or 'does not cover that time'}"
            return f"{missing}; {self._cause or uncovered}"
        # One failure may be a file caught half written.
        return self._cause if self._failures > 1 else self._cache.problem

    def _read(self) -> None:
        if (version := _version(self._path)) != self._version:
            self._version = version
            table = "grid.price" if self._role == "price" else "fuel"
            zone = self._calendar.zone
            try:
                signal, notes = read_prices(self._path, zone, self._options, self._role)
            except InputError as error:
                self._cause = _in_site_file_terms(str(error), table)
                _log.warning("feed_failed", feed=str(self._path), cause=self._cause)
            else:
                prices = self._screen.admit(signal.intervals)
                self._cache.add({"price": prices}, self._clock.now())
                self._prices = self._screen.plausible(self._cache["price"]).overlaid(prices)
                if signal.sales:
                    sales = self._sales_screen.admit(signal.sales.intervals)
                    recent = self._sales.end_s > self._clock.now().timestamp() - KEPT_DAYS * 86_400
                    self._sales = self._sales.where(recent).overlaid(sales)
                self._cause, self._advice = None, signal.advice
                if notes := [_in_site_file_terms(note, table) for note in notes]:
                    _log.info("price_file_read", notes=notes)
        self._failures = self._failures + 1 if self._cause else 0


def _version(path: Path) -> object:
    """Something that differs once the file, or the right to read it, has changed."""
    try:
        status = path.stat()
    except OSError as error:
        return error.errno
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _in_site_file_terms(message: str, table: str) -> str:
    """The daemon has no file options: the site file, or the price file's header, settles them."""
    message = re.sub(r"--(zone|decimal)\b", rf"{table}.\1", message)
    message = message.replace("--date-order", f"{table}.date_order")
    message = message.replace("--prices-timezone", "a time zone in the header,")
    message = re.sub(r"--unit \w*price=", "a unit in the header, ", message)
    return re.sub(r"--column (\w*price)=NAME", r"the header \1_per_kwh", message)
