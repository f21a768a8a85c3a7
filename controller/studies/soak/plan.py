"""The soak test's seeded plan of disturbances."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from config.schema import SiteConfig
from controller.runtime.state.overrides import Override, OverrideKind

# The last third has no kills, so that one process lives long enough to show a leak.
_SHARE_WITH_KILLS = 2 / 3
_OVERRIDES: tuple[OverrideKind, ...] = ("on", "off", "setpoint", "maintenance")


@dataclass(frozen=True, slots=True)
class Step:
    at: datetime
    kind: Literal["kill", "override", "round"]
    """On the daily `round`, the operator clears every unit, and the daemon's memory is noted."""
    down: timedelta = timedelta()
    delay_s: float = 0.0
    """Real time between `at` and the kill, so that kills land in every part of a cycle."""
    unit: str = ""
    override: Override | None = None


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
        at, unit = start + (end - start) * chance.random(), chance.choice(config.generators)
        kind = chance.choice(_OVERRIDES)
        until = None if kind == "maintenance" else at + timedelta(hours=chance.uniform(0.2, 8))
        setpoint_kw = round(chance.uniform(unit.least_kw, unit.capacity_kw))
        override = Override(kind, until, "soak", setpoint_kw)
        steps.append(Step(at, "override", unit=unit.name, override=override))
    return sorted(steps, key=lambda step: step.at)
