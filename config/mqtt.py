"""The table for publishing over MQTT."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from config.base import Name, Number, SitePath, Table


def _topic(topic: str) -> str:
    if set(topic) & set("+#") or topic.startswith("$") or not all(topic.split("/")):
        raise ValueError('must be a topic with no wildcard or empty level, such as "ems/north"')
    return topic


def _host(host: str) -> str:
    if set(host) & set("/ @") or host.count(":") == 1:
        raise ValueError('must be a name or address with no scheme or port, such as "broker.lan"')
    return host


Topic = Annotated[Name, AfterValidator(_topic)]
Flag = Annotated[bool, Field(strict=True)]


class MqttConfig(Table):
    """The broker to which the status, alarms and reports are published."""

    host: Annotated[Name, AfterValidator(_host)]
    """The broker's name or address."""
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    """By default 8883 with `tls`, and 1883 without."""
    tls: Flag = False
    """Encrypt, and check the broker's certificate and name."""
    ca_file: SitePath | None = None
    """Certificates to trust in place of the system's, as PEM."""
    cert_file: SitePath | None = None
    """Our own certificate, as PEM, for a broker that asks for one."""
    key_file: SitePath | None = None
    """Its key, without a passphrase, if `cert_file` does not hold it."""
    username: Name | None = None
    """The user to log in as."""
    password_secret: Name | None = None
    """Name of the environment variable or systemd credential that holds the password."""
    topic: Topic | None = None
    """What our topics begin with. By default `chase-ems/` and the site's name."""
    every_s: Annotated[Number, Field(ge=1, le=3600)] = 30.0
    """How often the status is published. A change of mode or alarms goes out at once."""
    discovery: Flag = True
    """Announce the site to Home Assistant."""
    discovery_prefix: Topic = "homeassistant"
    """Home Assistant's discovery prefix."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("a certificate is used only with tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_secret and not self.username:
            raise ValueError("password_secret needs username")
        return self
