"""Run a policy over a stretch of slots, as the daemon would with a plant that obeys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.model import Inputs, Schedule
from controller.scheduling.policy import Hold, Policy, State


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
) -> Replay:
    """`forecast_at` and `holds_at` take an index into `measured`.

    Without `holds_at`, the holds in `state` last throughout.
    """
    shape = (len(measured), len(state.units))
    schedule = Schedule(np.zeros(shape, dtype=bool), np.zeros(shape))
    solver_failures = fallback_slots = 0
    for slot in range(len(measured)):
        if holds_at is not None:
            pairs = zip(state.units, holds_at(slot), strict=True)
            state = replace(state, units=tuple(replace(unit, hold=hold) for unit, hold in pairs))
        decision = policy.decide(state, forecast_at(slot))
        schedule.on[slot] = [unit.on for unit in decision.units]
        schedule.output_kw[slot] = [unit.output_kw for unit in decision.units]
        solver_failures += decision.solver_failed
        fallback_slots += state.account is not None and state.account.fallback_slots is not None
        state = policy.observe(state, decision, measured.window(slot, slot + 1))
        if progress is not None:
            progress(slot + 1, len(measured))
    return Replay(schedule, state, solver_failures, fallback_slots)


def exact_forecasts(inputs: Inputs, lookahead_slots: int) -> Callable[[int], Inputs]:
    """Forecasts that are the inputs themselves. The windows end where the inputs end."""
    return lambda slot: inputs.window(slot, slot + lookahead_slots + 1)


def rolled_out(policy: Policy, state: State, forecast: Inputs, lookahead_slots: int) -> Schedule:
    """What the policy does if the forecast comes true."""
    return replay(policy, state, forecast, exact_forecasts(forecast, lookahead_slots)).schedule
