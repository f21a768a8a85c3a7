"""A site file turned into a simulated site, for the demo, the soak and the benchmarks."""

import socket
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from adapters.files.output import csv_text, write_atomically
from adapters.files.traces import write_trace
from adapters.tariffs import Tariff
from adapters.trace import Trace
from config.feeds import FuelFeed
from config.loader import load_site
from config.schema import SiteConfig
from controller.history.importing import import_trace
from controller.history.store import History
from simulators.devices import with_simulated_devices
from simulators.synthetic import synthetic_trace

SITE_FILE = "site.toml"
WRITTEN_FILES = (SITE_FILE, "prices.csv", "fuel.csv")
HEADER = "# A simulated site, written by chase-ems.\n"
FAST_SAMPLE_S = 120
WARM_UP = timedelta(days=100)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def write_simulated_site(
    document: Mapping[str, Any],
    folder: Path,
    prices: Trace | None,
    *,
    timeout_s: float = 20.0,
    beat_s: float = 600.0,
    **tables: Mapping[str, Any],
) -> SiteConfig:
    """Write and load a site file whose state is kept beside it, and which reaches no real host.

    `prices` are published day by day, in place of the site's own. `tables` add to the file's.
    """
    site = with_simulated_devices(document, free_port(), timeout_s=timeout_s, beat_s=beat_s)
    site = {
        key: table
        for key, table in site.items()
        if key not in ("weather", "web", "webhook", "mqtt")
    }
    site["generators"] = [{"min_kw": 0} | unit for unit in site.get("generators", [])]
    site["heat"] = {"dump": True, **site.get("heat", {})}
    site["grid"] = {"export_limit_kw": "none", **site.get("grid", {})}
    site["control"] = {**site.get("control", {}), "sample_s": FAST_SAMPLE_S}
    # An hour is a moment on a fast clock, and each save waits for the disk.
    site["storage"] = {"state_dir": ".", "flush_s": 3600}
    if prices is not None:
        write_trace(folder / "prices.csv", prices)
        site["grid"]["price"] = {"source": "file", "path": "prices.csv", "published_at": "13:00"}
        site["grid"] |= _export_table(prices)
    if "fuel" in site:
        site["fuel"] = _fuel_table(site["fuel"], prices, folder)
    for key, table in tables.items():
        site[key] = {**site.get(key, {}), **table}
    write_atomically(folder / SITE_FILE, HEADER + tomli_w.dumps(site))
    return load_site(folder / SITE_FILE)


def _export_table(prices: Trace) -> dict[str, Any]:
    """The straight line through the export prices, for the slots that are not yet published."""
    if (sold := prices.export_price_per_kwh) is None:
        return {}
    known = np.isfinite(sold + prices.price_per_kwh)
    if not known.any():
        return {}
    bought, sold = prices.price_per_kwh[known], sold[known]
    share = np.clip(np.polyfit(bought, sold, 1)[0], 0, 2) if np.ptp(bought) else 0.0
    fixed = np.mean(sold - share * bought)
    return {
        "export": {"market_share": round(float(share), 6), "price_per_kwh": round(float(fixed), 6)}
    }


def _fuel_table(fuel: Mapping[str, Any], prices: Trace | None, folder: Path) -> dict[str, Any]:
    """With the trace's fuel prices, if it has any, in place of the site's own feed."""
    table = {key: value for key, value in fuel.items() if key not in FuelFeed.model_fields}
    if prices is None or (column := prices.fuel_price_per_kwh) is None:
        return table
    rows = ((prices.time_at(index), price) for index, price in enumerate(column.tolist()))
    write_atomically(folder / "fuel.csv", csv_text(("time", "fuel_price_per_kwh"), rows))
    return table | {"path": "fuel.csv"}


def synthetic(site: SiteConfig, start: datetime, end: datetime, seed: int = 1) -> Trace:
    slots = (end - start) // timedelta(minutes=site.site.slot_minutes)
    return synthetic_trace(site, start, slots, seed)


def with_tariffs(site: SiteConfig, trace: Trace, *, own_price: bool) -> Trace:
    """With the site's charges on the trace's energy price, or on the site's `own_price`."""
    assert site.grid.price
    tariff = Tariff(site.grid.price, site.site.timezone, site.site.slot_minutes)
    energy = tariff.energy_prices(trace.start, len(trace)) if own_price else trace.price_per_kwh
    price = tariff.with_charges(trace.start, energy)
    export = site.grid.export
    sold = export.price_per_kwh + export.market_share * energy if export else None
    return replace(
        trace, price_per_kwh=price, export_price_per_kwh=sold, energy_price_per_kwh=energy
    )


def part(trace: Trace, start: datetime, end: datetime) -> Trace:
    first, last = (min(max(trace.index_at(at), 0), len(trace)) for at in (start, end))
    return trace.window(first, last)


def warm_up(config: SiteConfig, trace: Trace, start: datetime) -> None:
    """Store the rows before `start` as history, for the forecaster to learn from."""
    with History(config.storage.state_dir) as history:
        import_trace(history, config, part(trace, start - WARM_UP, start), start)
