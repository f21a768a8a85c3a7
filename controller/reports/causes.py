"""Where the gap to PD came from: the stretch again, with one cause after another removed.

A replay takes the recorded commands for as long as it cannot differ from them. It decides for
itself from the first slot that a removed cause touched, until its state meets the recorded one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from controller.history.records import DecisionRecord
from controller.reports.recorded import Recorded, RecordedSlot
from controller.reports.stretch import Operation
from controller.scheduling.model import Floats, Inputs, Site, net_demand_kw
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import Decision, Policy, PolicySettings, State, UnitState

# Outputs within this share of a unit's capacity are the same but for the meter's noise.
SAME_OUTPUT = 0.03
REPLAYS = 3


@dataclass(frozen=True, slots=True)
class Causes:
    """Three parts of the gap, in money. What they leave of it is the cost of deciding online."""

    not_following_commands: float = 0.0
    unavailable_and_overrides: float = 0.0
    forecast_error: float = 0.0

    def __add__(self, other: "Causes") -> "Causes":
        return Causes(
            self.not_following_commands + other.not_following_commands,
            self.unavailable_and_overrides + other.unavailable_and_overrides,
            self.forecast_error + other.forecast_error,
        )


def replayed_causes(
    recorded: Recorded, fallback: PolicySettings, advance: Callable[[int], None]
) -> Causes:
    """`fallback` decides if no decision was recorded. `advance` is told of slots done."""
    replay = _Replay(recorded, fallback, advance)
    stretch = recorded.stretch
    held = [slot.held for slot in recorded.slots]
    misjudged = [replay.misjudged(index) for index in range(len(stretch))]

    obedient = available = exact = replay.run([False] * len(stretch), holds=True)
    if any(held):
        available = exact = replay.run(held)
    else:
        advance(len(stretch))
    if any(misjudged):
        exact = replay.run([a or b for a, b in zip(held, misjudged, strict=True)], exact=True)
    else:
        advance(len(stretch))
    steps = (stretch.actual, obedient, available, exact)
    costs = [stretch.costs(operation).total.sum() for operation in steps]
    return Causes(*(-np.diff(costs)).tolist())


class _Replay:
    def __init__(
        self, recorded: Recorded, fallback: PolicySettings, advance: Callable[[int], None]
    ) -> None:
        self._recorded, self._advance = recorded, advance
        self._site, self._measured = recorded.stretch.site, recorded.stretch.inputs
        self._slots = recorded.slots
        # The decision whose settings and forecast stand in each slot: its own, or the last one.
        self._standing: list[DecisionRecord | None] = []
        latest = None
        for slot in self._slots:
            latest = slot.decisions[0] if slot.decisions else latest
            self._standing.append(latest)
        first = next((made.settings for made in self._standing if made), fallback)
        self._settings = [made.settings if made else first for made in self._standing]
        self._policies = {each: make_policy(self._site, each) for each in set(self._settings)}

    def run(
        self, touched: Sequence[bool], *, holds: bool = False, exact: bool = False
    ) -> Operation:
        """With an obedient plant. `touched` are the slots in which a removed cause acted."""
        commanded = self._recorded.commanded
        rows = np.stack([commanded.on_share, commanded.output_kw, commanded.starts], axis=1)
        first = self._slots[0].decisions
        state = first[0].state if first else self._recorded.stretch.before
        in_step = True
        for index, slot in enumerate(self._slots):
            if index and self._settings[index] != self._settings[index - 1]:
                state = State(state.units)
            if slot.decisions:
                in_step = in_step or _same_state(self._site, state, slot.decisions[0].state)
            elif holds:
                in_step = True
            if not in_step or touched[index]:
                state, rows[index] = self._decide(index, state, holds=holds, exact=exact)
                in_step = False
            elif slot.decisions:
                last = slot.decisions[-1]
                state = self._observe(index, last.state, last.decision)
                in_step = not self._strayed(index)
            self._advance(1)
        return Operation(rows[:, 0], rows[:, 1], rows[:, 2])

    def misjudged(self, index: int) -> bool:
        """Whether the slot's forecast differed from what was then measured."""
        decisions = self._slots[index].decisions
        if not decisions:
            return False
        forecast = self._recorded_signals(decisions[0], index)
        return not np.allclose(forecast, self._exact_signals(index)[:, : forecast.shape[1]])

    def _policy(self, index: int) -> Policy:
        return self._policies[self._settings[index]]

    def _observe(self, index: int, state: State, decision: Decision) -> State:
        return self._policy(index).observe(state, decision, self._measured.window(index, index + 1))

    def _strayed(self, index: int) -> bool:
        """Whether a unit ended the slot away from its command, which later decisions built on."""
        slot, following = self._slots[index], self._slots[index + 1 : index + 2]
        if not following or not following[0].decisions:
            return False
        wanted, found = slot.decisions[-1].decision.units, following[0].decisions[0].state.units
        return any(
            (wanted[i].on != found[i].on)
            or abs(wanted[i].output_kw - found[i].output_kw) > SAME_OUTPUT * unit.capacity_kw
            for i, unit in enumerate(self._site.units)
            if not (unit.name in slot.trimmed or slot.uncommanded(i) or following[0].uncommanded(i))
        )

    def _decide(
        self, index: int, state: State, *, holds: bool, exact: bool
    ) -> tuple[State, Floats]:
        """The state after the slot, and its rows of share on, output and starts."""
        slot = self._slots[index]
        if holds:
            return self._decide_with_holds(index, state)
        if exact or not slot.decisions:
            signals = self._exact_signals(index)
        else:
            signals = self._recorded_signals(slot.decisions[0], index)
        state = replace(state, units=tuple(replace(unit, hold=None) for unit in state.units))
        decision = self._policy(index).decide(state, self._inputs(signals, index))
        return self._observe(index, state, decision), _rows(state, [decision], [1.0])

    def _decide_with_holds(self, index: int, state: State) -> tuple[State, Floats]:
        """Plan again whenever the daemon did, around the holds that it knew then."""
        slot = self._slots[index]
        free = np.array([slot.uncommanded(i) for i in range(len(state.units))])
        decisions = []
        for made in slot.decisions:
            units = zip(state.units, made.state.units, free, strict=True)
            given = replace(
                state,
                units=tuple(real if f else replace(own, hold=real.hold) for own, real, f in units),
            )
            forecast = self._inputs(self._recorded_signals(made, index), index)
            decisions.append(self._policy(index).decide(given, forecast))
        rows = _rows(state, decisions, _shares(slot))
        actual = self._recorded.stretch.actual
        measured = np.array([actual.on_share[index], actual.output_kw[index], actual.starts[index]])
        return self._observe(index, given, decisions[-1]), np.where(free, measured, rows)

    def _recorded_signals(self, made: DecisionRecord, index: int) -> Floats:
        """Net demand, heat and price as that decision foresaw them, from this slot on."""
        forecast = made.forecast
        assert forecast is not None
        net_kw = net_demand_kw(np.array(forecast.load_kw), np.array(forecast.wind_kw))
        passed = (self._slots[index].record.start - made.slot_start) / timedelta(
            hours=self._site.slot_hours
        )
        signals = np.array([net_kw, forecast.heat_kw, forecast.price_per_kwh])
        return signals[:, round(passed) : self._settings[index].lookahead_slots + 1]

    def _exact_signals(self, index: int) -> Floats:
        """What was measured, and past the stretch's end what was foreseen at the time.

        So a policy that starts units for tomorrow does so in the replay too.
        """
        known = self._measured.window(index, index + self._settings[index].lookahead_slots + 1)
        signals = np.array([known.net_kw, known.heat_kw, known.price_per_kwh])
        if made := self._standing[index]:
            return np.hstack([signals, self._recorded_signals(made, index)[:, len(known) :]])
        return signals

    def _inputs(self, signals: Floats, index: int) -> Inputs:
        slots = np.minimum(index + np.arange(signals.shape[1]), len(self._measured) - 1)
        boiler = self._measured.boiler_costs(self._site)[slots]
        units = self._measured.unit_costs(self._site)[slots]
        return Inputs(signals[0], signals[1], signals[2], boiler, units)


def _shares(slot: RecordedSlot) -> list[float]:
    """The share of the slot for which each of its decisions stood."""
    length = timedelta(hours=slot.record.site.slot_hours)
    changes = [(made.at - slot.record.start) / length for made in slot.decisions[1:]]
    return [float(share) for share in np.diff(np.clip([0.0, *changes, 1.0], 0.0, 1.0))]


def _rows(before: State, decisions: Sequence[Decision], shares: Sequence[float]) -> Floats:
    on = np.array([[unit.on for unit in made.units] for made in decisions], dtype=float)
    output_kw = np.array([[unit.output_kw for unit in made.units] for made in decisions])
    change = np.diff(on, axis=0, prepend=[[unit.on for unit in before.units]])
    return np.array([shares @ on, shares @ output_kw, (change > 0).sum(axis=0)])


def _same_state(site: Site, one: State, other: State) -> bool:
    """Whether the units would be decided alike from either."""

    def binding_age(state: UnitState, on_hours: float, off_hours: float) -> int:
        return min(state.age_slots, site.slots(on_hours if state.on else off_hours))

    for unit, a, b in zip(site.units, one.units, other.units, strict=True):
        ages = [binding_age(state, unit.min_on_hours, unit.min_off_hours) for state in (a, b)]
        deltas = [-unit.start_cost if state.delta is None else state.delta for state in (a, b)]
        if (
            (a.on, a.wanted, ages[0]) != (b.on, b.wanted, ages[1])
            or abs(a.output_kw - b.output_kw) > SAME_OUTPUT * unit.capacity_kw
            or abs(deltas[0] - deltas[1]) > 1e-6
        ):
            return False
    return one.plan == other.plan
