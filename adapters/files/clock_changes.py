"""From times on a wall clock to UTC, through the hours that a clock change skips or repeats."""

from collections import Counter
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from adapters.files.intervals import Ints
from adapters.files.options import Fix, ReadOptions
from adapters.files.sheets import shown
from adapters.files.stamps import DAY_S, Stamps
from adapters.files.table import Table
from adapters.files.time_columns import WrittenTimes
from adapters.files.time_of_day import zone_offset_s

Mask = NDArray[np.bool_]

_OTHER_ZONE = (
    "if the file keeps UTC or winter time all year, give --{} UTC or the like of Etc/GMT-1"
)


@dataclass(frozen=True)
class WallClock:
    """How a table's times are to be read. `zone_option` is what would change the zone."""

    table: Table
    times: WrittenTimes
    zone: tzinfo
    are_ends: bool
    options: ReadOptions
    zone_option: str

    def instants(self, rows: Ints, blank: Mask) -> tuple[Ints, Ints, Mask]:
        """Of one register's rows, those that exist, their instants, and which are in doubt.

        `blank` rows hold nothing but zeros or empty cells, and may pad the skipped hour.
        """
        stamps = self.times.stamps.where(rows)
        wall_s = stamps.wall_s
        early, late = both_instants(stamps, self.zone)
        skipped = padding = early > late
        if self.are_ends:
            before = Stamps(wall_s - 1, stamps.offset_s, has_hour_24=False)
            early_end, late_end = (at_s + 1 for at_s in both_instants(before, self.zone))
            # The last row before a change may be said to end in either offset.
            at_change = skipped != (early_end > late_end)
            skipped = skipped & ~at_change
            padding = skipped | _spare_end(early, at_change, blank)
            old_offset = (early_end < late_end) & (early == late)
            new_offset = (early < late) & (early_end == late_end)
            if _repeats(wall_s[old_offset]) > _repeats(wall_s[new_offset]):
                wall_s = wall_s - 1
                early, late = (np.where(at_change, early, s) for s in (early_end, late_end))
        if len(wrong := rows[skipped & ~blank]):
            raise self.table.needs(
                f"{shown(self.times.cells[wrong[0]])} does not exist in {self.zone}, where the "
                f"clocks go forward; {_OTHER_ZONE.format(self.zone_option)}",
                *self._winter_time(int(wall_s[skipped][0])),
                row=wrong[0],
            )
        if padding.any():
            self.table.note(f"left out {padding.sum()} row(s) that pad the hour skipped in spring")
        twice = early < late
        at_s = np.where(self._second_pass(rows, wall_s, twice), late, early)
        return rows[~padding], at_s[~padding], twice[~padding]

    def _winter_time(self, wall_s: int) -> list[Fix]:
        hours, rest = divmod(int(zone_offset_s(self.zone, wall_s - DAY_S)), 3600)
        return [] if rest else [(self.zone_option, f"Etc/GMT{-hours:+}" if hours else "UTC")]

    def _second_pass(self, rows: Ints, wall_s: Ints, twice: Mask) -> Mask:
        """Which rows belong to the second pass of a repeated hour, going by their order."""
        second = np.zeros(len(wall_s), dtype=bool)
        forward, backward = (np.diff(wall_s) > 0).sum(), (np.diff(wall_s) < 0).sum()
        shuffled = min(forward, backward) > 2 + len(wall_s) / 10
        for day in np.unique(wall_s[twice] // DAY_S):
            hour = np.flatnonzero(twice & (wall_s // DAY_S == day))[
                :: -1 if backward > forward else 1
            ]
            stamps, row = wall_s[hour], rows[hour[0]]
            passes = _passes(stamps.tolist())
            where = f"{shown(self.times.cells[row])} is in the hour that repeats in autumn"
            if _repeats(stamps):
                if passes is None or shuffled:
                    raise self.table.error(
                        f"{where}, and the order of the rows does not show which pass is which; "
                        "add the offsets, such as +02:00 and +01:00",
                        row,
                    )
            elif passes is not None and not shuffled:
                pass  # Uneven times, which step back once.
            elif self.options.repeated_hour:
                passes = [self.options.repeated_hour == "second"] * len(hour)
            elif stamps.max() == wall_s.max() or stamps.min() == wall_s.min():
                passes = [stamps.max() < wall_s.max()] * len(hour)
            else:
                raise self.table.needs(
                    f"{where}, but is there only once; give --repeated-hour first or second, with "
                    f"--gaps fill for the other, or, {_OTHER_ZONE.format(self.zone_option)}",
                    ("repeated-hour", "first"),
                    row=row,
                )
            second[hour] = passes
        return second


def both_instants(stamps: Stamps, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each stamp in UTC, by the offset before and after a clock change.

    The first is the earlier for a time that comes twice, and the later for one that never comes.
    """
    before, after = stamps.offset_s.copy(), stamps.offset_s.copy()
    local = np.flatnonzero(np.isnan(before))
    days, day_of = np.unique(stamps.wall_s[local] // DAY_S, return_inverse=True)
    eve = np.array([zone_offset_s(zone, day * DAY_S - 7200) for day in days])
    morrow = np.array([zone_offset_s(zone, (day + 1) * DAY_S + 7200) for day in days])
    before[local] = after[local] = eve[day_of]
    for row in local[(eve != morrow)[day_of]]:
        before[row], after[row] = (zone_offset_s(zone, stamps.wall_s[row], f) for f in (0, 1))
    return stamps.wall_s - before.astype(np.int64), stamps.wall_s - after.astype(np.int64)


def _spare_end(at_s: Ints, at_change: Mask, blank: Mask) -> Mask:
    """Where both 02:00 and 03:00 end a row in spring, the one that is padding."""
    spare = np.zeros(len(at_s), dtype=bool)
    for instant in np.unique(at_s[at_change]):
        if len(pair := np.flatnonzero(at_change & (at_s == instant))) > 1:
            spare[pair[blank[pair]][-1:]] = True
    return spare


def _repeats(values: Ints) -> int:
    return len(values) - len(np.unique(values))


def _passes(wall_s: list[int]) -> list[bool] | None:
    turns = [index for index in range(1, len(wall_s)) if wall_s[index] <= wall_s[index - 1]]
    if len(turns) == 1:
        return [index >= turns[0] for index in range(len(wall_s))]
    if set(Counter(wall_s).values()) == {2} and wall_s == sorted(wall_s):
        return [index % 2 == 1 for index in range(len(wall_s))]
    return None
