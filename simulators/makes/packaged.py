"""KW Energie's smartblock, my-PV's heaters, and any machine wired to an ADAM-6024."""

import math

from adapters.modbus.readings import RunState
from simulators.makes.base import Make, bits, long, s16, zeros
from simulators.protocol import Code, RefusedError, Request, Words

_BUS_CONTROL, _ACKNOWLEDGE, _RUN, _SETPOINT_FROM_BUS = 0x01, 0x02, 0x04, 0xC0
_OLDEST_ECHO_S = 30
_USUAL_TIMEOUT_S = 60.0
_FULL_SCALE = 4095


class KwEnergie(Make):
    """It takes commands only while its counter is echoed. The site sets how long it waits."""

    state_at = ("holding", 0)

    def power_up(self) -> None:
        self._held = zeros(109, 4) | {119: 0}
        self._handshake_until_s = -math.inf
        heartbeat = self.device.heartbeat
        self._timeout_s = heartbeat.timeout_s if heartbeat else _USUAL_TIMEOUT_S
        self._taken_run = False
        self.machine.referee.allow_rounding(self.nominal_kw / 1000)

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        machine = self.machine
        if machine.requested != self._taken_run:
            self._taken_run = machine.requested
            self._held[109] = self._held[109] & ~_RUN | _RUN * machine.requested
        status = {0: machine.key == "auto", 2: machine.key == "manual", 3: not self.tripped}
        status |= {4: machine.requested, 5: machine.state is RunState.STARTING, 7: machine.turning}
        return {
            **zeros(0, 120),
            0: bits({1: self.tripped, 5: machine.emergency_stop}),
            16: bits({**status}),
            **{25: 600, 26: 850, 34: s16(10 * self.measured_kw())},
            **long(62, 1000),
            **long(64, 100),
            **long(70, 1000),
            108: int(machine.now_s) % 0x10000,
            **self._held,
        }

    def write(self, request: Request) -> None:
        if request.function != 16:
            raise RefusedError(Code.ILLEGAL_FUNCTION)
        if request.written.keys() - self._held.keys():
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        machine, written = self.machine, request.written
        self._held |= written
        if 119 in written and (int(machine.now_s) - written[119]) % 0x10000 <= _OLDEST_ECHO_S:
            self._handshake_until_s = machine.now_s + self._timeout_s
            machine.heartbeat(self._timeout_s)
        elif machine.now_s <= self._handshake_until_s:
            self._obey(written)

    def _obey(self, written: Words) -> None:
        machine, control = self.machine, self._held[109]
        if control & _SETPOINT_FROM_BUS == _SETPOINT_FROM_BUS:
            machine.set_output(self._held[111] * self.nominal_kw / 1000)
        elif control & _RUN:
            machine.set_output(machine.unit.capacity_kw)
        if 109 not in written:
            return
        if control & _ACKNOWLEDGE:
            machine.press("reset")
        if control & _BUS_CONTROL:
            self._taken_run = bool(control & _RUN)
            machine.request(self._taken_run)
        else:
            machine.go_local("the bus gave up control")


class MyPv(Make):
    """One register is its setpoint and its power. The site sets how long a value lasts."""

    state_at = ("holding", 1003)

    def power_up(self) -> None:
        self.machine.referee.allow_rounding(self.machine.kw_per_device_kw / 1000)

    def show(self, table: str) -> Words:
        status = 201 if self.tripped else 2 if self.machine.on else 3
        watts = min(round(1000 * self.measured_kw()), 0xFFFF)
        return {1000: watts, 1001: 600, 1002: 850, 1003: status} if table == "holding" else {}

    def write(self, request: Request) -> None:
        if (request.table, request.addresses) != ("holding", range(1000, 1001)):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        machine, watts = self.machine, request.words[0]
        if watts:
            machine.set_output(watts / 1000 * machine.kw_per_device_kw)
        machine.request(watts > 0)
        machine.revert_after(self.device.revert_s or _USUAL_TIMEOUT_S)


class Adam6024(Make):
    """Its first relay is the start contact and its first analogue output the setpoint. Its inputs
    are the closed breaker, or for a heater that it runs, and the fault. It has no watchdog."""

    state_at = ("coil", 1)

    def power_up(self) -> None:
        self._analogue, self._spare_relay = zeros(10, 2), 0
        self._kw_per_count = self.nominal_kw * self.machine.kw_per_device_kw / _FULL_SCALE
        self.machine.referee.allow_rounding(self._kw_per_count)

    def show(self, table: str) -> Words:
        if table == "coil":
            inputs = {0: int(self.machine.breaker_closed), 1: int(self.tripped)}
            return inputs | {16: int(self.machine.requested), 17: self._spare_relay}
        return dict(self._analogue) if table == "holding" else {}

    def write(self, request: Request) -> None:
        written = request.written
        if written.keys() - ({16, 17} if request.table == "coil" else self._analogue.keys()):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        if max(request.words) > _FULL_SCALE:
            raise RefusedError(Code.ILLEGAL_VALUE)
        if request.table == "holding":
            self._analogue |= written
        if 10 in written:
            self.machine.set_output(written[10] * self._kw_per_count)
        if 16 in written:
            self.machine.request(bool(written[16]))
        self._spare_relay = written.get(17, self._spare_relay)
