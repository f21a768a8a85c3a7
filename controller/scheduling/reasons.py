"""A decision's reason, in the words and numbers that an operator reads."""

from controller.scheduling.commitment import Verdict
from controller.scheduling.limits import ROUNDING_KW, Limits
from controller.scheduling.policy import Hold, HoldKind, UnitState

_HOLDS = {
    HoldKind.OUT: "It is out of service",
    HoldKind.RETIRE: "It is told to stop",
    HoldKind.RUN: "It is told to run",
    HoldKind.SETPOINT: "It is told to hold a setpoint",
    HoldKind.EXTERNAL: "It is left as it is",
}


def action(unit: UnitState, on: bool, output_kw: float) -> str:
    if not on:
        return "Stops." if unit.on else "Stays off."
    return f"{'Runs' if unit.on else 'Starts'} at {output_kw:,.0f} kW."


def battery_reason(power_kw: float, why: str) -> str:
    verb = "Discharges" if power_kw > 0 else "Charges"
    return f"{verb} at {abs(power_kw):,.0f} kW. {why}" if round(power_kw) else f"Rests. {why}"


def hold_reason(hold: Hold) -> str:
    return f"{_HOLDS[hold.kind]}: {hold.why.rstrip('.')}."


def verdict_reason(verdict: Verdict, start_cost: float, slot_hours: float) -> str:
    if start_cost == 0:
        outcome = "gains" if verdict.wanted else "loses"
        return f"Running {outcome} {_money(abs(verdict.gain))} in this slot, and a start is free."
    floor = _money(-start_cost)
    if verdict.too_short:
        return f"Δ is {_money(verdict.delta)}, and would not be at 0 after its minimum run."
    if verdict.slots_ahead is None:
        return (
            f"It stays {'wanted' if verdict.wanted else 'unwanted'}: Δ is {_money(verdict.delta)} "
            f"and reaches neither 0 (start) nor {floor} (stop) within the look-ahead."
        )
    claim, bound = ("Running pays", "0") if verdict.wanted else ("Running does not pay", floor)
    if verdict.slots_ahead == 0:
        outcome = "gains" if verdict.gain > 0 else "loses"
        return f"{claim}: Δ is at {bound}, and this slot {outcome} {_money(abs(verdict.gain))}."
    hours = verdict.slots_ahead * slot_hours
    return f"{claim}: Δ is {_money(verdict.delta)} and reaches {bound} in {hours:g} h."


def limit_reason(
    limits: Limits, unit: UnitState, wanted: bool, aim_kw: float, slot_hours: float
) -> str:
    """The limit that keeps `Limits.step` from its aim, as a sentence after a space, or nothing."""
    if wanted != unit.on and (wait_slots := limits.wait_slots(unit)):
        kind = "run" if unit.on else "rest"
        return f" Its minimum {kind} has {wait_slots * slot_hours:g} h to go."
    if wanted and not limits.may_be_on(unit):
        if unit.starts_today >= limits.max_starts:
            return " It has made all the starts that it may make today."
        return " Its minimum run would reach into a stop that is booked."
    if not wanted:
        if limits.may_be_off(unit):
            return ""
        if unit.output_kw <= limits.stop_kw + ROUNDING_KW:
            return " Its minimum rest would reach into a run that is booked."
        return f" It must ramp down to {limits.stop_kw:,.0f} kW before it can stop."
    least_kw, most_kw = limits.reach_kw(unit)
    aim_kw = min(max(aim_kw, limits.min_kw), limits.capacity_kw)
    if aim_kw > most_kw + ROUNDING_KW:
        return f" Its ramp limit holds it below its aim of {aim_kw:,.0f} kW."
    if aim_kw < least_kw - ROUNDING_KW:
        return f" Its ramp limit holds it above its aim of {aim_kw:,.0f} kW."
    return " That is its minimum load." if 0 < aim_kw == limits.min_kw < limits.capacity_kw else ""


def _money(amount: float) -> str:
    return f"{amount + 0.0:,.2f}".removesuffix(".00")
