"""What was understood of a user's files, to hold against a bill."""

from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.exports import Export
from adapters.files.intervals import Floats
from adapters.files.sheets import listed
from adapters.files.signals import Signal
from adapters.trace import Trace

_TIME = "%Y-%m-%d %H:%M"


def understood(export: Export, zone: ZoneInfo, currency: str) -> str:
    """The period, each signal's energy and peak, and the prices."""
    trace = export.trace
    first, end = (f"{at.astimezone(zone):{_TIME}}" for at in (trace.start, trace.end))
    lines = [
        f"Read {first} to {end} ({zone}): {len(trace):,} slots of {trace.slot_minutes} minutes"
    ]
    rows = [
        (role, _power(export.means[role], trace, zone, signal))
        for role, signal in export.signals.items()
        if not role.endswith("price")
    ]
    if trace.load_kw is not export.means["load"]:
        rows[0] = ("import", rows[0][1])
        rows.append(("load", _power(trace.load_kw, trace, zone)))
    for name, prices in (
        ("price", trace.price_per_kwh),
        ("sales", trace.export_price_per_kwh),
        ("fuel", trace.fuel_price_per_kwh),
    ):
        if prices is not None and len(known := prices[~np.isnan(prices)]):
            spread = f"from {known.min():.4g} to {known.max():.4g}"
            rows.append((name, f"{known.mean():>12.4g} {currency}/kWh on average, {spread}"))
    return "\n".join([*lines, *(f"  {name:<8}{text}" for name, text in rows)])


def _power(means_kw: Floats, trace: Trace, zone: ZoneInfo, signal: Signal | None = None) -> str:
    if (unknown := int(np.isnan(means_kw).sum())) == len(means_kw):
        return "unknown in every slot"
    peak = int(np.nanargmax(means_kw))
    text = (
        f"{_amount(np.nansum(means_kw) * trace.slot_minutes / 60):>12} kWh, peak "
        f"{_amount(means_kw[peak])} kW at {trace.time_at(peak).astimezone(zone):{_TIME}}"
    )
    if signal and trace.slot_minutes > 15:
        # A bill's peak is mostly that of a quarter-hour.
        count = len(trace) * trace.slot_minutes // 15
        quarters = signal.intervals.slot_means(int(trace.start.timestamp()), 900, count)
        if (highest := np.nan_to_num(quarters).max()) > 1.005 * means_kw[peak] > 0:
            minutes = max(np.median(signal.intervals.end_s - signal.intervals.start_s) / 60, 15)
            text += f" ({_amount(highest)} kW over {minutes:.0f} minutes)"
    text += f", unknown in {unknown:,} slots" * bool(unknown)
    return text + (f", from {listed(signal.columns)}" if signal else "")


def _amount(value: float) -> str:
    return f"{value:,.{1 if abs(value) >= 10 else 3}f}".rstrip("0").removesuffix(".")
