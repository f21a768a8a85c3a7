"""The paper's second experiment: how much looking ahead helps CHASE and fixed-horizon control."""

from controller.studies.backtest import PERFECT
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.setting import Setting, captured_share, caveats

_POLICIES = ("chase", "fhc")


def lookahead_study(setting: Setting, longest_hours: int) -> Findings:
    hours = range(longest_hours + 1)
    cases = [(policy, ahead) for policy in _POLICIES for ahead in hours]
    perfect, *runs = setting.run([setting.backtest(*case) for case in [(PERFECT, 0), *cases]])
    costs = {case: run.cost for case, run in zip(cases, runs, strict=True)}
    shares = {case: captured_share(cost, perfect) for case, cost in costs.items()}
    columns = [
        Column("lookahead_hours", "Look-ahead, h"),
        *(Column(f"{policy}_cost", policy) for policy in (*_POLICIES, PERFECT)),
        Column("baseline_cost", "No unit"),
        *(
            Column(f"{policy}_captured_share", f"{policy} captures", "share")
            for policy in _POLICIES
        ),
    ]
    rows = [
        (
            ahead,
            *(costs[policy, ahead] for policy in _POLICIES),
            perfect.cost,
            perfect.baseline_cost,
            *(shares[policy, ahead] for policy in _POLICIES),
        )
        for ahead in hours
    ]
    baseline, currency = perfect.baseline_cost, setting.config.site.currency
    savings = {name: [baseline - costs[name, ahead] for ahead in hours] for name in _POLICIES}
    savings[PERFECT] = [baseline - perfect.cost] * len(hours)
    return Findings(
        f"Look-ahead, with exact forecasts, {setting.span()}",
        [Table("lookahead", f"Costs, {currency}", columns, rows)],
        [Panel("Saving against running no unit", "Look-ahead, hours", currency, hours, savings)],
        caveats([perfect, *runs]),
    )
