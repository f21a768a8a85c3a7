"""From the devices' points to the site's signals and the machines' states."""

from collections.abc import Collection, Iterable, Iterator

from adapters.clock import Clock
from adapters.modbus.heat_store import DerivedDemand, living_sensors, tank_level
from adapters.modbus.machine import MachineView, level_kwh
from adapters.modbus.points import Answers, Points
from adapters.modbus.readings import (
    Failed,
    Good,
    Reading,
    RunState,
    Snapshot,
    UnitReading,
    combined,
    scaled,
)
from adapters.modbus.sleep import Sleep
from config.ratings import Machine, Ratings, fleet_kw
from config.schema import SiteConfig
from config.signals import SUM_UNITS, OutputLimit
from config.terms import Term, parse_point

# Meters' noise and a turbine's own use at rest go below zero, but by less than this share of the
# fleet's capacity. No microgrid reaches a gigawatt.
_NEGATIVE_SHARE = 0.1
_MOST_KW = 1e6
NEVER_NEGATIVE = ("load", "wind", "solar", "heat", "heat_made")


class Meaning:
    def __init__(self, config: SiteConfig, clock: Clock, ratings: Ratings):
        self._config, self._clock = config, clock
        self._points = points = Points(config, ratings)
        self.views = {
            machine.name: MachineView(machine, device, points, ratings.rated_kw(machine, device))
            for machine in config.machines
            if (device := points.devices.get(machine.device_name))
        }
        capacity_kw = sum(unit.capacity_kw for unit in config.generators)
        self._least_kw = -_NEGATIVE_SHARE * fleet_kw(config)
        self._full_kw = capacity_kw + sum(battery.discharge_kw for battery in config.batteries)
        signals = config.signals
        self._sums = signals.sums(config.generators, config.heaters, config.batteries)
        self._sensors = signals.tank.terms if signals.tank else ()
        heat_kw = sum(unit.capacity_kw * unit.heat_ratio for unit in config.units)
        self._demand = DerivedDemand(config.heat.store, signals.heat_smoothing_s, heat_kw)
        self._caps_kw: dict[int, float] = {}
        # A point that also measures something else, as at the grid connection, never sleeps.
        sources = {term[1:] for term in points.sources(self._terms(but=("solar", "load")))}
        solar = [t for t in points.sources(self._sums.get("solar", ())) if t[1:] not in sources]
        others = {device for device, _ in sources} & {term.device for term in solar}
        self._sleep = Sleep(config, _by_device(solar), others)
        self.laid_up: Collection[str] = ()
        """Machines that are out of service. One whose controller is switched off makes nothing."""

    def points_in_use(self) -> dict[str, set[str]]:
        """By device. One that no signal or machine needs is left out."""
        used = _by_device(self._points.sources(self._terms()))
        used = {view.device.name: set() for view in self.views.values()} | used
        for name in used.keys() - self._points.devices.keys():
            del used[name]
        for name, points in used.items():
            device = self._points.devices[name]
            points |= {"alive"} | (device.when.points if device.when.asleep else set())
            if device.setpoint and device.setpoint.rated_point:
                points.add(device.setpoint.rated_point)
        return used

    def snapshot(self, answers: Answers) -> Snapshot:
        answers = self._sleep.allowed_for(answers, self._clock.now())
        signals = {name: self._sum(name, answers) for name in self._sums}
        level, doubt, basis = self._store(answers)
        doubts = {"store": doubt}
        if made := signals.pop("heat_made", None):
            at_s = self._clock.monotonic_s()
            signals["heat"] = self._demand.reading(at_s, made, level or Good(0.0), basis)
        if level:
            signals["store"] = level
        if self._config.signals.output_limits:
            signals["output_limit"], doubts["output_limit"] = self._lowest_cap_kw(answers)
        return Snapshot(
            signals,
            {each.name: self._machine(each, answers) for each in self._config.machines},
            {name: answer.health for name, answer in answers.items()},
            {name: why for name, why in doubts.items() if why},
        )

    def _terms(self, but: tuple[str, ...] = ()) -> Iterator[Term]:
        signals = self._config.signals
        yield from (term for name, terms in self._sums.items() if name not in but for term in terms)
        yield from (term for view in self.views.values() for term in view.terms)
        yield from self._sensors
        named = [point for limit in signals.output_limits for point in (limit.point, limit.when)]
        yield from map(parse_point, filter(None, [signals.store, *named]))

    def _machine(self, machine: Machine, answers: Answers) -> UnitReading:
        if view := self.views.get(machine.name):
            return view.reading(answers)
        cause = f'no device is named "{machine.device_name}"'
        return UnitReading(RunState.UNKNOWN, Failed(cause), unknown_because=cause)

    def _sum(self, name: str, answers: Answers) -> Reading:
        terms = self._sums[name]
        if name == "breaker":
            return self._points.contact(terms[0], answers)
        total = combined(
            [self._summand(term, answers) for term in terms],
            lambda values: sum(t.sign * v for t, v in zip(terms, values, strict=True)),
        )
        least = self._least_kw if name in NEVER_NEGATIVE else -_MOST_KW
        if isinstance(total, Good) and not least <= total.value <= _MOST_KW:
            return Failed(f"{total.value:g} {SUM_UNITS[name]} is not a plausible {name}")
        return total

    def _summand(self, term: Term, answers: Answers) -> Reading:
        reading = self._points.value(term, answers)
        if isinstance(reading, Good) or term.point not in ("power", "heat"):
            return reading
        devices = (self.views[name].device.name for name in self.laid_up if name in self.views)
        return Good(0.0) if term.device in devices else reading

    def _store(self, answers: Answers) -> tuple[Reading | None, str | None, list[bool]]:
        """The level, why it is less sure, and the sensors that it rests on."""
        signals, store = self._config.signals, self._config.heat.store
        if store and signals.tank:
            temperatures = [self._points.value(term, answers) for term in self._sensors]
            living = living_sensors(signals.tank, store, temperatures)
            return *tank_level(signals.tank, store, temperatures), living
        if store and signals.store:
            term = parse_point(signals.store)
            percents = (0.0, 100.0) if self._points.unit_of(term) == "%" else None
            level = self._points.value(term, answers)
            return level_kwh(signals.store, level, store.capacity_kwh, percents), None, []
        return None, None, []

    def _lowest_cap_kw(self, answers: Answers) -> tuple[Reading, str | None]:
        """One that cannot be read stands as it last was, and hides no other."""
        caps = [self._cap_kw(limit, answers) for limit in self._config.signals.output_limits]
        read_kw = {index: cap.value for index, cap in enumerate(caps) if isinstance(cap, Good)}
        self._caps_kw |= read_kw
        whole = combined([Good(self._full_kw), *caps], min)
        lowest_kw = min([self._full_kw, *self._caps_kw.values()])
        telling = read_kw and (len(self._caps_kw) == len(caps) or lowest_kw < self._full_kw)
        if isinstance(whole, Good) or not telling:
            return whole, None
        return Good(lowest_kw), whole.cause

    def _cap_kw(self, limit: OutputLimit, answers: Answers) -> Reading:
        active = self._points.contact(parse_point(limit.when), answers) if limit.when else Good(1.0)
        if active == Good(0.0):
            return Good(self._full_kw)
        if limit.point is None:
            cap: Reading = Good((limit.percent or 0.0) * self._full_kw / 100)
        else:
            cap = self._points.value(term := parse_point(limit.point), answers)
            if isinstance(cap, Good) and cap.value < 0:
                return Failed(f"{limit.point} reads {cap.value:g}, and a cap cannot be negative")
            cap = scaled(cap, self._full_kw / 100 if self._points.unit_of(term) == "%" else 1)
        return combined([active, cap], lambda values: values[1] if values[0] else self._full_kw)


def _by_device(terms: Iterable[Term]) -> dict[str, set[str]]:
    points: dict[str, set[str]] = {}
    for term in terms:
        points.setdefault(term.device, set()).add(term.point)
    return points
