"""Copying a state folder while the daemon runs."""

from contextlib import closing
from pathlib import Path

from adapters.files.output import write_atomically
from config.errors import InputError
from controller.history import database


def back_up(state_dir: Path, folder: Path) -> list[Path]:
    """Copy the history as it is at one instant, and the state files, to a new or empty folder."""
    source, target = state_dir / database.DATABASE, folder / database.DATABASE
    database.require(source)
    _make_empty(folder)
    copies = []
    try:
        for file in sorted(state_dir.glob("*.json")):
            copies.append(folder / file.name)
            write_atomically(copies[-1], file.read_bytes())
        with database.explained(source):
            connection = database.connect_read_only(source)
        with database.explained(target), closing(connection):
            database.copy_database(connection, target)
    except BaseException:
        for copy in copies:  # Half a backup would be mistaken for a whole one.
            copy.unlink(missing_ok=True)
        raise
    database.verify(target, any_version=True)
    return [target, *copies]


def _make_empty(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder}: exists already; give a new or empty folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from error
