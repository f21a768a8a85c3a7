"""What `check` finds, as one JSON-able document."""

from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from adapters.clock import SystemClock
from adapters.feeds.prices import PriceBook
from adapters.modbus.readings import Good, Reading, RunState, UnitReading
from adapters.modbus.survey import DeviceReport, Survey, survey
from config.loader import unstated_for_writing
from config.schema import SiteConfig
from config.signals import SIGNAL_UNITS
from config.wiring import cautions, missing_for_run
from controller.scheduling.economics import cost_lines
from controller.site import scheduling_site

_PRICE_HOURS = 48


def check_site(config: SiteConfig) -> dict[str, Any]:
    found = survey(config)
    signals = found.snapshot.signals
    prices = _prices(config, signals.get("price")) if config.grid.price else None
    to_read = missing_for_run(config, shadow=True)
    to_write = [line for line in missing_for_run(config, shadow=False) if line not in to_read]
    to_write += unstated_for_writing(config)
    to_read += [] if prices else ["grid.price: say where prices come from"]
    price_problems = [f"prices: {prices['problem']}"] if prices and prices["problem"] else []
    return {
        "devices": [_device(report) for report in found.devices],
        "signals": {name: _reading(value, SIGNAL_UNITS[name]) for name, value in signals.items()},
        "units": {name: _unit(unit) for name, unit in found.snapshot.units.items()},
        "prices": prices,
        "needs": {"shadow_run": to_read, "run": to_write},
        "advice": _advice(config),
        "problems": found.problems + price_problems,
        "warnings": _warnings(config),
        "costs": [*cost_lines(scheduling_site(config, SystemClock().now()))],
        "remedy": _remedy(found),
    }


def _advice(config: SiteConfig) -> list[str]:
    """Signals that `run` can do without, at a price."""
    signals, advice = config.signals, []
    if "heat" not in signals.names and any(unit.heat_ratio for unit in config.units):
        advice.append(
            "signals.heat: without it the heat demand counts as 0, and heat earns nothing"
        )
    if not signals.grid and config.grid.export_limit_kw != "none":
        advice.append("signals.grid: without it the export limit is not measured at the connection")
    return advice


def _warnings(config: SiteConfig) -> list[str]:
    """Where a heat meter sits cannot be seen from here, so a site with a cooler is asked."""
    warnings = cautions(config)
    cooled = config.heat.dump and any(unit.heat_ratio for unit in config.generators)
    if cooled and config.signals.heat and not any("cooler" in each for each in warnings):
        warnings.append(
            "signals.heat: make sure that it is metered after the cooler. Before it, dumped heat "
            "counts as demand and keeps a losing unit on"
        )
    return warnings


def _remedy(found: Survey) -> str | None:
    unreachable = [report.device for report in found.devices if report.unreachable]
    if unreachable and all(device.on_this_machine for device in unreachable):
        return (
            "Nothing listens on this machine. To rehearse, run `chase-ems simulate` in another "
            "terminal; for a real plant, give each device its own host."
        )
    return None


def _reading(reading: Reading, unit: str) -> dict[str, Any]:
    if isinstance(reading, Good):
        return {"value": reading.value, "unit": unit, "cause": None}
    return {"value": None, "unit": unit, "cause": reading.cause}


def _device(report: DeviceReport) -> dict[str, Any]:
    device = report.device
    return {
        "name": device.name,
        "endpoint": device.endpoint,
        "unit_id": device.unit_id,
        "profile": device.profile,
        "note": device.note,
        "problem": report.problem,
        "points": [
            {
                "name": each.name,
                "used": each.used,
                "table": each.point.table,
                "address": each.point.address,
                "words": each.words,
                **_reading(each.reading, each.point.base_unit),
                "latency_ms": round(each.latency_s * 1000, 1),
                "hints": each.hints,
            }
            for each in report.points
        ],
    }


def _unit(unit: UnitReading) -> dict[str, Any]:
    mode = "local" if unit.local else "remote"
    return {
        "state": unit.state.value,
        "mode": None if unit.state is RunState.UNKNOWN else mode,
        "power": _reading(unit.power_kw, "kW"),
        "setpoint": unit.setpoint_kw and _reading(unit.setpoint_kw, "kW"),
        "level": unit.level_kwh and _reading(unit.level_kwh, "kWh"),
        "start_stands": unit.requested,
    }


def _prices(config: SiteConfig, signal: Reading | None) -> dict[str, Any]:
    clock, minutes = SystemClock(), config.site.slot_minutes
    now = clock.now()
    slot = now - timedelta(seconds=now.timestamp() % (60 * minutes))
    # An empty cache makes the feed answer for itself, and leaves the daemon's files alone.
    with TemporaryDirectory() as folder:
        storage = config.storage.model_copy(update={"state_dir": Path(folder)})
        book = PriceBook(config.model_copy(update={"storage": storage}), clock)
        if isinstance(signal, Good):
            book.observe(now, signal.value)
        book.refresh()
        prices = book.prices(slot, _PRICE_HOURS * 60 // minutes)
    known = np.isfinite(prices)
    hours = int(known.sum()) * minutes / 60
    summary = "none for now"
    if known[0]:
        summary = f"{prices[0]:.4g} {config.site.currency}/kWh now"
    return {
        "source": config.grid.price and config.grid.price.source,
        "price_per_kwh": float(prices[0]) if known[0] else None,
        "known_hours": hours,
        "summary": f"{summary}; {hours:g} of the next {_PRICE_HOURS} hours are known",
        "problem": book.problem or (None if known[0] else "there is none for the current slot"),
    }
