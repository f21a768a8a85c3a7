"""The paper's first experiment: what heat recovery is worth in a cold and in a mild week."""

from dataclasses import replace

from config.errors import InputError
from controller.reports.wording import duration
from controller.studies.backtest import PERFECT, Backtest
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.setting import Setting, captured_share, caveats

_POLICIES = ("chase", "fhc", PERFECT)
_COLUMNS = (
    Column("week", "Week", "text"),
    Column("heat_recovery", "Heat recovery", "text"),
    Column("policy", "Policy", "text"),
    Column("baseline_cost", "Cost with no unit"),
    Column("cost", "Cost"),
    Column("saved_share", "Saved", "share"),
    Column("captured_share", "Share of PD's saving", "share"),
)


def chp_study(setting: Setting, lookahead_hours: float) -> Findings:
    config = setting.config
    if not any(unit.heat_ratio or unit.heat_offset_kw for unit in config.generators):
        raise InputError("no unit of this site has a heat_ratio, so there is nothing to compare")
    if not setting.trace.heat_kw[setting.first : setting.end].any():
        raise InputError("the trace has no heat demand in this range, so there is none to recover")
    no_heat = {"heat_ratio": 0.0, "heat_offset_kw": 0.0}
    gensets = tuple(unit.model_copy(update=no_heat) for unit in config.generators)
    sites = {"with": config, "without": config.model_copy(update={"generators": gensets})}
    ranked = setting.weeks_by_heat()
    weeks = {"coldest": ranked[0], "mild": ranked[len(ranked) // 2]}
    if len(ranked) == 1:
        weeks = {"only": ranked[0]}

    cases = [(week, heat, policy) for week in weeks for heat in sites for policy in _POLICIES]
    tasks = [
        replace(weeks[week], config=sites[heat]).backtest(policy, lookahead_hours)
        for week, heat, policy in cases
    ]
    runs = dict(zip(cases, setting.run(tasks), strict=True))
    rows = [
        (*case, run.baseline_cost, run.cost, _saved(run), captured_share(run.cost, perfect))
        for case, run in runs.items()
        for perfect in [runs[*case[:2], PERFECT]]
    ]
    panels = [
        Panel(
            f"The {week} week, from {part.local(part.first):%Y-%m-%d}",
            "",
            "Saved, of the cost with no unit",
            [f"{heat} heat recovery" for heat in sites],
            {name: [_saved(runs[week, heat, name]) for heat in sites] for name in _POLICIES},
            shares=True,
        )
        for week, part in weeks.items()
    ]
    notes = [f"The {week} week is {part.span()}." for week, part in weeks.items()]
    if len(weeks) == 1:
        notes.append("A cold and a mild week need a range of two weeks or more.")
    return Findings(
        f"The value of CHP, with exact forecasts and a look-ahead of {duration(lookahead_hours)}",
        [Table("chp", f"Costs, {config.site.currency}", _COLUMNS, rows)],
        panels,
        notes + caveats(list(runs.values())),
    )


def _saved(run: Backtest) -> float | None:
    return 1 - run.cost / run.baseline_cost if run.baseline_cost > 0 else None
