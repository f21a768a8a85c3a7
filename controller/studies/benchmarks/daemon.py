"""What a daemon in another process costs its machine, by the kernel's counts in /proc."""

import json
import os
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from config.errors import OperationError
from controller.studies.benchmarks.figures import Figure

_DAY_S = 86_400
_POLL_S = 0.05
_PATIENCE_S = 3600.0
_STOP_S = 120.0


@dataclass(frozen=True, slots=True)
class Usage:
    """Counts since the process began, or over a stretch. Seconds are those of its own clock."""

    seconds: float
    cpu_s: float
    file_bytes: float
    log_bytes: float

    def since(self, earlier: Self) -> "Usage":
        return Usage(
            self.seconds - earlier.seconds,
            self.cpu_s - earlier.cpu_s,
            self.file_bytes - earlier.file_bytes,
            self.log_bytes - earlier.log_bytes,
        )


class DaemonProcess:
    """Runs from its making until it is left. `now` is the time on its clock."""

    def __init__(self, command: Sequence[str], now: Callable[[], datetime]) -> None:
        self._now = now
        self._events: dict[str, dict[str, Any]] = {}
        self._last_line = ""
        self._log_bytes = 0
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        self._proc = Path("/proc", str(self._process.pid))
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_STOP_S)
        finally:
            self._process.kill()
        self._reader.join()

    def usage(self) -> Usage:
        # After the name in brackets, fields 12 to 15 are its own and its children's CPU time.
        ticks = (self._proc / "stat").read_text().rpartition(")")[2].split()[11:15]
        cpu_s = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
        written = self._count("io", "write_bytes")
        return Usage(self._now().timestamp(), cpu_s, written, self._log_bytes)

    def peak_mb(self) -> float:
        return self._count("status", "VmHWM") * 1024 / 1e6

    def logged(self, event: str) -> dict[str, Any]:
        """The latest log event of that name, once there is one."""
        self._wait(lambda: event in self._events, f"log {event}")
        return self._events[event]

    def run_until(self, moment: datetime, progress: Callable[[int, int], None]) -> None:
        began = self._now()

        def reached() -> bool:
            now = self._now()
            progress(int((now - began).total_seconds()), int((moment - began).total_seconds()))
            return now >= moment

        self._wait(reached, f"reach {moment:%H:%M}")

    def _wait(self, done: Callable[[], bool], what: str) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            # A daemon in trouble does less work, and would look good.
            if alarm := self._events.get("alarm"):
                raise OperationError(f"the daemon raised an alarm: {alarm['message']}")
            if done():
                return
            if not self._reader.is_alive() or time.monotonic() > deadline_s:
                raise OperationError(f"the daemon did not {what}; it last said: {self._last_line}")
            time.sleep(_POLL_S)

    def _count(self, file: str, name: str) -> int:
        lines = (line.split() for line in (self._proc / file).read_text().splitlines())
        return next(int(words[1]) for words in lines if words[0] == f"{name}:")

    def _read_log(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as log:
            for line in log:
                self._log_bytes += len(line)
                self._last_line = line.decode(errors="replace").strip()
                if line.startswith(b"{"):
                    event = json.loads(line)
                    self._events[event["event"]] = event


def memory_figure(peaks_mb: Mapping[str, float]) -> Figure:
    runs = ", ".join(f"{peak:.0f} MB {run}" for run, peak in peaks_mb.items())
    detail = f"with a daily report and every page: {runs}"
    return Figure("Peak resident memory", max(peaks_mb.values()), 150, "MB", detail)


def cpu_figure(quiet: Usage, day: Usage) -> Figure:
    """A fast day never idles, and a quiet minute has no decision or report. So both are added."""
    quiet_percent, day_percent = (100 * usage.cpu_s / usage.seconds for usage in (quiet, day))
    detail = (
        f"an upper bound, with sampling counted twice: {quiet_percent:.2f}% over "
        f"{quiet.seconds:.0f} s of real time, plus {day_percent:.2f}% for a whole day's work"
    )
    return Figure("Share of one core", quiet_percent + day_percent, 1, "%", detail)


def disk_figure(day: Usage) -> Figure:
    name, mb_a_day = "Written to disk a day", _DAY_S / day.seconds / 1e6
    if not day.file_bytes:
        return Figure(name, None, 20, "MB", "the kernel counts no writes: give --folder on a disk")
    files_mb, log_mb = day.file_bytes * mb_a_day, day.log_bytes * mb_a_day
    detail = f"{files_mb:.1f} MB of files and {log_mb:.2f} MB of log, in {day.seconds / 3600:.1f} h"
    return Figure(name, files_mb + log_mb, 20, "MB", detail)


def delay_figure(name: str, hour: datetime, commands: Sequence[tuple[datetime, str]]) -> Figure:
    """`commands` are the times at which the plant took one, each with its unit."""
    taken = [(at, unit) for at, unit in commands if at >= hour]
    if not taken:
        return Figure(name, None, 1, "s", "the plant got no command")
    detail = f"until the plant had the last of {len({unit for _, unit in taken})} units' commands"
    return Figure(name, (max(taken)[0] - hour).total_seconds(), 1, "s", detail)
