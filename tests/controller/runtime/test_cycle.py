from dataclasses import replace
from datetime import UTC, datetime

import pytest

from controller.scheduling.chase import Chase
from controller.scheduling.policy import Decision

RAMPS = {"ramp_up_kw_per_hour": 300, "ramp_down_kw_per_hour": 300}


def test_a_unit_that_pays_is_started_and_then_nothing_more_is_written(story):
    site = story()
    site.run_to(150)
    assert site.commands() == [(0, 800), (0, "start")]
    stored = [(c.action, c.outcome, c.kind) for c in site.stored("commands")]
    assert stored == [("setpoint", "confirmed", "schedule"), ("start", "confirmed", "schedule")]
    assert "pays above" in site.stored("commands")[1].reason
    assert site.alarms == set()


def test_the_worked_example_comes_out_at_the_registers(story):
    example = {"cost_per_kwh": 0.05, "start_cost": 100, "min_kw": 0}
    site = story(example, load=[1000], price=[0.1, 0.1, 0.1, 0.1, 0.02])
    site.run_to(5 * 60)
    assert site.commands() == [(120, 1000), (120, "start"), (240, 0)]
    deltas = [made.decision.units[0].delta for made in site.stored("decisions")]
    assert deltas == pytest.approx([-60, -20, 0, 0, -10, -20])


def test_a_slot_is_the_time_weighted_mean_of_its_samples(story):
    site = story(price=[0.01])
    site.run_to(18)
    site.fault("load_drop", minutes=20, share=0.75, at=site.start.replace(minute=20))
    site.run_to(60)
    (slot,) = site.stored("slots")
    assert slot.load_kw == pytest.approx((800 * 40 + 200 * 20) / 60)
    assert (slot.origin, slot.estimated, slot.price_per_kwh) == ("measured", {}, 0.01)


def test_quarter_hour_slots_take_a_quarter_of_the_ramp(story):
    site = story({"ramp_up_kw_per_hour": 800, "start_cost": 10}, site={"slot_minutes": 15})
    site.run_to(60)
    assert site.commands() == [(0, 200), (0, "start"), (15, 400), (30, 600), (45, 800)]
    assert [site.minute(slot.start) for slot in site.stored("slots")] == [0, 15, 30, 45]


def test_a_first_start_knows_no_age_and_so_waits_out_the_minimum_rest(story):
    site = story({"min_off_hours": 2}, boot=False)
    site.boot()
    site.run_to(130)
    assert site.switches() == [(120, "start")]


def test_the_interlock_keeps_the_limits_whatever_the_policy_says(story, monkeypatch):
    wishes = iter([(True, 5000.0), (False, 0.0), (True, float("nan")), (False, 0.0), (True, 1.0)])
    honest = Chase.decide

    def reckless(self, state, forecast):
        on, output_kw = next(wishes, (True, 1.0))
        return Decision(
            (replace(honest(self, state, forecast).units[0], on=on, output_kw=output_kw),)
        )

    monkeypatch.setattr(Chase, "decide", reckless)
    site = story(RAMPS | {"min_on_hours": 3, "min_off_hours": 2})
    site.run_to(300)
    assert site.commands() == [(0, 300), (0, "start"), (60, 100), (180, "stop"), (300, "start")]


def test_a_slew_rate_loads_and_unloads_in_small_steps(story):
    site = story({"slew_kw_per_minute": 150}, price=[0.2, -1])
    site.run_to(80)
    up = [(0, "start"), (2, 400), (4, 700), (6, 800)]
    assert site.commands() == [*up, (60, 500), (62, 200), (64, 100), (66, "stop")]


def test_a_fixed_output_unit_gets_no_setpoint(story):
    site = story({"fixed_output": True, "capacity_kw": 800})
    site.run_to(10)
    assert [command.action for command in site.stored("commands")] == ["start"]
    assert site.plant.unit("chp").power_kw == 800


def test_the_heartbeat_keeps_a_unit_in_remote_until_the_daemon_dies(story):
    site = story()
    site.run_to(90)
    assert not site.plant.unit("chp").local
    site.kill()
    site.clock.advance(1801)
    assert site.plant.unit("chp").local


def test_in_shadow_nothing_is_written_and_the_report_says_what_would_have_been_saved(story):
    site = story(shadow=True, start=datetime(2026, 2, 2, 20, tzinfo=UTC))
    site.run_to(180)
    assert site.plant.writes == []
    assert site.status.mode == "shadow"
    (report,) = site.reports()
    assert report["actual_cost"] == pytest.approx(3 * 160)
    assert report["shadow"]["would_have_saved"] == pytest.approx(3 * 70 - 50)


@pytest.mark.parametrize(("policy", "starts_at"), [("mpc", 60), ("guarded", 60), ("fhc", 60)])
def test_each_policy_runs_in_the_daemon(story, policy, starts_at):
    site = story(price=[0.01, 0.2], policy={"name": policy, "lookahead_hours": 3})
    site.run_to(130)
    assert site.switches() == [(starts_at, "start")]
    assert site.status.outlook[1].units_kw == {"chp": pytest.approx(800)}


def test_a_reason_names_the_same_next_start_as_the_plan_beside_it(story, monkeypatch):
    monkeypatch.setattr(Chase, "_switch_slot", lambda *_: 1)  # an estimate that is an hour early
    site = story(price=[0.01, 0.01, 0.2, 0.2], policy={"name": "mpc", "lookahead_hours": 3})
    site.run_to(10)
    assert [bool(slot.units_kw) for slot in site.status.outlook] == [False, False, True, True]
    assert site.status.units[0].reason.endswith(". Starts at 12:00.")
