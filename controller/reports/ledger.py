"""Where the plant and each alternative to it stand when a stretch begins.

A thermostat, or a site with no unit, would have its own levels and its own peak. So each is run
through the slots before the period too, and a month's days add up to the month.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import groupby

import numpy as np

from adapters.local_time import day_start
from config.schema import SiteConfig
from controller.history.store import History
from controller.reports.recorded import Recorded, recorded, within_limits
from controller.reports.slots import RecordedSlot, priced_slots, reported_slots, unbroken
from controller.reports.stretch import Accrual, Priced, Stretch, store_worth
from controller.scheduling.flows import opening_peaks_kw
from controller.scheduling.model import Floats, Site
from controller.scheduling.policy import BatteryState, Peak, State
from controller.site import with_given_peaks

# Without a store or a peak, a thermostat has forgotten its past after this long.
_SHORT_MEMORY = timedelta(days=2)
_CHUNK = timedelta(days=31)


def stretches(
    config: SiteConfig, history: History, slots: Sequence[RecordedSlot], *, accrue: bool
) -> list[Recorded]:
    """The slots, split where they must be. To `accrue`, that is also at a new billing period."""
    if not slots:
        return []
    ledger = _Ledger(config)
    for run in _lead_in(config, history, slots[0].record.site, slots[0].record.start):
        ledger.enter(run, accrue=False)

    def billing_period(slot: RecordedSlot) -> tuple[date, ...]:
        day = slot.record.start.astimezone(config.site.timezone).date()
        return tuple(_next_period(period, day) for period in _periods(slot.record.site) if accrue)

    runs = (run for _, within in groupby(slots, billing_period) for run in unbroken(list(within)))
    return [ledger.enter(run, accrue=accrue) for run in runs]


def _lead_in(
    config: SiteConfig, history: History, site: Site, end: datetime
) -> Iterable[list[RecordedSlot]]:
    """The slots since the billing period began. Only those that need them have their decisions."""
    zone, since = config.site.timezone, end - _SHORT_MEMORY
    if site.store or site.batteries or site.demand_charges:
        yearly = any(charge.period == "year" for charge in site.demand_charges)
        day = end.astimezone(zone).date()
        since = day_start(day.replace(month=1 if yearly else day.month, day=1), zone)

    def decided(slot: RecordedSlot) -> RecordedSlot:
        start = slot.record.start
        decisions = history.decisions(start, start + timedelta(seconds=1))
        return priced_slots([slot.record], decisions, ())[0]

    while since < end:
        records = reported_slots(history.slots(since, min(since + _CHUNK, end)))
        for first, *rest in unbroken(priced_slots(records, (), ())):
            yield [decided(first), *(decided(slot) if slot.limited else slot for slot in rest)]
        since += _CHUNK


class _Ledger:
    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self._last: Stretch | None = None
        self._closing: dict[str, State] = {}
        self._price_hours, self._hours = 0.0, 0.0
        self._worth: Floats = np.empty(0)
        # By charge and billing period: its first slot that counted, and the peak before that.
        self._began: dict[tuple[int, int], tuple[datetime, float]] = {}

    def enter(self, slots: Sequence[RecordedSlot], *, accrue: bool) -> Recorded:
        part = recorded(self._config, slots)
        stretch = self._opened(part.stretch, slots[0])
        self._note_periods(stretch)
        stretch = replace(
            stretch,
            worth_per_kwh=self._worth_per_kwh(stretch),
            accrual=self._accrual(stretch) if accrue and stretch.site.demand_charges else None,
        )
        part = replace(part, stretch=stretch)
        self._close(part)
        return part

    def _opened(self, stretch: Stretch, first: RecordedSlot) -> Stretch:
        site, found, last = stretch.site, stretch.before, self._last
        names = [unit.name for unit in site.units]
        follows = last is not None and last.time_at(len(last)) == stretch.start
        same_units = last is not None and [unit.name for unit in last.site.units] == names

        def carried(name: str, otherwise: State) -> State:
            """Its own levels and peaks, as far as the site still has those parts."""
            if (own := self._closing.get(name)) is None or last is None:
                return otherwise
            if name == "actual" and not follows:
                own = replace(found, peaks=own.peaks)
            if name != "heat_led" or not same_units:
                own = replace(own, units=found.units, day=found.day)
            if len(own.batteries) != len(site.batteries):
                own = replace(own, batteries=found.batteries)
            if _periods(last.site) != _periods(site):
                own = replace(own, peaks=found.peaks)
            return within_limits(site, own if last.site.store else _with_store(own, found))

        before = carried("actual", found)
        openings = {name: carried(name, before) for name in ("baseline", "heat_led")}
        if first.record.shadow:
            imagined = within_limits(site, first.decisions[0].state) if first.decisions else before
            openings["controller"] = carried("controller", replace(imagined, peaks=before.peaks))
        openings = {name: self._with_given(stretch, own) for name, own in openings.items()}
        return replace(stretch, before=self._with_given(stretch, before), openings=openings)

    def _with_given(self, stretch: Stretch, state: State) -> State:
        """A peak may have been given only after the period's first records."""
        if _periods(stretch.site) != [each.period for each in self._config.grid.demand_charges]:
            return state
        return replace(state, peaks=with_given_peaks(self._config, state.peaks, stretch.start))

    def _close(self, part: Recorded) -> None:
        stretch = self._last = part.stretch
        plant = _left_by(stretch, stretch.billed)
        baseline = stretch.costs(stretch.actual.idle(), stretch.opening("baseline"))
        in_shadow = part.slots[-1].record.shadow
        self._closing = {
            "actual": plant,
            "baseline": _left_by(stretch, baseline),
            "heat_led": stretch.thermostat[1],
            "controller": _left_by(stretch, part.controller_costs()) if in_shadow else plant,
        }

    def _worth_per_kwh(self, stretch: Stretch) -> Floats:
        """At the mean price so far, which moves slowly and is the same in every report."""
        site, inputs = stretch.site, stretch.inputs
        price_hours = self._price_hours + np.cumsum(inputs.price_per_kwh) * site.slot_hours
        hours = self._hours + np.arange(1, len(stretch) + 1) * site.slot_hours
        worth = store_worth(site, inputs, price_hours / hours)
        worth = np.vstack([self._worth if len(self._worth) == len(worth[0]) else worth[0], worth])
        self._price_hours, self._hours, self._worth = price_hours[-1], hours[-1], worth[-1]
        return worth

    def _note_periods(self, stretch: Stretch) -> None:
        site, inputs = stretch.site, stretch.inputs
        periods, opening_kw = inputs.periods(site), opening_peaks_kw(site, inputs, stretch.before)
        for slot, charge in np.argwhere(inputs.charged_slots(site)).tolist():
            if (key := (charge, int(periods[slot, charge]))) not in self._began:
                paid_kw = opening_kw[charge] if key[1] == periods[0, charge] else 0.0
                self._began[key] = stretch.time_at(slot), float(paid_kw)

    def _accrual(self, stretch: Stretch) -> Accrual:
        site, zone = stretch.site, self._config.site.timezone
        edges_s = stretch.start.timestamp() + np.arange(len(stretch) + 1) * site.slot_hours * 3600
        share = np.zeros((len(edges_s), len(site.demand_charges)))
        paid_kw = np.zeros(len(site.demand_charges))
        day = stretch.start.astimezone(zone).date()
        for charge, period in enumerate(stretch.inputs.periods(site)[0].tolist()):
            if (charge, period) in self._began:
                began, paid_kw[charge] = self._began[charge, period]
                end = day_start(_next_period(site.demand_charges[charge].period, day), zone)
                share[:, charge] = np.interp(edges_s, (began.timestamp(), end.timestamp()), (0, 1))
        return Accrual(share, paid_kw)


def _left_by(stretch: Stretch, priced: Priced) -> State:
    """The levels and peaks at the stretch's end."""
    store_kwh, *batteries_kwh = priced.levels_kwh[-1].tolist()
    periods = stretch.inputs.periods(stretch.site)[-1].tolist()
    return State(
        (),
        store_kwh=store_kwh,
        batteries=tuple(map(BatteryState, batteries_kwh)),
        peaks=tuple(map(Peak, priced.peaks_kw[-1].tolist(), periods)),
    )


def _with_store(state: State, other: State) -> State:
    return replace(state, store_kwh=other.store_kwh)


def _periods(site: Site) -> list[str]:
    return [charge.period for charge in site.demand_charges]


def _next_period(period: str, day: date) -> date:
    if period == "year":
        return date(day.year + 1, 1, 1)
    return (day.replace(day=1) + timedelta(days=31)).replace(day=1)
