"""SIGTERM, SIGINT and SIGHUP, as flags for the control loop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Signals:
    def __init__(self) -> None:
        self.wake = threading.Event()
        self.terminate = False
        self.reload = False

    def handle(self, number: int, _frame: object) -> None:
        self.reload |= number == signal.SIGHUP
        self.terminate |= number != signal.SIGHUP
        # The handler may have interrupted a wait that holds the event's lock.
        threading.Thread(target=self.wake.set).start()


@contextmanager
def catching_signals() -> Iterator[Signals]:
    signals = Signals()
    numbers = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    before = [signal.signal(number, signals.handle) for number in numbers]
    try:
        yield signals
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
