"""What must hold on any whole plant, under any policy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from controller.scheduling.advance import state_after
from controller.scheduling.cost import breaches, schedule_costs, started
from controller.scheduling.flows import flows
from controller.scheduling.policy import Hold, HoldKind, State, with_holds
from controller.scheduling.replay import exact_forecasts, replay
from tests.controller.scheduling.random_plants import by_hand, plant_inputs, random_plant
from tests.controller.scheduling.stories import (
    broken_limits,
    pick,
    policy_for,
    randoms,
    with_ceilings,
    with_floors,
)

SOLVING = ["mpc", "guarded", "fhc"]


def replayed(name, site, inputs, forecast=None, lookahead=3, state=None):
    forecast_at = exact_forecasts(inputs if forecast is None else forecast, lookahead)
    policy = policy_for(site, name, lookahead)
    return replay(policy, state or State.initial(site), inputs, forecast_at, site=site)


def misjudged(random, inputs):
    net_kw, heat_kw = random.uniform(0.5, 1.5, (2, len(inputs))) * [inputs.net_kw, inputs.heat_kw]
    spread_kw = np.full(len(inputs), 30.0)
    return replace(
        inputs, net_kw=net_kw, heat_kw=heat_kw, net_spread_kw=spread_kw, heat_spread_kw=spread_kw
    )


def check_a_run(name, random, slots):
    site = random_plant(random)
    site = pick(random, site, with_ceilings(site, random), with_floors(site, random))
    inputs = plant_inputs(random, site, slots)
    run = replayed(name, site, inputs, misjudged(random, inputs), pick(random, 0, 3))
    schedule = run.schedule

    assert broken_limits(site, schedule) == []
    for unit, starts in zip(site.units, started(schedule).T, strict=True):
        assert np.bincount(inputs.day, starts).max() <= (unit.max_starts_per_day or slots)
    cost, grid_kw, boiler_kw, dumped_kw, store_kwh, *charges = by_hand(site, inputs, schedule)
    for battery, kw, kwh in zip(site.batteries, schedule.batteries(site).T, charges, strict=True):
        assert -battery.charge_kw - 1e-5 <= kw.min() <= kw.max() <= battery.discharge_kw + 1e-5
        assert -1e-5 <= kwh.min() <= kwh.max() <= battery.capacity_kwh + 1e-5

    found = flows(site, inputs, schedule)
    assert schedule_costs(site, inputs, schedule).total == pytest.approx(cost, abs=1e-6)
    assert found.import_kw == pytest.approx(grid_kw.clip(min=0), abs=1e-6)
    assert found.export_kw == pytest.approx((-grid_kw - inputs.spare()).clip(min=0), abs=1e-6)
    assert found.boiler_kw == pytest.approx(boiler_kw, abs=1e-6)
    assert found.dumped_kw == pytest.approx(dumped_kw, abs=1e-6)
    assert found.store_kwh == pytest.approx(store_kwh, abs=1e-6)

    for state in (run.state, state_after(site, inputs, schedule)):
        levels_kwh = [state.store_kwh, *(battery.level_kwh for battery in state.batteries)]
        assert levels_kwh == pytest.approx([kwh[-1] for kwh in (store_kwh, *charges)], abs=1e-5)
        counted = inputs.charged & (inputs.period == inputs.period[-1])
        peaks_kw = (grid_kw[:, None] * counted).max(axis=0, initial=0)
        assert [peak.kw for peak in state.peaks] == pytest.approx(peaks_kw, abs=1e-6)
        today = started(schedule)[inputs.day == inputs.day[-1]].sum(axis=0)
        assert [unit.starts_today for unit in state.units] == today.tolist()
        hours = schedule.on.sum(axis=0) * site.slot_hours
        assert [unit.run_hours for unit in state.units] == hours.tolist()


@pytest.mark.parametrize("name", ["chase", "heat_led"])
@settings(max_examples=50)
@given(randoms)
def test_energy_balances_and_no_limit_is_broken(name, random):
    check_a_run(name, random, 16)


@pytest.mark.parametrize("name", SOLVING)
@settings(max_examples=12)
@given(randoms)
def test_the_same_holds_for_the_policies_that_solve(name, random):
    check_a_run(name, random, 9)


@settings(max_examples=50)
@given(randoms)
def test_chase_breaches_no_ceiling_that_it_sees_coming(random):
    site = with_ceilings(random_plant(random), random)
    inputs = plant_inputs(random, site, 12)
    inputs = replace(inputs, net_kw=inputs.net_kw.clip(min=0))
    if site.store or site.batteries or site.units[-1].is_heater:
        # With these, the search for a way through is not complete. Each slot alone is safe.
        fast = {"ramp_down_kw_per_hour": np.inf, "min_on_hours": 0}
        site = replace(site, units=tuple(replace(unit, **fast) for unit in site.units))
    schedule = replayed("chase", site, inputs, lookahead=24).schedule
    assert breaches(site, inputs, schedule).total_kwh == 0


def check_a_booking(name, random):
    site = random_plant(random)
    inputs, state = plant_inputs(random, site, 10), State.initial(site)
    kind, first = pick(random, HoldKind.RETIRE, HoldKind.OUT), int(random.integers(1, 7))
    hold = Hold(kind, "service", start_slot=first, end_slot=first + 3)
    units = (with_holds(state.units[0], [hold]), *state.units[1:])
    state = replace(
        state, units=units, batteries=tuple(with_holds(b, [hold]) for b in state.batteries)
    )
    run = replayed(name, site, inputs, lookahead=pick(random, 0, 4), state=state)
    assert not run.schedule.on[first : first + 3, 0].any()
    assert not run.schedule.batteries(site)[first : first + 3].any()
    assert broken_limits(site, run.schedule) == []
    assert (run.state.units[0].hold, run.state.units[0].booked) == (None, ())


@pytest.mark.parametrize("name", ["chase", "heat_led"])
@settings(max_examples=50)
@given(randoms)
def test_a_unit_is_off_in_time_for_a_booked_stop_within_its_limits(name, random):
    check_a_booking(name, random)


@pytest.mark.parametrize("name", SOLVING)
@settings(max_examples=6)
@given(randoms)
def test_a_booked_stop_binds_the_policies_that_solve(name, random):
    check_a_booking(name, random)
