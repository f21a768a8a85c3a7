"""One simulated battery with its inverter."""

import math
from collections.abc import Callable

from adapters.modbus.readings import RunState
from config.plant import BatteryConfig, UnitConfig
from simulators.events import Event
from simulators.generator import Generator, Timing
from simulators.limits import Referee

_ROUNDING_KWH = 1e-6


def as_unit(battery: BatteryConfig) -> UnitConfig:
    """A battery's range as that of a unit whose least output is negative."""
    return UnitConfig.model_construct(
        name=battery.name,
        device=battery.device,
        capacity_kw=battery.discharge_kw,
        min_kw=-battery.charge_kw,
    )


class Battery(Generator):
    """Follows its signed setpoint at once while it is requested to, and idles otherwise."""

    def __init__(
        self, config: BatteryConfig, referee: Referee, now_s: float, report: Callable[[Event], None]
    ):
        super().__init__(as_unit(config), referee, now_s, report, Timing(0, 0, 0))
        self.config = config
        self.level_kwh = config.initial_kwh
        self.setpoint_kw = self._followed_kw = 0.0

    @property
    def share(self) -> float:
        return self.level_kwh / self.config.capacity_kwh

    @property
    def next_change_s(self) -> float:
        rate_kw, config = self._storing_kw, self.config
        left_kwh = config.capacity_kwh - self.level_kwh if rate_kw > 0 else -self.level_kwh
        ends_s = self.now_s + 3600 * left_kwh / rate_kw if rate_kw else math.inf
        return min(ends_s, self._heartbeat_ends_s, self._reverts_s)

    def settle(self) -> None:
        self.advance(self.now_s)
        aim_kw = 0.0 if self.local else self._aim_kw
        left_kwh = self.level_kwh if aim_kw > 0 else self.config.capacity_kwh - self.level_kwh
        self.power_kw = aim_kw if left_kwh > _ROUNDING_KWH else 0.0

    @property
    def _aim_kw(self) -> float:
        aim_kw = self._followed_kw if self.state is RunState.RUNNING else 0.0
        return aim_kw * stuck.share if (stuck := self._faults.get("stuck")) else aim_kw

    @property
    def _storing_kw(self) -> float:
        if self.power_kw > 0:
            return -self.power_kw / self.config.discharge_efficiency
        return -self.power_kw * self.config.charge_efficiency

    def _slew_until(self, now_s: float) -> None:
        if now_s > self.now_s:
            level_kwh = self.level_kwh + self._storing_kw * (now_s - self.now_s) / 3600
            self.level_kwh = min(max(level_kwh, 0.0), self.config.capacity_kwh)
            self.now_s = now_s
