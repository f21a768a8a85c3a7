"""The ratio and the captured share where they mean something, and the sentences around them."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.reports.wording import CAUSES, Document, amount, counted, duration, percent

# A total below this share of the money that moved is too small to divide by.
_LEAST_COST_SHARE, _LEAST_SAVING_SHARE = 0.05, 0.001
# After a time-out, the share of PD's saving that may be unproven.
_MOST_UNPROVEN_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class Totals:
    actual: float
    perfect: float
    baseline: float
    turnover: float
    """The sum of the baseline's absolute slot costs: the size of the bill, whatever its sign."""
    unproven: float = 0.0
    """After a time-out, how much cheaper PD might still be."""

    @property
    def ratio(self) -> float | None:
        return None if self.why_no_ratio else round(self.actual / self.perfect, 6)

    @property
    def captured_share(self) -> float | None:
        if self.why_no_share:
            return None
        return round((self.baseline - self.actual) / (self.baseline - self.perfect), 6)

    @property
    def why_no_ratio(self) -> str | None:
        if self._unsettled:
            return "PD is not settled"
        if min(self.perfect, self.actual) <= 0:
            return "a total cost is zero or negative"
        if self.perfect < _LEAST_COST_SHARE * self.turnover and self.turnover > abs(self.baseline):
            return "negative prices nearly cancel the cost"
        return None

    @property
    def why_no_share(self) -> str | None:
        if self._unsettled:
            return "PD is not settled"
        saving = self.baseline - self.perfect
        if saving < 0.005:
            return "PD saves nothing against the baseline"
        if saving < _LEAST_SAVING_SHARE * self.turnover:
            return "PD saves next to nothing against the baseline"
        return None

    @property
    def _unsettled(self) -> bool:
        return self.unproven > max(_MOST_UNPROVEN_SHARE * (self.baseline - self.perfect), 0.005)


def summary(document: Document) -> str:
    """The report in a few sentences."""
    if not document["slots"]:
        return "There is no measured data for this period."

    def money(value: float) -> str:
        return amount(abs(value), document["currency"])

    actual, saving, gap = document["actual_cost"], document["saving"], document["gap"]
    subject = f"The {document['policy']} policy" if document["kind"] == "backtest" else "The plant"
    bill = f"{'cost' if actual >= 0 else 'earned'} {money(actual)}"
    outcome = f"{'lost' if saving < 0 else 'saved'} {money(saving) if saving else 'nothing'}"
    sentences = [f"{subject} {bill}, and {outcome} against the baseline of running no unit."]
    if document["estimated_hours"] > document["hours"] / 2:
        sentences.insert(0, "Readings are missing for most of it, so these are estimates.")
    if gap > 0:
        causes = document["gap_by_cause"]
        largest = max(causes, key=causes.get)
        sentences.append(f"Perfect Dispatch (PD) would have cost {money(gap)} less.")
        if not document["shadow"]:
            sentences.append(f"The largest cause: {CAUSES[largest].lower()}.")
    else:
        sentences.append("Perfect Dispatch (PD) would have done no better.")
    if shadow := document["shadow"]:
        saved = shadow["would_have_saved"]
        outcome = (
            f"saved {money(saved)} against" if saved >= 0 else f"cost {money(saved)} more than"
        )
        sentences.append(
            f"The controller ran in shadow for {duration(shadow['hours'])} and wrote nothing: "
            f"it would have {outcome} what the plant did."
        )
    return " ".join(sentences)


def notes(document: Document, totals: Totals) -> Iterator[str]:
    """What a reader must know to trust the figures."""
    yield from _coverage_notes(document)
    yield from _solver_notes(document)
    if why := totals.why_no_ratio:
        yield f"There is no ratio, because {why}."
    if why := totals.why_no_share:
        yield f"There is no captured share, because {why}."
    if document["perfect_saving"] < 0:
        yield (
            "Even PD costs more than the baseline: it must first bring running units to a stop, "
            "or keep a site limit, and the baseline need not."
        )
    if document["gap"] > 0 and document["kind"] == "day" and not document["shadow"]:
        yield from _midnight_note(document)
    if document["gap"] < 0:
        yield _cheaper_than_perfect(document)
    if any(document["breaches_kwh"]["actual"].values()):
        yield "A site limit was breached. Breaches are counted in kWh, and have no price here."
    if document["shadow"]:
        yield (
            "In shadow the controller schedules imagined units, which may begin the period in "
            "another state than the real ones. Judge its saving over a week or more."
        )


def _coverage_notes(document: Document) -> Iterator[str]:
    if any(not gap["priced"] for gap in document["data_gaps"]):
        yield (
            f"The figures cover {duration(document['hours'])} of "
            f"{duration(document['period_hours'])}. The rest has no data, or none yet."
        )
    if estimated := document["estimated_hours"]:
        yield f"Some or all values are estimates for {duration(estimated)}."


def _midnight_note(document: Document) -> Iterator[str]:
    units = document["series"]["units"]
    plant, perfect = (
        sum((unit[key][-1] or 0) >= 0.5 for unit in units) for key in ("on", "perfect_on")
    )
    if plant > perfect and document["gap_by_cause"]["deciding_online"] > 0:
        yield (
            f"The plant ends with {counted(plant, 'unit')} running, and PD with {perfect}. PD sees "
            "no tomorrow, so part of the cost of deciding online may pay off later."
        )


def _solver_notes(document: Document) -> Iterator[str]:
    solver, currency = document["solver"], document["currency"]
    if solver["solves"] > 1:
        yield (
            f"PD was solved in {solver['solves']} parts, each from the plant's real state, "
            "because of gaps in the data or changes to the site."
        )
    if solver["timed_out"]:
        yield (
            "The solver ran out of time. PD's cost is that of the best schedule found; "
            f"none costs less than {amount(solver['lower_bound'], currency)}."
        )


def _cheaper_than_perfect(document: Document) -> str:
    bound, by = document["solver"]["lower_bound"], amount(-document["gap"], document["currency"])
    breaches = {name: sum(kwh.values()) for name, kwh in document["breaches_kwh"].items()}
    if breaches["actual"] > breaches["perfect"]:
        reason = "but it breached site limits that PD keeps."
    elif document["actual_cost"] >= bound:
        reason = "which the solver did not prove to be the very cheapest."
    else:
        reason = (
            "which can happen: trips, trims, forced stops and slewing inside a slot are outside "
            "the rules that PD keeps."
        )
    share = document["captured_share"]
    above = "" if share is None else f" That is why the captured share is {percent(share)}."
    return f"The plant came out {by} cheaper than PD's schedule, {reason}{above}"
