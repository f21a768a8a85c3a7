"""The control loop."""

import threading
import time
from collections.abc import Mapping
from datetime import datetime, timedelta

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Good, Snapshot
from config.schema import SiteConfig
from controller.history.records import DecisionRecord, Sample, SlotRecord
from controller.runtime.commanding.executor import Executor
from controller.runtime.commanding.fleet import Fleet, patience_s
from controller.runtime.planning.planner import INPUTS_ARRIVED, NEW_SLOT, Planner
from controller.runtime.planning.predictor import Predictor
from controller.runtime.process.background import Background
from controller.runtime.reading.sampler import Sampler
from controller.runtime.state.continuity import Continuity
from controller.runtime.state.memory import Memory
from controller.runtime.state.overrides import RequestWatcher
from controller.runtime.status import Mode
from controller.runtime.status_view import StatusView
from controller.runtime.supervising.journal import Condition, Journal
from controller.runtime.supervising.supervision import Supervisor, from_problems

_LEAST_WAIT_S = 0.01
# In real time the loop wakes at least this often, to feed systemd's watchdog.
_LONGEST_WAIT_S = 10.0
_CLOCK_UNSET = "the clock is not set, and there is no history to count from: nothing is decided"


class Daemon:
    """All but `view` belongs to one thread."""

    def __init__(
        self,
        config: SiteConfig,
        clock: Clock,
        link: PlantLink,
        memory: Memory,
        background: Background,
        *,
        shadow: bool,
    ) -> None:
        self._config, self._clock, self._link = config, clock, link
        self._memory, self._background, self._shadow = memory, background, shadow
        saved, stored = memory.state, memory.saved_plan
        self._journal = Journal(
            config.site.name, saved.alarms, background.writer, background.webhook
        )
        self._requests = RequestWatcher(config.storage.state_dir)
        self._supervisor = Supervisor(config, saved.missing_since)
        self._fleet = Fleet(config, saved, self._journal, shadow=shadow)
        self._predictor = Predictor(config, background.prices, background.weather)
        self._sampler = Sampler(config, saved, self._fleet, self._predictor, shadow=shadow)
        self._planner = Planner(config, stored.plan if stored else None, shadow=shadow)
        self._executor = Executor(config, link, self._fleet, self._journal, memory.save_state)
        self._continuity = Continuity(
            config, clock, memory, background, self._fleet, self._predictor, self._journal
        )
        self._began_s, self._earlier_alarms = clock.monotonic_s(), set(saved.alarms)
        self._mode: Mode = "starting"
        self._sample_due: datetime | None = None
        self._save_due: datetime | None = None
        self.view = StatusView(config, clock)
        self.standing_problems: dict[str, str | None] = {}
        """Alarms from start-up, by key, which last until the next reload."""

    def act(self) -> datetime | None:
        """Do what is due. Returns the time, or None while that is unknown."""
        self._requests.refresh()
        if (moment := self._continuity.read_time(self._requests.requests)) is None:
            self._journal.update_alarms({"clock": Condition(_CLOCK_UNSET)}, self._clock.now())
            self.view.show_waiting(self._journal.alarms)
            return None
        now = moment.now
        if moment.skipped:
            self._sample_due = self._save_due = None
        if self._sample_due is None or now >= self._sample_due:
            self._background.feeds.start_due(now)
            self._cycle(now, moment.problem)
            self._background.chores.start_due(now)
        if self._commanding:
            self._executor.keep_alive(now)
        if self._journal.unsaved or self._save_due is None or now >= self._save_due:
            self._save(now)
        return now

    def wait(self, interrupt: threading.Event) -> None:
        """Until there is more to do."""
        wait_s, mark = self._config.control.sample_s, self._memory.state.mark
        if mark is not None and self._sample_due is not None:
            worked_s = self._clock.monotonic_s() - mark.monotonic_s
            wait_s = (self._sample_due - mark.at).total_seconds() - worked_s
        if not self._clock.stepped:
            wait_s = min(wait_s, _LONGEST_WAIT_S)
        if self._link.keep_alive_s is not None:
            wait_s = min(wait_s, self._link.keep_alive_s / 2)
        self._clock.wait(max(wait_s, _LEAST_WAIT_S), interrupt)

    def shut_down(self, *, stop_units: bool) -> None:
        if (mark := self._memory.state.mark) is None or self._mode == "starting":
            return
        if stop_units and self._commanding:
            self._executor.stop_all(mark.at)
        self._save(mark.at)

    def assume_rested(self, now: datetime) -> None:
        """For a simulated plant that is known to be new: its units are off and free to start."""
        self._fleet.assume_rested(now)

    def _cycle(self, now: datetime, clock_problem: str | None) -> None:
        """Read, predict, decide, write."""
        began_s, was_running = time.monotonic(), self._mode != "starting"
        snapshot = self._link.poll()
        readings, surprises = self._read(snapshot, now)
        decided = self._decide(now, readings, surprises)
        self._write(decided, snapshot, now)
        slot = self._sampler.open_slot(now)
        if was_running and (decided.at, decided.cause) == (now, NEW_SLOT):
            late_s = (now - slot.start).total_seconds()
            self.view.write_delay_s = late_s + time.monotonic() - began_s
        self._supervise(snapshot, decided, clock_problem, now)
        self.view.show(
            now, self._mode, snapshot, self._fleet, decided, self._executor, self._journal.alarms
        )
        period = timedelta(seconds=self._config.control.sample_s)
        self._sample_due = min(now + period - (now - slot.start) % period, slot.end)

    def _read(self, snapshot: Snapshot, now: datetime) -> tuple[dict[str, float], list[str]]:
        """Take in a poll. Returns its good signals, and the units that were not as expected."""
        readings = {n: r.value for n, r in snapshot.signals.items() if isinstance(r, Good)}
        if "price" in readings:
            self._background.prices.observe(now, readings["price"])
        self._mode = self._supervisor.mode(snapshot, now, shadow=self._shadow)
        if self._requests.problem and self._mode == "control":
            self._mode = "safe_state"  # A unit might be in maintenance.
        findings = self._fleet.observe(snapshot.units, now, self._mode)
        self._fleet.take_requests(self._requests.requests, now)
        slot = self._sampler.open_slot(now)
        for name, finding in findings.items():
            slot.unit(name).starts += finding.started
        decided = self._planner.plan.latest if self._planner.plan else None
        for closed in self._sampler.advance(now, readings, decided):
            self._close(closed)
        if (opened := self._sampler.open_slot(now)) is not slot:
            self._fleet.begin_slot(opened)
        units_kw = {n: u.power_kw for n, u in self._fleet.units.items() if u.power_kw is not None}
        self._background.writer.add(Sample(now, readings, units_kw))
        return readings, [f"{n}: {f.notice}" for n, f in findings.items() if f.notice]

    def _close(self, slot: SlotRecord) -> None:
        self._background.writer.add(slot)
        self._predictor.remember([slot])
        self._planner.close_slot(slot)
        if slot.origin == "measured":
            self._memory.closed = slot

    def _decide(
        self, now: datetime, readings: Mapping[str, float], surprises: list[str]
    ) -> DecisionRecord:
        planner, slot = self._planner, self._sampler.open_slot(now)
        plant = self._fleet.states(slot.start, now, self._mode, self._requests.requests)
        knows_price = self._predictor.knows_price(slot.start)
        cause = planner.cause_to_plan(slot.start, plant, surprises, knows_price=knows_price)
        forecast = self._predictor.forecast(slot.start, readings) if cause else None
        if planner.plan is not None and (not cause or (cause == INPUTS_ARRIVED and not forecast)):
            return planner.plan.latest
        plan = planner.decide(slot.start, now, cause or NEW_SLOT, plant, forecast)
        self._memory.save_plan(plan)
        self._journal.decision(plan.latest)
        return plan.latest

    def _write(self, decided: DecisionRecord, snapshot: Snapshot, now: datetime) -> None:
        if not self._shadow:
            astray = [n for n in self._fleet.units if f"astray:{n}" in self._journal.alarms]
            self._executor.carry_out(decided, snapshot.signals.get("grid"), astray, now)
        self._sampler.follow(decided, self._executor.targets)

    def _supervise(
        self, snapshot: Snapshot, decided: DecisionRecord, clock_problem: str | None, now: datetime
    ) -> None:
        supervisor, executor, background = self._supervisor, self._executor, self._background
        note = decided.decision.note
        at_once = {
            "clock": clock_problem,
            "overrides": self._requests.problem,
            "state": self._memory.problem or "; ".join(self._memory.losses),
            "solver": note if decided.decision.solver_failed else None,
            **background.problems,
            **self.standing_problems,
        }
        lasting = {
            "forecast": None if decided.forecast else note,
            "prices": background.prices.problem,
            "weather": background.weather.problem,
            **(executor.problems if self._commanding else {}),
        }
        conditions = {
            **dict(supervisor.site_conditions(snapshot)),
            **dict(supervisor.unit_conditions(self._fleet, snapshot, commanding=self._commanding)),
            **dict(from_problems(at_once)),
            **dict(from_problems(lasting, patience_s(self._config))),
        }
        unjudged = set(supervisor.unjudged(self._fleet, snapshot))
        # Slow devices, feeds and jobs need a while to show that an alarm from before still holds.
        if self._clock.monotonic_s() - self._began_s < patience_s(self._config):
            unjudged |= self._earlier_alarms
        self._journal.update_alarms(conditions, now, unjudged)

    @property
    def _commanding(self) -> bool:
        return not self._shadow and self._mode not in ("starting", "handed_over")

    def _save(self, now: datetime) -> None:
        self._journal.unsaved = False
        self._save_due = now + timedelta(seconds=self._config.storage.flush_s)
        self._memory.save_state()
        self._background.writer.flush()
