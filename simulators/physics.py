"""The site's machines and power flows at any moment, with the faults that hold then."""

import heapq
import itertools
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from config.schema import SiteConfig
from simulators.demand import Replay
from simulators.events import Event, EventKind, Violation
from simulators.faults import CLOCK_FAULTS, DEVICE_FAULTS, UNIT_FAULTS, Fault
from simulators.generator import Generator
from simulators.limits import Referee

_FLUCTUATION = 0.01
_METER_ERROR = 0.002


@dataclass(frozen=True, slots=True)
class Flows:
    """What perfect instruments would show. Signals have the names of the site file's."""

    signals: Mapping[str, float]
    units_kw: Mapping[str, float]


class Physics:
    """Moves from event to event, so its state depends on the time and not on who asked when."""

    def __init__(
        self,
        config: SiteConfig,
        replay: Replay,
        now_s: float,
        *,
        noise_seed: int | None,
        report: Callable[[Event | Violation], None],
        set_wall_error: Callable[[float], None],
    ):
        slot_s = config.site.slot_minutes * 60
        setpoints = {device.name: device.setpoint for device in config.devices}
        self.now_s = now_s
        self.generators: dict[str, Generator] = {}
        for unit in config.generators:
            referee = Referee(unit, slot_s, setpoints.get(unit.device_name), report)
            self.generators[unit.name] = Generator(unit, referee, now_s, report)
        self.device_faults: defaultdict[str | None, list[Fault]] = defaultdict(list)
        self._wind_metered = config.signals.wind is not None
        self._replay = replay
        self._noise_seed = noise_seed
        self._report = report
        self._set_wall_error = set_wall_error
        self._order = itertools.count()
        # (when, order, fault, the order of its beginning if this is its end)
        self._agenda: list[tuple[float, int, Fault, int | None]] = []
        self._active: dict[int, tuple[Fault, float]] = {}
        self._flows: Flows | None = None

    def schedule(self, fault: Fault) -> None:
        """A fault whose time has passed begins now, unless it is over."""
        at = fault.at
        begins_s = at.timestamp() if isinstance(at, datetime) else self.now_s + at.total_seconds()
        ends_s = math.inf if fault.duration is None else begins_s + fault.duration.total_seconds()
        if ends_s > self.now_s:
            beginning = next(self._order)
            heapq.heappush(self._agenda, (max(begins_s, self.now_s), beginning, fault, None))
            heapq.heappush(self._agenda, (ends_s, next(self._order), fault, beginning))

    def advance(self, now_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= now_s:
            due_s, order, fault, beginning = heapq.heappop(self._agenda)
            self._move_to(due_s)
            if beginning is None:
                self._active[order] = (fault, due_s)
            else:
                del self._active[beginning]
            kind: EventKind = "fault" if beginning is None else "fault_over"
            at = datetime.fromtimestamp(due_s, UTC)
            self._report(Event(at, fault.target or "site", kind, fault.kind))
            self._apply(fault)
        self._move_to(now_s)

    def touch(self) -> None:
        """Note that a machine may have changed without time passing."""
        self._flows = None

    def flows(self) -> Flows:
        if self._flows is None:
            self._flows = self._balance()
        return self._flows

    def _move_to(self, now_s: float) -> None:
        if now_s > self.now_s:
            self.now_s, self._flows = now_s, None
            for generator in self.generators.values():
                generator.advance(now_s)

    def _apply(self, changed: Fault) -> None:
        """Bring whatever that fault touches in line with the faults now active."""
        self._flows = None
        alike = [fault for fault, _ in self._active.values() if fault.target == changed.target]
        if changed.kind in UNIT_FAULTS:
            self.generators[str(changed.target)].suffer({fault.kind: fault for fault in alike})
        elif changed.kind in DEVICE_FAULTS:
            self.device_faults[changed.target] = [f for f in alike if f.kind in DEVICE_FAULTS]
        elif changed.kind in CLOCK_FAULTS:
            self._set_wall_error(self._wall_error_s())

    def _wall_error_s(self) -> float:
        error_s = 0.0
        for fault, since_s in self._active.values():
            if fault.kind == "clock_1970":
                error_s = -since_s
            elif fault.kind == "clock_jump":
                error_s += fault.by.total_seconds()
        return error_s

    def _balance(self) -> Flows:
        demand = self._replay.at(self.now_s)
        faults = [fault for fault, _ in self._active.values()]
        kept = math.prod(1 - fault.share for fault in faults if fault.kind == "load_drop")
        load_kw = demand.load_kw * kept * self._noise("load", _FLUCTUATION)
        wind_kw = demand.wind_kw * self._noise("wind", _FLUCTUATION)
        if not self._wind_metered:
            load_kw, wind_kw = max(load_kw - wind_kw, 0.0), 0.0
        units_kw = {
            name: generator.power_kw and generator.power_kw * self._noise(name, _METER_ERROR)
            for name, generator in self.generators.items()
        }
        grid_kw = load_kw - wind_kw - sum(units_kw.values())
        islanded = any(fault.kind == "breaker_open" for fault in faults)
        if islanded:
            wind_kw = min(wind_kw, load_kw)
            units_kw = self._share_island_load(load_kw - wind_kw)
            load_kw, grid_kw = wind_kw + sum(units_kw.values()), 0.0
        signals = {
            "load": load_kw,
            "wind": wind_kw,
            "solar": 0.0,
            "battery": 0.0,
            "heat": demand.heat_kw * self._noise("heat", _FLUCTUATION),
            "grid": grid_kw,
            "breaker": float(not islanded),
            "price": demand.price_per_kwh,
        }
        return Flows(signals, units_kw)

    def _share_island_load(self, net_kw: float) -> dict[str, float]:
        """Without the grid, running units share the load by size. What they cannot meet is shed."""
        sizes_kw = {
            name: generator.unit.capacity_kw * (generator.state == "running")
            for name, generator in self.generators.items()
        }
        loading = min(net_kw / (sum(sizes_kw.values()) or math.inf), 1.0)
        return {name: size_kw * loading for name, size_kw in sizes_kw.items()}

    def _noise(self, name: str, spread: float) -> float:
        """A factor near 1 that depends on the seed, the name and the time alone."""
        if self._noise_seed is None:
            return 1.0
        # Squaring breaks up the checksum's linearity, which would tie the signals together.
        bits = zlib.crc32(f"{self._noise_seed} {name} {self.now_s:.1f}".encode()) ** 2 >> 16
        return 1 + spread * (bits % 2**24 / 2**23 - 1)
