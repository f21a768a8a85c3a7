"""A report's closing tables: costs, totals to date, peaks, stores, fuel, forecasts and units."""

from collections.abc import Sequence

from controller.reports.tables import Table, actual_label
from controller.reports.wording import COSTS, Document, counted, in_shadow, number, percent

_SCHEDULES = {
    "controller": "Controller",
    "heat_led": "Heat-led",
    "perfect": "PD",
    "baseline": "Baseline",
}
_SIGNALS = {
    "load_kw": "Load, kW",
    "wind_kw": "Wind, sun and battery, kW",
    "heat_kw": "Heat, kW",
    "price_per_kwh": "Unpublished prices, per kWh",
}


def detail_tables(document: Document) -> list[Table]:
    """The closing sections, without those that have nothing to say."""
    costs = [_costs(document)] if document["slots"] else []
    others = (
        make(document) for make in (_to_date, _peaks, _stores, _fuel, _forecasts, _units, _service)
    )
    return costs + [table for table in others if table.rows]


def _costs(document: Document) -> Table:
    costs = document["costs"]
    labels = {"actual": actual_label(document)} | {
        n: w for n, w in _SCHEDULES.items() if n in costs
    }
    rows = [
        (COSTS[kind], *(number(costs[name][kind], 2) for name in labels))
        for kind in costs["actual"]
    ]
    rows.append(("Total", *(number(sum(costs[name].values()), 2) for name in labels)))
    remark = "The baseline runs no unit."
    if "heat_led" in costs:
        remark = f"Heat-led is a thermostat, blind to prices. {remark}"
    header = (document["currency"], *labels.values())
    return Table("Costs", header, rows, total=True, remark=remark)


def _units(document: Document) -> Table:
    units = document["units"]
    large = any(unit["energy_kwh"] >= 1e4 or unit["perfect_energy_kwh"] >= 1e4 for unit in units)

    def row(label: str, members: Sequence[Document]) -> list[str]:
        return [label] + [
            number(sum(unit[prefix + key] for unit in members) / divisor, digits)
            for key, divisor, digits in (
                ("starts", 1, 0),
                ("hours_on", 1, int(document["hours"] < 100)),
                ("energy_kwh", 1000, 1) if large else ("energy_kwh", 1, 0),
            )
            for prefix in ("", "perfect_")
        ]

    rows = [row(unit["name"], [unit]) for unit in units]
    heaters = any(unit["kind"] == "heater" for unit in units)
    if total := len(units) > 1 and not heaters:
        rows.append(row("All", units))
    header = ("Unit", "Starts", "in PD", "Hours", "in PD", "MWh" if large else "kWh", "in PD")
    remark = "A heater's energy is heat." if heaters else ""
    return Table("Units", header, rows, total=total, remark=remark)


def _service(document: Document) -> Table:
    rows = [
        (
            unit["name"],
            (used["serviced_at"] or "none recorded").split("T")[0],
            number(used["hours"]),
            number(used["starts"]),
        )
        for unit in document["units"]
        if (used := unit["since_service"])
    ]
    remark = "To the end of the period. With no service recorded, since the history began."
    header = ("Unit", "Last service", "Hours", "Starts")
    return Table("Since the last service", header, rows, remark=remark)


def _stores(document: Document) -> Table:
    keys = ("start", "end", "lowest", "highest", "capacity")
    rows = [
        (store["name"], *(number(store[f"{key}_kwh"]) for key in keys))
        for store in document["stores"]
    ]
    return Table("Stores", ("kWh", *(key.capitalize() for key in keys)), rows)


def _peaks(document: Document) -> Table:
    charges, currency = document["demand_charges"], document["currency"]
    columns = {"peak_kw": actual_label(document), "metered_peak_kw": "Metered"}
    columns |= {f"{name}_peak_kw": label for name, label in _SCHEDULES.items()}
    keys = [key for key in columns if any(each.get(key) is not None for each in charges)]
    rows = [
        (
            f"{each['period']}, {each['price_per_kw']:g} {currency}/kW",
            *(number(each[key]) for key in keys),
            number(each["charge"]),
        )
        for each in charges
    ]
    remark = "The billing period's highest slot mean so far, and the charge on it."
    if "metered_peak_kw" in keys:
        remark += " Metered is the highest metering interval within this report."
    if document["kind"] in ("day", "week", "month"):
        remark += " The costs hold this report's share of that charge."
    return Table(
        "Peak import",
        ("kW", *map(columns.__getitem__, keys), f"Charge, {currency}"),
        rows,
        remark=remark,
    )


def _fuel(document: Document) -> Table:
    fuel, rows = document["fuel"] or {}, []
    if fuel.get("kwh"):
        rows = [
            (label, number(fuel[key]), number(fuel["co2_kg"] * fuel[key] / fuel["kwh"]))
            for label, key in (("Units", "units_kwh"), ("Boiler", "boiler_kwh"), ("All", "kwh"))
        ]
    remark = "Burnt on the site, from the efficiencies, on the lower heating value."
    if left_out := fuel.get("left_out"):
        remark += f" Left out, for want of an efficiency: {left_out}."
    return Table(
        "Fuel and CO₂", ("Burnt by", "Fuel, kWh", "CO₂, kg"), rows, total=True, remark=remark
    )


def _forecasts(document: Document) -> Table:
    keys = ("mean_measured", "bias", "mean_absolute", "mean_absolute_ahead")
    rows = [
        (_SIGNALS[signal], *(number(error[key], 4 if "price" in signal else 1) for key in keys))
        for signal, error in document["forecast_errors"].items()
    ]
    return Table(
        "Forecast errors",
        ("Signal", "Mean", "Bias", "Error", "Error ahead"),
        rows,
        remark="Bias is forecast less measurement. Bias and mean absolute error are of the slot "
        "being decided; error ahead is over the look-ahead.",
    )


def _to_date(document: Document) -> Table:
    rows = [
        (
            f"{span.capitalize()}, {counted(total['days'], 'day')}",
            *(number(total[key]) for key in ("amount", "gap", "actual_cost")),
            percent(total["captured_share"]),
        )
        for span in ("month", "year")
        if (total := (document["earnings"] or {}).get(span))
    ]
    mode, earned = ("shadow", "Would have saved") if in_shadow(document) else ("control", "Gain")
    header = (document["currency"], earned, "Gap to PD", "Plant's cost", "Captured")
    remark = f"Sums of the daily reports, over the days in {mode}."
    return Table("Month and year to date", header, rows, remark=remark)
