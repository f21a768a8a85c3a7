"""A recorded stretch again, with a plant that obeys.

A replay takes the recorded commands for as long as it cannot differ from them. It decides for
itself from the first slot that a removed cause touched, until its state meets the recorded one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from config.schema import SiteConfig
from controller.history.records import OUTSIDE_LIMIT, DecisionRecord
from controller.reports.inputs import dated_inputs, forecast_signals, measured_signals
from controller.reports.recorded import Recorded
from controller.reports.stretch import Operation
from controller.scheduling.correction import corrected
from controller.scheduling.model import Bools, Floats, Inputs, Site
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import Decision, Holdable, Policy, State, UnitState, with_holds
from controller.site import policy_settings

# Outputs and levels within this share of the capacity are the same but for the meter's noise.
SAME_OUTPUT = 0.03


class Replays:
    def __init__(
        self, config: SiteConfig, recorded: Recorded, advance: Callable[[int], None]
    ) -> None:
        self._config, self._recorded, self._advance = config, recorded, advance
        self._site, self._measured = recorded.stretch.site, recorded.stretch.inputs
        self._slots = recorded.slots
        self._signals = measured_signals([slot.record for slot in self._slots])
        self._actual = _as_rows(recorded.stretch.actual)
        # The decision whose settings and forecast stand in each slot: its own, or the last one.
        self._standing: list[DecisionRecord | None] = []
        latest = None
        for slot in self._slots:
            latest = slot.decisions[0] if slot.decisions else latest
            self._standing.append(latest)
        first = next((made.settings for made in self._standing if made), policy_settings(config))
        self._settings = [made.settings if made else first for made in self._standing]
        self._policies = {each: make_policy(self._site, each) for each in set(self._settings)}

    def run(
        self, touched: Bools, *, holds: bool, limits: bool = False, exact: bool = False
    ) -> Operation:
        """`touched` are the slots in which a removed cause acted."""
        rows = _as_rows(self._recorded.commanded)
        first = self._slots[0].decisions
        state = first[0].state if first else self._recorded.stretch.before
        in_step = True
        for index, slot in enumerate(self._slots):
            if index and self._settings[index] != self._settings[index - 1]:
                state = replace(state, plan=(), plant_plan=(), account=None)
            if limits and slot.limited:
                in_step = True
            elif slot.decisions:
                in_step = in_step or _same_state(self._site, state, slot.decisions[0].state)
            elif holds:
                in_step = True
            if not in_step or (touched[index] and (slot.decisions or not holds)):
                state, rows[index] = self._decide(index, state, holds=holds, exact=exact)
                in_step = False
            elif slot.decisions:
                last = slot.decisions[-1]
                state = self._observe(
                    index, last.state, self._corrected(index, last.state, last.decision)
                )
                in_step = not self._strayed(index)
            self._advance(1)
        return Operation(*np.hsplit(rows, len(self._site.units) * np.arange(1, 4)))

    def misjudged(self, index: int) -> bool:
        """Whether the slot's forecast differed from what was then measured."""
        decisions = self._slots[index].decisions
        if not decisions:
            return False
        forecast = self._recorded_signals(decisions[0], index)
        exact = self._exact_signals(index)[:, : forecast.shape[1]]
        return not np.allclose(forecast, exact, equal_nan=True)

    def _policy(self, index: int) -> Policy:
        return self._policies[self._settings[index]]

    def _corrected(self, index: int, state: State, decision: Decision) -> Decision:
        return corrected(self._site, state, decision, self._measured.window(index, index + 1))

    def _observe(self, index: int, state: State, decision: Decision) -> State:
        return self._policy(index).observe(state, decision, self._measured.window(index, index + 1))

    def _strayed(self, index: int) -> bool:
        """Whether a machine was away from its command, which later decisions built on."""
        slot, following = self._slots[index], self._slots[index + 1 : index + 2]
        if slot.record.shadow or not following or not following[0].decisions:
            return False
        wanted, found = slot.decisions[-1].decision.units, following[0].decisions[0].state.units
        batteries = [(each, slot.record.batteries[each.name]) for each in self._site.batteries]
        return any(
            (wanted[i].on != found[i].on)
            or abs(wanted[i].output_kw - found[i].output_kw) > SAME_OUTPUT * unit.capacity_kw
            for i, unit in enumerate(self._site.units)
            if not (unit.name in slot.trimmed or slot.uncommanded(i) or following[0].uncommanded(i))
        ) or any(
            abs(did.power_kw - did.commanded_kw) > SAME_OUTPUT * battery.discharge_kw
            for i, (battery, did) in enumerate(batteries, len(wanted))
            if not slot.uncommanded(i)
        )

    def _decide(
        self, index: int, state: State, *, holds: bool, exact: bool
    ) -> tuple[State, Floats]:
        """The state after the slot, and its row."""
        slot = self._slots[index]
        if holds:
            return self._decide_with_holds(index, state)
        if exact or not slot.decisions:
            forecast = self._inputs(self._exact_signals(index), self._standing[index], index)
            forecast = replace(forecast, net_spread_kw=None, heat_spread_kw=None)
        else:
            forecast = self._forecast(slot.decisions[0], index)
        state = replace(
            state,
            units=tuple(with_holds(unit, ()) for unit in state.units),
            batteries=tuple(with_holds(battery, ()) for battery in state.batteries),
        )
        decision = self._corrected(index, state, self._policy(index).decide(state, forecast))
        return self._observe(index, state, decision), _row(state, [decision], [1.0])

    def _decide_with_holds(self, index: int, state: State) -> tuple[State, Floats]:
        """Plan again whenever the daemon did, around the holds that it knew then."""
        slot, count = self._slots[index], len(state.units)
        free = [slot.uncommanded(i) for i in range(count + len(state.batteries))]
        decisions = []
        for made in slot.decisions:
            given = replace(
                state,
                units=_held(state.units, made.state.units, free[:count]),
                batteries=_held(state.batteries, made.state.batteries, free[count:]),
            )
            decision = self._policy(index).decide(given, self._forecast(made, index))
            decisions.append(self._corrected(index, given, decision))
        row = _row(state, decisions, slot.shares)
        row = np.where(3 * free[:count] + free[count:], self._actual[index], row)
        return self._observe(index, given, decisions[-1]), row

    def _recorded_signals(self, made: DecisionRecord, index: int) -> Floats:
        """What that decision foresaw, from this slot on."""
        assert made.forecast is not None
        end = self._settings[index].lookahead_slots + 1
        return forecast_signals(made.forecast)[:, self._passed(made, index) : end]

    def _passed(self, made: DecisionRecord, index: int) -> int:
        since = self._slots[index].record.start - made.slot_start
        return round(since / timedelta(hours=self._site.slot_hours))

    def _forecast(self, made: DecisionRecord, index: int) -> Inputs:
        return self._inputs(self._recorded_signals(made, index), made, index)

    def _exact_signals(self, index: int) -> Floats:
        """What was measured, and past the stretch's end what was foreseen at the time.

        So a policy that starts units for tomorrow does so in the replay too.
        """
        known = self._signals[:, index : index + self._settings[index].lookahead_slots + 1]
        if made := self._standing[index]:
            return np.hstack([known, self._recorded_signals(made, index)[:, known.shape[1] :]])
        return known

    def _inputs(self, signals: Floats, made: DecisionRecord | None, index: int) -> Inputs:
        """Those signals, with the spreads and likely peaks that the decision had."""
        site, measured = self._site, self._measured
        slots = np.minimum(index + np.arange(signals.shape[1]), len(measured) - 1)
        inputs = replace(
            dated_inputs(self._config, site, self._slots[index].record.start, signals),
            boiler_cost_per_kwh=measured.boiler_costs(site)[slots],
            unit_cost_per_kwh=measured.unit_costs(site)[slots],
            running_cost_per_hour=measured.running_costs(site)[slots],
        )
        if made is None or made.forecast is None:
            return inputs
        known = made.forecast.with_doubts(inputs)
        ahead = self._passed(made, index) + np.arange(len(inputs))
        doubts: dict[str, Any] = {
            name: values.take(ahead, axis=0, mode="clip")
            for name in ("net_spread_kw", "heat_spread_kw", "likely_peak_kw")
            if (values := getattr(known, name)) is not None
        }
        return replace(inputs, **doubts)


def _held(
    own: Sequence[Holdable], real: Sequence[Holdable], free: Sequence[bool]
) -> tuple[Holdable, ...]:
    """Our own machines under the real ones' holds. Those that took no command are the real ones."""
    held = []
    for ours, theirs, is_free in zip(own, real, free, strict=True):
        hold = None if theirs.hold and theirs.hold.why == OUTSIDE_LIMIT else theirs.hold
        held.append(theirs if is_free else replace(ours, hold=hold, booked=theirs.booked))
    return tuple(held)


def _as_rows(done: Operation) -> Floats:
    """By slot: each unit's share on, then their outputs, their starts, and the batteries' power."""
    return np.hstack([done.on_share, done.output_kw, done.starts, done.battery_kw])


def _row(before: State, decisions: Sequence[Decision], shares: Sequence[float]) -> Floats:
    on = np.array([[unit.on for unit in made.units] for made in decisions], dtype=float)
    output_kw = np.array([[unit.output_kw for unit in made.units] for made in decisions])
    battery_kw = np.array([[each.power_kw for each in made.batteries] for made in decisions])
    change = np.diff(on, axis=0, prepend=[[unit.on for unit in before.units]])
    starts = (change > 0).sum(axis=0)
    return np.concatenate([shares @ on, shares @ output_kw, starts, shares @ battery_kw])


def _same_state(site: Site, one: State, other: State) -> bool:
    """Whether the plant would be decided alike from either."""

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
    batteries = zip(site.batteries, one.batteries, other.batteries, strict=True)
    apart = [(a.level_kwh - b.level_kwh, each.capacity_kwh) for each, a, b in batteries]
    apart += [(a.kw - b.kw, max(a.kw, b.kw)) for a, b in zip(one.peaks, other.peaks, strict=True)]
    if site.store:
        apart.append((one.store_kwh - other.store_kwh, site.store.capacity_kwh))
    same_plan = (one.plan, one.plant_plan) == (other.plan, other.plant_plan)
    return same_plan and all(abs(by) <= SAME_OUTPUT * of for by, of in apart)
