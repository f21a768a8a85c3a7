"""Within a slot: hold the accepted peak and the export limit, and keep a full store from dumping.

This does from the slot's measured means what the daemon does from its live readings.
"""

import math
from dataclasses import replace

from controller.scheduling.advance import opened
from controller.scheduling.limits import ROUNDING_KW, Limits
from controller.scheduling.model import Inputs, Site, is_plain
from controller.scheduling.policy import Decision, HoldKind, State

_FOR_HEAT = "since there is no room for the heat"


def corrected(site: Site, state: State, decision: Decision, measured: Inputs) -> Decision:
    """The decision, with other outputs where the first slot of `measured` calls for them.

    `state` is that in which the slot began. No unit is started or stopped, and none leaves its
    ramps. What is held stays as it is, except for a unit that is only told to run.
    """
    if is_plain(site, measured):
        return decision
    slot = _Slot(site, opened(site, state, measured), decision, measured)
    if slot.heat_room_kw < 0:
        slot.lower_heat()
    cap_kw = min(import_cap_kw(site, state, decision, measured), site.import_limit_kw)
    if slot.import_kw > cap_kw:
        slot.lower_import(cap_kw)
    slot.lower_export(-site.export_limit_kw - float(measured.spare()[0]))
    return replace(decision, units=tuple(slot.units), batteries=tuple(slot.batteries))


def import_cap_kw(site: Site, state: State, decision: Decision, inputs: Inputs) -> float:
    """The peak that the plan accepted for this slot, or the billed one if that is higher."""
    peaks = zip(opened(site, state, inputs).peaks, inputs.charged_slots(site)[0], strict=False)
    billed_kw = [peak.kw for peak, counts in peaks if counts]
    if decision.peak_kw is None or not billed_kw:
        return math.inf
    return max(decision.peak_kw, min(billed_kw))


class _Slot:
    def __init__(self, site: Site, state: State, decision: Decision, measured: Inputs) -> None:
        self._site, self._state = site, state
        self.units, self.batteries = list(decision.units), list(decision.batteries)
        self.import_kw = float(measured.net_kw[0] - measured.spare()[0])
        self.import_kw -= sum(battery.power_kw for battery in self.batteries)
        self.heat_room_kw = math.inf if site.heat_dump else float(measured.heat_kw[0])
        if site.store:
            self.heat_room_kw += site.store.reach_kw(state.store_kwh, site.slot_hours)[1]
        self._reach_kw: dict[int, tuple[float, float]] = {}
        for index, (unit, own) in enumerate(zip(site.units, state.units, strict=True)):
            if not (done := self.units[index]).on:
                continue
            self.import_kw -= unit.power_ratio * done.output_kw
            self.heat_room_kw -= unit.heat_kw(done.output_kw)
            if own.hold is None or own.hold.kind == HoldKind.RUN:
                self._reach_kw[index] = Limits.of(site, unit).reach_kw(own)
        self._cost_per_kwh = measured.unit_costs(site)[0].tolist()
        self._price = float(measured.price_per_kwh[0])

    def lower_heat(self) -> None:
        """The dearest heat goes first."""
        units = self._site.units

        def cost_of_heat(index: int) -> tuple[float, int]:
            net_cost = self._cost_per_kwh[index] - self._price * units[index].power_ratio
            return net_cost / units[index].heat_ratio, index

        warm = [index for index in self._reach_kw if units[index].heat_ratio > 0]
        for index in sorted(warm, key=cost_of_heat, reverse=True):
            self._move(index, min(self.heat_room_kw, 0.0) / units[index].heat_ratio, _FOR_HEAT)

    def lower_import(self, cap_kw: float) -> None:
        """Heaters give way, then generators rise, the cheapest first, and then batteries."""
        site, why = self._site, f"to hold the import under {cap_kw:,.0f} kW"
        order = sorted(
            self._reach_kw, key=lambda i: (not site.units[i].is_heater, self._cost_per_kwh[i])
        )
        for index in order:
            unit = site.units[index]
            if unit.power_ratio:
                change_kw = max(self.import_kw - cap_kw, 0.0) / unit.power_ratio
                if unit.heat_ratio > 0:
                    change_kw = min(change_kw, max(self.heat_room_kw, 0.0) / unit.heat_ratio)
                self._move(index, change_kw, why)
        for index, done in enumerate(self.batteries):
            level_kwh = self._state.batteries[index].level_kwh
            most_kw = site.batteries[index].reach_kw(level_kwh, site.slot_hours)[1]
            rise_kw = min(self.import_kw - cap_kw, most_kw - done.power_kw)
            self._move_battery(index, max(rise_kw, 0.0), why)

    def lower_export(self, least_import_kw: float) -> None:
        """Batteries discharge less, and then generators fall, the dearest first."""
        why = "to keep the export limit"
        for index, done in enumerate(self.batteries):
            fall_kw = min(least_import_kw - self.import_kw, done.power_kw)
            self._move_battery(index, -max(fall_kw, 0.0), why)
        for index in sorted(self._reach_kw, key=lambda i: (self._cost_per_kwh[i], i), reverse=True):
            if not self._site.units[index].is_heater:
                self._move(index, min(self.import_kw - least_import_kw, 0.0), why)

    def _move_battery(self, index: int, change_kw: float, why: str) -> None:
        done, hold = self.batteries[index], self._state.batteries[index].hold
        if abs(change_kw) > ROUNDING_KW and (hold is None or hold.kind == HoldKind.RUN):
            self.import_kw -= change_kw
            power_kw = done.power_kw + change_kw
            reason = f"{done.reason} {_moved(change_kw, power_kw, why)}"
            self.batteries[index] = replace(done, power_kw=power_kw, reason=reason)

    def _move(self, index: int, change_kw: float, why: str) -> None:
        unit, done = self._site.units[index], self.units[index]
        least_kw, most_kw = self._reach_kw[index]
        change_kw = min(
            max(change_kw, min(least_kw - done.output_kw, 0.0)), max(most_kw - done.output_kw, 0.0)
        )
        if abs(change_kw) <= ROUNDING_KW:
            return
        self.import_kw -= unit.power_ratio * change_kw
        self.heat_room_kw -= unit.heat_ratio * change_kw
        output_kw = done.output_kw + change_kw
        reason = f"{done.reason} {_moved(change_kw, output_kw, why)}"
        self.units[index] = replace(done, output_kw=output_kw, reason=reason)


def _moved(change_kw: float, to_kw: float, why: str) -> str:
    return f"{'Raised' if change_kw > 0 else 'Lowered'} to {to_kw:,.0f} kW {why}."
