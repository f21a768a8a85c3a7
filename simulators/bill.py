"""The plant's own meters: what it really cost, and which of the site's limits it passed."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import NamedTuple

from config.plant import DemandChargeConfig, GeneratorConfig, HeaterConfig
from config.schema import SiteConfig
from simulators.demand import Demand
from simulators.events import SiteLimit, Violation
from simulators.tank import HeatFlows

# Machines take minutes to follow a step in the demand, so a slot's mean may pass a limit by this
# share of what the units can make.
_TOLERANCE = 0.03
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


@dataclass(slots=True)
class Bill:
    """Money in the site's currency, since the plant began."""

    purchases: float = 0.0
    sales: float = 0.0
    """Income."""
    units: float = 0.0
    """The generators' and heaters' fuel, maintenance and running costs."""
    starts: float = 0.0
    boiler: float = 0.0
    wear: float = 0.0
    demand_charges: float = 0.0
    peak_kw: float = 0.0
    """The highest mean import of a metering interval."""
    dumped_kwh: float = 0.0
    unmet_heat_kwh: float = 0.0
    """Beyond the boiler's capacity. It is charged as boiler heat, so that it is never a saving."""

    @property
    def total(self) -> float:
        own = self.units + self.starts + self.boiler + self.wear
        return self.purchases - self.sales + self.demand_charges + own


class Stretch(NamedTuple):
    """The mean flows of a time that lies within one metering interval and one slot."""

    begins_s: float
    hours: float
    demand: Demand
    grid_kw: float
    heat: HeatFlows
    outputs_kw: Mapping[str, float]
    """Of the machines that were on load."""
    cap_kw: float
    """The outside limit on their power."""


@dataclass(slots=True)
class _Prices:
    boiler: float
    units: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Per kWh of output, and per hour on."""


class CostMeter:
    def __init__(self, config: SiteConfig, report: Callable[[Violation], None]):
        self.bill = Bill()
        self.interval_s = math.gcd(config.grid.metering_minutes, config.site.slot_minutes) * 60
        self._config = config
        self._report = report
        self._heaters = {heater.name for heater in config.heaters}
        self._priced: tuple[tuple[date, float | None], _Prices] | None = None
        self._imported_kwh = 0.0
        self._peaks_kw: dict[tuple[int, int, int], float] = {}
        self._carried_kw: dict[SiteLimit, float] = {"heat_dump": 0.0, "boiler_capacity": 0.0}
        self._slot_kwh: dict[SiteLimit, float] = defaultdict(float)

    def add(self, stretch: Stretch) -> None:
        bill, hours, demand, config = self.bill, stretch.hours, stretch.demand, self._config
        prices = self._prices(stretch.begins_s, demand.fuel_price_per_kwh)
        imported_kw, exported_kw = max(stretch.grid_kw, 0.0), max(-stretch.grid_kw, 0.0)
        if (export_price := demand.export_price_per_kwh) is None:
            # Nobody buys. Our own surplus is charged a negative price, and the wind's is not.
            export_price = min(demand.price_per_kwh, 0.0)
            exported_kw = max(exported_kw - max(demand.wind_kw - demand.load_kw, 0.0), 0.0)
        bill.purchases += imported_kw * hours * demand.price_per_kwh
        bill.sales += exported_kw * hours * export_price
        bill.boiler += (stretch.heat.boiler_kw + stretch.heat.unmet_kw) * hours * prices.boiler
        bill.unmet_heat_kwh += stretch.heat.unmet_kw * hours
        bill.dumped_kwh += stretch.heat.dumped_kw * hours
        for name, (per_kwh, per_hour) in prices.units.items():
            if name in stretch.outputs_kw:
                bill.units += (per_kwh * stretch.outputs_kw[name] + per_hour) * hours
        for battery in config.batteries:
            discharged_kwh = max(stretch.outputs_kw.get(battery.name, 0.0), 0.0) * hours
            bill.wear += discharged_kwh * battery.wear_per_kwh
        made_kw = sum(max(kw, 0) for n, kw in stretch.outputs_kw.items() if n not in self._heaters)
        self._imported_kwh += imported_kw * hours
        self._slot_kwh["import_limit"] += imported_kw * hours
        self._slot_kwh["export_limit"] += exported_kw * hours
        self._slot_kwh["heat_dump"] += stretch.heat.dumped_kw * hours
        self._slot_kwh["boiler_capacity"] += stretch.heat.unmet_kw * hours
        self._slot_kwh["output_limit"] += max(made_kw - stretch.cap_kw, 0.0) * hours

    def close(self, now_s: float) -> None:
        """Read the meters whose interval ends now."""
        if not now_s % (metering_s := self._config.grid.metering_minutes * 60):
            self._charge_peak(now_s - metering_s, self._imported_kwh * 3600 / metering_s)
            self._imported_kwh = 0.0
        if not now_s % (slot_s := self._config.site.slot_minutes * 60):
            self._check_limits(now_s - slot_s, slot_s / 3600)
            self._slot_kwh.clear()

    def _charge_peak(self, began_s: float, import_kw: float) -> None:
        self.bill.peak_kw = max(self.bill.peak_kw, import_kw)
        for number, charge in enumerate(self._config.grid.demand_charges):
            local = datetime.fromtimestamp(began_s, self._config.site.timezone)
            period = (number, local.year, local.month if charge.period == "month" else 0)
            rise_kw = import_kw - self._peaks_kw.get(period, 0.0)
            if rise_kw > 0 and _counts(charge, local):
                self._peaks_kw[period] = import_kw
                self.bill.demand_charges += rise_kw * charge.price_per_kw

    def _check_limits(self, began_s: float, hours: float) -> None:
        config = self._config
        power_kw = sum(unit.capacity_kw for unit in config.generators)
        heat_kw = sum(u.heat_ratio * u.capacity_kw + u.heat_offset_kw for u in config.units)
        limits: dict[SiteLimit, tuple[object, float]] = {
            "import_limit": (config.grid.import_limit_kw, power_kw),
            "export_limit": (config.grid.export_limit_kw, power_kw),
            "output_limit": (0, power_kw),
            "heat_dump": (None if config.heat.dump else 0, heat_kw),
            "boiler_capacity": (0, heat_kw),
        }
        for kind, (limit_kw, size_kw) in limits.items():
            if isinstance(limit_kw, int | float):
                over_kw = self._slot_kwh[kind] / hours - limit_kw
                # Heat that is wrong slot after slot is no passing lag, however little it is.
                lasting_kw = over_kw + self._carried_kw.get(kind, 0.0) * (over_kw > 0)
                broken = lasting_kw > _TOLERANCE * size_kw
                if kind in self._carried_kw:
                    self._carried_kw[kind] = 0.0 if broken else lasting_kw
                if broken:
                    at, detail = datetime.fromtimestamp(began_s, UTC), f"by {over_kw:.0f} kW"
                    self._report(Violation(at, "site", kind, f"{detail} in the slot's mean"))

    def _prices(self, now_s: float, fuel_price: float | None) -> _Prices:
        key = (datetime.fromtimestamp(now_s, self._config.site.timezone).date(), fuel_price)
        if self._priced is None or self._priced[0] != key:
            self._priced = (key, _prices_on(self._config, *key))
        return self._priced[1]


def _counts(charge: DemandChargeConfig, local: datetime) -> bool:
    (first, end), minute = charge.minutes, local.hour * 60 + local.minute
    return (
        (first <= minute < end if first < end else not end <= minute < first)
        and _WEEKDAYS[local.weekday()] in (charge.weekdays or _WEEKDAYS)
        and local.month in (charge.months or [local.month])
    )


def _prices_on(config: SiteConfig, day: date, fuel_price: float | None) -> _Prices:
    changes = sorted(
        (change for change in config.cost_changes if change.from_date <= day),
        key=lambda change: change.from_date,
    )

    def latest(key: str, otherwise: float, unit: str | None = None) -> float:
        generators = [each.name for each in config.generators]
        mine = [c for c in changes if unit is None or unit in (c.generators or generators)]
        values = (value for c in reversed(mine) if (value := getattr(c, key)) is not None)
        return float(next(values, otherwise))

    fuel_cost = 0.0
    if fuel := config.fuel:
        billed = latest("fuel_price_per_kwh", fuel.price_per_kwh)
        fuel_cost = billed if fuel_price is None else fuel_price
        fuel_cost *= fuel.higher_to_lower if fuel.heating_value == "higher" else 1.0
        per_tonne = latest("carbon_price_per_tonne", fuel.carbon_price_per_tonne)
        fuel_cost += per_tonne * fuel.co2_kg_per_kwh / 1000
    efficiency = config.heat.boiler_efficiency
    boiler = fuel_cost / efficiency if efficiency else config.heat.boiler_cost_per_kwh
    prices = _Prices(latest("boiler_cost_per_kwh", boiler))
    for unit in config.units:
        per_kwh, idle_kw = _fuel_use(unit)
        own = unit.cost_per_kwh + unit.maintenance_per_kwh + per_kwh * fuel_cost
        per_hour = unit.running_cost_per_hour + idle_kw * fuel_cost
        prices.units[unit.name] = (latest("cost_per_kwh", own, unit.name), per_hour)
    return prices


def _fuel_use(unit: GeneratorConfig | HeaterConfig) -> tuple[float, float]:
    """Per kWh of output, and in kW at no output: the line through the data sheet's two points."""
    if isinstance(unit, HeaterConfig):
        return (1 / unit.thermal_efficiency if unit.thermal_efficiency else 0.0), 0.0
    if not (efficiency := unit.electrical_efficiency):
        return 0.0, 0.0
    if not unit.electrical_efficiency_at_min or unit.least_kw == unit.capacity_kw:
        return 1 / efficiency, 0.0
    full_kw, least_kw = (
        unit.capacity_kw / efficiency,
        unit.min_kw / unit.electrical_efficiency_at_min,
    )
    per_kwh = (full_kw - least_kw) / (unit.capacity_kw - unit.min_kw)
    return per_kwh, least_kw - per_kwh * unit.min_kw
