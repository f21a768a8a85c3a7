"""What the policy expects to do if its forecast comes true, for people to look at."""

from datetime import timedelta

from config.schema import SiteConfig
from controller.history.records import DecisionRecord
from controller.runtime.planning.planner import policy_for
from controller.runtime.planning.predictor import forecast_inputs
from controller.runtime.status import OutlookSlot
from controller.scheduling.flows import flows, unmet_kw
from controller.scheduling.prices_in_words import next_switch


def outlook_of(config: SiteConfig, decided: DecisionRecord) -> tuple[OutlookSlot, ...]:
    if (forecast := decided.forecast) is None:
        return ()
    site = decided.site
    inputs = forecast_inputs(config, decided.slot_start, forecast)
    plan = policy_for(site, decided.settings).plan(decided.state, inputs)
    inputs = inputs.window(0, len(plan.on))
    flow = flows(site, inputs, plan, decided.state)
    power_kw, heat_kw = unmet_kw(site, inputs, plan.output_kw, plan.on)
    battery_kw, batteries = plan.batteries(site), [battery.name for battery in site.batteries]
    grid_kw = power_kw - battery_kw.sum(axis=1) - inputs.spare()
    generated_kw = plan.output_kw @ [not unit.is_heater for unit in site.units]
    sold_at, charged = forecast.export_price_per_kwh, inputs.charged_slots(site)
    return tuple(
        OutlookSlot(
            start=decided.slot_start + slot * timedelta(hours=site.slot_hours),
            load_kw=forecast.load_kw[slot],
            wind_kw=forecast.wind_kw[slot],
            heat_kw=forecast.heat_kw[slot],
            price_per_kwh=forecast.price_per_kwh[slot],
            price_published=slot < forecast.published_prices,
            units_kw={
                unit.name: float(plan.output_kw[slot, index])
                for index, unit in enumerate(site.units)
                if plan.on[slot, index]
            },
            grid_kw=float(grid_kw[slot]),
            export_price_per_kwh=sold_at[slot] if sold_at else None,
            batteries_kw=dict(zip(batteries, battery_kw[slot].tolist(), strict=True)),
            batteries_kwh=dict(zip(batteries, flow.battery_kwh[slot].tolist(), strict=True)),
            store_kwh=float(flow.store_kwh[slot]) if site.store else None,
            generated_kw=float(generated_kw[slot]),
            heat_made_kw=float(inputs.heat_kw[slot] - heat_kw[slot]),
            peak_kw=min(flow.peak_kw[slot, charged[slot]].tolist(), default=None),
        )
        for slot in range(len(plan.on))
    )


def next_switches(
    config: SiteConfig, decided: DecisionRecord, outlook: tuple[OutlookSlot, ...]
) -> dict[str, str]:
    """By unit that nothing holds, the outlook's next start or stop in words.

    A decision only estimates its later slots, so its own time may be another.
    """
    if decided.forecast is None:
        return {}
    site, sentences = decided.site, {}
    inputs = forecast_inputs(config, decided.slot_start, decided.forecast)
    for unit, state in zip(site.units, decided.state.units, strict=True):
        on = [unit.name in slot.units_kw for slot in outlook]
        if state.hold is None:
            switch = on.index(not on[0]) if len(set(on)) > 1 else None
            sentences[unit.name] = next_switch(site, inputs, on[0], switch)
    return sentences
