"""Finding a SunSpec device's points by walking its chain of models."""

from dataclasses import dataclass

from adapters.modbus.connection import Connection, DeviceError, NoAnswerError
from config.devices import DeviceConfig
from config.registers import Point, Register

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END = 0xFFFF
_MOST_MODELS = 200


@dataclass(frozen=True, slots=True)
class Layout:
    """The model that was found, and its points at their real addresses."""

    model: int
    id_register: Register
    points: dict[str, Point]


def discover(connection: Connection, device: DeviceConfig) -> Layout:
    chain = _chain(connection, device, _base(connection, device) + len(MARKER))
    for block in device.sunspec:
        for model, (address, length) in chain.items():
            if model in block.models:
                points = {
                    name: _moved(point, address)
                    for name, point in block.points.items()
                    if max(point.addresses[-1], *point.companions, 0) < 2 + length
                }
                return Layout(model, Register(address=address), points)
    wanted = [model for block in device.sunspec for model in block.models]
    raise DeviceError(f"has the SunSpec models {[*chain]}, and none of {wanted}")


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


def _moved(point: Point, by: int) -> Point:
    keys = ("address", "exponent_address", "unit_address")
    offsets = {key: getattr(point, key) for key in keys}
    return point.model_copy(update={k: at + by for k, at in offsets.items() if at is not None})
