"""The sources of the energy price: a tariff, a register, a file or a web service."""

import math
import re
import threading
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
import structlog

from adapters.clock import Clock
from adapters.feeds.cache import KEPT_DAYS, FeedCache
from adapters.feeds.polling import Poller, Service
from adapters.files.intervals import Floats, Intervals
from adapters.files.options import ReadOptions
from adapters.files.prices import read_prices
from adapters.local_time import published_until, slot_start
from adapters.tariffs import Tariff
from config.errors import InputError
from config.plant import SiteTable

# Auctions are often late by an hour, and aWATTar is said to publish at 14:00.
_OVERDUE_AFTER = timedelta(hours=3)
_REGISTER_SILENT_S = 900

_log = structlog.get_logger()


class Source(Protocol):
    def energy_prices(self, start: datetime, slots: int) -> Floats:
        """Per kWh in the site's currency, before charges. NaN where unknown."""

    def refresh(self) -> None: ...

    def problem(self) -> str | None: ...


class TariffSource:
    """A fixed or time-of-use price, which is always known."""

    def __init__(self, tariff: Tariff):
        self._tariff = tariff

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        return self._tariff.energy_prices(start, slots)

    def refresh(self) -> None:
        """There is nothing to fetch."""

    def problem(self) -> None:
        return None


class RegisterSource:
    """The mean of the readings in each slot so far."""

    def __init__(self, slot_minutes: int, clock: Clock):
        self._slot_minutes, self._clock = slot_minutes, clock
        self._lock = threading.Lock()
        self._means: dict[datetime, tuple[float, int]] = {}
        self._heard_s = clock.monotonic_s()

    def observe(self, at: datetime, price_per_kwh: float) -> None:
        if not math.isfinite(price_per_kwh):
            return
        slot = slot_start(at, self._slot_minutes)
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

    def refresh(self) -> None:
        """The readings come by `observe`."""

    def problem(self) -> str | None:
        if self._clock.monotonic_s() - self._heard_s > _REGISTER_SILENT_S:
            return "no price for now: the signal `price` has had no good reading for 15 minutes"
        return None


class Calendar:
    """When a source's prices are due: tomorrow's at `published_at`, or only ever those for now."""

    def __init__(self, zone: ZoneInfo, published_at: time | None, slot_minutes: int):
        self._zone, self.published_at, self._slot_minutes = zone, published_at, slot_minutes

    def means(self, prices: Intervals, start: datetime, slots: int) -> Floats:
        return prices.slot_means(int(start.timestamp()), self._slot_minutes * 60, slots)

    def slots_due(self, start: datetime, at: datetime) -> int:
        """How many slots from `start` have been published by then."""
        if self.published_at is None:
            return 1
        until = published_until(at, self._zone, self.published_at)
        return max((until - start) // timedelta(minutes=self._slot_minutes), 0)

    def missing(
        self, prices: Intervals, now: datetime, grace: timedelta = _OVERDUE_AFTER
    ) -> str | None:
        """What should have been published by `grace` ago and is not there, in words."""
        start = slot_start(now, self._slot_minutes)
        slots = max(self.slots_due(start, now - grace), 1)
        if not len(gaps := np.flatnonzero(np.isnan(self.means(prices, start, slots)))):
            return None
        first = start + timedelta(minutes=self._slot_minutes * int(gaps[0]))
        if first == start:
            return "no price for now"
        return f"the prices from {first.astimezone(self._zone):%Y-%m-%d %H:%M %Z} are overdue"


class WebSource:
    def __init__(self, service: Service, calendar: Calendar, cache: FeedCache, clock: Clock):
        self._name, self._calendar, self._cache, self._clock = service.name, calendar, cache, clock
        self._poller = Poller(service, cache, clock)

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        return self._calendar.means(self._cache["price"], start, slots)

    def refresh(self) -> None:
        self._poller.refresh(lambda: not self._missing(grace=timedelta()))

    def problem(self) -> str | None:
        # With no cause, the service has not been asked for what is missing yet.
        if (cause := self._poller.cause) and (missing := self._missing(_OVERDUE_AFTER)):
            return f"{missing}; {self._name}: {cause}"
        return self._cache.problem

    def _missing(self, grace: timedelta) -> str | None:
        return self._calendar.missing(self._cache["price"], self._clock.now(), grace)


class FileSource:
    """A file that is read again when it changes. Prices that it no longer holds are remembered."""

    def __init__(
        self, path: Path, options: ReadOptions, site: SiteTable, cache: FeedCache, clock: Clock
    ):
        self._path, self._options, self._zone = path, options, site.timezone
        self._cache, self._clock = cache, clock
        published_at = options.tariff.published_at if options.tariff else None
        self._calendar = Calendar(site.timezone, published_at, site.slot_minutes)
        self._prices = cache["price"]
        self._version: object = None
        self._cause: str | None = None
        self._failures = 0
        self._read()

    def energy_prices(self, start: datetime, slots: int) -> Floats:
        prices = self._calendar.means(self._prices, start, slots)
        if self._calendar.published_at is not None:
            prices[self._calendar.slots_due(start, self._clock.now()) :] = np.nan
        return prices

    def refresh(self) -> None:
        self._read()
        self._cache.save()

    def problem(self) -> str | None:
        if missing := self._calendar.missing(self._prices, self._clock.now()):
            return f"{missing}; {self._cause or f'{self._path} does not cover that time'}"
        # One failure may be a file caught half written.
        return self._cause if self._failures > 1 else self._cache.problem

    def _read(self) -> None:
        if (version := _version(self._path)) != self._version:
            self._version = version
            try:
                signal, notes = read_prices(self._path, self._zone, self._options)
            except InputError as error:
                self._cause = _in_site_file_terms(str(error))
                _log.warning("feed_failed", feed=str(self._path), cause=self._cause)
            else:
                self._cache.add({"price": signal.intervals}, self._clock.now())
                self._prices = self._cache["price"].overlaid(signal.intervals)
                self._cause = None
                if notes:
                    _log.info("price_file_read", notes=[_in_site_file_terms(n) for n in notes])
        self._failures = self._failures + 1 if self._cause else 0


def _version(path: Path) -> object:
    """Something that differs once the file, or the right to read it, has changed."""
    try:
        status = path.stat()
    except OSError as error:
        return error.errno
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _in_site_file_terms(message: str) -> str:
    """The daemon has no file options: the site file, or the price file's header, settles them."""
    message = re.sub(r"--(zone|decimal)\b", r"grid.price.\1", message)
    message = message.replace("--date-order", "grid.price.date_order")
    message = message.replace("--prices-timezone", "a time zone in the header,")
    message = message.replace("--unit price=", "a unit in the header, ")
    return message.replace("--column price=NAME", "the header price_per_kwh")
