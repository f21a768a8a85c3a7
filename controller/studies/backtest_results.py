"""A backtest written down as one JSON document."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.reports.verdict import Totals
from controller.reports.wording import (
    Document,
    number,
)
from controller.scheduling.cost import Costs, baseline_costs, breaches, schedule_costs, started
from controller.scheduling.flows import flows, unmet_kw
from controller.scheduling.model import Schedule
from controller.scheduling.perfect import Dispatch
from controller.studies.backtest import HEAT_LED, Backtest

_DIGITS = 6


def results(
    config: SiteConfig, trace: Trace, backtest: Backtest, notes: Sequence[str] = ()
) -> Document:
    """`notes` are the caller's own."""
    site, inputs, settings = backtest.site, backtest.inputs, backtest.settings
    thermostat = backtest.heat_led
    heat_led = schedule_costs(site, inputs, thermostat)
    cost, baseline = backtest.cost, baseline_costs(site, inputs)
    first, end = (
        trace.time_at(backtest.first + slots).astimezone(config.site.timezone).isoformat()
        for slots in (0, len(inputs))
    )
    document: Document = {
        "policy": settings.name,
        "slots": len(inputs),
        "cost": _rounded(cost),
        "baseline_cost": _rounded(baseline.total.sum()),
        "starts": backtest.starts,
        "saving": _rounded(baseline.total.sum() - cost),
        "site": config.site.name,
        "currency": config.site.currency,
        "from": first,
        "to": end,
        "forecast": "learned" if backtest.learned else "perfect",
        "lookahead_hours": settings.lookahead_slots * site.slot_hours,
        "costs": {
            "policy": _split(backtest, backtest.costs),
            "baseline": _split(backtest, baseline),
            HEAT_LED: _split(backtest, heat_led),
        },
        "units": list(_units(backtest)),
        "breaches": {key: _rounded(kwh) for key, kwh in asdict(backtest.breaches).items()},
        "bound": asdict(backtest.bound),
        "guard": asdict(promise) if (promise := backtest.promise) else None,
        "solver_failures": backtest.solver_failures,
        "fallback_slots": backtest.fallback_slots,
        "notes": [
            *trace.notes,
            *notes,
            *_unused(config, trace),
            *_unpaid(backtest, thermostat),
            *_unmet(backtest, thermostat),
        ],
        "heat_led_cost": _rounded(heat_led.total.sum()),
        "gain": _rounded(heat_led.total.sum() - cost),
        "plant": _plant(backtest),
        "loss_bound": _loss_bound(backtest),
    }
    if backtest.perfect:
        document |= _comparison(backtest.perfect, cost, baseline)
        perfect_costs = schedule_costs(site, inputs, backtest.perfect.schedule)
        document["costs"]["perfect"] = _split(backtest, perfect_costs)
    return document


def _comparison(perfect: Dispatch, cost: float, baseline: Costs) -> Document:
    unproven = perfect.cost - perfect.lower_bound if perfect.timed_out else 0.0
    turnover = float(abs(baseline.total).sum())
    totals = Totals(cost, perfect.cost, float(baseline.total.sum()), turnover, unproven)
    return {
        "perfect_cost": _rounded(perfect.cost),
        "lower_bound": _rounded(perfect.lower_bound),
        "proven_gap": _rounded(perfect.gap),
        "saving_gap": _rounded(perfect.saving_gap),
        "gap_on_saving": perfect.gap_on_saving,
        "timed_out": perfect.timed_out,
        "ratio": totals.ratio,
        "captured_share": totals.captured_share,
    }


def _units(backtest: Backtest) -> Iterator[Document]:
    schedule, hours = backtest.schedule, backtest.site.slot_hours
    starts = started(schedule).sum(axis=0)
    for index, unit in enumerate(backtest.site.units):
        yield {
            "name": unit.name,
            "starts": int(starts[index]),
            "hours_on": float(schedule.on[:, index].sum() * hours),
            "energy_kwh": _rounded(schedule.output_kw[:, index].sum() * hours),
        }


def _split(backtest: Backtest, costs: Costs) -> dict[str, float]:
    """The parts of the cost that the site has."""
    has = {
        "sales": backtest.inputs.export_price_per_kwh is not None,
        "demand": backtest.site.demand_charges,
        "wear": backtest.site.batteries,
    }
    parts = asdict(costs) | {"total": costs.total}
    return {part: _rounded(by_slot.sum()) for part, by_slot in parts.items() if has.get(part, True)}


def _plant(backtest: Backtest) -> Document:
    site, hours = backtest.site, backtest.site.slot_hours
    found = flows(site, backtest.inputs, backtest.schedule)
    discharged_kwh = backtest.schedule.batteries(site).clip(min=0).sum(axis=0) * hours
    return {
        "import_kwh": _rounded(found.import_kw.sum() * hours),
        "export_kwh": _rounded(found.export_kw.sum() * hours),
        "boiler_kwh": _rounded(found.boiler_kw.sum() * hours),
        "dumped_kwh": _rounded(found.dumped_kw.sum() * hours),
        "peaks_kw": [_rounded(kw) for kw in found.peak_kw.max(axis=0)],
        "stores_begin_kwh": sum(each.initial_kwh for each in (site.store, *site.batteries) if each),
        "store_end_kwh": _rounded(found.store_kwh[-1]) if site.store else None,
        "batteries": [
            {"name": battery.name, "discharged_kwh": _rounded(kwh), "end_kwh": _rounded(end_kwh)}
            for battery, kwh, end_kwh in zip(
                site.batteries, discharged_kwh, found.battery_kwh[-1], strict=True
            )
        ],
    }


def _loss_bound(backtest: Backtest) -> Document:
    bound, most = backtest.loss_bound, None
    if bound.per_start is not None:
        most = _rounded(started(backtest.schedule).sum(axis=0) @ np.array(bound.per_start))
    per_start = bound.per_start and [_rounded(loss) for loss in bound.per_start]
    return {"most": most, "per_start": per_start, "unmet": list(bound.unmet)}


def _unused(config: SiteConfig, trace: Trace) -> Iterator[str]:
    by_fuel = config.heat.boiler_efficiency or any(unit.fuel_line for unit in config.units)
    if trace.fuel_price_per_kwh is not None and not by_fuel:
        yield "The trace's fuel price is not used: the site file gives costs, and no efficiencies."


def _unpaid(backtest: Backtest, thermostat: Schedule) -> Iterator[str]:
    site, inputs = backtest.site, backtest.inputs
    if inputs.export_price_per_kwh is not None or site.export_limit_kw == 0:
        return
    for whose, schedule in (("", backtest.schedule), (f" under {HEAT_LED}", thermostat)):
        draw_kw = unmet_kw(site, inputs, schedule.output_kw)[0] - inputs.spare()
        draw_kw -= schedule.batteries(site).sum(axis=1)
        if (surplus_kwh := float(-draw_kw.clip(max=0).sum()) * site.slot_hours) >= 1:
            yield (
                f"{number(surplus_kwh)} kWh of surplus power went unpaid{whose}, for want of an "
                "export price. If it is sold, add [grid.export] to the site file, or "
                "export_price_per_kwh to the trace."
            )
            return


def _unmet(backtest: Backtest, thermostat: Schedule) -> Iterator[str]:
    """The thermostat leaves heaters and batteries idle, also where a site limit needs them."""
    ours, its = backtest.breaches, breaches(backtest.site, backtest.inputs, thermostat)
    if (more_kwh := its.import_kwh + its.boiler_kwh - ours.import_kwh - ours.boiler_kwh) >= 1:
        yield (
            f"The thermostat ({HEAT_LED}) takes {number(more_kwh)} kWh more beyond the import "
            "limit or the boiler's capacity, so its cost is not one that this site could have."
        )


def _rounded(value: float) -> float:
    return round(float(value), _DIGITS) + 0.0
