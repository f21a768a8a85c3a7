"""Many continuous piecewise-linear functions of the level, in one pair of arrays.

A level is a share of the store, from 0 to 1. Function k lies at 2k to 2k + 1 on a common axis, so
that one NumPy call works on all of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.model import Floats

Indices = NDArray[np.intp]

_ROUNDING = 1e-12
"""Of a value's size."""
_MOST_SPLITS = 6
"""Of one cell. Within a cell the envelope is concave, so stopping early errs on the low side."""


@dataclass(frozen=True, slots=True, eq=False)
class Lines:
    """Straight pieces, each a candidate for the function `owner`. They may reach beyond 0 to 1."""

    owner: Indices
    left: Floats
    right: Floats
    at_left: Floats
    at_right: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Curves:
    places: Floats
    """The corners on the common axis, in rising order."""
    values: Floats

    @classmethod
    def alike(cls, count: int, levels: Floats, values: Floats) -> "Curves":
        return cls((2.0 * np.arange(count)[:, None] + levels).ravel(), np.tile(values, count))

    def at(self, owner: Indices | int, level: Floats | float) -> Floats:
        return np.asarray(np.interp(2 * owner + level, self.places, self.values))

    def corners(self, owner: int) -> Floats:
        first, end = self.places.searchsorted((2 * owner - 0.5, 2 * owner + 1.5))
        return self.places[first:end] - 2 * owner

    def plus(self, amount: float) -> "Curves":
        return Curves(self.places, self.values + amount)

    def lesser(self, other: "Curves") -> "Curves":
        curves, raised = lowest(joined([self.lines(), other.lines()])).simplified(1e-8)
        return curves.plus(-raised)

    def lines(self) -> Lines:
        owners = (self.places * 0.5).astype(np.intp)
        levels = self.places - 2 * owners
        first = np.flatnonzero(owners[:-1] == owners[1:])
        last = first + 1
        return Lines(
            owners[first], levels[first], levels[last], self.values[first], self.values[last]
        )

    def simplified(
        self, tolerance: float, share: float = 0.0, high: float = 0.0
    ) -> tuple["Curves", float]:
        """With fewer corners, and the most by which that raised a value.

        What a value has above `high` may also fall by about twice that `share`.
        """
        places, values = self.places, self.values
        rounding = _ROUNDING * np.abs(values)
        allowed = tolerance + rounding + share * np.maximum(values - high, 0.0)
        part = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
        bend = values[1:-1] - values[:-2] - part * (values[2:] - values[:-2])
        keep = places == np.rint(places)
        keep[1:-1] |= np.abs(bend) > allowed[1:-1]
        while True:
            over = np.abs(np.interp(places, places[keep], values[keep]) - values) - allowed
            if not (over > 0).any():
                values = values[keep] - share * np.maximum(values[keep] - high, 0.0)
                raised = np.interp(places, places[keep], values) - self.values - rounding
                return Curves(places[keep], values), max(float(raised.max()), 0.0)
            keep[1:-1] |= over[1:-1] >= np.maximum(np.maximum(over[:-2], over[2:]), 1e-300)


def joined(parts: list[Lines]) -> Lines:
    return Lines(*(np.concatenate([getattr(p, name) for p in parts]) for name in Lines.__slots__))


def spread(first: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """The ranges that begin at `first`, laid end to end: each member's range, and the member."""
    ranges = np.arange(len(counts)).repeat(counts)
    return ranges, np.arange(len(ranges)) + (first + counts - counts.cumsum())[ranges]


def lowest(lines: Lines) -> Curves:
    """The lower envelope of each owner's lines. It must be continuous and cover 0 to 1."""
    inside = np.flatnonzero((lines.right > 0) & (lines.left < 1) & (lines.left < lines.right))
    left, right, shift = lines.left[inside], lines.right[inside], 2.0 * lines.owner[inside]
    at_left, at_right = lines.at_left[inside], lines.at_right[inside]
    slope = (at_right - at_left) / (right - left)
    # A steep line is measured from its lower end, where rounding would matter.
    rising = slope > 0
    anchor, at_anchor = np.where(rising, left, right) + shift, np.minimum(at_left, at_right)
    ends = np.concatenate([np.maximum(left, 0.0) + shift, np.minimum(right, 1.0) + shift])
    places, index = np.unique(ends, return_inverse=True)
    first = index[: len(left)]
    line, cell = spread(first, index[len(left) :] - first)
    slope, anchor, at_anchor = slope[line], anchor[line], at_anchor[line]
    at_left = at_anchor + slope * (places[cell] - anchor)
    at_right = at_anchor + slope * (places[cell + 1] - anchor)
    least_left, least_right = _least(cell, at_left, places), _least(cell, at_right, places)
    values = least_left.copy()
    np.minimum(values[1:], least_right[:-1], out=values[1:])

    found = [(places, values)]
    left, right = places[:-1], places[1:]
    for _ in range(_MOST_SPLITS):
        # Lines cross in a cell unless one of them is the lowest at both its ends.
        over_left, over_right = at_left - least_left[cell], at_right - least_right[cell]
        rise = _least(cell, np.where(over_left > 0, np.inf, over_right), left)
        fall = _least(cell, np.where(over_right > 0, np.inf, over_left), left)
        depth = np.minimum(rise, fall)
        size = np.maximum(np.abs(least_left), np.abs(least_right))[: len(left)]
        crossed = depth > 1e-9 + _ROUNDING * size
        if not len(cells := np.flatnonzero(crossed)):
            break
        share = fall[cells] / (fall[cells] + rise[cells])
        pairs = crossed[cell]
        cell, at_left, at_right = crossed.cumsum()[cell[pairs]] - 1, at_left[pairs], at_right[pairs]
        middle = left[cells] + share * (right[cells] - left[cells])
        at_middle = at_left + share[cell] * (at_right - at_left)
        least_middle = _least(cell, at_middle, middle)
        found.append((middle, least_middle))
        left, right = np.concatenate([left[cells], middle]), np.concatenate([middle, right[cells]])
        least_left = np.concatenate([least_left[cells], least_middle])
        least_right = np.concatenate([least_middle, least_right[cells]])
        cell = np.concatenate([cell, cell + len(cells)])
        at_left, at_right = (
            np.concatenate([at_left, at_middle]),
            np.concatenate([at_middle, at_right]),
        )

    places, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = places.argsort(kind="stable")
    places, values = places[order], values[order]
    distinct = np.flatnonzero(np.concatenate([[True], places[1:] > places[:-1]]))
    return Curves(places[distinct], np.minimum.reduceat(values, distinct))


def _least(cell: Indices, values: Floats, like: Floats) -> Floats:
    least = np.full(len(like), np.inf)
    np.minimum.at(least, cell, values)
    return least
