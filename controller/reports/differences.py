"""The hours in which the plant lost most against PD, in plain sentences.

A slot's loss is shared among the units that were on in one schedule and off in the other, or
still ramping because of that. A start's cost goes with its unit, so that a start which was merely
late is not itself a loss. Nor is filling a store, and a higher peak is a difference of its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from controller.reports.comparison import Comparison, Report
from controller.reports.replays import SAME_OUTPUT
from controller.reports.slots import machine_names
from controller.reports.stretch import store_worth
from controller.reports.wording import amount, clock, clock_span, listed, number
from controller.scheduling.model import Floats

SHOWN = 5
# Below this share of the gap, a difference is not worth an operator's time.
_LEAST_SHARE = 0.01
# Times are given to five minutes, about what a start takes.
_HOLDS_NAMED = 3
_GRAIN_HOURS = 5 / 60

# By whether the plant ran the unit, and whether both had it on before and after the difference.
_SENTENCES = {
    (False, False, True): "{units} started at {end}; PD starts {it} at {start}",
    (False, True, False): "{units} stopped at {start}; PD keeps {it} on until {end}",
    (False, True, True): "{units} {was} off from {start} to {end}; PD keeps {it} on",
    (False, False, False): "{units} stayed off; PD runs {it} from {start} to {end}",
    (True, False, True): "{units} started at {start}; PD starts {it} at {end}",
    (True, True, False): "{units} ran until {end}; PD stops {it} at {start}",
    (True, True, True): "{units} kept running from {start} to {end}; PD stops {it} meanwhile",
    (True, False, False): "{units} ran from {start} to {end}; PD leaves {it} off",
}


@dataclass(frozen=True, slots=True)
class Difference:
    start: datetime
    end: datetime
    units: tuple[str, ...]
    cost: float
    text: str


def costliest_hours(report: Report, gap: float) -> list[Difference]:
    least = max(_LEAST_SHARE * gap if report.period.kind == "day" else 0.0, 0.01)
    found = [
        difference
        for comparison in report.comparisons
        for difference in _Differences(report, comparison).all()
        if difference.cost >= least
    ]
    return sorted(found, key=lambda difference: -difference.cost)[:SHOWN]


class _Differences:
    def __init__(self, report: Report, comparison: Comparison) -> None:
        self._report, self._stretch = report, comparison.stretch
        actual, perfect = self._stretch.actual, comparison.perfect
        self._plant_on, self._perfect_on = actual.schedule.on, perfect.schedule.on
        self._more_kw = actual.output_kw - perfect.output_kw
        start_costs = [unit.start_cost for unit in self._stretch.site.units]
        self._start_loss = (actual.starts - perfect.starts) * start_costs
        self._plant, self._perfect = comparison.costs["actual"], comparison.costs["perfect"]
        self._loss = self._slot_losses() - self._start_loss.sum(axis=1)
        self._more_battery_kw = actual.battery_kw - perfect.battery_kw

    def _slot_losses(self) -> Floats:
        site, inputs = self._stretch.site, self._stretch.inputs
        plant, perfect = (
            each.total - each.by_kind["demand"] - each.by_kind.get("stores", 0.0)
            for each in (self._plant, self._perfect)
        )
        worth = store_worth(site, inputs, np.full(len(inputs), inputs.price_per_kwh.mean()))
        stored_kwh = np.diff(self._plant.levels_kwh - self._perfect.levels_kwh, axis=0)
        losses: Floats = plant - perfect - (worth * stored_kwh).sum(axis=1)
        return losses

    def all(self) -> Iterator[Difference]:
        side = self._plant_on.astype(float) - self._perfect_on
        spans = [
            (index, first, end, self._with_ramps(index, first, end, side[:, index]))
            for index in range(side.shape[1])
            for first, end in _runs(side[:, index])
        ]
        weight = np.zeros(side.shape)
        for index, _, _, slots in spans:
            weight[slots, index] = np.abs(self._more_kw[slots, index]) + 1.0
        yield from self._commitment(spans, weight)
        yield from self._output(np.where(weight.any(axis=1), 0.0, self._loss))
        yield from self._restarts()
        yield from self._peak()

    def _with_ramps(self, index: int, first: int, end: int, side: Floats) -> slice:
        """The slots of a difference, with the ramps that lead into it and out of it."""
        site, unit = self._stretch.site, self._stretch.site.units[index]
        slowest = min(unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)
        reach = max(site.slots(unit.capacity_kw / slowest) - 1, 0)

        def ramping(slots: range) -> int:
            apart_kw = side[first] * self._more_kw[slots, index]
            apart = (apart_kw > SAME_OUTPUT * unit.capacity_kw) & (side[slots] == 0)
            return int(np.cumprod(apart).sum())

        return slice(
            first - ramping(range(first - 1, max(first - 1 - reach, -1), -1)),
            end + ramping(range(end, min(end + reach, len(side)))),
        )

    def _commitment(
        self, spans: Iterable[tuple[int, int, int, slice]], weight: Floats
    ) -> Iterator[Difference]:
        total = np.maximum(weight.sum(axis=1, keepdims=True), 1.0)
        losses = self._loss[:, None] * weight / total
        before = [unit.on for unit in self._stretch.before.units]
        both = np.vstack([before, self._plant_on & self._perfect_on, np.zeros_like(before)])
        alike: dict[tuple[float, float, str, str], dict[str, float]] = defaultdict(dict)
        for index, first, end, slots in spans:
            name = self._stretch.site.units[index].name
            was_on, goes_on = both[first, index], both[end + 1, index]
            # The later of two starts comes in the slot after the difference.
            starts = slice(first, end + goes_on)
            cost = float(losses[slots, index].sum() + self._start_loss[starts, index].sum())
            losses[slots, index] = self._start_loss[starts, index] = 0.0
            sentence = _SENTENCES[self._plant_on[first, index], was_on, goes_on]
            since, until = self._switched(index, first), self._switched(index, end)
            alike[since, until, sentence, self._hold(name, first, end)][name] = cost
        for (since, until, sentence, hold), costs in alike.items():
            yield self._difference(since, until, tuple(costs), sum(costs.values()), sentence, hold)

    def _switched(self, index: int, edge: int) -> float:
        """An edge between slots, moved to where the unit really started or stopped near it."""
        if not 0 < edge < len(self._stretch):
            return edge
        around = slice(edge - 1, edge + 1), index
        (was_on, is_on), perfect = self._plant_on[around], self._perfect_on[around]
        if was_on == is_on or perfect[0] != perfect[1]:
            return edge
        longer_on = float(self._stretch.actual.on_share[around].sum()) - 1
        grain = _GRAIN_HOURS / self._stretch.site.slot_hours
        return edge + grain * round((longer_on if was_on else -longer_on) / grain)

    def _output(self, losing: Floats) -> Iterator[Difference]:
        """Slots with the same units on as in PD, at other outputs."""
        names = machine_names(self._stretch.site)
        more_kw = np.hstack([self._more_kw, self._more_battery_kw])
        fleet = "The units and batteries" if self._stretch.site.batteries else "The units"
        total_kw = more_kw.sum(axis=1)
        for first, end in _runs(np.where(losing > 0, np.where(total_kw < 0, -1.0, 1.0), 0.0)):
            mean_kw, by_unit = total_kw[first:end].mean(), more_kw[first:end].mean(axis=0)
            furthest = int(np.argmax(np.abs(by_unit)))
            name = names[furthest]
            # One unit is named if it accounts for the difference, or another made up for it.
            others_kw = min(abs(mean_kw - by_unit[furthest]), abs(mean_kw))
            alone = others_kw <= 0.2 * abs(by_unit[furthest])
            if not round(kw := by_unit[furthest] if alone else mean_kw):
                continue
            verb, more = "made", "more" if kw > 0 else "less"
            if alone and furthest >= len(self._stretch.site.units):
                verb = "gave"
                if self._stretch.actual.battery_kw[first:end, furthest - len(names)].mean() < 0:
                    verb, more = "took", "less" if kw > 0 else "more"
            sentence = (
                f"{'{units}' if alone else fleet} {verb} {number(abs(kw))} kW "
                f"{more} than in PD from {{start}} to {{end}}"
            )
            cost = float(self._loss[first:end].sum())
            hold = self._hold(name, first, end) if alone else ""
            yield self._difference(first, end, (name,) if alone else (), cost, sentence, hold)

    def _restarts(self) -> Iterator[Difference]:
        """Starts that no difference in commitment accounts for, such as a failed one."""
        for index, unit in enumerate(self._stretch.site.units):
            left = self._start_loss[:, index]
            if left.sum() > 0:
                slots = np.flatnonzero(left > 0)
                first, end = int(slots[0]), int(slots[-1]) + 1
                sentence = "{units} made a start that PD does not, between {start} and {end}"
                hold = self._hold(unit.name, first, end)
                yield self._difference(first, end, (unit.name,), float(left.sum()), sentence, hold)

    def _peak(self) -> Iterator[Difference]:
        """Named by the slot with the highest import that a charge counts."""
        cost = float((self._plant.by_kind["demand"] - self._perfect.by_kind["demand"]).sum())
        counted = self._stretch.inputs.charged_slots(self._stretch.site).any(axis=1)
        if cost > 0 and counted.any():
            plant_kw, perfect_kw = (
                each.flows.import_kw * counted for each in (self._plant, self._perfect)
            )
            slot = int(np.argmax(plant_kw))
            if plant_kw[slot] > perfect_kw.max():
                sentence = (
                    f"The import reached {number(plant_kw[slot])} kW from {{start}} to {{end}}; "
                    f"PD keeps it to {number(perfect_kw.max())} kW"
                )
                yield self._difference(slot, slot + 1, (), cost, sentence, "")

    def _hold(self, name: str, first: int, end: int) -> str:
        since, until = self._stretch.time_at(first), self._stretch.time_at(end)
        overlapping = (
            h for h in self._report.holds if h.unit == name and h.start < until and h.end > since
        )
        return "; then ".join(list(dict.fromkeys(h.text for h in overlapping))[:_HOLDS_NAMED])

    def _difference(
        self,
        first: float,
        end: float,
        names: tuple[str, ...],
        cost: float,
        sentence: str,
        hold: str,
    ) -> Difference:
        site, dated = self._report.config.site, self._report.period.kind != "day"
        since, until = self._stretch.time_at(first), self._stretch.time_at(end)
        local = since.astimezone(site.timezone), until.astimezone(site.timezone)
        start, ending = clock_span(*local, dated=dated)
        if dated and sentence.index("{end}") < sentence.index("{start}"):
            ending = clock(local[1], dated=True)
        text = sentence.format(
            units=listed(names or ("",)) + (f" ({hold})" if hold else ""),
            it="them" if len(names) > 1 else "it",
            was="were" if len(names) > 1 else "was",
            start=start,
            end=ending,
        )
        return Difference(since, until, names, cost, f"{text}; {amount(cost, site.currency)}")


def _runs(values: Floats) -> Iterator[tuple[int, int]]:
    """First and end of each run of one value other than zero."""
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    for first, end in pairwise(edges):
        if values[first]:
            yield int(first), int(end)
