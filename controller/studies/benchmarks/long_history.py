"""A state folder as a daemon would leave it after a long run, made in seconds."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from itertools import islice

from adapters.local_time import day_bounds
from adapters.trace import Trace
from config.schema import SiteConfig
from controller.history.records import (
    BatterySlot,
    DecisionRecord,
    ForecastRecord,
    SlotRecord,
    UnitSlot,
)
from controller.history.store import History
from controller.reports.daily import daily_report
from controller.reports.document import report_document
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import PolicySettings, State
from controller.site import policy_settings, scheduling_site, trace_inputs

_SOLVED_DAYS = 7
_CHUNK_SLOTS = 500


def fill_history(
    config: SiteConfig,
    trace: Trace,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> date:
    """Store CHASE's run over the trace, and a report for each whole day. Returns the last day.

    Only the last week's reports are solved. The others are copies of them under another date.
    """
    with History(config.storage.state_dir) as history:
        run = _run(config, trace)
        for done in range(0, len(trace), _CHUNK_SLOTS):
            history.add(record for pair in islice(run, _CHUNK_SLOTS) for record in pair)
            progress(done, len(trace))
        days = _whole_days(config, trace)
        copied, solved = days[:-_SOLVED_DAYS], days[-_SOLVED_DAYS:]
        documents = [report_document(daily_report(config, history, day)) for day in solved]
        for number, day in enumerate(copied):
            history.save_report(day, documents[number % len(solved)] | {"date": day.isoformat()})
        for day, document in zip(solved, documents, strict=True):
            history.save_report(day, document)
    return days[-1]


def _run(config: SiteConfig, trace: Trace) -> Iterator[tuple[DecisionRecord, SlotRecord]]:
    site = scheduling_site(config)
    settings = PolicySettings("chase", policy_settings(config).lookahead_slots)
    policy, state = make_policy(site, settings), State.initial(site)
    inputs = trace_inputs(config, trace)
    columns = (trace.load_kw, trace.wind_kw, trace.heat_kw, trace.price_per_kwh)
    for index in range(len(trace)):
        start, end = trace.time_at(index), index + settings.lookahead_slots + 1
        load, wind, heat, price = (tuple(column[index:end].tolist()) for column in columns)
        ahead = inputs.window(index, end)
        sold = None if ahead.export_price_per_kwh is None else tuple(ahead.export_prices().tolist())
        forecast = ForecastRecord(load, wind, heat, price, len(price), sold)
        decision = policy.decide(state, ahead)
        after = policy.observe(state, decision, inputs.window(index, index + 1))
        units = {}
        for unit, before, chosen in zip(site.units, state.units, decision.units, strict=True):
            done = (float(chosen.on), chosen.output_kw, int(chosen.on and not before.on))
            units[unit.name] = UnitSlot(*done, *done)
        parts = zip(site.batteries, decision.batteries, after.batteries, strict=True)
        slot = SlotRecord(
            *(start, site, "measured", load[0], wind[0], heat[0], price[0]),
            units=units,
            export_price_per_kwh=sold[0] if sold else None,
            store_kwh=after.store_kwh if site.store else None,
            batteries={
                b.name: BatterySlot(d.power_kw, s.level_kwh, d.power_kw) for b, d, s in parts
            },
        )
        yield (
            DecisionRecord(start, start, "new slot", site, settings, state, forecast, decision),
            slot,
        )
        state = after


def _whole_days(config: SiteConfig, trace: Trace) -> list[date]:
    zone = config.site.timezone
    first, last = (moment.astimezone(zone).date() for moment in (trace.start, trace.end))
    days = (first + timedelta(days=number) for number in range((last - first).days))
    return [day for day in days if day_bounds(day, zone)[0] >= trace.start]
