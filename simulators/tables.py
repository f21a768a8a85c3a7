"""The registers of the devices that share a unit id and are played from their maps."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel

from config.devices import DeviceConfig
from config.registers import BIT_TABLES, Point, Register
from simulators.faults import Fault
from simulators.generator import Generator
from simulators.impersonation import Points
from simulators.meters import Meters
from simulators.obedience import Commands
from simulators.protocol import MOST_BITS, READS, Request, Words

_SUNSPEC_BASE = 40000
_SUNSPEC_HEAD = (0x5375, 0x6E53, 1, 66, *[0] * 66)  # "SunS", then the common model
_SUNSPEC_END = (0xFFFF, 0)

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class Span:
    """What lies in a range of addresses."""

    devices: Sequence[str]
    points: Sequence[tuple[Points, str]]
    commands: Sequence[Commands]
    readable: bool
    writable: bool


class Tables:
    def __init__(
        self, configs: Sequence[DeviceConfig], machines: Mapping[str, Generator], meters: Meters
    ):
        """`machines` are by the name of their device."""
        self.words: dict[str, Words] = {table: {} for table in READS.values()}
        self._configs = {config.name: config for config in configs}
        self.names = list(self._configs)
        self._devices: list[tuple[Points, Commands]] = []
        for config, points in self._lay_out(configs):
            commands = Commands(config, machines.get(config.name))
            self._devices.append((Points(config, points, meters), commands))
            for point in points.values():
                self.words[point.table] |= dict.fromkeys(_addresses(point), 0)
            for register in commands.registers:
                self.words[register.table] |= dict.fromkeys(register.addresses, 0)
            for table, address, word in commands.constants:
                self.words[table][address] = word
        self.span = functools.lru_cache(maxsize=1024)(self._survey)

    def refresh(self, span: Span, table: str, faults: Mapping[Any, Sequence[Fault]]) -> Words:
        words = self.words[table]
        for commands in span.commands:
            commands.show(self.words)
        for points, name in span.points:
            points.show(name, words, faults[points.name])
        return words

    def write(self, span: Span, request: Request) -> None:
        table, reads_as = self.words[request.table], request.written
        for commands in span.commands:
            commands.show(self.words)
            reads_as |= commands.obey(request.table, table, request.written)
        table.update(reads_as)

    def _survey(self, table: str, asked: range) -> Span:
        """As strict as the profiles: no read is longer, or spans a wider gap, than they allow."""
        written = {
            (commands.name, at)
            for _, commands in self._devices
            for register in commands.registers
            for at in register.addresses
            if register.table == table and at in asked
        }
        points = [
            (device, name)
            for device, _ in self._devices
            for name, point in device.points.items()
            if point.table == table and any(at in asked for at in _addresses(point))
        ]
        commanded = {name for name, _ in written}
        owners = commanded | {device.name for device, _ in points}
        devices = [name for name in self._configs if name in owners] or self.names
        first = self._configs[devices[0]]
        longest = MOST_BITS if table in BIT_TABLES else first.max_registers
        runs = itertools.groupby(asked, self.words[table].__contains__)
        gap = max((len(list(run)) for mapped, run in runs if not mapped), default=0)
        # A point that mirrors a command's register reads what was written there.
        points = [
            (device, name)
            for device, name in points
            if (point := device.points[name]).partial or (device.name, point.address) not in written
        ]
        return Span(
            devices,
            points,
            [commands for _, commands in self._devices if commands.name in commanded],
            readable=len(asked) <= longest and gap < len(asked) and gap <= first.max_gap,
            writable=len({at for _, at in written}) == len(asked),
        )

    def _lay_out(
        self, configs: Sequence[DeviceConfig]
    ) -> Iterator[tuple[DeviceConfig, dict[str, Point]]]:
        """Each device with its points, and the SunSpec models that they name in a chain."""
        chain = list(_SUNSPEC_HEAD)
        for config in configs:
            lengths = {block.models[0]: block.length for block in config.sunspec[:1]}
            for model, last in _model_offsets(config):
                lengths[model] = max(lengths.get(model, 0), last)
            bases = {}
            for model, length in lengths.items():
                bases[model] = _SUNSPEC_BASE + len(chain)
                chain += [model, length, *[0] * length]
                self.words["holding"] |= enumerate([*chain, *_SUNSPEC_END], _SUNSPEC_BASE)
            found = {
                name: _moved(point, bases[block.models[0]])
                for block in config.sunspec[:1]
                for name, point in block.points.items()
            }
            config = _placed(config, bases) if bases else config
            yield config, found | config.points


def _addresses(point: Point) -> tuple[int, ...]:
    return (*point.addresses, *point.companions)


def _moved(register: _Value, base: int) -> _Value:
    assert isinstance(register, Register)
    keys = ("address", "exponent_address", "unit_address")
    moved = {key: base + at for key in keys if (at := getattr(register, key, None)) is not None}
    return register.model_copy(update=moved)


def _model_offsets(value: object) -> Iterator[tuple[int, int]]:
    """The SunSpec model and the last offset of each register within `value` that names one."""
    if isinstance(value, Register) and value.model:
        yield value.model, max(value.addresses[-1], getattr(value, "exponent_address", 0) or 0)
    if isinstance(value, BaseModel | dict):
        value = tuple(dict(value).values())
    if isinstance(value, tuple):
        for part in value:
            yield from _model_offsets(part)


def _placed(value: Any, bases: Mapping[int, int]) -> Any:
    """`value`, with those registers at their addresses in the chain."""
    if isinstance(value, Register) and value.model:
        value = _moved(value, bases[value.model])
    if isinstance(value, BaseModel):
        return value.model_copy(update=_placed(dict(value), bases))
    if isinstance(value, dict):
        return {key: _placed(part, bases) for key, part in value.items()}
    return tuple(_placed(part, bases) for part in value) if isinstance(value, tuple) else value
