"""What stands around the units, as rows and columns: grid, boiler, stores and site limits."""

import math
from dataclasses import dataclass

import numpy as np

from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.program import Columns, Program, Term
from controller.scheduling.model import Battery, Floats, Store


@dataclass(frozen=True, slots=True, eq=False)
class Peak:
    """One period of one demand charge."""

    charge: int
    slots: Columns
    """Those that count."""
    column: int
    """The highest import in kW, at least what is billed already."""
    rows: Columns


class PlantColumns:
    """Adds the plant to a program. Columns are by slot, and levels are those after the slot.

    The heat store may hold its heat back while the boiler runs, unless it is `passive`. That is
    a relaxation, and exact unless boiler heat gets dearer or scarce, or the store has a floor.
    """

    running: Columns
    """By slot and group."""
    output: Columns
    imported: Columns
    """At least the import. It is no more than that wherever that would cost anything."""
    boiler: Columns
    dumped: Columns | None
    """None where heat may be dumped."""
    store_kwh: Columns | None
    charge: Columns
    """By slot and battery."""
    discharge: Columns
    battery_kwh: Columns
    peaks: list[Peak]
    levels: list[Columns]
    """Every store's level, beginning with that before the first slot."""

    def __init__(
        self,
        program: Program,
        problem: Problem,
        running: Columns,
        output: Columns,
        units: list[int],
        *,
        open_start: bool = False,
        passive: bool = False,
    ) -> None:
        """`units` has one unit of the kind of each column of `running` and `output`."""
        self._program, self._problem, self._open_start = program, problem, open_start
        self._slots, self._hours = len(problem.inputs), problem.site.slot_hours
        self.running, self.output, self.levels = running, output, []
        site, inputs = problem.site, problem.inputs
        kinds = [site.units[index] for index in units]
        program.cost[output] = self._hours * inputs.unit_costs(site)[:, units]
        drawn: list[Term] = [(np.array([-unit.power_ratio for unit in kinds]), output)]
        lacking: list[Term] = [(np.array([-unit.heat_ratio for unit in kinds]), output)]
        if (offsets_kw := np.array([unit.heat_offset_kw for unit in kinds])).any():
            lacking.append((-offsets_kw, running))
        drawn += self._add_batteries()
        stored = self._add_store(site.store)
        self._add_grid(drawn)
        self.boiler = self._excess(inputs.boiler_costs(site), lacking + stored, -inputs.heat_kw)
        self._add_limits(drawn, lacking + stored)
        if passive and site.store:
            self._make_passive(site.store, stored)
        self._add_peaks()

    def battery_kw(self, values: Floats) -> Floats | None:
        return battery_powers(self._problem, values[self.battery_kwh])

    def _add_grid(self, drawn: list[Term]) -> None:
        """All that is drawn is priced as a lost sale, and corrected where it is not one."""
        program, inputs, spare_kw = self._program, self._problem.inputs, self._problem.spare_kw
        sale, net_kw = inputs.export_prices(), inputs.net_kw
        for coefficients, columns in drawn:
            program.cost[columns] += np.multiply(self._hours * sale[:, None], coefficients)
        program.constant(self._hours * float(sale @ net_kw))
        if (spare_sale := sale * (spare_kw > 0)).any():
            self._excess(-spare_sale, drawn, -net_kw)
        markup = inputs.price_per_kwh - (sale - spare_sale)
        self.imported = self._excess(markup, drawn, spare_kw - net_kw)

    def _add_limits(self, drawn: list[Term], lacking: list[Term]) -> None:
        problem = self._problem
        site, net_kw, heat_kw = problem.site, problem.inputs.net_kw, problem.inputs.heat_kw
        breaches = [
            self._excess(problem.penalty_per_kwh, terms, limit_kw)
            if np.isfinite(limit_kw).all()
            else None
            for terms, limit_kw in (
                (_negated(drawn), net_kw + site.export_limit_kw),
                (drawn, site.import_limit_kw + problem.spare_kw - net_kw),
                (_negated(lacking), heat_kw + (math.inf if site.heat_dump else 0.0)),
                (lacking, site.boiler_capacity_kw - heat_kw),
            )
        ]
        self.dumped = breaches[2]

    def _add_peaks(self) -> None:
        program, self.peaks = self._program, []
        for charge, slots, billed_kw in self._problem.billing_periods:
            price = self._problem.site.demand_charges[charge].price_per_kw
            peak = program.columns((1,), math.inf, price)
            program.lowest[peak] = billed_kw
            program.constant(-price * billed_kw)
            rows = program.at_most(
                0.0, (1.0, self.imported[slots]), (-1.0, peak.repeat(len(slots))), slots=slots
            )
            self.peaks.append(Peak(charge, slots, int(peak[0]), rows))

    def _add_batteries(self) -> list[Term]:
        program, problem, hours = self._program, self._problem, self._hours
        site, inputs, batteries = problem.site, problem.inputs, problem.site.batteries
        shape = (self._slots, len(batteries))
        wear = [hours * battery.wear_per_kwh for battery in batteries]
        self.charge = program.columns(shape, [battery.charge_kw for battery in batteries])
        self.discharge = program.columns(shape, [b.discharge_kw for b in batteries], wear)
        self.battery_kwh = np.zeros(shape, dtype=np.int64)
        for index, battery in enumerate(batteries):
            charge, discharge = self.charge[:, index], self.discharge[:, index]
            if problem.held:
                self._hold(battery, index, problem.held.battery_kw[:, index])
            floor_kwh = problem.end_battery_kwh[index] if problem.end_battery_kwh else 0.0
            level = self._level(battery.capacity_kwh, problem.battery_kwh[index], floor_kwh)
            self.battery_kwh[:, index] = level[1:]
            program.at_most(
                0.0,
                (1.0, level[1:]),
                (-1.0, level[:-1]),
                (-hours * battery.charge_efficiency, charge),
                (hours / battery.discharge_efficiency, discharge),
                equal=True,
            )
            # Charging and discharging at once wastes power. Only where that pays is it forbidden.
            kept = battery.charge_efficiency * battery.discharge_efficiency
            reward = -np.minimum(inputs.price_per_kwh, inputs.export_prices())
            reward += problem.penalty_per_kwh * math.isfinite(site.export_limit_kw)
            slots = np.flatnonzero(reward * (1 - kept) > battery.wear_per_kwh * kept)
            charging = program.columns(slots.shape, 1.0, whole=True)
            most_kw = battery.discharge_kw
            program.at_most(0.0, (1.0, charge[slots]), (-battery.charge_kw, charging), slots=slots)
            program.at_most(most_kw, (1.0, discharge[slots]), (most_kw, charging), slots=slots)
        return [(1.0, self.charge), (-1.0, self.discharge)] if batteries else []

    def _hold(self, battery: Battery, index: int, held_kw: Floats) -> None:
        """A held power is kept while the level is known, and is a ceiling after a free slot."""
        program, held = self._program, ~np.isnan(held_kw)
        power_kw = np.nan_to_num(held_kw).clip(-battery.charge_kw, battery.discharge_kw)
        level_kwh, known = self._problem.battery_kwh[index], np.logical_and.accumulate(held)
        for slot in np.flatnonzero(known):
            power_kw[slot] = np.clip(power_kw[slot], *battery.reach_kw(level_kwh, self._hours))
            level_kwh = battery.level_after(level_kwh, power_kw[slot], self._hours)
        for columns, kw in (
            (self.charge[:, index], -power_kw),
            (self.discharge[:, index], power_kw),
        ):
            program.highest[columns[held]] = kw[held].clip(0.0)
            program.lowest[columns[known]] = kw[known].clip(0.0)

    def _add_store(self, store: Store | None) -> list[Term]:
        """Returns the heat that flows into it."""
        self.store_kwh = None
        if store is None:
            return []
        problem, hours = self._problem, self._hours
        level = self._level(store.capacity_kwh, problem.store_kwh, problem.end_store_kwh)
        self.store_kwh = level[1:]
        stored: list[Term] = [(1 / hours, level[1:]), (-store.kept(hours) / hours, level[:-1])]
        for terms, most_kw in ((stored, store.charge_kw), (_negated(stored), store.discharge_kw)):
            if most_kw * hours < store.capacity_kwh:
                self._program.at_most(most_kw, *terms)
        return stored

    def _make_passive(self, store: Store, stored: list[Term]) -> None:
        """The boiler runs only if the store ends empty, or gives all that its rate allows."""
        program, capacity_kwh = self._program, store.capacity_kwh
        assert self.store_kwh is not None
        excuses = [program.columns((self._slots,), 1.0, whole=True)]
        program.at_most(capacity_kwh, (1.0, self.store_kwh), (capacity_kwh, excuses[0]))
        if store.discharge_kw < (most_kw := capacity_kwh / self._hours):
            excuses.append(program.columns((self._slots,), 1.0, whole=True))
            program.at_most(most_kw, *stored, (most_kw + store.discharge_kw, excuses[1]))
        offsets_kw = sum(min(unit.heat_offset_kw, 0.0) for unit in self._problem.site.units)
        need_kw = np.maximum(self._problem.inputs.heat_kw - offsets_kw, 0.0)
        program.at_most(0.0, (1.0, self.boiler), *((-need_kw, each) for each in excuses))

    def _level(self, capacity_kwh: float, opening_kwh: float, floor_kwh: float) -> Columns:
        program = self._program
        level = program.columns((self._slots + 1,), capacity_kwh)
        if not self._open_start:
            program.fix(level[:1], opening_kwh)
        if floor_kwh > 0:
            short = program.columns((1,), math.inf, self._problem.shortfall_per_kwh)
            last = np.array([self._slots - 1])
            program.at_most(-floor_kwh, (-1.0, short), (-1.0, level[-1:]), slots=last)
        self.levels.append(level)
        return level

    def _excess(self, cost_per_kwh: Floats | float, terms: list[Term], limit_kw: Floats) -> Columns:
        """By how much the terms exceed the limit. Where that earns money, it takes a binary."""
        program = self._program
        over = program.columns((self._slots,), math.inf, self._hours * cost_per_kwh)
        program.at_most(limit_kw, (-1.0, over), *terms)
        if len(slots := np.flatnonzero(program.cost[over] < 0)):
            terms = [(np.broadcast_to(each, at.shape)[slots], at[slots]) for each, at in terms]
            limit_kw = limit_kw[slots]
            above_kw = np.maximum(self._most(terms) - limit_kw, 0.0)
            below_kw = np.maximum(self._most(_negated(terms)) + limit_kw, 0.0)
            exceeds, own = program.columns(slots.shape, 1.0, whole=True), (1.0, over[slots])
            program.at_most(0.0, own, (-above_kw, exceeds), slots=slots)
            program.at_most(
                below_kw - limit_kw, own, *_negated(terms), (below_kw, exceeds), slots=slots
            )
        return over

    def _most(self, terms: list[Term]) -> Floats:
        lowest, highest = self._program.lowest, self._program.highest
        parts = [np.multiply(each, [lowest[at], highest[at]]).max(axis=0) for each, at in terms]
        return np.asarray(np.column_stack(parts).sum(axis=1))


def battery_powers(problem: Problem, levels_kwh: Floats) -> Floats | None:
    """By slot and battery, the one power that brings it to that level, within its limits."""
    batteries, hours = problem.site.batteries, problem.site.slot_hours
    power_kw = np.zeros(levels_kwh.shape)
    for index, (battery, level_kwh) in enumerate(zip(batteries, problem.battery_kwh, strict=True)):
        for slot, aim_kwh in enumerate(levels_kwh[:, index].tolist()):
            fall_kwh = level_kwh - aim_kwh
            factor = battery.discharge_efficiency if fall_kwh > 0 else 1 / battery.charge_efficiency
            least_kw, most_kw = battery.reach_kw(level_kwh, hours)
            kw = min(max(round(fall_kwh * factor / hours, 9), least_kw), most_kw) + 0.0
            power_kw[slot, index], level_kwh = kw, battery.level_after(level_kwh, kw, hours)
    return power_kw if batteries else None


def _negated(terms: list[Term]) -> list[Term]:
    return [(np.negative(coefficients), columns) for coefficients, columns in terms]
