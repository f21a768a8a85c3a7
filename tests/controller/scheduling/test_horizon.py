"""The unit is 1000 kW at 0.05 a kWh, 10 an hour and 100 a start, unless a test says otherwise."""

from dataclasses import replace

import pytest
from pydantic import TypeAdapter

from controller.scheduling.horizon import Fhc, Mpc
from controller.scheduling.milp.program import Program, Solution
from controller.scheduling.policy import Decision, Hold, HoldKind, PolicySettings, State, UnitState
from tests.controller.scheduling.stories import inputs_of, outputs, policy_for, run, site_of

EXAMPLE = inputs_of([0.1] * 4 + [0.02] * 2)
TRIPPED = Hold(HoldKind.OUT, "tripped")


def test_mpc_starts_once_the_window_pays_for_it():
    assert outputs(site_of(), EXAMPLE, 1, name="mpc") == [[None] * 6]
    assert outputs(site_of(), EXAMPLE, 2, name="mpc") == [[1000] * 4 + [None] * 2]


def test_fhc_misses_a_gain_that_its_windows_cut_in_two():
    inputs = inputs_of([0.02, 0.1, 0.1, 0.1, 0.1, 0.02])
    assert outputs(site_of(), inputs, 2, name="fhc") == [[None] * 6]
    assert outputs(site_of(), inputs, 2, name="mpc") == [[None, 1000, 1000, 1000, 1000, None]]


def test_fhc_carries_out_its_plan_though_the_forecast_changes():
    site = site_of()
    fhc, state = policy_for(site, "fhc", 1), State.initial(site)
    state = fhc.observe(state, fhc.decide(state, inputs_of([1, 1])), inputs_of([1]))
    decision = fhc.decide(state, inputs_of([0, 0]))
    assert decision.units[0].output_kw == 1000
    assert decision.units[0].detail == (
        "The plan made earlier, with 1 h to go, keeps it on throughout."
    )
    assert fhc.observe(state, decision, inputs_of([0])).plan == ()


def test_fhc_plans_again_when_a_unit_trips():
    site = site_of({}, {"cost_per_kwh": 0.06})
    holds_at = lambda slot: (TRIPPED if slot else None, None)  # noqa: E731
    assert outputs(site, inputs_of([1] * 3), 2, name="fhc", holds_at=holds_at) == [
        [1000, None, None],
        [None, 1000, 1000],
    ]


def test_fhcs_plan_survives_being_stored():
    site = site_of()
    fhc, state = policy_for(site, "fhc", 2), State.initial(site)
    decision = fhc.decide(state, EXAMPLE.window(0, 3))
    state = fhc.observe(state, decision, EXAMPLE.window(0, 1))
    assert state.plan == (((True, 1000),), ((True, 1000),))
    for kind, value in ((State, state), (Decision, decision)):
        assert TypeAdapter(kind).validate_json(TypeAdapter(kind).dump_json(value)) == value


def test_the_reason_gives_the_plans_cost_and_the_units_next_move():
    site = site_of({}, {"start_cost": 5000})
    first, second = policy_for(site, "mpc", 5).decide(State.initial(site), EXAMPLE).units
    plan = "The best plan for the next 6 h (cost 380, against 440 with no unit running)"
    assert first.detail == f"{plan} stops it in 4 h."
    assert second.detail == f"{plan} has no use for it."
    assert first.reason == (
        "Starts at 1,000 kW. Power costs 0.10/kWh; u0 pays above 0.06. Stops in 4 h."
    )


@pytest.mark.parametrize("name", ["mpc", "fhc"])
def test_delta_is_kept_up_to_date(name):
    assert run(site_of(), EXAMPLE.window(0, 2), name=name).state.units[0].delta == -20


@pytest.mark.parametrize(
    ("unit", "held", "other"),
    [
        (UnitState(True, 1000, 9, hold=TRIPPED), [None, None], [1000, 1000]),
        (UnitState(True, 1000, 9, hold=Hold(HoldKind.RETIRE, "")), [400, None], [600, 1000]),
        (UnitState(hold=Hold(HoldKind.SETPOINT, "", 300)), [300, 300], [700, 700]),
        (UnitState(True, 0, 9, hold=Hold(HoldKind.EXTERNAL, "", 1100)), [1100] * 2, [None] * 2),
        (UnitState(age_slots=1, hold=Hold(HoldKind.RUN, "")), [None, 0], [1000, 1000]),
    ],
)
def test_the_others_plan_around_a_held_unit(unit, held, other):
    site = site_of({"cost_per_kwh": 0.08, "ramp_down_kw_per_hour": 600, "min_off_hours": 2}, {})
    state = State((unit, UnitState()))
    assert outputs(site, inputs_of([1, 1]), 1, name="mpc", state=state) == [held, other]


def test_a_unit_that_is_told_to_run_spares_its_twin_a_start():
    state = State((UnitState(), UnitState(hold=Hold(HoldKind.RUN, "test run"))))
    assert outputs(site_of({}, {}), inputs_of([1]), name="mpc", state=state) == [[None], [1000]]


def test_with_every_unit_held_there_is_nothing_to_solve():
    mpc = Mpc(site_of(), PolicySettings(solver_time_limit_s=0))
    decision = mpc.decide(State((UnitState(hold=TRIPPED),)), EXAMPLE)
    assert (decision.units[0].on, decision.solver_failed) == (False, False)


def test_mpc_starts_ahead_of_time_to_keep_an_import_limit():
    site = site_of({"ramp_up_kw_per_hour": 400}, import_limit_kw=300)
    assert outputs(site, inputs_of([0] * 3, [0, 0, 1000]), 2, name="mpc") == [[None, 300, 700]]


@pytest.mark.parametrize("policy", [Mpc, Fhc])
@pytest.mark.parametrize("fault", ["time-out", "failure"])
def test_without_an_answer_from_the_solver_chase_decides(policy, fault, monkeypatch):
    site, inputs = site_of(), inputs_of([1, 0], net=700)
    if fault == "failure":
        monkeypatch.setattr(Program, "solve", lambda *_: Solution())
    settings = PolicySettings(solver_time_limit_s=0 if fault == "time-out" else 60)
    state, chase = State.initial(site), policy_for(site, lookahead=24)
    decision = policy(site, settings).decide(state, inputs)
    assert decision.solver_failed
    assert "CHASE decided" in decision.note
    assert replace(decision, note="", solver_failed=False) == chase.decide(state, inputs)
    assert policy(site, settings).plan(state, inputs).output_kw.tolist() == [[700], [0]]
