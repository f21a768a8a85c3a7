"""Unbroken runs of slots with one fleet: what Perfect Dispatch is solved over, and its prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from controller.reports.thermostat import heat_led
from controller.scheduling.cost import Costs, energy_costs, started
from controller.scheduling.flows import Flows, measured_flows, opening_peaks_kw
from controller.scheduling.model import Bools, Floats, Inputs, Schedule, Site
from controller.scheduling.policy import State


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    """What the plant did, by slot and machine. Unlike a schedule, it may change inside a slot."""

    on_share: Floats
    output_kw: Floats
    starts: Floats
    battery_kw: Floats

    @classmethod
    def of(cls, schedule: Schedule, before: State) -> "Operation":
        starts = started(schedule, before).astype(float)
        battery_kw = schedule.battery_kw
        if battery_kw is None:
            battery_kw = np.zeros((len(starts), len(before.batteries)))
        return cls(schedule.on.astype(float), schedule.output_kw, starts, battery_kw)

    def where(self, chosen: Bools, otherwise: "Operation") -> "Operation":
        """`chosen` is by slot, or by slot and machine: the units, then the batteries."""
        count = self.on_share.shape[1]
        shape = len(chosen), count + self.battery_kw.shape[1]
        units, batteries = np.hsplit(np.broadcast_to(chosen.reshape(shape[0], -1), shape), [count])
        return Operation(
            np.where(units, self.on_share, otherwise.on_share),
            np.where(units, self.output_kw, otherwise.output_kw),
            np.where(units, self.starts, otherwise.starts),
            np.where(batteries, self.battery_kw, otherwise.battery_kw),
        )

    def idle(self) -> "Operation":
        return Operation(*(np.zeros_like(getattr(self, each.name)) for each in fields(self)))

    @property
    def schedule(self) -> Schedule:
        """A unit counts as on in a slot if it was on for most of it."""
        return Schedule(self.on_share >= 0.5, self.output_kw, self.battery_kw)

    @property
    def shares(self) -> Schedule:
        """For what is linear in the time on."""
        return Schedule(self.on_share, self.output_kw, self.battery_kw)  # type: ignore[arg-type]


@dataclass(frozen=True, slots=True, eq=False)
class Priced:
    """An operation's costs by kind and slot, with the flows behind them."""

    by_kind: Mapping[str, Floats]
    flows: Flows
    levels_kwh: Floats
    """By edge of a slot, so with one more row than slots: the heat store, then each battery."""
    peaks_kw: Floats
    """By edge of a slot and demand charge."""

    @property
    def total(self) -> Floats:
        total: Floats = np.sum(list(self.by_kind.values()), axis=0)
        return total


@dataclass(frozen=True, slots=True, eq=False)
class Accrual:
    """How a stretch within one billing period takes its part of the demand charges."""

    share: Floats
    """By edge of a slot and charge, how much of the billing period has passed."""
    paid_kw: Floats
    """By charge, the peak from before the records begin, which no report charges."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The inputs of consecutive slots, the plant's state before them, and what it did."""

    start: datetime
    site: Site
    inputs: Inputs
    load_kw: Floats
    wind_kw: Floats
    before: State
    actual: Operation
    measured_kwh: Floats | None = None
    """The levels that were read, laid out as `Priced.levels_kwh`. NaN is unknown."""
    openings: Mapping[str, State] = field(default_factory=dict)
    """Where `baseline`, `heat_led` and `controller` stand, if not where the plant does."""
    worth_per_kwh: Floats | None = None
    """By edge of a slot and store. None leaves what is in the stores out of the costs."""
    accrual: Accrual | None = None
    """None charges each rise of a peak in full."""
    available_kw: Floats | None = None
    """By slot and unit, what a thermostat would have had."""

    def __len__(self) -> int:
        return len(self.inputs)

    def time_at(self, slots: float) -> datetime:
        return self.start + timedelta(seconds=round(slots * self.site.slot_hours * 3600))

    def opening(self, name: str) -> State:
        return self.openings.get(name, self.before)

    @cached_property
    def billed(self) -> Priced:
        """What the plant did. The heat store is modelled, so that all its heat is paid for."""
        priced = self._priced(self.actual, self.before)
        if self.measured_kwh is not None:
            read_kwh = self.measured_kwh[1:, 1:]
            np.copyto(priced.levels_kwh[1:, 1:], read_kwh, where=~np.isnan(read_kwh))
        return priced

    @cached_property
    def thermostat(self) -> tuple[Schedule, State]:
        return heat_led(self.site, self.inputs, self.opening("heat_led"), self.available_kw)

    @property
    def levels_kwh(self) -> Floats:
        """The plant's levels as they were read, and modelled where they were not."""
        modelled, read = self.billed.levels_kwh, self.measured_kwh
        return modelled if read is None else np.where(np.isnan(read), modelled, read)

    def costs(
        self,
        operation: Operation,
        before: State | None = None,
        least_peaks_kw: Floats | float = 0,
        credited_kwh: Floats | float = np.inf,
    ) -> Priced:
        """What might have been. `stores` charges it for leaving less in them than the plant.

        What it leaves beyond `credited_kwh` earns nothing: that room may be wanted tomorrow.
        """
        priced = self._priced(operation, before or self.before, least_peaks_kw)
        if self.worth_per_kwh is None:
            return priced
        levels_kwh = priced.levels_kwh.copy()
        levels_kwh[-1] = np.minimum(levels_kwh[-1], credited_kwh)
        behind = (self.worth_per_kwh * (self.billed.levels_kwh - levels_kwh)).sum(axis=1)
        return replace(priced, by_kind={**priced.by_kind, "stores": np.diff(behind)})

    def _priced(
        self, operation: Operation, before: State, least_peaks_kw: Floats | float = 0
    ) -> Priced:
        site, inputs = self.site, self.inputs
        on_share, output_kw, battery_kw = (
            operation.on_share,
            operation.output_kw,
            operation.battery_kw,
        )
        moved = measured_flows(site, inputs, on_share, output_kw, battery_kw, before)
        costs = energy_costs(
            site, inputs, on_share, output_kw, operation.starts, battery_kw, before
        )
        by_kind = {kind.name: getattr(costs, kind.name) for kind in fields(Costs)}
        peaks_kw = np.vstack([opening_peaks_kw(site, inputs, before), moved.peak_kw])
        if self.accrual:
            peaks_kw = np.maximum(peaks_kw, least_peaks_kw)
            owed_kw = (peaks_kw - self.accrual.paid_kw) * self.accrual.share
            prices = np.array([charge.price_per_kw for charge in site.demand_charges])
            by_kind["demand"] = np.diff(owed_kw, axis=0) @ prices
        levels_kwh = np.column_stack([moved.store_kwh, moved.battery_kwh])
        return Priced(by_kind, moved, np.vstack([levels_in(before), levels_kwh]), peaks_kw)


def levels_in(state: State) -> list[float]:
    return [state.store_kwh, *(battery.level_kwh for battery in state.batteries)]


def store_worth(site: Site, inputs: Inputs, price_per_kwh: Floats) -> Floats:
    """By slot and store: heat is worth the cheapest boiler's cost, and a charge that price."""
    fired = [index for index, unit in enumerate(site.units) if not unit.power_ratio]
    boilers = np.column_stack([inputs.boiler_costs(site), inputs.unit_costs(site)[:, fired]])
    charges = [
        np.maximum(price_per_kwh - each.wear_per_kwh, 0.0) * each.discharge_efficiency
        for each in site.batteries
    ]
    return np.column_stack([boilers.min(axis=1), *charges])
