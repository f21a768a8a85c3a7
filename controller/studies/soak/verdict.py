"""What a soak must show, from the history, the log and the plant's own counts."""

import json
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from config.schema import SiteConfig
from controller.history.store import History

_LEAST_DAYS_FOR_MEMORY = 20
_FLAT_MB = 5.0
_FORCED_STOP = ("override", True)
_TRIMS = ("trim", "limit")


@dataclass(slots=True)
class Outcome:
    """What the run saw from outside the daemon."""

    kills: int = 0
    faults: int = 0
    reloads: int = 0
    visits: int = 0
    starts: int = 0
    unpreventable_starts: int = 0
    """Against the operator's word, by a request that the daemon had no chance to withdraw."""
    breaches: int = 0
    """Slots beyond one of the site's own limits, which faults can force."""
    violations: list[tuple[datetime, str, str]] = field(default_factory=list)
    """The wall clock's time, the unit and the limit of each command that the plant objected to."""
    resident_mb: list[float] = field(default_factory=list)
    """Each day, since the last kill."""


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    found: str
    passed: bool | None
    """None if the run was too short to tell."""


def verdict(
    config: SiteConfig, start: datetime, end: datetime, outcome: Outcome, log: Path
) -> list[Check]:
    zone, slot = config.site.timezone, timedelta(minutes=config.site.slot_minutes)
    first, after = start.astimezone(zone).date(), end.astimezone(zone).date()
    with History(config.storage.state_dir, read_only=True) as history:
        stored = [record.start for record in history.slots(start, end)]
        reports = sum(first <= day < after for day in history.reported_days())
    wanted = [start + index * slot for index in range((end - start) // slot)]
    with log.open(encoding="utf-8", errors="replace") as lines:
        allowed, errors = _read_log(lines)
    forbidden = [each for each in outcome.violations if each[2] == "forbidden_start"]
    others = [each for each in outcome.violations if each[2] != "forbidden_start"]
    broken = [each for each in others if (_stamp(each[0]), each[1]) not in allowed]
    found = f"{len(broken)}, and {len(others) - len(broken)} by trims and forced stops"
    found += _examples(broken)
    unseen = f"and {outcome.unpreventable_starts} that no daemon could prevent"
    return [
        Check("limits broken", found, not broken),
        Check("slots, each once", f"{len(stored)} of {len(wanted)}", stored == wanted),
        Check(
            "daily reports", f"{reports} of {(after - first).days}", reports == (after - first).days
        ),
        Check("exceptions logged", str(errors), not errors),
        _memory(outcome.resident_mb),
        Check(
            "forbidden starts", f"{len(forbidden)}, {unseen}{_examples(forbidden)}", not forbidden
        ),
    ]


def _examples(violations: Sequence[tuple[datetime, str, str]]) -> str:
    return "".join(f"; {unit} {limit} at {_stamp(at)}" for at, unit, limit in violations[:5])


def _stamp(at: datetime) -> str:
    return f"{at:%Y-%m-%dT%H:%M:%SZ}"


def _read_log(lines: Iterable[str]) -> tuple[set[tuple[str, str]], int]:
    """The time and unit of each trim and forced stop, and the number of exceptions."""
    allowed, errors = set(), 0
    for line in lines:
        event = json.loads(line) if line.startswith("{") and line.endswith("}\n") else {}
        errors += "exception" in event or line.startswith("Traceback")
        reason = (event.get("kind"), event.get("forced"))
        if event.get("event") == "writing" and (reason[0] in _TRIMS or reason == _FORCED_STOP):
            allowed.add((event["timestamp"], event["unit"]))
    return allowed, errors


def _memory(resident_mb: Sequence[float]) -> Check:
    days = len(resident_mb)
    if days < _LEAST_DAYS_FOR_MEMORY:
        return Check("memory flat", f"needs {_LEAST_DAYS_FOR_MEMORY} days without a kill", None)
    early = statistics.median(resident_mb[days // 4 : days // 2])
    late = statistics.median(resident_mb[-(days // 4) :])
    found = f"{early:.1f} MB in the second quarter of {days} unbroken days, {late:.1f} in the last"
    return Check("memory flat", found, late - early <= _FLAT_MB)
