import json
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import pytest

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.loader import PAPER_SITE, SMALL_SITE, load_site
from tests.simulators.rig import free_port

TRACE = "time,load_kw,wind_kw,heat_kw,price_per_kwh\n" + "".join(
    f"2020-01-0{day}T{hour:02}:00Z,{500 + hour},100,200,0.1\n"
    for day in (1, 2)
    for hour in range(24)
)


@pytest.fixture(autouse=True)
def site_file(tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    path = tmp_path / "site.toml"
    path.write_text(SMALL_SITE.read_text().replace("port = 5020", f"port = {free_port()}"))
    return path


@contextmanager
def simulating(folder, *options):
    with subprocess.Popen(
        [sys.executable, "-m", "controller.cli", "simulate", *options],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    log = ""
    for line in process.stderr:
        log += line
        if text in line:
            return log
    raise AssertionError(log)


def end(process, number):
    process.send_signal(number)
    output, log = process.communicate(timeout=120)
    assert process.returncode == 0, log
    return output


def test_in_real_time_an_old_trace_is_repeated_and_no_file_is_written(tmp_path):
    before = set(tmp_path.iterdir())
    with simulating(tmp_path, "--trace", "trace.csv", "--except", "chp1,chp2") as process:
        log = read_until(process, "ready: serving 4 devices on 127.0.0.1:")
        output = end(process, signal.SIGINT)
    assert "repeats every 2 days" in log
    assert "signals.load adds simulated devices to real ones (chp1, chp2)" in log
    assert output == "starts: 0, stops: 0, faults: 0, broken limits: 0\n"
    assert set(tmp_path.iterdir()) == before


def test_a_fast_plant_moves_time_only_while_nobody_else_does(tmp_path, site_file):
    config = load_site(site_file)
    clock = SteppedClock(datetime(2020, 1, 1, 7, tzinfo=UTC), path=tmp_path / "state" / CLOCK_FILE)
    (tmp_path / "faults.toml").write_text('[[faults]]\nkind = "trip"\nunit = "chp2"\nafter = "1h"')
    options = ("--trace=trace.csv", "--speed=20000", "--scenario=faults.toml", "--no-noise")
    with ExitStack() as stack:
        with clock.driving(), PlantLink(config, clock, read_only=False) as link:
            process = stack.enter_context(simulating(tmp_path, *options, "--json"))
            read_until(process, "ready")
            link.send([Command("chp1", "start")])
            clock.advance(600)
            assert link.poll().signals["load"].value == pytest.approx(507)
            link.send([Command("chp1", "stop")])
            read_until(process, "08:10:00 chp1: BROKEN LIMIT min_on: after 10 of 120 minutes")
        read_until(process, "09:00:00 chp2: fault: trip")
        summary = json.loads(end(process, signal.SIGTERM))
    assert [summary[key] for key in ("starts", "stops", "faults", "broken_limits")] == [1] * 4
    assert summary["violations"][0]["at"] == "2020-01-01T07:10:00+00:00"


def test_a_new_fast_clock_starts_where_it_is_told_to(tmp_path):
    with simulating(tmp_path, "--speed", "2", "--from", "2031-07-01") as process:
        assert "2031-07-01 00:00:00 ready" in read_until(process, "ready")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "chp"], '--only: no device is named "chp"; did you mean'),
        (["--speed", "nan"], "--speed: must be above 0"),
        (["--from", "2026-01-01"], "--from: needs --speed"),
        (["--config", PAPER_SITE], "has no [[devices]]"),
    ],
)
def test_bad_options_are_refused(cli, options, message):
    assert message in cli("simulate", *options, status=2).stderr
