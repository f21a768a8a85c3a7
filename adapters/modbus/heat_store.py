"""A heat store's level from its sensors, and the heat demand from its level."""

import math
from collections.abc import Sequence

import numpy as np

from adapters.modbus.readings import Failed, Good, Reading
from config.plant import StoreConfig
from config.signals import Tank

# A broken or shorted sensor reads zero, or an end of its range.
_LEAST_C = 1.0
_OVERHEAT_K = 40.0
# Heat made at this multiple of all that is known of the site is believed only once it has lasted.
_DOUBTFUL, _PROOF_S = 5.0, 600.0


def tank_level(
    tank: Tank, store: StoreConfig, temperatures: Sequence[Reading]
) -> tuple[Reading, str | None]:
    """The level in kWh, and why it is less sure. A dead sensor's layer lies between its
    neighbours, and half of the sensors are enough."""
    hot_c, cold_c = _water_c(tank, store)
    shares = np.array(tank.shares or [1.0] * len(temperatures))
    depths = np.cumsum(shares) - shares / 2
    alive, dead = {}, []
    for depth, name, reading in zip(depths, tank.sensors, temperatures, strict=True):
        if not isinstance(reading, Good):
            dead.append(reading.cause)
        elif not _is_alive(reading, hot_c):
            dead.append(f"{name} reads {reading.value:g} °C, which is not plausible")
        else:
            alive[depth] = reading.value
    lost = (
        f"{len(dead)} of the tank's {len(temperatures)} sensors failed: {dead[0]}" if dead else None
    )
    if lost and len(dead) > len(alive):
        return Failed(lost), None
    layers_c = np.interp(depths, [*alive], [*alive.values()])
    charges = np.clip((layers_c - cold_c) / (hot_c - cold_c), 0.0, 1.0)
    return Good(store.capacity_kwh * float(np.average(charges, weights=shares))), lost


def living_sensors(tank: Tank, store: StoreConfig, temperatures: Sequence[Reading]) -> list[bool]:
    return [_is_alive(reading, _water_c(tank, store)[0]) for reading in temperatures]


def _is_alive(reading: Reading, hot_c: float) -> bool:
    return isinstance(reading, Good) and _LEAST_C <= reading.value <= hot_c + _OVERHEAT_K


def _water_c(tank: Tank, store: StoreConfig) -> tuple[float, float]:
    hot_c, cold_c = (store.hot_c, store.cold_c) if tank.hot_c is None else (tank.hot_c, tank.cold_c)
    assert hot_c is not None
    assert cold_c is not None
    return hot_c, cold_c


class DerivedDemand:
    """What is made, less what the store gains and loses. A column of sensors moves in steps, so
    the result is smoothed, in a way that keeps its energy."""

    def __init__(self, store: StoreConfig | None, smoothing_s: float, rated_kw: float):
        self._most_kw, self._believed_s = rated_kw, -math.inf
        self._loss_per_hour = store.loss_per_hour if store else 0.0
        self._smoothing_s = smoothing_s
        self._last: tuple[float, float, float, object] | None = None
        self._demand_kw: float | None = None
        self._watched_s = 0.0

    def reading(self, at_s: float, made: Reading, level: Reading, basis: object) -> Reading:
        """A level whose `basis` has changed, as when a sensor dies, is not compared."""
        if not isinstance(made, Good) or not isinstance(level, Good):
            causes = [each.cause for each in (made, level) if not isinstance(each, Good)]
            self._last = None
            return Failed(causes[0])
        if made.value > _DOUBTFUL * self._most_kw and at_s - self._believed_s < _PROOF_S:
            self._last = None
            return Failed(f"{made.value:,.0f} kW of heat made is not plausible")
        self._most_kw, self._believed_s = max(self._most_kw, made.value), at_s
        loss_kw = self._loss_per_hour * level.value
        if self._demand_kw is None:
            self._demand_kw = made.value - loss_kw
        if self._last and self._last[3] == basis:
            last_s, last_made_kw, last_kwh, _ = self._last
            if (span_s := at_s - last_s) <= 0:
                return Good(max(self._demand_kw, 0.0))
            rise_kw = (level.value - last_kwh) * 3600 / span_s
            demand_kw = (made.value + last_made_kw) / 2 - rise_kw - loss_kw
            # The first value is a guess, so it is forgotten sooner.
            self._watched_s += span_s
            memory_s = min(max(self._watched_s, self._smoothing_s / 4), self._smoothing_s)
            self._demand_kw += (demand_kw - self._demand_kw) * -math.expm1(-span_s / memory_s)
        self._last = (at_s, made.value, level.value, basis)
        return Good(max(self._demand_kw, 0.0))
