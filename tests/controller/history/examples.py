"""Records of every kind. The files under versions/ hold them, so keep their values as they are."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from controller.history.records import (
    BatterySlot,
    CommandRecord,
    DecisionRecord,
    Event,
    ForecastRecord,
    Sample,
    SlotRecord,
    UnitSlot,
)
from controller.scheduling.model import Site, Unit
from controller.scheduling.policy import (
    Account,
    Decision,
    Hold,
    HoldKind,
    PolicySettings,
    State,
    UnitDecision,
    UnitState,
)

START = datetime(2026, 2, 5, tzinfo=UTC)
HOUR = timedelta(hours=1)
EVER = (datetime(1970, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))
ODD_NAME = "Værk'); DROP TABLE slots;--"
SITE = Site(
    (Unit("chp", 500, 0.05, 10, 100, 1.5, 150, 200, 250, 2, 3), Unit(ODD_NAME, 50, 0.2)),
    boiler_cost_per_kwh=0.02,
    heat_dump=False,
    export_limit_kw=75,
)
HOLD = Hold(HoldKind.SETPOINT, "emissions test", 40.0)


def slot(hour=0, origin="measured", minutes=60, **changes):
    units = {
        "chp": UnitSlot(0.97, 410.25, 1, 1.0, 420.0, 2, None, 0.1),
        ODD_NAME: UnitSlot(1.0, 39.5, 0, 1.0, 40.0, 0, HOLD),
    }
    record = SlotRecord(
        START + hour * HOUR,
        replace(SITE, slot_hours=minutes / 60),
        origin,
        load_kw=800.125,
        wind_kw=120.5,
        heat_kw=700.0,
        price_per_kwh=-0.0123,
        solar_kw=30.0,
        battery_kw=-10.0,
        grid_kw=209.875,
        estimated={"heat": 0.25},
        units={} if origin == "imported" else units,
        shadow=True,
        temperature_c=-3.5,
        wind_speed_m_per_s=7.25,
    )
    return replace(record, **changes)


def decision(hour=0, **changes):
    plan = (((True, 300.0), (False, 0.0)),)
    account = Account((UnitState(True, 350.0, 4, -2.5), UnitState()), -12.75, 3)
    state = State((UnitState(True, 400.0, 5, -1 / 3, True), UnitState(hold=HOLD)), plan, account)
    record = DecisionRecord(
        START + hour * HOUR,
        START + hour * HOUR + timedelta(microseconds=123_456),
        "new slot",
        SITE,
        PolicySettings("guarded", 1, 0.03, 4.0),
        state,
        ForecastRecord((800.1, 790.2), (140.3, 0.0), (700.0, 710.0), (0.1, -0.01), 1),
        Decision(
            (UnitDecision(True, 420.0, "Δ reached 0", True, 0.0), UnitDecision(True, 40.0, "held")),
            "the solver timed out",
            True,
            plan,
            (UnitDecision(False, 0.0, "Δ reached −100"), UnitDecision(True, 40.0, "held")),
        ),
        State((UnitState(), UnitState(True, 39.0, 2))),
    )
    return replace(record, **changes)


def sample(second=0):
    at = START + timedelta(seconds=second)
    return Sample(at, {"load": 801.5, "price": 0.08125}, {"chp": 409.0, ODD_NAME: 39.5})


COMMAND = CommandRecord(START, "chp", "setpoint", 420.0, "trim", "export", "confirmed", "40 ← 420")
EVENT = Event(START, "alarm", "device:meter", "meter does not answer")
RECORDS = {
    "slots": [slot(0), slot(1, "outage", load_kw=None), slot(2, "imported", 15)],
    "decisions": [decision(0), decision(1, forecast=None, plant=None)],
    "commands": [COMMAND, replace(COMMAND, action="stop", setpoint_kw=None)],
    "events": [EVENT],
    "samples": [sample()],
}
PLANT_SLOT = slot(
    3,
    export_price_per_kwh=-0.02,
    fuel_price_per_kwh=0.045,
    store_kwh=1234.5,
    batteries={ODD_NAME: BatterySlot(-250.5, 800.25, -260.0, HOLD, 0.5), "b": BatterySlot(0, None)},
    peak_kw=231.5,
    output_limit_kw=300.0,
)
PLANT_FORECAST = ForecastRecord((800.1,), (140.3,), (700.0,), (0.1,), 1, (0.05,))
ADDED_IN_2 = {
    "slots": [PLANT_SLOT],
    "decisions": [decision(3, forecast=PLANT_FORECAST, output_limit_kw=300.0)],
    "events": [
        Event(START + HOUR, "alarm", "signal:heat", "no heat", "warning", "device:meter"),
        Event(START + HOUR, "service", "unit:chp", "oil changed"),
    ],
}
REPORT = {
    "date": "2026-02-05",
    "actual_cost": 480.0,
    "captured_share": None,
    "gap_by_cause": {"forecast_error": 100.0},
    "series": {"load_kw": [800.125, None]},
}
