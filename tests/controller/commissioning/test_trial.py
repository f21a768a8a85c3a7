import json
import signal
import subprocess
import sys
import threading
from datetime import timedelta

import pytest
import tomli_w

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import RunState
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.errors import OperationError
from config.loader import load_site
from controller.commissioning.trial import Commissioning
from controller.runtime.commanding.unit import Unit
from controller.runtime.state.lock import sole_controller
from controller.runtime.state.memory import SavedState, state_file
from controller.runtime.state.stored import FORMAT_VERSION
from simulators.devices import with_simulated_devices
from simulators.faults import Fault
from simulators.plant import SimulatedPlant
from tests.simulators.rig import START, document, free_port, rig, site, trace

# The simulated unit has 900 kW. It starts in 90 s, moves 300 kW a minute, and cools for 240 s.
# So it is on load, with 1% of its capacity, after 92 s.


def tables(unit=None, limit_kw="none"):
    stated = {"grid": {"export_limit_kw": limit_kw}, "heat": {"dump": True}}
    whole = with_simulated_devices(document(unit or {}, **stated), free_port())
    devices = [device for device in whole["devices"] if device["name"] in ("grid", "chp")]
    devices[-1]["heartbeat"] = {"every_s": 20, "timeout_s": 60}
    return whole | {"devices": devices, "signals": {"load": "grid.power", "grid": "grid.power"}}


def commission(plant, config=None, say=lambda text: None, interrupt=None, **options):
    config = config or plant.config
    with PlantLink(config, plant.clock, read_only=False) as link:
        unit, interrupt = config.generators[0], interrupt or threading.Event()
        return Commissioning(config, unit, link, plant.clock, interrupt, say).run(**options)


def state(plant):
    return plant.after(0).units["chp"].state


def kinds(plant):
    return [event.kind for event in plant.plant.events]


def test_a_trial_measures_the_unit_and_keeps_its_heartbeat_alive():
    with rig(site(tables())) as plant:
        results = commission(plant)
        assert "local" not in kinds(plant)
        assert plant.plant.violations == []
    assert (results.start_s, results.stop_s) == (92, 240)
    assert [step.measured_kw for step in results.steps] == pytest.approx([225, 562.5, 900, 225])
    assert results.ramp_kw_per_hour(1) == pytest.approx(18000, rel=0.01)
    assert results.ramp_kw_per_hour(-1) == pytest.approx(18000, rel=0.01)
    assert results.findings == []


def test_a_full_run_breaks_no_ramp_and_no_minimum_time():
    limits = {"ramp_up_kw_per_hour": 300, "ramp_down_kw_per_hour": 200, "min_on_hours": 0.2}
    with rig(site(tables(limits))) as plant:
        results = commission(plant, least_run_s=720)
        assert plant.plant.violations == []
    assert max(step.setpoint_kw for step in results.steps) == 200


def test_a_unit_that_is_slower_than_planned_is_reported():
    with rig(site(tables({"slew_kw_per_minute": 10}))) as plant:
        results = commission(plant, max_kw=150)
    assert results.ramp_kw_per_hour(-1) == pytest.approx(600, rel=0.02)
    assert any("set ramp_down_kw_per_hour" in finding for finding in results.findings)


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({"points": {"power": {"scale": 0.001}}}, "It reads 0.1 times its setpoint"),
        ({"setpoint": {"scale": 0.004}}, "check the unit and scale of its setpoint"),
    ],
)
def test_a_wrong_scale_is_found(changes, finding):
    true = tables()
    believed = true | {"devices": [true["devices"][0], true["devices"][1] | changes]}
    with rig(site(true)) as plant:
        results = commission(plant, site(believed), max_kw=110)
        assert state(plant) is RunState.STOPPED
    assert finding in results.findings[0]


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (Fault("failed_start", "chp"), "did not run within start_timeout_s"),
        (Fault("trip", "chp", timedelta(seconds=120)), "it tripped"),
        (Fault("ignores_setpoint", "chp"), "does not follow its setpoint"),
    ],
)
def test_a_unit_that_misbehaves_is_reported_and_left_at_rest(fault, finding):
    with rig(site(tables()), faults=[fault]) as plant:
        results = commission(plant, max_kw=150)
        assert state(plant) in (RunState.STOPPED, RunState.FAULTED)
    assert finding in results.findings[0]


def test_a_stop_that_cannot_be_sent_is_reported():
    interrupt, said = threading.Event(), []
    with rig(site(tables())) as plant:

        def say(text):
            said.append(text)
            plant.plant.inject(Fault("write_refused", "chp"))
            interrupt.set()

        results = commission(plant, say=say, interrupt=interrupt)
    assert "Stop it by hand" in said[-1]
    assert "was not seen to stop" in results.findings[1]


def test_a_stop_is_sent_again_after_an_outage_that_outlasted_the_heartbeat():
    outage = Fault("dead", "chp", timedelta(seconds=100), timedelta(seconds=100))
    with rig(site(tables()), faults=[outage]) as plant:
        results = commission(plant)
        assert "local" in kinds(plant)
        assert state(plant) is RunState.STOPPED
    assert "cannot be read" in results.failure


def test_an_unexpected_error_still_stops_the_unit():
    def say(text):
        if text.startswith("Going to"):
            raise BrokenPipeError

    with rig(site(tables())) as plant:
        with pytest.raises(BrokenPipeError):
            commission(plant, say=say)
        assert state(plant) is RunState.STOPPED


def test_a_running_unit_is_refused_and_left_running():
    with rig(site(tables())) as plant:
        plant.run_at(300)
        with pytest.raises(OperationError, match="is running; it must be stopped"):
            commission(plant)
        assert state(plant) is RunState.RUNNING


def test_a_unit_in_local_mode_is_refused():
    with rig(site(tables()), faults=[Fault("local_mode", "chp")]) as plant:
        with pytest.raises(OperationError, match="local mode"):
            commission(plant)
        assert "refused" not in kinds(plant)


def test_a_unit_that_only_lost_its_heartbeat_can_be_tried_again():
    with rig(site(tables())) as plant:
        commission(plant, max_kw=100)
        assert plant.after(600).units["chp"].local
        assert commission(plant, max_kw=100).findings == []


def test_the_steps_stay_within_the_export_limit():
    whole = tables(limit_kw=50)
    whole["signals"] = {"grid": "grid.power"}
    with rig(site(whole)) as plant:  # The site draws 700 kW.
        results = commission(plant)
    assert max(step.setpoint_kw for step in results.steps) == pytest.approx(0.8 * 750)


@pytest.fixture
def served(tmp_path):
    (tmp_path / "site.toml").write_text(tomli_w.dumps(tables()))
    config = load_site(tmp_path / "site.toml")
    clock = SteppedClock(START, path=config.storage.state_dir / CLOCK_FILE)
    with SimulatedPlant(config, trace(), clock) as plant:
        yield plant


def test_the_command_asks_first(cli, served):
    arguments = ("commission", "chp", "--speed", 1e6, "--max-kw", 100, "--json")
    assert "not confirmed" in cli(*arguments, input="", status=1).stderr
    assert served.writes == []
    assert json.loads(cli(*arguments, input="y\n").stdout)["start_s"] == 92


def test_the_command_refuses_while_a_daemon_runs(cli, served, tmp_path):
    with sole_controller(tmp_path / "state"):
        assert "already running" in cli("commission", "chp", "--yes", status=1).stderr
    assert served.writes == []


def test_the_command_refuses_a_unit_that_is_locked_out_until_it_is_cleared(cli, served, tmp_path):
    saved = SavedState(version=FORMAT_VERSION, units={"chp": Unit(lockout="tripped")})
    state_file(tmp_path / "state").write(saved)
    arguments = ("commission", "chp", "--speed", 1e6, "--max-kw", 100, "--yes")
    assert "locked out, as it tripped" in cli(*arguments, status=1).stderr
    assert served.writes == []
    cli("clear", "chp")
    assert "does what the site file says" in cli(*arguments).stdout


def test_ctrl_c_leaves_the_unit_stopped(served, tmp_path):
    command = [sys.executable, "-m", "controller.cli", "commission", "chp", "--yes", "--speed=300"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        assert process.stderr.readline() == "Starting\n"
        process.send_signal(signal.SIGINT)
        report = process.communicate(timeout=120)[0]
    assert process.returncode == 1
    assert "ended early: interrupted" in report
    assert "it is stopped" in report
