"""The history as a trace, which a backtest can read."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from adapters.local_time import slot_start
from adapters.trace import Trace
from config.errors import InputError
from controller.history.records import SlotRecord
from controller.history.store import History

# Every slot length is a whole number of these, so slots of any lengths can be laid side by side.
_QUARTER = timedelta(minutes=15)
_HOUR = timedelta(hours=1)
_CHUNK = timedelta(days=30)
_MOSTLY = 0.5
_COLUMNS = 6


def history_trace(
    history: History,
    slot_minutes: int,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    estimates: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Trace:
    """The slots that start in the range, from the first to the last with a known load.

    NaN stands for what is unknown and, unless `estimates`, for what was mostly estimated. There are
    export and fuel prices only if some slot has one.
    """
    nothing = InputError(f"{history.path}: has no slot with a known load in that range")
    span = history.span()
    if span is None:
        raise nothing
    slot = timedelta(minutes=slot_minutes)
    origin, after = slot_start(span[0], 60), slot_start(span[1], 60) + _HOUR
    first = max(math.ceil(((start or origin) - origin) / slot), 0)
    count = max(math.ceil((min(end or after, after) - origin) / slot) - first, 0)
    start = origin + first * slot

    quarters = np.full((count * (slot // _QUARTER), _COLUMNS), np.nan)
    chunks = math.ceil((count * slot + _HOUR) / _CHUNK)
    for chunk in range(chunks):
        since = start - _HOUR + chunk * _CHUNK
        for record in history.slots(since, min(since + _CHUNK, start + count * slot)):
            offset = (record.start - start) // _QUARTER
            covered = slice(max(offset, 0), max(offset + round(record.site.slot_hours * 4), 0))
            quarters[covered] = _values(record, estimates)
        progress(chunk + 1, chunks)

    values = quarters.reshape(count, slot // _QUARTER, _COLUMNS).mean(axis=1)
    known = np.flatnonzero(~np.isnan(values[:, 0]))
    if not len(known):
        raise nothing
    load, supply, heat, *prices = values[known[0] : known[-1] + 1].T
    # A trace has no negative power. A charging battery becomes load, and net demand stays as it is.
    drawn = np.nan_to_num(np.maximum(-np.minimum(load, supply), 0))
    load, supply, heat = np.round([load + drawn, supply + drawn, np.maximum(heat, 0)], 3)
    price, export, fuel = np.round(prices, 8)
    return Trace(
        start + int(known[0]) * slot,
        slot_minutes,
        load,
        supply,
        heat,
        price,
        export_price_per_kwh=None if np.isnan(export).all() else export,
        fuel_price_per_kwh=None if np.isnan(fuel).all() else fuel,
    )


def _values(record: SlotRecord, estimates: bool) -> list[float]:
    columns: tuple[tuple[float | None, list[str]], ...] = (
        (record.load_kw, ["load"]),
        (record.supply_kw, ["wind", "solar", "battery"]),
        (record.heat_kw, ["heat"]),
        (record.price_per_kwh, ["price"]),
        (record.export_price_per_kwh, ["price"]),
        (record.fuel_price_per_kwh, []),
    )
    return [
        math.nan if value is None or (not estimates and _estimated(record, signals)) else value
        for value, signals in columns
    ]


def _estimated(record: SlotRecord, signals: list[str]) -> bool:
    if record.origin == "outage" and set(signals) - {"price"}:  # Prices were published anyway.
        return True
    return any(record.estimated.get(signal, 0.0) > _MOSTLY for signal in signals)
