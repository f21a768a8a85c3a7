"""The power price at which a unit pays, and the costs behind it."""

from collections.abc import Iterator

from controller.scheduling.model import Site, Unit


def break_even_price(
    unit: Unit, boiler_cost_per_kwh: float, heat_used: bool = True
) -> float | None:
    """At full load, a generator pays above this power price, and an electric heater below it."""
    heat_worth = boiler_cost_per_kwh * unit.heat_kw(unit.capacity_kw) * heat_used
    return price_to_pay(unit, unit.cost_per_kwh, unit.running_cost_per_hour, heat_worth)


def price_to_pay(unit: Unit, per_kwh: float, per_hour: float, heat_worth: float) -> float | None:
    """The same, at those costs, if its heat is worth that much an hour. None if it has no power."""
    if not unit.power_ratio:
        return None
    return (per_kwh + (per_hour - heat_worth) / unit.capacity_kw) / unit.power_ratio + 0.0


def cost_lines(site: Site) -> Iterator[str]:
    """A sentence or two on each part, for a person to check against the data sheets."""
    money, boiler_cost = f" {site.currency}".rstrip(), site.boiler_cost_per_kwh
    if any(unit.heat_kw(unit.capacity_kw) for unit in site.units):
        yield f"Boiler heat costs {boiler_cost:.4f}{money}/kWh."
    for unit in site.units:
        heat_kw = unit.heat_kw(unit.capacity_kw)
        costs = (
            f"{unit.name} costs {unit.cost_per_kwh:.4f}{money}/kWh{' of heat' * unit.is_heater}, "
            f"{unit.running_cost_per_hour:,.2f} an hour and {unit.start_cost:,.2f} a start."
        )
        price = break_even_price(unit, boiler_cost)
        if price is None:
            full = unit.cost_per_kwh + unit.running_cost_per_hour / unit.capacity_kw
            verdict = "cheaper" if full < boiler_cost else "no cheaper"
            yield f"{costs} At full load it is {verdict} than the boiler."
        elif unit.is_heater:
            yield f"{costs} It pays while power is below {price:.4f}{money}/kWh."
        elif heat_kw:
            offset = f" {'-+'[unit.heat_offset_kw > 0]} {abs(unit.heat_offset_kw):,.1f} kW" * bool(
                unit.heat_offset_kw
            )
            yield (
                f"{costs} Its heat is {unit.heat_ratio:.3f} × its power{offset}, or {heat_kw:,.0f} "
                f"kW at full load. It pays above {price:.4f}{money}/kWh with its heat, and above "
                f"{break_even_price(unit, 0.0):.4f} without."
            )
        else:
            yield f"{costs} It pays above {price:.4f}{money}/kWh."
    for battery in site.batteries:
        factor = 1 / (battery.charge_efficiency * battery.discharge_efficiency)
        yield (
            f"{battery.name} pays where it discharges at more than {factor:.3f} × the price at "
            f"which it charged, plus {battery.wear_per_kwh:.4f}{money}/kWh."
        )
    if site.store:
        yield f"The heat store holds {site.store.capacity_kwh:,.0f} kWh."
