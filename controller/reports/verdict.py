"""The ratio and the captured share where they mean something, and the sentences around them."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.reports.wording import (
    ALL_CAUSES,
    Document,
    amount,
    counted,
    duration,
    in_shadow,
    number,
    percent,
)

# A total below this share of the money that moved is too small to divide by.
_LEAST_COST_SHARE, _LEAST_SAVING_SHARE = 0.05, 0.001
# After a time-out, the share of PD's saving that may be unproven.
_MOST_UNPROVEN_SHARE = 0.05
# A column of sensors reads a tank in steps of up to this share of its capacity.
_MOST_MODEL_ERROR_SHARE = 0.2
_MOST_METERED_EXCESS = 1.02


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
    """The report in a few sentences. They lead with what the controller is worth."""
    if not document["slots"]:
        return "There is no measured data for this period."
    sentences = list((_shadow_summary if in_shadow(document) else _control_summary)(document))
    if document["estimated_hours"] > document["hours"] / 2:
        sentences.insert(0, "Readings are missing for most of it, so these are estimates.")
    if limit := document["outside_limit"]:
        effect = f"{'cost' if limit['cost'] >= 0 else 'saved'} {_money(document, limit['cost'])}"
        sentences.append(f"The outside limit {effect}.")
    return " ".join(sentences)


def _control_summary(document: Document) -> Iterator[str]:
    gain, saving, gap = document["gain"], document["saving"], document["gap"]
    subject = f"The {document['policy']} policy" if document["kind"] == "backtest" else "The plant"
    saved = f"{'lost' if saving < 0 else 'saved'} {_money(document, saving)}"
    against_baseline = f"{saved} against the baseline of running no unit."
    if gain == saving:
        yield f"{subject} {_bill(document)}, and {against_baseline}"
    else:
        gained = f"{'lost' if gain < 0 else 'gained'} {_money(document, gain)}"
        yield f"{subject} {gained} against heat-led operation by a thermostat."
        yield f"It {_bill(document)}, and {against_baseline}"
    yield _against_perfect(document, gap)
    if shadow := document["shadow"]:
        yield f"In shadow for {duration(shadow['hours'])}, {_would_have(document)}."
    elif gap > 0:
        causes = document["gap_by_cause"]
        yield f"The largest cause: {ALL_CAUSES[max(causes, key=causes.get)].lower()}."


def _shadow_summary(document: Document) -> Iterator[str]:
    yield f"In shadow for {duration(document['shadow']['hours'])}, {_would_have(document)}."
    yield f"The plant {_bill(document)}."
    yield _against_perfect(document, document["headline"]["gap"], " than the controller")


def _would_have(document: Document) -> str:
    saved = document["shadow"]["would_have_saved"]
    outcome = "cost the same as"
    if saved:
        money = _money(document, saved)
        outcome = f"saved {money} against" if saved > 0 else f"cost {money} more than"
    return f"the controller would have {outcome} what the plant really did"


def _against_perfect(document: Document, gap: float, than: str = "") -> str:
    outcome = f"cost {_money(document, gap)} less" if gap > 0 else "done no better"
    return f"Perfect Dispatch (PD) would have {outcome}{than}."


def _bill(document: Document) -> str:
    cost = document["actual_cost"]
    return f"{'cost' if cost >= 0 else 'earned'} {_money(document, cost)}"


def _money(document: Document, value: float) -> str:
    return amount(abs(value), document["currency"]) if value else "nothing"


def notes(document: Document, totals: Totals) -> Iterator[str]:
    """What a reader must know to trust the figures."""
    yield from _coverage_notes(document)
    yield from _solver_notes(document)
    yield from _plant_notes(document)
    if (why := totals.why_no_ratio) and not in_shadow(document):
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
    if breached := [
        f"{limit.replace('_', ' ')} by {number(kwh, 1)} kWh"
        for limit, kwh in document["breaches_kwh"]["actual"].items()
        if kwh
    ]:
        yield f"A site limit was breached: {', '.join(breached)}. That has no price here."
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


def _plant_notes(document: Document) -> Iterator[str]:
    for store in document["stores"]:
        off_kwh = store["model_error_kwh"]
        if store["kind"] == "heat" and off_kwh > _MOST_MODEL_ERROR_SHARE * store["capacity_kwh"]:
            yield (
                f"The heat store's sensors are on average {number(off_kwh)} kWh from the level "
                "that the heat made and used implies, so the boiler's cost is uncertain. Check "
                "the heat meter, the units' heat figures and the store's size."
            )
    if document["demand_charges"] and document["kind"] == "range":
        yield (
            "A range is charged each rise of a peak in full, as a backtest is, even if it covers "
            "only part of the billing period. The report of a day, week or month bears its share."
        )
    for charge in document["demand_charges"]:
        if (kw := charge["metered_peak_kw"] or 0) > _MOST_METERED_EXCESS * charge["peak_kw"] + 1:
            more = amount((kw - charge["peak_kw"]) * charge["price_per_kw"], document["currency"])
            yield (
                f"The meter's peak of {number(kw)} kW is above the highest slot mean, by which "
                f"all schedules are compared. The bill for {charge['period']} will be {more} more."
            )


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
            "because of gaps in the data, changes to the site or a new billing period."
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
