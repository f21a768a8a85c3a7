"""A site of real makes only, on TCP and serial, with market prices, across a clock change."""

import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.loader import parse_site
from controller.history.store import History
from controller.runtime.service import assembled, check_runnable
from controller.studies.rig import free_port
from simulators.plant import SimulatedPlant
from tests.adapters.feeds.feed_server import FeedServer

START = datetime(2026, 10, 24, 22, tzinfo=UTC)
END = START + timedelta(hours=25)
# The repeated hour, 02:00 to 03:00 twice, and the hour after it.
DEAR = (START + timedelta(hours=2), START + timedelta(hours=5))


def document(folder, prices):
    tcp = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 20}
    serial = {"serial_port": str(folder / "tty"), "baud": 19200, "parity": "none", "stop_bits": 1}
    serial["timeout_s"] = 20
    unit = {"cost_per_kwh": 0.1, "running_cost_per_hour": 5, "start_cost": 10}
    comap = {"remote_modes": [2], "setpoint": {"scale": 1}}
    return {
        "site": {"timezone": "Europe/Copenhagen"},
        "heat": {"boiler_cost_per_kwh": 0.05, "dump": True},
        "grid": {"export_limit_kw": "none", "price": prices},
        "control": {"sample_s": 300},
        "generators": [
            {"name": "chp", "capacity_kw": 500, "min_kw": 100, "heat_ratio": 1, **unit},
            {"name": "genset", "capacity_kw": 200, "fixed_output": True, **unit},
        ],
        "devices": [
            {"name": "grid", "profile": "janitza-umg96rm", "unit_id": 1, **tcp},
            {"name": "wind", "profile": "sunspec-inverter", "unit_id": 2, **tcp},
            {"name": "chp", "profile": "comap-inteligen-nt", "unit_id": 3, **tcp, **comap},
            {"name": "heat", "profile": "kamstrup-multical", "word_order": "high_first", **serial},
            {"name": "genset", "profile": "dse-gencomm", "unit_id": 10, **serial},
        ],
        "signals": {
            "load": "grid.power + generators.power + wind.power",
            "grid": "grid.power",
            "wind": "wind.power",
            "heat": "heat.power",
        },
    }


def test_the_units_run_in_the_dear_hours_of_a_25_hour_day(tmp_path):
    clock, path = SteppedClock(START), tmp_path / "site.toml"
    trace = Trace(START, 60, *(np.full(48, value) for value in (1000.0, 200.0, 600.0, 0.0)))
    with FeedServer(clock.now, lambda at: 300 if DEAR[0] <= at < DEAR[1] else -200) as feed:
        config = parse_site(document(tmp_path, feed.price_table("energi_data_service")), path)
        check_runnable(config, path, shadow=False)
        with (
            SimulatedPlant(config, trace, clock) as plant,
            assembled(config, clock, shadow=False) as service,
        ):
            service.daemon.assume_rested(START)
            while service.daemon.act() < END:
                service.daemon.wait(threading.Event())
            service.background.chores.wait()
            service.background.report()
            assert service.daemon.view.status().alarms == ()

    switches = {(e.subject, e.kind, e.at) for e in plant.events if e.kind in ("start", "stop")}
    assert switches == {
        (unit, kind, at)
        for unit in ("chp", "genset")
        for kind, at in zip(("start", "stop"), DEAR, strict=True)
    }
    assert plant.violations == []
    with History(config.storage.state_dir, read_only=True) as history:
        report = history.report(datetime(2026, 10, 25, tzinfo=UTC).date())
    # 800 kW for 3 h at 0.30 and 22 h at −0.20, and 600 kW of heat for 25 h at 0.05.
    baseline = 720 - 3520 + 750
    # Each dear hour, the CHP unit saves 500 × 0.25 − 5 and the genset 200 × 0.20 − 5.
    perfect = baseline - 3 * (120 + 35) + 2 * 10
    assert report["slots"] == 25
    assert report["baseline_cost"] == pytest.approx(baseline, rel=0.005)
    assert report["perfect_cost"] == pytest.approx(perfect, rel=0.005)
    assert report["actual_cost"] == pytest.approx(perfect, rel=0.02)
