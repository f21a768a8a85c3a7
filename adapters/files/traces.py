"""Reading and writing traces."""

import csv
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.options import ReadOptions
from adapters.files.output import csv_text, write_atomically
from adapters.trace import Trace
from config.text import decode, read_bytes

_HEADER = ("time", "load_kw", "wind_kw", "heat_kw", "price_per_kwh")
_DEFAULTS = ReadOptions()


def read_trace(
    path: Path, zone: ZoneInfo, slot_minutes: int, options: ReadOptions = _DEFAULTS
) -> Trace:
    rows = list(csv.DictReader(decode(read_bytes(path, 200), path).splitlines()))
    first, second = (datetime.fromisoformat(row["time"]) for row in rows[:2])
    repeat = max(int((second - first).total_seconds()) // 60 // slot_minutes, 1)
    load, wind, heat, price = (
        np.repeat([float(row.get(name) or "nan") for row in rows], repeat) for name in _HEADER[1:]
    )
    return Trace(first, slot_minutes, load, wind, heat, price)


def write_trace(path: Path, trace: Trace) -> None:
    """Write the trace as CSV. Unknown values are left empty."""
    write_atomically(path, trace_text(trace))


def trace_text(trace: Trace) -> str:
    times = map(trace.time_at, range(len(trace)))
    columns = (getattr(trace, name).tolist() for name in _HEADER[1:])
    return csv_text(_HEADER, zip(times, *columns, strict=True))
