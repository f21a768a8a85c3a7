"""The tables that describe Modbus devices."""

from config.base import Name, Table


class DeviceConfig(Table):
    """One Modbus device."""

    name: Name
    """Unique name, used in signals."""
