"""What the points of a machine's controller show, by what its map says that they mean."""

import itertools
import re
from collections.abc import Mapping

from adapters.modbus.readings import RunState
from config.conditions import holds
from config.devices import DeviceConfig, States
from simulators.battery import Battery
from simulators.generator import Generator

_MOST_TRIES = 20_000


class Dials:
    def __init__(self, machine: Generator, device: DeviceConfig, level_in_percent: bool):
        self.machine = machine
        self.device = device
        self.names = device.point_names
        """Those that it shows."""
        self._in_conditions = device.when.points
        self._level_in_percent = level_in_percent
        self._solved: dict[tuple[object, ...], dict[str, float]] = {}

    def values(self, device_kw: float) -> dict[str, float]:
        machine, device = self.machine, self.device
        values = {"power": device_kw, "fault": float(machine.state is RunState.FAULTED)}
        if device.states:
            values["state"] = _state_code(machine, device.states)
        if modes := device.remote_modes:
            local = next(code for code in itertools.count() if code not in modes)
            values["mode"] = local if machine.local else modes[0]
        if isinstance(machine, Battery):
            usable = device.full_percent - device.empty_percent
            percent = device.empty_percent + machine.share * usable
            values["level"] = percent if self._level_in_percent else machine.level_kwh
        if device.setpoint and device.setpoint.rated_point:
            full_kw = max(machine.unit.capacity_kw, -machine.unit.min_kw)
            values[device.setpoint.rated_point] = full_kw / machine.kw_per_device_kw
        if free := sorted(self._in_conditions & self.names - values.keys()):
            values |= self._meeting_the_conditions(free, values)
        return {name: value for name, value in values.items() if name in self.names}

    def _meeting_the_conditions(
        self, free: list[str], known: Mapping[str, float]
    ) -> dict[str, float]:
        """Values for the free points, found by trying the numbers that the conditions name."""
        machine = self.machine
        truths = {state.value: machine.state is state for state in RunState}
        truths |= {"on_load": machine.breaker_closed, "local": machine.local}
        truths |= {"requested": machine.requested, "asleep": False}
        key = (*truths.values(), known["power"] > 0)
        if key not in self._solved:
            conditions = {name: text for name, text in self.device.when if text}
            tries = itertools.product(*(_candidates(name, conditions) for name in free))

            def met(guess: tuple[float, ...]) -> int:
                values = {**known, **dict(zip(free, guess, strict=True))}
                return sum(holds(text, values.get) == truths[n] for n, text in conditions.items())

            best = max(itertools.islice(tries, _MOST_TRIES), key=met)
            self._solved[key] = dict(zip(free, best, strict=True))
        return self._solved[key]


def _candidates(point: str, conditions: Mapping[str, str]) -> list[float]:
    compared = rf"\b{point}\s*(?:[<>=!]+|(?:not\s+)?in)\s*([(\[][^)\]]*|[-\d.]+)"
    texts = [
        found for condition in conditions.values() for found in re.findall(compared, condition)
    ]
    numbers = [float(number) for text in texts for number in re.findall(r"-?\d[\d.]*", text)]
    return list(dict.fromkeys([0.0, 1.0, *numbers, *(number + 1 for number in numbers)]))


def _state_code(machine: Generator, states: States) -> int:
    """Where the controller has no code for the state, the unit's power decides."""
    codes: tuple[int, ...] = getattr(states, machine.state)
    return (codes or (states.running if machine.power_kw else states.stopped))[0]
