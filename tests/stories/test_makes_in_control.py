"""The daemon takes each make, modelled from its manual, through a start, two loads and a stop."""

import threading
from datetime import timedelta

import numpy as np
import pytest

from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.loader import parse_site
from controller.runtime.service import assembled, check_runnable
from simulators.plant import SimulatedPlant
from tests.simulators.rig import ENGINES, START, free_port, make_tables

QUARTER = timedelta(minutes=15)
# What the profiles ask a site to state.
COMAP = {"remote_modes": [2], "setpoint": {"scale": 1}}
STATED = {
    "comap-inteligen-nt": COMAP | {"login": {"address": 6362, "value": [0, 1234]}},
    "comap-inteligen-nt-bridge": COMAP,
    "woodward-easygen-3000xt": {"setpoint": {"address": 507}},
}
# It is 01:00 in site time. Power is dear for three slots, and then free.
PRICE = {"price_per_kwh": 0, "periods": [{"hours": "01:00-01:45", "price_per_kwh": 0.3}]}


@pytest.mark.parametrize("profile", ENGINES)
def test_the_daemon_follows_the_load_while_power_is_dear(profile, tmp_path):
    line = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 20}
    tables = make_tables(profile, line, **STATED.get(profile, {}))
    tables["devices"].append({"name": "load", "profile": "simulated-meter", "unit_id": 98, **line})
    tables["site"]["slot_minutes"] = 15
    tables["generators"][0] |= {"running_cost_per_hour": 5, "start_cost": 1}
    tables |= {"signals": {"load": "load.power"}, "heat": {"dump": True}}
    tables |= {"grid": {"export_limit_kw": "none", "price": {"source": "time_of_use", **PRICE}}}
    tables |= {"control": {"sample_s": 60}, "policy": {"lookahead_hours": 0}}
    config = parse_site(tables, tmp_path / "site.toml")
    check_runnable(config, tmp_path / "site.toml", shadow=False)
    fixed = config.generators[0].fixed_output
    loads_kw = [900.0, 900.0] if fixed else [450.0, 720.0]
    trace = Trace(START, 15, np.array([*loads_kw, loads_kw[1], 500]), *np.zeros((3, 4)))
    clock = SteppedClock(START)
    made_kw = []
    with (
        SimulatedPlant(config, trace, clock, noise=False) as plant,
        assembled(config, clock, shadow=False) as service,
    ):
        service.daemon.assume_rested(START)
        for quarter in (0.9, 2.9, 3.9):  # The forecast takes a slot to come near the new load.
            while service.daemon.act() < START + quarter * QUARTER:
                service.daemon.wait(threading.Event())
            made_kw.append(plant.unit("chp").power_kw)
        assert service.daemon.view.status().alarms == ()
        assert (plant.unit("chp").state, plant.unit("chp").start_requested) == ("stopped", False)
    assert made_kw == pytest.approx([*loads_kw, 0], rel=0.01)
    assert plant.violations == []
