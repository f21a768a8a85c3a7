"""The part of a signal that temperature and wind speed explain."""

import numpy as np

from controller.forecasting.series import Floats

# The response may bend where heating ends and cooling begins, and along a turbine's power curve.
_TEMPERATURE_BENDS_C = np.array([[-60.0], [15.0], [22.0]])
_HOTTEST_C = 60.0
_SPEED_EDGES_M_PER_S = np.array([[0.0], [2.0], [4.0], [6.0], [8.0], [10.0], [13.0], [25.0]])
_LEAST_DAYS = 5


def weather_terms(temperature_c: Floats, wind_speed_m_per_s: Floats) -> Floats:
    """By term and slot, the pieces of which a response to the weather is a weighted sum."""
    return np.vstack(
        [
            np.clip(temperature_c, _TEMPERATURE_BENDS_C, _HOTTEST_C),
            np.clip(wind_speed_m_per_s, _SPEED_EDGES_M_PER_S[:-1], _SPEED_EDGES_M_PER_S[1:]),
        ]
    )


def weather_response(values: Floats, terms: Floats, day: int) -> Floats | None:
    """The terms' weights, or None with too little history.

    They are fitted on changes from one day to the next, so that neither the season nor the time
    of day is mistaken for weather.
    """
    changes, causes = values[day:] - values[:-day], terms[:, day:] - terms[:, :-day]
    known = ~np.isnan(changes + causes.sum(axis=0))
    if known.sum() < _LEAST_DAYS * day:
        return None
    causes = causes[:, known]
    # As if one more day had shown no response to a change of 1 °C or 1 m/s.
    gram = causes @ causes.T + day * np.eye(len(terms))
    return np.linalg.solve(gram, causes @ changes[known])
