"""The command registers of one device of the site file, played from its register map alone."""

import functools
import math
from collections.abc import Iterator, Mapping

from adapters.modbus.codec import decode_setpoint, encode_setpoint
from config.devices import DeviceConfig
from config.registers import Register
from config.writes import Heartbeat, Setpoint, Step, Switch
from simulators.generator import Generator
from simulators.protocol import Code, RefusedError, Words


class Commands:
    """Only each command's main write acts. Its other steps are taken, and their conditions met."""

    def __init__(self, config: DeviceConfig, machine: Generator | None):
        self.name = config.name
        self._config = config
        self._machine = machine
        self._switches = {k: s for k, s in config.writes.items() if isinstance(s, Switch)}
        if isinstance(config.withdraw, Switch):
            self._switches["withdraw"] = config.withdraw
        self.constants = list(self._constants())
        self._covered = functools.lru_cache(maxsize=64)(self._survey)
        self._last_beat: int | None = None
        # What the registers were last made to show.
        self._requested, self._setpoint_kw = False, math.nan
        if machine and config.setpoint:
            count_kw = config.setpoint.kw_per_count(self._full_kw(machine))
            floating = config.setpoint.type[0] == "f"
            machine.referee.allow_rounding(0 if floating else count_kw * machine.kw_per_device_kw)

    @property
    def registers(self) -> list[Register]:
        """All that take writes."""
        steps = [step for step in self._steps() if step.value]
        return [*self._config.writes.values(), *self._switches.values(), *steps]

    def _constants(self) -> Iterator[tuple[str, int, int]]:
        """The table, address and word of what a command reads on its way."""
        for step in self._steps():
            words = divmod(step.until[0], 0x10000)[-step.count :] if step.until else ()
            yield from ((step.table, at, word) for at, word in enumerate(words, step.address))
        if (setpoint := self._config.setpoint) and setpoint.exponent_address is not None:
            yield "holding", setpoint.exponent_address, 0
        if (heartbeat := self._config.heartbeat) and heartbeat.echo_address is not None:
            yield "holding", heartbeat.echo_address, 0

    def show(self, tables: Mapping[str, Words]) -> None:
        """The machine's own panel sets the same registers."""
        machine, config = self._machine, self._config
        if machine is None:
            return
        if machine.requested != self._requested and (start := config.start) and config.stop:
            self._requested = machine.requested
            switch = start if machine.requested else config.stop
            if start.addresses == config.stop.addresses and switch.stands:
                table = tables[switch.table]
                for at, word in zip(switch.addresses, switch.words, strict=True):
                    table[at] = word | (table[at] & ~switch.field_mask)
        if machine.setpoint_kw != self._setpoint_kw and (setpoint := config.setpoint):
            self._setpoint_kw = machine.setpoint_kw
            if setpoint.read_back:
                shown_kw = machine.setpoint_kw / machine.kw_per_device_kw
                words = encode_setpoint(setpoint, shown_kw, self._full_kw(machine))
                tables["holding"].update(zip(setpoint.addresses, words, strict=True))

    def obey(self, table_name: str, held: Words, written: Words) -> Words:
        """Act on a write. Returns the words that will read differently from how they came."""

        config, machine = self._config, self._machine
        keys, steps = self._covered(table_name, range(min(written), max(written) + 1))
        reads_as: Words = {}
        if machine is None:
            return reads_as
        if config.heartbeat and "heartbeat" in keys:
            self._beat(machine, config.heartbeat, written)
        taken = any(_asks(step, held, written) for step in steps)
        if config.setpoint and "setpoint" in keys and _framed(config.setpoint, written):
            reads_as |= self._set_output(machine, config.setpoint, written)
            taken = True
        if switches := {key: each for key, each in self._switches.items() if key in keys}:
            reads_as |= self._switch(machine, switches, held, written, strict=not taken)
        return reads_as | {at: word for name, at, word in self.constants if name == table_name}

    def _survey(self, table_name: str, asked: range) -> tuple[set[str], list[Step]]:
        """The commands and steps that such a write covers. Half of a value is refused."""

        def share(register: Register) -> float:
            within = sum(at in asked for at in register.addresses) / len(register.addresses)
            return within * (register.table == table_name)

        shares = {key: share(each) for key, each in (self._config.writes | self._switches).items()}
        keys = {key for key in shares if shares[key] == 1}
        steps = [step for step in self._steps() if step.value and share(step) == 1]
        if any(shares.values()) and not (keys or steps):
            raise RefusedError(Code.ILLEGAL_ADDRESS)
        return keys, steps

    def _steps(self) -> Iterator[Step]:
        yield from self._config.login
        for command in (self._config.setpoint, *self._switches.values()):
            if command:
                yield from (*command.before, *command.after)

    def _full_kw(self, machine: Generator) -> float:
        return max(machine.unit.capacity_kw, -machine.unit.min_kw) / machine.kw_per_device_kw

    def _beat(self, machine: Generator, heartbeat: Heartbeat, written: Words) -> None:
        """A counter that stands still is no heartbeat."""
        beat = (written[heartbeat.address] & heartbeat.field_mask) >> heartbeat.shift
        expected = 0 if heartbeat.echo_address is not None else heartbeat.value
        if beat != self._last_beat if expected is None else beat == expected:
            machine.heartbeat(heartbeat.timeout_s)
        self._last_beat = beat

    def _set_output(self, machine: Generator, setpoint: Setpoint, written: Words) -> Words:
        words = [written[at] for at in setpoint.addresses]
        power_kw = decode_setpoint(setpoint, words, self._full_kw(machine))
        power_kw *= machine.kw_per_device_kw
        # A heater or battery with no start register runs for as long as it has a setpoint.
        alone = self._config.start is None and not machine.is_engine
        if (power_kw or not alone or machine.unit.min_kw < 0) and not machine.set_output(power_kw):
            raise RefusedError(Code.ILLEGAL_VALUE)
        if alone:
            machine.request(bool(power_kw))
        if self._config.revert_s:
            machine.revert_after(self._config.revert_s)
        # Unless it was clamped, the register reads as it was written.
        self._setpoint_kw = machine.setpoint_kw if alone and not power_kw else power_kw
        return {} if setpoint.read_back else dict.fromkeys(setpoint.addresses, 0)

    def _switch(
        self,
        machine: Generator,
        switches: Mapping[str, Switch],
        held: Words,
        written: Words,
        *,
        strict: bool,
    ) -> Words:
        asked = [key for key, switch in switches.items() if _asks(switch, held, written)]
        if not asked:
            if strict and any(map(_knows_all_its_values, switches.values())):
                raise RefusedError(Code.ILLEGAL_VALUE)
            return {}
        switch = switches[asked[-1]]
        machine.request(asked[-1] == "start")
        self._requested = machine.requested
        if switch.reply:
            return dict(zip(switch.addresses, switch.reply, strict=False))
        if switch.read_back:
            return {}
        return {at: written[at] & ~switch.field_mask for at in switch.addresses}


def _framed(setpoint: Setpoint, written: Words) -> bool:
    """Whether a command's fixed words are those of the setpoint."""
    words = tuple(written[at] for at in setpoint.addresses)
    ending = words[len(words) - len(setpoint.suffix) :]
    return words[: len(setpoint.prefix)] == setpoint.prefix and ending == setpoint.suffix


def _knows_all_its_values(switch: Switch) -> bool:
    returns_to_zero = switch.edge_s is not None or switch.pulse_s is not None
    return switch.table == "holding" and not switch.partial and not returns_to_zero


def _asks(switch: Switch | Step, held: Words, written: Words) -> bool:
    if not switch.partial:
        return tuple(written[at] for at in switch.addresses) == switch.words
    word, mask = written[switch.address], switch.field_mask
    changed = word ^ held[switch.address]
    # A write that changes only other bits of the word is meant for those.
    return word & mask == switch.words[0] and bool(changed & mask or not changed)
