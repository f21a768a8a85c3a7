"""A meter's running total: recognising one, and turning its readings into mean power."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from adapters.files.intervals import Floats, Intervals, Ints

# How far a wrong reading is followed, in the hope that the counter comes back.
_LONGEST_FAULT_ROWS = 5000
# A rise this many times any other may be no consumption, and one of the second size is none.
_LEAP, _VAST_LEAP = 20, 500

Note = Callable[[str, Ints], None]
"""Tells the user what was done at those readings."""


def fall_share(values: Floats) -> float:
    """Of the changes between readings other than zero, how many are falls."""
    steps = np.diff(values[values > 0])
    return float((steps < 0).sum() / max((steps != 0).sum(), 1))


def looks_like_counter(values: Floats, *, named: bool) -> bool:
    """`named`: the column's name suggests one, so that fewer readings show it."""
    readings = values[values > 0]
    steps = np.diff(readings)
    rises, falls = steps[steps > 0], steps < 0
    # A counter falls to next to nothing, or else hardly ever.
    slight = (falls & (readings[1:] > readings[:-1] / 2)).sum()
    if (values < 0).mean() > 0.1 or falls.sum() > len(rises) / 5 or slight > 2 + len(rises) / 50:
        return False
    is_high = bool(len(rises) and readings[0] >= min(1000, 200 * np.median(rises)))
    if named:
        return len(rises) >= (10 if (values == 0).sum() > 1 else 1 if is_high else 2)
    varied = len(np.unique(rises.round(6))) > 3
    if len(rises) >= 23:
        return bool(varied or readings[0] >= 1000)
    if len(rises) < 4 or falls.any():
        return False
    least = 200 * np.median(rises) if varied else np.inf
    return bool(readings[0] >= min(least, max(1000, 15 * np.median(rises))))


def counted_power(at_s: Ints, readings: Floats, note: Note) -> tuple[Intervals, Ints]:
    """The rise an hour between the good readings, and which reading ends each interval."""
    kept = np.flatnonzero(~np.isnan(readings))
    if not (good := _good(at_s[kept], readings[kept])).all():
        note("left out {} reading(s) that the counter cannot have shown", kept[~good])
    kept = kept[good]
    at_s, readings = at_s[kept], readings[kept]
    hours, rise = np.diff(at_s) / 3600, np.diff(readings)
    breaks = (rise < 0) | _leaps(readings, hours)
    if breaks.any() and not breaks.all():
        rise = _across_breaks(readings, hours, breaks, lambda text, at: note(text, kept[at + 1]))
    elif breaks.any():
        rise[:] = np.nan
    if len(hours) and (long := hours > max(2.5 * np.median(hours) - 0.6, 1.5)).any():
        spread = f"spread the energy evenly over {{}} gap(s) of up to {hours.max():.3g} h"
        note(spread, kept[1:][long])
    return Intervals(at_s[:-1], at_s[1:], rise / hours), kept[1:]


def _good(at_s: Ints, readings: Floats) -> NDArray[np.bool_]:
    """False for a zero, dip or spike that the counter comes back from, and for a stale reading."""
    good = np.ones(len(readings), dtype=bool)
    steps = np.diff(readings)
    if not (steps > 0).any():
        return good
    large = 1.5 * np.quantile(steps[steps > 0], 0.75, method="lower")
    for fall in np.flatnonzero(steps < 0) + 1:
        if not good[fall]:
            continue
        high, low = readings[fall - 1], readings[fall]
        leap = max(large, (high - low) / 2)
        ahead = readings[fall : fall + _LONGEST_FAULT_ROWS]
        back = fall + int(np.argmax(ahead >= high))
        behind = readings[max(fall - 100, 0) : fall][::-1]
        before = fall - 1 - int(np.argmax(behind <= low))
        is_slight = high - low < min(large, high / 100)
        if back > fall and (is_slight or readings[back] - readings[back - 1] > leap):
            good[fall:back] = False
        elif before < fall - 1 and low > 0 and readings[before + 1] - readings[before] > leap:
            good[before + 1 : fall] = False
        elif not readings[fall:].any():
            good[fall:] = False
    first = int(np.argmax(readings > 0))
    if first and readings[first] > min(_LEAP * large, 5 * steps[first:].max(initial=large)):
        good[:first] = False
    good[good] = ~_stale(at_s[good], readings[good])
    return good


def _stale(at_s: Ints, readings: Floats) -> NDArray[np.bool_]:
    """A logger that has lost its meter repeats the last reading, and then catches up at once."""
    stale = np.zeros(len(readings), dtype=bool)
    rise = np.diff(readings)
    rate = rise / np.diff(at_s)
    resumes = np.append(False, rise[:-1] == 0)[: len(rise)] & (rise > 0)
    rises_s = at_s[1:][rise > 0]
    beat_s = np.gcd.reduce(np.diff(rises_s)) if len(rises_s) > 2 else 0
    if beat_s and beat_s == np.median(np.diff(rises_s)) and resumes[1:][rise[1:] > 0].all():
        # It reads the meter only on this beat.
        stale[1:-1] = ((at_s[1:-1] - rises_s[0]) % beat_s != 0) & (rise[:-1] == 0)
    elif len(usual := rate[(rise > 0) & ~resumes]) > 10:
        highest, changes = np.quantile(usual, 0.99), np.flatnonzero(np.append(True, rise != 0))
        for step in np.flatnonzero(resumes & (rate > 3 * highest)):
            since = changes[np.searchsorted(changes, step, side="right") - 1]
            if rise[step] / (at_s[step + 1] - at_s[since]) <= 1.5 * highest:
                stale[since + 1 : step + 1] = True
    return stale


def _leaps(readings: Floats, hours: Floats) -> NDArray[np.bool_]:
    """The few rises that dwarf all others, as when a new meter starts at a higher reading.

    A rare large load does so too, but lasts, or is small beside the reading.
    """
    rise = np.diff(readings)
    leaps = np.zeros(len(rise), dtype=bool)
    rate = rise / hours
    order = np.argsort(-rate)[: (rise > 0).sum()]
    for count in range(1, min(len(order) // 4, 5) + 1):
        top, rest = order[:count], order[count:]
        if rate[top].min() > _LEAP * rate[rest].max() and rise[top].min() > _LEAP * np.quantile(
            rise[rest], 0.99
        ):
            is_vast = rate[top] > _VAST_LEAP * rate[rest].max()
            leaps[top] = is_vast | (rise[top] > readings[top] / _LEAP)
    lasts = np.append(False, leaps[:-1]) | np.append(leaps[1:], False)
    return np.asarray(leaps & ~lasts[: len(leaps)])


def _across_breaks(
    readings: Floats, hours: Floats, breaks: NDArray[np.bool_], note: Note
) -> Floats:
    """Each rise, with those across a roll-over, a reset or a change of meter made good."""
    rise, at = np.diff(readings), np.flatnonzero(breaks)
    rate = (rise / hours)[~breaks]
    likely = np.interp(at, np.flatnonzero(~breaks), rate) * hours[at]
    most = 2 * np.maximum(rate.max() * hours[at], np.median(rise[~breaks]))
    old, new = readings[at], readings[at + 1]
    size = np.maximum(old, 1)
    wraps = np.array(
        [10 ** np.floor(np.log10(size) + 1), 2 ** (16 * np.floor(np.log2(size) / 16 + 1))]
    )
    wrapped = wraps.min(axis=0) - old + new
    rolls = (new < old) & (wrapped <= most) & (old > 10 * most)
    restarts = ~rolls & (new > 0) & (new <= most) & ((new > likely / 2) | (len(at) >= 3))
    brief = ~rolls & ~restarts & (hours[at] <= max(2 * np.median(hours), 1))
    rise[at] = np.select([rolls, restarts, brief], [wrapped, new, likely], np.nan)
    for text, which in (
        ("counted on through {} roll-over(s)", rolls),
        ("counted from zero after {} reset(s)", restarts),
        ("took the power beside it for the row of {} meter change(s) or reset(s)", brief),
    ):
        if which.any():
            note(text, at[which])
    return rise
