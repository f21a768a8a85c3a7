"""One device of the site file, played from its register map alone."""

import itertools
from collections.abc import Mapping, Sequence
from enum import IntEnum

from adapters.modbus.codec import decode_setpoint, encode_setpoint
from adapters.modbus.readings import RunState
from config.devices import DeviceConfig, States
from config.registers import Point
from config.writes import Heartbeat, Setpoint, Switch
from simulators.faults import VALUE_FAULTS, Fault
from simulators.generator import Generator
from simulators.meters import Meters
from simulators.physics import Physics
from simulators.words import fitting_exponent, spoilt_words, true_words, with_last_bit_flipped

Words = dict[int, int]
"""A table's words, by address."""

# What a point shows if no signal depends on it.
_IDLE_VALUES = {"Hz": 50.0, "C": 60.0, "kWh": 1000.0}


class Code(IntEnum):
    """Modbus exception codes."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    NO_ANSWER_BEHIND_GATEWAY = 11


class RefusedError(Exception):
    """A request gets an exception reply."""

    def __init__(self, code: int):
        self.code = code


class Device:
    """Shows the physics in its points, and passes the commands in its registers to its unit."""

    def __init__(
        self,
        config: DeviceConfig,
        points: Mapping[str, Point],
        generator: Generator | None,
        physics: Physics,
        meters: Meters,
    ):
        self.config = config
        self.points = points
        self._generator = generator
        self._physics = physics
        self._meters = meters
        self._reads = itertools.count(1)
        # For each point, its last true words and when they last changed.
        self._shown: dict[str, tuple[Words, float]] = {}
        self._encoded: dict[str, tuple[tuple[float, int], Words]] = {}
        self._last_beat: int | None = None
        self._requested = False
        self._steady_s = config.frozen_after_s / 2
        watched = config.frozen_after_s and not config.states and "alive" not in points
        self._flickering = {name for name in points if watched and points[name].base_unit == "kW"}

    @property
    def faults(self) -> list[Fault]:
        return self._physics.device_faults[self.config.name]

    def first_words(self, register: Switch | Setpoint | Heartbeat) -> Words:
        """What a register that takes writes holds at power-up."""
        if isinstance(register, Setpoint) and register.read_back and self._generator:
            unit = self._generator.unit
            words = encode_setpoint(register, unit.least_kw, unit.capacity_kw)
            return dict(zip(register.addresses, words, strict=True))
        return dict.fromkeys(register.addresses, 0)

    def show(self, name: str, table: Words) -> None:
        """Bring one point up to date."""
        point = self.points[name]
        fault = self._value_fault(name)
        if fault == "frozen" and name in self._shown:
            return
        if fault in (None, "frozen"):
            words = self._live_words(name, point)
            if self._generator and name == "state" and not fault:
                note_poll(self._generator, self.faults)
        else:
            words = spoilt_words(point, str(fault))
        if point.partial:
            others = table[point.address] & ~point.field_mask
            words = words | {point.address: words[point.address] | others}
        table.update(words)

    def show_request(self, table_name: str, table: Words) -> None:
        """The start register is a level, which the panel sets too."""
        generator, start, stop = self._generator, self.config.start, self.config.stop
        if not generator or not start or not stop or generator.requested == self._requested:
            return
        switch = start if generator.requested else stop
        if switch.table == table_name and start.addresses == stop.addresses and switch.read_back:
            self._requested = generator.requested
            for at, word in zip(switch.addresses, switch.reply or switch.words, strict=False):
                table[at] = word | (table[at] & ~switch.field_mask)

    def obey(self, table_name: str, held: Words, written: Words) -> Words:
        """Act on a write. Returns the words that will read differently from how they came."""
        touched = {
            key: register
            for key, register in self.config.writes.items()
            if register.table == table_name and any(at in written for at in register.addresses)
        }
        if any(at not in written for register in touched.values() for at in register.addresses):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        if (generator := self._generator) is None:
            return {}
        reads_as: Words = {}
        if isinstance(heartbeat := touched.get("heartbeat"), Heartbeat):
            self._beat(generator, heartbeat, written)
        if isinstance(setpoint := touched.get("setpoint"), Setpoint):
            reads_as |= _set_output(generator, setpoint, written)
        if switches := {key: each for key, each in touched.items() if isinstance(each, Switch)}:
            reads_as |= _switch(generator, switches, held, written)
            self._requested = generator.requested
        return reads_as

    def _live_words(self, name: str, point: Point) -> Words:
        """A meter's last digit flickers now and then, or a steady power would look frozen."""
        value, now_s = self._value(name), self._physics.now_s
        number = (value, self._exponent(point))
        # Most points show what they showed before, and encoding is most of a request's work.
        if name not in self._encoded or self._encoded[name][0] != number:
            self._encoded[name] = (number, true_words(point, *number))
        words = self._encoded[name][1]
        before, since_s = self._shown.get(name, ({}, now_s))
        if words != before:
            self._shown[name] = (words, now_s)
        elif name in self._flickering and value and now_s - since_s >= self._steady_s:
            self._shown[name] = (words, now_s)
            return with_last_bit_flipped(point, words)
        return words

    def _beat(self, generator: Generator, heartbeat: Heartbeat, written: Words) -> None:
        """A counter that stands still is no heartbeat."""
        beat = (written[heartbeat.address] & heartbeat.field_mask) >> heartbeat.shift
        if beat != self._last_beat if heartbeat.value is None else beat == heartbeat.value:
            generator.heartbeat(heartbeat.timeout_s)
        self._last_beat = beat

    def _value_fault(self, name: str) -> str | None:
        for fault in self.faults:
            by_default = fault.kind == "frozen" or self.points[name].unit
            if fault.kind in VALUE_FAULTS and (fault.point == name if fault.point else by_default):
                return fault.kind
        return None

    def _value(self, name: str) -> float:
        point = self.points[name]
        if self._generator and name in ("state", "mode", "fault"):
            return _status(self._generator, self.config, name)
        if name == "alive":
            return next(self._reads) % 30_000 * point.scale
        value = self._meters.values(self._physics.flows()).get((self.config.name, name))
        return _idle_value(point) if value is None else value

    def _exponent(self, point: Point) -> int:
        if point.exponent_address is None:
            return 0
        return fitting_exponent(
            (other, self._value(name))
            for name, other in self.points.items()
            if other.exponent_address == point.exponent_address
        )


def note_poll(generator: Generator, faults: Sequence[Fault]) -> None:
    """Tell the referee that the unit's state was read, unless the reply is of no use."""
    kinds = {fault.kind for fault in faults}
    if not kinds & {"late", "short", *VALUE_FAULTS}:
        generator.referee.polled(writable=not kinds & {"write_refused", "write_lost"})


def _idle_value(point: Point) -> float:
    if point.min is not None and point.max is not None and point.base_unit != "kW":
        return (point.min + point.max) / 2
    return _IDLE_VALUES.get(point.base_unit, 0.0)


def _status(generator: Generator, config: DeviceConfig, name: str) -> int:
    if name == "state" and config.states:
        return _state_code(generator, config.states)
    if name == "mode" and generator.local:
        return next(code for code in itertools.count() if code not in config.remote_modes)
    if name == "mode":
        return config.remote_modes[0]
    return int(generator.state is RunState.FAULTED)


def _state_code(generator: Generator, states: States) -> int:
    """Where the controller has no code for the state, the unit's power decides."""
    codes: tuple[int, ...] = getattr(states, generator.state)
    return (codes or (states.running if generator.power_kw else states.stopped))[0]


def _set_output(generator: Generator, setpoint: Setpoint, written: Words) -> Words:
    words = [written[at] for at in setpoint.addresses]
    if not generator.set_output(decode_setpoint(setpoint, words, generator.unit.capacity_kw)):
        raise RefusedError(Code.ILLEGAL_VALUE)
    return {} if setpoint.read_back else dict.fromkeys(setpoint.addresses, 0)


def _switch(
    generator: Generator, switches: Mapping[str, Switch], held: Words, written: Words
) -> Words:
    asked = [key for key, switch in switches.items() if _asks(switch, held, written)]
    if not asked:
        if any(switch.table == "holding" and not switch.partial for switch in switches.values()):
            raise RefusedError(Code.ILLEGAL_VALUE)
        return {}
    key = "stop" if "stop" in asked else "start"
    generator.request(key == "start")
    switch = switches[key]
    if switch.reply:
        return dict(zip(switch.addresses, switch.reply, strict=False))
    if switch.read_back:
        return {}
    return {at: written[at] & ~switch.field_mask for at in switch.addresses}


def _asks(switch: Switch, held: Words, written: Words) -> bool:
    if not switch.partial:
        return tuple(written[at] for at in switch.addresses) == switch.words
    word, mask = written[switch.address], switch.field_mask
    changed = word ^ held[switch.address]
    # A write that changes only other bits of the word is meant for those.
    return word & mask == switch.words[0] and bool(changed & mask or not changed)
