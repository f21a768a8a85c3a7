"""Samples into slots, with none lost or doubled however the time moves."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.local_time import slot_start
from adapters.modbus.readings import RunState
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, SlotRecord
from controller.runtime.commanding.fleet import Fleet
from controller.runtime.commanding.interlock import Target
from controller.runtime.planning.predictor import Predictor
from controller.runtime.reading.averages import OpenSlot, UnitSpan
from controller.runtime.state.memory import SavedState
from controller.site import scheduling_site

LONGEST_OUTAGE_FILLED = timedelta(days=400)


class Sampler:
    """A signal holds its value until the next sample. A unit's power moves straight to the next."""

    def __init__(
        self,
        config: SiteConfig,
        saved: SavedState,
        fleet: Fleet,
        predictor: Predictor,
        *,
        shadow: bool,
    ) -> None:
        self._config = config
        self._saved = saved
        self._fleet = fleet
        self._predictor = predictor
        self._shadow = shadow
        self._longest_hold = timedelta(seconds=max(3 * config.control.sample_s, 60))
        self._signals: Mapping[str, float] | None = None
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
        spans = dict(self._spans(awake=held is not None))
        while now >= slot.end:
            slot.add(slot.end, held, spans)
            yield self._closed(slot, decided)
            start = slot.end if now - slot.end < LONGEST_OUTAGE_FILLED else slot_start(now, minutes)
            slot = self._saved.slot = OpenSlot.starting(start, minutes)
        slot.add(max(now, slot.until), held, spans)
        self._signals = signals
        self._powers_kw = {name: unit.power_kw for name, unit in self._fleet.units.items()}

    def follow(self, decided: DecisionRecord, targets: Mapping[str, Target]) -> None:
        """Note what the daemon wants of each unit from now on: its target, or else the decision."""
        slot = self.open_slot(decided.at)
        for name, state, done in zip(
            self._fleet.units, decided.state.units, decided.decision.units, strict=True
        ):
            target = targets.get(name)
            on, output_kw = (target.on, target.setpoint_kw) if target else (done.on, done.output_kw)
            was_on = self._commanded[name][0] if name in self._commanded else state.on
            sums = slot.unit(name)
            # After a restart, the slot's start has been counted already.
            if on and not was_on and (name in self._commanded or not sums.commanded_starts):
                sums.commanded_starts += 1
            sums.hold = state.hold or sums.hold
            self._commanded[name] = on, output_kw * on

    def _spans(self, *, awake: bool) -> Iterator[tuple[str, UnitSpan]]:
        for name, unit in self._fleet.units.items():
            track = unit.track
            if track.since is None:
                continue
            seen = unit.state is not RunState.UNKNOWN
            on = unit.state in (RunState.STARTING, RunState.RUNNING) if seen else track.on
            power_kw = track.setpoint_kw * on if unit.power_kw is None else unit.power_kw
            if awake and (before_kw := self._powers_kw.get(name)) is not None:
                power_kw = (power_kw + before_kw) / 2
            measured = awake and seen and unit.power_kw is not None
            commanded = self._commanded.get(name, (on, track.setpoint_kw * on))
            yield name, UnitSpan(on, max(power_kw, 0.0), measured, *commanded)

    def _closed(self, slot: OpenSlot, decided: DecisionRecord | None) -> SlotRecord:
        forecast, index = None, 0
        if decided is not None:
            forecast = decided.forecast
            index = (slot.start - decided.slot_start) // timedelta(hours=decided.site.slot_hours)
        site = scheduling_site(self._config, slot.start)
        record = slot.close(site, self._predictor.bridges_kw(forecast, index))
        return replace(self._predictor.completed(record, forecast, index), shadow=self._shadow)
