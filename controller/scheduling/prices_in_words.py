"""A decision in an engineer's terms: the price, the price at which it pays, and what comes next."""

import re
from functools import lru_cache

from controller.scheduling.economics import price_to_pay
from controller.scheduling.layers import Layering
from controller.scheduling.model import Inputs, Site

_NEXT_SWITCH = re.compile(r" (Starts|Stops) (in [\d.]+ h|(tomorrow )?at \d\d:\d\d)\.")


class PriceReasons:
    """For the first slot of `forecast`."""

    def __init__(self, site: Site, forecast: Inputs, layering: Layering) -> None:
        self._site, self._forecast, self._layering = site, forecast, layering
        self._money = f" {site.currency}".rstrip()
        self._price = float(forecast.price_per_kwh[0])
        self._gain = layering.gain[0].tolist()
        per_kwh, per_hour = forecast.unit_cost_per_kwh, forecast.running_cost_per_hour
        self._per_kwh = (
            [u.cost_per_kwh for u in site.units] if per_kwh is None else per_kwh[0].tolist()
        )
        self._per_hour = (
            [u.running_cost_per_hour for u in site.units]
            if per_hour is None
            else per_hour[0].tolist()
        )

    def pays_above(self, index: int) -> float | None:
        unit, heat_worth = self._site.units[index], max(self._layering.heat_worth[index], 0.0)
        return price_to_pay(unit, self._per_kwh[index], self._per_hour[index], heat_worth)

    def unit(self, index: int, wanted: bool, despite: str) -> str:
        """`despite` is a plan's reason to go against the price."""
        site, unit, layering = self._site, self._site.units[index], self._layering
        if layering.blocked and layering.blocked[index] and not wanted:
            no_outlet = layering.draw_kw[index] + site.export_limit_kw < unit.min_kw
            what = "power" if no_outlet and not unit.is_heater else "heat"
            return f"There is no room for its {what}."
        facts, pays = self._facts(index)
        if pays == wanted:
            return facts
        return f"{facts} {despite or self._despite(index, wanted)}"

    def _facts(self, index: int) -> tuple[str, bool]:
        """The prices, and whether it pays at full load."""
        unit, heat_worth = self._site.units[index], self._layering.heat_worth[index]
        if (limit := self.pays_above(index)) is None:
            cost = self._per_kwh[index] + self._per_hour[index] / unit.capacity_kw
            costs, worth = _apart(cost, heat_worth / unit.capacity_kw)
            facts = f"Its heat costs {costs}{self._money}/kWh, and is worth {worth}."
            return facts, heat_worth > cost * unit.capacity_kw
        half_kw = unit.power_ratio * unit.capacity_kw / 2
        verb, price = self._power(self._layering.draw_kw[index] - half_kw)
        shown, threshold = _apart(price, limit)
        power = f"Power {verb} {shown}{self._money}/kWh"
        if unit.is_heater:
            return f"{power}; {unit.name} pays below {threshold}.", price < limit
        heat = "with its heat, " if heat_worth > 0 else "with no use for its heat, "
        heat = heat if unit.heat_kw(unit.capacity_kw) else ""
        return f"{power}; {heat}{unit.name} pays above {threshold}.", price > limit

    def battery(
        self, index: int, power_kw: float, draw_kw: float, worth_per_kwh: float, free_peak_kw: float
    ) -> str:
        """`draw_kw` is what the site would draw without the batteries."""
        battery = self._site.batteries[index]
        if power_kw > 0 and draw_kw > min(free_peak_kw, self._site.import_limit_kw):
            return "It holds down the import."
        verb, price = self._power(draw_kw - power_kw / 2)
        low = worth_per_kwh * battery.charge_efficiency
        high = worth_per_kwh / battery.discharge_efficiency + battery.wear_per_kwh
        facts = f"Power {verb} {price:.3f}{self._money}/kWh"
        if low > 2 * abs(self._forecast.price_per_kwh).max():
            return f"{facts}; its charge is needed to hold down the import later."
        return f"{facts}; for now it charges below {low:.3f} and discharges above {high:.3f}."

    def _despite(self, index: int, wanted: bool) -> str:
        """Why the decision goes against the price."""
        site, unit, gains = self._site, self._site.units[index], self._gain[index] > 0
        capped = (
            bool(site.demand_charges)
            or site.import_limit_kw < self._layering.draw_kw[index] + unit.capacity_kw
        )
        if wanted and not gains:
            return "A stop and a new start would cost more than running on."
        if wanted:
            part_load = self._layering.best_kw[0, index] < unit.capacity_kw and not capped
            return (
                "It pays at part load."
                if part_load or unit.is_heater
                else "It holds down the import."
            )
        if not gains and self._layering.heat_worth[index] < 0:
            return "The room for heat is kept for better hours."
        if gains:
            return f"That does not yet earn a start, at {unit.start_cost:,.0f}{self._money}."
        return (
            "It would raise the import too far."
            if unit.is_heater and capped
            else "Too little demand is left for it."
        )

    def _power(self, draw_kw: float) -> tuple[str, float]:
        export_price = self._forecast.export_price_per_kwh
        if draw_kw < 0 and export_price is not None:
            return "sells for", float(export_price[0])
        return "costs", self._price


def next_switch(site: Site, forecast: Inputs, on: bool, slot: int | None) -> str:
    """A sentence after a space, or nothing."""
    if slot is None or not 0 < slot < len(forecast):
        return ""
    verb, minute, day = "Stops" if on else "Starts", forecast.minute, forecast.day
    if minute is None or day is None or day[slot] > day[0] + 1:
        return f" {verb} in {slot * site.slot_hours:g} h."
    hour, minutes = divmod(int(minute[slot]), 60)
    return f" {verb}{' tomorrow' * bool(day[slot] > day[0])} at {hour:02}:{minutes:02}."


def with_next_switch(reason: str, sentence: str) -> str:
    """The reason with that sentence of `next_switch` in place of its own, if it has one."""
    return _NEXT_SWITCH.sub(sentence, reason)


@lru_cache(maxsize=256)
def _apart(one: float, other: float) -> tuple[str, str]:
    """Two prices, with the digits that it takes to tell them apart."""
    for digits in range(2 if max(abs(one), abs(other)) >= 0.1 else 3, 5):
        texts = f"{round(one, digits) + 0.0:.{digits}f}", f"{round(other, digits) + 0.0:.{digits}f}"
        if texts[0] != texts[1]:
            break
    return texts
