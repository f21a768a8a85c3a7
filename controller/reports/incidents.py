"""What happened besides the schedule: gaps in the data, alarms, holds, trims, forecast errors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from controller.history.records import CommandRecord, Event, SlotRecord
from controller.reports.period import Period
from controller.reports.slots import RecordedSlot, machine_names, machines, slot_end, unknown_values
from controller.reports.wording import listed

_SHORTEST_SLOT = timedelta(minutes=15)


@dataclass(frozen=True, slots=True)
class DataGap:
    start: datetime
    end: datetime
    priced: bool
    """Whether these slots are in the costs, as estimates."""
    text: str


@dataclass(frozen=True, slots=True)
class Alarm:
    """`start` is None if it was raised before the period, and `end` if it outlasted it."""

    start: datetime | None
    end: datetime | None
    key: str
    text: str
    severity: str | None = None
    cause: str | None = None
    """The key of the alarm of which it is a consequence."""


@dataclass(frozen=True, slots=True)
class Held:
    """A time in which a unit or battery was out of the policy's hands."""

    start: datetime
    end: datetime
    unit: str
    text: str


@dataclass(frozen=True, slots=True)
class Override:
    at: datetime
    text: str


@dataclass(frozen=True, slots=True)
class Trims:
    """A unit's trims to the export limit, from the first to the last."""

    start: datetime
    end: datetime
    unit: str
    count: int


@dataclass(frozen=True, slots=True)
class ForecastError:
    """Forecast less measurement, for the slot being decided and over the look-ahead."""

    slots: int
    mean_measured: float
    bias: float | None
    mean_absolute: float | None
    mean_absolute_ahead: float | None


def is_estimated(slot: SlotRecord) -> bool:
    return _estimate(slot) is not None


def data_gaps(slots: Sequence[SlotRecord], period: Period) -> list[DataGap]:
    gaps: list[DataGap] = []
    for gap in _slot_gaps(slots, period):
        if gaps and (gaps[-1].end, gaps[-1].text) == (gap.start, gap.text):
            gaps[-1] = replace(gaps[-1], end=gap.end)
        else:
            gaps.append(gap)
    return gaps


def _slot_gaps(slots: Sequence[SlotRecord], period: Period) -> Iterator[DataGap]:
    reached = period.start
    for slot in slots:
        # Where midnight falls inside a slot, that slot belongs to the day before.
        least = slot_end(slot) - slot.start if reached == period.start else _SHORTEST_SLOT
        if slot.start - reached >= least:
            yield DataGap(reached, slot.start, False, "nothing recorded")
        reached = slot_end(slot)
        if unknown := unknown_values(slot):
            yield DataGap(slot.start, reached, False, f"no value for {listed(unknown)}")
        elif estimate := _estimate(slot):
            yield DataGap(slot.start, reached, True, estimate)
    if reached < period.end:
        yield DataGap(reached, period.end, False, "nothing recorded")


def _estimate(slot: SlotRecord) -> str | None:
    if slot.origin == "outage":
        return "the daemon was down; all values are estimates"
    names = [name for name, share in slot.estimated.items() if share]
    names += [name for name, unit in slot.units.items() if unit.estimated_share]
    names += [name for name, battery in slot.batteries.items() if battery.estimated_share]
    return f"readings of {listed(names)} bridged by estimates" if names else None


def alarms(events: Iterable[Event]) -> list[Alarm]:
    found: list[Alarm] = []
    standing: dict[str, int] = {}
    for event in events:
        if event.kind == "alarm":
            # A restarted daemon raises again what still stands.
            if event.key not in standing or found[standing[event.key]].text != event.message:
                if event.key in standing:
                    found[standing[event.key]] = replace(found[standing[event.key]], end=event.at)
                standing[event.key] = len(found)
                found.append(
                    Alarm(event.at, None, event.key, event.message, event.severity, event.cause)
                )
        elif event.kind == "cleared" and event.key in standing:
            index = standing.pop(event.key)
            found[index] = replace(found[index], end=event.at)
        elif event.kind == "cleared":
            found.append(
                Alarm(None, event.at, event.key, event.message, event.severity, event.cause)
            )
    return found


def overrides(events: Iterable[Event]) -> list[Override]:
    done = (event for event in events if event.kind in ("override", "service"))
    return [Override(event.at, event.message) for event in done]


def holds(slots: Iterable[RecordedSlot]) -> list[Held]:
    found: list[Held] = []
    ending: dict[tuple[str, str, datetime], int] = {}
    for held in (held for slot in slots for held in _slot_holds(slot)):
        index = ending.pop((held.unit, held.text, held.start), len(found))
        if index == len(found):
            found.append(held)
        found[index] = replace(found[index], end=held.end)
        ending[held.unit, held.text, held.end] = index
    return found


def _slot_holds(slot: RecordedSlot) -> Iterator[Held]:
    """A hold that comes or goes makes the daemon plan again, so its decisions give the times."""
    record = slot.record
    edges = [record.start, *(made.at for made in slot.decisions[1:]), slot_end(record)]
    for index, name in enumerate(machine_names(record.site)):
        known = [machines(made.state)[index].hold for made in slot.decisions]
        for hold, (start, end) in zip(
            known or [slot.last_hold(name)], pairwise(edges), strict=True
        ):
            if hold:
                yield Held(start, end, name, hold.why)


def trims(commands: Iterable[CommandRecord]) -> list[Trims]:
    times = defaultdict(list)
    for command in commands:
        times[command.unit].append(command.at)
    return [Trims(at[0], at[-1], unit, len(at)) for unit, at in times.items()]


def forecast_errors(slots: Sequence[RecordedSlot]) -> dict[str, ForecastError]:
    """By signal, against real readings only. A published price is no forecast."""
    signals = {
        "load_kw": ("load_kw", {"load"}),
        "wind_kw": ("supply_kw", {"wind", "solar", "battery"}),
        "heat_kw": ("heat_kw", {"heat"}),
        "price_per_kwh": ("price_per_kwh", {"price"}),
    }
    errors = {}
    for signal, (field, sources) in signals.items():
        measured = {
            (slot.record.start, slot.record.site.slot_hours): getattr(slot.record, field)
            for slot in slots
            if slot.record.origin == "measured" and not sources & slot.record.estimated.keys()
        }
        now, ahead = _errors(slots, signal, measured)
        if (now or ahead) and (any(measured.values()) or any(now)):
            errors[signal] = ForecastError(
                len(now),
                float(np.mean(list(measured.values()))),
                _mean(now),
                _mean([abs(error) for error in now]),
                _mean([abs(error) for error in ahead]),
            )
    return errors


def _errors(
    slots: Sequence[RecordedSlot], signal: str, measured: dict[tuple[datetime, float], float]
) -> tuple[list[float], list[float]]:
    now: list[float] = []
    ahead: list[float] = []
    for slot in slots:
        if not slot.decisions or not (forecast := slot.decisions[0].forecast):
            continue
        hours, values = slot.record.site.slot_hours, getattr(forecast, signal)
        step = timedelta(hours=hours)
        first = forecast.published_prices if signal == "price_per_kwh" else 0
        for lead in range(first, len(values)):
            if (value := measured.get((slot.record.start + lead * step, hours))) is not None:
                (ahead if lead else now).append(values[lead] - value)
    return now, ahead


def _mean(values: Sequence[float]) -> float | None:
    return sum(values) / len(values) if values else None
