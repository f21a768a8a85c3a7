"""Checks across the devices, the signals and the units that use them."""

from collections.abc import Iterator, Sequence

from config.devices import DeviceConfig
from config.plant import GeneratorConfig
from config.signals import SignalsConfig


def wiring_problems(
    devices: Sequence[DeviceConfig], generators: Sequence[GeneratorConfig], signals: SignalsConfig
) -> Iterator[str]:
    """Each problem as `key: cause`."""
    names = {device.name for device in devices}
    for unit in generators:
        if devices and unit.device_name not in names:
            yield f'generators["{unit.name}"].device: no device is named "{unit.device_name}"'
