"""Small files, and reading them as a site in Copenhagen would."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapters.files.options import NeedsOptionError, ReadOptions
from adapters.files.traces import read_trace
from config.errors import InputError
from config.feeds import PriceConfig

ZONE = ZoneInfo("Europe/Copenhagen")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def save(folder, content, name="trace.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, slot_minutes=60, **options):
    return read_trace(save(folder, content), ZONE, slot_minutes, ReadOptions(**options))


def meter(folder, content, slot_minutes=60, **options):
    """For a file with no prices, at a site whose price is 1."""
    return read(folder, content, slot_minutes, tariff=PriceConfig(price_per_kwh=1), **options)


def fixes(folder, content, **options):
    """The options that the refusal of a file suggests."""
    with pytest.raises(NeedsOptionError) as caught:
        meter(folder, content, **options)
    return [f"--{name} {value}" for name, value in caught.value.fixes]


def table(header, *columns, minutes=60):
    """Those columns, from midnight UTC on 12 January 2026."""
    rows = (
        ",".join(map(str, [utc("2026-01-12") + timedelta(minutes=minutes * index), *cells]))
        for index, cells in enumerate(zip(*columns, strict=True))
    )
    return f"time,{header}\n" + "\n".join(rows)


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
