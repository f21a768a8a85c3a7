"""The simulated plant: its physics, served over Modbus at the site file's addresses."""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self, get_args

from adapters.clock import Clock
from adapters.modbus.readings import RunState
from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from simulators.battery import Battery
from simulators.bill import Bill
from simulators.demand import Replay
from simulators.events import Event, SiteLimit, Violation, Write
from simulators.faults import CLOCK_FAULTS, Fault, fault_problems
from simulators.generator import Button, Generator, Key
from simulators.limits import Order
from simulators.physics import Physics
from simulators.server import Server
from simulators.wiring import wire

# The plant may run for years.
_EVENTS_KEPT = 200_000
_WRITES_KEPT = 20_000


@dataclass(frozen=True, slots=True)
class UnitStatus:
    """A machine as it really is, without meter noise. A heater's output is heat."""

    state: RunState
    power_kw: float
    setpoint_kw: float
    local: bool
    key: Key
    start_requested: bool
    breaker_closed: bool
    level_kwh: float | None
    """A battery's."""


class SimulatedPlant:
    """Serves from a thread while it is entered. The physics catch up with the clock on demand.

    A `trace` is repeated outside its span; None is an endless synthetic one. `only` names the
    devices to serve. `on_record` hears of each event and violation, in any thread.
    """

    def __init__(
        self,
        config: SiteConfig,
        trace: Trace | None,
        clock: Clock,
        *,
        faults: Iterable[Fault] = (),
        noise: bool = True,
        seed: int = 1,
        only: Collection[str] | None = None,
        on_record: Callable[[Event | Violation], None] = lambda record: None,
    ):
        self.violations: list[Violation] = []
        """Commands that broke a unit's limit or the operator's word."""
        self.breaches: list[Violation] = []
        """Slots whose mean passed one of the site's limits, through anybody's fault or nobody's."""
        self._config = config
        self._clock = clock
        self._on_record = on_record
        self._events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self._writes: deque[Write] = deque(maxlen=_WRITES_KEPT)
        self._lock = threading.RLock()
        self._server: Server | None = None
        self._wall_is_wrong = False
        self._physics = Physics(
            config,
            Replay(config, trace, seed),
            self.now.timestamp(),
            noise_seed=seed if noise else None,
            report=self._record,
            set_wall_error=self._set_wall_error,
        )
        served = [device for device in config.devices if only is None or device.name in only]
        self._lines = wire(config, served, self._physics, self._record_write)
        for fault in faults:
            self.inject(fault)

    def __enter__(self) -> Self:
        self._server = Server(self._lines, self._turn)
        return self

    def __exit__(self, *_: object) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
        self.catch_up()
        if self._wall_is_wrong:
            self._set_wall_error(0.0)

    @property
    def now(self) -> datetime:
        """The time in the plant's world, whatever the wall clock shows."""
        clock = self._clock
        return clock.true_time() if isinstance(clock, SteppedClock) else clock.now()

    @property
    def events(self) -> list[Event]:
        """The latest starts, stops, setpoints, refusals and faults, in order of time."""
        with self._turn():
            return sorted(self._events, key=lambda event: event.at)

    @property
    def writes(self) -> list[Write]:
        """The latest write requests, heartbeats included."""
        with self._turn():
            return list(self._writes)

    def unit(self, name: str) -> UnitStatus:
        with self._at(name) as unit:
            switches = (unit.local, unit.key, unit.requested, unit.breaker_closed)
            level_kwh = unit.level_kwh if isinstance(unit, Battery) else None
            return UnitStatus(unit.state, unit.power_kw, unit.setpoint_kw, *switches, level_kwh)

    def bill(self) -> Bill:
        """What the plant has cost so far, by its own meters."""
        with self._turn():
            return replace(self._physics.meter.bill)

    def turn_key(self, name: str, key: Key) -> None:
        with self._at(name) as unit:
            unit.turn_key(key)

    def press(self, name: str, button: Button) -> None:
        with self._at(name) as unit:
            unit.press(button)

    def forbid(self, name: str, order: Order, until: datetime | None = None) -> None:
        """Note that the operator has told the daemon not to run the unit."""
        with self._at(name) as unit:
            # The daemon may go by a wall clock that is ahead.
            unit.referee.forbid(
                order, lambda: bool(until and max(self.now, self._clock.now()) >= until)
            )

    def permit(self, name: str) -> None:
        """Note that the maintenance or the override is over."""
        with self._at(name) as unit:
            unit.referee.forbid(None)

    def cleared(self, name: str) -> None:
        """Note that the operator has cleared the unit's lock-out."""
        with self._at(name) as unit:
            unit.referee.clear()

    def signals(self) -> Mapping[str, float]:
        """What each of the site's signals should read now."""
        with self._turn():
            return self._physics.flows().signals

    def inject(self, fault: Fault) -> None:
        """Add a fault. By default it begins now, and never ends."""
        if problems := list(fault_problems(fault, self._config)):
            raise InputError(f"fault {fault.kind}: {'; '.join(problems)}")
        if fault.kind in CLOCK_FAULTS and not isinstance(self._clock, SteppedClock):
            raise InputError(
                f"fault {fault.kind}: needs a simulated clock, so a speed other than 1"
            )
        with self._turn():
            self._physics.agenda.add(fault, self._physics.now_s)
        self.catch_up()

    def catch_up(self) -> None:
        """Let happen what is due, without waiting for a request."""
        self.raise_failure()
        with self._turn():
            pass

    def raise_failure(self) -> None:
        """Raise what ended the serving thread, if anything did."""
        if self._server:
            self._server.raise_failure()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock:
            self._physics.advance(self.now.timestamp())
            yield

    @contextmanager
    def _at(self, name: str) -> Iterator[Generator]:
        with self._turn():
            yield self._physics.machines[name]
            self._physics.touch()

    def _set_wall_error(self, error_s: float) -> None:
        self._wall_is_wrong = bool(error_s)
        if isinstance(self._clock, SteppedClock):
            self._clock.set_wall_error(error_s)

    def _record(self, record: Event | Violation) -> None:
        if isinstance(record, Violation):
            of_the_site = record.kind in get_args(SiteLimit)
            (self.breaches if of_the_site else self.violations).append(record)
        else:
            self._events.append(record)
        self._on_record(record)

    def _record_write(self, device: str, address: int, words: tuple[int, ...]) -> None:
        at = datetime.fromtimestamp(self._physics.now_s, UTC)
        self._writes.append(Write(at, device, address, words))
