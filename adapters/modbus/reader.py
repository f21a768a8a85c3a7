"""Polling one device: its values, whether they are frozen, and when to try it again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from adapters.clock import Clock
from adapters.modbus.blocks import Image, plan_blocks, read_blocks
from adapters.modbus.connection import Connection, DeviceError, NoAnswerError
from adapters.modbus.readings import DeviceHealth, Failed, Good, Reading, Stale
from adapters.modbus.sunspec import Layout, discover
from config.devices import DeviceConfig
from config.registers import Point, Register

LONGEST_BACK_OFF_S = 30.0
# At a slow sampling rate, two equal readings of a steady load would be no proof.
_FROZEN_POLLS = 3


@dataclass(frozen=True, slots=True)
class Answer:
    """One poll of a device."""

    health: DeviceHealth
    values: Mapping[str, Reading] = field(default_factory=dict)
    setpoint_words: list[int] | Failed | None = None
    at_s: float = 0.0

    def value(self, point: str) -> Reading:
        if reading := self.values.get(point):
            return reading
        return Failed(f"cannot be read: {self.health.problem or 'the device does not have it'}")

    def aged(self, cause: str) -> "Answer":
        return Answer(DeviceHealth(cause), _stale(self.values, cause), at_s=self.at_s)


class DeviceReader:
    """Reads the named points. `read` belongs to the thread of the device's line."""

    def __init__(
        self, device: DeviceConfig, names: Collection[str], connection: Connection, clock: Clock
    ):
        self.device = device
        self._names, self._connection, self._clock = names, connection, clock
        self._silences = 0
        self._retry_at_s = 0.0
        self._same_since: dict[str, tuple[object, float, int]] = {}
        self._plan(None)

    @property
    def silent(self) -> bool:
        return self._silences > 0

    @property
    def due(self) -> bool:
        return not self.silent or self._clock.monotonic_s() >= self._retry_at_s

    def note_silence(self) -> None:
        self._retry_at_s = self._clock.monotonic_s() + min(2**self._silences, LONGEST_BACK_OFF_S)
        self._silences = min(self._silences + 1, 10)

    def note_answer(self) -> None:
        self._silences = 0

    def read(self) -> Answer:
        try:
            image = self._image()
        except DeviceError as error:
            if isinstance(error, NoAnswerError):
                self.note_silence()
            else:
                self.note_answer()
            return Answer(DeviceHealth(str(error)))
        self.note_answer()
        now_s = self._clock.monotonic_s()
        values: dict[str, Reading] = {**image.values(self.points)}
        problem = next(iter(image.refusals.values()), None)
        if "alive" in self.points:
            if self._frozen("alive", image.words(self.points["alive"]), now_s, polls=2):
                problem = problem or "its life counter stands still"
                values = _stale(values, "is frozen: the device's life counter stands still")
        elif not self.device.states:
            values |= self._frozen_powers(values, now_s)
        setpoint = self.device.setpoint
        words = image.words(setpoint) if setpoint and setpoint.read_back else None
        return Answer(DeviceHealth(problem, image.latency_s), values, words, now_s)

    def _plan(self, layout: Layout | None) -> None:
        device, self._layout = self.device, layout
        known = (layout.points if layout else {}) | device.points
        self.points: dict[str, Point] = {n: p for n, p in known.items() if n in self._names}
        registers: list[Register] = [*self.points.values()]
        if layout:
            registers.append(layout.id_register)
        if device.setpoint and device.setpoint.read_back:
            registers.append(device.setpoint)
        self._blocks = plan_blocks(registers, device.max_registers, device.max_gap)

    def _image(self) -> Image:
        if self.device.sunspec and not self._layout:
            self._plan(discover(self._connection, self.device))
        image = read_blocks(self._connection, self.device, self._blocks)
        if (layout := self._layout) and (found := image.words(layout.id_register)) != [
            layout.model
        ]:
            # New firmware or a changed setting moves the models, and the old addresses then lie.
            self._plan(None)
            raise DeviceError(found.cause if isinstance(found, Failed) else "its models have moved")
        return image

    def _frozen_powers(self, values: Mapping[str, Reading], now_s: float) -> dict[str, Reading]:
        """Only a meter's power must move. Zero may last, and so may a unit's regulated output."""
        return {
            name: Stale(reading.value, f"is frozen at {reading.value:g} kW")
            for name, reading in values.items()
            if isinstance(reading, Good)
            and self.points[name].base_unit == "kW"
            and self._frozen(name, reading.value, now_s, _FROZEN_POLLS)
            and reading.value
        }

    def _frozen(self, name: str, value: object, now_s: float, polls: int) -> bool:
        last, since_s, seen = self._same_since.get(name, (None, now_s, 0))
        if value != last:
            since_s, seen = now_s, 0
        self._same_since[name] = (value, since_s, seen + 1)
        return seen + 1 >= polls and 0 < self.device.frozen_after_s <= now_s - since_s


def _stale(values: Mapping[str, Reading], cause: str) -> dict[str, Reading]:
    return {
        name: Stale(reading.value, cause) if isinstance(reading, Good) else reading
        for name, reading in values.items()
    }
