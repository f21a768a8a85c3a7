"""The control loop."""

import threading
import time
from datetime import datetime, timedelta

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Good, Snapshot
from config.schema import SiteConfig
from controller.history.records import Sample, SlotRecord
from controller.runtime.commanding.executor import Executor
from controller.runtime.commanding.fleet import Fleet
from controller.runtime.commanding.shutdown import stop_at_shutdown
from controller.runtime.commanding.unit import Control, Target
from controller.runtime.correcting.corrector import Corrector, Live
from controller.runtime.planning.planner import NEW_SLOT, Planner
from controller.runtime.planning.predictor import Predictor
from controller.runtime.planning.situation import Situation, Surveyor
from controller.runtime.planning.wishes import wishes
from controller.runtime.process.background import Background
from controller.runtime.reading.metering import Meter
from controller.runtime.reading.outside_limit import OutsideLimit
from controller.runtime.reading.sampler import Sampler
from controller.runtime.reading.screening import Screen
from controller.runtime.reading.store_check import StoreCheck
from controller.runtime.state.continuity import Continuity
from controller.runtime.state.memory import Memory
from controller.runtime.state.overrides import RequestWatcher
from controller.runtime.status import Mode
from controller.runtime.status_view import StatusView
from controller.runtime.supervising.journal import Journal
from controller.runtime.supervising.supervision import Supervisor
from controller.runtime.supervising.watch import Watch

_LEAST_WAIT_S = 0.01
# In real time the loop wakes at least this often, to feed systemd's watchdog.
_LONGEST_WAIT_S = 10.0
# It waits this long for a decision, and then looks for it this often while it goes on.
_SOLVE_WAIT_S = 0.1


class Daemon:
    """All but `view` and `standing_problems` belongs to one thread."""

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
        self._journal = journal = Journal(
            config.site.name, saved.alarms, background.writer, background.webhook
        )
        self._fleet = fleet = Fleet(config, saved, journal)
        self._requests = RequestWatcher(config, saved)
        self._screen, self._meter = Screen(config), Meter(config, saved.metered)
        self._store_check = StoreCheck(config)
        self._supervisor = Supervisor(config, saved.missing_since, shadow=shadow)
        self._predictor = predictor = Predictor(config, background.prices, background.weather)
        self._sampler = Sampler(config, saved, fleet, predictor, self._meter, shadow=shadow)
        self._surveyor = Surveyor(config, fleet, self._meter, shadow=shadow)
        self._limit = OutsideLimit(config, saved, self._surveyor.full_kw)
        plan = stored.plan if stored else None
        self._planner = Planner(
            config, plan, predictor, fleet.renamed, shadow=shadow, in_step=clock.stepped
        )
        self._corrector = Corrector(config, fleet, self._meter)
        self._executor = Executor(link, fleet, journal, self._save_state)
        self._continuity = Continuity(
            config, clock, memory, background, fleet, journal, self._recall
        )
        self._watch = Watch(config, clock, journal, memory, background, self._supervisor, fleet)
        self.standing_problems = self._watch.standing_problems
        self.view = StatusView(config, clock, fleet, self._meter)
        self._mode: Mode = "starting"
        self._first_slot: datetime | None = None
        self._sample_due: datetime | None = None
        self._save_due: datetime | None = None

    def act(self) -> datetime | None:
        """Do what is due. Returns the time, or None while that is unknown."""
        asked = self._requests.refresh()
        if (moment := self._continuity.read_time(self._requests.requests)) is None:
            self._watch.without_time()
            self.view.show_waiting(self._journal.grouped())
            return None
        now = moment.now
        if moment.skipped:
            self._sample_due = self._save_due = None
        if self._sample_due is None or now >= self._sample_due or self._planner.has_answer():
            self._background.feeds.start_due(now)
            self._cycle(now, moment.problem)
            self._background.chores.start_due(now)
        elif asked:
            # No start that is still on its way, or due to be repeated, outlives a bar.
            self._fleet.take_overrides(self._requests.requests, now)
        self._executor.tend(now)
        if self._journal.unsaved or self._save_due is None or now >= self._save_due:
            self._save(now)
        return now

    def wait(self, interrupt: threading.Event) -> None:
        """Until there is more to do."""
        waits_s, mark = [self._config.control.sample_s], self._memory.state.mark
        if mark is not None and self._sample_due is not None:
            worked_s = self._clock.monotonic_s() - mark.monotonic_s
            due = min(filter(None, (self._sample_due, self._executor.next_repeat(mark.at))))
            waits_s = [(due - mark.at).total_seconds() - worked_s]
        if not self._shadow and (link_s := self._link.due_in_s) is not None:
            waits_s.append(link_s)
        if not self._clock.stepped:
            waits_s.append(_SOLVE_WAIT_S if self._planner.is_solving else _LONGEST_WAIT_S)
        self._clock.wait(max(min(waits_s), _LEAST_WAIT_S), interrupt)

    def shut_down(self, *, stop_units: bool, for_good: bool = False) -> list[str]:
        """Returns those that could not be stopped. `for_good`, batteries are always handed back."""
        if (mark := self._memory.state.mark) is None or self._mode == "starting":
            return []
        members = [m for m in self._fleet if stop_units or (for_good and m.rules.kind == "battery")]
        left = []
        if members and not self._shadow:
            left = stop_at_shutdown(members, self._executor, self._clock, self._look)
        self._save((self._memory.state.mark or mark).at)
        if for_good:
            # The solver must not be at work while the interpreter is taken down.
            self._planner.has_answer(2 * self._config.policy.solver_time_limit_s)
        return left

    def assume_rested(self, now: datetime) -> None:
        """For a simulated plant that is known to be new: its units are off and free to start."""
        self._fleet.assume_rested(now)

    def _cycle(self, now: datetime, clock_problem: str | None) -> None:
        """Read, decide, write, supervise."""
        began_s = time.monotonic()
        self._link.lay_up([member.name for member in self._fleet if member.is_laid_up])
        snapshot = self._store_check.checked(self._screen.screened(self._link.poll(), now), now)
        signals = self._read(snapshot, now)
        slot = self._sampler.open_slot(now)
        self._first_slot = self._first_slot or slot.start
        found = self._surveyor.situation(
            slot.start, now, self._mode, signals.get("store"), self._limit.kw
        )
        opened = self._decide(now, found, signals)
        wanted = self._write(now, found, signals)
        if opened and slot.start != self._first_slot:
            late_s = (now - slot.start).total_seconds()
            self.view.write_delay_s = late_s + time.monotonic() - began_s
        decided = self._planner.decision_for(slot.start)
        problems = {"clock": clock_problem, "overrides": self._requests.problem}
        self._watch.review(
            now,
            snapshot,
            decided,
            problems,
            implausible=self._screen.problems(now),
            lacking=self._predictor.lacking,
            strays=self._requests.requests.strays(now),
            beat_problems=self._executor.beat_problems,
            limit_kw=self._limit.kw,
        )
        self.view.show(
            now,
            self._mode,
            snapshot,
            found,
            decided,
            wanted,
            self._limit.kw,
            self._journal.grouped(),
        )
        period = timedelta(seconds=self._config.control.sample_s)
        self._sample_due = min(now + period - (now - slot.start) % period, slot.end)

    def _read(self, snapshot: Snapshot, now: datetime) -> dict[str, float]:
        """Take in a poll. Returns its good signals, and the batteries' levels."""
        signals = {n: r.value for n, r in snapshot.signals.items() if isinstance(r, Good)}
        if "price" in signals:
            self._background.prices.observe(now, signals["price"])
        self._mode = self._supervisor.mode(snapshot, now)
        if self._requests.problem and self._mode == "control":
            self._mode = "safe_state"  # A unit might be in maintenance.
        steps = self._fleet.observe(snapshot.units, self._supervisor.control, now)
        self._fleet.take_clears(self._requests.requests, now)
        self._fleet.take_overrides(self._requests.requests, now)
        slot = self._sampler.open_slot(now)
        for name, step in steps.items():
            slot.unit(name).starts += step.started
            if step.notice:
                self._planner.surprised(f"{name}: {step.notice}")
        signals |= {f"{m.name}_kwh": m.level_kwh or 0.0 for m in self._fleet if m.level_at == now}
        decided = self._planner.plan.latest if self._planner.plan else None
        for closed in self._sampler.advance(now, signals, decided):
            self._close(closed)
        if (opened := self._sampler.open_slot(now)) is not slot:
            self._fleet.begin_slot(opened)
        self._journal.unsaved |= self._limit.take(signals)
        self._sampler.note(now, self._limit.kw, snapshot.degraded)
        self._journal.unsaved |= self._meter.unsaved
        units_kw = {m.name: m.power_kw for m in self._fleet if m.power_kw is not None}
        self._background.writer.add(Sample(now, signals, units_kw))
        return signals

    def _close(self, slot: SlotRecord) -> None:
        slot = self._planner.close_slot(slot)
        self._background.writer.add(slot)
        self._predictor.remember([slot])
        if slot.origin == "measured":
            self._memory.closed = slot

    def _decide(self, now: datetime, found: Situation, signals: dict[str, float]) -> bool:
        """Returns whether the slot has just got its first decision."""
        planner, start, opened = self._planner, self._sampler.open_slot(now).start, False
        for wait_s in (0.0, _SOLVE_WAIT_S):
            if wait_s:
                planner.consider(start, now, found, signals, self._corrector.beyond_reach)
            if plan := planner.collect(wait_s):
                self._memory.save_plan(plan)
                self._journal.decision(plan.latest)
                opened |= plan.latest.cause == NEW_SLOT
        return opened

    def _write(
        self, now: datetime, found: Situation, signals: dict[str, float]
    ) -> dict[str, Target]:
        """Returns what we want of each machine, which in shadow is only imagined."""
        slot, control = self._sampler.open_slot(now), self._supervisor.control
        decided = self._planner.decision_for(slot.start)
        wanted = {member.name: wish for member, wish in wishes(self._fleet, found, decided)}
        were_on = {member.name: member.unit.on for member in self._fleet}
        targets: dict[str, Target] = {}
        if control is Control.COMMANDING:
            live = Live(
                now,
                slot.end,
                signals,
                decided.site if decided else self._predictor.site_at(slot.start),
                decided.forecast.price_per_kwh[0] if decided and decided.forecast else 0.0,
                decided.decision.peak_kw if decided else None,
                self._limit.kw,
                self._limit.is_known,
                [name for name in wanted if self._is_astray(name)],
            )
            targets = self._corrector.targets(wanted, found.holds, live)
        elif self._shadow and decided:
            were_on |= {
                u.name: s.on for u, s in zip(decided.site.units, decided.state.units, strict=True)
            }
        self._executor.carry_out(targets, control, now)
        if decided or not self._shadow:
            self._sampler.follow(now, wanted | targets, found.holds, were_on)
        return wanted | targets

    def _is_astray(self, name: str) -> bool:
        return f"astray:{name}" in self._journal.alarms and self._fleet.members[name].unit.on

    def _look(self) -> tuple[Control, datetime]:
        """A reading for the shutdown. Only a breaker that is known to be open keeps us off."""
        moment = self._continuity.read_time(self._requests.requests)
        assert moment is not None
        snapshot = self._link.poll()
        self._supervisor.mode(snapshot, moment.now)
        control = Control.ISLAND if self._supervisor.islanded else Control.COMMANDING
        self._fleet.observe(snapshot.units, control, moment.now)
        return control, moment.now

    def _recall(self, until: datetime) -> None:
        slots = self._background.slots(until - self._predictor.memory, until)
        for learner in (self._predictor, self._screen):
            learner.remember(slots)
        self._meter.recall(self._background.slots, until)

    def _save_state(self) -> None:
        self._meter.unsaved = False
        self._memory.save_state()

    def _save(self, now: datetime) -> None:
        self._journal.unsaved = False
        self._save_due = now + timedelta(seconds=self._config.storage.flush_s)
        self._save_state()
        self._background.writer.flush()
