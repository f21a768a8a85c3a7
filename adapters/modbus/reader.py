"""Polling one device: its values, whether they are frozen, and when to try it again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from adapters.clock import Clock
from adapters.modbus.blocks import Image, plan_blocks, read_blocks
from adapters.modbus.codec import power_of_ten
from adapters.modbus.connection import Connection, DeviceError, NoAnswerError
from adapters.modbus.readings import DeviceHealth, Failed, Good, Reading, Stale
from adapters.modbus.sunspec import Layout, discover, needs_discovery
from config.devices import DeviceConfig
from config.registers import Point, Register
from config.writes import Setpoint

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
    setpoint: Setpoint | Failed | None = None
    """The setpoint register, with the scale factor and rated power that the device gave."""
    start_stands: bool | None = None
    """For a start that is a level."""

    def value(self, point: str) -> Reading:
        if reading := self.values.get(point):
            return reading
        return Failed(f"cannot be read: {self.health.problem or 'the device does not have it'}")

    def aged(self, cause: str) -> "Answer":
        return Answer(DeviceHealth(cause), _stale(self.values, cause), at_s=self.at_s)


class DeviceReader:
    """Reads the named points. `read` belongs to the thread of the device's line."""

    def __init__(
        self,
        device: DeviceConfig,
        names: Collection[str],
        connection: Connection,
        clock: Clock,
        *,
        commanded: bool = False,
    ):
        self.device = self._declared = device
        """With its registers at their real addresses, once it has been read."""
        self._commanded = commanded
        self._names, self._connection, self._clock = names, connection, clock
        self._silences = 0
        self._retry_at_s = 0.0
        self._same_since: dict[str, tuple[object, float, int]] = {}
        self._plan(None)
        self.latest = Answer(DeviceHealth("no answer yet"))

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
        self.latest = self._read()
        return self.latest

    def _read(self) -> Answer:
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
        problem = next((why for at, why in image.refusals.items() if at in self._needed), None)
        if "alive" in self.points:
            if self._frozen("alive", image.words(self.points["alive"]), now_s, polls=2):
                problem = problem or "its life counter stands still"
                values = _stale(values, "is frozen: the device's life counter stands still")
        elif not (self._commanded or self.device.shows_state):
            values |= self._frozen_powers(values, now_s)
        setpoint, start = self.device.setpoint, self._level
        words = image.words(setpoint) if setpoint and setpoint.read_back else None
        stands = None
        if start and isinstance(found := image.words(start), list):
            stands = tuple(word & start.field_mask for word in found) == start.words
        health = DeviceHealth(problem, image.latency_s)
        return Answer(
            health, values, words, now_s, setpoint and _sized(setpoint, image, values), stands
        )

    def _plan(self, layout: Layout | None) -> None:
        device = self.device = layout.device if layout else self._declared
        self.located = layout is not None or not needs_discovery(device)
        self._models = layout.models if layout else {}
        self._level = device.start if self._commanded and device.start_is_a_level else None
        self.points: dict[str, Point] = {n: p for n, p in device.points.items() if n in self._names}
        needed: list[Register] = [point for point in self.points.values() if not point.optional]
        needed += self._models.values()
        if (setpoint := device.setpoint) and setpoint.read_back:
            needed.append(setpoint)
        if setpoint and setpoint.exponent_address is not None:
            needed.append(Register(address=setpoint.exponent_address))
        self._needed = {
            (each.table, at)
            for each in needed
            for at in (*each.addresses, *(each.companions if isinstance(each, Point) else ()))
        }
        registers = [*needed, *self.points.values(), *filter(None, [self._level])]
        self._blocks = plan_blocks(registers, device.max_registers, device.max_gap)

    def _image(self) -> Image:
        if not self.located:
            self._plan(discover(self._connection, self._declared))
        image = read_blocks(self._connection, self.device, self._blocks)
        for model, register in self._models.items():
            if (found := image.words(register)) != [model]:
                # New firmware or a changed setting moves the models, and old addresses then lie.
                self._plan(None)
                raise DeviceError(
                    found.cause if isinstance(found, Failed) else "its models have moved"
                )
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


def _sized(setpoint: Setpoint, image: Image, values: Mapping[str, Reading]) -> Setpoint | Failed:
    changes = {}
    if setpoint.exponent_address is not None:
        words = image.words(Register(address=setpoint.exponent_address))
        factor = words if isinstance(words, Failed) else power_of_ten(words[0])
        if isinstance(factor, Failed):
            return factor
        changes["scale"] = setpoint.scale * factor
    if name := setpoint.rated_point:
        if not isinstance(rated := values.get(name), Good) or rated.value <= 0:
            return Failed(f"has no rated power in the point {name}")
        changes["rated_kw"] = rated.value
    return setpoint.model_copy(update=changes) if changes else setpoint


def _stale(values: Mapping[str, Reading], cause: str) -> dict[str, Reading]:
    return {
        name: Stale(reading.value, cause) if isinstance(reading, Good) else reading
        for name, reading in values.items()
    }
