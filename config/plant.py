"""The tables that describe the site and its machines."""

from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationInfo, field_validator

from config.base import Name, NonNegative, Number, Positive, Table
from config.feeds import PriceConfig

Hours = Annotated[NonNegative, Field(le=744)]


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


class HeatConfig(Table):
    """The heat side: whatever the units do not recover comes from a boiler."""

    boiler_cost_per_kwh: NonNegative = 0.0
    """Cost of a kWh of boiler heat. Required when a unit recovers heat."""
    dump: bool = True
    """Whether surplus heat can be dumped. Must be stated before `run` writes to a plant."""
    boiler_capacity_kw: NonNegative | None = None
    """The boiler's greatest output. Demand above it forces units on."""


class GridConfig(Table):
    """The grid connection."""

    export_limit_kw: NonNegative | Literal["none"] = "none"
    """Greatest export, or `"none"`. Must be stated before `run` writes to a plant."""
    import_limit_kw: NonNegative | None = None
    """Greatest import. Demand above it forces units on."""
    price: PriceConfig | None = None
    """Where prices come from. `run` needs it; a backtest takes them from its trace."""


class GeneratorConfig(Table):
    """One CHP unit or plain genset."""

    name: Name
    """Unique name, used in logs, reports and commands."""
    capacity_kw: Positive
    """Greatest electrical output."""
    cost_per_kwh: NonNegative
    """Fuel and wear per kWh made."""
    running_cost_per_hour: NonNegative = 0.0
    """Cost of an hour on, whatever the output."""
    start_cost: NonNegative = 0.0
    """Cost of one start."""
    heat_ratio: Annotated[NonNegative, Field(le=100)] = 0.0
    """kWh of heat recovered per kWh made; 0 for a plain genset."""
    min_kw: NonNegative = 0.0
    """Least output while running. Must be stated before `run` writes to a plant."""
    ramp_up_kw_per_hour: Positive | None = None
    """Greatest rise of the setpoint from slot to slot. No limit if absent."""
    ramp_down_kw_per_hour: Positive | None = None
    """Greatest fall of the setpoint from slot to slot. No limit if absent."""
    min_on_hours: Hours = 0.0
    """Shortest run."""
    min_off_hours: Hours = 0.0
    """Shortest rest."""
    fixed_output: bool = False
    """The unit takes no setpoint: it makes `capacity_kw` whenever it runs."""
    device: Name | None = None
    """The device that is this unit's controller. By default, the one with the unit's name."""
    former_names: tuple[Name, ...] = ()
    """Earlier names of this unit, so that a rename keeps its Δ, age, overrides and lock-out."""
    slew_kw_per_minute: Positive | None = None
    """Move the setpoint in small steps at this rate, for a unit with no limiter of its own."""
    start_timeout_s: Positive = 300.0
    """A unit that is not running this long after the start command has failed to start."""
    start_attempts: Annotated[int, Field(strict=True, ge=1, le=10)] = 3
    """Failed starts in a row before the unit is locked out."""

    @property
    def device_name(self) -> str:
        return self.device or self.name

    @property
    def least_kw(self) -> float:
        """Least output while running, with `fixed_output` taken into account."""
        return self.capacity_kw if self.fixed_output else self.min_kw

    @field_validator("min_kw")
    @classmethod
    def _within_capacity(cls, min_kw: float, info: ValidationInfo) -> float:
        if min_kw > (capacity_kw := info.data.get("capacity_kw", min_kw)):
            raise ValueError(f"{min_kw:g} is above capacity_kw {capacity_kw:g}")
        return min_kw


class CostChange(Table):
    """New fuel or boiler costs from a date on."""

    from_date: date
    """First day, in site time, on which these costs hold."""
    boiler_cost_per_kwh: NonNegative | None = None
    """The boiler's new cost."""
    cost_per_kwh: Number | None = Field(default=None, ge=0)
    """The units' new cost per kWh made."""
    generators: tuple[Name, ...] = ()
    """The units whose cost changes. All of them if absent."""
