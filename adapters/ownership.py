"""Letting root write in a service's state folder without leaving files that only root can use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def as_owner_of(folder: Path) -> Iterator[None]:
    """Root acts as the folder's owner within the block. Any other user stays who they are."""
    if os.geteuid() != 0:
        yield
        return
    owner, own_group = folder.stat(), os.getegid()
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(own_group)
