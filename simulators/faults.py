"""Faults for the simulated plant: what there are, and a random draw of them."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, get_args

from config.problems import suggestion
from config.schema import SiteConfig

DeviceFault = Literal[
    "dead",
    "silent",
    "exception",
    "late",
    "short",
    "nan",
    "sentinel",
    "out_of_range",
    "frozen",
    "write_refused",
    "write_lost",
    "busy",
    "absurd",
    "asleep",
    "needs_gap",
    "late_read_back",
    "hangs_up",
    "wrong_echo",
]
UnitFault = Literal[
    "failed_start",
    "trip",
    "local_mode",
    "ignores_setpoint",
    "key_off",
    "manual_run",
    "mains_failure",
    "no_sync",
    "stuck",
    "clamps",
    "slow_engine",
]
ClockFault = Literal["clock_jump", "clock_1970"]
SiteFault = Literal["breaker_open", "load_drop", "load_step", "output_limit"]
FaultKind = Literal[DeviceFault, UnitFault, SiteFault, ClockFault]

DEVICE_FAULTS: tuple[FaultKind, ...] = get_args(DeviceFault)
UNIT_FAULTS: tuple[FaultKind, ...] = get_args(UnitFault)
CLOCK_FAULTS: tuple[FaultKind, ...] = get_args(ClockFault)
ALL_FAULTS: tuple[FaultKind, ...] = get_args(FaultKind)
VALUE_FAULTS: tuple[FaultKind, ...] = (
    "nan",
    "sentinel",
    "out_of_range",
    "frozen",
    "absurd",
    "asleep",
)
COUNTED_FAULTS: tuple[FaultKind, ...] = ("busy", "absurd")
_OF_ENGINES = ("manual_run", "mains_failure", "no_sync", "slow_engine", "failed_start")


@dataclass(frozen=True, slots=True)
class Fault:
    kind: FaultKind
    target: str | None = None
    """The device's or the unit's name. Faults of the site and its clock have none."""
    at: datetime | timedelta = timedelta(0)
    """When it begins: a time, or how long after the plant is given it."""
    duration: timedelta | None = None
    """None is for good."""
    point: str | None = None
    """For a fault of values, the one point that it spoils. By default, all that are measured."""
    code: int = 4
    """For `exception` and `write_refused`, the Modbus exception code."""
    share: float = 0.5
    """For `load_drop`, the share of the load that is lost, and for `load_step` that is added.
    For `stuck`, `clamps` and `output_limit`, the share of the capacity that is left."""
    by: timedelta = timedelta(hours=1)
    """For `clock_jump`, how far the wall clock is ahead."""
    count: int = 1
    """For `busy` and `absurd`, how many requests or samples it strikes."""

    @property
    def times(self) -> int:
        return self.count if self.kind in COUNTED_FAULTS else 1


def targets(kind: FaultKind, config: SiteConfig) -> list[str]:
    """The names that a fault of this kind can strike."""
    if kind in UNIT_FAULTS:
        return [unit.name for unit in (config.units if kind in _OF_ENGINES else config.machines)]
    return [device.name for device in config.devices] if kind in DEVICE_FAULTS else []


def fault_problems(fault: Fault, config: SiteConfig) -> Iterator[str]:
    """Why the fault cannot strike this site, each as `key: cause`."""
    if fault.kind not in ALL_FAULTS:
        yield f'kind: there is no fault "{fault.kind}"{suggestion(fault.kind, ALL_FAULTS)}'
    elif fault.kind in DEVICE_FAULTS + UNIT_FAULTS:
        key, names = "unit" if fault.kind in UNIT_FAULTS else "device", targets(fault.kind, config)
        if fault.target is None:
            yield f'{key}: is required for "{fault.kind}"'
        elif fault.target not in names:
            yield f'{key}: no {key} is named "{fault.target}"{suggestion(fault.target, names)}'
        elif fault.point and key == "device":
            points = config.devices[names.index(fault.target)].declared_points
            if fault.point not in points:
                yield f'point: "{fault.target}" has {", ".join(points)}, and no "{fault.point}"'


def random_faults(
    config: SiteConfig,
    start: datetime,
    end: datetime,
    seed: int,
    *,
    per_day: float = 1.0,
    kinds: Sequence[FaultKind] = ALL_FAULTS,
) -> list[Fault]:
    """Faults at random times, all over by `end`. Every kind comes once before any comes again."""
    chance = random.Random(seed)
    faults = []
    has_limit = bool(config.signals.output_limits)
    kinds = [kind for kind in kinds if kind != "output_limit" or has_limit]
    deck: list[FaultKind] = []
    at = start
    while (at := at + timedelta(seconds=round(chance.expovariate(per_day) * 86400))) < end:
        deck = deck or chance.sample(kinds, len(kinds))
        kind = deck.pop()
        # Each request that goes unanswered costs a real time-out, however fast the clock.
        longest_minutes = 15 if kind in ("silent", "late", "needs_gap") else 240
        fault = Fault(
            kind,
            chance.choice(names) if (names := targets(kind, config)) else None,
            at,
            duration=min(timedelta(minutes=chance.randint(5, longest_minutes)), end - at),
            code=chance.choice((2, 4, 6)),
            share=chance.randint(2, 9) / 10,
            by=timedelta(minutes=chance.choice((-1, 1)) * chance.choice((2, 20, 60, 190, 1500))),
        )
        faults.append(fault)
    return faults
