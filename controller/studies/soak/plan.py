"""The soak test's seeded plan of disturbances."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from config.plant import BatteryConfig
from config.schema import SiteConfig
from controller.runtime.state.overrides import Override, OverrideKind
from simulators.faults import Fault, FaultKind

# The last third has no kills, so that one process lives long enough to show a leak.
_SHARE_WITH_KILLS = 2 / 3
_HOUR = timedelta(hours=1)
_OVERRIDES: tuple[OverrideKind, ...] = ("on", "off", "setpoint", "maintenance")


@dataclass(frozen=True, slots=True)
class Step:
    at: datetime
    kind: Literal["kill", "reload", "override", "visit", "round"]
    """A `visit` is to a unit that runs, if any does, and else to `unit`. On the daily `round`, the
    operator clears every machine, and the daemon's memory is noted."""
    down: timedelta = timedelta()
    delay_s: float = 0.0
    """Real time between `at` and the kill, so that kills land in every part of a cycle."""
    unit: str = ""
    override: Override | None = None
    faults: tuple[Fault, ...] = ()
    """What happens to the unit on a visit, counted from its beginning."""


def plan(config: SiteConfig, start: datetime, end: datetime, kills: int, seed: int) -> list[Step]:
    chance, days = random.Random(seed), round((end - start) / timedelta(days=1))
    steps = [Step(start + timedelta(days=day, hours=8.3), "round") for day in range(days)]
    for _ in range(kills):
        at = start + (end - start) * _SHARE_WITH_KILLS * chance.uniform(0.01, 1)
        if chance.random() < 0.5:
            at = at.replace(minute=0, second=0, microsecond=0)
        down_s = chance.choice((5, 5, 30, 300, 2400, 20_000))
        steps.append(Step(at, "kill", timedelta(seconds=down_s), chance.uniform(0, 0.02)))
    for _ in range(days // 3 + 1):
        first, second, third = (start + (end - start) * chance.random() for _ in range(3))
        steps += [_override(config, first, chance), _visit(config, second, chance)]
        steps.append(Step(third, "reload"))
    return sorted(steps, key=lambda step: step.at)


def _override(config: SiteConfig, at: datetime, chance: random.Random) -> Step:
    machine = chance.choice(config.machines)
    if isinstance(machine, BatteryConfig):
        kinds, range_kw = _OVERRIDES[1:], (-machine.charge_kw, machine.discharge_kw)
    else:
        kinds, range_kw = _OVERRIDES, (machine.least_kw, machine.capacity_kw)
    kind = chance.choice(kinds)
    until = None if kind == "maintenance" else at + chance.uniform(0.2, 8) * _HOUR
    override = Override(kind, until, "soak", chance.uniform(*range_kw))
    return Step(at, "override", unit=machine.name, override=override)


def _visit(config: SiteConfig, at: datetime, chance: random.Random) -> Step:
    """A fitter stops the unit by its key or its emergency stop, and may give it a test run."""
    stopped, paused, tested = (chance.uniform(0.3, 2) * _HOUR for _ in range(3))
    stop: FaultKind = chance.choice(("key_off", "trip"))
    faults = [Fault(stop, duration=stopped)]
    if chance.random() < 0.5:
        faults.append(
            Fault("manual_run", at=stopped + chance.choice((0, 1)) * paused, duration=tested)
        )
    override = chance.choice((None, Override("maintenance", None, "soak")))
    unit = chance.choice(config.generators).name
    return Step(at, "visit", unit=unit, override=override, faults=tuple(faults))
