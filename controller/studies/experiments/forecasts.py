"""The learned forecasts' errors by horizon, beside two forecasts that need no model."""

from functools import partial

import numpy as np

from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from controller.forecasting.series import INTERVAL_COVERAGE, SIGNALS, Floats
from controller.studies.experiments.findings import Cell, Column, Findings, Panel, Table
from controller.studies.experiments.parallel import Progress
from controller.studies.experiments.setting import Setting
from controller.studies.learned import published_end, signal_forecasts

_METHODS = {"learned": "Learned", "persistence": "Persistence", "yesterday": "Yesterday"}
_PRINTED_HOURS = (1, 2, 3, 6, 12, 18, 24, 36, 48, 72, 96, 168)
_PIECE_DAYS = 28
_COLUMNS = (
    Column("signal", "Signal", "text"),
    Column("horizon_hours", "Hours ahead"),
    *(Column(f"{key}_mae", label, "fine") for key, label in _METHODS.items()),
    Column("coverage", "In interval", "share"),
    *(Column(f"{key}_rmse", label, "fine") for key, label in _METHODS.items()),
    Column("forecasts", "Forecasts"),
)
_PRINTED_COLUMNS = 6


def forecasts_study(setting: Setting, horizon_hours: int) -> Findings:
    """Hour 1 is the one that begins when the forecast is made."""
    day = setting.slots_per_day
    first, end = max(setting.first, day), setting.end
    if end - first < day:
        raise InputError(
            "the range is too short: this study needs a day of earlier rows, and a day to forecast"
        )
    piece, slots = _PIECE_DAYS * day, horizon_hours * day // 24
    tasks = [
        partial(_sums, setting.config, setting.trace, range(at, min(at + piece, end)), end, slots)
        for at in range(first, end, piece)
    ]
    sums = np.sum(setting.run(tasks), axis=0)
    by_hour = sums.reshape(len(SIGNALS), -1, horizon_hours, day // 24).sum(axis=3)
    rows = {name: _rows(name, each) for name, each in zip(SIGNALS, by_hour, strict=True)}
    every_row = [row for each in rows.values() for row in each]
    printed = [
        row[:_PRINTED_COLUMNS] for row in every_row if row[1] in (*_PRINTED_HOURS, horizon_hours)
    ]
    title = f"Mean absolute error, in kW or {setting.config.site.currency}/kWh"
    return Findings(
        f"Forecast errors, {setting.local(first):%Y-%m-%d %H:%M} to "
        f"{setting.local(end):%Y-%m-%d %H:%M}",
        [
            Table("forecasts", "Errors by horizon", _COLUMNS, every_row, printed=False),
            Table("forecasts-summary", title, _COLUMNS[:_PRINTED_COLUMNS], printed),
        ],
        [_panel(name, each) for name, each in rows.items() if each],
        [
            *(_verdict(name, each) for name, each in rows.items() if each),
            f"Intervals are meant to hold {INTERVAL_COVERAGE:.0%} of the outcomes. "
            "Prices count only where they were not yet published.",
        ],
    )


def _sums(
    config: SiteConfig, trace: Trace, origins: range, end: int, slots: int, *, progress: Progress
) -> Floats:
    """By signal, kind and lead: counts of forecasts, of intervals and of outcomes inside them,
    then each method's absolute errors, then its squared errors."""
    forecast_at, day = signal_forecasts(config, trace, slots), 24 * 60 // trace.slot_minutes
    truth = np.array([getattr(trace, name) for name in SIGNALS])
    sums = np.zeros((len(SIGNALS), 3 + 2 * len(_METHODS), slots))
    for done, origin in enumerate(origins, 1):
        forecast, ahead = forecast_at(origin), np.arange(origin, min(origin + slots, end))
        known = np.array([[origin]] * 3 + [[published_end(trace, origin, config.site.timezone)]])
        outcome, counted = truth[:, ahead], ahead >= known
        made = np.array([getattr(forecast, name) for name in SIGNALS])[:, : len(ahead)]
        bands = [(band.low, band.high) for band in map(forecast.intervals.__getitem__, SIGNALS)]
        low, high = np.array(bands)[..., : len(ahead)].transpose(1, 0, 2)
        last = np.take_along_axis(truth, known - 1, axis=1)
        yesterday = np.take_along_axis(truth, known - day + (ahead - known) % day, axis=1)
        errors = np.array([made - outcome, last - outcome, yesterday - outcome])
        # Rounding must not put an exact forecast outside an interval of no width.
        slack = 1e-9 * (1 + np.abs(outcome))
        inside = (low - slack <= outcome) & (outcome <= high + slack)
        kinds = np.array([counted, ~np.isnan(low), inside, *np.abs(errors), *errors**2])
        sums[..., : len(ahead)] += (kinds * counted).transpose(1, 0, 2)
        progress(done, len(origins))
    return sums


def _rows(name: str, sums: Floats) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for hour, (count, intervals, inside, *errors) in enumerate(sums.T.tolist(), 1):
        if count:
            absolute, squared = np.reshape(errors, (2, -1)) / count
            coverage = inside / intervals if intervals else None
            rows.append([name, hour, *absolute, coverage, *np.sqrt(squared), round(count)])
    return rows


def _panel(name: str, rows: list[list[Cell]]) -> Panel:
    hours, *errors = np.array([row[1:5] for row in rows], dtype=float).T.tolist()
    series = dict(zip(_METHODS, errors, strict=True))
    return Panel(name, "Hours ahead", "Mean absolute error", hours, series)


def _verdict(name: str, rows: list[list[Cell]]) -> str:
    hours, learned, *baselines = np.array([row[1:5] for row in rows], dtype=float).T
    best = np.min(baselines, axis=0)
    if not best.any():
        return f"{name}: a baseline is exact, so there is nothing to beat."
    if not len(behind := hours[learned >= best]):
        return f"{name}: the learned forecast beats both baselines at every horizon."
    return (
        f"{name}: a baseline is as good or better at {len(behind)} of {len(hours)} horizons, "
        f"first at {behind[0]:g} h."
    )
