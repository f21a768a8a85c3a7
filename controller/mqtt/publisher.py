"""A thread that watches the daemon's status and publishes it. Control never waits for it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import structlog

from config.errors import InputError, OperationError
from config.mqtt import MqttConfig
from config.schema import SiteConfig
from controller.history.store import History
from controller.mqtt import discovery
from controller.runtime.status import Status, json_bytes

PATIENCE_S = 60.0
_LOOK_EVERY_S = 1.0
_FAREWELL_S = 1.0
_NOT_INSTALLED = "[mqtt] needs a library that is not installed: pip install 'chase-ems[mqtt]'"

_log = structlog.get_logger(__name__)


class _Publisher:
    def __init__(self, config: SiteConfig, mqtt: MqttConfig) -> None:
        from adapters.mqtt import Broker

        self._config, self._mqtt = config, mqtt
        self._topic = mqtt.topic or f"chase-ems/{discovery.slug(config.site.name)}"
        self._sent: dict[str, bytes] = {}
        self._news: object = None
        self._due_s = 0.0
        self.broker = Broker(mqtt, f"{self._topic}/availability")

    def publish(self, status: Status) -> None:
        news = status.mode, status.making_progress, [alarm.key for alarm in status.alarms]
        if self.broker.needs_everything.is_set():
            self.broker.needs_everything.clear()
            self._sent.clear()
        elif news == self._news and time.monotonic() < self._due_s:
            return
        self._news, self._due_s = news, time.monotonic() + self._mqtt.every_s
        topic, mqtt = self._topic, self._mqtt
        # Before the first poll there are no units to announce.
        if mqtt.discovery and status.units:
            device = discovery.device(status, topic, self._config.site.currency, mqtt.every_s)
            self._if_new(f"{mqtt.discovery_prefix}/device/{discovery.slug(topic)}/config", device)
        self.broker.publish(f"{topic}/status", json_bytes(status))
        self._if_new(f"{topic}/alarms", status.alarms)
        # Each time, since the last will of a connection before ours may come late.
        alive = b"online" if status.making_progress else b"offline"
        self.broker.publish(f"{topic}/availability", alive)
        if report := self._last_report():
            self._if_new(f"{topic}/report", report)

    def _if_new(self, topic: str, document: object) -> None:
        if (payload := json_bytes(document)) != self._sent.get(topic):
            self._sent[topic] = payload
            self.broker.publish(topic, payload)

    def _last_report(self) -> object:
        try:
            history = History(self._config.storage.state_dir, read_only=True)
        except InputError:  # There is no history yet.
            return None
        with history:
            return history.last_summary()


@contextmanager
def publishing(
    config: SiteConfig,
    mqtt: MqttConfig,
    status: Callable[[], Status],
    tell: Callable[[str | None], None],
) -> Iterator[None]:
    """`tell` hears, from another thread, what has been wrong for PATIENCE_S, or None."""
    if find_spec("paho") is None:
        raise InputError(_NOT_INSTALLED)
    publisher, stop = _Publisher(config, mqtt), threading.Event()
    arguments = publisher, status, tell, stop
    thread = threading.Thread(target=_keep_publishing, args=arguments, name="mqtt", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_FAREWELL_S)


def _keep_publishing(
    publisher: _Publisher,
    status: Callable[[], Status],
    tell: Callable[[str | None], None],
    stop: threading.Event,
) -> None:
    publisher.broker.open()
    well_at_s, failure = time.monotonic(), None
    while not stop.wait(_LOOK_EVERY_S):
        try:
            if publisher.broker.problem is None:
                publisher.publish(status())
            failure = None
        except Exception as error:  # noqa: BLE001 - logged, and raised as an alarm
            if failure is None and not isinstance(error, OperationError):
                _log.exception("mqtt_failed")
            failure = f"publishing over MQTT fails: {error}"
            publisher.broker.needs_everything.set()
        if (problem := publisher.broker.problem or failure) is None:
            well_at_s = time.monotonic()
        tell(problem if time.monotonic() - well_at_s > PATIENCE_S else None)
    publisher.broker.close()
