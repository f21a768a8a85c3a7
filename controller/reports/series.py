"""The parts of a report's document that go by slot or by unit."""

from collections.abc import Callable, Sequence

import numpy as np

from controller.reports.comparison import Comparison, Report, Shadow
from controller.reports.stretch import Operation, Stretch
from controller.reports.wording import Document
from controller.scheduling.cost import unmet_kw
from controller.scheduling.model import Floats


def series(report: Report) -> Document:
    """Each priced slot. A unit has None in the slots in which it was not in the fleet."""
    parts, zone = report.comparisons, report.config.site.timezone

    def joined(values: Callable[[Comparison], Floats], digits: int) -> list[float]:
        return [value for part in parts for value in _rounded(values(part), digits)]

    times = [part.stretch.time_at(i) for part in parts for i in range(len(part.stretch))]
    return {
        "time": [time.astimezone(zone).isoformat() for time in times],
        "hours": joined(lambda p: np.full(len(p.stretch), p.stretch.site.slot_hours), 2),
        "estimated": list(report.estimated) or [False] * len(times),
        "load_kw": joined(lambda p: p.stretch.load_kw, 1),
        "wind_kw": joined(lambda p: p.stretch.wind_kw, 1),
        "heat_kw": joined(lambda p: p.stretch.inputs.heat_kw, 1),
        "price_per_kwh": joined(lambda p: p.stretch.inputs.price_per_kwh, 6),
        "grid_kw": joined(lambda p: _unmet_kw(p.stretch)[0], 1),
        "boiler_kw": joined(lambda p: np.maximum(_unmet_kw(p.stretch)[1], 0.0), 1),
        "actual_cost": joined(lambda p: p.costs["actual"].total, 4),
        "perfect_cost": joined(lambda p: p.costs["perfect"].total, 4),
        "baseline_cost": joined(lambda p: p.costs["baseline"].total, 4),
        **(_shadow_series(report.shadow) if report.shadow else {}),
        "units": [_unit_series(parts, name, places) for name, places in _places(report).items()],
    }


def unit_totals(report: Report) -> list[Document]:
    totals = []
    for name, places in _places(report).items():
        parts = [(report.comparisons[part], index) for part, index in places.items()]
        last, index = parts[-1]
        totals.append(
            {
                "name": name,
                "capacity_kw": last.stretch.site.units[index].capacity_kw,
                **_totals("", [(p.stretch, p.stretch.actual, i) for p, i in parts]),
                **_totals("perfect_", [(p.stretch, p.perfect, i) for p, i in parts]),
            }
        )
    return totals


def _shadow_series(shadow: Shadow) -> Document:
    return {
        "controller_kw": _rounded(shadow.output_kw, 1),
        "controller_cost": _rounded(shadow.cost, 4),
    }


def _places(report: Report) -> dict[str, dict[int, int]]:
    """By unit, its index in each comparison that has it. One renamed in the period stays one."""
    fleets = [[unit.name for unit in part.stretch.site.units] for part in report.comparisons]
    seen = {name for fleet in fleets for name in fleet}
    renamed = {
        former: unit.name
        for unit in report.config.generators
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
                found += _rounded(values(part)[:, places[number]], digits)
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


def _unmet_kw(stretch: Stretch) -> tuple[Floats, Floats]:
    return unmet_kw(stretch.site, stretch.inputs, stretch.actual.output_kw)


def _rounded(values: Floats, digits: int) -> list[float]:
    rounded: list[float] = (np.round(values, digits) + 0.0).tolist()
    return rounded
