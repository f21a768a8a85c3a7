"""`commission` on each shipped profile, against the simulator's own model of that make."""

import threading

import pytest

from adapters.modbus.link import PlantLink
from config.errors import OperationError
from controller.commissioning.trial import Commissioning
from simulators.faults import Fault
from tests.controller.commissioning.test_trial import tables
from tests.simulators.rig import ENGINES, STANDBY, free_port, make_site, make_tables, rig, site

BATTERY = {"name": "chp", "capacity_kwh": 40, "charge_kw": 16, "discharge_kw": 20}


def line():
    return {"host": "127.0.0.1", "port": free_port(), "timeout_s": 20}


def commission(r, say=lambda text: None, config=None, forbidden=lambda: None, **options):
    config = config or r.config
    machine = next(each for each in config.machines if each.name == "chp")
    trial = Commissioning(config, machine, r.link, r.clock, threading.Event(), say, forbidden)
    return trial.run(**options)


def loads_kw(results):
    return [step.measured_kw for step in results.steps]


@pytest.mark.parametrize("profile", ENGINES)
def test_an_engine_is_started_loaded_and_stopped(profile):
    with rig(make_site(profile, line())) as r:
        fixed = r.config.generators[0].fixed_output
        results = commission(r, max_kw=900 if fixed else 252)
        # Two makes show only their breaker, so their cooling cannot be seen.
        unseen = profile in ("wolf-kuntschar", "remote-io-generator")
        assert r.plant.unit("chp").state == ("cooling" if unseen else "stopped")
    assert (results.findings, r.plant.violations) == ([], [])
    # The DEIF counts in steps of 9 kW.
    assert loads_kw(results) == pytest.approx([900] if fixed else [100, 176, 252, 100], abs=8)


@pytest.mark.parametrize("profile", STANDBY)
def test_a_standby_controller_fails_its_trial_with_the_reason(profile):
    document = make_tables(profile, line())
    document["generators"][0]["start_timeout_s"] = 150
    with rig(site(document)) as r:
        assert "can run in parallel with the mains" in commission(r).failure
        assert r.plant.unit("chp").state == "stopped"


def test_the_defaults_suit_an_engine_that_takes_seven_minutes_to_start_and_eight_to_cool():
    with rig(site(tables()), faults=[Fault("slow_engine", "chp")]) as r:
        results = commission(r, max_kw=100)
    assert results.findings == []
    assert (results.start_s, results.stop_s) == pytest.approx((420, 480), abs=5)


@pytest.mark.parametrize("profile", ["my-pv", "remote-io-heater"])
def test_a_heater_is_stepped_in_heat(profile):
    with rig(
        make_site(profile, line(), heaters=[{"name": "chp", "capacity_kw": 16, "cop": 2}])
    ) as r:
        results = commission(r)
    assert (results.findings, r.plant.violations) == ([], [])
    assert loads_kw(results) == pytest.approx([4, 10, 16, 4], abs=0.05)


@pytest.mark.parametrize("profile", ["sunspec-battery-704", "sunspec-battery-124", "victron-ess"])
def test_a_battery_discharges_charges_and_is_seen_to_let_go(profile):
    with rig(make_site(profile, line(), batteries=[BATTERY | {"initial_kwh": 20}])) as r:
        results = commission(r)
    assert (results.findings, r.plant.violations) == ([], [])
    assert loads_kw(results) == pytest.approx([5, 20, -4, -16], abs=0.05)
    assert results.hazards[0].behaviour.startswith("It drops our setpoint after")


def test_an_empty_battery_is_only_charged():
    with rig(make_site("simulated-battery", line(), batteries=[BATTERY])) as r:
        assert loads_kw(commission(r)) == pytest.approx([-4, -16])


@pytest.mark.parametrize(
    ("believed", "finding"),
    [
        ({"points": {"power": {"scale": -0.01}}}, "check the sign of its setpoint"),
        ({"revert_s": 20, "keep_alive_s": 10}, "expects it to let go after 20 s"),
    ],
)
def test_a_battery_that_is_not_as_described_is_found_out(believed, finding):
    place, batteries = line(), [BATTERY | {"initial_kwh": 20}]
    config = make_site("simulated-battery", place, batteries=batteries, **believed)
    with rig(make_site("simulated-battery", place, batteries=batteries)) as r:
        with PlantLink(config, r.clock, read_only=False) as r.link:
            assert finding in commission(r, config=config).findings[0]
        assert r.plant.unit("chp").power_kw == 0


def engineer(plant):
    """Does at the panel what the trial asks for."""
    acts = {
        "Turn the key to OFF": lambda: plant.turn_key("chp", "off"),
        "Turn the key back": lambda: plant.turn_key("chp", "auto"),
        "Trip it": lambda: plant.press("chp", "emergency_stop"),
        "Reset the fault": lambda: plant.press("chp", "reset"),
    }
    return lambda text: [act() for words, act in acts.items() if text.startswith(words)]


@pytest.mark.parametrize(
    ("profile", "without_daemon"),
    [
        ("simulated-generator", "It goes to local control after"),
        ("comap-inteligen-nt", "It runs on at its last setpoint after 180 s"),
    ],
)
def test_the_dangerous_cases_are_tried_with_the_user(profile, without_daemon):
    with rig(make_site(profile, line())) as r:
        results = commission(r, engineer(r.plant), max_kw=100, hazards=True)
        assert r.plant.unit("chp").state == "stopped"
    key, reset, silence = (hazard.behaviour for hazard in results.hazards)
    assert key.startswith("It starts by itself when the key goes back to AUTO, if a start stands")
    assert reset.startswith("It starts by itself when a fault is reset, if a start stands")
    assert all(text.endswith("it then stays at rest") for text in (key, reset))
    assert silence.startswith(without_daemon)
    assert results.findings == []


def test_a_withdrawal_that_does_not_work_is_a_finding():
    useless = {"withdraw": {"address": 6358, "value": [0x10, 5, 0x1A], "read_back": False}}
    with rig(make_site("comap-inteligen-nt", line(), **useless)) as r:
        results = commission(r, engineer(r.plant), max_kw=100, hazards=True)
        assert r.plant.unit("chp").state == "stopped"
    assert "even after the daemon has withdrawn the start" in results.findings[0]


def test_a_case_in_which_the_user_does_nothing_is_reported_as_not_tried():
    with rig(make_site("wolf-kuntschar", line())) as r:
        results = commission(r, max_kw=100, hazards=True)
    assert [hazard.tried for hazard in results.hazards] == [False, False, True]


def test_maintenance_that_is_ordered_during_a_trial_ends_it():
    said = []
    with rig(site(tables())) as r:
        results = commission(r, said.append, forbidden=lambda: "in maintenance" * bool(said))
        assert r.after(300).units["chp"].state == "stopped"
    assert results.failure == "in maintenance"


def test_at_the_export_limit_a_trial_names_the_remedy_and_can_wait_for_it():
    # The site draws 700 kW, and 900 kW an hour later.
    document = tables({"min_kw": 710}, limit_kw=0) | {"signals": {"grid": "grid.power"}}
    with rig(site(document)) as r:
        with pytest.raises(OperationError, match=r"must draw 10 kW more .* --wait HOURS"):
            commission(r)
        r.clock.advance(3550)
        assert loads_kw(commission(r, wait_s=600)) == [710]
