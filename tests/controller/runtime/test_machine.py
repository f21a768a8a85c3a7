"""The rules of docs/commands.md, under seeded events in any order.

The engine here is written from how a controller behaves, and knows nothing of the state machine.
"""

import random
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import TypeAdapter

from adapters.modbus.readings import Failed, Good, RunState, UnitReading, WriteResult
from controller.runtime.commanding.following import Seen
from controller.runtime.commanding.interlock import permitted, slewed
from controller.runtime.commanding.machine import Happened, step
from controller.runtime.commanding.rules import Rules
from controller.runtime.commanding.unit import Bar, Control, Target, Unit, Wanted
from controller.runtime.commanding.writing import Answered, RepeatDue

SEEDS = 40
TICK = timedelta(seconds=10)
STORED = TypeAdapter(Unit)
RULES = Rules(
    "chp", "generator", 200, 1000, 6 * TICK, 6 * TICK, 2, min_on=12 * TICK, min_off=3 * TICK
)
TURNING = (RunState.STARTING, RunState.RUNNING)


class Engine:
    """Its start register is a level, which it obeys whenever its key is in AUTO."""

    def __init__(self):
        self.level = self.tripped = self.by_hand = self.mains_failed = False
        self.key, self.state, self.setpoint_kw = "auto", RunState.STOPPED, 200.0

    def tick(self):
        runs = {"auto": self.level or self.mains_failed, "manual": self.by_hand, "off": False}
        if self.tripped:
            self.state = RunState.FAULTED
        elif runs[self.key]:
            self.state = RunState.RUNNING if self.state in TURNING else RunState.STARTING
        else:
            self.state = RunState.COOLING if self.state in TURNING else RunState.STOPPED


class World:
    def __init__(self, seed, *, readable, can_withdraw):
        self.random, self.readable, self.engine = random.Random(seed), readable, Engine()
        repeats = self.random.choice([None, 2 * TICK])
        self.rules = replace(RULES, can_withdraw=can_withdraw, repeat_every=repeats)
        self.unit, self.now, self.seen = Unit(), datetime(2026, 2, 2, tzinfo=UTC), Counter()
        self.bar, self.wish_kw, self.control = None, 600.0, Control.COMMANDING
        self.blind = self.refusing = self.trip_seen = self.unwanted = False
        self.polled, self.read_since_restart, self.asked = None, False, False
        self.cycle()

    def take(self, event):
        taken = step(self.unit, event, self.rules, self.now)
        self.unit = taken.unit
        return taken.writes

    def anything(self):
        engine, choose = self.engine, self.random.choice
        match choose(["key", "panel", "trip", "order", "wish", "link", "restart", *["time"] * 9]):
            case "key":
                engine.key = choose(["auto", "auto", "auto", "manual", "off"])
                engine.by_hand = engine.key == "manual" and engine.state in TURNING
            case "panel":
                engine.by_hand = engine.key == "manual" and not engine.by_hand
                engine.mains_failed = self.random.random() < 0.15
            case "trip":
                engine.tripped = self.random.random() < 0.15
            case "order":
                self.bar = choose([None, None, None, Bar.MAINTENANCE, Bar.OFF])
                if self.bar is None:
                    self.trip_seen &= self.polled is not None and self.polled[0] == "faulted"
                    self.take(Happened.CLEARED)
            case "wish":
                self.wish_kw = choose([0.0, 300.0, 900.0, 5000.0, float("nan")])
            case "link":
                self.blind, self.refusing = (self.random.random() < 0.2 for _ in range(2))
                self.control = choose([*[Control.COMMANDING] * 6, *Control][:-1])
            case "restart":
                self.restart(choose([500, 1000]), choose([None, 20.0]))
            case "time":
                self.now += TICK
                engine.tick()
                if self.random.random() < 0.2:
                    self.send(self.take(RepeatDue(Wanted(None, self.bar, self.control))), None)
                else:
                    self.cycle()

    def restart(self, capacity_kw, slew_kw_per_s):
        """With the site file reloaded."""
        lockout = self.unit.lockout
        self.unit = STORED.validate_json(STORED.dump_json(self.unit))
        self.rules = replace(self.rules, most_kw=capacity_kw, slew_kw_per_s=slew_kw_per_s)
        self.take(Happened.RESTARTED)
        self.read_since_restart = False
        assert self.unit.lockout == lockout

    def cycle(self):
        engine, local = self.engine, self.engine.key != "auto"
        reading = UnitReading(RunState.UNKNOWN, Failed("no answer"))
        if not self.blind:
            power = Good(engine.setpoint_kw * (engine.state is RunState.RUNNING))
            requested = engine.level if self.readable else None
            reading = UnitReading(engine.state, power, local, requested=requested)
            was_resting = self.polled is not None and self.polled[0] not in TURNING
            self.unwanted |= was_resting and not self.asked
            self.unwanted &= engine.state in TURNING
            self.polled, self.read_since_restart = (engine.state, local), True
            self.trip_seen |= engine.state is RunState.FAULTED
        self.take(Seen(reading, self.control))
        wish = Target(self.wish_kw != 0, self.wish_kw, "schedule", "a reckless policy")
        wish = replace(wish, on=wish.on and (self.bar is None or not self.unit.on))
        target = permitted(wish, self.unit, self.rules, self.now, unsure=False)
        target = slewed(target, self.unit, self.rules, self.now)
        if self.unwanted and not wish.on and self.rules.slew_kw_per_s is None:
            assert not target.on, "it was given a minimum run"
        self.send(self.take(Wanted(target, self.bar, self.control)), target)
        if not self.blind:
            self.check_after_a_poll(local)

    def send(self, writes, target):
        results = []
        for command in writes:
            self.check_write(command)
            # The link looks again before a start. A refused write may have been carried out.
            stale = command.action == "start" and (
                self.engine.key != "auto" or (command.repeat and not self.engine.level)
            )
            if not stale and (not self.refusing or self.random.random() < 0.3):
                if command.action == "setpoint":
                    self.engine.setpoint_kw = command.setpoint_kw
                else:
                    self.engine.level = command.action == "start"
            results.append(
                WriteResult(command, "failed" if stale or self.refusing else "accepted", "")
            )
        if results:
            self.take(Answered(tuple(results), target))

    def check_write(self, command):
        state, local = self.polled
        self.seen[command.action, command.repeat] += 1
        if command.action in ("start", "setpoint"):
            assert self.read_since_restart
            assert self.control is Control.COMMANDING
            assert not local
        if command.action == "setpoint":
            assert self.rules.least_kw <= command.setpoint_kw <= self.rules.most_kw
        if command.action == "start":
            assert not self.trip_seen
            assert self.asked or state in TURNING if command.repeat else state is RunState.STOPPED
            assert self.bar is None or (command.repeat and state is RunState.RUNNING)
            assert not self.unwanted
            self.asked = True
        if command.action == "stop":
            assert not (local and state in TURNING), "that would stop a run of someone else's"
        assert command.action != "withdraw" or self.rules.can_withdraw

    def check_after_a_poll(self, local):
        engine, commanding = self.engine, self.control is Control.COMMANDING
        turning = engine.state in TURNING
        self.asked &= self.unit.on
        if self.trip_seen:
            self.seen["locked out"] += 1
            assert self.unit.lockout
        if self.refusing or (
            turning and not (self.rules.can_withdraw or (commanding and not local))
        ):
            return
        on_load = engine.state is RunState.RUNNING
        finishing = on_load and not local and self.bar is Bar.MAINTENANCE and not self.unwanted
        if (self.trip_seen or self.bar) and not (on_load and not commanding):
            self.seen["barred", local] += 1
            assert not engine.level or (finishing and not self.trip_seen)
        if local and not turning and commanding:
            assert not engine.level
        unloaded = self.rules.slew_kw_per_s is None
        if self.unwanted and self.wish_kw == 0 and commanding and not local and unloaded:
            self.seen["unwanted"] += 1
            assert not engine.level


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("can_withdraw", [True, False])
def test_the_rules_hold_whatever_happens_in_whatever_order(readable, can_withdraw):
    seen = Counter()
    for seed in range(SEEDS):
        world = World(seed, readable=readable, can_withdraw=can_withdraw)
        for _ in range(400):
            world.anything()
        seen += world.seen
    met = ["locked out", "unwanted", ("barred", True), ("barred", False), ("start", True)]
    assert min(seen[each] for each in [*met, ("start", False), ("stop", False)]) > 20
