"""Keeping samples that are absurd for this site out of its means and its corrections."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Failed, Good, Reading, Snapshot
from config.schema import SiteConfig
from controller.history.records import SlotRecord

# Multiples of the most that the site has shown, or its units can make.
_DOUBTFUL, _ABSURD = 5.0, 30.0
_LEAST_SAMPLES = 3
_PROOF = timedelta(minutes=2)
_LONG_PROOF = timedelta(minutes=10)
_ALARM_LASTS = timedelta(minutes=15)
_GROUPS = dict.fromkeys(("load", "wind", "solar", "battery", "grid"), "power") | {"heat": "heat"}


@dataclass(slots=True)
class _Doubt:
    since: datetime
    samples: int = 0


class Screen:
    """A doubtful value is believed once it has lasted. An absurd one never is, if the signal has
    been sane since the daemon started: only a reload can have changed its scale."""

    def __init__(self, config: SiteConfig) -> None:
        units_kw = sum(unit.capacity_kw for unit in config.units)
        batteries_kw = sum(max(each.charge_kw, each.discharge_kw) for each in config.batteries)
        heat_kw = sum(unit.capacity_kw * unit.heat_ratio for unit in config.units)
        self._rated_kw = {
            "power": max(units_kw + batteries_kw, config.grid.import_limit_kw or 0.0),
            "heat": max(units_kw, heat_kw + (config.heat.boiler_capacity_kw or 0.0)),
        }
        self._greatest_kw: dict[str, float] = {}
        self._last_kw: dict[str, float] = {}
        self._doubts: dict[str, _Doubt] = {}
        self._refused: dict[str, tuple[datetime, str]] = {}

    def remember(self, slots: Iterable[SlotRecord]) -> None:
        for slot in slots:
            for name, group in _GROUPS.items():
                if value_kw := getattr(slot, f"{name}_kw"):
                    self._learn(group, abs(value_kw))

    def screened(self, snapshot: Snapshot, now: datetime) -> Snapshot:
        signals = dict(snapshot.signals)
        # The scale of before this poll, so that one absurd term vouches for no other signal.
        scales_kw = {group: self._scale_kw(group) for group in self._rated_kw}
        for name, reading in signals.items():
            if name in _GROUPS and isinstance(reading, Good):
                signals[name] = self._judged(name, reading, *scales_kw[_GROUPS[name]], now)
        return replace(snapshot, signals=signals)

    def problems(self, now: datetime) -> dict[str, str]:
        """By signal. One refused sample is enough, so each stands for a while."""
        return {
            name: f"signal {name}: {cause}, and was left out"
            for name, (at, cause) in self._refused.items()
            if timedelta() <= now - at < _ALARM_LASTS
        }

    def _scale_kw(self, group: str) -> tuple[float, bool]:
        """And whether anything has been seen of it."""
        seen_kw = [kw for name, kw in self._last_kw.items() if _GROUPS[name] == group]
        seen_kw += [self._greatest_kw[group]] if group in self._greatest_kw else []
        return max([self._rated_kw[group], *seen_kw]), bool(seen_kw)

    def _judged(
        self, name: str, reading: Good, scale_kw: float, known: bool, now: datetime
    ) -> Reading:
        size_kw = abs(reading.value)
        if size_kw > (_DOUBTFUL if known else _ABSURD) * scale_kw:
            doubt = self._doubts.setdefault(name, _Doubt(now))
            doubt.samples += 1
            absurd = known and size_kw > _ABSURD * scale_kw
            lasted = now - doubt.since >= (_LONG_PROOF if absurd else _PROOF)
            if not lasted or doubt.samples < _LEAST_SAMPLES or (absurd and name in self._last_kw):
                cause = f"{reading.value:,.0f} kW is not plausible on a site of {scale_kw:,.0f} kW"
                self._refused[name] = now, cause
                return Failed(cause)
            self._refused.pop(name, None)
        self._doubts.pop(name, None)
        self._learn(_GROUPS[name], min(size_kw, self._last_kw.get(name, 0.0)))
        self._last_kw[name] = size_kw
        return reading

    def _learn(self, group: str, size_kw: float) -> None:
        self._greatest_kw[group] = max(self._greatest_kw.get(group, 0.0), size_kw)
