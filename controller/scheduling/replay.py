"""Run a policy over a stretch of slots, as the daemon would with a plant that obeys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.correction import corrected
from controller.scheduling.model import Inputs, Schedule, Site
from controller.scheduling.policy import Hold, Policy, State, with_holds


@dataclass(frozen=True, slots=True, eq=False)
class Replay:
    schedule: Schedule
    state: State
    """After the last slot."""
    solver_failures: int
    """Slots that CHASE decided because the solver gave no answer."""
    fallback_slots: int
    """Slots in which `guarded` followed CHASE because its account was overdrawn."""


def replay(
    policy: Policy,
    state: State,
    measured: Inputs,
    forecast_at: Callable[[int], Inputs],
    *,
    holds_at: Callable[[int], Sequence[Hold | None]] | None = None,
    progress: Callable[[int, int], None] | None = None,
    site: Site | None = None,
) -> Replay:
    """`forecast_at` and `holds_at` take an index into `measured`.

    Without `holds_at`, the holds in `state` take their course. With `site`, each decision is
    corrected within its slot.
    """
    shape = (len(measured), len(state.units))
    on, output_kw = np.zeros(shape, dtype=bool), np.zeros(shape)
    battery_kw = None
    solver_failures = fallback_slots = 0
    for slot in range(len(measured)):
        if holds_at is not None:
            pairs = zip(state.units, holds_at(slot), strict=True)
            units = tuple(with_holds(unit, [hold] if hold else []) for unit, hold in pairs)
            state = replace(state, units=units)
        decision, now = policy.decide(state, forecast_at(slot)), measured.window(slot, slot + 1)
        if site is not None:
            decision = corrected(site, state, decision, now)
        on[slot] = [unit.on for unit in decision.units]
        output_kw[slot] = [unit.output_kw for unit in decision.units]
        if decision.batteries:
            if battery_kw is None:
                battery_kw = np.zeros((len(measured), len(decision.batteries)))
            battery_kw[slot] = [battery.power_kw for battery in decision.batteries]
        solver_failures += decision.solver_failed
        fallback_slots += state.account is not None and state.account.fallback_slots is not None
        state = policy.observe(state, decision, now)
        if progress is not None:
            progress(slot + 1, len(measured))
    return Replay(Schedule(on, output_kw, battery_kw), state, solver_failures, fallback_slots)


def exact_forecasts(inputs: Inputs, lookahead_slots: int) -> Callable[[int], Inputs]:
    """Forecasts that are the inputs themselves. The windows end where the inputs end."""
    return lambda slot: inputs.window(slot, slot + lookahead_slots + 1)


def rolled_out(policy: Policy, state: State, forecast: Inputs, lookahead_slots: int) -> Schedule:
    """What the policy does if the forecast comes true."""
    return replay(policy, state, forecast, exact_forecasts(forecast, lookahead_slots)).schedule
