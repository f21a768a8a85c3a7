"""Temperature and wind speed by slot, from Open-Meteo."""

from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from adapters.clock import Clock
from adapters.feeds.cache import FeedCache
from adapters.feeds.polling import Poller, Service, with_query
from adapters.files.intervals import Floats, Intervals
from adapters.local_time import slot_start
from config.errors import InputError
from config.feeds import WeatherConfig
from config.schema import SiteConfig
from config.secrets import read_secret

_M_PER_S = {"m/s": 1.0, "km/h": 1 / 3.6, "mp/h": 0.44704, "kn": 1852 / 3600}
_RENEW_S = 3 * 3600
_FAILURES_BEFORE_ALARM = 3


class _Hourly(BaseModel):
    time: list[datetime]
    temperature_2m: list[float | None]
    wind_speed_10m: list[float | None]


class _Units(BaseModel):
    temperature_2m: Literal["°C"]
    wind_speed_10m: Literal["m/s", "km/h", "mp/h", "kn"]


class _Forecast(BaseModel):
    utc_offset_seconds: int = 0
    hourly_units: _Units
    hourly: _Hourly


class WeatherBook:
    """Only `refresh` blocks or uses the network. Without `[weather]`, all is unknown."""

    def __init__(self, config: SiteConfig, clock: Clock):
        self._clock, self._slot_minutes = clock, config.site.slot_minutes
        self._feed: tuple[FeedCache, Poller] | None = None
        if config.weather:
            path = config.storage.state_dir / "weather-cache.json"
            cache = FeedCache(path, config.weather.model_dump_json())
            self._feed = cache, Poller(_open_meteo(config.weather), cache, clock)

    def weather(self, start: datetime, slots: int) -> tuple[Floats, Floats]:
        """Temperature in °C, and wind speed in m/s at 10 m. NaN where unknown."""

        def means(name: str) -> Floats:
            series = self._feed[0][name] if self._feed else Intervals.empty()
            return series.slot_means(int(start.timestamp()), self._slot_minutes * 60, slots)

        return means("temperature"), means("wind_speed")

    def refresh(self) -> None:
        """Fetch the forecast if it is due. Call it about every minute, from one thread."""
        if self._feed:
            self._feed[1].refresh(self._known_now)

    @property
    def problem(self) -> str | None:
        """What an operator should act on."""
        if not self._feed:
            return None
        cache, poller = self._feed
        if poller.failures >= _FAILURES_BEFORE_ALARM and not self._known_now():
            return f"no weather for now; Open-Meteo: {poller.cause}"
        return cache.problem

    def _known_now(self) -> bool:
        now = slot_start(self._clock.now(), self._slot_minutes)
        return not np.isnan(self.weather(now, 1)).any()


def _open_meteo(config: WeatherConfig) -> Service:
    token = read_secret(config.token_secret) if config.token_secret else None
    url = config.url or f"https://{'customer-' if token else ''}api.open-meteo.com/v1/forecast"
    query = {
        "latitude": config.latitude,
        "longitude": config.longitude,
        "hourly": "temperature_2m,wind_speed_10m",
        "wind_speed_unit": "ms",
        # With a named time zone, the stamps past a clock change would be an hour off.
        "timezone": "GMT",
        "timeformat": "unixtime",
        "past_days": 1,
        "forecast_days": 9,
        **({"apikey": token.get_secret_value()} if token else {}),
    }
    return Service("Open-Meteo", lambda _: with_query(url, query), _parse, token, renew_s=_RENEW_S)


def _parse(body: bytes) -> dict[str, Intervals]:
    try:
        forecast = _Forecast.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "top"
        raise InputError(f"the reply is no forecast: {place}: {first['msg']}") from error
    hourly = forecast.hourly
    if not len(hourly.time) == len(hourly.temperature_2m) == len(hourly.wind_speed_10m) > 1:
        raise InputError("the reply's lists are empty, or differ in length")
    times_s = np.array([_seconds(time, forecast.utc_offset_seconds) for time in hourly.time])
    wind_speed = np.array(hourly.wind_speed_10m, dtype=float)
    wind_speed *= _M_PER_S[forecast.hourly_units.wind_speed_10m]
    return {
        "temperature": _quarters(times_s, np.array(hourly.temperature_2m, dtype=float), -90, 60),
        "wind_speed": _quarters(times_s, wind_speed, 0, 120),
    }


def _seconds(time: datetime, offset_s: int) -> float:
    if abs(offset_s) > 86_400:
        raise InputError("the reply's offset from UTC is more than a day")
    return time.timestamp() if time.tzinfo else time.replace(tzinfo=UTC).timestamp() - offset_s


def _quarters(times_s: Floats, values: Floats, least: float, most: float) -> Intervals:
    """The values hold at their stamps, so a quarter-hour gets the value at its middle."""
    if not (np.diff(times_s) == 3600).all():
        raise InputError("the reply's times are not hourly")
    plausible = np.where((values >= least) & (values <= most), values, np.nan)
    start_s = np.arange(int(times_s[0]), int(times_s[-1]), 900)
    return Intervals(start_s, start_s + 900, np.interp(start_s + 450, times_s, plausible).round(4))
