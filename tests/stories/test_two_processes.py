"""`simulate` and `run` as users start them, checked with a Modbus client of the test's own."""

import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from config.loader import SMALL_SITE
from controller.studies.rig import free_port

RUN, STATE, RUNNING = 0, 3, 2


def registers(port, unit_id, address, count):
    """Function 3 over Modbus TCP, from the specification."""
    with socket.create_connection(("127.0.0.1", port), timeout=30) as line:
        line.sendall(struct.pack(">HHHBBHH", 7, 0, 6, unit_id, 3, address, count))
        reply = line.makefile("rb").read(9 + 2 * count)
    assert struct.unpack(">HHHBBB", reply[:9]) == (7, 0, 3 + 2 * count, unit_id, 3, 2 * count)
    return struct.unpack(f">{count}H", reply[9:])


def eventually(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def process(folder, name, *arguments, ready):
    log = folder / f"{name}.log"
    with log.open("w") as output:
        child = subprocess.Popen(
            [sys.executable, "-m", "controller.cli", name, *arguments],
            cwd=folder,
            stdout=output,
            stderr=output,
        )
    try:
        eventually(lambda: ready in log.read_text() or child.poll() is not None)
        assert child.poll() is None, log.read_text()
        yield child
    finally:
        child.kill()
        child.wait()


@pytest.fixture
def port(tmp_path):
    """The site of `init`, at a price at which every unit pays all day, and stopping on SIGTERM."""
    port = free_port()
    text = SMALL_SITE.read_text().replace("port = 5020", f"port = {port}\ntimeout_s = 20")
    for price in ("0.07", "0.23"):
        text = text.replace(f"price_per_kwh = {price}", "price_per_kwh = 0.36")
    (tmp_path / "site.toml").write_text(text + '[control]\non_shutdown = "stop"\n')
    return port


def test_the_daemon_drives_the_registers_survives_a_kill_and_stops_on_sigterm(cli, tmp_path, port):
    fast = ("--speed", "1200")
    with process(tmp_path, "simulate", *fast, "--from", "2026-02-02", ready="ready"):
        assert registers(port, 11, RUN, 1) == (0,)
        with process(tmp_path, "run", *fast, ready='"decision"'):
            eventually(lambda: registers(port, 11, STATE, 1) == (RUNNING,))
            command, high, low = registers(port, 11, RUN, 3)
            assert command == 1
            assert 160 <= (high << 16 | low) / 100 <= 400
            assert "already running" in cli("run", *fast, status=1).stderr
            site = tmp_path / "site.toml"
            site.write_text(site.read_text() + "a typo")
            assert "in control" in cli("status").stdout
            site.write_text(site.read_text().removesuffix("a typo"))
        assert registers(port, 11, RUN, 1) == (1,)
        assert "no daemon" in cli("status", status=1).stderr

        with process(tmp_path, "run", *fast, ready="started") as daemon:
            eventually(lambda: (tmp_path / "run.log").read_text().count('"decision"') > 2)
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(60) == 0
        assert registers(port, 11, RUN, 1) == (0,)
        assert (tmp_path / "simulate.log").read_text().count("chp1: start") == 1


def test_run_writes_to_no_plant_until_the_harmful_defaults_are_stated(cli, tmp_path):
    lines = SMALL_SITE.read_text().splitlines()
    kept = [line for line in lines if not line.startswith(("min_kw", "dump", "export_limit_kw"))]
    (tmp_path / "site.toml").write_text("\n".join(kept))
    refusal = cli("run", status=2).stderr
    for key in ('generators["chp2"].min_kw', "heat.dump", "grid.export_limit_kw"):
        assert key in refusal


def test_a_fast_clock_is_refused_for_a_device_that_may_be_real(cli, tmp_path):
    address = 'host = "127.0.0.1"\nport = 5020\nunit_id = 13'
    text = SMALL_SITE.read_text().replace(address, f'serial_port = "{tmp_path}/ttyUSB0"')
    (tmp_path / "site.toml").write_text(text)
    assert '"genset" is not on this machine' in cli("run", "--speed", 60, status=2).stderr
