"""Replacing a damaged history with a new one that holds whatever can still be read."""

import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from controller.history import database, schema

# The damaged files wait here until the salvage is complete, so that a crash only postpones it.
_WAITING = "salvaging"
_LAST_KEY = 2**62

# Readings stay useful to the forecasts, but a slot that lost units must not be priced.
_MEND = """
UPDATE slots SET origin = 'imported' WHERE origin = 'measured'
    AND (SELECT count(*) FROM unit_slots WHERE unit_slots.start_us = slots.start_us) < (
        SELECT json_array_length(site, '$.units') FROM sites WHERE id = site_id AND json_valid(site)
    );
DELETE FROM unit_slots
    WHERE start_us NOT IN (SELECT start_us FROM slots WHERE origin != 'imported');
DELETE FROM battery_slots
    WHERE start_us NOT IN (SELECT start_us FROM slots WHERE origin != 'imported');
"""


def move_aside(state_dir: Path) -> None:
    """Take the damaged file and its log out of use. `salvage` comes next."""
    path, waiting = state_dir / database.DATABASE, state_dir / _WAITING
    waiting.mkdir(exist_ok=True)
    already_waiting = (waiting / path.name).exists()
    for file in (*database.log_files(path), path):
        if already_waiting:  # then these are only a half-made replacement
            file.unlink(missing_ok=True)
        elif file.exists():
            file.replace(waiting / file.name)


def salvage(state_dir: Path) -> str | None:
    """If a damaged file is waiting, copy its readable rows and say what became of it."""
    damaged = state_dir / _WAITING / database.DATABASE
    if not damaged.exists():
        return None
    path = state_dir / database.DATABASE
    with database.explained(path), closing(database.open_for_writing(path)) as target:
        for table in schema.TABLES:
            with target:
                target.execute("BEGIN IMMEDIATE")
                for row in _readable_rows(damaged, table):
                    marks = ",".join("?" * len(row))
                    names = ",".join(f'"{name}"' for name in ("rowid", *row.keys()[1:]))
                    target.execute(f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({marks})", row)
        target.executescript(_MEND)
        slots, reports = target.execute(
            "SELECT (SELECT count(*) FROM slots), (SELECT count(*) FROM reports)"
        ).fetchone()
        kept = damaged.parent.rename(database.unused_folder(state_dir, "damaged"))
    return (
        f"the history was damaged: {slots} slots and {reports} reports were saved into a new "
        f"file, and the old one is kept in {kept}"
    )


def _readable_rows(path: Path, table: str) -> Iterator[sqlite3.Row]:
    """Rows one by one in key order, around what cannot be read."""
    try:
        source = database.connect_read_only(path)
    except sqlite3.DatabaseError:
        return  # Without its header nothing can be found, and the count of saved rows says so.
    source.row_factory = sqlite3.Row
    # Not "after the last key": the search for that key would enter the damaged page that held it.
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"

    def row_from(key: int) -> list[sqlite3.Row] | None:
        """One row, none at the table's end, or None in the damage."""
        try:
            found = source.execute(query, (key,)).fetchall()
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            return None
        return None if found and found[0][0] < key else found

    with closing(source):
        key = 0
        while key <= _LAST_KEY:
            found = row_from(key)
            if found is None:
                found = row_from(_end_of_damage(key, lambda key: row_from(key) is not None))
            if not found:
                return
            yield found[0]
            key = found[0][0] + 1


def _end_of_damage(key: int, readable: Callable[[int], bool]) -> int:
    """Leap ever further until a key is readable, then go back to the first one that is."""
    leap = 1
    while key + leap < _LAST_KEY and not readable(key + leap):
        key, leap = key + leap, leap + leap // 8 + 1
    between = range(key + 1, min(key + leap, _LAST_KEY))
    return between.start + bisect_left(between, True, key=readable)
