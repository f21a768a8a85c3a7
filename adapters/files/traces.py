"""Reading and writing traces."""

from pathlib import Path
from zoneinfo import ZoneInfo

from adapters.files.exports import read_export
from adapters.files.headers import OUR_HEADER
from adapters.files.options import ReadOptions
from adapters.files.output import csv_text, write_atomically
from adapters.trace import Trace

_COLUMNS = (*OUR_HEADER[1:], "export_price_per_kwh", "fuel_price_per_kwh")
_DEFAULTS = ReadOptions()

Span = tuple[int, int]


def read_trace(
    path: Path, zone: ZoneInfo, slot_minutes: int, options: ReadOptions = _DEFAULTS
) -> Trace:
    """A trace or meter export as slot means. Times with no offset are in `zone`."""
    return read_export(path, zone, slot_minutes, options).trace


def write_trace(path: Path, trace: Trace) -> None:
    """Write the trace as CSV. Unknown values are left empty."""
    write_atomically(path, trace_text(trace))


def trace_text(trace: Trace) -> str:
    times = map(trace.time_at, range(len(trace)))
    names = [name for name in _COLUMNS if getattr(trace, name) is not None]
    columns = (getattr(trace, name).tolist() for name in names)
    return csv_text(("time", *names), zip(times, *columns, strict=True))
