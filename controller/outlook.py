"""What history says of each billing period's peak, for the daemon and the backtest alike."""

from datetime import UTC, datetime, timedelta

import numpy as np

from config.schema import SiteConfig
from controller.forecasting.series import Series
from controller.scheduling.lookahead.likely_peaks import STEPS, PastPeaks
from controller.scheduling.model import Floats, Inputs
from controller.site import scheduling_site, site_inputs

_HISTORY_DAYS = 84
_YOUNG_DAYS = 2
"""With less history than this, the forecast counts as history too."""
_SEASON_DAYS = 92
"""The last weeks say nothing of a year's peak beyond this."""


class PeakOutlook:
    """Learns again at each UTC midnight. What it keeps is no more than a cache."""

    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self._slot = timedelta(minutes=config.site.slot_minutes)
        self._day = timedelta(days=1) // self._slot
        self.history_slots = (_HISTORY_DAYS + 1) * self._day
        self._calendar: tuple[datetime, Inputs] | None = None
        self._learned: tuple[object, dict[tuple[int, int], Floats]] = None, {}

    def likely_peaks(self, start: datetime, past: Series, ahead: Inputs) -> Floats | None:
        """`Inputs.likely_peak_kw` for `ahead`, which begins at `start`, where `past` ends."""
        if ahead.period is None:
            return None
        midnight = start.astimezone(UTC).replace(hour=0, minute=0)
        today = (start - midnight) // self._slot
        rows = np.array([past.load_kw - past.wind_kw, past.heat_kw, past.price_per_kwh])
        end, sample = midnight, rows[:, : max(len(past) - today, 0)]
        sample = sample[:, -_HISTORY_DAYS * self._day :]
        if np.isfinite(sample).all(axis=0).sum() < _YOUNG_DAYS * self._day:
            coming = [ahead.net_kw - ahead.spare(), ahead.heat_kw, ahead.price_per_kwh]
            sample = np.hstack([rows[:, -self.history_slots :], coming])
            end = start + len(ahead) * self._slot
        # So that a short past and a padded one are the same.
        sample = sample[:, np.isfinite(sample).all(axis=0).argmax() :]
        key = (midnight, end, sample.tobytes())
        if key != self._learned[0]:
            self._learned = key, self._learn(midnight, end, sample)
        likely_kw = np.zeros((*ahead.period.shape, STEPS))
        for (charge, period), levels_kw in self._learned[1].items():
            likely_kw[ahead.period[:, charge] == period, charge] = levels_kw
        return likely_kw

    def _learn(
        self, midnight: datetime, end: datetime, sample: Floats
    ) -> dict[tuple[int, int], Floats]:
        """By charge and period, the levels that the days after today will reach."""
        site, coming = scheduling_site(self._config, midnight), self._days_after(midnight)
        known = np.isfinite(sample).all(axis=0)
        net_kw, heat_kw, price = np.where(known, sample, 0.0)
        first = end - len(net_kw) * self._slot
        past = site_inputs(self._config, first, net_kw, 0 * net_kw, heat_kw, price)
        learned = {}
        for index, charge in enumerate(site.demand_charges):
            peaks = PastPeaks(site, past, known & past.charged_slots(site)[:, index])
            periods, charged = coming.periods(site)[:, index], coming.charged_slots(site)[:, index]
            for period in np.unique(periods)[:2].tolist():
                left = periods == period
                levels_kw = peaks.likely_kw(charge.price_per_kw, left.sum(), charged[left].sum())
                learned[index, period] = levels_kw.round(1)
        return learned

    def _days_after(self, midnight: datetime) -> Inputs:
        if self._calendar is None or self._calendar[0] != midnight:
            nothing = np.zeros((4, _SEASON_DAYS * self._day))
            tomorrow = midnight + timedelta(days=1)
            self._calendar = midnight, site_inputs(self._config, tomorrow, *nothing)
        return self._calendar[1]
