import pytest

SPARE = {"name": "spare", "capacity_kw": 900}


def test_a_tripped_unit_gives_up_its_layer_at_once_and_stays_locked_out(story):
    site = story({}, SPARE)
    site.run_to(20)
    site.fault("trip", "chp", minutes=10)
    site.run_to(200)
    assert site.commands("spare") == [(22, 800), (22, "start")]
    assert site.switches() == [(0, "start")]
    assert site.alarms == {"unit:chp"}
    withdrawn = [c for c in site.stored("commands") if c.action == "withdraw"]
    assert [(c.unit, c.kind) for c in withdrawn] == [("chp", "protection")]


def test_a_lock_out_outlives_a_restart_and_ends_when_it_is_cleared(story):
    site = story()
    site.run_to(20)
    site.fault("trip", "chp", minutes=10)
    site.run_to(40)
    site.down_until(50)
    site.run_to(70)
    assert site.status.units[0].locked_out
    site.operator("clear", "chp")
    site.run_to(80)
    assert site.switches() == [(0, "start"), (72, "start")]
    assert site.told("unit:chp").count("alarm") == 1


def test_a_clear_does_not_reach_a_later_trip(story):
    site = story()
    site.operator("clear", "chp")
    site.run_to(20)
    site.fault("trip", "chp", minutes=5)
    site.run_to(70)
    assert site.switches() == [(0, "start")]


def test_failed_starts_are_retried_and_then_the_unit_is_locked_out(story):
    site = story({"start_attempts": 2, "start_timeout_s": 300}, SPARE)
    # Each try times out at the first sample after 300 s, and is followed by a pause.
    site.fault("failed_start", "chp")
    site.run_to(130)
    assert site.switches() == [(0, "start"), (8, "start")]
    assert site.switches("spare") == [(14, "start")]
    assert "failed to start 2 times" in site.status.alarms[0].message


def test_a_start_that_succeeds_on_the_second_try_still_gets_its_whole_minimum_run(story):
    site = story({"min_on_hours": 2, "start_timeout_s": 300}, price=[0.2, -1])
    site.fault("failed_start", "chp", minutes=3)
    site.run_to(190)
    assert site.switches() == [(0, "start"), (8, "start"), (128, "stop")]
    assert site.alarms == set()


def test_a_unit_in_local_mode_is_left_alone_and_the_others_are_planned_around_it(story):
    site = story({}, SPARE, price=[0.01, 0.2])
    site.run_to(50)
    site.fault("local_mode", "chp")
    site.run_to(70)
    assert site.commands() == []
    assert site.commands("spare") == [(60, 800), (60, "start")]
    assert site.alarms == {"local:chp"}


def test_a_ramp_counts_from_where_local_control_took_a_unit_after_its_last_poll(story):
    site = story({"ramp_down_kw_per_hour": 200}, price=[0.2, -1])
    site.run_to(10)
    site.plant.turn_key("chp", "manual")
    site.run_to(80)
    with site.plant._at("chp") as engine:
        engine.run_locally(1000, "thermostat")
    site.plant.turn_key("chp", "auto")
    site.run_to(110)
    assert site.commands()[2:] == [(82, 800)]


@pytest.mark.parametrize("kind", ["write_refused", "write_lost"])
def test_a_unit_that_takes_no_commands_is_an_alarm_and_another_runs(story, kind):
    site = story({}, SPARE)
    site.fault(kind, "chp")
    site.run_to(12)
    assert site.switches() == []
    assert site.switches("spare") == [(6, "start")]
    assert "write:chp" in site.alarms
    assert {c.outcome for c in site.stored("commands") if c.unit == "chp"} == {"failed"}


def test_a_unit_that_ignores_its_setpoint_is_an_alarm_and_is_not_stopped_under_load(story):
    site = story({"ramp_down_kw_per_hour": 400}, price=[0.2, -1])
    site.run_to(30)
    site.fault("ignores_setpoint", "chp", minutes=119)
    site.run_to(140)
    assert site.alarms == {"astray:chp"}
    site.run_to(170)
    assert site.switches() == [(0, "start"), (150, "stop")]


def test_a_unit_whose_power_cannot_be_read_has_not_failed_to_start(story):
    site = story(price=[0.2, -1, 0.2])
    site.run_to(70)
    site.fault("sentinel", "chp", point="power")
    site.run_to(170)
    assert site.switches() == [(0, "start"), (60, "stop"), (120, "start")]
    assert site.alarms == {"unit:chp"}


def test_the_rest_of_a_unit_that_runs_on_after_our_stop_counts_from_its_end(story):
    site = story({"min_off_hours": 1}, price=[0.2, -1, 0.2])
    site.run_to(58)
    site.fault("mains_failure", "chp", minutes=13)
    site.run_to(140)
    assert site.switches()[-1] == (132, "start")


def test_a_unit_whose_controller_clamps_it_below_its_minimum_load_is_not_started(story):
    site = story({"min_kw": 500}, SPARE)
    site.fault("clamps", "chp", share=0.3, minutes=30)
    site.run_to(20)
    assert (site.switches(), site.switches("spare")) == ([], [(6, "start")])
    (alarm,) = site.status.alarms
    assert "300 kW, below its minimum load" in alarm.message
