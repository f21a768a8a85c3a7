"""One controller for each state folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from config.errors import OperationError


@contextmanager
def sole_controller(state_dir: Path) -> Iterator[None]:
    """Hold the folder until the block, or the process, ends.

    The lock is on the folder itself, so it needs no room on the disk and leaves nothing behind.
    """
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise OperationError(
            f"{state_dir}: cannot be used as the state folder: {error.strerror}"
        ) from error
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise OperationError(
                f"{state_dir}: another chase-ems is already running on this state; stop it first"
            ) from error
        yield
    finally:
        os.close(folder)
