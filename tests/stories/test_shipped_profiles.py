"""A site of real makes only, on TCP and serial, with market prices, across a clock change."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.loader import parse_site
from controller.history.store import History
from controller.runtime.service import assembled, check_runnable
from controller.studies.rig import free_port
from simulators.faults import Fault
from simulators.plant import SimulatedPlant
from tests.adapters.feeds.feed_server import FeedServer
from tests.simulators.rig import make_tables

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
        "control": {"sample_s": 600},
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


def with_an_idle_engine(profile, **parts):
    """Midnight in site time is START. Power is nearly free for 45 minutes, and then dear."""
    line = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 20}
    stated = {"setpoint": {"unit_id": 227, "phases": 3}} if profile == "victron-ess" else {}
    tables = make_tables(profile, line, **parts, **stated)
    tables["generators"] = [{"name": "idle", "capacity_kw": 100, "min_kw": 50, "cost_per_kwh": 9}]
    tables["devices"] += [
        {"name": "idle", "profile": "simulated-generator", "unit_id": 96, **line},
        {"name": "load", "profile": "simulated-meter", "unit_id": 97, **line},
        {"name": "heat", "profile": "simulated-meter", "unit_id": 98, **line},
    ]
    cheap = [{"hours": "00:00-00:45", "price_per_kwh": 0.01}]
    price = {"source": "time_of_use", "price_per_kwh": 0.3, "periods": cheap}
    tables["site"]["slot_minutes"] = 15
    return tables | {
        "signals": {"load": "load.power", "heat": "heat.power"},
        "grid": {"export_limit_kw": "none", "price": price},
        "control": {"sample_s": 60},
        "policy": {"lookahead_hours": 2},
    }


@contextmanager
def in_control(tables, folder, heat_kw=(0, 0, 0, 0), **options):
    """The plant, and a function that runs the daemon until that minute and gives its alarms."""
    config, clock = parse_site(tables, folder / "site.toml"), SteppedClock(START)
    check_runnable(config, folder / "site.toml", shadow=False)
    trace = Trace(START, 15, np.full(4, 500.0), np.zeros(4), np.array(heat_kw, float), np.zeros(4))
    with (
        SimulatedPlant(config, trace, clock, noise=False, **options) as plant,
        assembled(config, clock, shadow=False) as service,
    ):
        service.daemon.assume_rested(START)

        def until(minute):
            while service.daemon.act() < START + timedelta(minutes=minute):
                service.daemon.wait(threading.Event())
            return service.daemon.view.status().alarms

        yield plant, until, clock
    assert plant.violations == []


@pytest.mark.parametrize("profile", ["my-pv", "remote-io-heater"])
def test_a_heater_follows_the_demand_while_power_is_cheap(profile, tmp_path):
    heater = {"name": "chp", "capacity_kw": 18, "min_kw": 0, "cop": 2}
    tables = with_an_idle_engine(profile, heaters=[heater])
    with in_control(tables, tmp_path, heat_kw=(8, 90, 90, 90)) as (plant, until, _):
        for minute, heat_kw in ((13, 8), (43, 18), (58, 0)):
            assert until(minute) == ()
            assert plant.unit("chp").power_kw == pytest.approx(heat_kw, abs=0.05)


@pytest.mark.parametrize("profile", ["sunspec-battery-704", "sunspec-battery-124", "victron-ess"])
def test_a_battery_buys_cheap_sells_dear_and_lets_go_when_the_daemon_dies(profile, tmp_path):
    battery = {"name": "chp", "capacity_kwh": 40, "charge_kw": 8, "discharge_kw": 6}
    with in_control(with_an_idle_engine(profile, batteries=[battery]), tmp_path) as (
        plant,
        until,
        clock,
    ):
        for minute, power_kw in ((13, -8), (43, -8), (58, 6)):
            assert until(minute) == ()
            assert plant.unit("chp").power_kw == pytest.approx(power_kw, abs=0.05)
        clock.advance(70)
        assert plant.unit("chp").power_kw == 0


def test_an_inverter_that_sleeps_at_night_raises_no_alarm(tmp_path):
    tables = with_an_idle_engine("my-pv", heaters=[{"name": "chp", "capacity_kw": 9, "cop": 1}])
    tables["heaters"][0]["min_kw"] = 0
    tables["devices"].append(tables["devices"][-1] | {"name": "pv", "unit_id": 95})
    tables["devices"][-1]["profile"] = "sunspec-inverter"
    tables["signals"] |= {"load": "load.power + pv.power", "solar": "pv.power"}
    with in_control(tables, tmp_path, faults=[Fault("asleep", "pv")]) as (_, until, _):
        assert until(45) == ()
