"""From the history's records to stretches that can be priced and replayed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from config.schema import SiteConfig
from controller.reports.inputs import measured_inputs
from controller.reports.slots import RecordedSlot, machine_names
from controller.reports.stretch import Operation, Priced, Stretch, levels_in
from controller.reports.thermostat import available_kw
from controller.scheduling.model import Floats, Site
from controller.scheduling.policy import BatteryState, State, UnitState


@dataclass(frozen=True, slots=True, eq=False)
class Recorded:
    """A stretch with the records behind it."""

    stretch: Stretch
    slots: Sequence[RecordedSlot]
    commanded: Operation
    """What the daemon wanted. Where it had no say, what the machine did."""

    @property
    def controlled(self) -> Operation:
        """What the controller made of the plant, or in shadow would have."""
        shadow = np.array([slot.record.shadow for slot in self.slots])
        return self.commanded.where(shadow, self.stretch.actual)

    def controller_costs(self) -> Priced:
        return self.stretch.costs(self.controlled, self.stretch.opening("controller"))

    def taken_over(self) -> Priced:
        """Whose stores and peaks PD takes over: the plant's, or in shadow the controller's."""
        in_shadow = "controller" in self.stretch.openings
        return self.controller_costs() if in_shadow else self.stretch.billed

    def accepted_peaks_kw(self) -> Floats:
        """By edge of a slot and charge, the peak as far as it was planned.

        Only the whole billing period shows whether that was wise, so over less PD pays it too.
        """
        ours, stretch = self.taken_over(), self.stretch
        planned_kw = [
            0 if s.held or s.limited or s.stuck else s.decisions[0].decision.peak_kw or 0
            for s in self.slots
        ]
        import_kw = np.minimum(ours.flows.import_kw, planned_kw)
        counted_kw = import_kw[:, None] * stretch.inputs.charged_slots(stretch.site)
        if accrual := stretch.accrual:
            counted_kw[:, accrual.share[-1] - accrual.share[0] == 1] = 0.0
        return np.maximum.accumulate(np.vstack([ours.peaks_kw[0], counted_kw]))


def recorded(config: SiteConfig, slots: Sequence[RecordedSlot]) -> Recorded:
    """`slots` are unbroken."""
    records = [slot.record for slot in slots]
    site = records[0].site

    def table(rows: Iterable[Iterable[Any]]) -> Floats:
        return np.array([list(row) for row in rows], dtype=float)

    def by_unit(field: str) -> Floats:
        return table((getattr(r.units[u.name], field) for u in site.units) for r in records)

    def by_battery(field: str) -> Floats:
        return table((getattr(r.batteries[b.name], field) for b in site.batteries) for r in records)

    load_kw, wind_kw, store_kwh = table((r.load_kw, r.supply_kw, r.store_kwh) for r in records).T
    # A stopped unit's meter may show its own pumps as a small negative output.
    output_kw = np.maximum(by_unit("output_kw"), 0.0)
    actual = Operation(by_unit("on_share"), output_kw, by_unit("starts"), by_battery("power_kw"))
    wanted = Operation(
        by_unit("commanded_share"),
        by_unit("commanded_kw"),
        by_unit("commanded_starts"),
        by_battery("commanded_kw"),
    )
    indices = range(len(machine_names(site)))
    free = np.array([[slot.uncommanded(index) for index in indices] for slot in slots])
    measured_kwh = np.column_stack([store_kwh, by_battery("level_kwh")])
    before = within_limits(site, slots[0].before or _state_seen_in(site, actual, measured_kwh[0]))
    measured_kwh = np.vstack([levels_in(before), measured_kwh])
    inputs = measured_inputs(config, records)
    stretch = Stretch(
        records[0].start, site, inputs, load_kw, wind_kw, before, actual, measured_kwh
    )
    stretch = replace(stretch, available_kw=table(map(available_kw, slots)))
    return Recorded(stretch, slots, actual.where(free, wanted))


def _state_seen_in(site: Site, actual: Operation, levels_kwh: Floats) -> State:
    """The state that the first slot implies. No age is known, so none binds PD."""
    units = []
    for share, output_kw, starts in zip(
        actual.on_share[0], actual.output_kw[0], actual.starts[0], strict=True
    ):
        on = bool(share > 0 and not starts)
        units.append(UnitState(on, float(output_kw / share) if on else 0.0))
    store_kwh, *batteries_kwh = np.nan_to_num(levels_kwh).tolist()
    before_kwh = batteries_kwh + actual.battery_kw[0] * site.slot_hours
    batteries = tuple(map(BatteryState, before_kwh.tolist()))
    return replace(
        State.initial(site), units=tuple(units), store_kwh=store_kwh, batteries=batteries
    )


def within_limits(site: Site, state: State) -> State:
    """Without holds, and without the meters' noise beyond a machine's range."""
    units = (
        replace(
            now,
            output_kw=min(max(now.output_kw, unit.min_kw), unit.capacity_kw) if now.on else 0.0,
            hold=None,
            booked=(),
        )
        for unit, now in zip(site.units, state.units, strict=True)
    )
    batteries = (
        BatteryState(min(max(now.level_kwh, 0.0), battery.capacity_kwh))
        for battery, now in zip(site.batteries, state.batteries_of(site), strict=True)
    )
    return State(
        tuple(units),
        store_kwh=min(max(state.store_kwh, 0.0), site.store.capacity_kwh if site.store else 0.0),
        batteries=tuple(batteries),
        peaks=state.peaks,
        day=state.day,
    )
