"""Time-weighted averages over the open slot."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from controller.history.records import BatterySlot, SlotRecord, UnitSlot
from controller.scheduling.model import Site
from controller.scheduling.policy import Hold

POWER_SIGNALS = ("load", "wind", "solar", "battery", "heat")
# Less than this share of a slot without readings is a poll's jitter, and no gap.
_NEGLIGIBLE = 1e-3


@dataclass(slots=True)
class SignalSum:
    good_s: float = 0.0
    kw_s: float = 0.0


@dataclass(slots=True)
class UnitSum:
    seconds: float = 0.0
    good_s: float = 0.0
    on_s: float = 0.0
    kw_s: float = 0.0
    commanded_s: float = 0.0
    commanded_kw_s: float = 0.0
    starts: int = 0
    commanded_starts: int = 0
    hold: Hold | None = None


@dataclass(frozen=True, slots=True)
class UnitSpan:
    """A unit between two samples."""

    on: bool
    power_kw: float
    measured: bool
    commanded_on: bool
    commanded_kw: float


@dataclass(slots=True)
class OpenSlot:
    """Stored across restarts."""

    start: datetime
    end: datetime
    until: datetime
    """How far the sums reach."""
    awake_s: float = 0.0
    signals: dict[str, SignalSum] = field(default_factory=dict)
    units: dict[str, UnitSum] = field(default_factory=dict)
    """Batteries among them."""
    peak_kw: float | None = None
    output_limit_kw: float | None = None
    degraded: list[str] = field(default_factory=list)

    @classmethod
    def starting(cls, start: datetime, slot_minutes: int) -> "OpenSlot":
        """After a change to longer slots, short ones lead up to the next boundary."""
        minutes = next(m for m in (slot_minutes, 30, 15) if start.minute % m == 0)
        return cls(start, start + timedelta(minutes=minutes), start)

    def unit(self, name: str) -> UnitSum:
        return self.units.setdefault(name, UnitSum())

    def add(
        self, until: datetime, signals: Mapping[str, float] | None, units: Mapping[str, UnitSpan]
    ) -> None:
        """Extend the sums. `signals` holds the good readings, or is None if the daemon was down."""
        seconds = (until - self.until).total_seconds()
        self.until = until
        if signals is not None:
            self.awake_s += seconds
            for name, value in signals.items():
                total = self.signals.setdefault(name, SignalSum())
                total.good_s += seconds
                total.kw_s += value * seconds
        for name, span in units.items():
            sums = self.unit(name)
            sums.seconds += seconds
            sums.good_s += span.measured * seconds
            sums.on_s += span.on * seconds
            sums.kw_s += span.power_kw * seconds
            sums.commanded_s += span.commanded_on * seconds
            sums.commanded_kw_s += span.commanded_kw * seconds

    def close(
        self, site: Site, forecast_kw: Mapping[str, float | None], levels_kwh: Mapping[str, float]
    ) -> SlotRecord:
        """The averages, without prices or weather. `forecast_kw` has every configured signal, and
        `levels_kwh` those that are known at the slot's end, named as in a sample.

        The forecast bridges a signal's gaps. Time in which the daemon was down takes the mean of
        the rest, so that a quick restart changes nothing.
        """
        length_s = (self.end - self.start).total_seconds()
        values: dict[str, float | None] = dict.fromkeys(POWER_SIGNALS, 0.0)
        estimated = {}
        for name, bridge_kw in forecast_kw.items():
            total = self.signals.get(name, SignalSum())
            values[name] = self._mean(total, bridge_kw)
            if (share := 1 - total.good_s / length_s) > _NEGLIGIBLE:
                estimated[name] = share
        if "store" in self.degraded:
            estimated["store"] = 1.0
        units = {unit.name: _unit_slot(self.unit(unit.name), length_s) for unit in site.units}
        batteries = {}
        for name in (battery.name for battery in site.batteries):
            like = _unit_slot(self.unit(name), length_s)
            level_kwh = levels_kwh.get(f"{name}_kwh")
            batteries[name] = BatterySlot(
                like.output_kw, level_kwh, like.commanded_kw, like.hold, like.estimated_share
            )
        return SlotRecord(
            start=self.start,
            site=replace(site, slot_hours=length_s / 3600),
            origin="measured" if self.awake_s else "outage",
            load_kw=values["load"],
            wind_kw=values["wind"],
            heat_kw=values["heat"],
            solar_kw=values["solar"],
            battery_kw=values["battery"],
            grid_kw=self._mean(self.signals.get("grid", SignalSum()), None),
            price_per_kwh=None,
            estimated=estimated,
            units=units,
            store_kwh=levels_kwh.get("store"),
            batteries=batteries,
            peak_kw=self.peak_kw,
            output_limit_kw=self.output_limit_kw,
        )

    def _mean(self, total: SignalSum, bridge_kw: float | None) -> float | None:
        if not total.good_s:
            return bridge_kw
        if bridge_kw is None:
            return total.kw_s / total.good_s
        return (total.kw_s + bridge_kw * (self.awake_s - total.good_s)) / self.awake_s


def _unit_slot(sums: UnitSum, length_s: float) -> UnitSlot:
    seconds = sums.seconds or length_s
    unread = 1 - sums.good_s / length_s
    return UnitSlot(
        on_share=sums.on_s / seconds,
        output_kw=sums.kw_s / seconds,
        starts=sums.starts,
        commanded_share=sums.commanded_s / seconds,
        commanded_kw=sums.commanded_kw_s / seconds,
        commanded_starts=sums.commanded_starts,
        hold=sums.hold,
        estimated_share=unread if unread > _NEGLIGIBLE else 0.0,
    )
