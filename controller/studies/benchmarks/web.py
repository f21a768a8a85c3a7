"""Loading the status page: a long history behind it, a timer on each route, and busy clients."""

import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from http.client import HTTPConnection, HTTPException
from itertools import cycle
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

from config.errors import OperationError

TARGET_S = 0.2
_FRESH_AGAIN_S = 1.05


@dataclass
class Load:
    """What the busy clients got. It is filled in when they have stopped."""

    answered: int = 0
    failed: int = 0
    seconds: float = 0.0


def routes(reported_day: date) -> list[str]:
    return [
        "/",
        "/api/v1/site",
        "/api/v1/status",
        "/api/v1/days",
        f"/api/v1/days/{reported_day}",
        f"/reports/{reported_day}.html",
        "/healthz",
        "/metrics",
    ]


def time_routes(url: str, reported_day: date, rounds: int = 5) -> dict[str, float]:
    """Each route's slowest answer, in seconds. The rounds are too far apart for the cache."""
    slowest = dict.fromkeys(routes(reported_day), 0.0)
    for _ in range(rounds):
        time.sleep(_FRESH_AGAIN_S)
        for route in slowest:
            began = time.perf_counter()
            if not _answers(url, route):
                raise OperationError(f"the status page fails to answer {route}")
            slowest[route] = max(slowest[route], time.perf_counter() - began)
    return slowest


@contextmanager
def busy_clients(url: str, reported_day: date, clients: int = 50) -> Iterator[Load]:
    """Clients in another process, each asking for one route after another without a pause.

    There must be reports for `clients` days, up to `reported_day`.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_ask, args=(url, reported_day, clients, theirs), daemon=True)
    process.start()
    theirs.close()
    load = Load()
    with closing(ours):
        ours.recv()
        began = time.monotonic()
        yield load
        ours.send("stop")
        load.answered, load.failed = ours.recv()
        load.seconds = time.monotonic() - began
    process.join()


def _ask(url: str, reported_day: date, clients: int, parent: Connection) -> None:
    stop = threading.Event()
    outcomes: list[bool] = []

    def client(number: int) -> None:
        # Each has a day of its own, so that the cache cannot do all the work.
        for route in cycle(routes(reported_day - timedelta(days=number))):
            outcomes.append(_answers(url, route))
            if stop.is_set():
                return

    threads = [threading.Thread(target=client, args=(n,), daemon=True) for n in range(clients)]
    for thread in threads:
        thread.start()
    parent.send("started")
    parent.recv()
    stop.set()
    for thread in threads:
        thread.join()
    parent.send((outcomes.count(True), outcomes.count(False)))


def _answers(url: str, route: str) -> bool:
    try:
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
            connection.request("GET", route)
            response = connection.getresponse()
            response.read()
            return response.status == 200
    except (OSError, HTTPException):
        return False
