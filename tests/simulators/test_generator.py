"""The unit here makes 900 kW, so it slews at 5 kW a second."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.plant import GeneratorConfig
from simulators.generator import Generator
from simulators.limits import Referee

HOUR = 3600
RAMPS = {"ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 300}
TIMES = {"min_on_hours": 2, "min_off_hours": 1}


def play(*steps, slot_s=HOUR, **limits):
    """Each step is (second, action): a setpoint, a command's name, a set of faults or None."""
    unit = GeneratorConfig(
        name="chp", capacity_kw=900, cost_per_kwh=0.1, **{"min_kw": 100} | limits
    )
    broken = []
    referee = Referee(unit, slot_s, None, lambda violation: broken.append(violation.kind))
    generator = Generator(unit, referee, 0, lambda event: None)
    accepted = None
    for second, action in steps:
        generator.advance(second)
        if isinstance(action, set):
            generator.suffer(frozenset(action))
        elif action == "beat":
            generator.heartbeat(120)
        elif isinstance(action, str):
            accepted = getattr(generator, action)()
        elif action is not None:
            accepted = generator.set_output(action)
    return generator, broken, accepted


@pytest.mark.parametrize(
    ("second", "state", "power_kw"),
    [(89, "starting", 0), (90, "running", 0), (130, "running", 200), (900, "running", 600)],
)
def test_a_unit_starts_in_90_seconds_and_then_slews_to_its_setpoint(second, state, power_kw):
    unit, *_ = play((0, 600), (0, "start"), (second, None))
    assert (unit.state, unit.power_kw) == (state, power_kw)


@pytest.mark.parametrize(
    ("second", "state", "power_kw"),
    [(1020, "cooling", 500), (1239, "cooling", 0), (1240, "stopped", 0)],
)
def test_a_stopped_unit_unloads_and_cools_down(second, state, power_kw):
    unit, *_ = play((0, 600), (0, "start"), (1000, "stop"), (second, None))
    assert (unit.state, unit.power_kw) == (state, power_kw)


@given(st.lists(st.integers(0, 330), max_size=20))
def test_how_often_it_is_looked_at_changes_nothing(looks):
    # Running from 90 s: 550 kW at 200 s, 700 kW from 230 s, and 30 s of unloading from 300 s.
    steps = [(0, 900), (0, "start"), (200, 700), (300, "stop"), (330, None)]
    unit, *_ = play(*sorted(steps + [(at, None) for at in looks], key=lambda step: step[0]))
    assert (unit.state, unit.power_kw) == ("cooling", 550)


def test_a_lost_heartbeat_leaves_the_unit_running_under_local_control():
    unit, _, accepted = play((0, "beat"), (0, 600), (0, "start"), (500, "stop"))
    assert (unit.local, unit.state, unit.power_kw, accepted) == (True, "running", 600, False)


def test_the_heartbeat_brings_back_remote_control():
    unit, _, accepted = play((0, "beat"), (0, "start"), (500, "beat"), (501, "stop"))
    assert (unit.local, unit.state, accepted) == (False, "cooling", True)


def test_a_tripped_unit_refuses_to_start_and_stays_off_after_its_reset():
    tripped = ((0, "start"), (500, {"trip"}), (501, "start"))
    unit, _, accepted = play(*tripped)
    assert (unit.state, unit.power_kw, accepted) == ("faulted", 0, False)
    assert play(*tripped, (600, set()), (900, None))[0].state == "stopped"


@pytest.mark.parametrize("setpoint_kw", [901, -1, float("nan")])
def test_a_setpoint_beyond_capacity_is_refused_and_counted(setpoint_kw):
    unit, broken, accepted = play((0, setpoint_kw))
    assert (unit.setpoint_kw, broken, accepted) == (100, ["capacity"], False)


def test_a_running_unit_never_goes_below_its_least_output():
    unit, broken, _ = play((0, "start"), (10, 50), (500, None))
    assert (unit.power_kw, broken) == (100, ["min_kw"])


@pytest.mark.parametrize(
    ("limits", "steps", "broken"),
    [
        ({}, [(0, 0), (1, 100), (1, "start")], []),
        ({}, [(0, 0), (1, "start")], ["min_kw"]),
        (TIMES, [(30, "start"), (2 * HOUR, "stop"), (3 * HOUR - 50, "start")], []),
        (TIMES, [(0, "start"), (2 * HOUR - 61, "stop")], ["min_on"]),
        (TIMES, [(0, "start"), (2 * HOUR, "stop"), (3 * HOUR - 61, "start")], ["min_off"]),
        (TIMES, [(0, "start"), (HOUR, "start"), (2 * HOUR, "stop"), (2.5 * HOUR, "stop")], []),
        (RAMPS, [(0, 200), (0, "start"), (HOUR, 400), (2 * HOUR, 100), (3 * HOUR, "stop")], []),
        (RAMPS, [(0, 201), (0, "start")], ["ramp_up"]),
        (RAMPS | {"min_kw": 500}, [(0, "start"), (HOUR, "stop")], []),
        (RAMPS, [(0, "start"), (HOUR, 200), (HOUR + 60, 300), (HOUR + 120, 150)], []),
        (RAMPS, [(0, "start"), (HOUR, 300), (HOUR + 60, 301)], ["ramp_up"]),
        (RAMPS, [(0, "start"), (5 * HOUR, 301)], ["ramp_up"]),
        (RAMPS, [(0, "start"), (HOUR, 300), (2 * HOUR, 500), (3 * HOUR, 199)], ["ramp_down"]),
        (RAMPS, [(0, 200), (0, "start"), (HOUR, 301), (2 * HOUR, "stop")], ["ramp_down"]),
        (RAMPS | {"slot_s": 900}, [(0, "start"), (900, 150), (1800, 201)], ["ramp_up"]),
    ],
)
def test_each_command_that_breaks_a_limit_is_counted(limits, steps, broken):
    assert play(*steps, **limits)[1] == broken


@pytest.mark.parametrize(
    "steps",
    [
        [(0, "start"), (500, {"trip"}), (510, "stop")],
        [(0, {"failed_start"}), (0, "start"), (300, "stop"), (310, set()), (310, "start")],
        [(0, {"failed_start"}), (0, "start"), (60, "stop"), (70, "start")],
    ],
)
def test_stops_and_retries_after_a_trip_or_a_failed_start_break_no_limit(steps):
    assert play(*steps, **TIMES, **RAMPS)[1] == []


def test_a_trip_begins_a_rest():
    steps = (0, "start"), (500, {"trip"}), (600, set()), (700, "start")
    assert play(*steps, **TIMES)[1] == ["min_off"]
