"""A report before it is written down: the plant beside Perfect Dispatch and the baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from config.schema import SiteConfig
from controller.reports.causes import Causes
from controller.reports.incidents import Alarm, DataGap, ForecastError, Held, Override, Trims
from controller.reports.matching import matched
from controller.reports.period import Period
from controller.reports.stretch import Operation, Stretch
from controller.reports.wording import Document
from controller.scheduling.bound import Bound
from controller.scheduling.cost import Costs, baseline_costs
from controller.scheduling.model import Bools, Floats
from controller.scheduling.perfect import Dispatch


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    """One stretch, and one solve of Perfect Dispatch over it."""

    stretch: Stretch
    dispatch: Dispatch
    perfect: Operation
    """PD's schedule, under the names of the real units that its runs resemble."""
    costs: Mapping[str, Costs]
    """By slot, of `actual`, `perfect` and `baseline`."""

    @classmethod
    def of(cls, stretch: Stretch, dispatch: Dispatch) -> "Comparison":
        perfect = Operation.of(matched(stretch, dispatch.schedule), stretch.before)
        costs = {
            "actual": stretch.costs(stretch.actual),
            "perfect": stretch.costs(perfect),
            "baseline": baseline_costs(stretch.site, stretch.inputs),
        }
        return cls(stretch, dispatch, perfect, costs)


@dataclass(frozen=True, slots=True, eq=False)
class Shadow:
    """What the controller would have done, by priced slot. Where it had control, the plant's."""

    within: Bools
    """The slots in which it wrote nothing."""
    output_kw: Floats
    cost: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Report:
    config: SiteConfig
    period: Period
    policies: Sequence[str]
    comparisons: Sequence[Comparison]
    causes: Causes
    notes: Sequence[str] = ()
    estimated: Sequence[bool] = ()
    """By priced slot. Empty if none is."""
    forecast_errors: Mapping[str, ForecastError] = field(default_factory=dict)
    data_gaps: Sequence[DataGap] = ()
    alarms: Sequence[Alarm] = ()
    overrides: Sequence[Override] = ()
    holds: Sequence[Held] = ()
    trims: Sequence[Trims] = ()
    shadow: Shadow | None = None
    earlier_days: Sequence[Document] | None = None
    """For a day, the stored summaries of its year's earlier days."""
    bound: Bound | None = None
