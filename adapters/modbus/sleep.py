"""Inverters that sleep at night: silence that means no power, and is no fault."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal

from adapters.modbus.reader import Answer
from adapters.modbus.readings import DeviceHealth, Good
from config.conditions import holds
from config.ratings import fleet_kw
from config.schema import SiteConfig

# Without the site's place, the hours of its clock that are dark, or light, all over the year.
_DARK_FROM, _DARK_UNTIL = 20, 6
_LIGHT_FROM, _LIGHT_UNTIL = 10, 14
_BROAD_DAY_DEGREES = 10.0
# Shares of its greatest output so far, and of the generators' capacity.
_FADED, _NEGLIGIBLE = 0.25, 0.02
# Silence so soon after a strong output is no nightfall.
_SUDDEN = timedelta(minutes=15)


class Sleep:
    """A solar point that cannot be read counts as 0 in the dark, and at dusk and dawn if its
    output had faded. In broad day only the inverter's own word counts."""

    def __init__(self, config: SiteConfig, solar: Mapping[str, set[str]], others: Collection[str]):
        """`solar` has the points by device, and `others` the devices that other signals need."""
        self._config, self._others = config, others
        self._conditions = {d.name: d.when.asleep for d in config.devices if d.when.asleep}
        self._solar = solar
        self._negligible_kw = _NEGLIGIBLE * fleet_kw(config)
        self._peaks_kw: dict[tuple[str, str], float] = {}
        self._strong_at: dict[tuple[str, str], datetime] = {}

    def allowed_for(self, answers: Mapping[str, Answer], now: datetime) -> Mapping[str, Answer]:
        woken = dict(answers)
        for device in answers.keys() & (self._solar.keys() | self._conditions.keys()):
            answer = answers[device]
            points = self._solar.get(device, {"power"})
            if zeros := {p: Good(0.0) for p in points if self._asleep(device, p, answer, now)}:
                health = answer.health if device in self._others else DeviceHealth(None)
                woken[device] = replace(answer, health=health, values={**answer.values, **zeros})
        return woken

    def _asleep(self, device: str, point: str, answer: Answer, now: datetime) -> bool:
        key = device, point
        if isinstance(reading := answer.value(point), Good):
            self._peaks_kw[key] = max(self._peaks_kw.get(key, 0.0), abs(reading.value))
            self._strong_at[key] = now
            if abs(reading.value) <= max(_FADED * self._peaks_kw[key], self._negligible_kw):
                del self._strong_at[key]
            return False

        def value(name: str) -> float | None:
            return found.value if isinstance(found := answer.value(name), Good) else None

        if not ((condition := self._conditions.get(device)) and holds(condition, value)):
            if device not in self._solar or (light := self._light(now)) == "day":
                return False
            strong_at = self._strong_at.get(key)
            if strong_at and (light == "twilight" or now - strong_at < _SUDDEN):
                return False
        self._strong_at.pop(key, None)
        return True

    def _light(self, now: datetime) -> Literal["dark", "twilight", "day"]:
        if place := self._config.weather:
            degrees = sun_elevation_degrees(now, place.latitude, place.longitude)
            return "dark" if degrees < 0 else "twilight" if degrees < _BROAD_DAY_DEGREES else "day"
        hour = now.astimezone(self._config.site.timezone).hour
        if not _DARK_UNTIL <= hour < _DARK_FROM:
            return "dark"
        return "day" if _LIGHT_FROM <= hour < _LIGHT_UNTIL else "twilight"


def sun_elevation_degrees(at: datetime, latitude: float, longitude: float) -> float:
    """To within 4°: it leaves out the equation of time."""
    declination = math.radians(-23.44 * math.cos(math.tau * (at.timetuple().tm_yday + 10) / 365))
    hour_angle = math.radians(at.timestamp() % 86400 / 240 + longitude - 180)
    north = math.radians(latitude)
    sine = math.sin(north) * math.sin(declination)
    sine += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))
