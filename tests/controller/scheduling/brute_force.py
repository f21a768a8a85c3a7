"""Perfect Dispatch by trying every commitment. It shares no code with the scheduler."""

import math
from itertools import product

import numpy as np
from scipy.optimize import linprog


def least_breach_and_cost(site, inputs, state):
    """The fewest kWh beyond the site's limits, and the least cost among such schedules."""
    choices = [
        [
            on
            for on in product((False, True), repeat=len(inputs))
            if keeps_times(site, unit, was, on)
        ]
        for unit, was in zip(site.units, state.units, strict=True)
    ]
    results = (_dispatch(site, inputs, state, on) for on in product(*choices))
    return min((round(breach, 3), cost) for breach, cost in filter(None, results))


def keeps_times(site, unit, was, on):
    running, age = was.on, was.age_slots
    for now in on:
        if now != running:
            if age * site.slot_hours < (unit.min_on_hours if running else unit.min_off_hours):
                return False
            running, age = now, 0
        age += 1
    return True


def _dispatch(site, inputs, state, on):
    slots, count, hours = len(inputs), len(site.units), site.slot_hours
    # For each slot: the outputs, then grid, surplus, boiler, and the four breaches.
    variable = np.eye(slots * (count + 7)).reshape(slots, count + 7, -1)
    cost, breach = np.zeros((2, variable.shape[2]))
    fixed_cost, rows = 0.0, []
    for t in range(slots):
        output, (grid, surplus, boiler, *over) = variable[t, :count], variable[t, count:]
        for i, (unit, was) in enumerate(zip(site.units, state.units, strict=True)):
            was_on = on[i][t - 1] if t else was.on
            first_kw = 0 if t else was.on * min(max(was.output_kw, unit.min_kw), unit.capacity_kw)
            change = output[i] - (variable[t - 1, i] if t else 0)
            up, down = unit.ramp_up_kw_per_hour * hours, unit.ramp_down_kw_per_hour * hours
            rows += [
                (output[i], unit.capacity_kw * on[i][t]),
                (-output[i], -unit.min_kw * on[i][t]),
                (change, (up if was_on else max(up, unit.min_kw)) + first_kw),
                (-change, (down if on[i][t] else max(down, unit.min_kw)) - first_kw),
            ]
            cost += hours * unit.cost_per_kwh * output[i]
            fixed_cost += on[i][t] * (
                hours * unit.running_cost_per_hour + unit.start_cost * (not was_on)
            )
        power = output.sum(axis=0)
        heat = sum(unit.heat_ratio * kw for unit, kw in zip(site.units, output, strict=True))
        net_kw, heat_kw, price = inputs.net_kw[t], inputs.heat_kw[t], inputs.price_per_kwh[t]
        rows += [
            (power + grid - surplus, net_kw),
            (surplus - power - grid, -net_kw),
            (-heat - boiler, -heat_kw),
            (power - over[0], net_kw + site.export_limit_kw),
            (-power - over[1], site.import_limit_kw - net_kw),
            (-heat - over[2], site.boiler_capacity_kw - heat_kw),
            (heat - over[3], math.inf if site.heat_dump else heat_kw),
        ]
        cost += hours * (price * grid + max(-price, 0) * surplus)
        cost += hours * site.boiler_cost_per_kwh * boiler
        breach += hours * sum(over)
    matrix, limits = zip(*(row for row in rows if row[1] < math.inf), strict=True)
    fewest = linprog(breach, matrix, limits)
    if not fewest.success:
        return None
    cheapest = linprog(cost, [*matrix, breach], [*limits, fewest.fun + 1e-7])
    return fewest.fun, cheapest.fun + fixed_cost
