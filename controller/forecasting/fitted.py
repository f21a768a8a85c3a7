"""All that one fit learns about a signal."""

import math

import numpy as np

from controller.forecasting.cleaning import Fences, last_known
from controller.forecasting.local_days import Timeline
from controller.forecasting.model import SignalModel
from controller.forecasting.regression import Prior
from controller.forecasting.series import Floats
from controller.forecasting.weather import weather_response

_ENVELOPE_DAYS = 14
_SPIKE = 3.0


class FittedSignal:
    """Fitted on `values`, the first slots of `timeline`, and on their weather terms if any.

    `dear` is what `unusual` gives for the price.
    """

    def __init__(
        self, values: Floats, dear: Floats, terms: Floats | None, timeline: Timeline, prior: Prior
    ):
        self._fences = Fences.around(values, timeline)
        values = self._fences.inside(values)
        self._floor = -np.inf if (values < 0).any() else 0.0
        # At a time of day when the signal hardly varies, such as sun at night, nor may a forecast.
        low, high = timeline.daily_range(values, _ENVELOPE_DAYS)
        self._low = np.fmax(2 * low - high, self._floor)
        self._high = np.where(np.isnan(high), np.inf, 2 * high - low)
        self._plain = SignalModel(values, dear, timeline, prior)
        self._weather: tuple[Floats, SignalModel] | None = None
        if terms is not None:
            response = weather_response(values, terms, timeline.per_day)
            if response is not None:
                rest = values - response @ terms
                self._weather = response, SignalModel(rest, dear, timeline, prior)

    def unusual(self, values: Floats) -> Floats:
        """How far each value lies above the usual, in mean departures. Spikes are cut short."""
        # A tariff repeats to the last bit, and its rounding errors must not count as news.
        scores = (values - self._plain.usual[: len(values)]) / (self._plain.spread + 1e-9)
        return np.where(np.isnan(scores), 0.0, np.minimum(np.maximum(scores, -_SPIKE), _SPIKE))

    def surprise(self, values: Floats) -> float:
        """How far the last change in `values` differs from the usual one. NaN after a gap."""
        if (last := len(values) - 1) < 1:
            return math.nan
        usual = self._plain.usual
        return float(values[last] - values[last - 1] - (usual[last] - usual[last - 1]))

    def predict(self, values: Floats, dear: Floats, terms: Floats | None) -> Floats:
        """Rows of forecast, low and high for the slots from the end of `values` to `dear`'s."""
        values = self._fences.inside(values)
        first, last, end = len(values), last_known(values), len(dear)
        rows = self._plain.predict(values, dear)
        if self._low[last] <= values[last] <= self._high[last]:
            rows = np.minimum(np.maximum(rows, self._low[first:end]), self._high[first:end])
        if self._weather is not None and terms is not None:
            response, model = self._weather
            effect = response @ terms
            rest = values - effect[:first]
            if last_known(rest) == last:
                other = model.predict(rest, dear) + effect[first:]
                # The narrower interval has had the smaller errors. Unknown weather never wins.
                rows = np.where(other[2] - other[1] < rows[2] - rows[1], other, rows)
        return np.maximum(rows, self._floor) if values[last] >= 0 else rows
