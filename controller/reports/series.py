"""The parts of a report's document that go by slot or by unit."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict

import numpy as np

from controller.reports.comparison import Comparison, Report
from controller.reports.stretch import Operation, Priced, Stretch
from controller.reports.wording import Document
from controller.scheduling.model import Floats

_PREFIXES = {"actual": "", "perfect": "perfect_", "controller": "controller_"}


def series(report: Report) -> Document:
    """Each priced slot. What the site did not have in a slot is None there."""
    parts, zone, priced = report.comparisons, report.config.site.timezone, report.priced()

    def joined(values: Callable[[Comparison], Floats], digits: int) -> list[float | None]:
        return _joined(map(values, parts), digits)

    def costs(name: str) -> list[float | None]:
        return _joined((each.total for each in priced[name]), 4)

    times = [part.stretch.time_at(i) for part in parts for i in range(len(part.stretch))]
    found: Document = {
        "time": [time.astimezone(zone).isoformat() for time in times],
        "hours": joined(lambda p: np.full(len(p.stretch), p.stretch.site.slot_hours), 2),
        "estimated": list(report.estimated) or [False] * len(times),
        "load_kw": joined(lambda p: p.stretch.load_kw, 1),
        "wind_kw": joined(lambda p: p.stretch.wind_kw, 1),
        "heat_kw": joined(lambda p: p.stretch.inputs.heat_kw, 1),
        "price_per_kwh": joined(lambda p: p.stretch.inputs.price_per_kwh, 6),
        "grid_kw": _joined(map(_grid_kw, priced["actual"]), 1),
        "boiler_kw": joined(lambda p: p.stretch.billed.flows.boiler_kw, 1),
        **{f"{name}_cost": costs(name) for name in ("actual", "perfect", "baseline")},
    }
    if report.shadow:
        made_kw = (
            done.output_kw @ [not unit.is_heater for unit in part.stretch.site.units]
            for part, done in zip(parts, report.shadow.operations, strict=True)
        )
        found |= {"controller_kw": _joined(made_kw, 1), "controller_cost": costs("controller")}
    found["units"] = [_unit_series(parts, name, at) for name, at in _places(report).items()]
    found["heat_led_cost"] = costs("heat_led")
    return found | _plant_series(report) | {"batteries": _battery_series(report)}


def unit_totals(report: Report) -> list[Document]:
    totals, zone = [], report.config.site.timezone
    for name, places in _places(report).items():
        parts = [(report.comparisons[part], index) for part, index in places.items()]
        last, index = parts[-1]
        unit, since_service = last.stretch.site.units[index], None
        if usage := report.usage.get(name):
            at = usage.serviced_at and usage.serviced_at.astimezone(zone).isoformat("T", "seconds")
            since_service = asdict(usage) | {"serviced_at": at, "hours": round(usage.hours, 2)}
        totals.append(
            {
                "name": name,
                "capacity_kw": unit.capacity_kw,
                **_totals("", [(p.stretch, p.stretch.actual, i) for p, i in parts]),
                **_totals("perfect_", [(p.stretch, p.perfect, i) for p, i in parts]),
                "kind": "heater" if unit.is_heater else "generator",
                "since_service": since_service,
            }
        )
    return totals


def _plant_series(report: Report) -> Document:
    """The columns of those parts that the site has."""
    stretches, priced = [part.stretch for part in report.comparisons], report.priced()
    drawn = {prefix: priced[name] for name, prefix in _PREFIXES.items() if name in priced}
    found: Document = {}

    def add_cost(kind: str) -> None:
        found[f"{kind}_cost"] = _joined((each.by_kind[kind] for each in priced["actual"]), 4)

    if any(each.inputs.export_price_per_kwh is not None for each in stretches):
        found["export_price_per_kwh"] = _joined((s.inputs.export_prices() for s in stretches), 6)
        found["export_kw"] = _joined((each.flows.export_kw for each in priced["actual"]), 1)
        add_cost("sales")
    if any(each.site.demand_charges for each in stretches):
        add_cost("demand")
        for prefix, by_part in drawn.items():
            found[f"{prefix}grid_kw"] = _joined(map(_grid_kw, by_part), 1)
        found["peak_kw"] = _joined(
            (s.billed.peaks_kw[1:].max(axis=1, initial=0) for s in stretches), 1
        )
    if any(each.site.batteries for each in stretches):
        add_cost("wear")
    if any(each.site.store for each in stretches):
        for prefix, by_part in drawn.items():
            levels = (
                p.levels_kwh if prefix else s.levels_kwh
                for s, p in zip(stretches, by_part, strict=True)
            )
            found[f"{prefix}store_kwh"] = _joined((each[1:, 0] for each in levels), 1)
    for key, field in (("metered_peak_kw", "peak_kw"), ("output_limit_kw", "output_limit_kw")):
        values = np.array([getattr(record, field) for record in report.records], dtype=float)
        if not np.isnan(values).all():
            found[key] = _joined([values], 1)
    return found


def _battery_series(report: Report) -> list[Document]:
    parts, priced = report.comparisons, report.priced()
    operations = {
        "actual": [part.stretch.actual for part in parts],
        "perfect": [part.perfect for part in parts],
        **({"controller": report.shadow.operations} if report.shadow else {}),
    }
    fleets = [[battery.name for battery in part.stretch.site.batteries] for part in parts]

    def column(name: str, by_part: Iterable[Floats]) -> list[float | None]:
        own = (
            values[:, fleet.index(name)] if name in fleet else np.full(len(values), np.nan)
            for fleet, values in zip(fleets, by_part, strict=True)
        )
        return _joined(own, 1)

    found = []
    for name in dict.fromkeys(name for fleet in fleets for name in fleet):
        battery: Document = {"name": name}
        for schedule, done in operations.items():
            prefix = _PREFIXES[schedule]
            battery[f"{prefix}kw"] = column(name, (each.battery_kw for each in done))
            battery[f"{prefix}kwh"] = column(name, (p.levels_kwh[1:, 1:] for p in priced[schedule]))
        found.append(battery)
    return found


def _places(report: Report) -> dict[str, dict[int, int]]:
    """By unit, its index in each comparison that has it. One renamed in the period stays one."""
    fleets = [[unit.name for unit in part.stretch.site.units] for part in report.comparisons]
    seen = {name for fleet in fleets for name in fleet}
    renamed = {
        former: unit.name
        for unit in report.config.units
        for former in unit.former_names
        if unit.name in seen and not any({former, unit.name} <= set(fleet) for fleet in fleets)
    }
    places: dict[str, dict[int, int]] = {}
    for part, fleet in enumerate(fleets):
        for index, name in enumerate(fleet):
            places.setdefault(renamed.get(name, name), {})[part] = index
    return places


def _totals(prefix: str, parts: Sequence[tuple[Stretch, Operation, int]]) -> Document:
    starts = hours = energy_kwh = 0.0
    for stretch, operation, index in parts:
        starts += float(operation.starts[:, index].sum())
        hours += float(operation.on_share[:, index].sum()) * stretch.site.slot_hours
        energy_kwh += float(operation.output_kw[:, index].sum()) * stretch.site.slot_hours
    return {
        f"{prefix}starts": round(starts),
        f"{prefix}hours_on": round(hours, 2),
        f"{prefix}energy_kwh": round(energy_kwh, 1),
    }


def _unit_series(parts: Sequence[Comparison], name: str, places: dict[int, int]) -> Document:
    def column(values: Callable[[Comparison], Floats], digits: int) -> list[float | None]:
        found: list[float | None] = []
        for number, part in enumerate(parts):
            if number in places:
                found += _joined([values(part)[:, places[number]]], digits)
            else:
                found += [None] * len(part.stretch)
        return found

    return {
        "name": name,
        "on": column(lambda p: p.stretch.actual.on_share, 3),
        "kw": column(lambda p: p.stretch.actual.output_kw, 1),
        "perfect_on": column(lambda p: p.perfect.on_share, 0),
        "perfect_kw": column(lambda p: p.perfect.output_kw, 1),
    }


def _grid_kw(priced: Priced) -> Floats:
    return priced.flows.import_kw - priced.flows.export_kw


def _joined(by_part: Iterable[Floats], digits: int) -> list[float | None]:
    rounded = ((np.round(values, digits) + 0.0).tolist() for values in by_part)
    return [None if math.isnan(value) else value for values in rounded for value in values]
