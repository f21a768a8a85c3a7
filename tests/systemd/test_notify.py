"""Real processes, started as systemd starts them, with the test in systemd's place."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from config.loader import SMALL_SITE, load_site
from controller.runtime.status_socket import ask_status
from controller.studies.rig import free_port

PATIENCE_S = 120
QUICK_SAMPLES = "\n[control]\nsample_s = 0.2\n"
WEBHOOK = '[webhook]\nurl_secret = "TEST_HOOK"\n'


class Service:
    def __init__(self, stack, command, site_file):
        # A socket's address must be short.
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.site_file = site_file
        self._socket = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._socket.bind(str(self.folder / "notify"))
        with (self.folder / "journal").open("w") as journal:
            stream = os.fstat(journal.fileno())
            environment = {
                "NOTIFY_SOCKET": str(self.folder / "notify"),
                "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}",
                "CREDENTIALS_DIRECTORY": str(self.folder),
            }
            self.process = subprocess.Popen(
                [sys.executable, "-m", "controller.cli", command, "--config", site_file],
                env=os.environ | environment,
                stdout=journal,
                stderr=journal,
            )
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    def heard(self, timeout_s=PATIENCE_S):
        self._socket.settimeout(timeout_s)
        return self._socket.recv(4096).decode()

    def heard_besides_watchdog(self):
        deadline = time.monotonic() + PATIENCE_S
        while (message := self.heard()) == "WATCHDOG=1":
            assert time.monotonic() < deadline
        return message

    def drain(self):
        try:
            while True:
                self.heard(0)
        except BlockingIOError:
            return

    def tell(self, number):
        self.drain()
        self.process.send_signal(number)

    def reload(self, text):
        self.site_file.write_text(text)
        before_us = time.monotonic_ns() // 1000
        self.tell(signal.SIGHUP)
        state, stamp = self.heard_besides_watchdog().split("\n")
        assert state == "RELOADING=1"
        assert (
            before_us <= int(stamp.removeprefix("MONOTONIC_USEC=")) <= time.monotonic_ns() // 1000
        )
        assert self.heard_besides_watchdog() == "READY=1"
        assert self.heard() == "WATCHDOG=1"

    def lines(self):
        return (self.folder / "journal").read_text().split("\n")[:-1]

    def logged(self, event):
        """Each such event's priority prefix and fields."""
        entries = [(line[:3], json.loads(line[3:])) for line in self.lines()]
        return [entry for entry in entries if entry[1]["event"] == event]

    def status(self):
        return ask_status(self.site_file.parent / "state")


def small_site(folder):
    path = folder / "site.toml"
    path.write_text(SMALL_SITE.read_text().replace("5020", str(free_port())) + QUICK_SAMPLES)
    return path


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda command, site_file: Service(stack, command, site_file)


def test_the_simulator_serves_once_it_is_ready_and_stops_cleanly(start, tmp_path):
    simulator = start("simulate", small_site(tmp_path))
    assert simulator.heard() == "READY=1"
    port = load_site(simulator.site_file).devices[0].port
    socket.create_connection(("127.0.0.1", port), PATIENCE_S).close()
    simulator.tell(signal.SIGTERM)
    assert simulator.process.wait(PATIENCE_S) == 0


@pytest.fixture
def daemon(start, tmp_path):
    """With no plant: a dead device must not hold up the start."""
    service = start("run", small_site(tmp_path))
    assert service.heard() == "READY=1"
    assert service.heard() == "WATCHDOG=1"
    return service


def test_the_watchdog_is_fed_only_while_the_control_loop_moves(daemon, tmp_path):
    # The loop reads the overrides, and a pipe in their place holds it until we close our end.
    overrides = tmp_path / "state" / "overrides.json"
    os.mkfifo(overrides)
    with closing(overrides.open("w")) as pipe:
        daemon.drain()
        assert daemon.status().site == "Small site"  # Its other threads are alive.
        with pytest.raises(TimeoutError):
            daemon.heard(timeout_s=1.5)
        overrides.unlink()
        pipe.write('{"version": 1}')
    assert [daemon.heard() for _ in range(3)] == ["WATCHDOG=1"] * 3


def test_a_reload_takes_a_good_file_and_a_credential_and_refuses_a_bad_file(daemon):
    good = daemon.site_file.read_text().replace("Small site", "Renamed")

    daemon.reload(good.replace("start_cost", "start_cots", 1))
    daemon.reload(good + WEBHOOK)
    assert daemon.status().site == "Small site"
    (first, typo), (second, unset) = daemon.logged("reload_refused")
    assert (first, second) == ("<3>", "<3>")
    assert 'did you mean "start_cost"' in typo["message"]
    assert "the secret TEST_HOOK is not set" in unset["message"]

    (daemon.folder / "TEST_HOOK").write_text(f"http://127.0.0.1:{free_port()}/hook\n")
    daemon.reload(good + WEBHOOK)
    assert daemon.status().site == "Renamed"
    assert len(daemon.logged("reload_refused")) == 2


def test_a_stop_is_announced_and_every_line_has_its_priority(daemon):
    daemon.tell(signal.SIGTERM)
    assert daemon.heard_besides_watchdog() == "STOPPING=1"
    assert daemon.process.wait(PATIENCE_S) == 0
    prefixes = {"error": "<3>", "warning": "<4>", "info": "<6>"}
    assert [line[:3] for line in daemon.lines()] == [
        prefixes[json.loads(line[3:])["level"]] for line in daemon.lines()
    ]
    assert [prefix for prefix, _ in daemon.logged("started") + daemon.logged("stopping")] == [
        "<6>"
    ] * 2


def test_a_bad_site_file_fails_the_start_with_error_lines(start, tmp_path):
    (tmp_path / "site.toml").write_text("")
    daemon = start("run", tmp_path / "site.toml")
    assert daemon.process.wait(PATIENCE_S) == 2
    assert [line[:3] for line in daemon.lines()] == ["<3>"] * 3
    with pytest.raises(BlockingIOError):
        daemon.heard(0)
