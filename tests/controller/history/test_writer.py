import os
import resource
import shutil
import sqlite3
import tempfile
import threading
import time
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest

from controller.history import database, salvage, writer
from controller.history.store import History
from controller.history.writer import HistoryWriter
from tests.controller.history.children import become_unprivileged, in_child
from tests.controller.history.examples import (
    EVENT,
    EVER,
    HOUR,
    REPORT,
    START,
    decision,
    sample,
    slot,
)

PAGE = 4096


def stored(state_dir, kind="slots"):
    with History(state_dir, read_only=True) as history:
        return getattr(history, kind)(*EVER)


def filled(state_dir):
    with History(state_dir) as history:
        history.add(slot(hour) for hour in range(300))
        history.save_report(date(2026, 2, 5), REPORT)
    return history.path


def spoil_middle_page(path, table):
    """Overwrite a leaf in the middle of a table that has one interior page above its leaves."""
    with closing(sqlite3.connect(path)) as plain:
        (root,) = plain.execute(
            "SELECT rootpage FROM sqlite_master WHERE name = ?", [table]
        ).fetchone()
    content = bytearray(path.read_bytes())
    interior = content[(root - 1) * PAGE : root * PAGE]
    pointer = 12 + 2 * (int.from_bytes(interior[3:5]) // 2)
    cell = int.from_bytes(interior[pointer : pointer + 2])
    leaf = int.from_bytes(interior[cell : cell + 4])
    lost = int.from_bytes(content[(leaf - 1) * PAGE + 3 : (leaf - 1) * PAGE + 5])
    content[(leaf - 1) * PAGE : leaf * PAGE] = b"\xff" * PAGE
    path.write_bytes(content)
    return lost


@pytest.fixture
def open_folder():
    """A folder that another user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def test_nothing_is_written_between_flushes_and_everything_at_the_end(tmp_path):
    with HistoryWriter(tmp_path) as history:
        history.add(slot(0))
        assert history.flush(wait=True)
        history.add(slot(1), sample(0), sample(10))
        history.prune_samples(START + timedelta(seconds=5))
        assert stored(tmp_path) == [slot(0)]
    assert stored(tmp_path) == [slot(0), slot(1)]
    assert stored(tmp_path, "samples") == [sample(10)]
    assert history.problem is None


def test_records_that_follow_a_setting_aside_stay(tmp_path):
    with HistoryWriter(tmp_path) as history:
        history.add(slot(100))
        history.set_aside_after(START)
        history.add(slot(1))
    assert (stored(tmp_path), stored(tmp_path / "set-aside-1")) == ([slot(1)], [slot(100)])


def test_a_full_disk_is_a_problem_until_there_is_room_and_nothing_is_lost(tmp_path):
    @in_child
    def _():
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        with HistoryWriter(tmp_path) as history:
            assert history.flush(wait=True)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
            history.add(*map(decision, range(300)))
            assert not history.flush(wait=True)
            assert "cannot be written" in history.problem
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            assert history.flush(wait=True) and history.problem is None

    assert stored(tmp_path, "decisions") == [decision(hour) for hour in range(300)]
    assert not list(tmp_path.glob("damaged*"))


def test_a_read_only_history_is_a_problem_until_it_can_be_written(open_folder):
    @in_child
    def _():
        History(open_folder).close()
        become_unprivileged(open_folder, open_folder / "history.sqlite")
        (open_folder / "history.sqlite").chmod(0o444)
        with HistoryWriter(open_folder) as history:
            history.add(slot())
            assert not history.flush(wait=True)
            assert "readonly" in history.problem, history.problem
            for path in open_folder.iterdir():
                path.chmod(0o644)
            assert history.flush(wait=True) and history.problem is None

    assert stored(open_folder) == [slot()]


@pytest.mark.parametrize("files", [[""], ["", "-wal"], ["", "-wal", "-shm"]])
def test_a_history_can_be_read_in_a_folder_that_cannot_be_written(tmp_path, open_folder, files):
    with History(tmp_path) as history:
        history.add([slot()])
        if len(files) == 1:
            history.close()
        for ending in files:
            shutil.copy(f"{history.path}{ending}", open_folder)
    for path in (*open_folder.iterdir(), open_folder):
        path.chmod(0o555)

    @in_child
    def _():
        become_unprivileged()
        with History(open_folder, read_only=True) as history:
            assert history.slots(*EVER) == [slot()]


def test_after_a_lock_is_released_the_backlog_is_stored_unasked(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "BUSY_TIMEOUT_S", 0.01)
    monkeypatch.setattr(writer, "RETRY_S", 0.02)
    with HistoryWriter(tmp_path) as history:
        history.flush(wait=True)
        with closing(sqlite3.connect(tmp_path / "history.sqlite")) as other:
            other.execute("BEGIN IMMEDIATE")
            history.add(slot())
            assert not history.flush(wait=True)
            assert "locked" in history.problem
        deadline = time.monotonic() + 60
        while history.problem and time.monotonic() < deadline:
            time.sleep(0.01)
        assert stored(tmp_path) == [slot()]


def test_a_long_fault_drops_the_oldest_samples_first_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_BACKLOG", 100)
    state = tmp_path / "state"
    state.write_text("a file where the folder should be")
    with HistoryWriter(state) as history:
        assert not history.flush(wait=True)
        for hour in range(50):
            history.add(slot(hour), *(sample(10 * hour + second) for second in range(10)))
        state.unlink()
        assert history.flush(wait=True)
        samples = stored(state, "samples")
        assert f"{500 - len(samples)} records" in history.problem
    assert len(stored(state)) == 50
    assert 40 <= len(samples) <= 50
    assert samples == [sample(second) for second in range(500 - len(samples), 500)]


def test_a_sound_disk_takes_more_than_the_backlog_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_BACKLOG", 10)
    with HistoryWriter(tmp_path) as history:
        history.add(*map(slot, range(200)))
    assert len(stored(tmp_path)) == 200


def test_a_disk_that_hangs_is_a_problem_and_blocks_no_call(tmp_path, monkeypatch):
    entered, released = threading.Event(), threading.Event()
    monkeypatch.setattr(writer, "HUNG_AFTER_S", 0.0)
    monkeypatch.setattr(History, "add", lambda *_: (entered.set(), released.wait()))
    with HistoryWriter(tmp_path) as history:
        history.add(slot())
        history.flush()
        entered.wait()
        history.add(slot(1))
        history.flush()
        problem = history.problem
        released.set()
    assert "does not answer" in problem


def test_one_bad_record_does_not_hold_up_the_others(tmp_path):
    with HistoryWriter(tmp_path) as history:
        history.add(slot(0), replace(EVENT, message=None), slot(1))
        history.save_report(date(2026, 2, 5), {"ratio": float("nan")})
        history.add(slot(2))
        assert history.flush(wait=True)
        assert "could not be stored" in history.problem
    assert stored(tmp_path) == [slot(0), slot(1), slot(2)]


def test_a_file_that_is_deleted_under_the_daemon_is_made_anew(tmp_path):
    with HistoryWriter(tmp_path / "state") as history:
        history.flush(wait=True)
        shutil.rmtree(tmp_path / "state")
        history.add(slot())
    assert stored(tmp_path / "state") == [slot()]


def test_a_damaged_file_is_kept_and_the_rows_around_the_damage_are_saved(tmp_path):
    path = filled(tmp_path)
    lost = spoil_middle_page(path, "slots")
    damaged = path.read_bytes()
    with HistoryWriter(tmp_path) as history:
        history.add(slot(300))
        assert history.flush(wait=True)
        assert history.flush(wait=True)
        assert "damaged-1" in history.problem, "the alarm lasts until it has been seen"
        assert history.flush(wait=True)
        assert history.problem is None
    assert (tmp_path / "damaged-1/history.sqlite").read_bytes() == damaged
    saved = stored(tmp_path)
    assert len(saved) == 301 - lost
    assert all(record == slot((record.start - START) // HOUR) for record in saved)
    with History(tmp_path, read_only=True) as reader:
        assert reader.report(date(2026, 2, 5)) == REPORT


def test_a_salvaged_slot_that_lost_its_units_no_longer_counts_as_measured(tmp_path):
    lost = spoil_middle_page(filled(tmp_path), "unit_slots")
    HistoryWriter(tmp_path).close()
    kinds = [(record.origin, len(record.units)) for record in stored(tmp_path)]
    assert len(kinds) == 300
    assert set(kinds) == {("measured", 2), ("imported", 0)}
    assert lost / 2 <= kinds.count(("imported", 0)) <= lost / 2 + 1


def test_a_file_that_was_cut_short_gives_up_its_beginning(tmp_path):
    path = filled(tmp_path)
    path.write_bytes(path.read_bytes()[: -3 * PAGE])
    with HistoryWriter(tmp_path) as history:
        assert history.flush(wait=True)
        assert "damaged" in history.problem
    assert stored(tmp_path)[:200] == [slot(hour) for hour in range(200)]


def test_a_file_of_garbage_is_moved_aside_with_its_log(tmp_path):
    for number in (1, 2):
        (tmp_path / "history.sqlite").write_bytes(b"garbage " * 1000)
        (tmp_path / "history.sqlite-wal").write_bytes(b"log " * 1000)
        with HistoryWriter(tmp_path) as history:
            history.add(slot())
        assert "0 slots and 0 reports were saved" in history.problem
        assert stored(tmp_path) == [slot()]
        assert (tmp_path / f"damaged-{number}/history.sqlite").read_bytes() == b"garbage " * 1000
        assert (tmp_path / f"damaged-{number}/history.sqlite-wal").read_bytes() == b"log " * 1000


def test_a_salvage_that_a_crash_cut_short_is_finished_at_the_next_start(tmp_path):
    filled(tmp_path)
    salvage.move_aside(tmp_path)
    HistoryWriter(tmp_path).close()
    assert stored(tmp_path) == [slot(hour) for hour in range(300)]


def test_what_was_flushed_outlives_a_kill(tmp_path):
    @in_child
    def _():
        history = HistoryWriter(tmp_path)
        history.add(slot())
        history.flush(wait=True)
        os._exit(0)

    with HistoryWriter(tmp_path) as history:
        assert history.flush(wait=True) and history.problem is None
    assert stored(tmp_path) == [slot()]
