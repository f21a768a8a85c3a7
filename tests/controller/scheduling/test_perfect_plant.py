"""Perfect Dispatch with stores, sales, heaters and peaks, by both of its methods."""

import csv
import math
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from config.loader import load_site
from controller.scheduling.cost import breaches
from controller.scheduling.flows import flows
from controller.scheduling.holds import held_course
from controller.scheduling.levels.search import LevelSearch, kinds_of
from controller.scheduling.milp.budget import Budget
from controller.scheduling.milp.fleet import alike
from controller.scheduling.milp.problem import Problem
from controller.scheduling.milp.search import Search
from controller.scheduling.model import Battery, DemandCharge, Inputs, Site, Store, Unit
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import (
    BatteryState,
    Hold,
    HoldKind,
    Peak,
    State,
    UnitState,
    with_holds,
)
from controller.site import scheduling_site, site_inputs
from tests.controller.scheduling.brute_plant import least_fault_and_cost
from tests.controller.scheduling.stories import broken_limits, inputs_of, pick, randoms, site_of

PLANTS = Path(__file__).parents[4] / "shared" / "data" / "plants"
LOSSY = Battery("b", 1000, 500, 500, charge_efficiency=0.8, discharge_efficiency=0.5)


@pytest.fixture(params=["either method", "the MILP"])
def method(request, monkeypatch):
    if request.param == "the MILP":
        without_levels(monkeypatch)


def without_levels(patch):
    patch.setattr("controller.scheduling.perfect.kinds_of", lambda *_: None)


def proven(site, inputs, state=None, **options):
    dispatch = perfect_dispatch(site, inputs, state, gap=0, **options)
    assert dispatch.lower_bound == approx(dispatch.cost, abs=0.01)
    return dispatch


def selling(inputs, *prices):
    return replace(inputs, export_price_per_kwh=np.array(prices, dtype=float))


def test_power_flows_one_way_where_a_sale_earns_more_than_a_purchase_costs():
    # 110 to run and 50 for fuel, less 600 kWh sold at 0.3. Selling all 1000 would make it −132.
    assert proven(site_of(), selling(inputs_of([0.02], net=400), 0.3)).cost == approx(-20)


def test_a_full_battery_does_not_burn_power_at_a_negative_price():
    site = Site((), batteries=(replace(LOSSY, initial_kwh=1000),))
    dispatch = proven(site, inputs_of([-1], net=100))
    assert (dispatch.cost, dispatch.schedule.battery_kw.tolist()) == (-100, [[0]])


def test_spare_wind_charges_a_battery_for_nothing():
    inputs = replace(inputs_of([1, 1], net=[0, 500]), spare_kw=np.array([300.0, 0]))
    assert proven(Site((), batteries=(LOSSY,)), inputs).cost == approx(500 - 300 * 0.8 * 0.5)


def test_a_store_cannot_be_saved_for_dearer_boiler_heat(method):
    site = site_of({"cost_per_kwh": 9}, store=Store(500, initial_kwh=500))
    inputs = replace(inputs_of([0, 0], heat=500), boiler_cost_per_kwh=np.array([0.01, 0.1]))
    assert proven(site, inputs, end_store_kwh=0).cost == approx(50)


def test_only_units_can_fill_the_store_to_where_it_began(method):
    site = site_of({"heat_ratio": 1}, store=Store(500, initial_kwh=300), boiler_cost_per_kwh=0.01)
    assert proven(site, inputs_of([0], heat=200)).cost == approx(110 + 200 * 0.05)
    assert proven(site, inputs_of([0], heat=200), end_store_kwh=0).cost == 0


@pytest.mark.parametrize(("billed_kw", "output_kw"), [(0, 1000), (700, 300), (990, 0)])
def test_a_peak_is_shaved_down_to_what_is_billed_already(billed_kw, output_kw, method):
    site = site_of(demand_charges=(DemandCharge(10),), store=Store(1))
    state = replace(State.initial(site), peaks=(Peak(billed_kw),))
    assert proven(site, inputs_of([0.01]), state).schedule.output_kw[0, 0] == approx(output_kw)


def test_starts_are_counted_by_the_day(method):
    site = site_of({"start_cost": 0, "max_starts_per_day": 1}, store=Store(1))
    inputs = replace(inputs_of([1, 0, 1, 0, 1]), day=np.array([7, 7, 7, 7, 8]))
    assert proven(site, inputs).schedule.on[:, 0].tolist() == [True, True, True, False, True]
    used_up = State((UnitState(starts_today=1),), day=7)
    assert proven(site, inputs, used_up).schedule.on[:, 0].tolist() == [False] * 4 + [True]


def test_of_units_alike_the_one_with_the_fewest_run_hours_starts():
    site = site_of(*[{"start_cost": 0}] * 2)
    state = State((UnitState(run_hours=5.5), UnitState(run_hours=4)))
    on = proven(site, inputs_of([1, 1, 0, 1]), state).schedule.on
    assert on.T.tolist() == [[False, False, False, True], [True, True, False, False]]


def test_where_sales_cancel_the_cost_the_gap_is_a_share_of_the_saving():
    inputs = selling(inputs_of([0.5] * 2, net=500), 0.22, 0.22)
    dispatch = perfect_dispatch(site_of(), inputs, time_limit_s=0)
    # Without a solver the bound knows of no start.
    assert (dispatch.cost, dispatch.lower_bound, dispatch.baseline) == approx((0, -100, 500))
    assert dispatch.gap == dispatch.saving_gap == approx(0.2)


@pytest.mark.parametrize(
    ("hold", "outputs_kw"),
    [
        (Hold(HoldKind.OUT, "", start_slot=2, end_slot=3), [500, 1000, 0, 0, 500]),
        (Hold(HoldKind.SETPOINT, "", 200, 2, 3), [500, 1000, 200, 700, 1000]),
        (Hold(HoldKind.RETIRE, "", end_slot=2), [0, 0, 500, 1000, 1000]),
    ],
)
def test_a_plan_keeps_a_hold_for_its_slots_alone(hold, outputs_kw):
    site = site_of({"ramp_up_kw_per_hour": 500, "min_on_hours": 3, "min_off_hours": 2})
    inputs = inputs_of([1] * 5)
    held = held_course(site, State((with_holds(UnitState(), [hold]),)), 5)
    problem = Problem(site, inputs, held.opening, 1e4, held=held)
    search = Search(problem, alike(site, inputs, problem.course.units), 0, Budget(60))
    assert search.best.schedule.output_kw[:, 0].tolist() == approx(outputs_kw)


def random_unit(random, name):
    unit = Unit(
        name,
        capacity_kw=pick(random, 400, 1000),
        cost_per_kwh=pick(random, 0.02, 0.11),
        running_cost_per_hour=pick(random, 0, 10),
        start_cost=pick(random, 0, 30),
        heat_ratio=pick(random, 0, 1, 1.3),
        min_kw=pick(random, 0, 200, 400),
        ramp_up_kw_per_hour=pick(random, math.inf, math.inf, math.inf, 300),
        ramp_down_kw_per_hour=pick(random, math.inf, math.inf, math.inf, 300),
        min_on_hours=pick(random, 0, 2),
        min_off_hours=pick(random, 0, 0, 2),
        heat_offset_kw=pick(random, 0, 100),
        max_starts_per_day=pick(random, None, None, 1),
    )
    if random.random() < 0.3:
        return replace(unit, heat_ratio=1, heat_offset_kw=0, power_ratio=pick(random, 0, -1, -0.4))
    return unit


def random_plant(random, slots=None):
    """With empty and full stores, negative prices, and sales that earn more than purchases cost."""
    units = [random_unit(random, "a")]
    units += pick(random, [], [replace(units[0], name="twin")], [random_unit(random, "b")])
    slots = slots or 4 - (len(units) > 1)
    rates_kw = [pick(random, math.inf, math.inf, 250) for _ in range(2)]
    store = Store(pick(random, 300, 1500), pick(random, 0, 0.1), *rates_kw)
    battery = pick(random, LOSSY, Battery("b", 400, 300, 600, wear_per_kwh=0.02))
    store, batteries = pick(random, *[(store, ()), (None, (battery,))] * 2, (store, (battery,)))
    limits = {
        "export_limit_kw": 100,
        "import_limit_kw": 600,
        "boiler_capacity_kw": 300 * slots % 900,
    }
    site = Site(
        tuple(units),
        slot_hours=pick(random, 1.0, 1.0, 0.5),
        heat_dump=pick(random, True, False),
        batteries=batteries,
        store=store,
        demand_charges=(DemandCharge(0.3), DemandCharge(2))[: pick(random, 0, 1, 1, 2)],
        **{name: kw for name, kw in limits.items() if random.random() < 0.2},
    )

    def series(*values):
        return random.choice(np.array(values, dtype=float), slots)

    net_kw, sells, charges = (
        series(-300, 0, 350, 900),
        pick(random, True, False),
        site.demand_charges,
    )
    halves = np.arange(slots) >= pick(random, slots // 2, slots)
    inputs = Inputs(
        net_kw if sells else net_kw.clip(0),
        series(0, 150, 700),
        series(-0.4, -0.02, 0.03, 0.12, 0.5),
        boiler_cost_per_kwh=series(*pick(random, [0.06], [0.01, 0.2])),
        export_price_per_kwh=series(-0.1, 0.0, 0.08, 0.3) if sells else None,
        spare_kw=None if sells else (-net_kw).clip(0),
        day=halves + 1,
        period=np.column_stack([halves, 0 * halves])[:, : len(charges)],
        charged=random.random((slots, len(charges))) < 0.8,
    )
    standing = [
        UnitState(on, on * unit.capacity_kw, pick(random, 1, 50), starts_today=pick(random, 0, 1))
        for unit in units
        for on in [pick(random, False, True)]
    ]
    state = State(
        tuple(standing),
        store_kwh=pick(random, 0, 0.4, 1) * store.capacity_kwh if store else 0,
        batteries=tuple(BatteryState(pick(random, 0, 0.4, 1) * b.capacity_kwh) for b in batteries),
        peaks=tuple(Peak(pick(random, 0, 400)) for _ in charges),
    )
    return site, inputs, state


def fault(site, inputs, state, schedule, floors):
    levels = flows(site, inputs, schedule, state)
    ends = [levels.store_kwh[-1], *levels.battery_kwh[-1]]
    short_kwh = sum(max(floor - end, 0) for floor, end in zip(floors, ends, strict=True))
    return 10 * breaches(site, inputs, schedule, state).total_kwh + short_kwh


@settings(max_examples=30)
@given(randoms)
def test_both_methods_equal_brute_force_on_tiny_plants(random):
    site, inputs, state = random_plant(random)
    share = pick(random, 0, 1)
    floors = [share * state.store_kwh, *(share * own.level_kwh for own in state.batteries)]
    least_fault, cost = least_fault_and_cost(site, inputs, state, floors[0], floors[1:])
    ends = {"end_store_kwh": floors[0], "end_battery_kwh": floors[1:]}
    found = [perfect_dispatch(site, inputs, state, gap=0, **ends)]
    with pytest.MonkeyPatch.context() as patch:
        without_levels(patch)
        found.append(perfect_dispatch(site, inputs, state, gap=0, **ends))
    for dispatch in found:
        assert fault(site, inputs, state, dispatch.schedule, floors) == approx(least_fault, abs=0.1)
        assert (dispatch.cost, dispatch.lower_bound) == approx((cost, cost), abs=0.05)
    assert perfect_dispatch(site, inputs, state, time_limit_s=0, **ends).lower_bound <= cost + 0.01


@settings(max_examples=12)
@given(randoms)
def test_the_methods_and_the_pieces_stay_above_each_others_bounds(random):
    site, inputs, _ = random_plant(random, 14)
    site = replace(site, slot_hours=1.0, import_limit_kw=math.inf, boiler_capacity_kw=math.inf)
    found = [perfect_dispatch(site, inputs)]
    with pytest.MonkeyPatch.context() as patch:
        without_levels(patch)
        found.append(perfect_dispatch(site, inputs))
        for name in ("_LONGEST_HOURS", "_LONGEST_MONTH_HOURS", "_SHORTEST_HOURS"):
            patch.setattr(f"controller.scheduling.milp.pieces.{name}", 3)
        found.append(perfect_dispatch(site, inputs))
    assert [broken_limits(site, each.schedule) for each in found] == [[]] * 3
    assert max(each.lower_bound for each in found) <= min(each.cost for each in found[:2]) + 0.01
    assert found[0].cost == approx(found[1].cost, rel=1e-3, abs=0.5)


def reference(tmp_path, name, trace, since="", until="9"):
    config = load_site(Path(shutil.copyfile(PLANTS / f"{name}.toml", tmp_path / "site.toml")))
    rows = list(csv.reader((PLANTS / trace).read_text().splitlines()))[1:]
    rows = [row for row in rows if since <= row[0] < until]
    start = datetime.fromisoformat(rows[0][0])
    *series, sale = np.array([row[1:] for row in rows], dtype=float).T
    inputs = site_inputs(config, start, *series, export_price_per_kwh=sale)
    return scheduling_site(config, start), inputs


@pytest.mark.skipif(not PLANTS.exists(), reason="needs the reference plants")
def test_it_finds_flixopts_published_optimum(tmp_path):
    dispatch = perfect_dispatch(*reference(tmp_path, "flixopt", "flixopt.csv"))
    assert dispatch.cost == approx(343_613.295, abs=0.01)


@pytest.mark.skipif(not PLANTS.exists(), reason="needs the reference plants")
@pytest.mark.parametrize(
    ("name", "proven_bound", "best_known"),
    [("district", 1_090, 1_140), ("hospital", 81_797, 84_099), ("campus", 95_328, 95_347)],
)
def test_august_lies_within_an_independent_implementations_bounds(
    name, proven_bound, best_known, tmp_path
):
    august = reference(tmp_path, name, f"{name}-2023.csv", "2023-07-31T22", "2023-08-31T22")
    dispatch = perfect_dispatch(*august, gap=0.02, gap_on_saving=True, time_limit_s=600)
    assert dispatch.saving_gap <= 0.02
    assert dispatch.lower_bound <= best_known and proven_bound <= dispatch.cost


@settings(max_examples=8)
@given(randoms)
def test_curves_that_are_thinned_to_save_memory_still_give_a_bound(random):
    site, inputs, state = random_plant(random, 12)
    site = replace(site, batteries=(), store=Store(900, 0.01), demand_charges=(), heat_dump=False)
    problem = Problem(site, inputs, State(state.units), 1e4)
    groups = alike(site, inputs)
    exact = LevelSearch(problem, groups, kinds := kinds_of(problem, groups), 0, Budget(60))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("controller.scheduling.levels.recursion._MANY_CORNERS", 3)
        coarse = LevelSearch(problem, groups, kinds, 0, Budget(60))
    assert coarse.bound <= exact.bound + 1e-4
    assert exact.bound <= coarse.best.objective + 1e-4
