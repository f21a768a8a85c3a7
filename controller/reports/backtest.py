"""The report of a backtest: the same document, from a schedule instead of a history."""

from collections.abc import Sequence

from adapters.trace import Trace
from config.schema import SiteConfig
from controller.reports.causes import Causes
from controller.reports.comparison import Comparison, Report
from controller.reports.document import report_document
from controller.reports.period import Period
from controller.reports.stretch import Operation, Stretch
from controller.reports.wording import Document
from controller.scheduling.bound import competitive_bound
from controller.scheduling.model import Schedule
from controller.scheduling.perfect import Dispatch
from controller.scheduling.policy import State
from controller.site import scheduling_site, trace_inputs


def backtest_document(
    config: SiteConfig,
    trace: Trace,
    first: int,
    schedule: Schedule,
    perfect: Dispatch,
    *,
    policy: str,
    exact: Schedule,
    notes: Sequence[str] = (),
) -> Document:
    """`first` is the trace's index of the first slot; `exact` the policy with exact forecasts."""
    end = first + len(schedule.on)
    start, slots = trace.time_at(first), slice(first, end)
    site = scheduling_site(config, start)
    load_kw, wind_kw = trace.load_kw[slots], trace.wind_kw[slots]
    inputs, before = trace_inputs(config, trace, first, end), State.initial(site)
    prices, sells = inputs.price_per_kwh, inputs.export_price_per_kwh is not None
    stretch = Stretch(start, site, inputs, load_kw, wind_kw, before, Operation.of(schedule, before))
    comparison = Comparison.of(stretch, perfect)
    misjudged = comparison.costs["actual"].total - stretch.costs(Operation.of(exact, before)).total
    report = Report(
        config,
        Period("backtest", start, trace.time_at(end)),
        [policy],
        [comparison],
        Causes(forecast_error=float(misjudged.sum())),
        notes=notes,
        bound=competitive_bound(site, float(prices.min()), float(prices.max()), sells=sells),
    )
    return report_document(report)
