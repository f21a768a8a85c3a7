"""The unit here makes 900 kW, so it slews at 5 kW a second."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.plant import GeneratorConfig, SiteTable
from simulators.faults import Fault
from simulators.generator import Generator
from simulators.limits import Referee

HOUR = 3600
RAMPS = {"ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 300}
TIMES = {"min_on_hours": 2, "min_off_hours": 1}


ACTIONS = {
    "start": lambda unit: unit.request(True),
    "stop": lambda unit: unit.request(False),
    "beat": lambda unit: unit.heartbeat(120),
    "thermostat": lambda unit: unit.run_locally(800, "thermostat"),
    "island": lambda unit: unit.referee.left_island(),
    "poll": lambda unit: unit.referee.polled(writable=True),
    "maintenance": lambda unit: unit.referee.forbid("maintenance"),
    "permit": lambda unit: unit.referee.forbid(None),
    "clear": lambda unit: unit.referee.clear(),
    **{key: lambda unit, key=key: unit.turn_key(key.lower()) for key in ("OFF", "MANUAL", "AUTO")},
    **{
        button: lambda unit, button=button: unit.press(button.lower())
        for button in ("START", "STOP", "EMERGENCY_STOP", "RESET")
    },
}


def play(*steps, slot_s=HOUR, **limits):
    """Each step is (second, action): a setpoint, a name from `ACTIONS`, faults or None."""
    unit = GeneratorConfig(
        name="chp", capacity_kw=900, cost_per_kwh=0.1, **{"min_kw": 100} | limits
    )
    broken = []
    referee = Referee(
        unit,
        SiteTable(timezone="UTC", slot_minutes=slot_s // 60),
        lambda violation: broken.append(violation.kind),
    )
    generator = Generator(unit, referee, 0, lambda event: None)
    accepted = None
    for second, action in steps:
        generator.advance(second)
        if isinstance(action, set):
            generator.suffer({kind: Fault(kind) for kind in action})
        elif isinstance(action, str):
            ACTIONS[action](generator)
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
    unit, *_ = play((0, "beat"), (0, 600), (0, "start"), (500, 300), (500, "stop"), (900, None))
    assert (unit.local, unit.state, unit.power_kw) == (True, "running", 600)


def test_the_heartbeat_brings_back_remote_control():
    unit, *_ = play((0, "beat"), (0, "start"), (500, "beat"), (501, "stop"))
    assert (unit.local, unit.state) == (False, "cooling")


def in_turn(story):
    """Steps that are ten minutes apart. `+fault` begins a fault, and `-` ends it."""
    steps = [{w[1:]} - {""} if w[0] in "+-" else w for w in story.split()]
    return [(600 * n, step) for n, step in enumerate([*steps, None])]


@pytest.mark.parametrize(
    ("story", "state", "power_kw"),
    [
        ("start +trip start", "faulted", 0),
        ("start +trip -", "running", 100),
        ("start +trip stop -", "stopped", 0),
        ("start EMERGENCY_STOP RESET", "running", 100),
        ("start OFF", "stopped", 0),
        ("start OFF AUTO", "running", 100),
        ("start OFF stop AUTO", "stopped", 0),
        ("OFF START", "stopped", 0),
        ("MANUAL start", "stopped", 0),
        ("MANUAL START stop", "running", 450),
        ("MANUAL START AUTO", "stopped", 0),
        ("start MANUAL STOP", "stopped", 0),
        ("start STOP", "stopped", 0),
        ("start STOP start", "running", 100),
        ("+manual_run", "running", 450),
        ("+manual_run -", "stopped", 0),
        ("+mains_failure stop", "running", 100),
        ("+mains_failure -", "stopped", 0),
        ("+no_sync start", "starting", 0),
        ("+no_sync start -", "running", 100),
    ],
)
def test_the_start_request_is_a_level_that_only_auto_obeys(story, state, power_kw):
    unit, *_ = play(*in_turn(story))
    assert (unit.state, unit.power_kw, unit.breaker_closed) == (state, power_kw, power_kw > 0)


def test_a_stuck_unit_stays_below_its_setpoint():
    assert play((0, 800), (0, "start"), (0, {"stuck"}), (900, None))[0].power_kw == 450


@pytest.mark.parametrize(
    ("story", "forbidden"),
    [
        ("maintenance start", True),
        ("maintenance permit start", False),
        ("start OFF maintenance poll AUTO", True),
        ("start OFF maintenance poll stop AUTO", False),
        ("start OFF maintenance AUTO", False),
        ("maintenance MANUAL START poll STOP AUTO", False),
        ("maintenance MANUAL START poll start STOP AUTO", True),
        ("maintenance poll +mains_failure", False),
        ("start +trip poll -", True),
        ("start +trip -", False),
        ("start +trip poll stop - start", True),
        ("start +trip poll stop - clear start", False),
        ("MANUAL EMERGENCY_STOP poll RESET AUTO start", True),
    ],
)
def test_a_start_against_the_operator_is_counted_if_a_master_could_prevent_it(story, forbidden):
    assert play(*in_turn(story))[1].count("forbidden_start") == forbidden


def test_a_start_that_no_master_wanted_has_no_minimum_run():
    assert play(*in_turn("START poll stop"), **TIMES)[1] == []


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


@pytest.mark.parametrize(("setpoint_kw", "broken"), [(900, []), (100, ["ramp_down"])])
def test_ramps_count_from_where_a_thermostat_left_the_unit(setpoint_kw, broken):
    steps = (0, "start"), (HOUR, "thermostat"), (2 * HOUR, setpoint_kw)
    assert play(*steps, **RAMPS)[1] == broken


def test_a_master_can_ramp_down_and_stop_what_a_thermostat_started():
    steps = (0, "thermostat"), (HOUR, 500), (2 * HOUR, 200), (3 * HOUR, "stop")
    assert play(*steps, **RAMPS)[1] == []
    assert play(*steps[:2], steps[3], **RAMPS)[1] == ["ramp_down"]


def test_ramps_count_again_from_the_slot_after_an_island():
    steps = (0, "start"), (HOUR, "island"), (HOUR + 60, 400), (HOUR + 120, 800)
    assert play(*steps, **RAMPS)[1] == []
    assert play(*steps, (2 * HOUR, 400), **RAMPS)[1] == ["ramp_down"]


def test_a_trip_begins_a_rest():
    steps = (0, "start"), (500, {"trip"}), (510, "stop"), (600, set()), (700, "start")
    assert play(*steps, **TIMES)[1] == ["min_off"]
