"""What a plan adds to the prices in a decision's reason."""

from collections.abc import Sequence

from controller.scheduling.model import Inputs, Site
from controller.scheduling.policy import PlantPlan

Units = Sequence[tuple[bool, float]]
"""On or off, and the output, in the first slot."""


def despite_the_price(
    site: Site, forecast: Inputs, index: int, units: Units, peak_kw: float | None
) -> str:
    """Why a unit does as it does, should the price alone speak against it."""
    unit, (on, output_kw) = site.units[index], units[index]
    cap_kw = min(site.import_limit_kw, site.import_limit_kw if peak_kw is None else peak_kw)
    other_kw = output_kw if on else -unit.capacity_kw
    if _draw_kw(site, forecast, units) + unit.power_ratio * other_kw > cap_kw:
        if on:
            return f"It holds the import under {cap_kw:,.0f} kW."
        return f"It would raise the import above {cap_kw:,.0f} kW."
    if site.store and unit.heat_kw(unit.capacity_kw) and not on and not site.heat_dump:
        return "The room for heat is kept for better hours."
    return "The hours ahead outweigh that."


def battery_why(site: Site, forecast: Inputs, index: int, units: Units, plan: PlantPlan) -> str:
    (powers_kw, peak_kw), draw_kw = plan[0], _draw_kw(site, forecast, units)
    if peak_kw is not None and draw_kw > peak_kw:
        return f"It holds the import under {peak_kw:,.0f} kW."
    sells = draw_kw - powers_kw[index] / 2 < 0 and forecast.export_price_per_kwh is not None
    price = (forecast.export_prices() if sells else forecast.price_per_kwh)[0]
    facts = (
        f"Power {'sells for' if sells else 'costs'} {price:.3f}{f' {site.currency}'.rstrip()}/kWh"
    )
    now = _sign(powers_kw[index])
    for slot, (later_kw, _) in enumerate(plan[: len(forecast)]):
        if _sign(later_kw[index]) not in (0, now):
            verb = "discharges" if later_kw[index] > 0 else "charges"
            then = f"in {slot * site.slot_hours:g} h, at {forecast.price_per_kwh[slot]:.3f}"
            return f"{facts}; it {verb} {then}."
    return f"{facts}."


def _draw_kw(site: Site, forecast: Inputs, units: Units) -> float:
    """The import without the batteries."""
    made_kw = sum(unit.power_ratio * kw for unit, (_, kw) in zip(site.units, units, strict=True))
    return float(forecast.net_kw[0] - forecast.spare()[0] - made_kw)


def _sign(power_kw: float) -> int:
    return (power_kw > 0.5) - (power_kw < -0.5)
