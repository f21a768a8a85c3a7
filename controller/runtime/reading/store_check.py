"""Noticing a store level that is plausible but wrong, as when a sensor sticks."""

from dataclasses import replace
from datetime import datetime, timedelta

from adapters.modbus.readings import Good, RunState, Snapshot
from config.schema import SiteConfig

_HOUR = timedelta(hours=1)
_LONGEST_STEP = timedelta(minutes=20)
# A data sheet may overstate the heat by this share, and an engine takes this long to warm up.
_HEAT_TOLERANCE = 0.1
_WARM_UP = timedelta(minutes=20)
# Shares of the capacity. A level that is computed elsewhere is taken to rest on five sensors.
_LAYER, _NOISE, _FULL = 0.2, 0.05, 0.98


class StoreCheck:
    """Where no heat can be dumped, a surplus must show in the level before it has filled a layer.

    A fall proves nothing, since the boiler is not metered, and neither does a derived demand.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._units, signals = config.units, config.signals
        self._store = config.heat.store if signals.heat and not config.heat.dump else None
        tank = signals.tank
        shares = (tank.shares or [1.0] * len(tank.sensors)) if tank else None
        layer = max(shares) / sum(shares) if shares else _LAYER
        self._most_unseen_kwh = (layer + _NOISE) * (self._store.capacity_kwh if self._store else 0)
        self._on_since: dict[str, datetime] = {}
        self._last: tuple[datetime, float] | None = None
        self._unseen_kwh, self._doubted = 0.0, False

    def checked(self, snapshot: Snapshot, now: datetime) -> Snapshot:
        """With the store among the degraded signals, until the surplus has been used again."""
        store, last = self._store, self._last
        level, demand = snapshot.signals.get("store"), snapshot.signals.get("heat")
        if store is None or not isinstance(level, Good) or "store" in snapshot.degraded:
            self._last = None
            return snapshot
        self._last, made_kw = (now, level.value), self._made_kw(snapshot, now)
        if level.value >= _FULL * store.capacity_kwh:
            self._unseen_kwh = 0.0
        elif last and isinstance(demand, Good) and now - last[0] <= _LONGEST_STEP:
            surplus_kw = (1 - _HEAT_TOLERANCE) * made_kw - demand.value
            gain_kw = min(surplus_kw, store.charge_kw or surplus_kw)
            gain_kw -= store.loss_per_hour * level.value
            unseen_kwh = gain_kw * ((now - last[0]) / _HOUR) - (level.value - last[1])
            self._unseen_kwh = min(max(self._unseen_kwh + unseen_kwh, 0.0), self._most_unseen_kwh)
        self._doubted = self._unseen_kwh > 0 and (
            self._doubted or self._unseen_kwh == self._most_unseen_kwh
        )
        if not self._doubted:
            return snapshot
        doubt = (
            f"the level stays at {level.value / store.capacity_kwh:.0%}, though more heat is made "
            "than used, so the store may overflow. Look for a stuck sensor, and check hot_c, the "
            "heat meter and the units' heat figures"
        )
        return replace(snapshot, degraded={**snapshot.degraded, "store": doubt})

    def _made_kw(self, snapshot: Snapshot, now: datetime) -> float:
        """By the units that are known to be on load and warm."""
        made_kw = 0.0
        for unit in self._units:
            reading = snapshot.units[unit.name]
            if reading.state is not RunState.RUNNING:
                self._on_since.pop(unit.name, None)
            elif now - self._on_since.setdefault(unit.name, now) >= _WARM_UP and isinstance(
                power := reading.power_kw, Good
            ):
                made_kw += unit.heat_ratio * power.value + unit.heat_offset_kw
        return made_kw
