"""Battery inverters: SunSpec's models 704 and 124, and Victron's ESS."""

import math
from typing import ClassVar

from simulators.battery import Battery
from simulators.makes.base import Make, long, s16, signed, zeros
from simulators.protocol import Code, RefusedError, Request, Words

_BASE = 40000
_PASS_THROUGH_S = 60.0
_USUAL_VE_BUS_ID = 227


class _Storage(Make):
    machine: Battery

    @property
    def most_w(self) -> float:
        return 1000 * max(self.machine.config.charge_kw, self.machine.config.discharge_kw)

    @property
    def charge_percent(self) -> float:
        """The site says which part of the cells' charge is usable."""
        empty, full = self.device.empty_percent, self.device.full_percent
        return empty + self.machine.share * (full - empty)


class _SunSpec(_Storage):
    """A chain of models, of which one takes the commands."""

    lengths: ClassVar[dict[int, int]]
    control_model: ClassVar[int]
    writable: ClassVar[set[int]]

    def power_up(self) -> None:
        self.held = dict.fromkeys(self.writable, 0)
        self.watts_exponent = _exponent(self.most_w)
        self._chain, self._at = {_BASE: 0x5375, _BASE + 1: 0x6E53}, {}
        for model, length in {1: 66, **self.lengths, 0xFFFF: 0}.items():
            self._at[model] = at = _BASE + len(self._chain)
            self._chain |= {at: model, at + 1: length} | zeros(at + 2, length)

    def models(self) -> dict[int, Words]:
        """Each model's points, by their offsets."""
        raise NotImplementedError

    def obey(self, offsets: set[int]) -> None:
        raise NotImplementedError

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        points = self.models().items()
        return self._chain | {self._at[m] + n: w for m, words in points for n, w in words.items()}

    def write(self, request: Request) -> None:
        written = {at - self._at[self.control_model]: w for at, w in request.written.items()}
        if request.table != "holding" or written.keys() - self.writable:
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        self.held = {n: w for n, w in self.models()[self.control_model].items() if n in self.held}
        self.held |= written
        self.obey(set(written))


class SunSpec704(_SunSpec):
    """A setpoint with a fallback, beside 701 for the power and 713 for the level."""

    state_at = ("holding", _BASE + 70 + 10)
    lengths: ClassVar = {701: 153, 704: 65, 713: 7}
    control_model = 704
    writable: ClassVar = set(range(22, 33))

    def models(self) -> dict[int, Words]:
        machine, exponent = self.machine, self.watts_exponent
        watts = s16(1000 * self.measured_kw() / 10**exponent)
        wh_exponent = _exponent(1000 * machine.config.capacity_kwh)
        stored = (machine.config.capacity_kwh, machine.level_kwh)
        rated, available = (round(1000 * kwh / 10**wh_exponent) for kwh in stored)
        charge = round(100 * self.charge_percent)
        return {
            701: {3: 1, 4: 6 if self.tripped else 3, 5: 1, 10: watts, 116: s16(exponent)},
            704: self.held | {22: int(machine.requested), 55: 1, 56: s16(-2)},
            713: {2: rated, 3: available, 4: charge, 5: 10_000, 7: s16(wh_exponent), 8: s16(-2)},
        }

    def obey(self, offsets: set[int]) -> None:
        held, machine = self.held, self.machine
        machine.referee.allow_rounding(0.01)
        if held[23]:
            machine.set_output(signed([held[24], held[25]]) / 100)
        else:
            machine.set_output(signed([held[28]]) / 10_000 * machine.config.discharge_kw)
        machine.request(bool(held[22]))
        if offsets & {22, 24, 28}:
            # With its fallback enabled too, it never returns to its own control.
            seconds = 0 if held[30] else held[31] << 16 | held[32]
            machine.revert_after(seconds or math.inf)


class SunSpec124(_SunSpec):
    """Two limits on a battery that would idle, beside 103 for the power."""

    state_at = ("holding", _BASE + 70 + 14)
    lengths: ClassVar = {103: 50, 124: 24}
    control_model = 124
    writable: ClassVar = {5, 7, 12, 13, 14, 15, 16, 17}

    def power_up(self) -> None:
        super().power_up()
        self.held |= {12: 10_000, 13: 10_000}
        self._rated_w = math.ceil(self.most_w / 10**self.watts_exponent) * 10**self.watts_exponent
        self.machine.referee.allow_rounding(self._rated_w / 1e7)

    def models(self) -> dict[int, Words]:
        exponent = self.watts_exponent
        watts = s16(1000 * self.measured_kw() / 10**exponent)
        shown = {2: round(self._rated_w / 10**exponent), 8: round(100 * self.charge_percent)}
        shown |= {5: self.held[5] * self.machine.requested}
        return {
            103: {14: watts, 15: s16(exponent), 25: 1000, 38: 7 if self.tripped else 4},
            124: self.held | shown | {18: s16(exponent), 22: s16(-2), 25: s16(-2)},
        }

    def obey(self, offsets: set[int]) -> None:
        held, machine = self.held, self.machine
        most_kw, least_kw = (signed([held[n]]) * self._rated_w / 1e7 for n in (12, 13))
        power_kw = max(0.0, -least_kw) if held[5] & 1 else 0.0
        power_kw = min(power_kw, most_kw) if held[5] & 2 else power_kw
        machine.set_output(power_kw if held[17] else max(power_kw, 0.0))
        machine.request(bool(held[5]))
        if offsets & {5, 12, 13}:
            machine.revert_after(held[15] or math.inf)


class VictronEss(_Storage):
    """Set to external control. The site's GX device chooses the unit id of the inverters."""

    state_at = ("holding", 843)

    def power_up(self) -> None:
        self.settings = {2700: 0, 2703: 0, 2704: 0xFFFF, 2901: 100, 2902: 3}
        self._grid_setpoint = zeros(2716, 2)
        self._inverters = _VeBus(self.device, self.machine, self.measured_kw)
        stated = self.device.setpoint and self.device.setpoint.unit_id
        self.other_units[stated or _USUAL_VE_BUS_ID] = self._inverters

    def show(self, table: str) -> Words:
        values = {842: s16(-1000 * self.measured_kw()), 843: round(self.charge_percent)}
        return values | self.settings | self._grid_setpoint if table in ("holding", "input") else {}

    def write(self, request: Request) -> None:
        written = request.written
        if request.table == "holding" and written.keys() <= self._grid_setpoint.keys():
            self._grid_setpoint |= written
            return
        if request.table != "holding" or written.keys() - self.settings.keys():
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        self.settings |= written
        self.machine.referee.stored_write(self.machine.now_s, request.address)
        self._inverters.external = self.settings[2902] == 3
        self._inverters.follow()


class _VeBus(_Storage):
    """In mode 3, each phase draws its setpoint from the grid, until a minute has no write."""

    state_at = ("holding", 0)

    def power_up(self) -> None:
        self.external = True
        self._watts, self._written_s = [0, 0, 0], -math.inf
        self.machine.referee.allow_rounding(0.003)

    def show(self, table: str) -> Words:
        words = dict(zip((37, 40, 41), map(s16, self._watts), strict=True)) | {38: 0, 39: 0}
        for phase, watts in enumerate(self._watts):
            words |= long(96 + 2 * phase, watts)
        return words if table in ("holding", "input") else {}

    def write(self, request: Request) -> None:
        written = request.written
        if request.table != "holding" or written.keys() - self.show("holding").keys():
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        for phase, (short, wide) in enumerate(zip((37, 40, 41), (96, 98, 100), strict=True)):
            if wide in written and wide + 1 in written:
                self._watts[phase] = signed([written[wide], written[wide + 1]])
            elif short in written:
                self._watts[phase] = signed([written[short]])
        self._written_s = self.machine.now_s
        self.follow()

    def follow(self) -> None:
        left_s = self._written_s + _PASS_THROUGH_S - self.machine.now_s
        if follows := self.external and left_s > 0 and any(self._watts):
            self.machine.set_output(-sum(self._watts) / 1000)
            self.machine.revert_after(left_s)
        self.machine.request(follows)


def _exponent(greatest: float) -> int:
    """The finest scale factor at which a signed register holds that value, with some to spare."""
    return max(math.ceil(math.log10(greatest / 30_000)), 0)
