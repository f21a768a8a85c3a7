"""What the site file says of one unit, in the terms of its state machine."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

from config.devices import DeviceConfig
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.schema import SiteConfig

# Decisions are a slot apart only to within a poll's jitter.
JITTER = timedelta(seconds=5)
# An engine unloads and cools before it shows that it has stopped.
_LEAST_STOP_TIMEOUT_S = 900.0

MachineConfig = GeneratorConfig | HeaterConfig | BatteryConfig
Kind = Literal["generator", "heater", "battery"]


@dataclass(frozen=True, slots=True)
class Rules:
    name: str
    kind: Kind
    least_kw: float
    most_kw: float
    """Its range while it is on. A heater's is heat, and a battery's reaches below zero."""
    start_timeout: timedelta
    stop_timeout: timedelta
    start_attempts: int
    sample: timedelta = timedelta(seconds=10)
    slot: timedelta = timedelta(hours=1)
    patience: timedelta = timedelta(minutes=1)
    grip: timedelta = timedelta(hours=1)
    """For how long after our last word its controller is sure not to take over."""
    answer_lag: timedelta = timedelta(seconds=26)
    """For how long after a write an answer may still be from before it."""
    rise_kw: float = math.inf
    fall_kw: float = math.inf
    """From one slot to the next."""
    slew_kw_per_s: float | None = None
    min_on: timedelta = timedelta()
    min_off: timedelta = timedelta()
    max_starts: int | None = None
    zone: tzinfo = UTC
    fixed_output: bool = False
    stored_setpoint: bool = False
    resolution_kw: float = 0.0
    can_withdraw: bool = True
    """It has a write that takes back our start, and cannot stop a run that is another's."""
    repeat_every: timedelta | None = None

    @property
    def size_kw(self) -> float:
        return max(self.most_kw, -self.least_kw)

    def clamped_kw(self, power_kw: float) -> float:
        return min(max(power_kw, self.least_kw), self.most_kw)

    def day(self, now: datetime) -> int:
        return now.astimezone(self.zone).toordinal()


def patience_s(config: SiteConfig) -> float:
    """How long a device may fail before it counts: one lost poll is no fault."""
    return max(60.0, 1.5 * config.control.sample_s)


def rules_for(machine: MachineConfig, device: DeviceConfig, config: SiteConfig) -> Rules:
    sample_s, slot_hours = config.control.sample_s, config.site.slot_minutes / 60
    beat, register, slew = device.heartbeat, device.setpoint, machine.slew_kw_per_minute
    beat_s = beat.timeout_s - beat.every_s if beat else None
    lapses_s = (slot_hours * 3600, device.keep_alive_s, beat_s)
    if isinstance(machine, BatteryConfig):
        rules = _basic("battery", machine, -machine.charge_kw, machine.discharge_kw)
    else:
        rules = _limited(machine, slot_hours)
    resolution_kw = 1e-5 * rules.size_kw
    if register is not None and not register.type.startswith("f"):
        cop = machine.cop if isinstance(machine, HeaterConfig) else None
        resolution_kw += abs(register.kw_per_count(rules.size_kw)) * max(cop or 1.0, 1.0)
    return replace(
        rules,
        sample=timedelta(seconds=sample_s),
        slot=timedelta(hours=slot_hours),
        patience=timedelta(seconds=patience_s(config)),
        grip=timedelta(seconds=max(min(filter(None, lapses_s)), 1.5 * sample_s)),
        answer_lag=timedelta(seconds=2.5 * sample_s + device.timeout_s),
        slew_kw_per_s=slew and slew / 60,
        zone=config.site.timezone,
        stored_setpoint=register is not None and register.stored,
        resolution_kw=resolution_kw,
        can_withdraw=device.can_withdraw,
        repeat_every=timedelta(seconds=device.keep_alive_s) if device.keep_alive_s else None,
    )


def _limited(unit: GeneratorConfig | HeaterConfig, slot_hours: float) -> Rules:
    kind: Kind = "heater" if isinstance(unit, HeaterConfig) else "generator"
    return replace(
        _basic(kind, unit, unit.least_kw, unit.capacity_kw),
        rise_kw=(unit.ramp_up_kw_per_hour or math.inf) * slot_hours,
        fall_kw=(unit.ramp_down_kw_per_hour or math.inf) * slot_hours,
        min_on=timedelta(hours=unit.min_on_hours),
        min_off=timedelta(hours=unit.min_off_hours),
        max_starts=unit.max_starts_per_day,
        fixed_output=unit.fixed_output,
    )


def _basic(kind: Kind, machine: MachineConfig, least_kw: float, most_kw: float) -> Rules:
    return Rules(
        machine.name,
        kind,
        least_kw,
        most_kw,
        start_timeout=timedelta(seconds=machine.start_timeout_s),
        stop_timeout=timedelta(seconds=max(machine.start_timeout_s, _LEAST_STOP_TIMEOUT_S)),
        start_attempts=machine.start_attempts,
    )
