import json
from datetime import UTC, datetime

import pytest

from adapters.modbus.link import PlantLink
from config.errors import OperationError
from config.loader import load_site
from controller.runtime.state.lock import sole_controller

SLOW = {"ramp_up_kw_per_hour": 400, "ramp_down_kw_per_hour": 400, "min_on_hours": 3}
# An hour on at 0.15 gains 30, so the unit starts in the second hour, and is unwanted in the third.
PRICES = [0.15, 0.15, -1]
UNBROKEN = [(60, 400), (60, "start"), (120, 100), (240, "stop")]


class PowerCut(Exception):
    pass


def die_while_writing(site, monkeypatch, minute, written=None):
    """Run to that minute, and die after that many of its commands, or else after all of them."""
    send = PlantLink.send

    def cut_short(self, commands):
        send(self, commands[:written])
        raise PowerCut

    with monkeypatch.context() as patch, pytest.raises(PowerCut):
        patch.setattr(PlantLink, "send", cut_short)
        site.run_to(minute)


def edit(site, old, new):
    path = site.folder / "site.toml"
    path.write_text(path.read_text().replace(old, new))
    site.config = load_site(path)


@pytest.mark.parametrize(("dies", "back"), [(30, 40), (58, 60), (60, 61), (62, 80), (230, 238)])
def test_a_restart_within_the_slot_changes_no_command(story, dies, back):
    site = story(SLOW, price=PRICES)
    site.run_to(dies)
    site.down_until(back)
    site.run_to(250)
    assert site.commands() == UNBROKEN
    slots = site.stored("slots")
    assert [site.minute(slot.start) for slot in slots] == [0, 60, 120, 180]
    assert [slot.load_kw for slot in slots] == pytest.approx([800] * 4)
    assert [slot.units["chp"].starts for slot in slots] == [0, 1, 0, 0]


@pytest.mark.parametrize("written", [0, 1, 2])
def test_dying_in_the_middle_of_a_start_causes_one_start(story, monkeypatch, written):
    site = story(SLOW, price=PRICES)
    site.run_to(58)
    die_while_writing(site, monkeypatch, 60, written)
    site.down_until(60)
    site.run_to(250)
    assert site.commands() == UNBROKEN


def test_after_a_long_outage_a_running_unit_is_adopted_with_an_age_of_zero(story):
    site = story({"min_on_hours": 2}, price=[0.2, 0.2, 0.2, 0.2, -1])
    site.run_to(30)
    site.down_until(240)
    site.run_to(370)
    assert site.switches() == [(0, "start"), (360, "stop")]
    slots = site.stored("slots")
    assert [slot.origin for slot in slots[:5]] == ["measured", *["outage"] * 3, "measured"]
    assert slots[1].load_kw is None


def test_missed_daily_reports_are_made_up_once(story):
    site = story(start=datetime(2026, 2, 2, 20, tzinfo=UTC))
    site.run_to(120)
    site.down_until(52 * 60)
    site.run_to(52 * 60 + 4)
    assert [day["date"] for day in site.reports()] == ["2026-02-02", "2026-02-03", "2026-02-04"]


def test_a_renamed_unit_keeps_its_delta_and_old_slots_keep_their_costs(story):
    site = story(SLOW, price=PRICES)
    site.run_to(70)
    site.kill()
    renamed = {"name": "new", "former_names": ("chp",), "cost_per_kwh": 0.11}
    units = (site.config.generators[0].model_copy(update=renamed),)
    site.config = site.config.model_copy(update={"generators": units})
    site.boot()
    site.run_to(250)
    assert site.commands() == UNBROKEN
    units = [slot.site.units[0] for slot in site.stored("slots")[:2]]
    assert [(unit.name, unit.cost_per_kwh) for unit in units] == [("chp", 0.10), ("new", 0.11)]
    assert site.stored("slots")[1].units["new"].starts == 1


def test_units_can_be_removed_and_added(story):
    site = story({}, {"name": "spare", "capacity_kw": 900})
    both = site.config
    site.config = both.model_copy(update={"generators": both.generators[1:]})
    site.down_until(0)
    site.run_to(70)
    site.config = both
    site.down_until(72)
    site.run_to(130)
    assert site.switches("spare")[0] == (0, "start")
    assert site.switches() == [(72, "start")]
    assert [list(slot.units) for slot in site.stored("slots")] == [["spare"], ["chp", "spare"]]


def test_the_slot_length_can_change_without_a_gap_or_an_overlap(story):
    site = story(site={"slot_minutes": 15})
    site.run_to(10)
    edit(site, "slot_minutes = 15", "slot_minutes = 60")
    site.down_until(12)
    site.run_to(120)
    slots = [(site.minute(slot.start), slot.site.slot_hours) for slot in site.stored("slots")]
    assert slots == [(0, 0.25), (15, 0.25), (30, 0.5), (60, 1.0)]


@pytest.mark.parametrize("name", ["state.json", "plan.json"])
def test_a_damaged_state_file_is_kept_and_control_goes_on(story, name):
    site = story()
    site.run_to(70)
    site.kill()
    (site.folder / name).write_bytes(b"\0" * 100)
    site.down_until(72)
    site.run_to(130)
    assert site.commands() == [(0, 800), (0, "start")]
    assert site.alarms == {"state"}
    assert (site.folder / f"{name}.damaged-1").read_bytes() == b"\0" * 100
    assert [site.minute(slot.start) for slot in site.stored("slots")] == [0, 60]


@pytest.mark.parametrize("count", ["NaN", "-Infinity"])
def test_a_stored_count_of_seconds_that_is_no_number_is_an_unknown_gap(story, count):
    site = story()
    site.run_to(70)
    site.kill()
    state = json.loads((site.folder / "state.json").read_text())
    state["mark"]["monotonic_s"] = count
    (site.folder / "state.json").write_text(json.dumps(state))
    site.down_until(72)
    site.run_to(80)
    assert site.commands() == [(0, 800), (0, "start")]


def test_a_state_file_of_a_newer_version_is_refused_untouched(story):
    site = story(boot=False)
    (site.folder / "state.json").write_text('{"version": 99}')
    with pytest.raises(OperationError, match="newer chase-ems"):
        site.boot()
    assert (site.folder / "state.json").read_text() == '{"version": 99}'


def test_a_corrupt_database_is_kept_and_stops_nothing(story):
    site = story(SLOW, price=PRICES)
    site.run_to(70)
    site.kill()
    (site.folder / "history.sqlite").write_bytes(b"not a database" * 1000)
    site.down_until(72)
    site.run_to(250)
    assert site.commands() == UNBROKEN
    assert "alarm" in site.told("storage")
    kept = [path.read_bytes() for path in site.folder.rglob("*.sqlite*")]
    assert b"not a database" * 1000 in kept


def test_a_database_that_cannot_be_opened_stops_nothing(story):
    site = story(SLOW, price=PRICES, boot=False)
    (site.folder / "history.sqlite").mkdir()
    site.boot(rested=True)
    site.run_to(130)
    assert site.commands() == UNBROKEN[:3]
    assert site.alarms == {"storage"}


def test_a_second_controller_on_the_same_state_is_refused(tmp_path):
    with sole_controller(tmp_path), pytest.raises(OperationError, match="already running"):
        sole_controller(tmp_path).__enter__()


@pytest.mark.parametrize(("stop_units", "state"), [(False, "running"), (True, "cooling")])
def test_a_shutdown_holds_or_stops_the_units(story, stop_units, state):
    site = story()
    site.run_to(10)
    site.service.daemon.shut_down(stop_units=stop_units)
    assert site.plant.unit("chp").state == state


def test_a_state_file_that_cannot_be_written_is_an_alarm_and_stops_nothing(story):
    site = story(SLOW, price=PRICES)
    site.run_to(58)
    (site.folder / "state.json").unlink()
    (site.folder / "state.json").mkdir()
    site.run_to(62)
    assert site.commands() == UNBROKEN[:2]
    assert "state" in site.alarms


def test_dying_after_a_new_slots_setpoint_allows_no_second_ramp_step(story, monkeypatch):
    site = story({"ramp_up_kw_per_hour": 200})
    site.run_to(58)
    die_while_writing(site, monkeypatch, 60)
    site.down_until(62)
    site.operator("override", "chp", "on")
    site.run_to(66)
    assert site.commands() == [(0, 200), (0, "start"), (60, 400)]


FHC = {"name": "fhc", "lookahead_hours": 5}


def test_fhc_drops_a_plan_that_was_made_around_a_hold(story):
    site = story(policy=FHC)
    site.operator("override", "chp", "off", "--for", "69m")
    site.run_to(72)
    assert site.switches() == [(70, "start")]


def test_fhc_drops_a_plan_that_an_outage_has_put_out_of_step(story):
    site = story(price=[0.01, 0.01, 0.01, 0.2], policy=FHC, controller={"heartbeat": False})
    site.run_to(10)
    site.down_until(180)
    site.run_to(182)
    assert site.switches() == [(180, "start")]


def test_a_step_that_a_kill_made_us_forget_is_not_taken_twice_in_its_slot(story, monkeypatch):
    site = story({"ramp_up_kw_per_hour": 200})
    site.run_to(58)
    die_while_writing(site, monkeypatch, 60)
    site.down_until(100)  # past the heartbeat's time-out
    site.run_to(130)
    assert site.commands() == [(0, 200), (0, "start"), (60, 400), (120, 600)]


def test_a_unit_that_a_first_start_finds_running_ramps_on_from_its_output(story):
    site = story({"ramp_up_kw_per_hour": 200})
    site.run_to(130)
    site.kill()
    for name in ("state.json", "plan.json"):
        (site.folder / name).unlink()
    site.down_until(190)
    site.run_to(200)
    assert site.commands()[-2:] == [(120, 600), (192, 800)]


COUNTS_ALARMS = {"profile": "deif-agc150"}


def test_a_restart_takes_no_cooling_engine_for_a_starting_one(story):
    """This controller looks the same in both: turning, with its breaker open."""
    site = story(controller=COUNTS_ALARMS)
    site.fault("slow_engine", "chp")
    site.run_to(20)
    site.operator("override", "chp", "maintenance")
    site.run_to(26)
    site.reload(lambda tables: None)
    site.run_to(40)
    assert site.told("astray:chp") == []
    assert [c.action for c in site.stored("commands")] == ["setpoint", "start", "stop"]


@pytest.mark.parametrize("trips", ["before", "during"])
def test_a_restart_forgets_no_trip_that_only_a_count_of_alarms_shows(story, trips):
    site = story(controller=COUNTS_ALARMS)
    site.run_to(0)
    site.plant.press("chp", "emergency_stop")
    site.run_to(2 if trips == "before" else 0)
    site.down_until(4)
    site.run_to(6)
    assert "reset that" in site.operator("clear", "chp")
    site.run_to(12)
    site.plant.press("chp", "reset")
    site.run_to(20)
    assert site.switches() == [(0, "start")]
    site.operator("clear", "chp")
    site.run_to(22)
    assert site.switches()[1:] == [(22, "start")]
