"""The tables for the status page and the webhook."""

import re
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from config.base import Name, Table
from config.feeds import Url


def _address(host: str) -> str:
    try:
        return str(ip_address("127.0.0.1" if host.lower() == "localhost" else host))
    except ValueError:
        raise ValueError('must be an IP address, such as "127.0.0.1" or "0.0.0.0"') from None


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,253}", name):
        raise ValueError('must be a host name with no scheme or port, such as "ems.example.org"')
    return name.lower().rstrip(".")


class WebConfig(Table):
    """The status page, JSON API and metrics."""

    enabled: Annotated[bool, Field(strict=True)] = False
    """Whether the daemon serves them. True when the table is present."""
    host: Annotated[str, AfterValidator(_address)] = "127.0.0.1"
    """Address to listen on. Any but loopback needs `token_secret`."""
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8350
    """Port to listen on; 0 takes a free one."""
    token_secret: Name | None = None
    """Name of the environment variable or systemd credential that holds the token, of at least 12
    characters. A browser asks for it as the password; programs send it as a bearer token."""
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    """Names by which the page is reached, besides `localhost` and the address it listens on."""

    @model_validator(mode="before")
    @classmethod
    def _on_when_present(cls, table: object, info: ValidationInfo) -> object:
        # Only a site file is validated with a context. The default for an absent table has none.
        return {"enabled": True} | table if info.context and isinstance(table, dict) else table

    @model_validator(mode="after")
    def _guarded_beyond_loopback(self) -> Self:
        if not ip_address(self.host).is_loopback and self.token_secret is None:
            raise ValueError(f"host {self.host} can be reached by others, so it needs token_secret")
        return self


class WebhookConfig(Table):
    """Where alarms, their clearing and the daily reports are posted."""

    url: Url | None = None
    """The receiver's address."""
    url_secret: Name | None = None
    """Instead of `url`, where the address is itself a secret: the name of the environment variable
    or systemd credential that holds it."""
    token_secret: Name | None = None
    """Name of the environment variable or systemd credential that holds a bearer token."""

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.url_secret is None):
            raise ValueError("needs either url or url_secret")
        return self
