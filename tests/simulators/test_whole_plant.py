"""The tank, the battery, the thermostat and the bill, against hand calculations."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from adapters.stepped_clock import SteppedClock
from simulators.devices import with_simulated_devices
from simulators.faults import Fault
from simulators.plant import SimulatedPlant
from simulators.tank import layer_warmth
from tests.simulators.rig import START, document, free_port, rig, site, trace

HOUR = 3600
CHP = {"heat_ratio": 1, "heat_offset_kw": 100}
BATTERY = {"name": "bat", "capacity_kwh": 100, "charge_kw": 200, "discharge_kw": 300}
LOSSES = {"charge_efficiency": 0.8, "discharge_efficiency": 0.9, "wear_per_kwh": 0.02}


def whole(*units, store=None, dump=True, **tables):
    heat = {"boiler_cost_per_kwh": 0.05, "dump": dump} | ({"store": store} if store else {})
    return site(with_simulated_devices(document(*units, **{"heat": heat} | tables), free_port()))


def test_the_tank_gives_before_the_boiler_and_its_sensors_cool_from_the_bottom():
    with rig(whole(store={"capacity_kwh": 1380, "initial_kwh": 1380})) as r:
        assert r.after(HOUR).signals["store"].value == pytest.approx(690, abs=2)
        assert r.plant.bill().boiler == 0
        assert r.after(2 * HOUR).signals["store"].value == 0
        assert r.plant.bill().boiler == pytest.approx(690 * 0.05)
    warmths = [layer_warmth(0.5, depth) for depth in (0.1, 0.4, 0.45, 0.5, 0.9)]
    assert warmths == pytest.approx([1, 1, 0.75, 0.5, 0])


def test_the_tank_loses_heat_and_keeps_to_its_rate():
    store = {"capacity_kwh": 9000, "initial_kwh": 8000, "loss_per_hour": 0.1, "discharge_kw": 1e-6}
    with rig(whole(store=store)) as r:
        r.clock.advance(2 * HOUR)
        assert r.plant.signals()["store"] == pytest.approx(8000 * 0.81)
        assert r.plant.bill().boiler == pytest.approx(2 * 690 * 0.05)


def test_heat_beyond_a_full_tank_is_a_breach_where_there_is_no_cooler():
    with rig(whole(CHP, store={"capacity_kwh": 100}, dump=False)) as r:
        r.run_at(900)
        r.after(2 * HOUR - 300)
    # 1000 kW made and 690 kW used.
    assert (r.plant.breaches[-1].kind, r.plant.breaches[-1].at) == (
        "heat_dump",
        START + timedelta(hours=1),
    )
    assert r.plant.breaches[-1].detail.startswith("by 310 kW")
    assert r.plant.violations == []


def test_a_small_lack_of_heat_is_charged_and_is_a_breach_once_it_lasts():
    # 20 kW are missing, and a passing lag may be 3% of the unit's 1000 kW of heat.
    with rig(whole(CHP, heat={"boiler_cost_per_kwh": 1, "boiler_capacity_kw": 670})) as r:
        r.clock.advance(2 * HOUR)
        assert (r.plant.bill().boiler, r.plant.bill().unmet_heat_kwh) == pytest.approx((1380, 40))
    assert [(b.kind, b.at.hour) for b in r.plant.breaches] == [("boiler_capacity", 1)]


def test_a_dead_tank_sensor_leaves_the_level_usable():
    with rig(whole(store={"capacity_kwh": 1000, "initial_kwh": 1000})) as r:
        r.plant.inject(Fault("sentinel", "tank", point="t2"))
        snapshot = r.after(0)
    assert (snapshot.signals["store"].value, "t2" in snapshot.degraded["store"]) == (1000, True)


def test_a_battery_stops_when_it_is_full_or_empty_and_pays_its_losses():
    with rig(whole(batteries=[BATTERY | LOSSES])) as r:
        r.run_at(-200, "bat")
        assert r.plant.unit("bat").level_kwh == pytest.approx(200 * 0.8 / 12)
        r.after(1200)
        r.run_at(-200, "bat")
        # Full after 100 / 160 h, which is 2250 s.
        assert [r.after(s).units["bat"].power_kw.value for s in (449, 2)] == [-200, 0]
        r.run_at(300, "bat")
        assert [r.after(s).signals["grid"].value for s in (779, 2)] == [400, 700]
        assert r.plant.bill().wear == pytest.approx(90 * 0.02)


def test_the_bill_has_sales_fuel_from_the_data_sheet_and_the_highest_quarter_hour():
    # At 2000 kW it burns 2000 / 0.42 kW, and makes 0.46 of that as heat.
    unit = {"capacity_kw": 2000, "min_kw": 1000, "cost_per_kwh": 0, "start_cost": 7}
    unit |= {"electrical_efficiency": 0.42, "electrical_efficiency_at_min": 0.39}
    unit |= {"thermal_efficiency": 0.46, "maintenance_per_kwh": 0.008}
    grid = {
        "export": {"market_share": 0.5},
        "demand_charges": [{"price_per_kw": 9, "period": "month"}],
    }
    fuel = {"price_per_kwh": 0.045, "heating_value": "lower"}
    with rig(whole(unit, grid=grid, fuel=fuel)) as r:
        r.plant.inject(Fault("load_step", duration=timedelta(minutes=5), share=0.9))
        r.after(1800)
        r.run_at(2000)
        r.after(1500)
        before = r.plant.bill()
        r.after(HOUR)
        bill = r.plant.bill()
    assert (bill.peak_kw, bill.demand_charges, bill.starts) == pytest.approx((1000, 9000, 7))
    assert bill.units - before.units == pytest.approx(2000 / 0.42 * 0.045 + 16)
    assert bill.sales - before.sales == pytest.approx((2000 - 900) * 0.1)
    assert bill.total - before.total == pytest.approx(2000 / 0.42 * 0.045 + 16 - 110)


def test_the_bill_follows_the_traces_fuel_and_export_prices():
    config = whole(
        heat={"boiler_efficiency": 0.92}, fuel={"price_per_kwh": 1, "heating_value": "higher"}
    )
    prices = {"fuel_price_per_kwh": np.full(3, 0.04), "export_price_per_kwh": np.full(3, -0.1)}
    clock = SteppedClock(START)
    plant = SimulatedPlant(config, replace(trace(load=(100, 0, 0)), **prices), clock)
    clock.advance(HOUR)
    assert plant.bill().total == pytest.approx(750 * 0.04 * 1.11 + 200 * 0.1)


def test_a_demand_charge_counts_only_its_own_hours():
    # The trace begins at 01:00 in site time, with imports of 700, 900 and 500 kW.
    charge = {"price_per_kw": 1, "period": "month", "hours": "03:00-02:00"}
    with rig(whole(grid={"demand_charges": [charge]})) as r:
        r.clock.advance(3 * HOUR)
        assert (r.plant.bill().demand_charges, r.plant.bill().peak_kw) == pytest.approx((700, 900))


def test_units_that_are_only_watched_follow_the_heat_and_are_handed_over_as_they_run():
    with rig(whole(CHP, CHP | {"name": "second"}, dump=False)) as r:
        for _ in range(12):
            units = r.after(120).units
        assert (units["chp"].local, units["chp"].power_kw.value) == (True, 590)
        assert units["second"].state == "stopped"
        r.link.beat(["chp"])
        unit = r.after(300).units["chp"]
        assert (unit.local, unit.power_kw.value, unit.requested) == (False, 590, True)


def test_a_thermostat_cycles_within_the_tank_where_the_demand_is_below_the_least_load():
    config = whole(CHP | {"min_kw": 800}, store={"capacity_kwh": 1000}, dump=False)
    with rig(config, faults=[Fault("local_mode", "chp")]) as r:
        r.clock.advance(24 * HOUR)
        assert r.plant.bill().dumped_kwh == 0
        assert r.plant.bill().boiler < 0.01 * 24 * 690 * 0.05
        assert 3 <= sum(event.kind == "start" for event in r.plant.events) <= 12


def test_an_outside_limit_is_shown_and_output_above_it_is_a_breach():
    signals = {"output_limits": [{"point": "any.thing"}]}
    with rig(whole(signals=signals)) as r:
        assert r.run_at(900).signals["output_limit"].value == 900
        r.plant.inject(Fault("output_limit", share=0.6))
        assert r.after(HOUR).signals["output_limit"].value == pytest.approx(540)
    assert [breach.kind for breach in r.plant.breaches] == ["output_limit"]
