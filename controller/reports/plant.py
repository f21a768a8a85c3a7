"""The parts of a report's document about stores, peaks, fuel and site limits."""

from dataclasses import asdict, replace

import numpy as np

from controller.reports.comparison import Report
from controller.reports.stretch import Operation, Stretch
from controller.reports.wording import Document, cents
from controller.scheduling.cost import breaches
from controller.scheduling.policy import State

# A column of sensors reads a full tank as at least this full.
_NEARLY_FULL = 0.9


def stores(report: Report) -> list[Document]:
    """The heat store and each battery, with their levels as they were read."""
    found: dict[tuple[str, str], Document] = {}
    for part in report.comparisons:
        stretch, site = part.stretch, part.stretch.site
        held = [
            ("heat", "Heat store", site.store),
            *(("battery", b.name, b) for b in site.batteries),
        ]
        for column, (kind, name, store) in enumerate(held):
            if store is None:
                continue
            kwh = stretch.levels_kwh[:, column]
            own = found.setdefault((kind, name), {"name": name, "kind": kind, "start_kwh": kwh[0]})
            own.update(
                end_kwh=kwh[-1],
                lowest_kwh=min(own.get("lowest_kwh", np.inf), kwh.min()),
                highest_kwh=max(own.get("highest_kwh", 0.0), kwh.max()),
                capacity_kwh=store.capacity_kwh,
                model_error_kwh=np.abs(kwh - stretch.billed.levels_kwh[:, column]).mean(),
            )
    return [_rounded(store) for store in found.values()]


def demand_charges(report: Report) -> list[Document]:
    """By charge and billing period, the peaks at the end of the report."""
    found: dict[tuple[int, int], Document] = {}
    priced, first = report.priced(), 0
    for number, part in enumerate(report.comparisons):
        site, inputs = part.stretch.site, part.stretch.inputs
        records = report.records[first : first + len(inputs)]
        first += len(inputs)
        for index, charge in enumerate(site.demand_charges):
            periods, counted = inputs.periods(site)[:, index], inputs.charged_slots(site)[:, index]
            for period in np.unique(periods).tolist():
                slots = np.flatnonzero(periods == period).tolist()
                own = found.setdefault((period, index), {"metered_peak_kw": None})
                metered = [records[slot].peak_kw for slot in slots if records and counted[slot]]
                known = [kw for kw in (own["metered_peak_kw"], *metered) if kw is not None]
                peaks_kw = {
                    f"{name}_peak_kw".removeprefix("actual_"): by[number].peaks_kw[
                        slots[-1] + 1, index
                    ]
                    for name, by in priced.items()
                }
                began = part.stretch.time_at(slots[0]).astimezone(report.config.site.timezone)
                found[period, index] = {
                    "period": began.strftime("%Y" if charge.period == "year" else "%Y-%m"),
                    "price_per_kw": charge.price_per_kw,
                    "charge": cents(float(charge.price_per_kw * peaks_kw["peak_kw"])),
                    **peaks_kw,
                    "metered_peak_kw": max(known, default=None),
                }
    return [_rounded(found[key]) for key in sorted(found)]


def outside_limit(report: Report) -> Document | None:
    limits_kw = [kw for record in report.records if (kw := record.output_limit_kw) is not None]
    if not limits_kw:
        return None
    return {
        "hours": round(report.limited_hours, 4),
        "lowest_kw": round(min(limits_kw), 1),
        "cost": cents(report.causes.outside_limit),
    }


def fuel(report: Report, units: list[Document]) -> Document | None:
    """Burnt on the site, on the lower heating value, by today's efficiencies. None without any."""
    config = report.config
    if not config.fuel:
        return None
    lines = {name: u.fuel_line for u in config.units for name in (*u.former_names, u.name)}
    electric = {heater.name for heater in config.heaters if heater.cop}
    units_kwh, left_out = 0.0, []
    for unit in units:
        if line := lines.get(unit["name"]):
            units_kwh += line[0] * unit["energy_kwh"] + line[1] * unit["hours_on"]
        elif unit["hours_on"] and unit["name"] not in electric:
            left_out.append(unit["name"])
    boiler_kwh = sum(
        float(part.stretch.billed.flows.boiler_kw.sum()) * part.stretch.site.slot_hours
        for part in report.comparisons
    )
    efficiency = config.heat.boiler_efficiency
    if boiler_kwh and not efficiency:
        left_out.append("the boiler")
    boiler_kwh = boiler_kwh / efficiency if efficiency else 0.0
    return {
        "kwh": round(units_kwh + boiler_kwh, 1),
        "co2_kg": round((units_kwh + boiler_kwh) * config.fuel.co2_kg_per_kwh, 1),
        "units_kwh": round(units_kwh, 1),
        "boiler_kwh": round(boiler_kwh, 1),
        "left_out": ", ".join(left_out) or None,
    }


def breaches_kwh(report: Report) -> Document:
    found: Document = {"actual": {}, "perfect": {}}
    for part in report.comparisons:
        stretch = part.stretch
        actual = _breaches(stretch, stretch.actual, stretch.before)
        actual["dumped_heat"] = max(actual["dumped_heat"] - _stored_after_all_kwh(stretch), 0.0)
        perfect = _breaches(stretch, part.perfect, stretch.opening("controller"))
        for name, by_limit in (("actual", actual), ("perfect", perfect)):
            for limit, kwh in by_limit.items():
                found[name][limit] = found[name].get(limit, 0.0) + kwh
    return {name: {k: round(kwh, 1) for k, kwh in each.items()} for name, each in found.items()}


def _breaches(stretch: Stretch, operation: Operation, before: State) -> dict[str, float]:
    before = replace(before, units=stretch.before.units)
    found = asdict(breaches(stretch.site, stretch.inputs, operation.shares, before))
    return {limit.removesuffix("_kwh"): float(kwh) for limit, kwh in found.items()}


def _stored_after_all_kwh(stretch: Stretch) -> float:
    """Heat that the model's full store dumps, while the sensors show that there was room."""
    if not (store := stretch.site.store):
        return 0.0
    full_kwh = _NEARLY_FULL * store.capacity_kwh
    room = (stretch.levels_kwh[1:, 0] < full_kwh) & (stretch.billed.levels_kwh[1:, 0] >= full_kwh)
    return float(stretch.billed.flows.dumped_kw @ room) * stretch.site.slot_hours


def _rounded(item: Document) -> Document:
    """Its powers and energies."""
    return {
        key: round(float(value), 1) + 0.0
        if key.endswith(("_kwh", "peak_kw")) and value is not None
        else value
        for key, value in item.items()
    }
