"""Made-up load, wind, sun, heat and prices, scaled to a site.

Every random draw is a hash of the seed and the time, so any stretch of any year can be made on its
own, and overlapping stretches agree.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum, auto
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from adapters.local_time import slot_start
from adapters.trace import Trace
from config.ratings import fleet_kw
from config.schema import SiteConfig

Floats = NDArray[np.float64]

_YEAR_HOURS = 8765.82
_COLDEST_HOUR = 20 * 24
_FRONT_HOURS = 45
_PAYBACK_HOURS = 6
_BIG_STORE_HOURS = 5

# Shares of a working day's peak, at each even hour of local time.
_LOAD_BY_HOUR = (0.46, 0.43, 0.44, 0.54, 0.93, 1.0, 0.98, 0.95, 0.94, 0.97, 0.68, 0.52)
_HEAT_BY_HOUR = (0.82, 0.80, 0.86, 1.0, 0.99, 0.92, 0.87, 0.86, 0.91, 0.96, 0.94, 0.87)
_PRICE_BY_HOUR = (0.17, 0.12, 0.13, 0.30, 0.90, 0.86, 0.76, 0.74, 0.86, 1.0, 0.62, 0.26)


class _Stream(IntEnum):
    """Independent sources of randomness."""

    FRONT_TIMING = auto()
    FRONT_STRENGTH = auto()
    GUSTS = auto()
    WEATHER = auto()
    ACTIVITY = auto()
    LOAD = auto()
    HEAT = auto()
    FUEL_MARKET = auto()
    PRICE = auto()
    SPIKE = auto()


@dataclass(frozen=True, eq=False)
class _Times:
    """The middle of each slot, in hours since 1970 by UTC and by the site's clocks."""

    hours: Floats
    local_hours: Floats
    seed: int

    def daily(self, shape: tuple[float, ...]) -> Floats:
        return np.interp(self.local_hours, range(0, 24, 2), shape, period=24)

    def winter(self) -> Floats:
        """1 in late January, −1 in late July."""
        return np.cos(2 * np.pi * (self.hours - _COLDEST_HOUR) / _YEAR_HOURS)

    def weekend(self) -> NDArray[np.bool_]:
        # 1970 began on a Thursday.
        return (self.local_hours // 24 + 3) % 7 >= 5

    def noise(self, stream: _Stream, every_hours: float) -> Floats:
        """A smooth curve between −1 and 1, through a new random value that often."""
        knot, share = np.divmod(self.hours / every_hours, 1)
        before, after = self.draw(stream, knot), self.draw(stream, knot + 1)
        curve: Floats = before + (after - before) * share**2 * (3 - 2 * share)
        return 2 * curve - 1

    def draw(self, stream: _Stream, keys: Floats) -> Floats:
        """A number between 0 and 1 for each whole-numbered key."""
        salt = _mix(np.array([(self.seed * len(_Stream) + stream) % 2**64], np.uint64))
        return _mix(keys.astype(np.int64).view(np.uint64) + salt).astype(np.float64) / 2.0**64


def synthetic_trace(config: SiteConfig, start: datetime, slots: int, seed: int = 1) -> Trace:
    """A trace from the slot that holds `start`, at which the site's units do start and stop."""
    minutes = config.site.slot_minutes
    start = slot_start(start, minutes)
    times, peak_load_kw = _times(config, start, slots, seed), _peak_load_kw(config)
    peak_heat_kw = _peak_kw(_recovered_kw(config), 1.0, config.heat.boiler_capacity_kw)
    windless = (config.heat.store or config.signals.solar) and not config.signals.wind
    wind, sun_kw = _wind(times), synthetic_sun_kw(config, start, slots, seed)
    return Trace(
        start,
        minutes,
        load_kw=_rounded(_load(times), peak_load_kw),
        wind_kw=_rounded(wind, 0 if windless else 0.5 * peak_load_kw) + sun_kw,
        heat_kw=_rounded(_heat(times, wind), peak_heat_kw),
        price_per_kwh=_rounded(_price(times, wind), _paying_price(config)),
    )


def synthetic_sun_kw(config: SiteConfig, start: datetime, slots: int, seed: int) -> Floats:
    """The part of that trace's `wind_kw` which is solar power, if the site has such a signal."""
    if not config.signals.solar:
        return np.zeros(slots)
    times = _times(config, start, slots, seed)
    from_noon = (times.local_hours % 24 - 12.5) / (12 - 4 * times.winter())
    arc = np.maximum(1 - (2 * from_noon) ** 2, 0) ** 2
    clearness = 0.7 + 0.3 * times.noise(_Stream.WEATHER, 7)
    return _rounded(arc * clearness * (0.7 - 0.3 * times.winter()), 0.5 * _peak_load_kw(config))


def _times(config: SiteConfig, start: datetime, slots: int, seed: int) -> _Times:
    hours = (start.timestamp() + (np.arange(slots) + 0.5) * config.site.slot_minutes * 60) / 3600
    return _Times(hours, hours + _utc_offsets(hours, config.site.timezone), seed)


def _recovered_kw(config: SiteConfig) -> float:
    return sum(u.capacity_kw * u.heat_ratio + u.heat_offset_kw for u in config.units)


def _peak_load_kw(config: SiteConfig) -> float:
    """Only a plant that sells its power, and has little use for it, keeps hours of heat."""
    store, big_kwh = config.heat.store, _BIG_STORE_HOURS * _recovered_kw(config)
    sells_all = config.grid.export and store and store.capacity_kwh > big_kwh
    return _peak_kw(fleet_kw(config), 0.03 if sells_all else 1.35, config.grid.import_limit_kw)


def _wind(times: _Times) -> Floats:
    """A front every two days or so, stronger in winter, with a calm between each two."""
    phase = times.hours / _FRONT_HOURS + 0.3 * times.noise(_Stream.FRONT_TIMING, 70)
    front = np.sin(np.pi * phase) ** 2
    strength = 0.82 + 0.08 * times.winter() + 0.25 * times.noise(_Stream.FRONT_STRENGTH, 40)
    speed = 0.12 + front * strength + 0.09 * times.noise(_Stream.GUSTS, 3)
    # A turbine's power curve: flat at both ends.
    power: Floats = np.sin(np.pi / 2 * np.clip(speed, 0, 1)) ** 3
    return power * (0.97 + 0.03 * times.noise(_Stream.GUSTS, 1.3))


def _load(times: _Times) -> Floats:
    night = min(_LOAD_BY_HOUR)
    day = (times.daily(_LOAD_BY_HOUR) - night) * np.where(times.weekend(), 0.68, 1.0)
    drift = 0.04 * times.noise(_Stream.ACTIVITY, 31) + 0.02 * times.noise(_Stream.LOAD, 1.5)
    return (night + day) * (0.86 + 0.08 * times.winter() + drift)


def _heat(times: _Times, wind: Floats) -> Floats:
    """Hot water all year, and space heating below 16 °C."""
    temperature_c = 9 - 9 * times.winter() + 4.5 * times.noise(_Stream.WEATHER, 60) - 1.5 * wind
    demand = 0.14 + 0.82 * np.maximum(16 - temperature_c, 0) / 22
    return demand * times.daily(_HEAT_BY_HOUR) * (1 + 0.03 * times.noise(_Stream.HEAT, 2))


def _price(times: _Times, wind: Floats) -> Floats:
    """Dear by day, cheap or negative in strong wind, and with a spike on some calm evenings."""
    shape = times.daily(_PRICE_BY_HOUR) * np.where(times.weekend(), 0.88, 1.0)
    level = 1.5 + 0.15 * times.noise(_Stream.FUEL_MARKET, 200)
    day, hour = np.divmod(times.local_hours, 24)
    spike = 20 * np.maximum(times.draw(_Stream.SPIKE, day) - 0.85, 0) * np.exp(-((hour - 18) ** 2))
    spike *= 1 - wind
    price: Floats = shape * level * (1 - 0.3 * wind) - 0.2 * wind**2 + spike
    return price + 0.06 * times.noise(_Stream.PRICE, 2)


def _paying_price(config: SiteConfig) -> float:
    """The price at which the fleet earns back a start within a working day, without its heat."""
    fuel_cost = config.fuel.cost_per_kwh(config.fuel.price_per_kwh) if config.fuel else 0.0
    costs = ((unit, *unit.costs_at(fuel_cost)) for unit in config.generators)
    per_hour = sum(
        per_kwh * unit.capacity_kw + running + unit.start_cost / _PAYBACK_HOURS
        for unit, per_kwh, running in costs
    )
    return per_hour / fleet_kw(config) or 0.1


def _peak_kw(units_kw: float, multiple: float, other_supply_kw: float | None) -> float:
    """A multiple of what the units give, but no more than the site can meet."""
    other_supply_kw = math.inf if other_supply_kw is None else other_supply_kw
    return min(multiple * units_kw, units_kw + other_supply_kw)


def _rounded(shares: Floats, scale: float) -> Floats:
    """Scaled, and to the five or so digits that a meter or a market gives."""
    digits = 4 - math.floor(math.log10(scale)) if scale else 0
    return np.round(shares * scale, digits) + 0.0


def _utc_offsets(hours: Floats, zone: ZoneInfo) -> Floats:
    """The zone's offset at each time. It is looked up by the day, except around a change."""

    def look_up(times: Floats) -> Floats:
        offsets = (datetime.fromtimestamp(time * 3600, zone).utcoffset() for time in times)
        return np.array([offset.total_seconds() / 3600 if offset else 0.0 for offset in offsets])

    days, day_of = np.unique(hours // 24, return_inverse=True)
    offsets = look_up(days * 24)[day_of]
    changing = offsets != look_up(days * 24 + 24)[day_of]
    offsets[changing] = look_up(hours[changing])
    return offsets


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 hash."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
