"""DEIF AGC 150, Deep Sea GenComm, Woodward easYgen-3000XT and CRE Compact."""

import math

from simulators.generator import Button, Key
from simulators.makes.base import Make, bits, long, s16, signed, zeros
from simulators.protocol import Code, RefusedError, Request, Words


class DeifAgc150(Make):
    """In fixed-power mode, with parameter 7501 on at first. The site sets the nominal power."""

    state_at = ("input", 1018)
    spans_gaps = True

    def power_up(self) -> None:
        self._power_from_bus = True
        self.machine.referee.allow_rounding(self.nominal_kw / 100)

    def show(self, table: str) -> Words:
        machine, key = self.machine, self.machine.key
        if table == "holding":
            percent = s16(100 * machine.setpoint_kw / self.nominal_kw)
            return {0: percent, 5: 0, 6: bits({0: True, 11: machine.requested})}
        if table == "coil":
            return zeros(0, 129)
        if table == "discrete":
            mains_failed = machine.suffers("mains_failure")
            flags = {0: machine.breaker_closed, 1: not mains_failed, 3: machine.turning}
            flags |= {5: mains_failed, 6: key == "off", 8: key == "manual", 9: key == "auto"}
            return {address: int(flag) for address, flag in flags.items()} | {16: 1}
        return {
            507: 5000 * machine.turning,
            519: s16(self.measured_kw()),
            **long(536, 1000),
            **long(554, 1000),
            **dict.fromkeys((558, 559, 1000), int(self.tripped)),
            1018: bits({6: machine.turning}),
            1019: bits({3: key == "auto"}),
            1057: 0,
        }

    def write(self, request: Request) -> None:
        for address, word in request.written.items():
            if request.table == "coil":
                self._take_coil(address, word)
            elif address == 0 and self._power_from_bus:
                self.machine.set_output(signed([word]) * self.nominal_kw / 100)
            elif address not in (0, 5, 6):
                raise RefusedError(Code.ILLEGAL_ADDRESS)
            elif address == 5 and word in (65, 32769):
                self._take_coil(14 if word == 65 else 15, 1)
            elif address == 6 and word & 1:
                self.machine.request(bool(word >> 11 & 1))
                self._take_coil(29, word >> 13 & 1)

    def _take_coil(self, address: int, is_set: int) -> None:
        if not is_set:
            return
        if address in (0, 3, 14, 15) and self.machine.key == "manual":
            self.machine.press("start" if address in (0, 14) else "stop")
        elif address == 9:
            self.machine.press("reset")
        elif address == 29:
            self.machine.turn_key("auto")
        elif address in (33, 127, 128):
            self._power_from_bus = not self._power_from_bus if address == 33 else address == 127


_DSE_MODES: dict[int, Key] = {35700: "off", 35701: "auto", 35702: "manual"}
_DSE_BUTTONS: dict[int, Button] = {35705: "start", 35734: "reset"}


class DseGenComm(Make):
    """An 8610, which runs at a level set in the controller, and shows nothing of its breaker."""

    state_at = ("holding", 772)

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        machine, watts = self.machine, 1000 * self.measured_kw()
        words = {768: 1, 769: 8610, 770: 0, 771: 0, 773: 0}
        words |= {772: self.by_key(off=0, manual=2, auto=1), 774: bits({12: self.tripped})}
        words |= {1025: 80, 1030: 1500 * machine.turning, 1031: 500 * machine.turning}
        for address in (1052, 1054, 1056):
            words |= long(address, watts / 3)
        words[1408] = self.by_phase(rest=0, cranking=1, idling=3, loaded=3, unloading=3, cooling=4)
        words |= long(1536, watts) | {1558: s16(watts / machine.unit.capacity_kw)}
        words |= long(1798, 3_600_000) | long(1800, 10_000) | long(1808, 100)
        words |= dict.fromkeys(range(4096, 4104), 0xFFFF)
        # Four alarms a register, each 1 if it is inactive and 3 for a shutdown.
        words |= dict.fromkeys(range(39425, 39464), 0x1111)
        return words | ({39425: 0x3111} if self.tripped else {})

    def write(self, request: Request) -> None:
        if (request.function, request.addresses) != (16, range(4104, 4106)):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        key, complement = request.words
        if key + complement != 0xFFFF:
            raise RefusedError(Code.ILLEGAL_VALUE)
        if key in (35732, 35733):
            self.machine.request(key == 35732)
        elif key in _DSE_MODES:
            self.machine.turn_key(_DSE_MODES[key])
        elif key == 35734 or (key in _DSE_BUTTONS and self.machine.key == "manual"):
            self.machine.press(_DSE_BUTTONS[key])


class Easygen3000Xt(Make):
    """With protocol 5010. Edges in the control word set and clear a latched request."""

    state_at = ("holding", 50114)

    def power_up(self) -> None:
        self._control = self._acknowledgements = 0
        self.machine.referee.allow_rounding(0.1)

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        machine = self.machine
        phase = self.by_phase(rest=0, cranking=0, idling=1, loaded=0, unloading=2, cooling=3)
        return {
            503: self._control,
            504: 0,
            **long(507, 10 * machine.setpoint_kw),
            **zeros(50000, 445),
            **{50000: 5010, 50001: 3, 50010: s16(self.measured_kw())},
            50099: self.by_key(off=2, manual=4, auto=1),
            50102: bits({5: machine.on, 9: phase == 3}),
            50103: bits({3: machine.breaker_closed and not machine.suffers("mains_failure")}),
            50104: bits({11: machine.breaker_closed, 8: phase == 1, 2: phase == 2}),
            50106: bits({15: machine.requested}),
            50114: bits({5: self.tripped}),
            **long(50370, 100_000),
            **long(50372, 10 * machine.setpoint_kw),
        }

    def write(self, request: Request) -> None:
        """One parameter a request."""
        place = (request.table, request.address, len(request.words))
        if place == ("holding", 507, 2):
            self.machine.set_output(signed(request.words) / 10)
        elif place == ("holding", 503, 1):
            self._take_control_word(request.words[0])
        elif place != ("holding", 504, 1):
            raise RefusedError(Code.ILLEGAL_ADDRESS)

    def _take_control_word(self, word: int) -> None:
        if word & 0b1100:
            raise RefusedError(Code.ILLEGAL_VALUE)
        risen, self._control = word & ~self._control, word
        if risen & 0b10:
            self.machine.request(False)
        elif risen & 1 and not word & 0b10:
            self.machine.request(True)
        # The first acknowledgement only silences the horn.
        self._acknowledgements += risen >> 4 & 1
        if self._acknowledgements == 2:
            self._acknowledgements = 0
            self.machine.press("reset")


class CreCompact(Make):
    """The AMF, taken to be a standby controller like the InteliLite."""

    state_at = ("holding", 4001)

    def power_up(self) -> None:
        self.machine.standby = True

    def show(self, table: str) -> Words:
        if table != "holding":
            return {}
        watts_per_count = 10 ** math.floor(math.log10(self.nominal_kw))
        state = self.by_phase(rest=0, cranking=3, idling=6, loaded=6, unloading=6, cooling=8)
        return {
            **{79: 1000, 80: 0},
            369: s16(1000 * self.measured_kw() / watts_per_count),
            2105: s16(self.nominal_kw),
            4001: 255 if self.tripped else state,
            4008: self.by_key(off=0, manual=0, auto=2),
            4502: int(self.machine.requested),
            **{4664: int(self.tripped), 4665: 0},
        }

    def write(self, request: Request) -> None:
        if request.function != 6 or request.address not in (4502, 4513):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        if request.address == 4502:
            self.machine.request(bool(request.words[0]))
        elif request.words[0]:
            self.machine.turn_key("auto")
