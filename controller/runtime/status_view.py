"""The daemon's state as others may see it. Control hands it over, and never waits for a reader."""

import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.clock import Clock
from adapters.modbus.readings import Good, Reading, Snapshot, Stale
from config.schema import SiteConfig
from controller.history.records import DecisionRecord
from controller.runtime.commanding.executor import Executor
from controller.runtime.commanding.fleet import Fleet
from controller.runtime.commanding.tracking import Tracker
from controller.runtime.planning.planner import forecast_inputs, policy_for
from controller.runtime.status import (
    Alarm,
    DeviceStatus,
    Mode,
    OutlookSlot,
    SignalStatus,
    Status,
    UnitStatus,
)
from controller.scheduling.policy import HoldKind, UnitDecision, UnitState


class StatusView:
    def __init__(self, config: SiteConfig, clock: Clock) -> None:
        self._config, self._clock = config, clock
        self._stalled_after_s = max(60.0, 3 * config.control.sample_s)
        self._outlook: tuple[DecisionRecord | None, tuple[OutlookSlot, ...]] = None, ()
        self.write_delay_s: float | None = None
        self._shown: tuple[Status, DecisionRecord | None, float]
        self.show_waiting({})

    def status(self) -> Status:
        """From any thread. The outlook is worked out here, so that it costs control nothing."""
        status, decided, shown_s = self._shown
        planned, outlook = self._outlook
        if decided is not planned:
            outlook = self._outlook_of(decided) if decided else ()
            self._outlook = decided, outlook
        progressing = time.monotonic() - shown_s < self._stalled_after_s
        return replace(status, outlook=outlook, making_progress=progressing)

    def show_waiting(self, alarms: Mapping[str, Alarm]) -> None:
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
            alarms=tuple(alarms.values()),
            outlook=(),
        )
        self._shown = status, None, time.monotonic()

    def show(
        self,
        now: datetime,
        mode: Mode,
        snapshot: Snapshot,
        fleet: Fleet,
        decided: DecisionRecord,
        executor: Executor,
        alarms: Mapping[str, Alarm],
    ) -> None:
        units = zip(fleet, decided.state.units, decided.decision.units, strict=True)
        status = replace(
            self._shown[0],
            at=now,
            mode=mode,
            note=decided.decision.note,
            slot_start=decided.slot_start,
            decided_at=decided.at,
            write_delay_s=self.write_delay_s,
            price_per_kwh=decided.forecast.price_per_kwh[0] if decided.forecast else None,
            signals={name: _signal(reading) for name, reading in snapshot.signals.items()},
            units=tuple(_unit(*parts, executor) for parts in units),
            devices=tuple(
                DeviceStatus(name, health.problem, health.latency_s)
                for name, health in snapshot.devices.items()
            ),
            alarms=tuple(alarms.values()),
        )
        self._shown = status, decided, time.monotonic()

    def _outlook_of(self, decided: DecisionRecord) -> tuple[OutlookSlot, ...]:
        if (forecast := decided.forecast) is None:
            return ()
        inputs = forecast_inputs(self._config, decided.slot_start, forecast)
        plan = policy_for(decided.site, decided.settings).plan(decided.state, inputs)
        return tuple(
            OutlookSlot(
                start=decided.slot_start + slot * timedelta(hours=decided.site.slot_hours),
                load_kw=forecast.load_kw[slot],
                wind_kw=forecast.wind_kw[slot],
                heat_kw=forecast.heat_kw[slot],
                price_per_kwh=forecast.price_per_kwh[slot],
                price_published=slot < forecast.published_prices,
                units_kw={
                    unit.name: float(plan.output_kw[slot, index])
                    for index, unit in enumerate(decided.site.units)
                    if plan.on[slot, index]
                },
            )
            for slot in range(len(plan.on))
        )


def _signal(reading: Reading) -> SignalStatus:
    if isinstance(reading, Good):
        return SignalStatus(reading.value, "good")
    return SignalStatus(None, "stale" if isinstance(reading, Stale) else "failed", reading.cause)


def _unit(unit: Tracker, state: UnitState, done: UnitDecision, executor: Executor) -> UnitStatus:
    config, power_kw = unit.config, unit.power_kw
    target = executor.targets.get(config.name)
    on, setpoint_kw = (target.on, target.setpoint_kw) if target else (done.on, done.output_kw)
    ours = state.hold is None or state.hold.kind != HoldKind.EXTERNAL
    return UnitStatus(
        name=config.name,
        state=unit.state.value,
        capacity_kw=config.capacity_kw,
        power_kw=power_kw,
        heat_kw=None if power_kw is None else power_kw * config.heat_ratio,
        commanded_on=on if ours else None,
        setpoint_kw=setpoint_kw if ours and on else None,
        since=unit.track.since,
        delta=-config.start_cost if done.delta is None else done.delta,
        start_cost=config.start_cost,
        hold=state.hold.why if state.hold else None,
        locked_out=unit.track.lockout is not None,
        reason=target.reason if target else done.reason,
    )
