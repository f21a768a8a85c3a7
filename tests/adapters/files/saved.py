"""Small files, and reading them as a site in Copenhagen would."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from adapters.files.options import ReadOptions
from adapters.files.traces import read_trace
from config.errors import InputError

ZONE = ZoneInfo("Europe/Copenhagen")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def save(folder, content, name="trace.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, slot_minutes=60, **options):
    return read_trace(save(folder, content), ZONE, slot_minutes, ReadOptions(**options))


def refusal(folder, content, slot_minutes=60, **options):
    with pytest.raises(InputError) as caught:
        read(folder, content, slot_minutes, **options)
    assert str(folder) in str(caught.value)
    return str(caught.value).replace(str(folder), "")


def timed(times, loads=None, header="time"):
    """A trace with those times, whose load counts its rows from 1."""
    loads = loads or range(1, len(times) + 1)
    rows = "".join(f"{time};{load};0.1\n" for time, load in zip(times, loads, strict=True))
    return f"{header};load_kw;price_per_kwh\n{rows}"


def hourly(*loads, header="load_kw"):
    """A trace with those cells as its load, from midnight UTC on 15 January 2026."""
    times = [f"2026-01-15T{hour:02}:00Z" for hour in range(len(loads))]
    return timed(times, loads).replace("load_kw", header).replace(";0.1\n", ";1\n")


def noted(trace, *words):
    return any(all(word in note for word in words) for note in trace.notes)
