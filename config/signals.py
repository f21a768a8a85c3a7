"""The site's signals, as sums and differences of device points."""

from config.base import Table


class SignalsConfig(Table):
    """Which points make up each signal."""

    load: str | None = None
    """Electrical load, kW."""
