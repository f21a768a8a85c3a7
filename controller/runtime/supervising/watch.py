"""Gathering all that is wrong, in the plant and in the daemon, for the journal."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from adapters.clock import Clock
from adapters.modbus.readings import Good, Snapshot
from config.schema import SiteConfig
from controller.history.records import DecisionRecord
from controller.runtime.commanding.fleet import Fleet
from controller.runtime.commanding.rules import patience_s
from controller.runtime.process.background import Background
from controller.runtime.state.memory import Memory
from controller.runtime.supervising.journal import Condition, Journal
from controller.runtime.supervising.supervision import (
    Conditions,
    Supervisor,
    from_problems,
    over_the_limit,
    signal_key,
)
from controller.runtime.supervising.units import unit_conditions, unjudged

_CLOCK_UNSET = "the clock is not set, and there is no history to count from: nothing is decided"


class Watch:
    def __init__(
        self,
        config: SiteConfig,
        clock: Clock,
        journal: Journal,
        memory: Memory,
        background: Background,
        supervisor: Supervisor,
        fleet: Fleet,
    ) -> None:
        self._clock, self._journal, self._memory = clock, journal, memory
        self._background, self._supervisor, self._fleet = background, supervisor, fleet
        self._patience_s = patience_s(config)
        self._began_s, self._earlier_alarms = clock.monotonic_s(), set(journal.alarms)
        self.standing_problems: dict[str, str | None] = {}
        """Alarms from beside the loop, by key. Any thread may set them."""

    def without_time(self) -> None:
        unset = Condition(_CLOCK_UNSET, severity="critical")
        self._journal.update_alarms({"clock": unset}, self._clock.now())

    def review(
        self,
        now: datetime,
        snapshot: Snapshot,
        decided: DecisionRecord | None,
        urgent: Mapping[str, str | None],
        *,
        implausible: Mapping[str, str],
        lacking: Sequence[str],
        strays: Sequence[str],
        beat_problems: Mapping[str, str],
        limit_kw: float | None,
    ) -> None:
        """`lacking` keeps a forecast from being made. `strays` have overrides but are no units."""
        supervisor, fleet = self._supervisor, self._fleet
        output_kw = sum(max(m.power_kw or 0.0, 0.0) for m in fleet if m.power_ratio > 0)
        conditions = {
            **dict(supervisor.conditions(snapshot, implausible)),
            **dict(unit_conditions(fleet, snapshot, supervisor.control, beat_problems)),
            **dict(over_the_limit(output_kw, limit_kw)),
            **dict(from_problems(urgent, severity="critical")),
            **dict(self._own_conditions(decided, lacking, strays)),
            **dict(self._feed_conditions(snapshot)),
        }
        open_questions = {*supervisor.unjudged(snapshot), *unjudged(fleet, supervisor.control)}
        if decided is None:
            open_questions |= {"solver", "forecast"}
        # Slow devices, feeds and jobs need a while to show that an alarm from before still holds.
        if self._clock.monotonic_s() - self._began_s < self._patience_s:
            open_questions |= self._earlier_alarms
        self._journal.update_alarms(conditions, now, open_questions)

    def _own_conditions(
        self, decided: DecisionRecord | None, lacking: Sequence[str], strays: Sequence[str]
    ) -> Conditions:
        background, memory = self._background, self._memory
        at_once = {
            "state": memory.problem or "; ".join(memory.losses),
            "solver": decided.decision.note if decided and decided.decision.solver_failed else None,
            **background.problems,
            **self.standing_problems.copy(),
        }
        yield from from_problems(at_once)
        for name in strays:
            message = (
                f"{name} has an override, but is no longer in the site file. If it was renamed "
            )
            message += f"and moved, list it in former_names; if not, run `chase-ems clear {name}`"
            yield f"override:{name}", Condition(message)
        if decided is not None and decided.forecast is None:
            note, cause = decided.decision.note, signal_key(lacking)
            yield "forecast", Condition(note, self._patience_s, "critical", cause)

    def _feed_conditions(self, snapshot: Snapshot) -> Conditions:
        if problem := self._background.prices.problem:
            # A register that answers can only have shown an absurd price, perhaps just once.
            after_s = 0.0 if isinstance(snapshot.signals.get("price"), Good) else self._patience_s
            yield "prices", Condition(problem, after_s, cause="signal:price")
        weather = {"weather": self._background.weather.problem}
        yield from from_problems(weather, self._patience_s, "info")
