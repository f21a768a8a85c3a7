"""A connection to an MQTT broker, which mends itself and only ever publishes."""

import ssl
import sys
import threading
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from config.errors import InputError
from config.mqtt import MqttConfig
from config.secrets import read_secret

ONLINE, OFFLINE = b"online", b"offline"
KEEP_ALIVE_S = 60


class Broker:
    """The library's thread does all the waiting. Nothing is queued while the broker is away.

    The broker sets the topic `availability` to OFFLINE if we vanish.
    """

    def __init__(self, config: MqttConfig, availability: str) -> None:
        self._config, self._availability = config, availability
        self._port = config.port or (8883 if config.tls else 1883)
        self._refused = False
        self.problem: str | None = self._because("no answer yet")
        self.needs_everything = threading.Event()
        """Set on each connection, and when Home Assistant has restarted."""
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if config.tls:
            client.tls_set_context(_tls(config))
        secret = read_secret(config.password_secret) if config.password_secret else None
        client.username_pw_set(config.username, secret.get_secret_value() if secret else None)
        client.will_set(availability, OFFLINE, retain=True)
        client.reconnect_delay_set(1, 60)
        client.on_connect, client.on_connect_fail = self._answered, self._unreachable
        client.on_disconnect, client.on_message = self._lost, self._heard

    def open(self) -> None:
        self._client.connect_async(self._config.host, self._port, keepalive=KEEP_ALIVE_S)
        self._client.loop_start()

    def close(self) -> None:
        self.publish(self._availability, OFFLINE)
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: bytes) -> None:
        """Retained. What a lost connection drops is made good after `needs_everything`."""
        if self.problem is None:
            self._client.publish(topic, payload, retain=True)

    def _answered(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        self._refused = code.is_failure
        self.problem = self._because(f"it refuses us: {code}") if self._refused else None
        if not self._refused:
            if self._config.discovery:
                client.subscribe(f"{self._config.discovery_prefix}/status")
            self.needs_everything.set()

    def _unreachable(self, *_: Any) -> None:
        error = sys.exception()  # The library calls this while it handles the error.
        self.problem = self._because(getattr(error, "strerror", None) or str(error))

    def _lost(self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if not self._refused:
            cause = "does not answer" if code == "Keep alive timeout" else "closed the connection"
            hint = "" if self.problem is None else "; check port, tls and cert_file"
            self.problem = self._because(f"it {cause}{hint}")

    def _heard(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.payload == ONLINE:
            self.needs_everything.set()

    def _because(self, cause: str) -> str:
        return f"nothing is published to {self._config.host} port {self._port}: {cause}"


def _tls(config: MqttConfig) -> ssl.SSLContext:
    key, path = "ca_file", config.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        key, path = "cert_file", config.cert_file
        if path:
            # With no password given, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(path, config.key_file, password="")
    except OSError as error:
        raise InputError(f"mqtt.{key}: {path} cannot be used: {error.strerror}") from error
    return context
