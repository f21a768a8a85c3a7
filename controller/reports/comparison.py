"""A report before it is written down: the plant beside Perfect Dispatch and the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from config.schema import SiteConfig
from controller.history.records import SlotRecord, Usage
from controller.reports.causes import Causes
from controller.reports.incidents import Alarm, DataGap, ForecastError, Held, Override, Trims
from controller.reports.matching import matched
from controller.reports.period import Period
from controller.reports.stretch import Operation, Priced, Stretch
from controller.reports.wording import Document
from controller.scheduling.bound import Bound
from controller.scheduling.model import Bools
from controller.scheduling.perfect import Dispatch

SCHEDULES = ("actual", "perfect", "baseline", "heat_led")


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    """One stretch, and one solve of Perfect Dispatch over it."""

    stretch: Stretch
    dispatch: Dispatch
    perfect: Operation
    """PD's schedule, under the names of the real units that its runs resemble."""
    costs: Mapping[str, Priced]
    """Of each of the `SCHEDULES`."""

    @classmethod
    def of(
        cls,
        stretch: Stretch,
        dispatch: Dispatch,
        price: Callable[[Operation], Priced] | None = None,
    ) -> "Comparison":
        """`price` is for a PD that did not begin and end as the plant did."""
        perfect = Operation.of(matched(stretch, dispatch.schedule), stretch.before)
        thermostat = stretch.opening("heat_led")
        heat_led = stretch.thermostat[0]
        costs = {
            "actual": stretch.billed,
            "perfect": (price or stretch.costs)(perfect),
            "baseline": stretch.costs(stretch.actual.idle(), stretch.opening("baseline")),
            "heat_led": stretch.costs(Operation.of(heat_led, thermostat), thermostat),
        }
        return cls(stretch, dispatch, perfect, costs)


@dataclass(frozen=True, slots=True, eq=False)
class Shadow:
    """What the controller would have done, by priced slot. Where it had control, the plant's."""

    within: Bools
    """The slots in which it wrote nothing."""
    operations: Sequence[Operation]
    costs: Sequence[Priced]
    """By comparison."""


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
    records: Sequence[SlotRecord] = ()
    """By priced slot. A backtest has none."""
    limited_hours: float = 0.0
    """For how long an outside limit held."""
    usage: Mapping[str, Usage] = field(default_factory=dict)
    """By unit, at the period's end."""

    def priced(self) -> dict[str, list[Priced]]:
        """By schedule and comparison. In shadow, the `controller` is one of the schedules."""
        found = {name: [part.costs[name] for part in self.comparisons] for name in SCHEDULES}
        return found | ({"controller": list(self.shadow.costs)} if self.shadow else {})
