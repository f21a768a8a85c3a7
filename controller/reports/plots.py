"""What the HTML report plots. The template turns these into inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.reports.tables import actual_label
from controller.reports.time_axis import SIDE, Tick, TimeAxis
from controller.reports.wording import Document, counted, in_shadow, number
from controller.scheduling.model import Floats, net_demand_kw

MOST_UNITS = 16
SHADES = 4
_IN_SHADOW = "Controller, in shadow"


@dataclass(frozen=True, slots=True)
class Mark:
    label: str
    style: str
    """Its classes in the page's style sheet."""
    path: str


@dataclass(frozen=True, slots=True)
class Plot:
    title: str
    marks: Sequence[Mark]
    levels: Sequence[Tick]
    low: bool = False


@dataclass(frozen=True, slots=True)
class UnitStrips:
    """When a unit ran, as one path for each shade of output."""

    name: str
    actual: Sequence[str]
    perfect: Sequence[str]


class _Scale:
    """Round levels that span the values and zero."""

    def __init__(self, values: Sequence[Floats], levels: int) -> None:
        low = min(0.0, *(float(each.min()) for each in values))
        high = max(0.0, *(float(each.max()) for each in values))
        high = 1.0 if high - low < 1e-6 else high
        power = 10.0 ** math.floor(math.log10((high - low) / levels))
        self._step = next(
            m * power for m in (1, 2, 5, 10) if m * power * levels >= high - low - 1e-9
        )
        self._first, self._last = math.floor(low / self._step), math.ceil(high / self._step)
        self.zero = float(self.heights(np.zeros(1))[0])

    def heights(self, values: Floats) -> Floats:
        return SIDE * (self._last - values / self._step) / (self._last - self._first)

    def levels(self) -> list[Tick]:
        divisor, suffix = (1e6, " M") if self._step >= 1e5 else (1.0, "")
        digits = max(0, -math.floor(math.log10(self._step / divisor) + 1e-9))
        return [
            Tick(
                round(100 * (self._last - level) / (self._last - self._first), 2),
                number(level * self._step / divisor, digits) + suffix if level else "0",
            )
            for level in range(self._first, self._last + 1)
        ]


def plots(document: Document, axis: TimeAxis) -> list[Plot]:
    series, currency, actual = document["series"], document["currency"], actual_label(document)

    def stepped(
        title: str, *marks: tuple[str, str, Floats], low: bool = False, highest: bool = False
    ) -> Plot:
        if axis.by_day:
            title = title.replace(" at each slot's end", "")
            title += ", each day's highest" if highest else ", daily mean"
        values = [(axis.highest if highest else axis.means)(by_slot) for _, _, by_slot in marks]
        scale = _Scale(values, 3 if low else 5)
        drawn = [
            Mark(
                label,
                style,
                axis.steps(scale.heights(each), scale.zero if "area" in style else None),
            )
            for (label, style, _), each in zip(marks, values, strict=True)
        ]
        return Plot(title, drawn, scale.levels(), low)

    heaters = {unit["name"] for unit in document["units"] if unit["kind"] == "heater"}

    def fleet_kw(key: str) -> Floats:
        made = [unit[key] for unit in series["units"] if unit["name"] not in heaters]
        total: Floats = np.nansum(np.array([np.zeros(len(series["time"])), *made], dtype=float), 0)
        return total

    def compared(columns: Document, key: str) -> list[tuple[str, str, Floats]]:
        marks = [(actual, "area actual soft", key), ("PD", "line perfect", f"perfect_{key}")]
        marks.append((_IN_SHADOW, "line controller", f"controller_{key}"))
        return [(label, style, columns[key]) for label, style, key in marks if key in columns]

    heat_kw = np.array(series["heat_kw"])
    net_kw = net_demand_kw(np.array(series["load_kw"]), np.array(series["wind_kw"]))
    fleet = series | {"kw": fleet_kw("kw"), "perfect_kw": fleet_kw("perfect_kw")}
    demand = [("Load less wind", "area demand", net_kw)] if net_kw.any() else []
    prices = [("", "line price", series["price_per_kwh"])]
    if (sold := series.get("export_price_per_kwh")) not in (None, series["price_per_kwh"]):
        prices = [("Bought", *prices[0][1:]), ("Sold", "line price sold", sold)]
    found = [
        stepped("Power made, kW", *demand, *compared(fleet, "kw")),
        stepped(f"Grid price, {currency}/kWh", *prices, low=True),
    ]
    if heat_kw.any():
        recovered = ("Met without the boiler", "area actual soft", heat_kw - series["boiler_kw"])
        found.append(stepped("Heat, kW", ("Demand", "area demand", heat_kw), recovered, low=True))
    if "store_kwh" in series:
        levels = compared(series, "store_kwh")
        found.append(stepped("Heat store at each slot's end, kWh", *levels, low=True))
    for battery in series["batteries"]:
        title = f"{battery['name']} at each slot's end, kWh"
        found.append(stepped(title, *compared(battery, "kwh"), low=True))
    if "peak_kw" in series:
        peak = ("The plant's peak so far", "line price sold", series["peak_kw"])
        found.append(stepped("Import, kW", *compared(series, "grid_kw"), peak, highest=True))
    return [*found, _saving(document, axis)]


def _saving(document: Document, axis: TimeAxis) -> Plot:
    """Against what the site would otherwise do: in shadow what it did, or else a thermostat."""
    series = document["series"]
    labels = {"actual": actual_label(document), "perfect": "PD"}
    if document["shadow"]:
        labels["controller"] = _IN_SHADOW
    against, title = "baseline", "Saving against the baseline"
    if in_shadow(document):
        against, title = "actual", "Saving against what the plant did"
        del labels["actual"]
    elif document["gain"] not in (None, document["saving"]):
        against, title = "heat_led", "Gain over heat-led operation"
    saved = {
        name: axis.running_sum(np.subtract(series[f"{against}_cost"], series[f"{name}_cost"]))
        for name in labels
    }
    scale = _Scale(list(saved.values()), 4)
    marks = [
        Mark(label, f"line {name}", axis.curve(scale.zero, scale.heights(saved[name])))
        for name, label in labels.items()
    ]
    return Plot(f"{title} so far, {document['currency']}", marks, scale.levels())


def unit_strips(document: Document, axis: TimeAxis) -> tuple[list[UnitStrips], str]:
    """The units that ran, or those that differ most from PD, and a sentence on the rest."""
    units = document["series"]["units"]
    capacity_kw = {unit["name"]: unit["capacity_kw"] for unit in document["units"]}
    active = [unit for unit in units if any(unit["on"]) or any(unit["perfect_on"])]
    differing = sorted(active, key=_difference_kw, reverse=True)
    chosen = {unit["name"] for unit in differing[:MOST_UNITS]}

    def strip(unit: Document, prefix: str) -> list[str]:
        load = axis.means(unit[f"{prefix}kw"]) / capacity_kw[unit["name"]]
        shade = np.clip(np.ceil(load * SHADES - 0.05), 1, SHADES)
        # The seconds that a stop takes are no run.
        on = axis.means(unit[f"{prefix}on"]) > 0.04
        return [axis.bands(on & (shade == each + 1)) for each in range(SHADES)]

    strips = [
        UnitStrips(unit["name"], strip(unit, ""), strip(unit, "perfect_"))
        for unit in active
        if unit["name"] in chosen
    ]
    rest = []
    if len(active) > len(strips):
        rest.append(f"Of {len(active)} units that ran, these {len(strips)} differ most from PD.")
    if idle := len(units) - len(active):
        rest.append(f"{counted(idle, 'unit')} stayed off in both.")
    return strips, " ".join(rest)


def _difference_kw(unit: Document) -> float:
    actual, perfect = (np.array(unit[key], dtype=float) for key in ("kw", "perfect_kw"))
    return float(np.nansum(np.abs(actual - perfect)))
