"""What the models of all makes share."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from adapters.modbus.readings import RunState
from config.devices import DeviceConfig
from simulators.generator import Generator
from simulators.protocol import Code, RefusedError, Request, Words


class Make:
    """A controller's registers in front of a simulated machine.

    Of `device`, a model takes only what the maker leaves to the site, such as a password.
    """

    state_at: ClassVar[tuple[str, int]]
    """Whoever reads this has seen whether it has tripped."""
    spans_gaps: ClassVar[bool] = False
    """Whether a read may take in addresses that mean nothing."""

    def __init__(self, device: DeviceConfig, machine: Generator, measured_kw: Callable[[], float]):
        self.device = device
        self.machine = machine
        self.measured_kw = measured_kw
        self.other_units: dict[int, Make] = {}
        """Its parts that answer at other unit ids."""
        self.power_up()

    def power_up(self) -> None:
        """Take on the site's settings and the registers' first values."""

    def show(self, table: str) -> Words:
        raise NotImplementedError

    def write(self, request: Request) -> None:
        raise RefusedError(Code.ILLEGAL_ADDRESS)

    @property
    def tripped(self) -> bool:
        return self.machine.state is RunState.FAULTED

    @property
    def nominal_kw(self) -> float:
        """What the controller takes for 100%."""
        stated_kw = self.device.setpoint and self.device.setpoint.rated_kw
        return stated_kw or self.machine.unit.capacity_kw / self.machine.kw_per_device_kw

    def by_key(self, *, off: int, manual: int, auto: int) -> int:
        return {"off": off, "manual": manual, "auto": auto}[self.machine.key]

    def by_phase(
        self, *, rest: int, cranking: int, idling: int, loaded: int, unloading: int, cooling: int
    ) -> int:
        machine = self.machine
        if machine.state is RunState.STARTING:
            return idling if machine.turning else cranking
        if machine.state is RunState.COOLING:
            return unloading if machine.breaker_closed else cooling
        return loaded if machine.state is RunState.RUNNING else rest


def bits(flags: dict[int, object]) -> int:
    """A word, from its bits by number."""
    return sum(1 << number for number, is_set in flags.items() if is_set)


def s16(value: float) -> int:
    """A value that does not fit is shown as the greatest that does."""
    return min(max(round(value), -0x8000), 0x7FFF) & 0xFFFF


def long(address: int, value: float) -> Words:
    """32 bits, high word first."""
    return dict(enumerate(divmod(round(value) & 0xFFFFFFFF, 0x10000), address))


def signed(words: Sequence[int]) -> int:
    """High word first."""
    return int.from_bytes(b"".join(word.to_bytes(2) for word in words), signed=True)


def zeros(first: int, count: int) -> Words:
    return dict.fromkeys(range(first, first + count), 0)
