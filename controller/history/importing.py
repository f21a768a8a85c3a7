"""Past meter data as history, so that the forecasts start warm."""

import math
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.history.records import SlotRecord
from controller.history.store import History
from controller.site import scheduling_site

Outcome = Literal["added", "replaced", "measured", "empty", "future"]

# Few enough that a running daemon never waits long for the file.
_CHUNK_SLOTS = 1000


def import_trace(
    history: History,
    config: SiteConfig,
    trace: Trace,
    now: datetime,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Counter[Outcome]:
    """Store the trace's past slots, except where the daemon measured. Counts each outcome."""
    absent = _absent_values(trace, config)
    outcomes: Counter[Outcome] = Counter()
    for first in range(0, len(trace), _CHUNK_SLOTS):
        end = min(first + _CHUNK_SLOTS, len(trace))
        stored = history.slots(trace.time_at(first) - timedelta(hours=1), trace.time_at(end))
        covering = _by_index(trace, stored)
        slots = []
        for index in range(first, end):
            earlier = covering.get(index)
            outcome = _outcome(trace, index, earlier, now)
            outcomes[outcome] += 1
            if outcome in ("added", "replaced"):
                slots.append(_slot(config, trace, index, earlier, absent))
        history.add(slots)
        progress(end, len(trace))
    return outcomes


def _absent_values(trace: Trace, config: SiteConfig) -> dict[str, float]:
    """An absent column is 0 if the site has no such signal, and otherwise unknown."""
    signals = config.signals
    metered = {"wind_kw": signals.wind or signals.solar or signals.battery, "heat_kw": signals.heat}
    return {n: 0.0 for n in metered if not metered[n] and np.isnan(getattr(trace, n)).all()}


def _by_index(trace: Trace, stored: list[SlotRecord]) -> dict[int, SlotRecord]:
    """For each slot of the trace, a stored slot that overlaps it: a measured one, if any does."""
    covering = {}
    for slot in sorted(stored, key=lambda slot: slot.origin == "measured"):
        last = slot.start + timedelta(hours=slot.site.slot_hours, seconds=-1)
        for index in range(trace.index_at(slot.start), trace.index_at(last) + 1):
            covering[index] = slot
    return covering


def _outcome(trace: Trace, index: int, earlier: SlotRecord | None, now: datetime) -> Outcome:
    if trace.time_at(index + 1) > now:
        return "future"
    if earlier is not None and earlier.origin == "measured":
        return "measured"
    if math.isnan(trace.load_kw[index]):
        return "empty"
    return "added" if earlier is None else "replaced"


def _slot(
    config: SiteConfig,
    trace: Trace,
    index: int,
    earlier: SlotRecord | None,
    absent: dict[str, float],
) -> SlotRecord:
    """What this file leaves unknown is kept from an earlier import."""
    kept = earlier if earlier is not None and earlier.origin == "imported" else None

    def value(name: str) -> float | None:
        given = math.nan if (column := getattr(trace, name)) is None else float(column[index])
        return getattr(kept, name, absent.get(name)) if math.isnan(given) else given

    start = trace.time_at(index)
    load, wind, heat, price = map(value, ("load_kw", "wind_kw", "heat_kw", "price_per_kwh"))
    fuel_price = value("fuel_price_per_kwh")
    return SlotRecord(
        start,
        scheduling_site(config, start, fuel_price),
        "imported",
        load,
        wind,
        heat,
        price,
        export_price_per_kwh=value("export_price_per_kwh"),
        fuel_price_per_kwh=fuel_price,
    )
