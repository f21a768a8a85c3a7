"""The tables that describe what we command: generators, heaters and batteries."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from config.base import Name, NonNegative, Number, Positive, Table

Hours = Annotated[NonNegative, Field(le=744)]
Efficiency = Annotated[Positive, Field(le=1)]
# On the lower heating value, a condensing boiler passes 1.
HeatEfficiency = Annotated[Positive, Field(le=1.2)]

_MOST_OF_THE_FUEL = 1.2


class MachineConfig(Table):
    """What the daemon needs to know of anything that it commands."""

    name: Name
    """Unique name, used in logs, reports and commands."""
    device: Name | None = None
    """The device that is its controller. By default, the one with the same name."""
    former_names: tuple[Name, ...] = ()
    """Its earlier names, so that a rename keeps its state, overrides and lock-out."""
    slew_kw_per_minute: Positive | None = None
    """Move the setpoint in small steps at this rate, for a machine with no limiter of its own."""
    start_timeout_s: Positive = 900.0
    """If it has not followed a command to start after this long, it has failed to start."""
    start_attempts: Annotated[int, Field(strict=True, ge=1, le=10)] = 3
    """Failed starts in a row before it is locked out."""

    @property
    def device_name(self) -> str:
        return self.device or self.name


class UnitConfig(MachineConfig):
    """What generators and heaters share."""

    capacity_kw: Positive
    """Greatest output: a generator's power, or a heater's heat."""
    min_kw: NonNegative = 0.0
    """Least output while running. A generator must state it before `run` writes to a plant."""
    cost_per_kwh: NonNegative = 0.0
    """Fuel and wear per kWh of output, without the power that a heater draws. A generator needs
    this or `electrical_efficiency`."""
    running_cost_per_hour: NonNegative = 0.0
    """Cost of an hour on, whatever the output. Fuel from a data sheet is added to it."""
    start_cost: NonNegative = 0.0
    """Cost of one start."""
    thermal_efficiency: HeatEfficiency | None = None
    """Heat per kWh of `[fuel]` at full load, on the lower heating value, such as 0.46."""
    maintenance_per_kwh: NonNegative = 0.0
    """Added to the cost of each kWh of output."""
    ramp_up_kw_per_hour: Positive | None = None
    """Greatest rise of the setpoint from slot to slot. No limit if absent."""
    ramp_down_kw_per_hour: Positive | None = None
    """Greatest fall of the setpoint from slot to slot. No limit if absent."""
    min_on_hours: Hours = 0.0
    """Shortest run."""
    min_off_hours: Hours = 0.0
    """Shortest rest."""
    max_starts_per_day: Annotated[int, Field(strict=True, ge=1, le=96)] | None = None
    """Most starts in a calendar day, in site time. No limit if absent."""
    fixed_output: bool = False
    """The unit takes no setpoint: it makes `capacity_kw` whenever it runs."""

    @property
    def least_kw(self) -> float:
        """Least output while running, with `fixed_output` taken into account."""
        return self.capacity_kw if self.fixed_output else self.min_kw

    @property
    def power_ratio(self) -> float:
        """Power made per kW of output."""
        return 1.0

    @property
    def fuel_line(self) -> tuple[float, float] | None:
        """Fuel per kWh of output, and per hour on, in kWh. None without a data sheet."""
        return None

    def costs_at(self, fuel_cost_per_kwh: float) -> tuple[float, float]:
        """Its cost per kWh of output and per hour on, if a kWh of fuel costs that much."""
        per_kwh, per_hour = self.fuel_line or (0.0, 0.0)
        return (
            self.cost_per_kwh + self.maintenance_per_kwh + per_kwh * fuel_cost_per_kwh,
            self.running_cost_per_hour + per_hour * fuel_cost_per_kwh,
        )

    @field_validator("min_kw")
    @classmethod
    def _within_capacity(cls, min_kw: float, info: ValidationInfo) -> float:
        if min_kw > (capacity_kw := info.data.get("capacity_kw", min_kw)):
            raise ValueError(f"{min_kw:g} is above capacity_kw {capacity_kw:g}")
        return min_kw


class GeneratorConfig(UnitConfig):
    """One CHP unit or plain genset. Give its costs and heat, or its data sheet's efficiencies."""

    heat_ratio: Annotated[NonNegative, Field(le=100)] = 0.0
    """kWh of heat recovered per kWh made; 0 for a plain genset."""
    heat_offset_kw: Number = 0.0
    """Heat recovered whenever it runs, on top of `heat_ratio` times its output."""
    electrical_efficiency: Efficiency | None = None
    """Power per kWh of `[fuel]` at full load, on the lower heating value, such as 0.42."""
    electrical_efficiency_at_min: Efficiency | None = None
    """The same at `min_kw`. By default, as at full load."""
    thermal_efficiency_at_min: HeatEfficiency | None = None
    """`thermal_efficiency` at `min_kw`. By default, as at full load."""

    @property
    def fuel_line(self) -> tuple[float, float] | None:
        return None if self.electrical_efficiency is None else self._line(1.0, 1.0)

    def _line(self, at_full: float, at_min: float) -> tuple[float, float]:
        """Slope and offset, over the output, of those shares of the fuel at the two loads."""
        assert self.electrical_efficiency is not None
        full_kw = at_full * self.capacity_kw / self.electrical_efficiency
        if not 0 < self.least_kw < self.capacity_kw:
            return full_kw / self.capacity_kw, 0.0
        efficiency = self.electrical_efficiency_at_min or self.electrical_efficiency
        slope = (full_kw - at_min * self.min_kw / efficiency) / (self.capacity_kw - self.min_kw)
        return slope, round(full_kw - slope * self.capacity_kw, 9) + 0.0

    @model_validator(mode="after")
    def _from_the_data_sheet(self) -> Self:
        if problem := self._data_sheet_problem():
            raise ValueError(problem)
        if full := self.thermal_efficiency:
            ratio, offset_kw = self._line(full, self.thermal_efficiency_at_min or full)
            self.__dict__.update(heat_ratio=ratio, heat_offset_kw=offset_kw)
        if self.heat_ratio < 0 or (self.fuel_line or (0.0, 0.0))[0] < 0:
            raise ValueError("the efficiencies give more fuel or heat at min_kw than at full load")
        if self.heat_ratio * self.least_kw + self.heat_offset_kw < 0:
            raise ValueError(f"heat_offset_kw {self.heat_offset_kw:g} leaves less than no heat")
        return self

    def _data_sheet_problem(self) -> str | None:
        given = {key for key in self.model_fields_set if getattr(self, key)}
        for key, needed in (
            ("thermal_efficiency", "electrical_efficiency"),
            ("electrical_efficiency_at_min", "electrical_efficiency"),
            ("thermal_efficiency_at_min", "thermal_efficiency"),
            ("electrical_efficiency_at_min", "min_kw"),
            ("thermal_efficiency_at_min", "min_kw"),
        ):
            if key in given and needed not in given:
                return f"{key} needs {needed}"
        for key, derived in (
            ("electrical_efficiency", "cost_per_kwh"),
            ("thermal_efficiency", "heat_ratio"),
            ("thermal_efficiency", "heat_offset_kw"),
        ):
            if {key, derived} <= given:
                return f"{derived} follows from {key}: give only one of them"
        if (self.electrical_efficiency or 0) + (self.thermal_efficiency or 0) > _MOST_OF_THE_FUEL:
            return "electrical_efficiency and thermal_efficiency add up to more than the fuel holds"
        return None


class HeaterConfig(UnitConfig):
    """An electrode boiler, a heat pump, or a fired boiler that we command. Its output is heat."""

    cop: Annotated[Positive, Field(ge=0.1, le=20)] | None = None
    """Heat per kWh of power drawn. If absent, it draws none."""

    @property
    def heat_ratio(self) -> float:
        return 1.0

    @property
    def heat_offset_kw(self) -> float:
        return 0.0

    @property
    def power_ratio(self) -> float:
        return -1 / self.cop if self.cop else 0.0

    @property
    def fuel_line(self) -> tuple[float, float] | None:
        return (1 / self.thermal_efficiency, 0.0) if self.thermal_efficiency else None

    @model_validator(mode="after")
    def _heat_has_a_price(self) -> Self:
        if self.cop and self.thermal_efficiency:
            raise ValueError("cop is for power and thermal_efficiency for fuel: give only one")
        if not (self.cop or self.thermal_efficiency or "cost_per_kwh" in self.model_fields_set):
            raise ValueError("needs cop, cost_per_kwh or thermal_efficiency, or its heat is free")
        return self


class BatteryConfig(MachineConfig):
    """A battery that we command. Its powers are those at the site's bus."""

    capacity_kwh: Positive
    """Usable energy."""
    charge_kw: Positive
    """Greatest charging power."""
    discharge_kw: Positive
    """Greatest discharging power."""
    charge_efficiency: Efficiency = 0.95
    """The share of the power taken that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the stored energy that is given back."""
    wear_per_kwh: NonNegative = 0.0
    """Cost of each kWh discharged."""
    initial_kwh: NonNegative = 0.0
    """Its level at the start of a backtest or a simulation."""

    @model_validator(mode="after")
    def _starts_within_capacity(self) -> Self:
        if self.initial_kwh > self.capacity_kwh:
            raise ValueError(
                f"initial_kwh {self.initial_kwh:g} is above capacity_kwh {self.capacity_kwh:g}"
            )
        return self
