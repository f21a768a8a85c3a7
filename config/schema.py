"""The site file as a whole."""

from typing import Annotated

from pydantic import Field

from config.base import Table
from config.devices import DeviceConfig
from config.feeds import WeatherConfig
from config.fuel import FuelConfig
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.mqtt import MqttConfig
from config.operation import ControlConfig, PolicyConfig, StorageConfig
from config.plant import CostChange, GridConfig, HeatConfig, SiteTable
from config.signals import SignalsConfig
from config.web import WebConfig, WebhookConfig

MAX_UNITS = 1000


class SiteConfig(Table):
    """A validated site file. Make one with `config.loader`, which also checks across tables."""

    site: SiteTable
    heat: HeatConfig = HeatConfig()
    grid: GridConfig = GridConfig()
    generators: Annotated[tuple[GeneratorConfig, ...], Field(max_length=MAX_UNITS)] = ()
    heaters: Annotated[tuple[HeaterConfig, ...], Field(max_length=MAX_UNITS)] = ()
    batteries: Annotated[tuple[BatteryConfig, ...], Field(max_length=MAX_UNITS)] = ()
    fuel: FuelConfig | None = None
    cost_changes: tuple[CostChange, ...] = ()
    devices: tuple[DeviceConfig, ...] = ()
    signals: SignalsConfig = SignalsConfig()
    weather: WeatherConfig | None = None
    policy: PolicyConfig = PolicyConfig()
    control: ControlConfig = ControlConfig()
    storage: StorageConfig = Field(default={}, validate_default=True)
    web: WebConfig = WebConfig()
    webhook: WebhookConfig | None = None
    mqtt: MqttConfig | None = None

    @property
    def units(self) -> tuple[GeneratorConfig | HeaterConfig, ...]:
        """The generators and then the heaters, as the scheduler orders them."""
        return (*self.generators, *self.heaters)

    @property
    def machines(self) -> tuple[GeneratorConfig | HeaterConfig | BatteryConfig, ...]:
        """All that can be commanded."""
        return (*self.units, *self.batteries)
