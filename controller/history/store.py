"""The history of one site, in its state folder."""

import json
import logging
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, tzinfo
from pathlib import Path
from typing import Any, Self, TypeVar

from controller.history import database, rows, schema
from controller.history.records import (
    CommandRecord,
    DecisionRecord,
    Event,
    Record,
    Sample,
    SlotRecord,
    Usage,
)
from controller.history.rows import Row, to_us

_T = TypeVar("_T")
# Where slots overlap, a measurement outranks the user's file, which outranks an estimate.
_RANK = {"outage": 0, "imported": 1, "measured": 2}
_LONGEST_SLOT_US = 3600 * 10**6
_log = logging.getLogger(__name__)


class History:
    """For use by one thread. Ranges include their start, exclude their end, and are in time order.

    A fault of the file or the disk is an `OperationError`.
    """

    def __init__(self, state_dir: Path, *, read_only: bool = False) -> None:
        self.path = state_dir / database.DATABASE
        connect = database.open_for_reading if read_only else database.open_for_writing
        with database.explained(self.path):
            self._db = connect(self.path)
        self._db.text_factory = lambda text: text.decode(errors="replace")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def add(self, records: Iterable[Record]) -> None:
        """Store all of them or none. The same slot, decision or sample again replaces the first."""
        with self._writing():
            for record in records:
                match record:
                    case Sample():
                        layout, numbers = rows.sample_rows(record)
                        self._share("layouts", layout)
                        self._put("samples", numbers)
                    case SlotRecord():
                        self._add_slot(record)
                    case DecisionRecord():
                        self._share("sites", rows.site_row(record.site))
                        self._put("decisions", rows.decision_row(record))
                    case CommandRecord():
                        self._put("commands", rows.command_row(record))
                    case Event():
                        self._put("events", rows.event_row(record))

    def slots(self, start: datetime, end: datetime) -> list[SlotRecord]:
        with self._reading():
            sites = self._shared("sites")
            units = self._by_slot("unit_slots", start, end)
            batteries = self._by_slot("battery_slots", start, end)
            return self._decoded(
                self._between("slots", "start_us", start, end),
                lambda row: rows.slot_from(row, sites[row[2]], units[row[0]], batteries[row[0]]),
            )

    def decisions(self, start: datetime, end: datetime) -> list[DecisionRecord]:
        """The decisions for the slots that start in the range."""
        with self._reading():
            sites = self._shared("sites")
            found = self._between("decisions", "slot_start_us", start, end, "at_us, rowid")
            return self._decoded(found, lambda row: rows.decision_from(row, sites[row[3]]))

    def commands(self, start: datetime, end: datetime) -> list[CommandRecord]:
        with self._reading():
            return self._decoded(self._between("commands", "at_us", start, end), rows.command_from)

    def events(self, start: datetime, end: datetime) -> list[Event]:
        with self._reading():
            return self._decoded(self._between("events", "at_us", start, end), rows.event_from)

    def samples(self, start: datetime, end: datetime) -> list[Sample]:
        with self._reading():
            layouts = self._shared("layouts")
            found = self._between("samples", "at_us", start, end)
            return self._decoded(found, lambda row: rows.sample_from(row, layouts[row[1]]))

    def since_service(self, names: Sequence[str], until: datetime) -> Usage:
        """Of the unit that has, or had, those names. The slot of the service counts."""
        marks, until_us = ",".join("?" * len(names)), to_us(until)
        with self._reading():
            (serviced_us,) = self._db.execute(
                "SELECT max(at_us) FROM events"
                f" WHERE kind = 'service' AND key IN ({marks}) AND at_us < ?",
                (*(f"unit:{name}" for name in names), until_us),
            ).fetchone()
            since_us = serviced_us or 0
            hours, starts = self._db.execute(
                "SELECT total(on_share * (end_us - start_us)) / 3.6e9, total(starts)"
                " FROM unit_slots JOIN slots USING (start_us)"
                f" WHERE start_us > ? AND start_us < ? AND end_us > ? AND unit IN ({marks})",
                (since_us - _LONGEST_SLOT_US, until_us, since_us, *names),
            ).fetchone()
        return Usage(serviced_us and rows.from_us(serviced_us), hours, round(starts))

    def measured_span(self) -> tuple[datetime, datetime] | None:
        """The first and last start of the slots that are not imported."""
        return self._span("origin != 'imported'")

    def span(self) -> tuple[datetime, datetime] | None:
        """The first and last start of all slots."""
        return self._span("true")

    def price_range(self) -> tuple[float, float] | None:
        """The lowest and the highest price of all slots."""
        with self._reading():
            query = "SELECT min(price_per_kwh), max(price_per_kwh) FROM slots"
            lowest, highest = self._db.execute(query).fetchone()
            return None if lowest is None else (lowest, highest)

    def save_report(self, day: date, document: Mapping[str, Any]) -> None:
        with self._writing():
            self._put("reports", (day.isoformat(), *rows.report_columns(document)))

    def report(self, day: date) -> dict[str, Any] | None:
        with self._reading():
            query = "SELECT document FROM reports WHERE day = ?"
            row = self._db.execute(query, (day.isoformat(),)).fetchone()
            return None if row is None else rows.report_from(row[0])

    def report_summaries(self, first: date, last: date) -> list[dict[str, Any]]:
        """Each report's plain values and flat objects, from `first` up to and including `last`."""
        with self._reading():
            query = "SELECT summary FROM reports WHERE day BETWEEN ? AND ? ORDER BY day"
            found = self._db.execute(query, (first.isoformat(), last.isoformat()))
            return self._decoded(found, lambda row: dict(json.loads(row[0])))

    def last_summary(self) -> dict[str, Any] | None:
        with self._reading():
            query = "SELECT summary FROM reports ORDER BY day DESC LIMIT 1"
            row = self._db.execute(query).fetchone()
            return None if row is None else dict(json.loads(row[0]))

    def reported_days(self) -> set[date]:
        with self._reading():
            return {
                date.fromisoformat(day) for (day,) in self._db.execute("SELECT day FROM reports")
            }

    def prune_samples(self, before: datetime) -> None:
        with self._writing():
            self._db.execute("DELETE FROM samples WHERE at_us < ?", (to_us(before),))

    def set_aside_after(self, moment: datetime, zone: tzinfo = UTC) -> Path | None:
        """Move what a wrong clock dated after `moment` to a history of its own, in a new folder.

        Reports go too, from the day that holds `moment` in `zone`. Returns the folder, if any.
        """
        future: dict[str, tuple[str, object]] = {
            table: (f"FROM {table} WHERE {column} > ?", to_us(moment))
            for table, column in schema.DATED_BY.items()
        }
        future["reports"] = ("FROM reports WHERE day >= ?", str(moment.astimezone(zone).date()))
        with self._writing():
            if not any(
                self._db.execute(f"SELECT 1 {where} LIMIT 1", (limit,)).fetchone()
                for where, limit in future.values()
            ):
                return None
            folder = database.unused_folder(self.path.parent, "set-aside")
            # The copy commits before the deletion does, so a crash between them loses nothing.
            with History(folder) as aside, aside._writing():
                for table in schema.SHARED:
                    for row in self._shared(table).items():
                        aside._put(table, row)
                for table, (where, limit) in future.items():
                    for row in self._db.execute(f"SELECT * {where}", (limit,)):
                        aside._put(table, row)
                    self._db.execute(f"DELETE {where}", (limit,))
        return folder

    def _add_slot(self, slot: SlotRecord) -> None:
        row = rows.slot_row(slot)
        start_us, end_us = row[:2]
        overlapped = self._db.execute(
            "SELECT start_us, origin FROM slots WHERE start_us > ? AND start_us < ? AND end_us > ?",
            (start_us - _LONGEST_SLOT_US, end_us, start_us),
        ).fetchall()
        if any(_RANK[origin] > _RANK[slot.origin] for _, origin in overlapped):
            return
        for other_us, origin in overlapped:
            if other_us == start_us or origin != "measured":
                for table in ("slots", "unit_slots", "battery_slots"):
                    self._db.execute(f"DELETE FROM {table} WHERE start_us = ?", (other_us,))
        self._share("sites", rows.site_row(slot.site))
        self._put("slots", row)
        for name, unit in slot.units.items():
            self._put("unit_slots", rows.unit_row(start_us, name, unit))
        for name, battery in slot.batteries.items():
            self._put("battery_slots", rows.battery_row(start_us, name, battery))

    def _by_slot(self, table: str, start: datetime, end: datetime) -> dict[int, list[Row]]:
        found = defaultdict(list)
        for row in self._between(table, "start_us", start, end):
            found[row[0]].append(row)
        return found

    def _put(self, table: str, row: Row) -> None:
        self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * len(row))})", row)

    def _share(self, table: str, row: Row) -> None:
        if self._db.execute(f"SELECT * FROM {table} WHERE id = ?", row[:1]).fetchone() != row:
            self._put(table, row)

    def _shared(self, table: str) -> dict[int, str]:
        return dict(self._db.execute(f"SELECT * FROM {table}"))

    def _between(
        self, table: str, column: str, start: datetime, end: datetime, then: str = "rowid"
    ) -> sqlite3.Cursor:
        return self._db.execute(
            f"SELECT * FROM {table} WHERE {column} >= ? AND {column} < ? ORDER BY {column}, {then}",
            (to_us(start), to_us(end)),
        )

    def _decoded(self, found: Iterable[Row], decode: Callable[[Row], _T]) -> list[_T]:
        """A damaged record is a gap with a warning: it must not take its whole range with it."""
        records, damaged = [], 0
        for row in found:
            try:
                records.append(decode(row))
            except database.UNDECODABLE:
                damaged += 1
        if damaged:
            _log.warning("%s: damaged records were left out: %d", self.path, damaged)
        return records

    def _span(self, condition: str) -> tuple[datetime, datetime] | None:
        query = f"SELECT start_us FROM slots WHERE {condition} ORDER BY start_us"
        with self._reading():
            first, last = self._db.execute(
                f"SELECT ({query} LIMIT 1), ({query} DESC LIMIT 1)"
            ).fetchone()
            return None if first is None else (rows.from_us(first), rows.from_us(last))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with database.decoding(self.path), self._db:
            self._db.execute("BEGIN")
            yield

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with database.explained(self.path), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
