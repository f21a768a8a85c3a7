"""Finding a SunSpec device's registers by walking its chain of models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from adapters.modbus.connection import Connection, DeviceError, NoAnswerError
from config.devices import DeviceConfig
from config.registers import Point, Register
from config.writes import Sequenced, Switch

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END = 0xFFFF
_MOST_MODELS = 200
_ADDRESS_KEYS = ("address", "exponent_address", "unit_address", "echo_address")

_Register = TypeVar("_Register", bound=Register)


@dataclass(frozen=True, slots=True)
class Layout:
    """A device with every register at its real address."""

    device: DeviceConfig
    models: dict[int, Register]
    """The id register of each model that it uses."""


def needs_discovery(device: DeviceConfig) -> bool:
    return bool(device.sunspec) or any(r.model for r in (*device.points.values(), *_writes(device)))


def discover(connection: Connection, device: DeviceConfig) -> Layout:
    chain = _chain(connection, device, _base(connection, device) + len(MARKER))
    models: dict[int, Register] = {}

    def placed(register: _Register) -> _Register:
        changes: dict[str, object] = {}
        if isinstance(register, Sequenced):
            changes = {key: (*map(placed, getattr(register, key)),) for key in ("before", "after")}
        if (model := register.model) is not None:
            if model not in chain:
                raise DeviceError(f"has the SunSpec models {[*chain]}, and not {model}")
            models[model] = Register(address=chain[model][0])
            offsets = {key: getattr(register, key, None) for key in _ADDRESS_KEYS}
            changes |= {k: chain[model][0] + at for k, at in offsets.items() if at is not None}
        return register.model_copy(update=changes)

    points = _block_points(device, chain) | device.points
    changes: dict[str, object] = {key: placed(each) for key, each in device.writes.items()}
    changes["points"] = {name: placed(point) for name, point in points.items()}
    changes["login"] = (*map(placed, device.login),)
    if isinstance(device.withdraw, Switch):
        changes["withdraw"] = placed(device.withdraw)
    return Layout(device.model_copy(update=changes), models)


def _writes(device: DeviceConfig) -> Iterator[Register]:
    yield from device.login
    for register in (*device.writes.values(), device.withdrawal):
        yield from [register] if register else []
        yield from (*register.before, *register.after) if isinstance(register, Sequenced) else ()


def _block_points(device: DeviceConfig, chain: dict[int, tuple[int, int]]) -> dict[str, Point]:
    """The points of the first layout that the device has."""
    for block in device.sunspec:
        for model, (_, length) in chain.items():
            if model in block.models:
                return {
                    name: point.model_copy(update={"model": model})
                    for name, point in block.points.items()
                    if max(point.addresses[-1], *point.companions, 0) < 2 + length
                }
    wanted = [model for block in device.sunspec for model in block.models]
    if wanted and not {n for b in device.sunspec for n in b.points} <= device.points_from.keys():
        raise DeviceError(f"has the SunSpec models {[*chain]}, and none of {wanted}")
    return {}


def _base(connection: Connection, device: DeviceConfig) -> int:
    silences = []
    for base in BASES:
        try:
            if connection.read(device, "holding", base, len(MARKER)) == MARKER:
                return base
        except DeviceError as error:
            # Devices refuse or ignore the bases that are not theirs.
            silences += [error] if isinstance(error, NoAnswerError) else []
    if len(silences) == len(BASES):
        raise silences[0]
    raise DeviceError(f"has no SunSpec marker at any of {BASES}")


def _chain(connection: Connection, device: DeviceConfig, at: int) -> dict[int, tuple[int, int]]:
    """The address and length of the first model of each id."""
    chain: dict[int, tuple[int, int]] = {}
    for _ in range(_MOST_MODELS):
        try:
            # Apart, because some devices have no length after the end marker.
            (model,) = connection.read(device, "holding", at, 1)
            if model in (END, 0):
                break
            (length,) = connection.read(device, "holding", at + 1, 1)
        except DeviceError as error:
            if isinstance(error, NoAnswerError) or not chain:
                raise
            break  # Others have no end marker at all.
        if at + 2 + length >= 0xFFFF:
            break
        chain.setdefault(model, (at, length))
        at += 2 + length
    return chain
