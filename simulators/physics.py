"""The site's machines and flows of power and heat at any moment, with the faults that hold then."""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from config.plant import BatteryConfig, GeneratorConfig, HeaterConfig
from config.schema import SiteConfig
from config.signals import parse_sum
from simulators.agenda import Agenda
from simulators.battery import Battery, as_unit
from simulators.bill import CostMeter, Stretch
from simulators.demand import Demand, Replay
from simulators.events import Event, Violation
from simulators.faults import CLOCK_FAULTS, DEVICE_FAULTS, UNIT_FAULTS, Fault
from simulators.generator import ENGINE, HEATER, Generator
from simulators.limits import Referee
from simulators.tank import HeatSide
from simulators.thermostat import LOOK_EVERY_S, lead_by_heat

_FLUCTUATION = 0.01
_METER_ERROR = 0.002
_LEAST_STEP_S = 1e-3


@dataclass(frozen=True, slots=True)
class Flows:
    """What perfect instruments would show. Signals have the names of the site file's."""

    signals: Mapping[str, float]
    units_kw: Mapping[str, float]
    """Each machine's output: a heater's is heat, and a battery's is signed."""


class Physics:
    """Moves from event to event, so its state depends on the time and not on who asked when.

    Between two events every power is a straight line, so the stores and the bill take means.
    """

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
        self.now_s = now_s
        self.agenda = Agenda()
        self.heat = HeatSide(config.heat)
        self.meter = CostMeter(config, report)
        self.device_faults: defaultdict[str | None, list[Fault]] = defaultdict(list)
        self._config = config
        self._replay = replay
        self._noise_seed = noise_seed
        self._report = report
        self._set_wall_error = set_wall_error
        self._flows: Flows | None = None
        self.machines = {machine.name: self._build(machine) for machine in config.machines}
        self.full_output_kw = sum(unit.capacity_kw for unit in config.generators)
        self.full_output_kw += sum(battery.discharge_kw for battery in config.batteries)
        self._wind_meters, self._solar_meters = (
            {term.device for term in parse_sum(signal)} if signal else set()
            for signal in (config.signals.wind, config.signals.solar)
        )
        self._load_factor = self._wind_factor = self._solar_factor = 1.0
        self._cap_kw = math.inf
        self._islanded = False

    def advance(self, now_s: float) -> None:
        if now_s <= self.now_s < self.agenda.next_s:
            return
        while (due_s := self.agenda.next_s) <= now_s:
            self._move_to(due_s)
            fault, begins = self.agenda.take()
            at, subject = datetime.fromtimestamp(due_s, UTC), fault.target or "site"
            self._report(Event(at, subject, "fault" if begins else "fault_over", fault.kind))
            self._apply(fault, begins=begins)
        self._move_to(now_s)

    def touch(self) -> None:
        """Let the machines act on what was just done to them."""
        self._flows = None
        for machine in self.machines.values():
            machine.settle()

    def flows(self) -> Flows:
        if self._flows is None:
            self._flows = self._balance()
        return self._flows

    def _build(self, machine: GeneratorConfig | HeaterConfig | BatteryConfig) -> Generator:
        config = self._config
        device = next((d for d in config.devices if d.name == machine.device_name), None)
        unit = as_unit(machine) if isinstance(machine, BatteryConfig) else machine
        referee = Referee(unit, config.site, self._report)
        if isinstance(machine, BatteryConfig):
            return Battery(machine, referee, self.now_s, self._report)

        def report(event: Event) -> None:
            self.meter.bill.starts += unit.start_cost * (event.kind == "start")
            self._report(event)

        timing = HEATER if isinstance(machine, HeaterConfig) else ENGINE
        generator = Generator(machine, referee, self.now_s, report, timing)
        generator.has_watchdog = bool(device and device.heartbeat)
        return generator

    def _move_to(self, now_s: float) -> None:
        machines = self.machines.values()
        while now_s > self.now_s:
            every_s = LOOK_EVERY_S if any(m.heat_led for m in machines) else self.meter.interval_s
            change_s = max(min(m.next_change_s for m in machines), self.now_s + _LEAST_STEP_S)
            self._step(min(now_s, change_s, (self.now_s // every_s + 1) * every_s))
            self.meter.close(self.now_s)
            if not self.now_s % LOOK_EVERY_S and any(m.heat_led for m in machines):
                demand, limit_kw = self._demand(), self._config.grid.export_limit_kw
                room_kw = max(demand.load_kw - demand.wind_kw, 0.0)
                room_kw += math.inf if isinstance(limit_kw, str) else limit_kw
                lead_by_heat(machines, demand.heat_kw, room_kw, self.heat)
            self.touch()

    def _step(self, until_s: float) -> None:
        demand, hours = self._demand(), (until_s - self.now_s) / 3600
        outputs_kw = {}
        grid_kw, surplus_kw = demand.load_kw - demand.wind_kw, -demand.heat_kw
        for name, machine in self.machines.items():
            before_kw, on_load = machine.power_kw, machine.breaker_closed
            machine.advance(until_s)
            if on_load:
                outputs_kw[name] = mean_kw = (before_kw + machine.power_kw) / 2
                grid_kw -= mean_kw * machine.unit.power_ratio
                surplus_kw += machine.heat_at(mean_kw)
        heat = self.heat.advance(surplus_kw, hours)
        grid_kw *= not self._islanded
        self.meter.add(Stretch(self.now_s, hours, demand, grid_kw, heat, outputs_kw, self._cap_kw))
        self.now_s = until_s

    def _apply(self, changed: Fault, *, begins: bool) -> None:
        """Bring whatever that fault touches in line with the faults now active."""
        active = self.agenda.active
        alike = [fault for fault in active if fault.target == changed.target]
        if changed.kind in UNIT_FAULTS:
            self.machines[str(changed.target)].suffer({fault.kind: fault for fault in alike})
        elif changed.kind in DEVICE_FAULTS:
            # Those that count their victims leave the list by themselves.
            kept = [f for f in self.device_faults[changed.target] if any(f is a for a in alike)]
            self.device_faults[changed.target] = kept + [changed] * changed.times * begins
        elif changed.kind in CLOCK_FAULTS:
            self._set_wall_error(self.agenda.wall_error_s())
        elif changed.kind == "breaker_open":
            for machine in self.machines.values():
                machine.referee.left_island()
        signs = {"load_drop": -1, "load_step": 1}
        self._load_factor = math.prod(1 + signs.get(f.kind, 0) * f.share for f in active)
        asleep = {fault.target for fault in active if fault.kind == "asleep"}
        self._wind_factor = float(asleep.isdisjoint(self._wind_meters))
        self._solar_factor = float(asleep.isdisjoint(self._solar_meters))
        caps_kw = (f.share * self.full_output_kw for f in active if f.kind == "output_limit")
        self._cap_kw = min(caps_kw, default=math.inf)
        self._islanded = any(fault.kind == "breaker_open" for fault in active)
        self.touch()

    def _demand(self) -> Demand:
        demand = self._replay.at(self.now_s)
        if self._load_factor == self._wind_factor == self._solar_factor == 1:
            return demand
        load_kw, solar_kw = demand.load_kw * self._load_factor, demand.solar_kw * self._solar_factor
        wind_kw = (demand.wind_kw - demand.solar_kw) * self._wind_factor + solar_kw
        return demand._replace(load_kw=load_kw, wind_kw=wind_kw, solar_kw=solar_kw)

    def _balance(self) -> Flows:
        demand, machines = self._demand(), self.machines
        load_kw = demand.load_kw * self._noise("load", _FLUCTUATION)
        wind_kw = demand.wind_kw * self._noise("wind", _FLUCTUATION)
        if not (self._wind_meters or self._solar_meters):
            load_kw, wind_kw = max(load_kw - wind_kw, 0.0), 0.0
        units_kw = {
            name: machine.power_kw and machine.power_kw * self._noise(name, _METER_ERROR)
            for name, machine in machines.items()
        }
        made_kw = sum(kw * machines[name].unit.power_ratio for name, kw in units_kw.items())
        grid_kw = load_kw - wind_kw - made_kw
        if self._islanded:
            wind_kw = min(wind_kw, load_kw)
            units_kw = self._share_island_load(load_kw - wind_kw)
            load_kw, grid_kw = wind_kw + sum(units_kw.values()), 0.0
        solar_kw = wind_kw * (demand.solar_kw and demand.solar_kw / demand.wind_kw)
        recovered_kw = sum(machine.heat_kw for machine in machines.values())
        heat = self.heat.flows(recovered_kw - demand.heat_kw, hours=1 / 3600)
        signals = {
            "load": load_kw,
            "wind": wind_kw - solar_kw,
            "solar": solar_kw,
            "battery": 0.0,
            "heat": demand.heat_kw * self._noise("heat", _FLUCTUATION),
            "heat_made": (recovered_kw + heat.boiler_kw - heat.dumped_kw)
            * self._noise("heat_made", _METER_ERROR),
            "store": self.heat.level_kwh,
            "grid": grid_kw,
            "breaker": float(not self._islanded),
            "price": demand.price_per_kwh,
            "output_limit": min(self._cap_kw, self.full_output_kw),
        }
        return Flows(signals, units_kw)

    def _share_island_load(self, net_kw: float) -> dict[str, float]:
        """Without the grid, running engines share the load by size, and the rest is shed."""
        sizes_kw = dict.fromkeys(self.machines, 0.0) | {
            unit.name: unit.capacity_kw
            for unit in self._config.generators
            if self.machines[unit.name].state == "running"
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
