"""ComAp InteliGen NT, directly and through a bridge; Wolf's packaged CHP; and the InteliLite 4."""

import math

from simulators.generator import Button
from simulators.makes.base import Make, bits, long, s16, signed
from simulators.protocol import Code, RefusedError, Request, Words

_ARGUMENT, _CODE, _LOGIN = 6358, 6360, 6362
_LOGIN_S = 300.0
_EXT_VALUE_1, _EXT_VALUE_2, _EXT_VALUE_4, _REMOTE_SWITCH = 0x23, 0x24, 0x26, 0x1A
_BAD_ARGUMENT, _REFUSED, _DONE = 1, 2, 3
_BUTTONS: dict[int, Button] = {0x01FE: "start", 0x02FD: "stop", 0x08F7: "reset"}


class _ComAp(Make):
    """A command is an argument and then a code. Its result replaces the argument."""

    argument_at = _ARGUMENT

    def power_up(self) -> None:
        self.command = dict.fromkeys(range(self.argument_at, self.argument_at + 3), 0)

    def take_command(self, request: Request, *, executes: bool = True) -> None:
        if request.table != "holding" or request.written.keys() - self.command.keys():
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        self.command |= request.written
        if executes and self.argument_at + 2 in request.addresses:
            result = self.execute(*self.command.values())
            if result is not None:
                self.command |= long(self.argument_at, result)

    def execute(self, high: int, low: int, code: int) -> int | None:
        """The panel's buttons. Start and stop do nothing in AUT."""
        if code != 1 or high not in _BUTTONS:
            return _BAD_ARGUMENT
        if _BUTTONS[high] != "reset" and self.machine.key != "manual":
            return _REFUSED
        self.machine.press(_BUTTONS[high])
        return high + 1

    def engine_state(self, *, loading: int) -> int:
        machine = self.machine
        if self.tripped:
            return 12
        rest = 2 if machine.key == "off" else 1
        loaded = loading if machine.power_kw < machine.unit.least_kw else 8
        return self.by_phase(
            rest=rest, cranking=4, idling=7, loaded=loaded, unloading=9, cooling=10
        )


class InteliGenNt(_ComAp):
    """In AUT, with RemoteControl1 on `Rem start/stop` and ExtValue1 as the base load.

    The site chooses the power format, and whether commands need a password.
    """

    state_at = ("holding", 162)
    bridged = False

    def power_up(self) -> None:
        super().power_up()
        setpoint = self.device.setpoint
        self._kw_per_count = 0.1 if setpoint and setpoint.scale == 0.1 else 1.0
        self._password = tuple(word for step in self.device.login for word in step.words)
        self._logged_in_until_s = -math.inf
        self.machine.referee.allow_rounding(self._kw_per_count)

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        machine, mode = self.machine, self.by_key(off=0, manual=1, auto=2)
        closed = 2 if machine.suffers("mains_failure") else 4
        breaker = self.by_phase(
            rest=3, cranking=3, idling=6, loaded=closed, unloading=closed, cooling=3
        )
        return {
            134: 1 << 7 + mode,
            162: self.engine_state(loading=17),
            163: breaker,
            167: mode,
            263: s16(self.measured_kw() / self._kw_per_count),
            3026: mode,
            **long(3586, 1000),
            **long(3594, 1000),
            **self.command,
        }

    def write(self, request: Request) -> None:
        now_s = self.machine.now_s
        if (request.function, request.address, len(request.words)) == (16, _LOGIN, 2):
            if self._password and request.words != self._password:
                raise RefusedError(Code.ILLEGAL_VALUE)
        elif self._password and now_s > self._logged_in_until_s:
            raise RefusedError(Code.DEVICE_FAILURE)
        else:
            alone = (request.function, request.address) == (6, _CODE)
            self.take_command(request, executes=alone or not self.bridged)
        self._logged_in_until_s = now_s + _LOGIN_S

    def execute(self, high: int, low: int, code: int) -> int | None:
        if code == _EXT_VALUE_1 and high in (0, 2):
            taken = self.machine.set_output(signed([low]) * self._kw_per_count)
            return _DONE if taken else _REFUSED
        if code == _REMOTE_SWITCH:
            start = self.device.start
            switch = start.value[1] if start and len(start.value) > 1 else 0
            if low == switch and high in (0x20, 0x10):
                self.machine.request(high == 0x20)
            return None
        return super().execute(high, low, code)


class BridgedInteliGenNt(InteliGenNt):
    """Behind an IB-NT or I-LB+, only a code that comes alone, by function 6, is carried out."""

    bridged = True


class Wolf(_ComAp):
    """Wolf, or Kuntschar + Schlüter."""

    state_at = ("holding", 11)

    def power_up(self) -> None:
        super().power_up()
        self.machine.referee.allow_rounding(1.0)

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        machine = self.machine
        no_emergency, auto = not machine.emergency_stop, machine.key == "auto"
        return {
            2: bits({0: machine.breaker_closed, 1: True, 3: no_emergency, 4: auto}),
            11: bits({9: not self.tripped and machine.key != "off", 11: self.tripped}),
            **{27: 850, 28: 600, 32: 800, 33: 700, 34: 600},
            263: s16(self.measured_kw()),
            **long(3588, 1000),
            3590: 100,
            **long(3596, 1000),
            **self.command,
        }

    def write(self, request: Request) -> None:
        if request.function != 16:
            raise RefusedError(Code.ILLEGAL_FUNCTION)
        self.take_command(request)

    def execute(self, high: int, low: int, code: int) -> int | None:
        if high != 2 or code not in (_EXT_VALUE_1, _EXT_VALUE_2, _EXT_VALUE_4):
            return _BAD_ARGUMENT
        if code == _EXT_VALUE_4:
            self.machine.request(bool(low))
        return _DONE if code != _EXT_VALUE_1 or self.machine.set_output(low) else _REFUSED


class InteliLite4(_ComAp):
    """A standby controller: while the mains are healthy, its breaker stays open."""

    state_at = ("holding", 1298)
    argument_at = 4207

    def power_up(self) -> None:
        super().power_up()
        self.machine.standby = True

    def show(self, table: str) -> Words:
        if table != "holding":
            return {4700: int(self.machine.requested)} if table == "coil" else {}
        return {
            1020: s16(self.measured_kw()),
            **long(1263, 1000),
            1298: self.engine_state(loading=15),
            1382: self.by_key(off=0, manual=1, auto=2),
            **self.command,
        }

    def write(self, request: Request) -> None:
        if (request.function, request.address) == (5, 4700):
            self.machine.request(bool(request.words[0]))
        elif (request.table, request.address) != ("holding", 4211):
            self.take_command(request)
