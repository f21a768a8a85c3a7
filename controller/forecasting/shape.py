"""A signal's usual course over the day and the week."""

import numpy as np

from controller.forecasting.cleaning import bridged, trailing_mean
from controller.forecasting.local_days import Timeline
from controller.forecasting.series import Floats

# The daily shape remembers about nine days, and the weekly one about seven weeks.
_DAY_KEEP = 0.4
_WEEK_KEEP = 0.85


def usual_shapes(values: Floats, timeline: Timeline) -> tuple[Floats, Floats]:
    """By slot of the timeline, how far the time of day and the weekday usually move the signal.

    Each shape counts only as far as it has foretold the signal's changes. So wind gets next to no
    daily shape unless it includes sun, and heat no weekly one unless the site has working days.
    """
    day, slots = timeline.per_day, len(values)
    swing = values - trailing_mean(values, day)
    daily = timeline.usual(swing, 1, _DAY_KEEP)
    trust = _trust(daily[:slots], values, lag=1, prior=1.0, prior_slots=day)
    first_seen = np.isnan(daily[:slots])
    daily[:slots][first_seen] = swing[first_seen]
    daily = trust * bridged(daily)

    swing = values - trailing_mean(values, 7 * day)
    weekly = timeline.usual(swing, 7, _WEEK_KEEP) - timeline.usual(swing, 1, _WEEK_KEEP)
    trust = _trust(weekly[:slots], values, lag=day, prior=0.0, prior_slots=day)
    return daily, trust * bridged(weekly) if trust else np.zeros(timeline.slots)


def _trust(shape: Floats, values: Floats, *, lag: int, prior: float, prior_slots: int) -> float:
    """The slope, from 0 to 1, of the signal's changes over `lag` slots on the shape's."""
    expected, seen = shape[lag:] - shape[:-lag], values[lag:] - values[:-lag]
    known = ~np.isnan(expected + seen)
    expected, seen = expected[known], seen[known]
    if not expected.any():
        return prior
    slope = min(max(float(expected @ seen / (expected @ expected)), 0.0), 1.0)
    return (slope * len(seen) + prior * prior_slots) / (len(seen) + prior_slots)
