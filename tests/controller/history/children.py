"""Running a function in a process of its own, under real limits."""

import multiprocessing
import os

NOBODY = 65534


def in_child(function):
    """Forked, which takes a hundredth of the time that a new interpreter does."""
    process = multiprocessing.get_context("fork").Process(target=function, daemon=True)
    process.start()
    process.join(300)
    assert process.exitcode == 0, "the child's traceback is in the captured output"


def become_unprivileged(*owned):
    if os.getuid() == 0:  # Permissions do not bind root.
        for path in owned:
            os.chown(path, NOBODY, NOBODY)
        os.setgid(NOBODY)
        os.setuid(NOBODY)
