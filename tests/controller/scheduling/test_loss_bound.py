import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

from controller.scheduling.bound import competitive_bound
from controller.scheduling.cost import breaches, started
from controller.scheduling.loss_bound import loss_bound
from controller.scheduling.model import Battery, DemandCharge, Store
from tests.controller.scheduling.stories import (
    cost_of,
    inputs_of,
    pick,
    random_inputs,
    random_site,
    randoms,
    run,
    site_of,
    with_ceilings,
)

FAST = {"ramp_up_kw_per_hour": math.inf, "ramp_down_kw_per_hour": math.inf}
SLOTS = 10


def least_slot_cost(site, inputs, slot, on):
    """Over a grid of outputs, which holds each unit's turning points where it is alone."""
    net, heat, price = inputs.net_kw[slot], inputs.heat_kw[slot], inputs.price_per_kwh[slot]
    sold = (
        min(price, 0) if inputs.export_price_per_kwh is None else inputs.export_price_per_kwh[slot]
    )
    grids = []
    for unit, is_on in zip(site.units, on, strict=True):
        turns = [
            net,
            net + site.export_limit_kw,
            (heat - unit.heat_offset_kw) / (unit.heat_ratio or 1),
        ]
        points = np.append(np.linspace(0, unit.capacity_kw, 9), turns)
        grids.append(points.clip(unit.min_kw, unit.capacity_kw) if is_on else [0.0])
    output = np.array(list(product(*grids)))
    drawn = net - output.sum(axis=1)
    running = [unit for unit, is_on in zip(site.units, on, strict=True) if is_on]
    short = (
        heat
        - output @ [unit.heat_ratio for unit in site.units]
        - sum(unit.heat_offset_kw for unit in running)
    )
    cost = np.where(drawn > 0, price, sold) * drawn + site.boiler_cost_per_kwh * short.clip(min=0)
    cost += output @ [unit.cost_per_kwh for unit in site.units]
    allowed = (-drawn <= site.export_limit_kw + 1e-6) & (site.heat_dump | (short >= -1e-6))
    cost = cost[allowed].min(initial=math.inf) + sum(unit.running_cost_per_hour for unit in running)
    return cost * site.slot_hours


def least_cost(site, inputs):
    """Over every commitment, with minimum times left out, which can only lower it."""
    choices = list(product([False, True], repeat=len(site.units)))
    so_far = {choices[0]: 0.0}
    for slot in range(len(inputs)):
        so_far = {
            on: least_slot_cost(site, inputs, slot, on)
            + min(
                cost
                + sum(u.start_cost * (a > b) for u, a, b in zip(site.units, on, was, strict=True))
                for was, cost in so_far.items()
            )
            for on in choices
        }
    return min(so_far.values())


def random_case(random):
    site = random_site(random, pick(random, 1, 1, 2))
    times = pick(random, {}, {"min_on_hours": 0, "min_off_hours": 0})
    offset_kw = pick(random, 0.0, 0.0, 30.0)
    units = tuple(replace(unit, **FAST, **times, heat_offset_kw=offset_kw) for unit in site.units)
    site = replace(site, units=units)
    site = pick(random, site, site, with_ceilings(site, random))
    inputs = random_inputs(random, site, SLOTS)
    if len(units) > 1:
        inputs = replace(inputs, net_kw=inputs.net_kw + 2000, heat_kw=(inputs.heat_kw > 0) * 4000.0)
    if pick(random, True, False):
        sold = inputs.price_per_kwh + random.choice([-0.05, 0, 0.04], SLOTS)
        inputs = replace(inputs, export_price_per_kwh=sold)
    return site, inputs


@settings(max_examples=200)
@given(randoms)
def test_chase_never_loses_more_than_is_claimed(random):
    bound = None
    while bound is None:
        site, inputs = random_case(random)
        bound = loss_bound(site, inputs).per_start
    schedule = run(site, inputs, pick(random, 0, 0, 2, SLOTS)).schedule
    assert breaches(site, inputs, schedule).total_kwh == 0
    loss = cost_of(site, inputs, schedule) - least_cost(site, inputs)
    assert -1e-6 <= loss <= started(schedule).sum(axis=0) @ bound + 1e-4


def test_two_start_costs_can_nearly_be_lost():
    # With the load at its minimum, each slot gains or loses 1. It starts 99 late and stops 99 late.
    site = site_of({"min_kw": 1000})
    inputs = inputs_of([0.061] * 100 + [0.059] * 100)
    assert loss_bound(site, inputs).per_start == (200,)
    assert cost_of(site, inputs, run(site, inputs).schedule) - least_cost(
        site, inputs
    ) == pytest.approx(198)


def test_minimum_times_add_to_it():
    # β·(2 + 1 + 1), two idle slots at 10 + 400 × 0.05, and a missed gain of 1000 × 0.05 − 10.
    site = site_of({"min_kw": 400, "min_on_hours": 3, "min_off_hours": 2})
    assert loss_bound(site, inputs_of([0.1, 0.02], net=0)).per_start == pytest.approx(
        [400 + 2 * 30 + 40]
    )


@pytest.mark.parametrize(
    ("site", "clause"),
    [
        (site_of(store=Store(100)), "heat store"),
        (site_of(batteries=(Battery("b", 1, 1, 1),)), "battery"),
        (site_of(demand_charges=(DemandCharge(9),)), "demand charge"),
        (site_of({}, {"power_ratio": -1.0}), "heater"),
        (site_of({"max_starts_per_day": 2}), "starts"),
        (site_of(import_limit_kw=10), "limits"),
    ],
)
def test_neither_bound_is_claimed_beyond_its_proof(site, clause):
    found = loss_bound(site, inputs_of(0.1)), competitive_bound(site, 0, 0.1)
    assert (found[0].per_start, found[1].ratio) == (None, None)
    assert all(clause in " ".join(each.unmet) for each in found)


def test_the_ratio_is_not_claimed_where_power_is_sold():
    assert competitive_bound(site_of(), 0, 0.1, sells=True).unmet == ("power is sold",)
