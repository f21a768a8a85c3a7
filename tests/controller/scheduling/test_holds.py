import pytest

from controller.scheduling.holds import held_course
from controller.scheduling.policy import Hold, HoldKind, State, UnitState
from tests.controller.scheduling.stories import inputs_of, outputs, policy_for, run, site_of

SLOW = {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 300, "min_on_hours": 4}
FREE = {"start_cost": 0}
OFF = None


def held(kind, output_kw=0.0, *, at_kw=None, age_slots=1):
    hold = Hold(kind, "for a test", output_kw)
    return UnitState(at_kw is not None, at_kw or 0.0, age_slots, hold=hold)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        (held(HoldKind.OUT, at_kw=900), [OFF] * 5),
        (held(HoldKind.RETIRE, at_kw=1000, age_slots=9), [700, 400, 100, OFF, OFF]),
        (held(HoldKind.RETIRE, at_kw=200), [0, 0, 0, OFF, OFF]),
        (held(HoldKind.SETPOINT, 900), [OFF, 400, 800, 900, 900]),
        (held(HoldKind.SETPOINT, 5000, at_kw=500), [900, 1000, 1000, 1000, 1000]),
        (held(HoldKind.EXTERNAL, 123, at_kw=900), [123] * 5),
        (held(HoldKind.EXTERNAL, 123), [OFF] * 5),
    ],
)
def test_a_held_unit_takes_the_course_that_was_foreseen(unit, expected):
    site, state = site_of(SLOW | {"min_off_hours": 2}), State((unit,))
    course = held_course(site, state, 5)
    assert course.on.ravel().tolist() == [kw is not OFF for kw in expected]
    assert course.output_kw.ravel().tolist() == [kw or 0 for kw in expected]
    assert outputs(site, inputs_of([1, 0, 1, 0, 1]), state=state) == [expected]


def test_a_unit_that_is_out_gives_its_layer_to_the_next():
    state = State((held(HoldKind.OUT, at_kw=1000), UnitState()))
    assert outputs(site_of({}, {}), inputs_of(1.0), state=state) == [[OFF], [1000]]


@pytest.mark.parametrize("name", ["chase", "guarded", "mpc", "fhc"])
def test_the_others_take_what_a_retiring_unit_leaves(name):
    state = State((held(HoldKind.RETIRE, at_kw=1000, age_slots=9), UnitState()))
    made = outputs(site_of(SLOW, {}), inputs_of([1.0] * 4), 3, name=name, state=state)
    assert made == [[700, 400, 100, OFF], [300, 600, 900, 1000]]


def test_a_unit_that_must_run_takes_the_bottom_layer_at_its_best_output():
    site = site_of(FREE, {"capacity_kw": 400})
    state = State((UnitState(), held(HoldKind.RUN)))
    assert outputs(site, inputs_of([1.0, 0.0]), state=state) == [[600, OFF], [400, 0]]


def test_a_unit_that_inherits_a_layer_must_earn_its_own_start():
    def holds_at(slot):
        return [Hold(HoldKind.OUT, "tripped") if slot >= 3 else None, None]

    made = outputs(site_of({}, {}), inputs_of([0.1] * 6), holds_at=holds_at)
    assert made == [[OFF, OFF, 1000, OFF, OFF, OFF], [OFF] * 5 + [1000]]


@pytest.mark.parametrize(
    ("kind", "price", "delta", "wanted"),
    [(HoldKind.OUT, 1, -100, False), (HoldKind.RUN, 0, 0, True)],
)
def test_a_held_units_sum_follows_its_state_and_not_the_price(kind, price, delta, wanted):
    unit = run(site_of(), inputs_of(price), state=State((held(kind),))).state.units[0]
    assert (unit.delta, unit.wanted) == (delta, wanted)


def test_the_reason_names_the_hold():
    decision = policy_for(site_of()).decide(State((held(HoldKind.OUT, at_kw=5),)), inputs_of(1))
    assert decision.units[0].reason == "Stops. It is out of service: for a test."
