"""What answers at one unit id: Modbus requests in, replies out, with the faults of the moment."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from adapters.modbus.codec import decode
from adapters.modbus.readings import Good
from simulators.faults import VALUE_FAULTS, Fault
from simulators.generator import Generator
from simulators.impersonation import faulty_words, value_fault
from simulators.makes.base import Make
from simulators.makes.catalogue import Place
from simulators.physics import Physics
from simulators.protocol import Code, RefusedError, Request, Words, packed, parse
from simulators.tables import Span, Tables

_GAP_REAL_S = 0.05
_READ_BACK_S = 1.0
_USELESS_REPLIES = frozenset({"late", "short", *VALUE_FAULTS})


@dataclass(frozen=True, slots=True)
class Reply:
    pdu: bytes = b""
    delivery: Literal["now", "late", "silent", "dead", "last"] = "now"
    """After the `last`, the device closes the connection."""


@dataclass(slots=True)
class Controller:
    """A make's model, as a site has set it up."""

    make: Make
    moved: Mapping[Place, Place] = field(default_factory=dict)
    frozen: dict[str, Words] = field(default_factory=dict)

    def show(self, table: str, faults: Sequence[Fault]) -> Words:
        words = self.make.show(table)
        for (here, address), (there, usual) in self.moved.items():
            if here == table:
                words[address] = self.make.show(there).get(usual, 0)
        if not any(fault.kind == "frozen" for fault in faults):
            self.frozen.clear()
        for name, point in self.make.device.points.items() if faults else ():
            if point.table != table or point.model or point.addresses[-1] not in words:
                continue
            if (kind := value_fault(faults, name, point)) == "frozen":
                held = self.frozen.setdefault(table, dict(words))
                words |= {at: held[at] for at in point.addresses}
            elif kind and isinstance(reading := decode(point, words), Good):
                words |= faulty_words(point, kind, reading.value)
        return words


class Station:
    """The devices that share an endpoint and a unit id. A make's model lies under their maps."""

    def __init__(
        self,
        tables: Tables,
        controller: Controller | None,
        physics: Physics,
        tells_of: Mapping[tuple[str, str], Generator],
        record_write: Callable[[str, int, tuple[int, ...]], None],
    ):
        """`tells_of` has the machine whose state a device's point gives away."""
        self._tables = tables
        self._controller = controller
        self._physics = physics
        self._tells_of = tells_of
        self._record_write = record_write
        self._answered_real_s = -math.inf
        self._not_yet_shown: dict[Place, tuple[int, float]] = {}

    @property
    def dead(self) -> bool:
        faults = self._physics.device_faults
        return all(any(f.kind == "dead" for f in faults[name]) for name in self._tables.names)

    def answer(self, pdu: bytes) -> Reply:
        faults: dict[str, Fault] = {}
        try:
            request = parse(pdu)
            span = self._tables.span(request.table, request.addresses)
            by_device = self._physics.device_faults
            faults = {fault.kind: fault for name in span.devices for fault in by_device[name]}
            if request.words:
                self._record_write(span.devices[0], request.address, request.words)
            if faults and (reply := self._unanswered(request, faults)):
                return reply
            if request.words:
                self._write(request, span, faults)
                echoed = (request.address + ("wrong_echo" in faults)) % 0x10000
                answer = pdu[:1] + echoed.to_bytes(2) + pdu[3:5]
            else:
                data = packed(request, self._read(request, span))
                self._note_read(request, span, faults)
                data = data[:-2] if "short" in faults else data
                answer = bytes((request.function, len(data))) + data
        except RefusedError as refused:
            answer = bytes((pdu[0] | 0x80, refused.code))
        return Reply(
            answer, "late" if "late" in faults else "last" if "hangs_up" in faults else "now"
        )

    def _unanswered(self, request: Request, faults: Mapping[str, Fault]) -> Reply | None:
        if "dead" in faults or "silent" in faults:
            return Reply(delivery="dead" if "dead" in faults else "silent")
        if "needs_gap" in faults:
            if time.monotonic() - self._answered_real_s < _GAP_REAL_S:
                return Reply(delivery="silent")
            self._answered_real_s = time.monotonic()
        if busy := faults.get("busy"):
            self._physics.device_faults[busy.target].remove(busy)
            raise RefusedError(Code.BUSY)
        if refusal := faults.get("exception") or (request.words and faults.get("write_refused")):
            raise RefusedError(refusal.code)
        return None

    def _shown(self, request: Request, span: Span) -> Words:
        by_device = self._physics.device_faults
        words = self._tables.refresh(span, request.table, by_device)
        if not (controller := self._controller):
            return words
        return controller.show(request.table, by_device[controller.make.device.name]) | words

    def _read(self, request: Request, span: Span) -> list[int]:
        words, readable = self._shown(request, span), span.readable
        if self._controller and not readable:
            known = [address in words for address in request.addresses]
            readable = all(known) or (self._controller.make.spans_gaps and any(known))
        if not readable:
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        if late := self._not_yet_shown:
            words = words | {
                address: word
                for (table, address), (word, until_s) in late.items()
                if table == request.table and self._physics.now_s < until_s
            }
        return [words.get(address, 0) for address in request.addresses]

    def _note_read(self, request: Request, span: Span, faults: Mapping[str, Fault]) -> None:
        if (absurd := faults.get("absurd")) and self._has_struck(absurd, request, span):
            self._physics.device_faults[absurd.target].remove(absurd)
        if faults.keys() & _USELESS_REPLIES:
            return
        seen = [m for points, name in span.points if (m := self._tells_of.get((points.name, name)))]
        if controller := self._controller:
            moved_to = {usual: place for place, usual in controller.moved.items()}
            table, address = moved_to.get(controller.make.state_at, controller.make.state_at)
            if table == request.table and address in request.addresses:
                seen.append(controller.make.machine)
        for machine in seen:
            own = {fault.kind for fault in self._physics.device_faults[machine.unit.device_name]}
            machine.polled(writable=not own & {"write_refused", "write_lost", "busy"})

    def _has_struck(self, fault: Fault, request: Request, span: Span) -> bool:
        points = [(name, device.points[name]) for device, name in span.points]
        if self._controller:
            points += self._controller.make.device.points.items()
        return any(
            point.address in request.addresses and value_fault([fault], name, point)
            for name, point in points
        )

    def _write(self, request: Request, span: Span, faults: Mapping[str, Fault]) -> None:
        if "write_lost" in faults:
            return
        if "late_read_back" in faults:
            before, until_s = self._shown(request, span), self._physics.now_s + _READ_BACK_S
            for address in before.keys() & set(request.addresses):
                self._not_yet_shown[request.table, address] = (before[address], until_s)
        if span.writable:
            self._tables.write(span, request)
        elif self._controller:
            self._controller.make.write(request)
        else:
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        self._physics.touch()
