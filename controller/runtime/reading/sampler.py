"""Samples into slots, with none lost or doubled however the time moves."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.local_time import slot_start
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, SlotRecord
from controller.runtime.commanding.fleet import Fleet, Member
from controller.runtime.commanding.unit import ACTIVE, Target
from controller.runtime.planning.predictor import SUPPLY_SIGNALS, Predictor
from controller.runtime.reading.averages import POWER_SIGNALS, OpenSlot, UnitSpan
from controller.runtime.reading.metering import Meter
from controller.runtime.state.memory import SavedState
from controller.scheduling.policy import Hold

LONGEST_OUTAGE_FILLED = timedelta(days=400)


class Sampler:
    """A signal holds its value until the next sample. A unit's power moves straight to the next,
    and a battery's is there at once."""

    def __init__(
        self,
        config: SiteConfig,
        saved: SavedState,
        fleet: Fleet,
        predictor: Predictor,
        meter: Meter,
        *,
        shadow: bool,
    ) -> None:
        self._config, self._saved, self._fleet = config, saved, fleet
        self._predictor, self._meter, self._shadow = predictor, meter, shadow
        self._longest_hold = timedelta(seconds=max(3 * config.control.sample_s, 60))
        self._signals: Mapping[str, float] | None = None
        self._net_kw: float | None = None
        self._powers_kw: dict[str, float | None] = {}
        self._commanded: dict[str, tuple[bool, float]] = {}

    def open_slot(self, now: datetime) -> OpenSlot:
        saved, minutes = self._saved, self._config.site.slot_minutes
        if saved.slot is None:
            saved.slot = OpenSlot.starting(slot_start(now, minutes), minutes)
        return saved.slot

    def advance(
        self, now: datetime, signals: Mapping[str, float], decided: DecisionRecord | None
    ) -> Iterator[SlotRecord]:
        """Account for the time up to `now`, and yield each slot that has ended."""
        slot, minutes = self.open_slot(now), self._config.site.slot_minutes
        held = self._signals if now - slot.until <= self._longest_hold else None
        spans, net_kw = dict(self._spans(awake=held is not None)), self._net_load_kw(signals)
        if held is not None and net_kw is not None and self._net_kw is not None:
            self._meter.note_rise(slot.until, now, net_kw - self._net_kw)
        while now >= slot.end:
            self._add(slot, slot.end, held, spans)
            yield self._closed(
                slot, decided, signals if now - slot.end <= self._longest_hold else {}
            )
            start = slot.end if now - slot.end < LONGEST_OUTAGE_FILLED else slot_start(now, minutes)
            slot = self._saved.slot = OpenSlot.starting(start, minutes)
        self._add(slot, max(now, slot.until), held, spans)
        self._signals = {n: signals[n] for n in (*POWER_SIGNALS, "grid") if n in signals}
        self._powers_kw = {member.name: member.power_kw for member in self._fleet}
        self._net_kw = net_kw

    def note(self, now: datetime, limit_kw: float | None, degraded: Collection[str]) -> None:
        slot = self.open_slot(now)
        if limit_kw is not None:
            before_kw = slot.output_limit_kw
            slot.output_limit_kw = limit_kw if before_kw is None else min(limit_kw, before_kw)
        slot.degraded += [name for name in degraded if name not in slot.degraded]

    def follow(
        self,
        now: datetime,
        wanted: Mapping[str, Target],
        holds: Mapping[str, Hold | None],
        were_on: Mapping[str, bool],
    ) -> None:
        """Note what the daemon wants of each unit from now on."""
        slot = self.open_slot(now)
        for name, target in wanted.items():
            was_on = self._commanded[name][0] if name in self._commanded else were_on[name]
            sums = slot.unit(name)
            # After a restart, the slot's start has been counted already.
            if target.on and not was_on and (name in self._commanded or not sums.commanded_starts):
                sums.commanded_starts += 1
            sums.hold = holds[name] or sums.hold
            self._commanded[name] = target.on, target.setpoint_kw * target.on

    def _add(
        self,
        slot: OpenSlot,
        until: datetime,
        held: Mapping[str, float] | None,
        spans: Mapping[str, UnitSpan],
    ) -> None:
        grid_kw = None
        if held is not None and self._net_kw is not None:
            members = self._fleet.members
            made_kw = sum(members[name].power_ratio * s.power_kw for name, s in spans.items())
            grid_kw = self._net_kw - made_kw
        for mean_kw in self._meter.add(slot.until, until, grid_kw):
            slot.peak_kw = max(slot.peak_kw or 0.0, mean_kw)
        slot.add(until, held, spans)

    def _net_load_kw(self, signals: Mapping[str, float]) -> float | None:
        """What the grid would carry without the units, which no write of ours changes."""
        if "grid" in signals:
            return signals["grid"] + sum(m.power_ratio * m.output_kw for m in self._fleet)
        supplies = [name for name in SUPPLY_SIGNALS if name in self._config.signals.names]
        if not {"load", *supplies} <= signals.keys():
            return None
        return signals["load"] - sum(signals[name] for name in supplies)

    def _spans(self, *, awake: bool) -> Iterator[tuple[str, UnitSpan]]:
        for member in self._fleet:
            if member.unit.since is not None:
                yield member.name, self._span(member, awake=awake)

    def _span(self, member: Member, *, awake: bool) -> UnitSpan:
        unit, power_kw = member.unit, member.power_kw
        on = unit.shown.state in ACTIVE if unit.shown.fresh else unit.on
        measured = awake and unit.shown.fresh and power_kw is not None
        if power_kw is None:
            power_kw = unit.written.setpoint_kw * on
        if member.rules.kind != "battery":
            if awake and (before_kw := self._powers_kw.get(member.name)) is not None:
                power_kw = (power_kw + before_kw) / 2
            power_kw = max(power_kw, 0.0)
        commanded = self._commanded.get(member.name, (on, unit.written.setpoint_kw * on))
        return UnitSpan(on, power_kw, measured, *commanded)

    def _closed(
        self, slot: OpenSlot, decided: DecisionRecord | None, levels_kwh: Mapping[str, float]
    ) -> SlotRecord:
        forecast, index = None, 0
        if decided is not None:
            forecast = decided.forecast
            index = (slot.start - decided.slot_start) // timedelta(hours=decided.site.slot_hours)
        bridges_kw = self._predictor.bridges_kw(forecast, index)
        record = slot.close(self._predictor.site_at(slot.start), bridges_kw, levels_kwh)
        return replace(self._predictor.completed(record, forecast, index), shadow=self._shadow)
