"""The tables for the status page and the webhook."""

from config.base import Table


class WebConfig(Table):
    """The status page, JSON API and metrics."""

    enabled: bool = False
    """Whether the daemon serves them. True when the table is present."""
    host: str = "127.0.0.1"
    """Address to listen on."""
    port: int = 8350
    """Port to listen on."""


class WebhookConfig(Table):
    """Where alarms and daily reports are posted."""

    url: str
    """The receiver's address."""
