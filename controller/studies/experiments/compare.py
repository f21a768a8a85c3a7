"""What each policy would have saved on a site's history, month by month."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from controller.reports.wording import counted, duration
from controller.scheduling.cost import baseline_costs, schedule_costs
from controller.studies.backtest import HEAT_LED, PERFECT, Backtest
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.setting import Setting, captured_share, caveats


def compare_study(
    setting: Setting, policies: Sequence[str], lookahead_hours: float, *, learned: bool
) -> Findings:
    """Each policy runs through the whole range, so a month begins with the units as they were."""
    names = [*dict.fromkeys(policies), PERFECT]
    runs = setting.run([setting.backtest(name, lookahead_hours, learned=learned) for name in names])
    slots = range(setting.first, setting.end)
    by_month = groupby(slots, lambda slot: f"{setting.local(slot):%Y-%m}")
    months = {month: len(list(group)) for month, group in by_month}
    firsts = np.cumsum([0, *months.values()])[:-1]
    baseline = np.add.reduceat(baseline_costs(runs[0].site, runs[0].inputs).total, firsts)
    savings = {
        name: (baseline - np.add.reduceat(run.costs.total, firsts)).tolist()
        for name, run in zip(names, runs, strict=True)
    }
    currency = setting.config.site.currency
    days = [count / setting.slots_per_day for count in months.values()]
    # A released column keeps its place in the CSV.
    order = sorted(names, key=lambda name: name == HEAT_LED)
    monthly = Table(
        "compare",
        f"Saving against running no unit, {currency}",
        [
            Column("month", "Month", "text"),
            Column("days", "Days", 1),
            Column("baseline_cost", "Cost with no unit"),
            *(Column(f"{name}_saving", name) for name in order),
        ],
        list(zip(months, days, baseline.tolist(), *(savings[name] for name in order), strict=True)),
    )
    forecasts = "learned" if learned else "exact"
    return Findings(
        f"Policies with {forecasts} forecasts and a look-ahead of {duration(lookahead_hours)}, "
        f"{setting.span()}",
        [_totals(runs, currency), monthly],
        [Panel("Saving against running no unit", "", currency, list(months), savings)],
        caveats(runs)
        + [
            f"guarded fell back to CHASE for {counted(run.fallback_slots, 'slot')}."
            for run in runs
            if run.fallback_slots
        ],
    )


def _totals(runs: Sequence[Backtest], currency: str) -> Table:
    columns = [
        Column("policy", "Policy", "text"),
        Column("cost", "Cost"),
        Column("saving", "Saving"),
        Column("captured_share", "Share of PD's saving", "share"),
        Column("starts", "Starts"),
        Column("gain_over_heat_led", "Gain over heat_led"),
    ]
    thermostat = float(schedule_costs(runs[0].site, runs[0].inputs, runs[0].heat_led).total.sum())
    rows = [
        (
            run.settings.name,
            run.cost,
            run.baseline_cost - run.cost,
            captured_share(run.cost, runs[-1]),
            run.starts,
            thermostat - run.cost,
        )
        for run in runs
    ]
    return Table("compare-totals", f"The whole range, {currency}", columns, rows)
