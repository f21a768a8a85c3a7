"""Small sites and inputs, random ones, and a check of unit limits that shares no code with them."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from hypothesis import strategies as st

from controller.scheduling.cost import schedule_costs
from controller.scheduling.model import Inputs, Site, Unit
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import PolicySettings, State
from controller.scheduling.replay import exact_forecasts, replay

GENSET = Unit("a", capacity_kw=1000, cost_per_kwh=0.05, running_cost_per_hour=10, start_cost=100)
PAPER_SITE = Site(
    tuple(
        Unit(f"u{index}", kw, 0.051, 150, 1400, 1.8, 0, 1000, 1000, 3, 3)
        for index, kw in enumerate([5000] * 6 + [2000] * 3 + [1000])
    ),
    boiler_cost_per_kwh=0.0179,
)

# Hypothesis picks the seeds. The cases themselves come from numpy, which is far quicker.
randoms = st.integers(0, 2**32).map(np.random.default_rng)


def site_of(*changes, **site):
    """A site of gensets, each with its changes."""
    units = (replace(GENSET, name=f"u{i}", **change) for i, change in enumerate(changes or [{}]))
    return Site(tuple(units), **site)


def inputs_of(price, net=1000, heat=0):
    net, heat, price = np.broadcast_arrays(*map(np.atleast_1d, (net, heat, price)))
    return Inputs(net.astype(float), heat.astype(float), price.astype(float))


def policy_for(site, name="chase", lookahead=0):
    # The solver's limit is wall time, which a loaded machine must not reach.
    return make_policy(site, PolicySettings(name, lookahead, solver_time_limit_s=300))


def run(site, inputs, lookahead=0, *, name="chase", state=None, forecast=None, **options):
    forecast_at = exact_forecasts(inputs if forecast is None else forecast, lookahead)
    policy = policy_for(site, name, lookahead)
    return replay(policy, state or State.initial(site), inputs, forecast_at, **options)


def outputs(site, inputs, lookahead=0, **options):
    """By unit, the output in each slot, and None where it is off."""
    schedule = run(site, inputs, lookahead, **options).schedule
    return np.where(schedule.on, schedule.output_kw.round(6), None).T.tolist()


def cost_of(site, inputs, schedule):
    return schedule_costs(site, inputs, schedule).total.sum()


def pick(random, *values):
    return values[random.integers(len(values))]


def random_site(random, most_units=3):
    units = []
    for index in range(random.integers(1, most_units + 1)):
        capacity = pick(random, 100.0, 350.0, 1000.0)
        unit = Unit(
            name=f"u{index}",
            capacity_kw=capacity,
            cost_per_kwh=pick(random, 0.0, 0.05, 0.05, 0.12),
            running_cost_per_hour=pick(random, 0.0, 4.0, 30.0),
            start_cost=pick(random, 0.0, 10.0, 80.0),
            heat_ratio=pick(random, 0.0, 0.6, 1.8),
            min_kw=capacity * pick(random, 0, 0, 0.3, 1),
            ramp_up_kw_per_hour=capacity * pick(random, math.inf, 0.7, 0.25),
            ramp_down_kw_per_hour=capacity * pick(random, math.inf, 0.7, 0.25),
            min_on_hours=pick(random, 0, 1, 1.6, 3),
            min_off_hours=pick(random, 0, 1, 1.6, 3),
        )
        units.append(unit)
    return Site(tuple(units), pick(random, 0.0, 0.02, 0.1), pick(random, 1.0, 1.0, 0.5, 0.25))


def with_ceilings(site, random):
    export, dump = pick(random, (0.0, True), (150.0, False), (math.inf, False))
    return replace(site, export_limit_kw=export, heat_dump=dump)


def with_floors(site, random):
    import_kw, boiler_kw = pick(random, (300.0, math.inf), (700.0, 600.0), (math.inf, 400.0))
    return replace(site, import_limit_kw=import_kw, boiler_capacity_kw=boiler_kw)


def random_inputs(random, site, slots, prices=(-0.2, 0.0, 0.04, 0.1, 0.5)):
    """Levels that last a few slots, with zeros and jumps among them."""

    def series(levels):
        return np.repeat(random.choice(levels, slots), random.integers(1, 4, slots))[:slots]

    shares = sum(unit.capacity_kw for unit in site.units) * np.array([0, 0.15, 0.5, 0.8, 1.1])
    return Inputs(series(shares), series(shares), series(prices))


def broken_limits(site, schedule):
    """Each limit that a schedule breaks, from all units off and free to start."""
    broken, hours = [], site.slot_hours
    for index, unit in enumerate(site.units):
        on, output = schedule.on[:, index].tolist(), schedule.output_kw[:, index].tolist()
        up, down = unit.ramp_up_kw_per_hour * hours, unit.ramp_down_kw_per_hour * hours
        steps = zip([False, *on], on, [0.0, *output], output, strict=False)
        for slot, (was_on, is_on, before, now) in enumerate(steps):
            low, high = (unit.min_kw, unit.capacity_kw) if is_on else (0, 0)
            if not low - 1e-5 <= now <= high + 1e-5:
                broken.append((unit.name, slot, "range"))
            if now - before > (up if was_on else max(up, unit.min_kw)) + 1e-5:
                broken.append((unit.name, slot, "ramp up"))
            if before - now > (down if is_on else max(down, unit.min_kw)) + 1e-5:
                broken.append((unit.name, slot, "ramp down"))
        spells = [(state, len(list(slots))) for state, slots in groupby(on)]
        for number, (state, slots) in enumerate(spells[:-1]):
            least = unit.min_on_hours if state else unit.min_off_hours * (number > 0)
            if slots * hours < least:
                broken.append((unit.name, number, "short run" if state else "short rest"))
    return broken
