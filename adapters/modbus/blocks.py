"""Reading many points with few requests."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from adapters.modbus.codec import decode
from adapters.modbus.connection import ILLEGAL_ADDRESS, Connection, DeviceError, NoAnswerError
from adapters.modbus.readings import Failed, Good
from config.devices import DeviceConfig
from config.registers import Point, Register


@dataclass(frozen=True, slots=True)
class Block:
    """One request, and the values that it was merged from. A value is never split."""

    table: str
    span: range
    parts: tuple[range, ...]


def plan_blocks(registers: Iterable[Register], max_registers: int, max_gap: int) -> list[Block]:
    spans = set()
    for register in registers:
        spans.add((register.table, register.address, register.addresses.stop))
        if isinstance(register, Point):
            spans.update((register.table, at, at + 1) for at in register.companions)
    blocks: list[Block] = []
    for table, start, stop in sorted(spans):
        part = range(start, stop)
        if blocks and (last := blocks[-1]).table == table and start - last.span.stop <= max_gap:
            span = range(last.span.start, max(stop, last.span.stop))
            if len(span) <= max_registers:
                blocks[-1] = Block(table, span, (*last.parts, part))
                continue
        blocks.append(Block(table, part, (part,)))
    return blocks


@dataclass(slots=True)
class Image:
    """What a device's registers held, and why the others could not be read."""

    tables: dict[str, dict[int, int]] = field(default_factory=dict)
    refusals: dict[tuple[str, int], str] = field(default_factory=dict)
    latency_s: float = 0.0

    def words(self, register: Register) -> list[int] | Failed:
        table = self.tables.get(register.table, {})
        try:
            return [table[address] for address in register.addresses]
        except KeyError as missing:
            return self._refusal(register.table, missing)

    def value(self, point: Point) -> Good | Failed:
        try:
            return decode(point, self.tables.get(point.table, {}))
        except KeyError as missing:
            return self._refusal(point.table, missing)

    def values(self, points: Mapping[str, Point]) -> dict[str, Good | Failed]:
        return {name: self.value(point) for name, point in points.items()}

    def _refusal(self, table: str, missing: KeyError) -> Failed:
        return Failed(f"cannot be read: {self.refusals[table, missing.args[0]]}")


def read_blocks(connection: Connection, device: DeviceConfig, blocks: Iterable[Block]) -> Image:
    """A refused block fails only its own points. Raises NoAnswerError at the first silence."""
    image, began_s = Image(), time.monotonic()
    for block in blocks:
        error = _read_into(image, connection, device, block.table, block.span)
        # One address that the device lacks must not cost the neighbours their values.
        if error and error.code == ILLEGAL_ADDRESS and len(block.parts) > 1:
            image.refusals = {k: v for k, v in image.refusals.items() if not _within(k, block)}
            for part in block.parts:
                _read_into(image, connection, device, block.table, part)
    image.latency_s = time.monotonic() - began_s
    return image


def _within(place: tuple[str, int], block: Block) -> bool:
    return place[0] == block.table and place[1] in block.span


def _read_into(
    image: Image, connection: Connection, device: DeviceConfig, table: str, span: range
) -> DeviceError | None:
    try:
        words = connection.read(device, table, span.start, len(span))
    except NoAnswerError:
        raise
    except DeviceError as error:
        image.refusals.update({(table, at): f"{error} at {table} {span.start}" for at in span})
        return error
    image.tables.setdefault(table, {}).update(zip(span, words, strict=True))
    return None
