"""The daemon's state as others may see it. Control hands it over, and never waits for a reader."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from adapters.clock import Clock
from adapters.modbus.readings import Good, Reading, Snapshot, Stale
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.schema import SiteConfig
from controller.history.records import DecisionRecord
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.unit import Target
from controller.runtime.planning.outlook import next_switches, outlook_of
from controller.runtime.planning.situation import Situation
from controller.runtime.reading.metering import Meter
from controller.runtime.status import (
    Alarm,
    BatteryStatus,
    DeviceStatus,
    Mode,
    OutlookSlot,
    PeakStatus,
    SignalStatus,
    Status,
    StoreStatus,
    UnitStatus,
)
from controller.scheduling.policy import Hold, HoldKind, UnitDecision
from controller.scheduling.prices_in_words import with_next_switch


class StatusView:
    def __init__(self, config: SiteConfig, clock: Clock, fleet: Fleet, meter: Meter) -> None:
        self._config, self._clock, self._fleet, self._meter = config, clock, fleet, meter
        self._stalled_after_s = max(60.0, 3 * config.control.sample_s)
        self._outlook: tuple[DecisionRecord | None, tuple[OutlookSlot, ...], dict[str, str]]
        self._outlook = None, (), {}
        self.write_delay_s: float | None = None
        self._shown: tuple[Status, DecisionRecord | None, float]
        self.show_waiting(())

    def brief(self) -> Status:
        """From any thread, and at once: it has no outlook."""
        status, _, shown_s = self._shown
        return replace(status, making_progress=time.monotonic() - shown_s < self._stalled_after_s)

    def status(self) -> Status:
        """From any thread. The outlook is worked out here, so that it costs control nothing."""
        decided = self._shown[1]
        planned, outlook, switches = self._outlook
        if decided is not planned:
            outlook = outlook_of(self._config, decided) if decided else ()
            switches = next_switches(self._config, decided, outlook) if decided else {}
            self._outlook = decided, outlook, switches
        status = self.brief()
        units = tuple(
            replace(unit, reason=with_next_switch(unit.reason, switches[unit.name]))
            if unit.name in switches
            else unit
            for unit in status.units
        )
        return replace(status, units=units, outlook=outlook)

    def show_waiting(self, alarms: tuple[Alarm, ...]) -> None:
        status = Status(
            site=self._config.site.name,
            at=self._clock.now(),
            mode="starting",
            policy=self._config.policy.name,
            note="",
            slot_start=None,
            decided_at=None,
            write_delay_s=None,
            price_per_kwh=None,
            signals={},
            units=(),
            devices=(),
            alarms=alarms,
            outlook=(),
        )
        self._shown = status, None, time.monotonic()

    def show(
        self,
        now: datetime,
        mode: Mode,
        snapshot: Snapshot,
        found: Situation,
        decided: DecisionRecord | None,
        wanted: Mapping[str, Target],
        limit_kw: float | None,
        alarms: tuple[Alarm, ...],
    ) -> None:
        """`decided` is None while the slot's decision is being made."""
        before, last, _ = self._shown
        forecast, decisions = decided and decided.forecast, {}
        if shown := decided or last:
            decisions = {
                u.name: d for u, d in zip(shown.site.units, shown.decision.units, strict=True)
            }
        units, batteries = [], []
        for member in self._fleet:
            parts = member, found.holds[member.name], wanted[member.name], self._booked(member, now)
            if isinstance(config := member.config, BatteryConfig):
                batteries.append(_battery(config, *parts))
            else:
                units.append(_unit(config, decisions.get(member.name), *parts))
        signals = {name: _signal(reading) for name, reading in snapshot.signals.items()}
        store, level = self._config.heat.store, signals.get("store")
        sold = forecast.export_price_per_kwh if forecast else None
        status = replace(
            before,
            at=now,
            mode=mode,
            note=decided.decision.note if decided else "",
            slot_start=shown.slot_start if shown else None,
            decided_at=shown.at if shown else None,
            write_delay_s=self.write_delay_s,
            price_per_kwh=forecast.price_per_kwh[0] if forecast else None,
            signals=signals,
            units=tuple(units),
            devices=tuple(
                DeviceStatus(name, health.problem, health.latency_s)
                for name, health in snapshot.devices.items()
            ),
            alarms=alarms,
            batteries=tuple(batteries),
            store=StoreStatus(store.capacity_kwh, level.value if level else None)
            if store
            else None,
            peak=self._peak(found, decided),
            output_limit_kw=limit_kw,
            export_price_per_kwh=sold[0] if sold else None,
        )
        self._shown = status, shown, time.monotonic()

    def _booked(self, member: Member, now: datetime) -> tuple[str, ...]:
        later = (each for each in member.overrides if not each.in_force(now))
        in_order = sorted(later, key=lambda each: each.start or now)
        return tuple(each.describe(self._config.site.timezone) for each in in_order)

    def _peak(self, found: Situation, decided: DecisionRecord | None) -> PeakStatus | None:
        if not found.state.peaks:
            return None
        if (billed_kw := self._meter.billed_kw()) is None:
            return PeakStatus(max(peak.kw for peak in found.state.peaks), None)
        held_kw = self._meter.held_kw(decided.decision.peak_kw if decided else None)
        return PeakStatus(billed_kw, held_kw if math.isfinite(held_kw) else None)


def _signal(reading: Reading) -> SignalStatus:
    if isinstance(reading, Good):
        return SignalStatus(reading.value, "good")
    return SignalStatus(None, "stale" if isinstance(reading, Stale) else "failed", reading.cause)


def _unit(
    config: GeneratorConfig | HeaterConfig,
    done: UnitDecision | None,
    member: Member,
    hold: Hold | None,
    target: Target,
    booked: tuple[str, ...],
) -> UnitStatus:
    ours, output_kw = hold is None or hold.kind != HoldKind.EXTERNAL, member.power_kw
    offset_kw = config.heat_offset_kw if output_kw and member.unit.on else 0.0
    return UnitStatus(
        name=config.name,
        state=member.state.value,
        capacity_kw=config.capacity_kw,
        power_kw=None if output_kw is None else output_kw * config.power_ratio + 0.0,
        heat_kw=None if output_kw is None else output_kw * config.heat_ratio + offset_kw,
        commanded_on=target.on if ours else None,
        setpoint_kw=target.setpoint_kw if ours and target.on else None,
        since=member.unit.since,
        delta=-config.start_cost if done is None or done.delta is None else done.delta,
        start_cost=config.start_cost,
        hold=hold.why if hold else None,
        locked_out=member.unit.lockout is not None,
        reason=target.reason,
        kind="heater" if isinstance(config, HeaterConfig) else "generator",
        booked=booked,
        pays_above_per_kwh=done.pays_above_per_kwh if done else None,
    )


def _battery(
    config: BatteryConfig,
    member: Member,
    hold: Hold | None,
    target: Target,
    booked: tuple[str, ...],
) -> BatteryStatus:
    ours = hold is None or hold.kind != HoldKind.EXTERNAL
    return BatteryStatus(
        name=config.name,
        state=member.state.value,
        capacity_kwh=config.capacity_kwh,
        level_kwh=member.level_kwh if member.level_at == member.unit.shown.at else None,
        power_kw=member.power_kw,
        setpoint_kw=target.setpoint_kw if ours and target.on else None,
        hold=hold.why if hold else None,
        locked_out=member.unit.lockout is not None,
        reason=target.reason,
        booked=booked,
    )
