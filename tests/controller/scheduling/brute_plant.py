"""The whole plant by trying every commitment and every either-or of its rules.

It shares no code with the scheduler. Each rule that is not linear is a list of cases, and a case is
tried wherever the linear program's answer fits none of them.
"""

import math
from collections import Counter
from itertools import product

import numpy as np
from scipy.optimize import linprog

from tests.controller.scheduling.brute_force import keeps_times

SHORT, LARGE = 1e4, 1e4


def least_fault_and_cost(site, inputs, state, end_store_kwh, end_battery_kwh):
    """The fault is ten times the kWh of breach, plus the kWh by which the stores end too low."""
    choices = [
        [
            on
            for on in product((False, True), repeat=len(inputs))
            if keeps_times(site, unit, was, on) and _keeps_starts(inputs, unit, was, on)
        ]
        for unit, was in zip(site.units, state.units, strict=True)
    ]
    best = (math.inf, None)
    for on in product(*choices):
        model = _Model(site, inputs, state, on, end_store_kwh, end_battery_kwh)
        best = model.search([], best)
    return best[1]


def _keeps_starts(inputs, unit, was, on):
    starts = Counter({inputs.day[0]: was.starts_today})
    for day, before, now in zip(inputs.day, (was.on, *on), on, strict=False):
        starts[day] += now and not before
        if now and not before and starts[day] > (unit.max_starts_per_day or math.inf):
            return False
    return True


class _Model:
    """An expression is a vector whose first entry is its constant. A row says that one is ≤ 0."""

    def __init__(self, site, inputs, state, on, end_store_kwh, end_battery_kwh):
        self.one, *self.unused = np.eye(90)
        self.rows, self.rules = [], []
        self.cost, self.fault = 0 * self.one, 0 * self.one
        self.site, self.inputs, hours = site, inputs, site.slot_hours
        outputs = [self.unit(*each) for each in zip(site.units, state.units, on, strict=True)]
        level = state.store_kwh * self.one
        charges = [battery.level_kwh * self.one for battery in state.batteries]
        peaks = {}
        for t in range(len(inputs)):
            drawn, surplus = inputs.net_kw[t] * self.one, -inputs.heat_kw[t] * self.one
            for unit, output, runs in zip(site.units, outputs, on, strict=True):
                drawn = drawn - unit.power_ratio * output[t]
                surplus = surplus + unit.heat_ratio * output[t]
                surplus = surplus + unit.heat_offset_kw * runs[t] * self.one
            for i, battery in enumerate(site.batteries):
                into, out = self.new(battery.charge_kw), self.new(battery.discharge_kw)
                self.rules.append([[into], [out]])
                change = into * battery.charge_efficiency - out / battery.discharge_efficiency
                charges[i] = charges[i] + hours * change
                self.rows += [-charges[i], charges[i] - battery.capacity_kwh * self.one]
                self.cost += hours * battery.wear_per_kwh * out
                drawn = drawn + into - out
            bought = self.grid(t, drawn)
            level = self.heat(t, surplus, level)
            for i, charge in enumerate(site.demand_charges):
                if (key := (i, inputs.period[t, i])) not in peaks:
                    rise = self.new()
                    peaks[key] = rise + (t == 0) * state.peaks[i].kw * self.one
                    self.cost += charge.price_per_kw * rise
                if inputs.charged[t, i]:
                    self.rows.append(bought - peaks[key])
        for last, floor in zip([level, *charges], [end_store_kwh, *end_battery_kwh], strict=True):
            self.fault += self.above(floor * self.one - last, 0)

    def new(self, most=LARGE):
        variable = self.unused.pop(0)
        self.rows.append(variable - min(most, LARGE) * self.one)
        return variable

    def above(self, amount, limit):
        if math.isinf(limit):
            return 0 * self.one
        over = self.new()
        self.rows.append(amount - limit * self.one - over)
        return over

    def unit(self, unit, was, on):
        hours, outputs = self.site.slot_hours, []
        was_on, last = was.on, was.output_kw * self.one
        up, down = unit.ramp_up_kw_per_hour * hours, unit.ramp_down_kw_per_hour * hours
        for runs in on:
            output = self.new(unit.capacity_kw * runs)
            self.rows += [
                unit.min_kw * runs * self.one - output,
                output - last - min(up if was_on else max(up, unit.min_kw), LARGE) * self.one,
                last - output - min(down if runs else max(down, unit.min_kw), LARGE) * self.one,
            ]
            fixed = hours * unit.running_cost_per_hour + unit.start_cost * (not was_on)
            self.cost += hours * unit.cost_per_kwh * output + runs * fixed * self.one
            outputs.append(output)
            was_on, last = runs, output
        return outputs

    def grid(self, t, drawn):
        site, inputs = self.site, self.inputs
        price, sales = inputs.price_per_kwh[t], inputs.export_price_per_kwh
        spare_kw = 0 if inputs.spare_kw is None else inputs.spare_kw[t]
        bought, sold, free = self.new(), self.new(), self.new(spare_kw)
        self.rows += [drawn - bought - free + sold, bought + free - sold - drawn]
        self.rules.append([[bought, free], [bought, sold], [sold, spare_kw * self.one - free]])
        sale = min(price, 0) if sales is None else sales[t]
        self.cost += site.slot_hours * (price * bought - sale * sold)
        over = self.above(bought, site.import_limit_kw) + self.above(sold, site.export_limit_kw)
        self.fault += 10 * site.slot_hours * over
        return bought

    def heat(self, t, surplus, level):
        site, store, one, hours = self.site, self.site.store, self.one, self.site.slot_hours
        boiler, dumped = self.new(), self.new()
        flow = surplus + boiler - dumped
        if store is None:
            self.rows += [flow, -flow]
            self.rules.append([[boiler], [dumped]])
        else:
            level = level * (1 - store.loss_per_hour) ** hours + hours * flow
            room = store.capacity_kwh * one - level
            taking = min(store.charge_kw, LARGE) * one - flow
            giving = min(store.discharge_kw, LARGE) * one + flow
            self.rows += [-level, -room, -taking, -giving]
            self.rules += [[[boiler], [level], [giving]], [[dumped], [room], [taking]]]
            self.rules.append([[boiler], [dumped]])
        self.cost += hours * self.inputs.boiler_cost_per_kwh[t] * boiler
        over = self.above(boiler, site.boiler_capacity_kw) + dumped * (not site.heat_dump)
        self.fault += 10 * hours * over
        return level

    def search(self, cases, best):
        rows, aim = np.array(self.rows + cases), self.cost + SHORT * self.fault
        result = linprog(aim[1:], rows[:, 1:], -rows[:, 0])
        if not result.success or result.fun + aim[0] >= best[0] - 1e-6:
            return best
        point = np.append(1.0, result.x)
        for rule in self.rules:
            if not any(all(row @ point < 1e-6 for row in case) for case in rule):
                for case in rule:
                    best = self.search(cases + case, best)
                return best
        return aim @ point, (self.fault @ point, self.cost @ point)
