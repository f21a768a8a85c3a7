"""The paper's third experiment: CHASE with errors added to its wind or heat forecast."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from controller.reports.wording import counted, duration, number
from controller.scheduling.chase import Chase
from controller.scheduling.cost import schedule_costs
from controller.scheduling.model import Floats, Inputs
from controller.scheduling.policy import State
from controller.scheduling.replay import exact_forecasts, replay
from controller.studies.backtest import PERFECT, Backtest
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.parallel import Progress
from controller.studies.experiments.setting import Setting, captured_share, caveats
from controller.studies.learned import with_likely_peaks

_LEVELS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
# By name, the first slot of the window whose forecast is wrong.
_REACHES = {"look-ahead only": 1, "current slot too": 0}
_COLUMNS = (
    Column("signal", "Signal", "text"),
    Column("wrong_in", "Wrong in", "text"),
    Column("error_share", "Error", "share"),
    Column("error_kw", "Error, kW", "fine"),
    Column("cost", "Mean cost"),
    Column("cost_deviation", "Its deviation"),
    Column("captured_share", "Share of PD's saving", "share"),
)


@dataclass(frozen=True, slots=True)
class _Case:
    signal: str
    reach: str
    level: float
    peak_kw: float

    @property
    def deviation_kw(self) -> float:
        return self.level * self.peak_kw / 2


def error_study(setting: Setting, lookahead_hours: float, runs: int, seed: int) -> Findings:
    trace = setting.trace
    peaks = {"wind": float(trace.wind_kw.max()), "heat": float(trace.heat_kw.max())}
    if not (signals := [name for name, peak_kw in peaks.items() if peak_kw > 0]):
        raise InputError(
            "the trace has neither wind nor heat, so there is nothing to add errors to"
        )
    perfect, exact = setting.run(
        [setting.backtest(PERFECT), setting.backtest("chase", lookahead_hours)]
    )
    cases = [_Case(*each, peaks[each[0]]) for each in product(signals, _REACHES, _LEVELS)]
    costs = setting.run(
        [partial(_costs, exact, setting.config, trace, case, runs, seed) for case in cases]
    )
    shares = [captured_share(float(each.mean()), perfect) for each in costs]
    table = [
        (case.signal, case.reach, case.level, case.deviation_kw, each.mean(), each.std(), share)
        for case, each, share in zip(cases, costs, shares, strict=True)
    ]
    currency = setting.config.site.currency
    mean = {(c.signal, c.reach, c.level): each.mean() for c, each in zip(cases, costs, strict=True)}
    panels = [
        Panel(
            f"Saving with errors in {name}",
            f"Standard deviation, % of half the peak ({number(peaks[name] / 2)} kW)",
            currency,
            [100 * level for level in _LEVELS],
            {
                reach: [exact.baseline_cost - mean[name, reach, level] for level in _LEVELS]
                for reach in _REACHES
            }
            | {PERFECT: [exact.baseline_cost - perfect.cost] * len(_LEVELS)},
            from_zero=False,
        )
        for name in signals
    ]
    return Findings(
        f"CHASE with forecast errors and a look-ahead of {duration(lookahead_hours)}, "
        f"{setting.span()}",
        [Table("error", f"Mean of {counted(runs, 'run')}, {currency}", _COLUMNS, table)],
        panels,
        [
            "The error is its standard deviation, as a share of half the signal's peak.",
            *(f"The trace has no {name}." for name in peaks if name not in signals),
            *caveats([perfect, exact]),
        ],
    )


def beta_errors(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Beta(2, 2), moved to a mean of 0 and scaled to a standard deviation of 1."""
    return (random.beta(2, 2, shape) - 0.5) * float(np.sqrt(20))


def _costs(
    exact: Backtest,
    config: SiteConfig,
    trace: Trace,
    case: _Case,
    runs: int,
    seed: int,
    *,
    progress: Progress,
) -> Floats:
    """By run. All cases draw the same errors, so that only their size differs."""
    if not case.level:
        return np.array([exact.cost])
    site, inputs, width = exact.site, exact.inputs, exact.settings.lookahead_slots + 1
    own = trace.window(exact.first, exact.first + len(inputs))
    load_kw, wind_kw = own.load_kw, own.wind_kw
    exact_at = with_likely_peaks(config, trace, exact.first, exact_forecasts(inputs, width - 1))
    windows = [exact_at(slot) for slot in range(len(inputs))]
    truth_kw = wind_kw if case.signal == "wind" else inputs.heat_kw
    least_kw = min(float(truth_kw.min()), 0.0)
    chase, random = Chase(site, exact.settings), np.random.default_rng(seed)

    def forecast_at(slot: int) -> Inputs:
        window, rows = windows[slot], slice(slot, slot + width)
        errors_kw = case.deviation_kw * beta_errors(random, (len(window),))
        errors_kw[: _REACHES[case.reach]] = 0.0
        seen_kw = np.clip(truth_kw[rows] + errors_kw, least_kw, case.peak_kw)
        if case.signal == "wind":
            net_kw = load_kw[rows] - seen_kw
            if window.export_price_per_kwh is not None:
                return replace(window, net_kw=net_kw)
            return replace(window, net_kw=net_kw.clip(min=0.0), spare_kw=(-net_kw).clip(min=0.0))
        return replace(window, heat_kw=seen_kw)

    costs = np.empty(runs)
    for run in range(runs):
        schedule = replay(chase, State.initial(site), inputs, forecast_at, site=site).schedule
        costs[run] = schedule_costs(site, inputs, schedule).total.sum()
        progress(run + 1, runs)
    return costs
