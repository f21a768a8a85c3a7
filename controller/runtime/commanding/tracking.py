"""What one unit is really doing, from its readings and the commands it was sent."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.modbus.readings import Good, RunState, UnitReading
from config.devices import DeviceConfig
from config.plant import GeneratorConfig

# Decisions are a slot apart only to within a poll's jitter.
JITTER = timedelta(seconds=5)
RETRY_PAUSE = timedelta(minutes=1)
_ACTIVE = (RunState.STARTING, RunState.RUNNING)
# The share of capacity within which a meter agrees with a setpoint.
_METER_TOLERANCE = 0.05
# For this long after a hand-over, a unit in remote mode may still be doing as we last said.
_ON_ITS_WAY = timedelta(minutes=10)


@dataclass(slots=True)
class Pending:
    """A start or stop that the unit's state has not shown yet. It is stored before it is sent."""

    on: bool
    at: datetime
    acknowledged: bool = False
    begun: bool = False


@dataclass(slots=True)
class Replaced:
    """The range of the setpoints that were in force less than a slot ago, but are no longer."""

    low_kw: float
    high_kw: float
    at: datetime


@dataclass(slots=True)
class Track:
    """Stored across restarts."""

    running: bool = False
    since: datetime | None = None
    """When it last started or stopped, or else when we first saw it so."""
    seen_at: datetime | None = None
    local: bool = False
    faulted: bool = False
    """These two are as last seen, since a lost poll changes neither."""
    ours: bool = False
    """It was under our command when last seen, and has not been handed over since."""
    pending: Pending | None = None
    run_commanded: bool = False
    """Its controller may still hold our start command."""
    setpoint_kw: float = 0.0
    setpoint_unsure: bool = False
    """Its register may hold another setpoint."""
    base_kw: float = 0.0
    """The setpoint at the end of the last slot, from which the ramps count."""
    base_unsure: bool = False
    """`base_kw` was taken from the unit within this slot, and may be after a step of ours."""
    replaced: Replaced | None = None
    failed_starts: int = 0
    failed_stops: int = 0
    retry_at: datetime | None = None
    failed_writes: int = 0
    write_problem: str | None = None
    write_pause_until: datetime | None = None
    lockout: str | None = None
    trimmed_off: bool = False
    """The export trim stopped it, for the rest of this slot."""

    @property
    def on(self) -> bool:
        return self.running if self.pending is None else self.pending.on

    def age(self, now: datetime) -> timedelta:
        return now - ((self.since or now) if self.pending is None else self.pending.at)

    def shift(self, skipped: timedelta) -> None:
        """Move with a clock that jumped, so that the jump adds nothing to any age."""
        self.since = self.since and self.since + skipped
        self.seen_at = self.seen_at and self.seen_at + skipped
        self.retry_at = self.retry_at and self.retry_at + skipped
        self.write_pause_until = self.write_pause_until and self.write_pause_until + skipped
        if self.pending:
            self.pending.at += skipped
        if self.replaced:
            self.replaced.at += skipped


@dataclass(frozen=True, slots=True)
class Finding:
    """What a reading showed that was not known before."""

    started: bool = False
    notice: str | None = None
    """Something that the operator should hear of, and that calls for a new plan."""


class Tracker:
    def __init__(
        self,
        config: GeneratorConfig,
        device: DeviceConfig,
        track: Track,
        slot: timedelta,
        sample_s: float,
    ) -> None:
        self.config, self.device = config, device
        self.track = track
        self.reading: UnitReading | None = None
        self._slot = slot
        self._grip = _grip(device, slot)
        self._answer_lag = timedelta(seconds=2.5 * sample_s + device.timeout_s)
        register = device.setpoint
        self._resolution_kw = 1e-5 * config.capacity_kw
        if register is not None and not register.type.startswith("f"):
            self._resolution_kw += abs(register.kw_per_count(config.capacity_kw))
        self.stored_setpoint = register is not None and register.stored
        self.restarted = True
        """Its state has not been read since the daemon started."""
        self._ours_at = track.seen_at if track.ours else None
        self._written_at: datetime | None = None

    @property
    def state(self) -> RunState:
        return RunState.UNKNOWN if self.reading is None else self.reading.state

    @property
    def power_kw(self) -> float | None:
        power = self.reading and self.reading.power_kw
        return power.value if isinstance(power, Good) else None

    def is_known(self, now: datetime) -> bool:
        seen_at = self.track.seen_at
        return seen_at is not None and now - seen_at <= self._slot

    def recent_range_kw(self, now: datetime) -> tuple[float, float]:
        """The least and greatest setpoint over the last slot's length of time. Off is 0."""
        present_kw, replaced = self.track.setpoint_kw, self.track.replaced
        if replaced is None or now - replaced.at + JITTER >= self._slot:
            return present_kw, present_kw
        return min(replaced.low_kw, present_kw), max(replaced.high_kw, present_kw)

    def setpoint_written(self, setpoint_kw: float, now: datetime) -> None:
        self._written_at = now
        self._move_setpoint(setpoint_kw, now)

    def _move_setpoint(self, setpoint_kw: float, now: datetime) -> None:
        if setpoint_kw != self.track.setpoint_kw:
            self.track.replaced = Replaced(*self.recent_range_kw(now), now)
            self.track.setpoint_kw = setpoint_kw

    def observe(self, reading: UnitReading, now: datetime, *, in_control: bool) -> Finding:
        track, after_gap = self.track, self.state is RunState.UNKNOWN
        self.reading = reading
        if reading.state is RunState.UNKNOWN:
            track.local |= reading.local
            # A first poll may have no answer from the breaker yet, which is no hand-over.
            track.ours &= in_control or self.restarted
            return Finding()
        track.local, track.faulted = reading.local, reading.state is RunState.FAULTED
        if after_gap and not _within(self._grip, track.seen_at, now):
            track.ours = False
        ours = in_control and not reading.local
        if ours or reading.local:
            self._ours_at = now if ours else None
        # Found in local after a restart, it may have done anything since its heartbeat stopped.
        unseen = not self.is_known(now) or (self.restarted and in_control and reading.local)
        if ours and track.running and track.pending is None:
            self._lock_out_if_tripped()
        was_on = track.on
        if unseen:
            finding = self._adopt(now, "its age is unknown and counts as zero")
        elif track.pending is None:
            finding = self._follow_idle(now, ours)
        elif track.pending.on:
            finding = self._follow_start(track.pending, now, ours)
        else:
            finding = self._follow_stop(track.pending, now)
        if track.on:
            base_kw = track.base_kw
            self._follow_setpoint(reading, now, following=self._follows_us(now) and not unseen)
            track.base_unsure |= was_on and track.base_kw != base_kw
        track.seen_at, track.ours, self.restarted = now, ours, False
        return finding

    def _follows_us(self, now: datetime) -> bool:
        return _within(_ON_ITS_WAY, self._ours_at, now)

    def _lock_out_if_tripped(self) -> None:
        if self.state is RunState.FAULTED:
            self.track.lockout = "tripped"
        elif self.track.ours and self.state not in _ACTIVE:
            self.track.lockout = "stopped by itself"

    def _settle(self, running: bool, since: datetime) -> None:
        track = self.track
        track.running, track.since, track.pending = running, since, None
        if not running:
            track.setpoint_kw = track.base_kw = 0.0
            track.failed_stops, track.replaced = 0, None

    def _adopt(self, now: datetime, remark: str) -> Finding:
        self._settle(self.state in _ACTIVE, now)
        return Finding(notice=f"found {self.state}; {remark}")

    def _follow_idle(self, now: datetime, ours: bool) -> Finding:
        active = self.state in _ACTIVE
        if active == self.track.running:
            return Finding()
        notice = self._adopt(now, "we did not command that").notice
        if active:
            self.track.setpoint_kw = self.track.base_kw = self.config.least_kw
            self.track.setpoint_unsure = True
        return Finding(started=active, notice=notice if ours else None)

    def _follow_start(self, pending: Pending, now: datetime, ours: bool) -> Finding:
        track = self.track
        if self.state is RunState.RUNNING:
            self._settle(True, pending.at)
            track.failed_starts = 0
            return Finding(started=True)
        starting = self.state is RunState.STARTING
        pending.begun |= starting
        if not starting and not (self._follows_us(now) and (pending.acknowledged or pending.begun)):
            track.pending = None
        elif not ours:
            return Finding()
        elif (pending.begun and not starting) or self.state is RunState.FAULTED:
            return self._fail_start(now, f"it is {self.state}")
        elif self._is_overdue(pending, now):
            return self._fail_start(now, f"not running after {self.config.start_timeout_s:g} s")
        return Finding()

    def _fail_start(self, now: datetime, cause: str) -> Finding:
        track = self.track
        track.pending = Pending(False, now) if self.state is RunState.STARTING else None
        track.failed_starts += 1
        track.setpoint_kw = track.base_kw = 0.0
        track.retry_at = now + RETRY_PAUSE
        if track.failed_starts >= self.config.start_attempts:
            track.lockout = f"failed to start {track.failed_starts} times"
        attempts = f"{track.failed_starts} of {self.config.start_attempts}"
        return Finding(notice=f"start {attempts} failed: {cause}")

    def _follow_stop(self, pending: Pending, now: datetime) -> Finding:
        track = self.track
        if self.state not in _ACTIVE:
            self._settle(False, pending.at if track.running else track.since or now)
        elif not track.running and self.state is RunState.STARTING:
            return Finding()
        elif not (self._follows_us(now) and pending.acknowledged):
            track.pending = None
        elif self._is_overdue(pending, now):
            track.pending = None
            track.failed_stops += 1
        return Finding()

    def _is_overdue(self, pending: Pending, now: datetime) -> bool:
        return (now - pending.at).total_seconds() > self.config.start_timeout_s

    def _follow_setpoint(self, reading: UnitReading, now: datetime, *, following: bool) -> None:
        """Take on a setpoint that we did not give, or forgot, so that ours continues from it.

        The meter has a say if the unit may not be `following` its register, or if a restart
        cannot read that. An answer soon after our write may be older than the write.
        """
        track, config = self.track, self.config
        found_kw, register, power_kw = track.setpoint_kw, reading.setpoint_kw, self.power_kw
        by_meter = not following or (self.restarted and not isinstance(register, Good))
        if (
            isinstance(register, Good)
            and abs(register.value - found_kw) > self._resolution_kw
            and not _within(self._answer_lag, self._written_at, now)
        ):
            found_kw = register.value
        if by_meter and reading.state is RunState.RUNNING and power_kw is not None:
            agreeing = (
                kw
                for kw in (found_kw, track.setpoint_kw)
                if abs(kw - power_kw) <= _METER_TOLERANCE * config.capacity_kw
            )
            found_kw = next(agreeing, power_kw)
        if found_kw != track.setpoint_kw:
            self._move_setpoint(min(max(found_kw, config.least_kw), config.capacity_kw), now)
            track.setpoint_unsure = True
            if not following:
                track.base_kw = track.setpoint_kw


def _within(span: timedelta, then: datetime | None, now: datetime) -> bool:
    return then is not None and timedelta() <= now - then <= span


def _grip(device: DeviceConfig, slot: timedelta) -> timedelta:
    """For how long after our last word the controller is sure not to take over."""
    beat = device.heartbeat
    limits_s = (slot.total_seconds(), device.keep_alive_s, beat and beat.timeout_s - beat.every_s)
    return timedelta(seconds=min(limit_s for limit_s in limits_s if limit_s))
