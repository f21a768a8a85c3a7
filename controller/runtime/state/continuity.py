"""Carrying on across restarts and clock jumps."""

from collections.abc import Callable
from datetime import datetime, timedelta

from adapters.clock import Clock
from adapters.local_time import slot_start
from config.schema import SiteConfig
from controller.runtime.commanding.fleet import Fleet
from controller.runtime.process.background import Background
from controller.runtime.reading.averages import OpenSlot
from controller.runtime.reading.steady_time import Mark, Moment, SteadyTime
from controller.runtime.state.memory import Memory
from controller.runtime.state.overrides import CLOCK_KEY, Requests
from controller.runtime.supervising.journal import Journal

_WORTH_A_NOTICE = timedelta(minutes=1)


class Continuity:
    def __init__(
        self,
        config: SiteConfig,
        clock: Clock,
        memory: Memory,
        background: Background,
        fleet: Fleet,
        journal: Journal,
        recall: Callable[[datetime], None],
    ) -> None:
        """`recall` is to take in the history up to a time, once that time is known."""
        self._site = config.site
        self._memory, self._background = memory, background
        self._fleet, self._journal, self._recall = fleet, journal, recall
        self._resumed = False
        self._rejoin_history()
        self._time = SteadyTime(clock, memory.state.mark)

    def read_time(self, requests: Requests) -> Moment | None:
        """The time, with everything that is dated moved along if it has jumped."""
        saved, token = self._memory.state, requests.clears.get(CLOCK_KEY, "")
        moment = self._time.read(trust_wall=token not in ("", saved.clears.get(CLOCK_KEY)))
        saved.mark = self._time.mark
        if moment is None:
            return None
        now = moment.now
        if moment.after_unknown_gap:
            self._fleet.forget_ages()
        else:
            saved.clears[CLOCK_KEY] = token
        if not moment.steady:
            self._fleet.shift(moment.skipped)
            self._fleet.doubt_slots(now)
        if abs(moment.skipped) > _WORTH_A_NOTICE:
            minutes = moment.skipped.total_seconds() / 60
            self._journal.note("notice", CLOCK_KEY, f"the time jumped by {minutes:+.0f} min", now)
        if saved.slot is not None and now < saved.slot.start:
            self._leave_the_future(now)
        if not self._resumed:
            until = saved.slot.start if saved.slot else slot_start(now, self._site.slot_minutes)
            self._recall(until)
            self._resumed = True
        return moment

    def _rejoin_history(self) -> None:
        """Either the history or the saved state may have missed the last moments, or be lost."""
        saved, stored = self._memory.state, self._memory.saved_plan
        if stored is not None:
            closed = [stored.closed] if stored.closed else []
            self._background.writer.add(*closed, stored.plan.latest)
        if (last := self._background.last_slot()) is None:
            return
        end = last.start + timedelta(hours=last.site.slot_hours)
        if saved.slot is None or saved.slot.end < end:
            saved.slot = OpenSlot.starting(end, self._site.slot_minutes)
            saved.mark = Mark(end, 0.0, epoch="")

    def _leave_the_future(self, now: datetime) -> None:
        """The operator has vouched for a clock that is behind the history."""
        start = slot_start(now, self._site.slot_minutes)
        self._background.writer.set_aside_after(
            start - timedelta(microseconds=1), self._site.timezone
        )
        self._memory.state.slot = self._memory.closed = None
        self._resumed = False
        message = "records dated after now were moved to a set-aside folder in the state folder"
        self._journal.note("notice", CLOCK_KEY, message, now)
