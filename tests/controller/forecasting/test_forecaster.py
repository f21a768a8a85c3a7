from dataclasses import astuple, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.forecasting.forecaster import Forecaster
from controller.forecasting.series import SIGNALS, Series

ZONE = ZoneInfo("Europe/Copenhagen")
START = datetime(2026, 2, 10, 9, tzinfo=UTC)
WEEK = 168


def series(slots, **signals):
    return replace(Series.unknown(slots), **{k: np.array(v, float) for k, v in signals.items()})


def forecast(slots=25, *, start=START, minutes=60, ahead=None, **past):
    length = len(next(iter(past.values()), ()))
    known = series(slots, **(ahead or {}))
    return Forecaster(ZONE, minutes).forecast(start, series(length, **past), known)


def local_times(before, after, start=START, minutes=60):
    slot = timedelta(minutes=minutes)
    return [(start + index * slot).astimezone(ZONE) for index in range(-before, after)]


def office(times):
    """300 kW from 08:00 to 17:00 local time, and else 100 kW."""
    return np.array([300.0 if 8 <= time.hour < 17 else 100.0 for time in times])


def drift(slots, seed=1, keep=0.95):
    """An autoregression of order one, whose steps have a standard deviation of 1."""
    steps, values = np.random.default_rng(seed).normal(size=slots), np.zeros(slots)
    for index in range(1, slots):
        values[index] = keep * values[index - 1] + steps[index]
    return values


def test_a_signal_with_no_data_is_unknown_and_leaves_the_others_alone():
    made = forecast(load_kw=[5.0] * 30)
    assert np.isnan([made.wind_kw, made.heat_kw, made.price_per_kwh]).all()
    assert made.load_kw == pytest.approx([5.0] * 25)


def test_with_no_past_only_published_prices_are_known():
    made = forecast(3, ahead={"price_per_kwh": [0.1, 0.1, np.nan]})
    assert np.isnan(made.load_kw).all()
    assert made.price_per_kwh == pytest.approx([0.1] * 3)


def test_one_slot_of_history_is_carried_forward_with_no_interval():
    made = forecast(load_kw=[420.0])
    assert made.load_kw == pytest.approx([420.0] * 25)
    assert np.isnan(made.intervals["load_kw"].low).all()


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("days", [1, 7, 100])
def test_a_daily_cycle_is_repeated_for_a_week_ahead(days, minutes):
    before, after = days * 1440 // minutes, WEEK * 60 // minutes + 1
    load = office(local_times(before, after, minutes=minutes))
    made = forecast(after, minutes=minutes, load_kw=load[:before])
    assert made.load_kw == pytest.approx(load[before:], abs=0.01)


@pytest.mark.parametrize("day", ["2026-03-28", "2026-03-30", "2026-10-24", "2026-10-26"])
def test_the_daily_cycle_follows_local_time_across_a_clock_change(day):
    start = datetime.fromisoformat(f"{day}T12:00Z")
    load = office(local_times(4 * WEEK, 48, start))
    made = forecast(48, start=start, load_kw=load[:-48])
    assert made.load_kw == pytest.approx(load[-48:], abs=3)


def test_a_friday_forecast_knows_of_the_weekend():
    friday = datetime(2026, 2, 13, 17, tzinfo=UTC)
    times = local_times(8 * WEEK, 96, friday)
    load = np.where([time.weekday() < 5 for time in times], office(times), 100.0)
    made = forecast(96, start=friday, load_kw=load[:-96])
    assert made.load_kw == pytest.approx(load[-96:], abs=15)


@pytest.mark.parametrize("value", [0.0, 750.0, -40.0])
def test_a_constant_signal_stays_constant(value):
    made = forecast(wind_kw=[value] * 3 * WEEK)
    band = made.intervals["wind_kw"]
    assert np.array([made.wind_kw, band.low, band.high]) == pytest.approx(value)


def test_a_departure_fades_as_fast_as_it_has_before():
    wind = 100 + drift(12 * WEEK, keep=0.8)
    wind[-1] = 104.0
    made = forecast(wind_kw=wind)
    assert made.wind_kw[[0, 2, 23]] == pytest.approx(100 + 4 * 0.8 ** np.array([1, 3, 24]), abs=1)


@pytest.mark.parametrize("spikes", [[-1], [-2], [-24], [-30, -29, -28], range(-500, -5, 53)])
@pytest.mark.parametrize("spike_kw", [65535.0, -32768.0])
def test_outliers_do_not_reach_the_forecast(spikes, spike_kw):
    load = office(local_times(4 * WEEK, 25))
    past = load[:-25] + drift(4 * WEEK)
    past[list(spikes)] = spike_kw
    assert forecast(load_kw=past).load_kw == pytest.approx(load[-25:], abs=12)


def test_a_lasting_step_is_followed_from_its_second_slot():
    summer = [0.0] * 4 * WEEK
    assert forecast(heat_kw=[*summer, 500.0]).heat_kw == pytest.approx([0.0] * 25)
    assert forecast(heat_kw=[*summer, 500.0, 500.0]).heat_kw == pytest.approx([500.0] * 25)


def test_a_short_daily_peak_is_no_outlier():
    load = np.array([900.0 if time.hour == 14 else 100.0 for time in local_times(4 * WEEK, 25)])
    assert forecast(load_kw=load[:-25]).load_kw == pytest.approx(load[-25:], abs=1)


@pytest.mark.parametrize(
    "gap", [slice(-3, None), slice(-60, None), slice(-300, -100), slice(0, -1, 7)]
)
def test_gaps_are_not_taken_for_zeros(gap):
    load = office(local_times(4 * WEEK, 25))
    past = load[:-25].copy()
    past[gap] = np.nan
    assert forecast(load_kw=past).load_kw == pytest.approx(load[-25:], abs=0.05 * 300)


def test_the_sun_does_not_shine_at_night():
    times = local_times(4 * WEEK, 25)
    daylight = office(times) > 100
    sun = daylight * np.repeat(np.random.default_rng(1).uniform(20, 200, 60), 12)[: len(times)]
    made = forecast(wind_kw=sun[:-25]).wind_kw
    assert (made[~daylight[-25:]] == 0).all()
    assert 20 < made[daylight[-25:]].mean() < 200


def test_a_charging_battery_makes_the_supply_negative():
    supply = office(local_times(2 * WEEK, 25)) - 200
    assert forecast(wind_kw=supply[:-25]).wind_kw == pytest.approx(supply[-25:])


def test_a_falling_demand_stops_at_zero():
    heat = np.maximum(500 - np.arange(3 * WEEK) + drift(3 * WEEK), 0)
    assert forecast(heat_kw=heat).heat_kw.min() >= 0


def test_published_prices_are_kept_and_the_rest_follow_their_shape():
    prices = office(local_times(2 * WEEK, 48)) / 1000
    published = np.where(np.arange(48) < 14, prices[-48:], np.nan)
    published[[2, 20]] = -0.5, 0.0
    made = forecast(48, ahead={"price_per_kwh": published}, price_per_kwh=prices[:-48])
    assert made.price_per_kwh == pytest.approx(
        np.where(np.isnan(published), prices[-48:], published), abs=1e-3
    )


def test_cheap_power_tomorrow_foretells_wind_where_it_has_before():
    wind = 100 + 10 * drift(12 * WEEK + 25)
    prices = 0.3 - wind / 1000
    past = {"wind_kw": wind[:-25], "price_per_kwh": prices[:-25]}
    later = prices[-26] - np.linspace(0, 0.04, 25)
    made = forecast(ahead={"price_per_kwh": later}, **past)
    assert made.wind_kw[23] == pytest.approx(300 - 1000 * later[23], abs=10)


class TestWeather:
    temperature_c = 5 + drift(6 * WEEK + 25, seed=2) / 2
    speed = np.clip(7 + drift(6 * WEEK + 25, seed=3), 0, None)
    heat_kw = 40 * (17 - temperature_c) + office(local_times(6 * WEEK, 25))
    wind_kw = 1000 * np.clip(speed / 13, 0, 1) ** 3

    def made(self, known_slots):
        hidden = np.where(np.arange(25) < known_slots, 0.0, np.nan)
        weather = {"temperature_c": self.temperature_c, "wind_speed_m_per_s": self.speed}
        return forecast(
            ahead={name: values[-25:] + hidden for name, values in weather.items()},
            heat_kw=self.heat_kw[:-25],
            wind_kw=self.wind_kw[:-25],
            **{name: values[:-25] for name, values in weather.items()},
        )

    def test_heat_follows_the_temperature_and_wind_the_speed(self):
        made = self.made(25)
        assert made.heat_kw == pytest.approx(self.heat_kw[-25:], abs=5)
        assert made.wind_kw == pytest.approx(self.wind_kw[-25:], abs=50)

    def test_where_the_feed_ends_the_forecast_does_without(self):
        without = forecast(heat_kw=self.heat_kw[:-25]).heat_kw
        assert self.made(10).heat_kw[10:] == pytest.approx(without[10:])


def test_intervals_hold_four_outcomes_in_five():
    load = 500 + 5 * drift(24 * WEEK)
    forecaster, inside = Forecaster(ZONE, 60), []
    for now in range(4 * WEEK, len(load) - 24, 13):
        start = START + timedelta(hours=now)
        made = forecaster.forecast(start, series(now, load_kw=load[:now]), Series.unknown(24))
        band, outcome = made.intervals["load_kw"], load[now : now + 24]
        inside.append((band.low <= outcome) & (outcome <= band.high))
    assert np.mean(inside, axis=0)[[0, 5, 23]] == pytest.approx([0.8] * 3, abs=0.07)


def test_a_full_history_gives_intervals_a_week_ahead():
    band = forecast(WEEK + 1, load_kw=500 + drift(13 * WEEK)).intervals["load_kw"]
    assert (band.high > band.low).all()


@pytest.mark.parametrize("first", [1, 40, 14 * WEEK])
def test_a_restarted_forecaster_agrees_with_an_unbroken_one(first):
    values = np.array([100 + drift(15 * WEEK, seed) for seed in range(6)]) / 10
    unbroken = Forecaster(ZONE, 60)
    for now in range(first, first + 30, 3):
        start, ahead = START + timedelta(hours=now), Series.unknown(25)
        padded = np.hstack([np.full((6, unbroken.history_slots), np.nan), values[:, :now]])
        kept = Series(*padded[:, -unbroken.history_slots :])
        one = unbroken.forecast(start, Series(*values[:, :now]), ahead)
        other = Forecaster(ZONE, 60).forecast(start.astimezone(ZONE), kept, ahead)
        np.testing.assert_array_equal(astuple(one)[:4], astuple(other)[:4])


def test_a_corrected_past_is_fitted_again():
    forecaster = Forecaster(ZONE, 60)
    load = office(local_times(WEEK, 25))
    forecaster.forecast(START, series(WEEK, load_kw=[300.0] * WEEK), Series.unknown(25))
    made = forecaster.forecast(START, series(WEEK, load_kw=load[:-25]), Series.unknown(25))
    assert made.load_kw == pytest.approx(load[-25:])


VALUES = st.sampled_from([np.nan, 0.0, 1e-6, 3.0, -50.0, 1e9, None])
RUNS = st.lists(st.tuples(VALUES, st.sampled_from([1, 2, 23, 25, 200])), max_size=6)


@settings(max_examples=120)
@given(st.lists(RUNS, min_size=6, max_size=6), st.integers(0, 8760), st.integers(1, 169))
@pytest.mark.filterwarnings("error")
def test_any_signal_with_a_value_gets_a_finite_forecast(columns, hour, slots):
    random = np.random.default_rng(hour)
    rows = [
        [random.normal() if value is None else value for value, n in runs for _ in range(n)]
        for runs in columns
    ]
    length = max(map(len, rows))
    past = Series(*np.array([[np.nan] * (length - len(row)) + row for row in rows]))
    made = Forecaster(ZONE, 60).forecast(START + timedelta(hours=hour), past, Series.unknown(slots))
    for name in SIGNALS:
        point, band = getattr(made, name), made.intervals[name]
        assert np.isfinite(point).tolist() == [np.isfinite(getattr(past, name)).any()] * slots
        assert not (band.low > point).any()
        assert not (band.high < point).any()
