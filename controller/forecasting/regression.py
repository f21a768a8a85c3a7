"""Robust, cautious regressions, one for each lead, solved together."""

from dataclasses import dataclass

import numpy as np

from controller.forecasting.series import INTERVAL_COVERAGE, Floats

# Errors beyond this share of the mean error count by their size, not by their square.
_HUBER_SHARE = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Prior:
    """What is believed of the weights until the history shows otherwise."""

    deviation: float
    """How far from zero a weight is expected to lie."""
    doubt: Floats | float = 0.0
    """By feature: its weight is halved when it stands this many standard errors from zero."""


def fit(features: Floats, targets: Floats, overlap: Floats, prior: Prior) -> Floats:
    """Weights by lead and feature, from features by lead, feature and case.

    A NaN target marks a case that is not there. `overlap` is how many cases in a row share the
    same weather, and so count as one.
    """
    known = ~np.isnan(targets)
    targets = np.where(known, targets, 0.0)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    per_case = overlap[:, None] / counts

    def solve(emphasis: Floats, precision: Floats | float) -> Floats:
        weighted = features * emphasis[:, None]
        gram = weighted @ features.transpose(0, 2, 1)
        noise = (emphasis * targets**2).sum(axis=1, keepdims=True) * per_case
        diagonal = np.arange(gram.shape[1])
        # The last terms keep the matrix regular when a signal is constant or repeats exactly.
        gram[:, diagonal, diagonal] += noise * precision + 1e-9 * gram.max(initial=0) + 1e-18
        return np.asarray(np.linalg.solve(gram, weighted @ targets[..., None])[..., 0], float)

    draft = solve(known.astype(np.float64), prior.deviation**-2)
    errors = known * np.abs(targets - predict(draft, features))
    knee = _HUBER_SHARE * errors.sum(axis=1, keepdims=True) / counts + 1e-12
    precision = prior.deviation**-2 + prior.doubt**2 / (draft**2 + 1e-6)
    return solve(known * knee / np.maximum(errors, knee), precision)


def predict(weights: Floats, features: Floats) -> Floats:
    """By lead and case."""
    return (weights[:, None] @ features)[:, 0]


def bands(errors: Floats, overlap: Floats) -> Floats:
    """Rows of the low and high ends of each lead's errors, or NaN where there are too few.

    The range is widened for how few of the errors are independent, and always holds zero.
    """
    counts = (~np.isnan(errors)).sum(axis=1)
    with np.errstate(divide="ignore"):
        coverage = INTERVAL_COVERAGE * (1 + overlap / counts)
    ends = np.full((2, len(errors)), np.nan)
    leads = np.flatnonzero(coverage <= 1)
    shares = 0.5 + np.array([[-0.5], [0.5]]) * coverage[leads]
    ends[:, leads] = np.sort(errors)[leads, np.rint(shares * (counts[leads] - 1)).astype(int)]
    return np.array([np.minimum(ends[0], 0.0), np.maximum(ends[1], 0.0)])
