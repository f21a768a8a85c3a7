from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from pydantic import TypeAdapter

from controller.scheduling.cost import breaches
from controller.scheduling.model import Schedule
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import Decision, Hold, HoldKind, State
from tests.controller.scheduling.stories import (
    broken_limits,
    cost_of,
    inputs_of,
    pick,
    policy_for,
    random_inputs,
    random_site,
    randoms,
    run,
    site_of,
    with_ceilings,
    with_floors,
)

POLICIES = ["chase", "guarded", "mpc", "fhc"]
SLOTS = 8


def any_site(random):
    site = random_site(random)
    for limit in (with_ceilings, with_floors):
        site = limit(site, random) if random.random() < 0.3 else site
    return site


def check_limits(name, random):
    """Under misleading forecasts, and holds that come and go but keep a unit's limits."""
    site = any_site(random)
    kinds = (HoldKind.RETIRE, HoldKind.RUN, HoldKind.SETPOINT)
    choices = [None] * 9 + [Hold(kind, "for a test", 300.0) for kind in kinds]
    holds = [[pick(random, *choices) for _ in site.units] for _ in range(SLOTS // 2)]
    measured, forecast = (random_inputs(random, site, SLOTS) for _ in range(2))
    lookahead = pick(random, 0, 1, 4)
    result = run(
        site, measured, lookahead, name=name, forecast=forecast, holds_at=lambda t: holds[t // 2]
    )
    assert broken_limits(site, result.schedule) == []


@settings(max_examples=150)
@given(randoms)
def test_chase_breaks_no_unit_limit(random):
    check_limits("chase", random)


@pytest.mark.parametrize("name", POLICIES[1:])
@settings(max_examples=12)
@given(random=randoms)
def test_a_solving_policy_breaks_no_unit_limit(name, random):
    check_limits(name, random)


@pytest.mark.parametrize(
    ("output_kw", "limit"),
    [
        ([0, 400, 400, 0], "ramp up"),
        ([300, 600, 200, 200], "ramp down"),
        ([300, 50, 300, 300], "range"),
        ([0, 300, 0, 0], "short run"),
        ([300, 300, 0, 300], "short rest"),
    ],
)
def test_the_checker_sees_each_broken_limit(output_kw, limit):
    ramps = {
        "ramp_up_kw_per_hour": 300,
        "ramp_down_kw_per_hour": 300 if limit != "ramp up" else 400,
    }
    site = site_of(ramps | {"min_kw": 100, "min_on_hours": 2, "min_off_hours": 2})
    column = np.array([output_kw], dtype=float).T
    assert [kind for *_, kind in broken_limits(site, Schedule(column > 0, column))] == [limit]


@settings(max_examples=12)
@given(randoms)
def test_no_policy_costs_less_than_the_lower_bound_of_perfect_dispatch(random):
    site = any_site(random)
    inputs = random_inputs(random, site, 6)
    perfect = perfect_dispatch(site, inputs)
    least_kwh = breaches(site, inputs, perfect.schedule).total_kwh
    for name in POLICIES:
        schedule = run(site, inputs, 2, name=name).schedule
        breaches_more = breaches(site, inputs, schedule).total_kwh > least_kwh + 0.01
        assert breaches_more or cost_of(site, inputs, schedule) >= perfect.lower_bound - 0.01


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_restarted_from_stored_data_every_slot_decides_the_same(name):
    def stored(value, kind):
        return TypeAdapter(kind).validate_json(TypeAdapter(kind).dump_json(value))

    site = site_of({"min_on_hours": 2, "ramp_up_kw_per_hour": 600}, {"capacity_kw": 300})
    inputs = inputs_of([0.1, 0.3, 0.3, 0.0, 0.0, 0.4], net=1200)
    state = State.initial(site)
    for slot in range(len(inputs)):
        decision = policy_for(site, name, 2).decide(state, inputs.window(slot, slot + 3))
        measured = inputs.window(slot, slot + 1)
        after = policy_for(site, name, 2).observe(state, stored(decision, Decision), measured)
        state = stored(after, State)
    assert state == run(site, inputs, 2, name=name).state


@pytest.mark.parametrize("name", POLICIES)
def test_with_every_unit_out_nothing_runs(name):
    site = site_of({}, {}, import_limit_kw=0)
    out = Hold(HoldKind.OUT, "tripped")
    state = State(tuple(replace(unit, on=True, hold=out) for unit in State.initial(site).units))
    assert not run(site, inputs_of([1, 1]), 1, name=name, state=state).schedule.on.any()
