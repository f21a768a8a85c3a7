"""Against Mosquitto, with a subscriber that stands where Home Assistant would."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from datetime import date

import pytest
from jinja2 import StrictUndefined, Template
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from config.errors import InputError
from controller.history.store import History
from controller.mqtt import publisher
from controller.mqtt.discovery import slug
from tests.controller.web.examples import SCRIPT, site, status

DISCOVERY = "homeassistant/device/ems/config"


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """An open port for the subscriber, and one with TLS and a password."""

    def __init__(self, folder):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if self.program is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("needs mosquitto")
        self.folder, self.port, self.tls_port = folder, free_port(), free_port()
        for command in (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
            "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem",
            "mosquitto_passwd -b -c passwords edge sesame",
        ):
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        (folder / "mosquitto.conf").write_text(
            "user root\nper_listener_settings true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.tls_port} 127.0.0.1\npassword_file passwords\n"
            "certfile cert.pem\nkeyfile key.pem\n"
        )

    @contextmanager
    def running(self):
        """Yields the last message of each topic."""
        command = [self.program, "-c", "mosquitto.conf"]
        with subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL) as process:
            heard, self.client = {}, Client(CallbackAPIVersion.VERSION2)
            try:
                until(lambda: listens(self.port))
                self.client.on_message = lambda _, __, m: heard.update({m.topic: m.payload})
                self.client.connect("127.0.0.1", self.port)
                self.client.subscribe("#")
                self.client.loop_start()
                yield heard
            finally:
                process.kill()
                self.client.disconnect()


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "_LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(publisher, "PATIENCE_S", 0.1)
    monkeypatch.setenv("RIGHT", "sesame")
    monkeypatch.setenv("WRONG", "barley")
    return Mosquitto(tmp_path)


@contextmanager
def publishing(broker, show=status, **keys):
    """Yields what the daemon is told."""
    keys = {"host": "127.0.0.1", "port": broker.port, "topic": "ems"} | keys
    config, told = site(broker.folder, mqtt=keys), [None]
    with publisher.publishing(config, config.mqtt, show, told.append):
        yield told


def secure(broker, **keys):
    login = {"username": "edge", "password_secret": "RIGHT"}
    return {"port": broker.tls_port, "tls": True, "ca_file": "cert.pem"} | login | keys


def entities(heard):
    """Each entity's value by its name, as Home Assistant would render it."""
    return {
        entity["name"]: Template(entity["value_template"], undefined=StrictUndefined).render(
            value_json=json.loads(heard[entity["state_topic"]])
        )
        for entity in json.loads(heard[DISCOVERY])["components"].values()
    }


def test_home_assistant_gets_the_status_and_the_report_over_tls(broker):
    with History(broker.folder / "state") as history:
        history.save_report(date(2026, 2, 6), {"date": "2026-02-06", "actual_cost": 812.5})
    with broker.running() as heard:
        with publishing(broker, **secure(broker)):
            until(lambda: "ems/report" in heard)
            assert heard["ems/availability"] == b"online"
        until(lambda: heard["ems/availability"] == b"offline")
    values, device = entities(heard), json.loads(heard[DISCOVERY])
    expected = {
        "Mode": "control",
        "Alarm": "ON",
        "Load": "1500.0",
        "Heat": "None",
        "chp running": "ON",
        "chp power": "900.0",
        f"{SCRIPT} running": "OFF",
        "Last day's cost": "812.5",
    }
    assert {name: values[name] for name in expected} == expected
    assert device["device"]["identifiers"] and device["origin"]["name"]
    assert len({each["unique_id"] for each in device["components"].values()}) == len(values)
    assert b"command_topic" not in heard[DISCOVERY]


def test_news_goes_out_at_once_and_everything_again_after_a_restart(broker):
    shown = [status()]
    with ExitStack() as stack:
        told = stack.enter_context(publishing(broker, lambda: shown[0], every_s=3600))
        until(lambda: "Connection refused" in str(told[-1]))
        with broker.running() as heard:
            assert json.loads(until(lambda: heard.get("ems/alarms")))[0]["key"] == "device:heat"
            until(lambda: told[-1] is None)
            shown[0] = status(alarms=(), making_progress=False)
            until(lambda: (heard["ems/alarms"], heard["ems/availability"]) == (b"[]", b"offline"))
            del heard[DISCOVERY]
            broker.client.publish("homeassistant/status", "online")
            until(lambda: DISCOVERY in heard)
        with broker.running() as heard:
            until(lambda: {DISCOVERY, "ems/status", "ems/alarms"} <= heard.keys())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"password_secret": "WRONG"}, "Not authorized"),
        ({"ca_file": None}, "certificate verify failed"),
        ({"host": "localhost"}, "certificate is not valid for 'localhost'|Connection refused"),
        ({"tls": False, "ca_file": None}, "check port, tls"),
    ],
)
def test_a_connection_that_fails_says_why_and_publishes_nothing(broker, keys, cause):
    with broker.running() as heard, publishing(broker, **secure(broker, **keys)) as told:
        until(lambda: any(words in str(told[-1]) for words in cause.split("|")))
        assert heard == {}
        assert "barley" not in told[-1]


def test_a_broker_that_accepts_and_never_answers_is_said_not_to_answer(broker, monkeypatch):
    monkeypatch.setattr("adapters.mqtt.KEEP_ALIVE_S", 1)
    with socket.create_server(("127.0.0.1", broker.port)), publishing(broker) as told:
        until(lambda: "it does not answer" in str(told[-1]))


def test_a_certificate_that_is_missing_is_named(broker):
    with (
        pytest.raises(InputError, match=r"mqtt\.ca_file: .*lost\.pem"),
        publishing(broker, **secure(broker, ca_file="lost.pem")),
    ):
        pytest.fail("it went on without the certificate")


def test_names_make_distinct_topics_without_wildcards():
    slugs = [slug(name) for name in ("North Hospital", "a/#", "a/+", "Århus", "Ørhus")]
    assert slugs[0] == "north-hospital"
    assert len(set(slugs)) == 5 and all(each.replace("-", "").isalnum() for each in slugs)
