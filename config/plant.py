"""The tables that describe the site, its heat side and its grid connection."""

from datetime import date
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from config.base import Name, NonNegative, Number, Positive, Table
from config.feeds import PriceConfig, Times
from config.fuel import FuelConfig as FuelConfig
from config.machines import BatteryConfig as BatteryConfig
from config.machines import GeneratorConfig as GeneratorConfig
from config.machines import HeatEfficiency
from config.machines import HeaterConfig as HeaterConfig
from config.machines import MachineConfig as MachineConfig
from config.machines import UnitConfig as UnitConfig

WATER_KWH_PER_M3_K = 1.133

Celsius = Annotated[Number, Field(ge=0, le=250)]


class SiteTable(Table):
    """The site as a whole."""

    name: Name = "Site"
    """Shown in reports and on the status page."""
    timezone: ZoneInfo
    """IANA zone such as `Europe/Copenhagen`. Days, tariffs and printed times follow it."""
    currency: Name = "EUR"
    """The currency of every cost and price in this file."""
    slot_minutes: Literal[15, 30, 60] = 60
    """How often the units are scheduled."""


class StoreConfig(Table):
    """A heat store. It is not commanded: it takes surplus heat, and gives it before the boiler."""

    capacity_kwh: NonNegative = 0.0
    """Usable heat. Give this, or `volume_m3` with `hot_c` and `cold_c`."""
    volume_m3: Positive | None = None
    """The water in it."""
    hot_c: Celsius | None = None
    """Its temperature when full."""
    cold_c: Celsius | None = None
    """Its temperature when empty."""
    loss_per_hour: Annotated[NonNegative, Field(le=0.5)] = 0.0
    """The share of its level that it loses in an hour."""
    charge_kw: Positive | None = None
    """The most that it takes. No limit if absent."""
    discharge_kw: Positive | None = None
    """The most that it gives. No limit if absent."""
    initial_kwh: NonNegative = 0.0
    """Its level at the start of a backtest or a simulation."""

    @model_validator(mode="after")
    def _sized(self) -> Self:
        hot_c, cold_c = self.hot_c, self.cold_c
        if (hot_c is None) != (cold_c is None):
            raise ValueError("give both hot_c and cold_c, or neither")
        if hot_c is not None and cold_c is not None:
            if hot_c <= cold_c:
                raise ValueError(f"hot_c {hot_c:g} is not above cold_c {cold_c:g}")
            if self.volume_m3 and not self.capacity_kwh:
                self.__dict__["capacity_kwh"] = (
                    self.volume_m3 * WATER_KWH_PER_M3_K * (hot_c - cold_c)
                )
        if not self.capacity_kwh:
            raise ValueError("needs capacity_kwh above 0, or volume_m3 with hot_c and cold_c")
        if self.initial_kwh > self.capacity_kwh:
            raise ValueError(
                f"initial_kwh {self.initial_kwh:g} is above its capacity, {self.capacity_kwh:g} kWh"
            )
        return self


class HeatConfig(Table):
    """The heat side: whatever the units and the store do not give comes from a boiler."""

    boiler_cost_per_kwh: NonNegative = 0.0
    """Cost of a kWh of boiler heat. A site with heat needs this or `boiler_efficiency`."""
    dump: bool = True
    """Whether surplus heat can be dumped. Must be stated before `run` writes to a plant."""
    boiler_capacity_kw: NonNegative | None = None
    """The boiler's greatest output. Demand above it forces units on."""
    boiler_efficiency: HeatEfficiency | None = None
    """The boiler's heat per kWh of `[fuel]`, on the lower heating value."""
    store: StoreConfig | None = None
    """A buffer tank or other heat store."""

    def boiler_cost_at(self, fuel_cost_per_kwh: float) -> float:
        """The cost of a kWh of boiler heat, if a kWh of fuel costs that much."""
        efficiency = self.boiler_efficiency
        return fuel_cost_per_kwh / efficiency if efficiency else self.boiler_cost_per_kwh

    @model_validator(mode="after")
    def _one_boiler_cost(self) -> Self:
        if self.boiler_efficiency and self.boiler_cost_per_kwh:
            raise ValueError("boiler_cost_per_kwh follows from boiler_efficiency: give only one")
        return self


class ExportConfig(Table):
    """What sold power earns: `price_per_kwh` + `market_share` × the energy price before tariffs."""

    price_per_kwh: Number = 0.0
    """A fixed price or premium. A fee is negative."""
    market_share: Annotated[NonNegative, Field(le=2)] = 0.0
    """1 if the buyer pays the whole market price."""


class DemandChargeConfig(Times):
    """A charge on the highest import of each month or year, within the times given."""

    price_per_kw: NonNegative
    """Paid once a period, on its highest import."""
    period: Literal["month", "year"]
    """The calendar period, in site time."""
    peak_kw: NonNegative | None = None
    """The peak already billed, when the daemon is installed in mid-period. Backtests ignore it."""
    peak_date: date | None = None
    """The day on which `peak_kw` was read. It replaces what the daemon measured up to then."""

    @model_validator(mode="after")
    def _peak_is_dated(self) -> Self:
        if (self.peak_kw is None) != (self.peak_date is None):
            raise ValueError("give both peak_kw and peak_date, or neither")
        return self


class GridConfig(Table):
    """The grid connection."""

    export_limit_kw: NonNegative | Literal["none"] = "none"
    """Greatest export, or `"none"`. Must be stated before `run` writes to a plant."""
    import_limit_kw: NonNegative | None = None
    """Greatest import. Demand above it forces units on."""
    price: PriceConfig | None = None
    """Where prices come from. `run` needs it; a backtest takes them from its trace."""
    export: ExportConfig | None = None
    """What sold power earns. A trace's `export_price_per_kwh` outranks it. With neither, surplus
    power earns nothing."""
    demand_charges: Annotated[tuple[DemandChargeConfig, ...], Field(max_length=24)] = ()
    """Charges on the peak import."""
    metering_minutes: Literal[5, 10, 15, 30, 60] = 15
    """The interval over which the utility averages the import for a demand charge."""


class CostChange(Table):
    """New fuel or boiler costs from a date on."""

    from_date: date
    """First day, in site time, on which these costs hold."""
    boiler_cost_per_kwh: NonNegative | None = None
    """The boiler's new cost."""
    cost_per_kwh: Number | None = Field(default=None, ge=0)
    """The units' new cost per kWh made. It replaces one that came from a data sheet."""
    generators: tuple[Name, ...] = ()
    """The generators or heaters whose cost changes. All generators if absent."""
    fuel_price_per_kwh: NonNegative | None = None
    """The new `price_per_kwh` of `[fuel]`."""
    carbon_price_per_tonne: NonNegative | None = None
    """The new carbon price."""
