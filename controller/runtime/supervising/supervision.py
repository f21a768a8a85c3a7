"""What mode the readings allow, and what is wrong with the site's signals and its grid."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from adapters.modbus.readings import Good, Snapshot
from config.schema import SiteConfig
from controller.runtime.commanding.rules import patience_s
from controller.runtime.commanding.unit import Control
from controller.runtime.reading.averages import POWER_SIGNALS
from controller.runtime.status import Mode, Severity
from controller.runtime.supervising.journal import Condition

_LIMIT_AFTER_S = 900.0
_OUTSIDE_LIMIT_AFTER_S = 300.0
_OUTSIDE_TOLERANCE = 1.02

Conditions = Iterator[tuple[str, Condition]]


class Supervisor:
    def __init__(
        self, config: SiteConfig, missing_since: dict[str, datetime], *, shadow: bool
    ) -> None:
        self._config, self._missing_since, self._shadow = config, missing_since, shadow
        self._patience_s = patience_s(config)
        self._long_missing: list[str] = []
        self._breaker: str | None = None
        self.islanded = False
        """The breaker was open when it was last read."""

    @property
    def control(self) -> Control:
        if self._shadow:
            return Control.SHADOW
        if self.islanded:
            return Control.ISLAND
        return Control.BREAKER_UNKNOWN if self._breaker else Control.COMMANDING

    def mode(self, snapshot: Snapshot, now: datetime) -> Mode:
        for name in POWER_SIGNALS:
            if isinstance(snapshot.signals.get(name, Good(0.0)), Good):
                self._missing_since.pop(name, None)
            else:
                self._missing_since[name] = min(self._missing_since.get(name, now), now)
        self._long_missing = [
            name
            for name, since in self._missing_since.items()
            if (now - since).total_seconds() >= self._config.control.safe_after_s
        ]
        breaker = snapshot.signals.get("breaker", Good(1.0))
        self._breaker = "unknown"
        if isinstance(breaker, Good):
            self._breaker, self.islanded = None if breaker.value else "open", not breaker.value
        if self._breaker:
            return "handed_over"
        if self._long_missing:
            return "safe_state"
        return "shadow" if self._shadow else "control"

    def conditions(self, snapshot: Snapshot, implausible: Mapping[str, str]) -> Conditions:
        if self._breaker:
            message = f"the grid breaker is {self._breaker}: the units are left to local control"
            after_s = 0 if self._breaker == "open" else self._patience_s
            cause = device_behind(snapshot, getattr(snapshot.signals["breaker"], "cause", ""))
            yield "breaker", Condition(message, after_s, "critical", cause)
        if self._long_missing:
            control = self._config.control
            action = "held as they are" if control.safe_state == "hold" else "being stopped"
            missing = ", ".join(self._long_missing)
            message = f"safe state: no good reading of {missing} for {control.safe_after_s:g} s"
            message, cause = f"{message}; the units are {action}", signal_key(self._long_missing)
            yield "safe_state", Condition(message, 0, "critical", cause)
        for name, health in snapshot.devices.items():
            if health.problem:
                message = f"device {name}: {health.problem}"
                yield f"device:{name}", Condition(message, self._patience_s)
        causes = {n: r.cause for n, r in snapshot.signals.items() if not isinstance(r, Good)}
        for name, text in {**snapshot.degraded, **causes}.items():
            if name != "breaker":
                cause = device_behind(snapshot, text)
                # A derived heat demand fails with the level that it is derived from.
                if (
                    cause is None
                    and name == "heat"
                    and "store" in causes
                    and causes["store"] in text
                ):
                    cause = "signal:store"
                message = f"signal {name}: {text}"
                yield f"signal:{name}", Condition(message, self._patience_s, cause=cause)
        yield from ((f"signal:{name}", Condition(text)) for name, text in implausible.items())
        yield from self._grid_conditions(snapshot)

    def unjudged(self, snapshot: Snapshot) -> Iterator[str]:
        """The alarms that this poll can neither confirm nor clear."""
        if not isinstance(snapshot.signals.get("grid", Good(0.0)), Good):
            yield from ("export_limit", "import_limit")

    def _grid_conditions(self, snapshot: Snapshot) -> Conditions:
        grid, limits = snapshot.signals.get("grid"), self._config.grid
        if not isinstance(grid, Good):
            return
        for word, flow_kw, limit_kw in (
            ("export", -grid.value, limits.export_limit_kw),
            ("import", grid.value, limits.import_limit_kw),
        ):
            if isinstance(limit_kw, float) and flow_kw > limit_kw + 1:
                message = f"the site's {word} is {flow_kw:.0f} kW, over its {limit_kw:g} kW limit"
                yield f"{word}_limit", Condition(message, _LIMIT_AFTER_S, "critical")


def over_the_limit(output_kw: float, limit_kw: float | None) -> Conditions:
    if limit_kw is not None and output_kw > _OUTSIDE_TOLERANCE * limit_kw + 1:
        message = f"the site makes {output_kw:.0f} kW, over its outside limit of {limit_kw:.0f} kW"
        yield "output_limit", Condition(message, _OUTSIDE_LIMIT_AFTER_S, "critical")


def device_behind(snapshot: Snapshot, cause: str | None) -> str | None:
    """The alarm of the failing device that a reading's cause names."""
    failing = (name for name, health in snapshot.devices.items() if health.problem)
    named = [name for name in failing if f" {name}." in f" {cause or ''}"]
    return f"device:{max(named, key=len)}" if named else None


def signal_key(signals: Sequence[str]) -> str | None:
    """The alarm of the first of them."""
    return next(("prices" if name == "price" else f"signal:{name}" for name in signals), None)


def from_problems(
    problems: Mapping[str, str | None], after_s: float = 0.0, severity: Severity = "warning"
) -> Conditions:
    return ((key, Condition(text, after_s, severity)) for key, text in problems.items() if text)
