"""The slots that the files of a trace cover."""

from collections.abc import Sequence
from pathlib import Path

from adapters.files.intervals import Intervals, moment
from adapters.files.options import ReadOptions
from adapters.files.signals import Signal
from adapters.files.stamps import DAY_S
from config.errors import InputError

Span = tuple[int, int]


def whole_slots(signals: Sequence[Signal], slot_s: int, notes: list[str]) -> Span:
    """The slots that lie wholly between the first and the last value of one file."""
    where, rows = signals[0].where, signals[0].intervals
    known = Intervals.joined([signal.intervals.known() for signal in signals])
    if not len(known) or not len(rows):
        raise InputError(f"{where}: has no usable values")
    first_s = int(max(known.start_s[0], rows.start_s[0]))
    end_s = int(min(known.end_s.max(), rows.end_s[-1]))
    # A counter says nothing before its first reading or after its last.
    for counted in (signal.intervals for signal in signals if signal.counted):
        if len(counted) and first_s < counted.start_s[0] <= first_s + DAY_S:
            first_s = int(counted.start_s[0])
        if len(counted) and end_s - DAY_S <= counted.end_s[-1] < end_s:
            end_s = int(counted.end_s[-1])
    span = (-(-first_s // slot_s) * slot_s, end_s // slot_s * slot_s)
    if span[1] <= span[0]:
        raise InputError(f"{where}: covers no whole slot of {slot_s // 60} minutes")
    if empty := int((rows.start_s < first_s).sum() + (rows.end_s > end_s).sum()):
        notes.append(f"{where}: left out {empty:,} row(s) that lack values at its start or end")
    if span != (first_s, end_s):
        notes.append(f"{where}: left out a partial first or last slot; kept {_period(span)}")
    length_s = known.end_s - known.start_s
    if length_s.min() < slot_s:
        notes.append(f"{where}: averaged finer rows into slots of {slot_s // 60} minutes")
    if length_s.max() > slot_s:
        longest = f"{length_s.max() / 60:g} minutes"
        notes.append(f"{where}: rows of up to {longest} hold for each of the slots they cover")
    return span


def overlap(
    path: Path, span: Span, other: Signal, slot_s: int, options: ReadOptions, notes: list[str]
) -> Span:
    covered = whole_slots([other], slot_s, notes)
    both = (max(span[0], covered[0]), min(span[1], covered[1]))
    if both[1] <= both[0]:
        raise InputError(
            f"{path} covers {_period(span)}, but {other.where} covers {_period(covered)}: "
            "they have no slot in common"
        )
    if options.keep_unknown and options.gaps == "refuse":
        return span
    if both != span:
        cut = (span[1] - span[0] - both[1] + both[0]) // slot_s
        notes.append(
            f"{path}: left out {cut:,} slot(s) that have no {other.name}; kept {_period(both)}"
        )
    return both


def _period(span: Span) -> str:
    return f"{moment(span[0]):%Y-%m-%d %H:%M} to {moment(span[1]):%Y-%m-%d %H:%M} UTC"
