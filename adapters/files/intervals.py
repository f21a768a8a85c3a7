"""Values that each hold for a while, and their means over slots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_USUAL_STEPS_S = (60, 300, 600, 900, 1800, 3600)
_RUN = 3


@dataclass(frozen=True, eq=False)
class Intervals:
    """In time order, with no overlap. Times are Unix seconds, and NaN is unknown."""

    start_s: Ints
    end_s: Ints
    values: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        whole = cls(
            np.concatenate([part.start_s for part in parts]),
            np.concatenate([part.end_s for part in parts]),
            np.concatenate([part.values for part in parts]),
        )
        return whole.where(np.argsort(whole.start_s, kind="stable"))

    def __len__(self) -> int:
        return len(self.values)

    def where(self, wanted: NDArray[np.bool_] | Ints) -> Self:
        return type(self)(self.start_s[wanted], self.end_s[wanted], self.values[wanted])

    def known(self) -> Self:
        return self.where(~np.isnan(self.values))

    def scaled(self, factor: float) -> Self:
        return replace(self, values=scale(self.values, factor))

    def held_until(self, end_s: int) -> Self:
        """Each value until the next starts, and the last until `end_s`."""
        held = replace(self, end_s=np.append(self.start_s, end_s)[1:])
        return held.where(held.end_s > held.start_s)

    def at(self, times_s: Ints) -> Floats:
        """The value at each time."""
        row = np.searchsorted(self.start_s, times_s, side="right") - 1
        inside = times_s < np.append(self.end_s, 0)[row]
        return np.where(inside, np.append(self.values, np.nan)[row], np.nan)

    def overlaid(self, newer: Self) -> Self:
        """The known values of `newer`, and ours wherever it has none."""
        newer = newer.known()
        cuts = np.unique(np.concatenate([self.start_s, self.end_s, newer.start_s, newer.end_s]))
        ours = type(self)(cuts[:-1], cuts[1:], self.at(cuts[:-1])).known()
        return self.joined([ours.where(np.isnan(newer.at(ours.start_s))), newer])

    def slot_means(self, start_s: int, slot_s: int, slots: int, least_share: float = 1) -> Floats:
        """Time-weighted means. A slot of which less than `least_share` is known is NaN."""
        edges = start_s + slot_s * np.arange(slots + 1)
        first = np.searchsorted(self.end_s, edges[0], side="right")
        near = self.where(np.arange(first, np.searchsorted(self.start_s, edges[-1]))).known()
        cuts = np.sort(np.concatenate([edges, near.start_s, near.end_s]).clip(edges[0], edges[-1]))
        row = np.searchsorted(near.start_s, cuts[:-1], side="right") - 1
        inside = (row >= 0) & (cuts[:-1] < np.append(near.end_s, 0)[row]) & (np.diff(cuts) > 0)
        slot, seconds = (cuts[:-1][inside] - start_s) // slot_s, np.diff(cuts)[inside]
        known_s = np.bincount(slot, seconds, slots)
        means = np.bincount(slot, near.values[row[inside]] * (seconds / known_s[slot]), slots)
        return np.where(known_s >= max(least_share * slot_s, 1), means, np.nan)


def moment(seconds: float | np.int64) -> datetime:
    return datetime.fromtimestamp(float(seconds), UTC)


def scale(values: Floats, factor: float | Floats) -> Floats:
    """Change of unit, rounded so that 33.517 MW is the very same number as 33517 kW."""
    return values if np.all(factor == 1) else np.round(values * factor, 10)


def implied_lengths(start_s: Ints, lone_s: int) -> Ints:
    """How long each row lasts, from the spacing alone. What is left between rows is a gap.

    A spacing counts as the resolution where it repeats, so the resolution may change on the way.
    """
    spacing = np.diff(start_s)
    if not len(spacing):
        return np.full(len(start_s), lone_s)
    if spacing.min() >= 82_800:  # Days, weeks or months, which differ in length.
        step_s = np.sort(spacing)[(len(spacing) - 1) // 2]
        return np.append(np.where(spacing < 1.5 * step_s, spacing, step_s), step_s)
    if (start_s % 60 != 0).mean() > 0.5 and len(np.unique(spacing)) > 4:
        # Logged on each change, or whenever the logger got round to it.
        longest_s = max(10 * np.median(spacing), 5400)
        step_s = int(np.median(spacing))
        return np.append(np.where(spacing <= longest_s, spacing, step_s), step_s)
    run = np.cumsum(np.append(True, np.diff(spacing) != 0))
    typical = int(np.sort(spacing)[(len(spacing) - 1) // 2])
    usual = np.isin(spacing, _USUAL_STEPS_S) | (spacing == typical)
    repeats = np.bincount(run)[run]
    # Amid finer rows, a brief coarser stretch is more likely to be missing rows.
    brief = (spacing > typical) & (run > 1) & (run < run[-1]) & (repeats * spacing < 86_400)
    settled = np.flatnonzero(usual & (repeats >= _RUN) & ~brief)
    if len(settled):
        rows = np.arange(len(start_s))
        before = (np.searchsorted(settled, rows, side="right") - 1).clip(min=0)
        after = np.searchsorted(settled, rows).clip(max=len(settled) - 1)
        step = np.minimum(spacing[settled[before]], spacing[settled[after]])
    else:
        finest = int(spacing.min())
        step = np.full(len(start_s), min(typical if (spacing % finest).any() else finest, 3600))
    to_next = np.append(spacing, min(step[-1], spacing[-1]))
    return np.where(to_next < 1.5 * step, to_next, step)
