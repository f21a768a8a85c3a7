"""The plan for a unit's trial, and what its measurements say about the site file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from statistics import fmean

from adapters.modbus.readings import RunState
from config.machines import BatteryConfig, UnitConfig
from config.ratings import Machine, has_fixed_output
from config.schema import SiteConfig

_HOLD_S = 30.0
_STEADY_S = 120.0
# Shares of the setpoint, and of the capacity.
_TOLERANCE = 0.03
_RESOLUTION = 0.005


def highest_kw(config: SiteConfig, unit: Machine) -> float:
    """No higher than the ramps would let the unit start at, and stop from, within one slot."""
    if isinstance(unit, BatteryConfig):
        return max(unit.charge_kw, unit.discharge_kw)
    ramps = (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)
    step_kw = min(ramp or math.inf for ramp in ramps) * config.site.slot_minutes / 60
    return min(unit.capacity_kw, max(unit.least_kw, step_kw))


def levels_kw(unit: UnitConfig, most_kw: float) -> list[float]:
    """Up in two steps, and down in one."""
    low_kw = max(unit.least_kw, most_kw / 4)
    if most_kw - low_kw < 0.05 * unit.capacity_kw:
        return [low_kw]
    return [low_kw, (low_kw + most_kw) / 2, most_kw, low_kw]


@dataclass(frozen=True, slots=True)
class Step:
    setpoint_kw: float
    measured_kw: float
    on_target: bool
    rate_kw_per_minute: float | None
    """Negative for a fall. None if the output moved too little, or too fast, to tell."""


@dataclass(frozen=True, slots=True)
class Hazard:
    """What the controller does in one of the dangerous cases."""

    case: str
    behaviour: str
    unsafe: bool = False
    tried: bool = True


class Trend:
    """A unit's power after a new setpoint."""

    def __init__(self, setpoint_kw: float, capacity_kw: float, step_kw: float = 0.0):
        """`step_kw` is one count of its setpoint register."""
        self._setpoint_kw = setpoint_kw
        self._resolution_kw = max(_RESOLUTION * capacity_kw, step_kw)
        self._samples: list[tuple[float, float]] = []

    def add(self, at_s: float, power_kw: float) -> None:
        self._samples.append((at_s, power_kw))

    @property
    def settled(self) -> bool:
        """At its setpoint, or else no longer on its way there."""
        span_s = self._samples[-1][0] - self._samples[0][0] if self._samples else 0.0
        if span_s >= 2 * _HOLD_S and self._near(self._mean(_HOLD_S, 2 * _HOLD_S)):
            return self._near(self._mean(0, _HOLD_S)) or span_s >= 2 * _STEADY_S
        if span_s < 2 * _STEADY_S:
            return False
        drift_kw = self._mean(0, _STEADY_S) - self._mean(_STEADY_S, 2 * _STEADY_S)
        return abs(drift_kw) <= 0.02 * abs(self._setpoint_kw - self._samples[0][1])

    def step(self) -> Step:
        final_kw = self._mean(0, _HOLD_S)
        return Step(self._setpoint_kw, final_kw, self._near(final_kw), self._rate(final_kw))

    def _near(self, power_kw: float) -> bool:
        tolerance_kw = max(_TOLERANCE * abs(self._setpoint_kw), self._resolution_kw)
        return abs(power_kw - self._setpoint_kw) <= tolerance_kw

    def _mean(self, newest_s: float, oldest_s: float) -> float:
        """Over the samples of those ages. NaN if there are none."""
        last_s = self._samples[-1][0]
        recent = takewhile(lambda sample: last_s - sample[0] < oldest_s, reversed(self._samples))
        powers = [kw for at_s, kw in recent if last_s - at_s >= newest_s]
        return fmean(powers) if powers else math.nan

    def _rate(self, final_kw: float) -> float | None:
        """Between 10% and 90% of the way, which leaves out the delay and the settling."""
        first_kw = self._samples[0][1]
        if abs(final_kw - first_kw) < 4 * self._resolution_kw:
            return None
        (from_s, from_kw), (to_s, to_kw) = (
            next(s for s in self._samples if (s[1] - first_kw) / (final_kw - first_kw) >= share)
            for share in (0.1, 0.9)
        )
        return 60 * (to_kw - from_kw) / (to_s - from_s) if to_s > from_s else None


@dataclass(slots=True)
class Results:
    unit: Machine
    slot_minutes: int
    start_s: float | None = None
    steps: list[Step] = field(default_factory=list)
    stop_s: float | None = None
    """None unless the stop was taken and the unit came to rest."""
    final_state: RunState = RunState.UNKNOWN
    failure: str | None = None
    """Why the trial ended early."""
    hazards: list[Hazard] = field(default_factory=list)

    def ramp_kw_per_hour(self, direction: int) -> float | None:
        """The slowest rise, for 1, or fall, for -1."""
        rates = [direction * 60 * (step.rate_kw_per_minute or 0.0) for step in self.steps]
        return min((rate for rate in rates if rate > 0), default=None)

    @property
    def findings(self) -> list[str]:
        """Where the unit and the site file disagree."""
        found = [f"The trial ended early: {self.failure}"] if self.failure else []
        if self.stop_s is None:
            found.append(f"The unit was not seen to stop: it is {self.final_state}. Check it now")
        if self.start_s is not None and self.start_s > 0.8 * self.unit.start_timeout_s:
            found.append(f"The start took {self.start_s:.0f} s: raise start_timeout_s")
        found += [each.behaviour for each in self.hazards if each.unsafe]
        return [*found, *self._scale_findings(), *self._ramp_findings()]

    def _scale_findings(self) -> Iterator[str]:
        if not (missed := [step for step in self.steps if not step.on_target]):
            return
        ratios = [step.measured_kw / step.setpoint_kw for step in self.steps]
        if has_fixed_output(self.unit):
            yield f"It makes {missed[0].measured_kw:.4g} kW: check capacity_kw and the scale"
        elif max(ratios) - min(ratios) <= 0.1 * abs(ratio := fmean(ratios)):
            yield (
                f"It reads {ratio:.3g} times its setpoint: check the unit and scale of its "
                "setpoint and its power, against the controller's display"
            )
        else:
            yield (
                f"It does not follow its setpoint: {missed[0].measured_kw:.4g} kW for "
                f"{missed[0].setpoint_kw:g} kW. Check the setpoint's address and scale, min_kw, "
                "and that the controller is set to use it"
            )

    def _ramp_findings(self) -> Iterator[str]:
        if isinstance(self.unit, BatteryConfig):
            return
        whole_range = self.unit.capacity_kw * 60 / self.slot_minutes
        for direction, key in ((1, "ramp_up_kw_per_hour"), (-1, "ramp_down_kw_per_hour")):
            planned = min(getattr(self.unit, key) or math.inf, whole_range)
            if (measured := self.ramp_kw_per_hour(direction)) and measured < 0.9 * planned:
                yield f"It is slower than the plans assume: set {key} to {measured:.0f} or less"
