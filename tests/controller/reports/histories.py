"""Histories written by a small stand-in for the daemon, over a plant whose faults are scripted."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import tomli_w

from config.loader import load_site
from controller.history.records import (
    BatterySlot,
    DecisionRecord,
    ForecastRecord,
    SlotRecord,
    UnitSlot,
)
from controller.history.store import History
from controller.reports.daily import period_report
from controller.reports.document import report_document
from controller.reports.period import Period
from controller.scheduling.correction import corrected
from controller.scheduling.policies import make_policy
from controller.scheduling.policy import State
from controller.site import policy_settings, scheduling_site, site_inputs

DAY = date(2026, 2, 5)
MIDNIGHT = datetime(2026, 2, 5, tzinfo=UTC)
HOUR = timedelta(hours=1)
# At full output it costs 60 an hour, so at a price of 0.10 it saves 40 an hour.
UNIT = {"capacity_kw": 1000, "cost_per_kwh": 0.05, "running_cost_per_hour": 10, "start_cost": 100}


def site_file(folder, names=("a",), unit=None, **tables):
    """Write `site.toml` in the folder, and load it."""
    document = {
        "generators": [{"name": name, **UNIT, **(unit or {})} for name in names],
        **tables,
        "site": {"name": "Mill", "timezone": "UTC", **tables.get("site", {})},
    }
    (folder / "site.toml").write_text(tomli_w.dumps(document))
    return load_site(folder / "site.toml")


def obedient(slot, name, decided):
    return decided.on, decided.output_kw


def recorded_run(
    config,
    prices,
    *,
    load_kw=1000.0,
    heat_kw=0.0,
    start=MIDNIGHT,
    slots=None,
    state=None,
    foreseen_load_kw=None,
    hold=lambda slot, name: None,
    plant=obedient,
    shadow=False,
):
    """The records of the first `slots` of the prices. The rest are only looked ahead to."""
    count, settings = len(prices), policy_settings(config)
    load_kw, heat_kw = (np.broadcast_to(kw, count).astype(float) for kw in (load_kw, heat_kw))
    measured = site_inputs(config, start, load_kw, 0 * load_kw, heat_kw, np.array(prices, float))
    foreseen = measured
    if foreseen_load_kw is not None:
        foreseen = replace(measured, net_kw=np.broadcast_to(foreseen_load_kw, count).astype(float))
    state = real = state or State.initial(scheduling_site(config))
    records = []
    for slot in range(slots or count):
        at = start + slot * timedelta(minutes=config.site.slot_minutes)
        site = scheduling_site(config, at)
        policy, names = make_policy(site, settings), [unit.name for unit in site.units]
        units = zip(names, state.units, state.units if shadow else real.units, strict=True)
        state = replace(
            state,
            units=tuple(
                replace(own, **_physical(seen), hold=hold(slot, name)) for name, own, seen in units
            ),
        )
        window = foreseen.window(slot, slot + settings.lookahead_slots + 1)
        decision = policy.decide(state, window)
        records.append(
            DecisionRecord(
                at,
                at,
                "new slot",
                site,
                settings,
                state,
                _forecast(window),
                decision,
                real if shadow else None,
            )
        )
        now = measured.window(slot, slot + 1)
        decision = corrected(site, state, decision, now)
        done, real = _carried_out(slot, names, plant, state, real, decision)
        state = policy.observe(state, decision, now)
        batteries = {
            battery.name: BatterySlot(wanted.power_kw, after.level_kwh, wanted.power_kw)
            for battery, wanted, after in zip(
                site.batteries, decision.batteries, state.batteries, strict=True
            )
        }
        values = float(load_kw[slot]), 0.0, float(heat_kw[slot]), float(prices[slot])
        record = SlotRecord(at, site, "measured", *values, units=done, shadow=shadow)
        sold = (_sold(now) or [None])[0]
        records.append(replace(record, batteries=batteries, export_price_per_kwh=sold))
    return records


def _physical(unit):
    return {"on": unit.on, "output_kw": unit.output_kw, "age_slots": unit.age_slots}


def _forecast(window):
    signals = window.net_kw, np.zeros(len(window)), window.heat_kw, window.price_per_kwh
    return ForecastRecord(
        *(tuple(signal.tolist()) for signal in signals), len(window), _sold(window)
    )


def _sold(window):
    prices = window.export_price_per_kwh
    return None if prices is None else tuple(prices.tolist())


def _carried_out(slot, names, plant, state, real, decision):
    done, after = {}, []
    for name, given, was, wanted in zip(
        names, state.units, real.units, decision.units, strict=True
    ):
        on, output_kw = plant(slot, name, wanted)
        done[name] = UnitSlot(
            float(on),
            output_kw,
            int(on and not was.on),
            float(wanted.on),
            wanted.output_kw,
            int(wanted.on and not given.on),
            given.hold,
        )
        age = was.age_slots + 1 if on == was.on else 1
        after.append(replace(was, on=on, output_kw=output_kw, age_slots=age))
    return done, State(tuple(after))


def with_slots(records, hours, **changes):
    """The records, with the slots of those hours changed."""
    starts = {MIDNIGHT + hour * HOUR for hour in hours}
    return [
        replace(r, **changes) if isinstance(r, SlotRecord) and r.start in starts else r
        for r in records
    ]


def store(config, records):
    with History(config.storage.state_dir) as history:
        history.add(records)


def reported(config, records, period=None, *, day=DAY, save=False):
    """Store the records, and give the document of the period, by default the day."""
    with History(config.storage.state_dir) as history:
        history.add(records)
        period = period or Period.day(day, config.site.timezone)
        document = report_document(period_report(config, history, period))
        if save:
            history.save_report(day, document)
        return document
