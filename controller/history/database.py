"""Opening the SQLite file, and saying in words what is wrong with it."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from config.errors import InputError, OperationError
from controller.history import schema

DATABASE = "history.sqlite"
BUSY_TIMEOUT_S = 5.0
UNDECODABLE = (ValueError, TypeError, KeyError, OverflowError, zlib.error)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_UNWRITABLE = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR)


class DamagedHistory(OperationError):
    """The file's content is not what was written."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn faults of the file or the disk into an `OperationError` that names the file."""
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.Error as error:
        if _code(error) in _DAMAGE or str(error) == "unsupported file format":
            raise DamagedHistory(f"{path}: is damaged: {error}") from error
        raise OperationError(f"{path}: {error}") from error
    except OSError as error:
        raise OperationError(f"{path}: {error.strerror or error}") from error


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """As `explained`, for reading: a row that cannot be decoded is damage too."""
    with explained(path):
        try:
            yield
        except UNDECODABLE as error:
            raise DamagedHistory(f"{path}: holds a damaged record: {error}") from error


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create the file, or bring it up to date after keeping a copy of it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        # Closing a connection that may write would fold the log into a file that we refuse.
        with closing(connect_read_only(path)) as reader:
            _version(reader, path)
    with ExitStack() as on_failure:
        connection = on_failure.enter_context(closing(_connect(path, "mode=rwc")))
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        # Debian's default overwrites expired samples with zeros, which would wear the flash.
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA journal_size_limit = 8000000")
        version = _version(connection, path)
        if version < schema.current_version():
            if version:
                copy_database(connection, path.with_stem(f"{path.stem}-version-{version}"))
            schema.migrate(connection, version)
        on_failure.pop_all()
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Never changes the file. One from an earlier release is migrated in a temporary copy."""
    require(path)
    with ExitStack() as cleanup:
        connection = cleanup.enter_context(closing(connect_read_only(path)))
        version = _version(connection, path)
        if not version:
            raise _absent(path)
        if version == schema.current_version():
            cleanup.pop_all()
            return connection
        copy = sqlite3.connect("", isolation_level=None)
        connection.backup(copy)
        schema.migrate(copy, version)
        copy.execute("PRAGMA query_only = ON")
        return copy


def require(path: Path) -> None:
    if not path.exists():
        raise _absent(path)


def connect_read_only(path: Path) -> sqlite3.Connection:
    connection = _connect(path, "mode=ro")
    try:
        # Without this, SQLite will not look at a file that was cut short.
        connection.execute("PRAGMA writable_schema = ON")
        connection.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        connection.close()
        if _code(error) not in _UNWRITABLE:
            raise
    else:
        return connection
    # The log's index is absent and cannot be made here. A running daemon would have made it, so
    # there is nobody to share locks with.
    if not log_files(path)[0].exists():
        return _connect(path, "immutable=1")
    connection = _connect(path, "mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def verify(path: Path, *, any_version: bool = False) -> None:
    """Read the whole file, and raise `DamagedHistory` if its structure is broken."""
    with explained(path), closing(connect_read_only(path)) as connection:
        if not any_version:
            _version(connection, path)
        connection.execute("PRAGMA writable_schema = OFF")
        (finding,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise DamagedHistory(f"{path}: is damaged: {finding.splitlines()[-1]}")


def copy_database(connection: sqlite3.Connection, target: Path) -> None:
    """A consistent copy in a single file, whoever writes meanwhile."""
    partial = target.with_name(f"{target.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(partial)) as copy:
            connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def log_files(path: Path) -> tuple[Path, Path]:
    """The write-ahead log and its index, which belong with the file."""
    return path.with_name(f"{path.name}-wal"), path.with_name(f"{path.name}-shm")


def unused_folder(state_dir: Path, name: str) -> Path:
    """The first of `name-1`, `name-2` … that does not exist."""
    number = 1
    while (folder := state_dir / f"{name}-{number}").exists():
        number += 1
    return folder


def _absent(path: Path) -> InputError:
    return InputError(f"{path.parent}: holds no history yet; `chase-ems run` starts one")


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT_S, isolation_level=None)


def _version(connection: sqlite3.Connection, path: Path) -> int:
    """The file's schema version, 0 if it is empty. Refuses a file that is not ours to touch."""
    version, owner, objects = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if objects and owner != schema.APPLICATION_ID:
        raise OperationError(f"{path}: is not a chase-ems history; it was left as it is")
    if version > schema.current_version():
        raise OperationError(
            f"{path}: was written by a newer chase-ems (history version {version}; this one reads "
            f"up to {schema.current_version()}) and was left as it is. Upgrade, or restore a backup"
        )
    return int(version)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
