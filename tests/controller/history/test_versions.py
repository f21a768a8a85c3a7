"""What any release stored must open, whole, in this one.

versions/N.sqlite holds the examples' records and a report of 3 February 2026, as schema
version N wrote them. Never change those files: add one for each new version.
"""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest
from rich.console import Console

from config.errors import OperationError
from controller.history import schema
from controller.history.store import History
from controller.history.writer import HistoryWriter
from controller.reports.csv import render_csv
from controller.reports.html import render_html
from controller.reports.text import render_text
from tests.controller.history.examples import ADDED_IN_2, EVER, RECORDS, slot
from tests.controller.reports.histories import site_file

VERSIONS = range(1, schema.current_version() + 1)
WIDENED = {kind: records + ADDED_IN_2.get(kind, []) for kind, records in RECORDS.items()}
HELD = {1: RECORDS, 2: WIDENED}
NEXT_STEP = "CREATE TABLE notes (text TEXT)"


def released(version, folder):
    stored = Path(__file__).parent / f"versions/{version}.sqlite"
    return shutil.copyfile(stored, folder / "history.sqlite")


def query(path, sql):
    with closing(sqlite3.connect(path)) as plain:
        return plain.execute(sql).fetchall()


def contents(history):
    return {kind: getattr(history, kind)(*EVER) for kind in RECORDS}


@pytest.mark.parametrize("read_only", [True, False])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_file_of_each_release_opens_whole(tmp_path, version, read_only):
    released(version, tmp_path)
    with History(tmp_path, read_only=read_only) as history:
        assert contents(history) == HELD[version]
        report = history.report(date(2026, 2, 3))
        assert history.last_summary()["actual_cost"] == report["actual_cost"]
    Console(file=(text := io.StringIO())).print(render_text(report))
    assert "3 February 2026" in text.getvalue()
    assert "3 February 2026" in render_html(report)
    assert "2026-02-03" in render_csv(report)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_migrated_file_has_the_tables_of_a_new_one(tmp_path, version):
    released(version, tmp_path)
    tables = "SELECT name, sql FROM sqlite_master ORDER BY name"
    with History(tmp_path) as old, History(tmp_path / "new") as new:
        assert query(old.path, tables) == query(new.path, tables)


def test_a_migrated_file_takes_the_new_records(tmp_path):
    released(1, tmp_path)
    with History(tmp_path) as history:
        history.add(record for records in ADDED_IN_2.values() for record in records)
        assert contents(history) == WIDENED


def test_a_migration_first_keeps_a_copy(tmp_path, monkeypatch):
    path = released(1, tmp_path)
    monkeypatch.setattr(schema, "STEPS", [*schema.STEPS, NEXT_STEP])
    with History(tmp_path) as history:
        assert contents(history) == RECORDS
    assert query(path, "PRAGMA user_version") == [(len(schema.STEPS),)]
    assert query(path, "SELECT count(*) FROM notes") == [(0,)]
    copy = tmp_path / "history-version-1.sqlite"
    assert query(copy, "SELECT user_version, count(*) FROM pragma_user_version, slots") == [(1, 3)]


def test_a_migration_that_fails_changes_nothing(tmp_path, monkeypatch):
    path = released(1, tmp_path)
    monkeypatch.setattr(schema, "STEPS", [*schema.STEPS, "DELETE FROM slots", "DROP TABLE absent"])
    with pytest.raises(OperationError, match="absent"):
        History(tmp_path)
    assert query(path, "SELECT user_version, count(*) FROM pragma_user_version, slots") == [(1, 3)]


def test_reading_an_older_file_leaves_it_as_it_is(tmp_path, monkeypatch):
    path = released(1, tmp_path)
    before = path.read_bytes()
    monkeypatch.setattr(schema, "STEPS", [*schema.STEPS, "UPDATE events SET key = 'migrated'"])
    with History(tmp_path, read_only=True) as history:
        assert history.events(*EVER)[0].key == "migrated"
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [("user_version = 999", "newer chase-ems"), ("application_id = 0", "not a chase-ems history")],
)
def test_a_newer_or_foreign_file_is_refused_and_left_untouched(tmp_path, change, cause):
    path = released(1, tmp_path)
    query(path, f"PRAGMA {change}")
    before = path.read_bytes()
    for read_only in (True, False):
        with pytest.raises(OperationError, match=cause):
            History(tmp_path, read_only=read_only)
    with HistoryWriter(tmp_path) as writer:
        writer.add(slot())
    assert cause in writer.problem
    assert path.read_bytes() == before


def test_the_commands_read_a_file_of_version_1_that_no_daemon_has_migrated(tmp_path, cli):
    site_file(tmp_path)
    (tmp_path / "state").mkdir()
    path = released(1, tmp_path / "state")
    before = path.read_bytes()
    assert "Δ reached 0" in cli("explain", "2026-02-05T00:30").stdout
    assert "3 February 2026" in cli("report", "--date", "2026-02-03", "--html", "old.html").stdout
    assert json.loads(cli("report", "--date", "2026-02-05", "--json").stdout)["slots"] == 1
    assert "Wrote" in cli("export", "out.csv").stderr
    assert path.read_bytes() == before
